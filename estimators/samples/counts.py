"""Leave units out of a sample, or repeat them, by changing the count of each column.

A subgroup and a bootstrap resample are both made so, since the batch then keeps its shape. Before a
method sees such a batch, `unit_batches` gives each unit a column of its own again.
"""

from collections.abc import Iterator

import numpy as np

from estimators.basics.arrays import Array, Mask, batches
from estimators.basics.errors import InputError
from estimators.families import Family
from estimators.samples.batches import Grouped, Intervals, RightCensored, Samples
from estimators.samples.kinds import RIGHT_CENSORING, Trait, Traits
from estimators.samples.plans import Plan

MOST_EXPANDED = 10_000_000  # Counts are expanded into at most this many single units.
_UNITS_AT_ONCE = 1_000_000  # This bounds the memory of a batch whose counts are large.


def with_counts(samples: Samples, counts: Array) -> Samples:
    """Return the batch with these counts. One sample is repeated for each row of them."""
    if isinstance(samples, Grouped):
        return samples.changed(counts=counts)
    seen = samples.intervals()
    columns = {name: np.broadcast_to(getattr(seen, name), counts.shape) for name in seen.per_row}
    covariates = {name: np.broadcast_to(x, counts.shape) for name, x in seen.covariates.items()}
    return seen.changed(**columns | {"count": counts.astype(float)}, covariates=covariates)


def is_left_censored(seen: Intervals, family: Family) -> Mask:
    """Mark the values of which only an upper bound is known."""
    start = np.maximum(seen.entry, family.widest_support.low)
    return np.asarray((seen.lower <= start) & (seen.lower < seen.upper) & (seen.upper < np.inf))


def may_be_lifetimes(samples: Samples) -> Mask:
    """Tell for each sample whether nothing in it is negative, and no upper limit is 0."""
    seen = samples.intervals()
    is_negative = (seen.lower < 0) & (seen.lower > -np.inf)
    return np.asarray(~(is_negative | ((seen.upper <= 0) & (seen.lower < seen.upper))).any(axis=-1))


def traits_shown(samples: Samples, family: Family) -> Traits:
    """Return the traits that some sample of the batch has."""
    if isinstance(samples, RightCensored):
        return frozenset() if samples.event.all() else RIGHT_CENSORING
    seen = samples.intervals()
    is_left, is_right = is_left_censored(seen, family), seen.upper == np.inf
    marks: dict[Trait, Mask] = {
        "right": is_right,
        "left": is_left,
        "interval": (seen.lower < seen.upper) & ~is_left & ~is_right,
        "entry": seen.entry > family.widest_support.low,
        "ceiling": seen.ceiling < family.widest_support.high,
    }
    return frozenset(trait for trait, marked in marks.items() if (marked & (seen.count > 0)).any())


def unit_batches(seen: Intervals) -> Iterator[tuple[Array, Intervals]]:
    """Yield the rows that hold equally many units, as a batch with a column for each unit.

    Rows without any unit are left out.
    """
    sizes = seen.count.sum(axis=1)
    if (seen.count % 1 != 0).any() or sizes.max() > MOST_EXPANDED:
        raise InputError(f"this needs whole counts, of at most {MOST_EXPANDED:,} units in all")
    for n in map(int, np.unique(sizes[sizes > 0])):
        alike = np.flatnonzero(sizes == n)
        for rows in (alike[part] for part in batches(len(alike), n, _UNITS_AT_ONCE)):
            yield rows, _repeated(seen, rows, n)


def _repeated(seen: Intervals, rows: Array, n: int) -> Intervals:
    """Return these rows, which all hold n units, with each column repeated by its count."""
    every = np.tile(np.arange(seen.width), len(rows))
    units = rows[:, None], np.repeat(every, seen.count[rows].astype(int).ravel()).reshape(-1, n)
    return seen.changed(
        **{name: getattr(seen, name)[units] for name in seen.per_row if name != "count"},
        count=np.ones((len(rows), n)),
        covariates={name: x[units] for name, x in seen.covariates.items()},
    )


def simplest(units: Intervals, traits: Traits) -> Samples:
    """Return single units as sorted times, if data with these traits are right-censored at most."""
    if not traits <= RIGHT_CENSORING:
        return units
    times = RightCensored.sorted(units.lower, units.lower == units.upper, units.covariates)
    return times.changed(plan=None if traits else Plan(times.n, times.n), effect=units.effect)
