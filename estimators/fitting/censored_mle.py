"""The fast path for right-censored samples from a log-concave location-scale family.

The iterations themselves are in `censored`. This module turns their result into an `Estimate`,
marks the samples that have no estimate, and hands any other sample that did not converge to the
general solver.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from estimators.basics.arrays import ALL, Array, Real, Rows
from estimators.contract.results import Estimate, failed_rows, spread_failures
from estimators.families import LocationScale
from estimators.families.laws import Variables
from estimators.families.location_scale import LocationScaleLaw
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import NO_FAILURES, NO_SPREAD
from estimators.fitting.individual import IndividualData
from estimators.fitting.options import SearchOptions
from estimators.fitting.parameterisation import ExactParameterisation
from estimators.fitting.problem import Peak
from estimators.fitting.standardisation import DataScale
from estimators.samples.batches import RightCensored
from estimators.solver.jets import Jet, combination


def censored_likelihood(samples: RightCensored, family: LocationScale) -> CensoredLikelihood:
    """Return the likelihood of the samples, in its shorter form if they are Type II censored."""
    y = samples.transformed(family)
    if samples.failures is None:
        return CensoredLikelihood(family.standard, y, samples.event.astype(float))
    return CensoredLikelihood(family.standard, y, suspended=samples.n - samples.failures)


def censored_maximum(
    samples: RightCensored, family: LocationScale, search: SearchOptions
) -> Estimate:
    """Return the maximum-likelihood estimates of mu and sigma, with their covariance."""
    size = len(samples)
    data = censored_likelihood(samples, family)
    fit = fit_censored(data)
    first_failure = (
        (ALL, 0) if data.event is None else (np.arange(size), samples.event.argmax(axis=1))
    )
    # Sigma has no estimate if the first failure is already at the largest time.
    tied = data.y[first_failure] >= data.y[:, -1]
    values = {"mu": fit.mu, "sigma": fit.sigma}
    peak = partial(_censored_peak, data, fit.mu, fit.sigma)
    found = Estimate(values, root=fit.root, peaks=[(slice(0, size), peak)])
    if np.count_nonzero(fit.converged & ~tied) == size:
        return found
    failures = {NO_FAILURES: samples.failure_counts() == 0, NO_SPREAD: tied}
    unconverged = np.flatnonzero(~fit.converged & ~failed_rows(failures, size))
    if unconverged.size:
        general = IndividualData(samples[unconverged], family, search).maximum()
        fit.mu[unconverged], fit.sigma[unconverged] = general.values.values()
        fit.root[..., unconverged] = general.root
        for failure, rows in spread_failures(general.failures, unconverged, size).items():
            failures[failure] = failures.get(failure, False) | rows
    return replace(found, failures=failures)


def _censored_peak(data: CensoredLikelihood, mu: Array, sigma: Array) -> Peak:
    """Return the likelihood around its maximum, for profile-likelihood intervals.

    The data are standardised by the estimates, which puts the maximum at the origin.
    """
    parameterisation = ExactParameterisation(
        LocationScaleLaw(data.standard), DataScale(mu, sigma), truncated=np.zeros(len(mu), bool)
    )
    data = replace(data, y=parameterisation.standardise(data.y))
    units = np.maximum(data.failures(ALL), np.ones(len(mu)))

    def function(rows: Rows, at: Variables) -> Jet:
        u, v = (each[:, 0] for each in at)
        return Jet.of(data.value(rows, u, v), *data.derivatives(rows, u, v)) * (-1 / units[rows])

    return Peak(
        parameterisation,
        Criterion(function, width=max(data.y.shape[1] // 3, 1)),
        point=np.zeros((2, len(mu))),
        units=units,
    )


def covariances(fit: Estimate, unit: Real) -> Array:
    """Return var(mu), cov(mu, sigma) and var(sigma), each divided by the square of `unit`."""
    mu, sigma = np.asarray(fit.root) / unit
    return np.array([combination(mu, mu), combination(mu, sigma), combination(sigma, sigma)])
