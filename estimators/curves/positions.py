"""The points of a probability plot, from the nonparametric estimate of F."""

import numpy as np

from estimators.basics.arrays import Array
from estimators.curves.turnbull import turnbull_curves
from estimators.samples.batches import Intervals

_NEGLIGIBLE_MASS = 1e-4  # A cell with less than this share of the largest mass gives no point.
_ALMOST_ONE = 1 - 1e-12  # An F above this is 1 but for rounding, and cannot be plotted.


def plotting_positions(sample: Intervals) -> tuple[Array, Array]:
    """Return the points (x, F) of one sample, given survival to its earliest entry.

    At an exact failure F is taken halfway up its jump, which for complete data is (i − 0.5)/n. For
    an interval it is taken at the upper end. Right truncation (`ceiling`) is not allowed for.
    """
    curves, _ = turnbull_curves(sample[np.newaxis])
    x, sf = curves.x[0], curves.remaining[0]
    mass = -np.diff(sf, prepend=1)
    cdf = 1 - sf - np.where(curves.start[0] == x, mass / 2, 0)
    shown = (mass > _NEGLIGIBLE_MASS * mass.max()) & (cdf > 0) & (cdf < _ALMOST_ONE)
    return x[shown], cdf[shown]
