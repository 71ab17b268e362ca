"""The schemes for progressive censoring, hybrid censoring and periodic inspection.

For progressive censoring, see Balakrishnan and Aggarwala (2000), Progressive Censoring: Theory,
Methods, and Applications.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, Any, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError, number_list
from estimators.basics.options import Share, Within
from estimators.designs.right_censoring import Failures, check_expected_failures, failures_of
from estimators.designs.scheme import LARGEST_SAMPLE, Scheme, scheme
from estimators.designs.source import Source
from estimators.families import Distribution
from estimators.samples.batches import Grouped, Intervals, Kind, RightCensored, Samples
from estimators.samples.given import observations
from estimators.samples.plans import Plan

Count = Annotated[int, Within(0, LARGEST_SAMPLE, "[]")]

# This is added before rounding down, since a product such as 100 × 0.29 falls just short of 29.
_ROUNDING_SLACK = 1e-9


@dataclass(frozen=True)
class PlannedTest(Scheme):
    """A life test that follows a plan. Only its failure times are drawn, not all n lifetimes."""

    plan: Plan

    def observe(self, source: Source) -> RightCensored:
        times = self.plan.failure_times(source.population, source.size, source.rng)
        return RightCensored.planned(times, self.plan)

    def __str__(self) -> str:
        if not self.plan.is_type2:
            return "the same withdrawals at each failure"
        if self.plan.failures < self.plan.n:
            return f"each test ending at failure {self.plan.failures:,}"
        return "no censoring"


@scheme
class Progressive(Scheme):
    """Some survivors are withdrawn at each failure. A group ends at its first failure."""

    # Give the number withdrawn at each failure, or name a pattern and give r or p as well.
    removals: tuple[Count, ...] | Literal["first", "last", "middle", "even"]
    r: Failures | None = None
    p: Share | None = None
    # Both n and the removals count groups of this size.
    group_size: Annotated[int, Within(1, ends="[)")] = 1

    @classmethod
    def from_written(cls, levels: Mapping[str, Any]) -> dict[str, Any]:
        """Expand the shorthand for the removals, and derive n from them unless it is given."""
        removals = _expand_removals(levels.get("removals"))
        if not isinstance(removals, list):
            return dict(levels)
        # If the removals are not whole numbers, n is a placeholder until they are refused.
        are_whole = all(isinstance(count, int) for count in removals)
        n = len(removals) + sum(removals) if are_whole else 2
        return {"n": n, **levels, "removals": removals}

    def as_written(self) -> dict[str, Any]:
        return {} if isinstance(self.removals, str) else {"removals": plan_text(self.removals)}

    def counts(self, n: int) -> list[int]:
        """Return the number of groups that are withdrawn at each failure."""
        if not isinstance(self.removals, str):
            return list(self.removals)
        r = failures_of(n, r=self.r, p=self.p, what=f"removals: '{self.removals}'")
        if self.removals == "even":
            return list(map(int, np.diff(np.arange(r + 1) * (n - r) // r)))
        at = {"first": 0, "middle": (r - 1) // 2, "last": r - 1}[self.removals]
        return [0] * at + [n - r] + [0] * (r - at - 1)

    def check(self, population: Distribution, n: int) -> None:
        counts = self.counts(n)
        plan, r = f"removals: {plan_text(counts)}", len(counts)
        if r + sum(counts) != n:
            raise InputError(
                f"{plan} has {r} failures and {sum(counts)} removals, which add up to "
                f"{r + sum(counts)} and not to n: {n}. Leave n out, and it follows from each plan"
            )
        if r < 2:
            raise InputError(f"{plan} has too few failures. A fit needs 2")
        if (self.r, self.p) != (None, None) and failures_of(n, r=self.r, p=self.p, what=plan) != r:
            raise InputError(f"{plan} has {r} failures, and r or p asks for another number")
        if n * self.group_size > LARGEST_SAMPLE:
            raise InputError(f"n times group_size is over the limit of {LARGEST_SAMPLE:,}")

    def censoring_plan(self, n: int) -> Plan:
        """Return the plan in single units. A whole group leaves when one of its units fails."""
        return Plan.progressive([self.group_size * (count + 1) - 1 for count in self.counts(n)])

    def footprint(self, n: int) -> int:
        return n * self.group_size

    def observe(self, source: Source) -> RightCensored:
        return PlannedTest(self.censoring_plan(source.n)).observe(source)


def plan_text(removals: Sequence[int]) -> str:
    """Write removals in the shorthand of the literature: (0*4, 5) is four zeros and a five."""
    runs = ((count, len(list(run))) for count, run in groupby(removals))
    items = (f"{count}*{times}" if times > 1 else str(count) for count, times in runs)
    return f"({', '.join(items)})"


def _expand_removals(written: Any) -> Any:
    """Expand removals in the shorthand of `plan_text` to a list.

    Anything that is not understood is passed on unchanged, for the check of the options to judge.
    """
    if isinstance(written, str) and written.strip().startswith("("):
        written = written.strip(" ()").split(",")
    if not isinstance(written, list):
        return written
    counts: list[Any] = []
    for item in written:
        run = re.fullmatch(r"\s*(\d+)\s*(?:\*\s*(\d{1,6})\s*)?", str(item))
        if run:
            counts += [int(run[1])] * int(run[2] or 1)
        else:
            counts.append(item)
    return counts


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
        return RightCensored(np.minimum(lifetimes, end), lifetimes <= end)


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
