"""The scheme that observes a population as a user's own sample was observed."""

from typing import Any, NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.designs.inferred import ReverseKaplanMeier, SameCensoring, SameClasses, scheme_of
from estimators.designs.life_tests import PlannedTest
from estimators.families import Distribution
from estimators.samples.batches import Intervals
from estimators.samples.given import as_batch
from pipeline.analyse.representatives import representative_units

_MOST_UNITS = 100_000  # of the data, from which those to be listed are chosen
_MOST_VISITS = 200
_FAR = 100  # times the range of the data: as good as never


class Pattern(NamedTuple):
    factors: dict[str, Any]
    in_words: str


def pattern_of(data: Intervals, fitted: Distribution) -> Pattern:
    family = fitted.family
    batch = as_batch(data, family)[0]
    seen = batch.intervals()[0]
    seen = seen[np.flatnonzero(seen.count)]
    match scheme_of(batch, family):
        case PlannedTest(plan) if plan.failures == plan.n:
            return Pattern({"scheme": "complete"}, "Nothing is censored")
        case PlannedTest(plan) if plan.is_type2:
            return Pattern({"scheme": "type2", "r": plan.failures}, "Each test ends at failure r")
        case SameCensoring() if batch.kind != "any" and _ends_at_one_time(seen):
            factors = {"scheme": "type1", "time": seen.lower.max()}
            return Pattern(factors, "Each test ends at the same time")
        case SameClasses(table) if table.width > 2:
            start = {"deductible": table.bounds[0]} if table.bounds[0] > 0 else {}
            factors = {"scheme": "grouped", **start, "bounds": list(table.bounds[1:-1])}
            return Pattern(factors, "Values are counted in the same classes")
    return _per_unit(seen, fitted)


def _ends_at_one_time(seen: Intervals) -> bool:
    return bool((seen.lower[np.isinf(seen.upper)] == seen.lower.max()).all())


def _per_unit(seen: Intervals, fitted: Distribution) -> Pattern:
    family = fitted.family
    exact, right = seen.lower == seen.upper, np.isinf(seen.upper)
    left = (
        ~right
        & ((seen.lower <= (0 if family.positive else -np.inf)) | (seen.lower <= seen.entry))
        & ~exact
    )
    inner, time = ~(exact | right | left), np.where(right, seen.lower, seen.upper)
    reach = _FAR * max(np.ptp(time), np.abs(time).max())
    never, lowest = time.max() + reach, 0 if family.positive else time.min() - reach
    size, rng = int(min(seen.count.sum(), _MOST_UNITS)), np.random.default_rng(0)
    order = np.lexsort((time, right))
    steps = (np.arange(size) + 0.5) / size * seen.count.sum()
    units = order[np.searchsorted(np.cumsum(seen.count[order]), steps)]

    def limits(values: Array, censored: Mask, entry: Array) -> Array:
        """A censored unit's own. Another's is drawn from those that lie beyond its value."""
        beyond = ReverseKaplanMeier.of(values, censored, seen.count, entry)
        before = np.nextafter(values[units], -np.inf)
        drawn: Array = beyond.draw(before, 1, rng)[0]
        return np.where(censored[units], values[units], drawn)

    lists: dict[str, Array] = {}
    words = ["Each list is dealt out to the units in turn"]

    def listed(*last_words: str) -> Pattern:
        n, failures = int(seen.count.sum()), float(seen.count[~right].sum())
        visits = {"visits": lists.pop("visits")} if "visits" in lists else {}
        chosen, remarks = representative_units(lists, fitted, n, failures)
        short = {k: list(x[:1] if np.ptp(x) == 0 else x) for k, x in (chosen | visits).items()}
        return Pattern({"scheme": "per_unit", **short}, ". ".join([*words, *last_words, *remarks]))

    if np.isfinite(seen.entry).any():
        lists["entries"] = np.maximum(seen.entry[units], lowest)
    if (left | right).all():
        lists |= {"floors": time[units], "ends": time[units]}
        return listed("Each unit is inspected once, as in the data")
    if right.any():
        lists["ends"] = np.minimum(limits(time, right, seen.entry), never)
        words += [
            "Where the data hide a unit's end, it is drawn from the reverse Kaplan-Meier curve"
        ]
        words += [f"An end of {never:g} stands for none"] * bool((lists["ends"] == never).any())
    if seen.count[inner].sum() > seen.count[exact].sum():
        lists["visits"] = _visits(seen.lower[inner], seen.upper[inner], seen.upper[left], lowest)
        words += ["All failures are found at the same visits, which only approximates the data"]
    elif left.any():
        floors = -limits(-time, left, np.full(len(time), -np.inf))
        lists["floors"] = np.clip(floors, lowest, lists.get("ends", np.inf))
    if inner.any() and "visits" not in lists:
        words += ["The few failures that lie in intervals are taken as exact"]
    return listed()


def _visits(lower: Array, upper: Array, first: Array, lowest: float) -> Array:
    """The ends of the intervals, or where those overlap, even steps of their usual width."""
    ends: Array = np.unique(np.r_[lower, upper, first])
    if (np.searchsorted(ends, upper) == np.searchsorted(ends, lower) + 1).all():
        return ends
    step = max(float(np.median(upper - lower)), float(np.ptp(ends)) / _MOST_VISITS)
    return np.arange(max(ends[0], lowest + step), ends[-1] + step, step)
