"""The scheme for progressive censoring, with its hybrid, adaptive and binomial plans.

Sources: Balakrishnan and Aggarwala (2000), Progressive Censoring: Theory, Methods, and
Applications; Balakrishnan and Cramer (2014), The Art of Progressive Censoring.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, Any, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.basics.options import Share, Within
from estimators.designs.right_censoring import Failures, check_expected_failures, failures_of
from estimators.designs.scheme import LARGEST_SAMPLE, Scheme, scheme
from estimators.designs.source import Source
from estimators.designs.steps import right_censored
from estimators.designs.withdrawals import binomial_removals, withdrawn
from estimators.families import Distribution
from estimators.samples.batches import RightCensored
from estimators.samples.plans import Plan

Count = Annotated[int, Within(0, LARGEST_SAMPLE, "[]")]
Pattern = Literal["first", "last", "middle", "even", "binomial"]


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

    takes_covariates = True

    # Give the number withdrawn at each failure, or name a pattern and give r or p as well.
    removals: tuple[Count, ...] | Pattern
    r: Failures | None = None
    p: Share | None = None
    # Both n and the removals count groups of this size.
    group_size: Annotated[int, Within(1, ends="[)")] = 1
    removal_probability: Annotated[float, Within(0, 1, "[]")] | None = None  # It is for "binomial".
    # With a time, the test ends at the first or the last of that and failure r. Or it is adaptive:
    # it ends at failure r, and withdraws no one between the time and then.
    time: float | None = None
    stop: Literal["first", "last", "adaptive"] = "first"
    at_least: Failures | None = None  # Under "first", the test goes on until this failure.

    @classmethod
    def from_written(cls, levels: Mapping[str, Any]) -> dict[str, Any]:
        """Expand the shorthand for the removals, and derive n from them unless it is given."""
        if (runs := _runs(levels.get("removals"))) is None:
            return dict(levels)
        if (length := plan_length(levels)) > LARGEST_SAMPLE:
            raise InputError(
                f"factors.removals: a plan of {length:,} failures is over the limit of "
                f"{LARGEST_SAMPLE:,}"
            )
        removals = [count for count, times in runs for _ in range(times)]
        # If the removals are not whole numbers, n is a placeholder until they are refused.
        are_whole = all(isinstance(count, int) for count in removals)
        n = len(removals) + sum(removals) if are_whole else 2
        return {"n": n, **levels, "removals": removals}

    def as_written(self) -> dict[str, Any]:
        return {} if isinstance(self.removals, str) else {"removals": plan_text(self.removals)}

    def counts(self, n: int) -> list[int]:
        """Return the number of groups that the plan withdraws at each failure."""
        if not isinstance(self.removals, str):
            return list(self.removals)
        r = failures_of(n, r=self.r, p=self.p, what=f"removals: '{self.removals}'")
        if self.removals == "binomial":  # Any plan with r failures can come about.
            return [0] * (r - 1) + [n - r]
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
        if (self.removals == "binomial") != (self.removal_probability is not None):
            raise InputError("removals: 'binomial' and removal_probability go together")
        if self.time is None and (self.stop != "first" or self.at_least):
            raise InputError("stop and at_least need a time")
        if self.at_least and (self.stop != "first" or self.at_least > r):
            raise InputError(
                f"at_least: {self.at_least} needs stop: first, and can be up to r: {r}"
            )
        if self.time is not None and self.stop == "first" and not self.at_least:
            share = -np.expm1(self.group_size * population.log_sf(self.time))
            check_expected_failures(n, share, f"time: {self.time:g}")

    def censoring_plan(self, n: int) -> Plan | None:
        """Return the plan in single units. A whole group leaves when one of its units fails."""
        if self.time is not None or self.removals == "binomial":
            return None
        return Plan.progressive([self.group_size * (count + 1) - 1 for count in self.counts(n)])

    def footprint(self, n: int) -> int:
        return n * self.group_size

    def observe(self, source: Source) -> RightCensored:
        plan = self.censoring_plan(source.n)
        if plan and not source.covariates:
            return PlannedTest(plan).observe(source)
        # A group ends at the first of its failures, so its cumulative hazard is a multiple.
        hazards = -np.log1p(-source.uniforms()) / self.group_size
        lifetimes = source.ordered(source.population.at_hazard(hazards))
        groups = right_censored(lifetimes, self._ends(lifetimes, source.rng), source.covariates)
        return _as_units(groups, self.group_size).changed(plan=plan)

    def _ends(self, lifetimes: Array, rng: np.random.Generator) -> Array:
        """Return the time at which each group is withdrawn, or at which its test ends."""
        size, n = lifetimes.shape
        r = len(counts := self.counts(n))
        if self.removal_probability is None:
            removals = np.broadcast_to(np.array(counts[:-1]), (size, r - 1))
        else:
            removals = binomial_removals(
                size, n=n, r=r, probability=self.removal_probability, rng=rng
            )
        time = np.inf if self.time is None else self.time
        left_at = withdrawn(lifetimes, removals, rng, time if self.stop == "adaptive" else np.inf)
        failures = np.sort(np.where(left_at == np.inf, lifetimes, np.inf))
        end = failures[:, [r - 1]]
        if self.stop == "last":
            end = np.maximum(end, time)
        elif self.stop == "first":
            earliest = failures[:, [self.at_least - 1]] if self.at_least else -np.inf
            end = np.maximum(np.minimum(end, time), earliest)
        return np.asarray(np.minimum(left_at, end))


def _as_units(groups: RightCensored, group_size: int) -> RightCensored:
    """Give each unit of a group its own column. One unit fails, and the others leave with it."""
    if group_size == 1:
        return groups
    event = np.repeat(groups.event, group_size, axis=1)
    event &= np.arange(event.shape[1]) % group_size == 0
    covariates = {name: np.repeat(x, group_size, axis=1) for name, x in groups.covariates.items()}
    return RightCensored(np.repeat(groups.time, group_size, axis=1), event, covariates=covariates)


def plan_text(removals: Sequence[int]) -> str:
    """Write removals in the shorthand of the literature: (0*4, 5) is four zeros and a five."""
    runs = ((count, len(list(run))) for count, run in groupby(removals))
    items = (f"{count}*{times}" if times > 1 else str(count) for count, times in runs)
    return f"({', '.join(items)})"


def _runs(written: Any) -> list[tuple[Any, int]] | None:
    """Read removals in the shorthand of `plan_text` as (count, times), or None for a pattern.

    An item that is not understood is passed on unchanged, for the check of the options to judge.
    """
    if isinstance(written, str) and written.strip().startswith("("):
        written = written.strip(" ()").split(",")
    if not isinstance(written, list):
        return None
    runs = (re.fullmatch(r"\s*(\d{1,18})\s*(?:\*\s*(\d{1,18})\s*)?", str(item)) for item in written)
    return [
        (int(run[1]), int(run[2] or 1)) if run else (item, 1)
        for item, run in zip(written, runs, strict=True)
    ]


def plan_length(levels: Mapping[str, Any]) -> float:
    """Return a bound on the entries of a scenario's plan, without spelling the plan out."""
    if (runs := _runs(levels.get("removals"))) is not None:
        return sum(times for _, times in runs)
    # A named pattern is stored by its withdrawals alone, so only one with many of those is long.
    is_dense = str(levels.get("removals")).casefold() == "even" or levels.get("group_size", 1) != 1
    failures = levels.get("r", levels.get("n"))
    return failures if is_dense and isinstance(failures, int | float) else 0
