"""What is recorded of a unit once it is in the sample: it is censored, and then coarsened.

Every scheme that treats its units one by one ends with these steps. They are, in order:

    end      A lifetime above it is known only to exceed it.
    floor    A lifetime below it is known only to lie between the entry and the floor.
    visits   Any other lifetime is known only to lie between two visits. The end counts as one.
"""

from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array, Pair, Real
from estimators.samples.batches import Intervals, RightCensored


def right_censored(x: Array, end: Real, covariates: Mapping[str, Array]) -> RightCensored:
    """Observe each unit until its failure or its end, whichever comes first."""
    return RightCensored.sorted(np.minimum(x, end), x <= end, covariates)


def recorded(
    x: Array,
    *,
    entry: Real = -np.inf,
    ceiling: Real = np.inf,
    end: Real = np.inf,
    floor: Real | None = None,
    visits: Pair | None = None,
    covariates: Mapping[str, Array] | None = None,
) -> Intervals:
    """Return what is known of lifetimes that lie between their entries and their ceilings.

    `visits` are each unit's last visit before its failure and its first one after, or ±∞.
    """
    lower = upper = x
    if visits is not None:
        lower, upper = np.maximum(visits[0], entry), np.minimum(visits[1], end)
    if floor is not None:
        is_below = x < floor
        lower = np.where(is_below, entry, lower)
        # A visit before the floor says nothing, and one after it says no more than the floor.
        upper = np.where(is_below, np.minimum(floor, end), upper)
        if visits is not None:
            lower = np.where(is_below, lower, np.maximum(lower, floor))
    if np.any(end < np.inf):
        is_beyond = x > end
        lower, upper = np.where(is_beyond, end, lower), np.where(is_beyond, np.inf, upper)
    _, count, entry, ceiling = np.broadcast_arrays(x, 1.0, entry, ceiling)
    columns = {name: np.broadcast_to(z, x.shape) for name, z in (covariates or {}).items()}
    seen = Intervals(lower=lower, upper=upper, count=count, entry=entry, ceiling=ceiling)
    return seen.changed(covariates=columns) if columns else seen
