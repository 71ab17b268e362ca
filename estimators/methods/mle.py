"""Joint maximum likelihood, by the fastest route that the data allow."""

from dataclasses import replace
from functools import partial

import numpy as np

from estimators.basics.arrays import ALL, Array, Real, Rows
from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate, failed_rows, spread_failures
from estimators.families import Family, LocationScale
from estimators.families.laws import At
from estimators.families.location_scale import LocationScaleLaw
from estimators.families.regression import Regression
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.fitting.chart import ExactChart
from estimators.fitting.existence import NO_FAILURES, NO_SPREAD
from estimators.fitting.formula import Formula
from estimators.fitting.frame import Frame
from estimators.fitting.individual import Fitting
from estimators.fitting.linear import linear_mle, standard_of
from estimators.fitting.problem import Peak
from estimators.fitting.regressed import regressed_mle
from estimators.fitting.table import Table
from estimators.samples.batches import Grouped, RightCensored, Samples
from estimators.solver.jets import Jet, combination


@estimator(batched=True, data="any", covariates=True)
def mle(
    samples: Samples, family: Family, *, as_truncated: bool = False, fixed: Fixed = None
) -> Estimate:
    """Maximum likelihood, with standard errors from the observed information."""
    found = maximum(samples, family, as_truncated, fixed)
    kinked = isinstance(family, LocationScale) and not family.standard.is_smooth
    return replace(found, root=None, peak=None) if kinked else found


def maximum(
    samples: Samples, family: Family, as_truncated: bool = False, fixed: Fixed = None
) -> Estimate:
    def compute() -> Estimate:
        if isinstance(family, Regression):
            if (
                isinstance(samples, RightCensored)
                and not fixed
                and (standard := standard_of(family))
            ):
                return linear_mle(samples, family, standard)
            return regressed_mle(samples, family, fixed or {})
        if isinstance(samples, Grouped):
            return Table.of(samples, family, fixed, as_truncated).maximum()
        if isinstance(samples, RightCensored) and isinstance(family, LocationScale) and not fixed:
            return _censored_mle(samples, family)
        # As a threshold nears a failure, the likelihood can grow without bound.
        return Fitting(samples, family, fixed or {}).maximum(
            prefers_interior=family.has_moving_support
        )

    return samples.shared(("mle", family, as_truncated, *(fixed or {}).items()), compute)


def covariances(fit: Estimate, unit: Real) -> Array:
    """The variance of mu, its covariance with sigma, and the variance of sigma."""
    mu, sigma = np.asarray(fit.root) / unit
    return np.array([combination(mu, mu), combination(mu, sigma), combination(sigma, sigma)])


def censored_likelihood(samples: RightCensored, family: LocationScale) -> CensoredLikelihood:
    y = samples.transformed(family)
    if samples.failures is None:
        return CensoredLikelihood(family.standard, y, samples.event.astype(float))
    return CensoredLikelihood(family.standard, y, suspended=samples.n - samples.failures)


def _censored_mle(samples: RightCensored, family: LocationScale) -> Estimate:
    size, data = len(samples), censored_likelihood(samples, family)
    fit = fit_censored(data)
    first_failure = (
        (ALL, 0) if data.event is None else (np.arange(size), samples.event.argmax(axis=1))
    )
    tied = data.y[first_failure] >= data.y[:, -1]
    values = {"mu": fit.mu, "sigma": fit.sigma}
    found = Estimate(values, root=fit.root, peak=partial(_censored_peak, data, fit.mu, fit.sigma))
    if np.count_nonzero(fit.converged & ~tied) == size:
        return found
    failures = {NO_FAILURES: samples.failure_counts() == 0, NO_SPREAD: tied}
    left = np.flatnonzero(~fit.converged & ~failed_rows(failures, size))
    if left.size:
        careful = Fitting(samples[left], family, {}).maximum()
        fit.mu[left], fit.sigma[left] = careful.values.values()
        fit.root[..., left] = careful.root
        for failure, rows in spread_failures(careful.failures, left, size).items():
            failures[failure] = failures.get(failure, False) | rows
    return replace(found, failures=failures)


def _censored_peak(data: CensoredLikelihood, mu: Array, sigma: Array) -> Peak:
    chart = ExactChart(LocationScaleLaw(data.standard), Frame(mu, sigma), np.zeros(len(mu), bool))
    data = replace(data, y=chart.ruler(data.y))
    units = np.maximum(data.failures(ALL), np.ones(len(mu)))

    def function(rows: Rows, at: At) -> Jet:
        u, v = (each[:, 0] for each in at)
        return Jet.of(data.value(rows, u, v), *data.derivatives(rows, u, v)) * (-1 / units[rows])

    return Peak(
        chart, Formula(function, max(data.y.shape[1] // 3, 1)), np.zeros((2, len(mu))), units
    )
