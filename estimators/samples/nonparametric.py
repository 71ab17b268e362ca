"""The nonparametric estimate of F, which gives a probability plot its points.

It is Turnbull's self-consistency iteration, written in hazards to allow for left truncation. Each
pass shares every failure among the cells in which it can lie, and then takes

    hazard = expected failures/expected number at risk,    S = Π (1 − hazard)

For exact and right-censored data, one pass gives the Kaplan-Meier estimate. See Turnbull (1976),
The empirical distribution function with arbitrarily grouped, censored and truncated data.
"""

import numpy as np

from estimators.basics.arrays import Array
from estimators.samples.batches import Intervals

_MOST_ITERATIONS = 500
_TOLERANCE = 1e-7  # The iteration stops once F changes by less than this everywhere.
_TINY = 1e-300  # This floor keeps divisors above 0.
_NEGLIGIBLE_MASS = 1e-4  # A cell with less than this share of the largest mass gives no point.
_ALMOST_ONE = 1 - 1e-12  # An F above this is 1 but for rounding, and cannot be plotted.


def plotting_positions(sample: Intervals) -> tuple[Array, Array]:
    """Return the points (x, F) of one sample, given survival to its earliest entry.

    At an exact failure F is taken halfway up its jump, which for complete data is (i − 0.5)/n. For
    an interval it is taken at the upper end. Right truncation (`ceiling`) is not allowed for.
    """
    present = sample.count > 0
    lower, upper = sample.lower[present], sample.upper[present]
    count, entry = sample.count[present], sample.entry[present]
    exact = lower == upper
    lower = np.maximum(lower, entry)
    x = np.unique(upper[np.isfinite(upper)])
    # Cell j is (x[j − 1], x[j]], and a last cell is open to the right. Each value lies in one of
    # the cells from `first` to `last`, and its unit is at risk from the cell `entered` on.
    last = np.searchsorted(x, upper)
    first = np.where(exact, last, np.searchsorted(x, lower, side="right"))
    entered = np.minimum(np.searchsorted(x, entry, side="right"), first)
    size, failed = len(x) + 1, np.isfinite(upper)

    def total_per_cell(start: Array, stop: Array, weight: Array) -> Array:
        """Return for each cell the total weight of the ranges [start, stop) that hold it."""
        changes = np.bincount(start, weight, size + 1) - np.bincount(stop, weight, size + 1)
        return np.cumsum(changes)[:-1]

    # These units are known to survive each cell, whatever the estimate.
    survivors = total_per_cell(entered, first, count)
    mass = np.full(size, 1 / size)
    for _ in range(_MOST_ITERATIONS):
        # Share each failure among its possible cells, in proportion to their masses.
        below = np.r_[0, np.cumsum(mass)]
        within = np.where(first == last, mass[last], below[last + 1] - below[first])[failed]
        deaths = mass * total_per_cell(first[failed], last[failed] + 1, count[failed] / within)
        # A failed unit is also at risk from its first possible cell until its share has failed.
        begun = np.cumsum(np.bincount(first[failed], count[failed], size))
        at_risk = survivors + begun - (np.cumsum(deaths) - deaths)
        hazard = np.clip(deaths / np.maximum(at_risk, _TINY), 0, 1)
        survival = np.r_[1, np.cumprod(1 - hazard[:-1])]
        previous = mass
        mass = np.maximum(-np.diff(survival, append=0), _TINY)
        if (first == last)[failed].all() or np.abs(np.cumsum(mass - previous)).max() < _TOLERANCE:
            break
    cdf = 1 - survival[1:] - np.where(np.isin(x, upper[exact]), mass[:-1] / 2, 0)
    has_mass = mass[:-1] > _NEGLIGIBLE_MASS * mass[:-1].max(initial=0)
    shown = has_mass & (cdf > 0) & (cdf < _ALMOST_ONE)
    return x[shown], cdf[shown]
