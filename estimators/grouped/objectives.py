"""Distances between class shares and class probabilities, all minimised the same way.

Each objective takes the jet of ln Pᵢ and the shares fᵢ/n. It is rescaled, without moving its
minimum, so that its changes are of size 1 as the solver expects.
"""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Array, Rows, row_sum
from estimators.families import Family
from estimators.jets import Jet
from estimators.likelihood.existence import degenerate
from estimators.likelihood.fitting import Frame, fit_objective
from estimators.methods import estimator
from estimators.results import Estimate
from estimators.samples import Grouped

Distance = Callable[[Jet, Array], Jet]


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
    return log_p.chain_sum(error**2, 2 * error * p, 2 * p * (p + error)) * share.shape[1]


def cramer_von_mises(log_p: Jet, share: Array) -> Jet:
    """Σ (cumulative share − cumulative probability)²."""
    cumulative = log_p.exp().cumsum()
    error = cumulative.value - share.cumsum(axis=1)
    return cumulative.chain_sum(error**2, 2 * error, 2.0)


def fit_grouped(
    samples: Grouped, family: Family, distance: Distance, as_truncated: bool, with_se: bool = False
) -> Estimate:
    if as_truncated:
        samples = samples.as_truncated()
    n = row_sum(samples.counts.astype(float))
    share, bounds = samples.counts / n[:, None], family.transform(samples.bounds)
    frame = Frame.around(family, bounds[:-1], bounds[1:], share)
    standardised = frame.standardise(bounds)

    def objective(rows: Rows, u: Array, v: Array) -> Jet:
        classes, window = family.coordinates.log_classes(standardised[rows], u, v)
        return distance(classes - window, share[rows])

    inner = bounds[1:-1]
    failures = degenerate(np.r_[-np.inf, inner], np.r_[inner, np.inf], share > 0)
    truncated = bool(np.isfinite(bounds[[0, -1]]).any())
    return fit_objective(
        objective, family, frame, failures, truncated=truncated, information=n if with_se else None
    )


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
