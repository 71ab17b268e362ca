"""The kinds of confidence and credible interval for a single target.

Each kind is one registered function, which takes a fitted target and a level and returns the
limits. Its registration says what it needs of the method, the family and the design.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from estimators.basics.arrays import Array, row_sum
from estimators.basics.registry import Registry
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import Ability, Method
from estimators.contract.results import Estimate, Failures, failed_rows
from estimators.families import Family, LocationScale
from estimators.families.readings import Query
from estimators.families.targets import PLAIN, Link
from estimators.intervals import bootstrap, pivotal
from estimators.intervals.profile import profile_limits
from estimators.methods.bayes import quantiles
from estimators.samples.plans import Plan
from estimators.wrapping.options import Procedure

_TIE = 1e-12  # Estimates that differ by this share are equal but for rounding.


@dataclass(frozen=True, kw_only=True)
class FittedTarget:
    """The estimates of one target in a batch, with everything that an interval may need."""

    method: Method
    options: Mapping[str, Any]
    family: Family
    plan: Callable[[], Plan | None]  # a function, since the plan is slow to find in a user's data
    estimate: Estimate
    failures: Failures
    target: str
    value: Array
    corrected: Array  # the value, less any bootstrap estimate of its bias
    se: Array | None
    resamples: bootstrap.Resamples | None
    resampled_at: Array  # the target's value in the population of each sample's resamples
    acceleration: Callable[[], Array]  # a function, since it takes a jackknife

    @property
    def link(self) -> Link:
        return self.family.link_of(self.target)


class Limits(NamedTuple):
    """The limits of a batch, as (lower, upper) with NaN for a row whose interval failed."""

    ends: Array | None
    failed_resamples: Array | None = None  # a count for each row


Compute = Callable[[FittedTarget, float], Limits]  # (fitted target, level) → limits
# (family, options, plan) → why the kind of interval does not apply, or None
Obstacle = Callable[[Family, Mapping[str, Any], Plan | None], str | None]

# The objection to a method that lacks the ability which a kind of interval needs.
_IF_LACKING: dict[Ability, str] = {
    "standard_errors": "needs standard errors, which {} does not give",
    "profile": "is an interval of mle and cox",
    "posterior": "is an interval of bayes",
    "equivariant": "needs an equivariant estimator, such as mle, and not {}",
}


@dataclass(frozen=True, kw_only=True)
class IntervalKind:
    """One kind of interval: the function that computes it, and the conditions for using it."""

    name: str
    compute: Compute
    needs: Ability | None = None
    needs_family: bool = False
    needs_resamples: bool = False
    obstacle: Obstacle | None = None

    def objection(self, procedure: Procedure, plan: Plan | None) -> str | None:
        """Say why this kind of interval does not apply, or return None if it does."""
        method, family = procedure.method, procedure.family
        if self.needs_family and isinstance(family, NoFamily):
            return f"{self.name} needs a family. An estimator can return an interval of its own"
        if self.needs and not method.can(self.needs):
            return f"{self.name} {_IF_LACKING[self.needs].format(method.name)}"
        if self.needs == "equivariant" and not procedure.is_plain:
            return f"{self.name} is not exact after preprocess, by, families or adjust"
        is_average = procedure.rivals and procedure.wrapping.select == "average"
        if self.needs in ("profile", "posterior") and (procedure.by or is_average):
            return f"{self.name} needs one fit, and by or an average has several"
        return self.obstacle(family, procedure.options, plan) if self.obstacle else None


INTERVALS: Registry[IntervalKind] = Registry("interval")


def interval(name: str, **needs: Any) -> Callable[[Compute], Compute]:
    """Register a kind of interval. The keywords are the fields of `IntervalKind`."""

    def register(compute: Compute) -> Compute:
        INTERVALS.add(name, IntervalKind(name=name, compute=compute, **needs), compute)
        return compute

    return register


@interval("none")
def _none(fit: FittedTarget, level: float) -> Limits:
    return Limits(None)


@interval("wald")
def _wald(fit: FittedTarget, level: float) -> Limits:
    """Return estimate ± z·se, or the estimator's own interval if it has one."""
    if fit.target in fit.estimate.interval:
        return Limits(fit.estimate.interval[fit.target])
    return _normal_limits(fit, level, PLAIN)


@interval("log_wald", needs="standard_errors", needs_family=True)
def _log_wald(fit: FittedTarget, level: float) -> Limits:
    """Return Wald's limits on the scale of the target's link, such as its logarithm."""
    return _normal_limits(fit, level, fit.link)


def _normal_limits(fit: FittedTarget, level: float, link: Link) -> Limits:
    """Return g⁻¹(g(estimate) ± z·se·|g′|) for the link g, with g′ at the uncorrected estimate."""
    if fit.se is None:
        return Limits(None)
    if fit.estimate.reader and fit.target not in fit.estimate.values:
        reading = fit.estimate.reader.read(Query(fit.target), fit.family)
        if reading and reading.limits:  # as a curve has for its quantiles
            ends = reading.limits(float(ndtri(0.5 + level / 2)), link)
            return Limits(np.clip(ends, *fit.family.range_of(fit.target)))
    z = ndtri(0.5 + level / 2) * np.array([[-1], [1]])
    return Limits(link.back(link.forward(fit.corrected) + z * (fit.se * link.slope(fit.value))))


@interval("profile", needs="profile")
def _profile(fit: FittedTarget, level: float) -> Limits:
    """Return the values at which twice the drop in profile log-likelihood is the χ²₁ quantile."""
    size = len(fit.value)
    has_peak = np.isfinite(fit.value) & ~failed_rows(fit.failures, size) & ~fit.estimate.is_at_limit
    ends = np.full((2, size), np.nan)
    for span, likelihood in fit.estimate.peaks:
        places = np.arange(size)[span] if isinstance(span, slice) else span
        if (rows := np.flatnonzero(has_peak[places] & (places >= 0))).size:
            family = (peak := likelihood()).family or fit.family
            ends[:, places[rows]] = profile_limits(peak, family, fit.target, level, rows)
    return Limits(ends)


@interval("bootstrap", needs_resamples=True)
def _percentile(fit: FittedTarget, level: float) -> Limits:
    """Return the percentiles of the resamples' estimates."""
    assert fit.resamples
    return Limits(*bootstrap.tail_quantiles(fit.resamples.values(fit.target), level))


@interval("bootstrap_basic", needs_resamples=True)
def _basic(fit: FittedTarget, level: float) -> Limits:
    """Return the percentile limits, reflected about the estimate."""
    ends, failed = _percentile(fit, level)
    assert ends is not None
    return Limits(2 * fit.value - ends[::-1], failed)


@interval("bootstrap_normal", needs_resamples=True)
def _bootstrap_normal(fit: FittedTarget, level: float) -> Limits:
    """Return 2θ̂ − mean(θ*) ± z·sd(θ*). An infinite θ* leaves it undefined."""
    assert fit.resamples
    errors = fit.resamples.values(fit.target) - fit.value[:, None]
    is_missing = np.isnan(errors)
    missing, used = is_missing.sum(axis=1), (~is_missing).sum(axis=1)
    bias = row_sum(np.where(is_missing, 0, errors)) / used
    sd = np.hypot.reduce(np.where(is_missing, 0, errors - bias[:, None]), axis=1) / np.sqrt(
        used - 1
    )
    ends = fit.value - bias + ndtri(0.5 + level / 2) * np.array([[-1], [1]]) * sd
    is_usable = np.isfinite(bias) & (missing <= bootstrap.MOST_FAILED * fit.resamples.count)
    return Limits(np.where(is_usable, ends, np.nan), missing)


@interval("bca", needs_resamples=True)
def _bias_corrected_and_accelerated(fit: FittedTarget, level: float) -> Limits:
    """Return the percentiles of θ* at Φ(z₀ + (z₀ + z)/(1 − a·(z₀ + z))), as SciPy computes them.

    Φ(z₀) is the share of θ* below θ̂, in which a tie counts half, and a is the acceleration.
    """
    assert fit.resamples
    values, centre = fit.resamples.values(fit.target), fit.resampled_at[:, None]
    slack = _TIE * np.abs(centre)
    below = (values < centre - slack).sum(axis=1) + (values <= centre + slack).sum(axis=1)
    z0 = ndtri(below / (2 * (~np.isnan(values)).sum(axis=1)))
    shifted = z0 + ndtri(0.5 + level / 2) * np.array([[-1], [1]])
    # Where a·(z₀ + z) reaches 1, the level has run up to the end of the resamples.
    p = ndtr(z0 + shifted / np.maximum(1 - fit.acceleration() * shifted, 0))
    p = np.where(np.isfinite(z0), p, np.nan)
    return Limits(*bootstrap.order_statistics(values, lambda count: p * (count - 1)))


@interval("bootstrap_t", needs="standard_errors", needs_resamples=True)
def _studentised(fit: FittedTarget, level: float) -> Limits:
    """Return estimate − t·se on the link's scale, with t = (θ* − θ̂)/se* from the resamples."""
    resamples, link = fit.resamples, fit.link
    assert resamples
    if fit.se is None:
        return Limits(None)
    values, fitted = resamples.values(fit.target), fit.resampled_at[:, None]
    errors = resamples.errors(fit.target) * link.slope(values)
    t, failed = bootstrap.tail_quantiles(
        (link.forward(values) - link.forward(fitted)) / errors, level
    )
    linked_se = fit.se * link.slope(fit.value)
    return Limits(link.back(link.forward(fit.value) - t[::-1] * linked_se), failed)


@interval("pivotal", needs="equivariant", obstacle=pivotal.obstacle)
def _pivotal(fit: FittedTarget, level: float) -> Limits:
    """Return exact limits, from the simulated distribution of a pivot."""
    family, plan = fit.family, fit.plan()
    assert isinstance(family, LocationScale)
    parameters = family.canonical(fit.estimate.values)
    if plan is None or parameters is None or not pivotal.is_exact_for(family, fit.target):
        return Limits(None)
    pivots = pivotal.simulated_pivots(pivotal.Fitter.of(fit.method, fit.options, family), plan)
    mu, sigma = parameters
    return Limits(pivots.limits(family, fit.target, mu, sigma, level))


@interval("credible", needs="posterior")
def _credible(fit: FittedTarget, level: float) -> Limits:
    """Return the central interval of the posterior."""
    table = fit.estimate.posterior.get(fit.target)
    return Limits(None if table is None else quantiles.central(table, level, fit.link))


@interval("hpd", needs="posterior")
def _highest_density(fit: FittedTarget, level: float) -> Limits:
    """Return the shortest interval of the posterior."""
    table = fit.estimate.posterior.get(fit.target)
    return Limits(None if table is None else quantiles.shortest(table, level, fit.link))


if TYPE_CHECKING:
    IntervalName = str
else:  # so that an option is checked against the registered names
    IntervalName = Literal[tuple(INTERVALS)]
