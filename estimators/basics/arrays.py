"""Array types, and sums along rows that give a row the same bits in a batch of any size."""

from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = slice | EllipsisType | NDArray[np.intp]
Real: TypeAlias = Any  # This is a float, or an array that broadcasts.
Pair: TypeAlias = tuple[Real, Real]

ALL: Rows = ...  # This selects every row. Unlike a slice, it also indexes a NumPy scalar.


def batches(rows: int, width: int, values: int = 40_000) -> list[slice]:
    """Split `rows` rows of `width` numbers into slices of at most `values` numbers, or one row.

    The default keeps the temporary arrays of a slice in the processor's cache.
    """
    size = max(values // width, 1)
    return [slice(at, at + size) for at in range(0, rows, size)]


def row_dot(left: Array, right: Array) -> Array:
    """Return the sum of products along the last axis.

    A matrix product would use BLAS, whose rounding changes with the shape of the batch.
    """
    total: Array = np.einsum("...i,...i->...", left, right)
    return total


def row_sum(values: Array) -> Array:
    """Return the sum along the last axis. On short rows it is several times faster than `sum`."""
    total: Array = np.einsum("...i->...", values)
    return total
