"""The schemes for complete samples, and for Type I, Type II and random right censoring.

The report prints the whole docstring of each registered scheme as its description.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal

import numpy as np
from scipy.special import expit

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.basics.options import Positive, Probability, Share, Within
from estimators.designs.scheme import Scheme, scheme
from estimators.designs.source import Source
from estimators.designs.steps import right_censored
from estimators.families import Distribution
from estimators.samples.batches import RightCensored
from estimators.samples.plans import Plan
from estimators.solver.iteration import bisect

_FEWEST_EXPECTED_FAILURES = 0.25  # Below this, fewer than 3% of samples have two failures.
_MOST_NEGATIVE = 0.01  # Random censoring counts from 0, so only this share may lie below 0.

Failures = Annotated[int, Within(1, ends="[)")]


def failures_of(n: int, r: int | None, p: float | None, what: str) -> int:
    """Return the number of failures at which a test ends, given as r or by the censored share p.

    Exactly one of the two must be given. `what` names the setting in an error message.
    """
    if (r is None) == (p is None):
        prefix = "factors.p is missing: " if p is None else ""
        raise InputError(f"{prefix}{what} needs one of p, the censored share, and r, the failures")
    if r:
        setting, failures = f"r: {r}", r
    else:
        setting, failures = f"p: {p:g}", n - round((p or 0) * n)
    if failures < 2:
        raise InputError(f"{setting} leaves too few failures, {failures} of n: {n}. A fit needs 2")
    if failures > n:
        raise InputError(f"{setting} is more than n: {n}")
    return failures


@scheme
class Complete(Scheme):
    """Every lifetime is seen."""

    takes_covariates = True

    def censoring_plan(self, n: int) -> Plan:
        return Plan(n, n)

    def observe(self, source: Source) -> RightCensored:
        return RightCensored.planned(source.smallest(source.n), Plan(source.n, source.n))


@scheme
class Type2(Scheme):
    """Observation stops at failure r, or at failure n − round(p·n)."""

    takes_covariates = True

    p: Share | None = None
    r: Failures | None = None

    def censoring_plan(self, n: int) -> Plan:
        return Plan(n, failures_of(n, r=self.r, p=self.p, what="scheme: 'type2'"))

    def check(self, population: Distribution, n: int) -> None:
        self.censoring_plan(n)

    def observe(self, source: Source) -> RightCensored:
        plan = self.censoring_plan(source.n)
        return RightCensored.planned(source.smallest(plan.failures), plan)


@scheme
class Type1(Scheme):
    """Observation stops at `time`, or where the expected censored share is `p`."""

    takes_covariates = True

    p: Share | None = None
    time: float | None = None

    def check(self, population: Distribution, n: int) -> None:
        if (self.p is None) == (self.time is None):
            raise InputError("scheme: 'type1' needs one of p, the censored share, and time")
        share = -np.expm1(population.log_sf(self._end_time(population)))
        setting = f"p: {self.p}" if self.time is None else f"time: {self.time}"
        check_expected_failures(n, share, setting)

    def observe(self, source: Source) -> RightCensored:
        lifetimes, end = source.smallest(source.n), self._end_time(source.planned)
        return right_censored(lifetimes, end, source.covariates)

    def _end_time(self, population: Distribution) -> float:
        if self.time is not None:
            return self.time
        return float(population.quantile(np.float64(1 - self.p))) if self.p else np.inf


@scheme(name="random_uniform")
class RandomUniform(Scheme):
    """Censoring times are uniform within `spread` of the p-quantile: more p, less censoring."""

    takes_covariates = True

    p: Probability  # The censoring times are centred on the quantile at this level.
    around: Literal["sample", "population"] = "sample"  # This says whose quantile that is.
    spread: Annotated[float, Within(0, 1, "[]")] = 0.5  # The times lie in quantile·(1 ± spread).

    def check(self, population: Distribution, n: int) -> None:
        _check_positive(population, "random_uniform")
        if self.around == "population":
            ends = self._censoring_times(population.quantile(self.p), (np.arange(20) + 0.5) / 20)
            check_expected_failures(n, -np.expm1(population.log_sf(ends)).mean(), f"p: {self.p}")

    def observe(self, source: Source) -> RightCensored:
        lifetimes, uniforms = source.lifetimes_and_uniforms()
        if self.around == "sample":
            centre = np.quantile(lifetimes, self.p, axis=1, keepdims=True)
        else:
            centre = source.planned.quantile(self.p)
        return right_censored(lifetimes, self._censoring_times(centre, uniforms), source.covariates)

    def _censoring_times(self, centre: Array, uniforms: Array) -> Array:
        return centre * (1 - self.spread + 2 * self.spread * uniforms)


@scheme(name="random_exponential")
class RandomExponential(Scheme):
    """Censoring times are exponential, at `censoring_rate` or so as to censor a share `p`."""

    takes_covariates = True

    p: Share | None = None
    censoring_rate: Positive | None = None

    def check(self, population: Distribution, n: int) -> None:
        _check_positive(population, "random_exponential")
        if self.p is not None and self.censoring_rate is None:
            check_expected_failures(n, 1 - self.p, f"p: {self.p}")
        elif self.p is None and (rate := self.censoring_rate):
            check_expected_failures(
                n, _uncensored_share(population)(1 / rate), f"censoring_rate: {rate:g}"
            )
        else:
            raise InputError("scheme: 'random_exponential' needs one of p and censoring_rate")

    def observe(self, source: Source) -> RightCensored:
        lifetimes, uniforms = source.lifetimes_and_uniforms()
        if self.censoring_rate:
            mean = 1 / self.censoring_rate
        else:
            mean = _exponential_mean(source.planned, self.p) if self.p else np.inf
        return right_censored(lifetimes, -np.log(uniforms) * mean, source.covariates)


def _uncensored_share(population: Distribution) -> Callable[[Array | float], float]:
    """Return the uncensored share, E[exp(−X/mean)], as a function of the mean censoring time.

    The censoring times are exponential. The expectation is taken by the trapezoidal rule in
    logit(F).
    """
    p = expit(np.linspace(-36, 36, 4609))
    lifetimes = np.maximum(population.quantile(p), 0)
    weight = p * (1 - p) / 64  # The step in logit(p) is 1/64.
    return lambda mean: float(np.sum(weight * np.exp(-lifetimes / mean)))


@cache
def _exponential_mean(population: Distribution, share: float) -> float:
    """Return the mean of exponential censoring times that censor this share of the units."""
    uncensored = _uncensored_share(population)

    def excess(log_mean: Array) -> Array:
        return np.asarray(uncensored(np.exp(log_mean)) - (1 - share))

    # The bracket of ln(mean) covers nearly all of floating point.
    return float(np.exp(bisect(excess, -700.0, 700.0, steps=64)))


def _check_positive(population: Distribution, name: str) -> None:
    """Raise InputError if too many lifetimes are negative for the scheme `name`."""
    if (share := -np.expm1(population.log_sf(0))) > _MOST_NEGATIVE:
        raise InputError(
            f"scheme: '{name}' needs positive lifetimes, but family: '{population.family.name}' "
            f"has {share:.0%} below 0. Raise its location, or use a family such as lognormal"
        )


def check_expected_failures(n: int, share: float, setting: str) -> None:
    """Raise InputError if hardly any of n units are expected to fail.

    `share` is the probability that a unit is seen to fail, and `setting` is what the message
    blames.
    """
    if not n * share >= _FEWEST_EXPECTED_FAILURES:
        raise InputError(f"{setting} leaves too few failures: {n * share:.2g} expected of n: {n}")
