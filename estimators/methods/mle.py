"""Joint maximum likelihood, by the fastest route that the data allow."""

from dataclasses import replace
from functools import partial

import numpy as np

from estimators.basics.arrays import ALL, Array, Real, Rows
from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate, failed_rows, spread_failures
from estimators.families import Distribution, Family, LocationScale
from estimators.families.laws import Variables
from estimators.families.location_scale import LocationScaleLaw
from estimators.families.regression import Regression, without_covariates
from estimators.families.regularity import check_kinks, has_kinked_likelihood
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import NO_FAILURES, NO_SPREAD
from estimators.fitting.grouped import GroupedData
from estimators.fitting.individual import IndividualData
from estimators.fitting.linear import linear_mle, standard_of
from estimators.fitting.options import USUAL_SEARCH, AtLimit, SearchOptions, Start
from estimators.fitting.parameterisation import ExactParameterisation
from estimators.fitting.problem import Peak
from estimators.fitting.regressed import regressed_mle
from estimators.fitting.standardisation import DataScale
from estimators.samples.batches import Grouped, RightCensored, Samples
from estimators.solver.jets import Jet, combination


@estimator(batched=True, data="any", covariates=True)
def mle(
    samples: Samples,
    family: Family,
    truth: Distribution | None = None,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Maximum likelihood, with standard errors from the observed information."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    found = maximum(samples, family, search, as_truncated)
    # At a kink or an edge of the density, the curvature does not measure the information.
    is_irregular = isinstance(family, LocationScale) and not family.standard.is_smooth
    if is_irregular or _is_kinked(samples, family, search):
        return replace(found, root=None, peak=None)
    return found


def maximum(
    samples: Samples,
    family: Family,
    search: SearchOptions = USUAL_SEARCH,
    as_truncated: bool = False,
) -> Estimate:
    def compute() -> Estimate:
        if _is_kinked(samples, family, search):
            check_kinks(without_covariates(family), search.fixed, isinstance(family, Regression))
            return IndividualData(samples, family, search, by_values=True).kinked_maximum()
        is_plain = isinstance(samples, RightCensored) and not search.fixed
        if isinstance(family, Regression):
            if is_plain and (standard := standard_of(family)):
                assert isinstance(samples, RightCensored)
                return linear_mle(samples, family, standard, search)
            return regressed_mle(samples, family, search)
        if isinstance(samples, Grouped):
            return GroupedData.of(samples, family, search, as_truncated).maximum()
        if is_plain and isinstance(family, LocationScale) and family.standard.is_log_concave:
            assert isinstance(samples, RightCensored)
            return _censored_mle(samples, family)
        return IndividualData(samples, family, search).maximum(may_be_unbounded=True)

    return samples.shared(("mle", family, as_truncated, search), compute)


def _is_kinked(samples: Samples, family: Family, search: SearchOptions) -> bool:
    """Tell whether the likelihood has kinks. Those of the density reach it through exact values."""
    if not has_kinked_likelihood(without_covariates(family), search.fixed):
        return False
    seen = samples.compact()
    return bool((seen.lower == seen.upper).any())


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
        careful = IndividualData(samples[left], family, USUAL_SEARCH).maximum()
        fit.mu[left], fit.sigma[left] = careful.values.values()
        fit.root[..., left] = careful.root
        for failure, rows in spread_failures(careful.failures, left, size).items():
            failures[failure] = failures.get(failure, False) | rows
    return replace(found, failures=failures)


def _censored_peak(data: CensoredLikelihood, mu: Array, sigma: Array) -> Peak:
    parameterisation = ExactParameterisation(
        LocationScaleLaw(data.standard), DataScale(mu, sigma), np.zeros(len(mu), bool)
    )
    data = replace(data, y=parameterisation.standardise(data.y))
    units = np.maximum(data.failures(ALL), np.ones(len(mu)))

    def function(rows: Rows, at: Variables) -> Jet:
        u, v = (each[:, 0] for each in at)
        return Jet.of(data.value(rows, u, v), *data.derivatives(rows, u, v)) * (-1 / units[rows])

    return Peak(
        parameterisation,
        Criterion(function, max(data.y.shape[1] // 3, 1)),
        np.zeros((2, len(mu))),
        units,
    )
