"""Find a censoring scheme that observes simulated samples as the user's own was observed.

A complete, Type II, Type I or grouped sample gets the scheme of that name. Any other gets
`per_unit`, with lists of entry points, censoring times and inspections taken from the data.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.designs.inferred import ReverseKaplanMeier, SameCensoring, SameClasses, scheme_of
from estimators.designs.progressive import PlannedTest
from estimators.families import Distribution
from estimators.samples.batches import Intervals
from estimators.samples.given import as_batch
from pipeline.analyse.representatives import representative_units

_MAX_UNITS = 100_000  # The listed units are chosen from at most this many of the data's units.
_MAX_VISITS = 200  # An even grid of inspections has at most about this many steps.
_FAR = 100  # A point this many times the size of the data away stands in for infinity.


class Pattern(NamedTuple):
    """A censoring scheme, ready to be written to a study file."""

    factors: dict[str, Any]  # the scheme's name and options, as a study file gives them
    in_words: str  # a description, for a comment in that file


def imitate_scheme(data: Intervals, fitted: Distribution) -> Pattern:
    """Return the scheme that imitates `data`, for a study whose truth is `fitted`."""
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
    """Tell whether every right-censored unit was censored at the largest time in the sample."""
    return bool((seen.lower[np.isinf(seen.upper)] == seen.lower.max()).all())


def _per_unit(seen: Intervals, fitted: Distribution) -> Pattern:
    """Return a `per_unit` scheme that imitates the sample's truncation and censoring.

    Its `entries` are truncation points, its `floors` and `ends` are the points of left and right
    censoring, and its `visits` are inspection times.
    """
    family = fitted.family
    exact, right = seen.lower == seen.upper, np.isinf(seen.upper)
    left = (
        ~right
        & ((seen.lower <= (0 if family.positive else -np.inf)) | (seen.lower <= seen.entry))
        & ~exact
    )
    in_interval = ~(exact | right | left)
    time = np.where(right, seen.lower, seen.upper)
    reach = _FAR * max(np.ptp(time), np.abs(time).max())
    never = time.max() + reach
    lowest = 0 if family.positive else time.min() - reach
    rng = np.random.default_rng(0)
    # `units` is a systematic sample of the units, given as the index of each one's row.
    size = int(min(seen.count.sum(), _MAX_UNITS))
    order = np.lexsort((time, right))
    steps = (np.arange(size) + 0.5) / size * seen.count.sum()
    units = order[np.searchsorted(np.cumsum(seen.count[order]), steps)]

    def censoring_times(values: Array, censored: Mask, entry: Array) -> Array:
        """Return a censoring time for each of the sampled `units`.

        A censored unit keeps its own. For any other, a time at or beyond its value is drawn from
        the reverse Kaplan-Meier estimate of the censoring distribution.
        """
        beyond = ReverseKaplanMeier.of(values, censored, seen.count, entry)
        before = np.nextafter(values[units], -np.inf)
        drawn: Array = beyond.draw(before, 1, rng)[0]
        return np.where(censored[units], values[units], drawn)

    lists: dict[str, Array] = {}
    words = ["Each list is dealt out to the units in turn"]

    def as_pattern(*extra_words: str) -> Pattern:
        """Shorten the lists to representative units, and return the finished pattern."""
        n, failures = int(seen.count.sum()), float(seen.count[~right].sum())
        visits = {"visits": lists.pop("visits")} if "visits" in lists else {}
        chosen, remarks = representative_units(lists, fitted, n, failures)
        short = {k: list(x[:1] if np.ptp(x) == 0 else x) for k, x in (chosen | visits).items()}
        return Pattern({"scheme": "per_unit", **short}, ". ".join([*words, *extra_words, *remarks]))

    if np.isfinite(seen.entry).any():
        lists["entries"] = np.maximum(seen.entry[units], lowest)
    if (left | right).all():
        lists |= {"floors": time[units], "ends": time[units]}
        return as_pattern("Each unit is inspected once, as in the data")
    if right.any():
        lists["ends"] = np.minimum(censoring_times(time, right, seen.entry), never)
        words += [
            "Where the data hide a unit's end, it is drawn from the reverse Kaplan-Meier curve"
        ]
        if (lists["ends"] == never).any():
            words += [f"An end of {never:g} stands for none"]
    if seen.count[in_interval].sum() > seen.count[exact].sum():
        lists["visits"] = _visits(
            lower=seen.lower[in_interval],
            upper=seen.upper[in_interval],
            first=seen.upper[left],
            lowest=lowest,
        )
        words += ["All failures are found at the same visits, which only approximates the data"]
    elif left.any():
        # Negating the times turns left censoring into right censoring.
        floors = -censoring_times(-time, left, np.full(len(time), -np.inf))
        lists["floors"] = np.clip(floors, lowest, lists.get("ends", np.inf))
    if in_interval.any() and "visits" not in lists:
        words += ["The few failures that lie in intervals are taken as exact"]
    return as_pattern()


def _visits(lower: Array, upper: Array, first: Array, lowest: float) -> Array:
    """Return inspection times for the intervals from `lower` to `upper`.

    These are the ends of the intervals, together with the left-censoring points `first`. If any of
    them falls inside an interval, an even grid is used instead. Its step is the median width, or
    more if the grid would be too long.
    """
    ends: Array = np.unique(np.r_[lower, upper, first])
    if (np.searchsorted(ends, upper) == np.searchsorted(ends, lower) + 1).all():
        return ends
    step = max(float(np.median(upper - lower)), float(np.ptp(ends)) / _MAX_VISITS)
    return np.arange(max(ends[0], lowest + step), ends[-1] + step, step)
