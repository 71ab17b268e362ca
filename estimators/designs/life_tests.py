"""The schemes for hybrid censoring and periodic inspection."""

from typing import Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError, number_list
from estimators.basics.options import Share
from estimators.designs.right_censoring import Failures, check_expected_failures, failures_of
from estimators.designs.scheme import Scheme, scheme
from estimators.designs.source import Source
from estimators.designs.steps import right_censored
from estimators.families import Distribution
from estimators.samples.batches import Grouped, Intervals, RightCensored, Samples
from estimators.samples.given import observations
from estimators.samples.kinds import Kind

# This is added before rounding down, since a product such as 100 × 0.29 falls just short of 29.
_ROUNDING_SLACK = 1e-9


@scheme
class Hybrid(Scheme):
    """Observation stops at failure r or at `time`, whichever comes first, or last."""

    takes_covariates = True

    r: Failures
    time: float
    stop: Literal["first", "last"] = "first"

    def check(self, population: Distribution, n: int) -> None:
        failures_of(n, r=self.r, p=None, what="scheme: 'hybrid'")
        if self.stop == "first":
            check_expected_failures(
                n, -np.expm1(population.log_sf(self.time)), f"time: {self.time:g}"
            )

    def observe(self, source: Source) -> RightCensored:
        lifetimes = source.smallest(source.n)
        failure_r = lifetimes[:, [self.r - 1]]
        if self.stop == "first":
            end = np.minimum(failure_r, self.time)
        else:
            end = np.maximum(failure_r, self.time)
        return right_censored(lifetimes, end, source.covariates)


@scheme
class Inspection(Scheme):
    """Failures are found at the inspection `times`, where a share of the survivors may leave."""

    data = "any"
    takes_covariates = True

    times: tuple[float, ...]
    withdrawn: Share = 0  # This share of the survivors, rounded down, leaves at each inspection.

    def check(self, population: Distribution, n: int) -> None:
        written = f"times: {number_list(self.times)}"
        low, high = population.family.widest_support
        if not (np.diff([low, *self.times, high]) > 0).all():
            raise InputError(f"{written} must rise, within the support of {population.family.name}")
        check_expected_failures(n, -np.expm1(population.log_sf(self.times[-1])), written)

    def kinds(self, n: int) -> tuple[Kind, ...]:
        return ("interval",) if self.withdrawn else ("grouped", "interval")

    def footprint(self, n: int) -> int:
        # Each inspection has two counts, and a fit holds a value and five derivatives for each.
        return 12 * len(self.times)

    def observe(self, source: Source) -> Samples:
        bounds = np.array([-np.inf, *self.times, np.inf])
        if source.covariates:
            return self._observe_each_unit(source, bounds)
        # Each risk is the probability of failing by an inspection, given survival to the last one.
        risks = -np.expm1(np.nan_to_num(np.diff(source.population.log_sf(bounds[:-1]))))
        alive, failed, censored = np.full(source.size, source.n), [], []
        for risk in risks:
            failed.append(source.rng.binomial(alive, risk))
            censored.append(
                np.floor((alive - failed[-1]) * self.withdrawn + _ROUNDING_SLACK).astype(int)
            )
            alive = alive - failed[-1] - censored[-1]
        censored[-1] += alive
        if not self.withdrawn:
            return Grouped(bounds, np.column_stack([*failed, censored[-1]]))
        # The failures between inspections come first, and then the units censored at each.
        lower = np.r_[bounds[:-2], self.times]
        upper = np.r_[self.times, np.full(len(self.times), np.inf)]
        count = np.column_stack([*failed, *censored]).astype(float)
        lower, upper, count = np.broadcast_arrays(lower, upper, count)
        return Intervals.untruncated(lower, upper, count)

    def _observe_each_unit(self, source: Source, bounds: Array) -> Samples:
        """Return an interval for each unit in place of counts, so that it keeps its covariates."""
        lifetimes, uniforms = source.lifetimes(), source.uniforms()
        found = np.searchsorted(self.times, lifetimes)
        lower, upper, alive = bounds[found], bounds[found + 1], np.ones(found.shape, dtype=bool)
        for time in self.times:
            alive &= lifetimes > time
            # The survivors with the lowest uniforms leave. A 2 ranks all other units behind them.
            rank = np.where(alive, uniforms, 2).argsort(axis=1).argsort(axis=1)
            leaves = rank < np.floor(
                alive.sum(axis=1, keepdims=True) * self.withdrawn + _ROUNDING_SLACK
            )
            lower[leaves], upper[leaves], alive[leaves] = time, np.inf, False
        return observations(lower=lower, upper=upper)

    def censored_share(self, samples: Samples) -> Array:
        """Return the share of each sample's units that are never seen to have failed."""
        seen = samples.intervals()
        return seen.share(seen.upper == np.inf)
