"""Schemes that censor or truncate each value at a threshold.

They cover detection limits, deductibles and policy limits, delayed entry, and thresholds that
differ from unit to unit.
"""

from typing import Annotated, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError, number_list
from estimators.basics.options import Positive, Share, Within
from estimators.designs.right_censoring import check_expected_failures
from estimators.designs.scheme import Scheme, scheme
from estimators.designs.source import Source
from estimators.designs.steps import recorded, right_censored
from estimators.families import Distribution
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.kinds import Kind, Traits, traits_where
from estimators.samples.plans import Plan

NotNegative = Annotated[float, Within(0, ends="[)")]
_LEAST_LOG_SF = -20  # Below this ln S, a quantile function has too few digits left to draw from.


class _Individual(Scheme):
    """A scheme that records each unit separately. Any inexact value counts as censored."""

    data = "any"
    takes_covariates = True

    def censored_share(self, samples: Samples) -> Array:
        seen = samples.intervals()
        return seen.share(seen.lower < seen.upper)


@scheme(name="detection_limit")
class DetectionLimit(_Individual):
    """Values under their limit are left-censored. The `limits` are dealt out in turn."""

    p: Share | None = None  # This is the expected share below a single limit.
    limits: tuple[float, ...] | None = None  # The list is repeated until each unit has a limit.

    def check(self, population: Distribution, n: int) -> None:
        if (self.p is None) == (not self.limits):
            raise InputError(
                "scheme: 'detection_limit' needs one of p, the censored share, and limits"
            )
        setting = f"limits: {number_list(self.limits)}" if self.limits else f"p: {self.p}"
        detected = np.exp(population.log_sf(self._limits(population, n))).mean()
        check_expected_failures(n, detected, setting)

    def kinds(self, n: int) -> tuple[Kind, ...]:
        return ("interval",)

    def _traits(self) -> Traits:
        return traits_where(left=True)

    def observe(self, source: Source) -> Samples:
        return recorded(source.lifetimes(), floor=self._limits(source.planned, source.n))

    def _limits(self, population: Distribution, n: int) -> Array:
        """Return the detection limit of each of the n units."""
        if self.limits:
            return np.resize(self.limits, n)
        return np.resize(population.quantile(self.p) if self.p else -np.inf, n)


@scheme
class Losses(_Individual):
    """n single losses above a deductible, capped or dropped at a limit."""

    deductible: NotNegative | None = None
    limit: Positive | None = None
    above_limit: Literal["capped", "dropped"] = "capped"

    @property
    def _window(self) -> tuple[float, float]:
        """The truncation window (entry, ceiling), outside which a loss is never seen."""
        ceiling = self.limit if self.limit and self.above_limit == "dropped" else np.inf
        entry = -np.inf if self.deductible is None else self.deductible
        return entry, ceiling

    def check(self, population: Distribution, n: int) -> None:
        start, end = self._window[0], self.limit or np.inf
        if start >= end:
            raise InputError(f"limit: {end:g} must be above deductible: {start:g}")
        _check_enough_survive(population, start, "deductible")
        share = -np.expm1(population.log_sf(end) - population.log_sf(start))
        if self.above_limit == "dropped":  # All n losses are then exact, if any can occur.
            share = 1.0 if share > 0 else 0.0
        check_expected_failures(n, share, f"limit: {end:g}")

    def kinds(self, n: int) -> tuple[Kind, ...]:
        if np.isfinite(self._window).any():
            return ("any",)
        return ("right_censored" if self.limit else "complete",)

    def _traits(self) -> Traits:
        entry, ceiling = np.isfinite(self._window)
        return traits_where(entry=entry, ceiling=ceiling, right=self.limit and not ceiling)

    def observe(self, source: Source) -> Samples:
        entry, ceiling = self._window
        x = source.ordered(source.population.within(entry, ceiling, source.uniforms()))
        match self.kinds(source.n):
            case ("complete",):
                return RightCensored.planned(x, Plan(source.n, source.n))
            case ("right_censored",):
                return right_censored(x, self.limit, source.covariates)
        return recorded(x, entry=entry, ceiling=ceiling, end=self.limit or np.inf)


@scheme(name="delayed_entry")
class DelayedEntry(_Individual):
    """Each unit is alive at an age that is uniform up to `entry`, and is followed from there."""

    entry: Positive  # This is the greatest age at entry.
    follow_up: Positive | None = None  # A unit is censored so long after its entry.

    def check(self, population: Distribution, n: int) -> None:
        _check_enough_survive(population, self.entry, "entry")
        ages = self.entry * (np.arange(20) + 0.5) / 20
        survived = population.log_sf(ages + (self.follow_up or np.inf)) - population.log_sf(ages)
        check_expected_failures(n, -np.expm1(survived).mean(), f"follow_up: {self.follow_up}")

    def _traits(self) -> Traits:
        return traits_where(entry=True, right=self.follow_up)

    def observe(self, source: Source) -> Samples:
        age = self.entry * source.uniforms()
        x = source.population.within(age, np.inf, source.uniforms())
        return recorded(x, entry=age, end=age + (self.follow_up or np.inf))


@scheme(name="per_unit")
class PerUnit(_Individual):
    """Each unit is seen from its entry, and censored under its floor and beyond its end.

    The three lists are dealt out in turn. With `visits`, a failure is only known to lie between
    two of those.
    """

    # Each of these three lists is repeated until every unit has a value.
    entries: tuple[float, ...] | None = None  # A unit is left-truncated at its entry.
    floors: tuple[float, ...] | None = None  # It is left-censored below its floor.
    ends: tuple[float, ...] | None = None  # It is right-censored beyond its end.
    visits: tuple[float, ...] | None = None  # All units are inspected at these times.

    def _unit_thresholds(self, n: int) -> list[Array]:
        """Return the entries, the floors and the ends, each as an array of n values."""
        lists = (self.entries or -np.inf, self.floors or -np.inf, self.ends or np.inf)
        return [np.resize(np.array(each, dtype=float), n) for each in lists]

    def check(self, population: Distribution, n: int) -> None:
        entry, floor, end = self._unit_thresholds(n)
        if (entry >= end).any() or (floor > end).any():
            raise InputError("ends: each must be above its unit's entry, and not below its floor")
        if (np.diff(self.visits or ()) <= 0).any():
            raise InputError(f"visits: {number_list(self.visits)} must rise")
        _check_enough_survive(population, entry.max(), "entries")
        share = -np.expm1(population.log_sf(end) - population.log_sf(entry)).mean()
        check_expected_failures(n, share, "ends")

    def kinds(self, n: int) -> tuple[Kind, ...]:
        if self.entries:
            return ("any",)
        return ("interval" if self.floors or self.visits else "right_censored",)

    def _traits(self) -> Traits:
        visits = self.visits
        return traits_where(
            entry=self.entries,
            left=self.floors or visits,
            right=self.ends or visits,
            interval=visits,
        )

    def observe(self, source: Source) -> Samples:
        entry, floor, end = self._unit_thresholds(source.n)
        x = source.population.within(entry, np.inf, source.uniforms())
        if self.kinds(source.n) == ("right_censored",):
            return right_censored(x, end, source.covariates)
        visits = None
        if self.visits:
            times = np.r_[-np.inf, self.visits, np.inf]
            last = np.searchsorted(self.visits, x)  # This indexes the last visit before x.
            visits = times[last], times[last + 1]
        return recorded(x, entry=entry, end=end, floor=floor, visits=visits)


def _check_enough_survive(population: Distribution, start: float, name: str) -> None:
    """Raise InputError if almost no unit survives to the truncation point `start`."""
    if not (log_sf := population.log_sf(start)) > _LEAST_LOG_SF:
        raise InputError(
            f"{name}: {start:g} leaves almost nothing to observe: a share of {np.exp(log_sf):.2g}"
        )
