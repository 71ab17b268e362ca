"""Distances between class shares and class probabilities, all minimised the same way.

Each objective takes the jet of ln Pᵢ and the shares fᵢ/n. It is rescaled, without moving its
minimum, so that its changes are of size 1 or less, as the solver expects.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Rows, batches, row_dot, row_sum
from estimators.contract.method import estimator
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.fitting.existence import degenerate
from estimators.fitting.problem import (
    FOR_ERRORS,
    FOR_ESTIMATES,
    Frame,
    NaturalObjective,
    Problem,
)
from estimators.samples.batches import Grouped
from estimators.solver.jets import Jet

Distance = Callable[[Jet, Array], Jet]

_DOMINANT = 0.9  # with more in one class, the usual start is far from the optimum
_MOST_GUESSES = 8


def negative_log_likelihood(log_p: Jet, share: Array) -> Jet:
    """−Σ fᵢ ln Pᵢ."""
    return log_p.dot(-share)


def chi_square(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²/(nPᵢ), as ln(1 + χ²/n) = ln Σ shareᵢ²/Pᵢ."""
    term = np.exp(np.where(share > 0, -log_p.value, 0)) * share**2
    return log_p.chain_sum(term, -term, term).log()


def squared_error(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²."""
    p = np.exp(log_p.value)
    error = p - share
    return log_p.chain_sum(error**2, 2 * error * p, 2 * p * (p + error)) * int(share.shape[1])


def cramer_von_mises(log_p: Jet, share: Array) -> Jet:
    """Σ (cumulative share − cumulative probability)²."""
    p = np.exp(log_p.value)
    error, (first, second) = (p - share).cumsum(axis=1), (log_p.parts[1:3] * p).cumsum(axis=2)
    pull = 2 * p * error[:, ::-1].cumsum(axis=1)[:, ::-1]  # a class moves every later error
    products = row_dot(first, first), row_dot(first, second), row_dot(second, second)
    return log_p.chain_sum(error**2, pull, pull) + Jet.of(0, 0, 0, *products) * 2


class _Table:
    """A batch of class shares, ready for any objective."""

    def __init__(self, samples: Grouped, family: Family) -> None:
        self.n = row_sum(samples.counts.astype(float))
        self.share, bounds = samples.counts / self.n[:, None], family.transform(samples.bounds)
        frame = Frame.around(family, bounds[:-1], bounds[1:], self.share)
        self.bounds, inner = frame.standardise(bounds), bounds[1:-1]
        failures = degenerate(np.r_[-np.inf, inner], np.r_[inner, np.inf], self.share > 0)
        every = np.ones(len(samples), dtype=bool)
        self.problem = Problem(
            family,
            frame,
            failures,
            truncated=every & np.isfinite(bounds[[0, -1]]).any(),
            may_escape=every,
            several_peaks=samples.irregular | (self.share.max(axis=1) > _DOMINANT),
        )
        self.start = self.problem.head_start(self.objective(negative_log_likelihood))

    @cached_property
    def guesses(self) -> list[Array]:
        """A steep F through one full class can beat the fits that follow the whole table."""
        problem, rows = self.problem, np.arange(len(self.share))
        if not problem.several_peaks.any():
            return []
        below = np.pad(self.share.cumsum(axis=1), ((0, 0), (1, 0)))
        guesses = []
        for index in np.argsort(-self.share, axis=1, kind="stable").T[:_MOST_GUESSES]:
            ends = rows, np.array([index, index + 1])
            margin = 0.05 * self.share[rows, index]  # keeps F within (0, 1)
            p = np.clip(below[ends], margin, 1 - margin)
            guess = problem.family.coordinates.through(self.bounds[ends], p, problem.truncated)
            guesses.append(np.where(problem.several_peaks, guess, np.nan))
        return guesses

    def objective(self, distance: Distance) -> NaturalObjective:
        log_classes = self.problem.family.coordinates.log_classes

        def objective(rows: Rows, u: Array, v: Array) -> Jet:
            bounds, share, parts = self.bounds[rows], self.share[rows], []
            for part in batches(len(u), 6 * share.shape[1]):
                parts.append(
                    distance(log_classes(bounds[part], u[part], v[part]), share[part]).parts
                )
            return Jet(np.concatenate(parts, axis=1))

        return objective


def fit_grouped(
    samples: Grouped, family: Family, distance: Distance, as_truncated: bool
) -> Estimate:
    table = samples.shared(
        ("table", family.name, as_truncated),
        lambda: _Table(samples.as_truncated() if as_truncated else samples, family),
    )
    problem, objective = table.problem, table.objective(distance)
    if distance is negative_log_likelihood:
        return problem.estimate(problem.solve(objective, table.start, FOR_ERRORS), table.n)
    return problem.estimate(problem.solve(objective, table.start, FOR_ESTIMATES, table.guesses))


@estimator(batched=True, data="grouped")
def min_chisq(samples: Grouped, family: Family, *, as_truncated: bool = False) -> Estimate:
    """Minimum Pearson chi-square."""
    return fit_grouped(samples, family, chi_square, as_truncated)


@estimator(batched=True, data="grouped")
def least_squares(samples: Grouped, family: Family, *, as_truncated: bool = False) -> Estimate:
    """Least squares between the observed and expected class counts."""
    return fit_grouped(samples, family, squared_error, as_truncated)


@estimator(batched=True, data="grouped")
def cvm(samples: Grouped, family: Family, *, as_truncated: bool = False) -> Estimate:
    """Minimum Cramér-von Mises distance at the class bounds."""
    return fit_grouped(samples, family, cramer_von_mises, as_truncated)
