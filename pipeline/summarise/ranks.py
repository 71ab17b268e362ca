"""Select a run of order statistics without sorting all the values."""

import numpy as np

from estimators.basics.arrays import Array


def ranked(values: Array, start: int, stop: int) -> Array:
    """Return `np.sort(values)[start:stop]`.

    The values are partitioned twice, because NumPy's fast selection takes one rank at a time.
    """
    rest = np.partition(values, start)[start:]
    if stop < len(values):
        rest.partition(stop - start)
    return np.sort(rest[: stop - start])
