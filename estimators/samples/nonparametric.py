"""The distribution-free estimate of F, which gives a probability plot its points."""

import numpy as np

from estimators.basics.arrays import Array
from estimators.samples.batches import Intervals


def plotting_positions(sample: Intervals) -> tuple[Array, Array]:
    """(x, F) for one sample, given survival to its earliest entry.

    At an exact failure F is halfway up its jump, which for complete data is (i − 0.5)/n. After an
    interval it is the value at the upper end.
    """
    present = sample.count > 0
    lower, upper, count, entry = (getattr(sample, name)[present] for name in sample.per_row[:4])
    lower, exact = np.maximum(lower, entry), lower == upper
    x = np.unique(upper[np.isfinite(upper)])
    # A value lies in one of the cells (x[j − 1], x[j]], from `first` to `last`; one more is open.
    last = np.searchsorted(x, upper)
    first = np.where(exact, last, np.searchsorted(x, lower, side="right"))
    entered = np.minimum(np.searchsorted(x, entry, side="right"), first)
    size, failed = len(x) + 1, np.isfinite(upper)

    def spread(start: Array, stop: Array, weight: Array) -> Array:
        """For each cell, the total weight of the ranges [start, stop) that hold it."""
        return np.cumsum(
            np.bincount(start, weight, size + 1) - np.bincount(stop, weight, size + 1)
        )[:-1]

    # Turnbull's self-consistency, on hazards. With no intervals one pass gives Kaplan-Meier.
    survivors = spread(entered, first, count)
    mass = np.full(size, 1 / size)
    for _ in range(500):
        below = np.r_[0, np.cumsum(mass)]
        within = np.where(first == last, mass[last], below[last + 1] - below[first])[failed]
        deaths = mass * spread(first[failed], last[failed] + 1, count[failed] / within)
        begun = np.cumsum(np.bincount(first[failed], count[failed], size))
        at_risk = survivors + begun - (np.cumsum(deaths) - deaths)
        hazard = np.clip(deaths / np.maximum(at_risk, 1e-300), 0, 1)
        survival = np.r_[1, np.cumprod(1 - hazard[:-1])]
        before, mass = mass, np.maximum(-np.diff(survival, append=0), 1e-300)
        if (first == last)[failed].all() or np.abs(np.cumsum(mass - before)).max() < 1e-7:
            break
    cdf = 1 - survival[1:] - np.where(np.isin(x, upper[exact]), mass[:-1] / 2, 0)
    shown = (mass[:-1] > 1e-4 * mass[:-1].max(initial=0)) & (cdf > 0) & (cdf < 1 - 1e-12)
    return x[shown], cdf[shown]
