"""Add up weights over the ranges of columns that hold each column, without any subtraction.

The difference of two cumulative sums loses a small total beside a large one. Here each range is cut
at the coarsest boundary inside it between blocks of 1, 2, 4, ... columns. Its two parts then run to
the ends of their blocks, so cumulative sums within the blocks of each size add them up.
"""

import numpy as np

from estimators.basics.arrays import Array


def totals_over_ranges(weights: Array, first: Array, last: Array) -> Array:
    """Return for each column the total weight of the ranges from `first` to `last` that hold it.

    `weights` has the shape (part, row, range), the ends (row, range), and there are as many columns
    as ranges.
    """
    n_parts, size, width = weights.shape
    n_levels = max(width - 1, 1).bit_length()
    padded = 2**n_levels
    offsets = padded * np.arange(size)[:, None]
    levels = np.frexp(first ^ last)[1] - 1  # It is −1 for a range of one column.

    def placed(ends: Array, chosen: Array) -> Array:
        places = (ends + offsets)[chosen]
        return np.array([np.bincount(places, each[chosen], size * padded) for each in weights])

    totals = placed(first, levels < 0).astype(float)
    for level in range(n_levels):
        starts, ends = (placed(x, levels == level).reshape(-1, 2**level) for x in (first, last))
        within = np.cumsum(starts, axis=1) + np.cumsum(ends[:, ::-1], axis=1)[:, ::-1]
        totals += within.reshape(totals.shape)
    return totals.reshape(n_parts, size, padded)[..., :width]
