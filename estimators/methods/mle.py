"""Joint maximum likelihood, by the fastest route that the data allow."""

from dataclasses import replace

import numpy as np

from estimators.contract.method import estimator
from estimators.contract.results import Estimate, failed_rows, spread_failures
from estimators.families import Family, LocationScale
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.fitting.existence import NO_FAILURES, NO_SPREAD
from estimators.fitting.likelihood import general_mle
from estimators.methods.distances import fit_grouped, negative_log_likelihood
from estimators.samples.batches import Grouped, RightCensored, Samples


@estimator(batched=True, data="any")
def mle(samples: Samples, family: Family, *, as_truncated: bool = False) -> Estimate:
    """Maximum likelihood, with standard errors from the observed information."""
    found = maximum(samples, family, as_truncated)
    kinked = isinstance(family, LocationScale) and not family.standard.is_smooth
    return replace(found, joint_se=None) if kinked else found


def maximum(samples: Samples, family: Family, as_truncated: bool = False) -> Estimate:
    if isinstance(samples, Grouped):
        return fit_grouped(samples, family, negative_log_likelihood, as_truncated)
    if isinstance(samples, RightCensored) and isinstance(family, LocationScale):
        return samples.shared(("mle", family.name), lambda: _censored_mle(samples, family))
    return general_mle(samples.intervals(), family)


def censored_likelihood(samples: RightCensored, family: LocationScale) -> CensoredLikelihood:
    y = samples.transformed(family)
    if samples.failures is None:
        return CensoredLikelihood(family.standard, y, samples.event.astype(float))
    return CensoredLikelihood(family.standard, y, suspended=samples.n - samples.failures)


def _censored_mle(samples: RightCensored, family: LocationScale) -> Estimate:
    size, data = len(samples), censored_likelihood(samples, family)
    first_failure = 0 if data.event is None else samples.event.argmax(axis=1)
    failures = {
        NO_FAILURES: samples.failure_counts() == 0,
        NO_SPREAD: data.y[np.arange(size), first_failure] >= data.y[:, -1],
    }
    fit = fit_censored(data)
    left = np.flatnonzero(~fit.converged & ~failed_rows(failures, size))
    if left.size:
        careful = general_mle(samples[left].intervals(), family)
        fit.mu[left], fit.sigma[left] = careful.values.values()
        fit.joint_se[:, left] = careful.joint_se
        for failure, rows in spread_failures(careful.failures, left, size).items():
            failures[failure] = failures.get(failure, False) | rows
    return Estimate.of(family, (fit.mu, fit.sigma), failures, fit.joint_se)
