"""Weighted isotonic regression of many sequences at once, by pooling adjacent violators.

SciPy's `isotonic_regression` takes one sequence a call. Here each pass pools every falling run of
every sequence, so a batch needs no loop over its rows.
"""

import numpy as np

from estimators.basics.arrays import Array


def rising_fit(values: Array, weights: Array, sequence: Array) -> Array:
    """Return the non-decreasing least-squares fit to each sequence.

    The sequences lie end to end, and `sequence` has the number of the one that each value is in.
    """
    totals, sizes = values * weights, np.ones(len(values), dtype=int)
    while True:
        means = totals / weights
        stands_apart = np.r_[True, (sequence[1:] != sequence[:-1]) | ~(means[1:] < means[:-1])]
        if stands_apart.all():
            return np.repeat(means, sizes)
        starts = np.flatnonzero(stands_apart)
        totals, weights, sizes = (np.add.reduceat(x, starts) for x in (totals, weights, sizes))
        sequence = sequence[starts]
