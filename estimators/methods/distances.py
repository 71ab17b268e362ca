"""Minimum-distance estimators: for complete samples, for counts in classes, or for both.

Each objective is rescaled, without moving its minimum, to the size that the solver expects.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, Rows, row_dot
from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.families.laws import At, Law
from estimators.fitting.formula import Formula
from estimators.fitting.individual import Fitting
from estimators.fitting.problem import FOR_ESTIMATES
from estimators.fitting.table import Table
from estimators.samples.batches import Grouped, RightCensored
from estimators.solver.jets import Jet

_WINDOWS = ((0, 1 / 2), (1 / 4, 3 / 4), (1 / 2, 1), (0, 2 / 3), (1 / 3, 1))  # of the ordered values


@estimator(batched=True, data="grouped")
def min_chisq(
    samples: Grouped, family: Family, *, as_truncated: bool = False, fixed: Fixed = None
) -> Estimate:
    """Minimum Pearson chi-square."""
    return Table.of(samples, family, fixed, as_truncated).nearest(_chi_square)


@estimator(batched=True, data=("grouped", "complete"))
def least_squares(
    samples: Grouped | RightCensored,
    family: Family,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
) -> Estimate:
    """Least squares between F and i/(n + 1), or between observed and expected class counts."""
    if isinstance(samples, Grouped):
        table = Table.of(samples, family, fixed, as_truncated, needs_support=False)
        return table.nearest(_squared_error)
    return _to_positions(samples, family, fixed, _ranks(samples) / (samples.n + 1))


@estimator(batched=True, data="complete")
def weighted_least_squares(
    samples: RightCensored, family: Family, *, fixed: Fixed = None
) -> Estimate:
    """Least squares between F and i/(n + 1), weighted by the precision of each."""
    p = _ranks(samples) / (samples.n + 1)
    return _to_positions(samples, family, fixed, p, 1 / (4 * p * (1 - p)))


@estimator(batched=True, data=("grouped", "complete"))
def cvm(
    samples: Grouped | RightCensored,
    family: Family,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
) -> Estimate:
    """Minimum Cramér-von Mises distance, at the ordered values or at the class bounds."""
    if isinstance(samples, Grouped):
        table = Table.of(samples, family, fixed, as_truncated, needs_support=False)
        return table.nearest(_cramer_von_mises)
    return _to_positions(samples, family, fixed, (_ranks(samples) - 0.5) / samples.n)


@estimator(batched=True, data="complete")
def anderson_darling(samples: RightCensored, family: Family, *, fixed: Fixed = None) -> Estimate:
    """Minimum Anderson-Darling distance."""
    weight = -(2 * _ranks(samples) - 1) / samples.n**2

    def distance(law: Law, y: Array, at: At) -> Jet:
        return law.log_cdf(y, at).dot(weight) + law.log_sf(y, at).dot(weight[::-1].copy())

    return _nearest(samples, family, fixed, distance, needs_support=True)


def _ranks(samples: RightCensored) -> Array:
    return np.arange(1.0, samples.n + 1)


def _to_positions(
    samples: RightCensored, family: Family, fixed: Fixed, p: Array, weight: Array | float = 1.0
) -> Estimate:
    """Σ weightᵢ·(F(xᵢ) − pᵢ)²."""
    weight = weight * 6 / samples.n

    def distance(law: Law, y: Array, at: At) -> Jet:
        log_sf = law.log_sf(y, at)
        sf = np.exp(log_sf.value)
        error, pull = sf - (1 - p), 2 * weight * sf
        return log_sf.chain_sum(weight * error**2, pull * error, pull * (sf + error))

    return _nearest(samples, family, fixed, distance, needs_support=False)


def _nearest(
    samples: RightCensored,
    family: Family,
    fixed: Fixed,
    distance: Callable[[Law, Array, At], Jet],
    needs_support: bool,
) -> Estimate:
    def prepared() -> tuple[Fitting, Array]:
        fitting = Fitting(samples, family, fixed or {}, needs_support)
        return fitting, fitting.chart.first_start(
            fitting.likelihood.per_failure(), np.arange(len(samples))
        )

    needs_support = needs_support or not family.has_moving_support
    fitting, start = samples.shared(
        ("fitting", family.name, needs_support, *(fixed or {}).items()), prepared
    )
    chart, y = fitting.chart, fitting.chart.ruler(fitting.observed.lower)

    def function(rows: Rows, at: At) -> Jet:
        return distance(chart.law, y[rows], at)

    # A steep F through one cluster can beat the fits that follow the whole sample.
    ends = np.round(np.array(_WINDOWS) * (samples.n - 1)).astype(int)
    guesses = [chart.through(y[:, pair].T, (pair[:, None] + 0.5) / samples.n) for pair in ends]
    problem = replace(
        fitting.problem, several_peaks=fitting.is_irregular, may_escape=np.ones(len(y), bool)
    )
    return problem.estimate(
        problem.solve(Formula(function, samples.n), start, FOR_ESTIMATES, guesses)
    )


def _chi_square(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²/(nPᵢ), as ln(1 + χ²/n) = ln Σ shareᵢ²/Pᵢ."""
    term = np.exp(np.where(share > 0, -log_p.value, 0)) * share**2
    return log_p.chain_sum(term, -term, term).log()


def _squared_error(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²."""
    p = np.exp(log_p.value)
    error = p - share
    return log_p.chain_sum(error**2, 2 * error * p, 2 * p * (p + error)) * int(share.shape[1])


def _cramer_von_mises(log_p: Jet, share: Array) -> Jet:
    """Σ (cumulative share − cumulative probability)²."""
    p = np.exp(log_p.value)
    error, slopes = (p - share).cumsum(axis=-1), (log_p.gradient * p).cumsum(axis=-1)
    pull = 2 * p * error[..., ::-1].cumsum(axis=-1)[..., ::-1]  # a class moves every later error
    total = log_p.chain_sum(error**2, pull, pull)
    for index, row in enumerate(total.triangle):
        row += 2 * row_dot(slopes[index:], slopes[index])
    return total
