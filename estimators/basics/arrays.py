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


def run_ends(changes: Mask) -> Pair:
    """Return for each column the first and the last column of its run.

    `changes`, of the shape (row, column − 1), marks where a column differs from the one before.
    """
    place = np.arange(changes.shape[1] + 1)
    starts = np.where(np.pad(changes, ((0, 0), (1, 0))), place, 0)
    ends = np.where(np.pad(changes, ((0, 0), (0, 1))), place, place[-1])
    return np.maximum.accumulate(starts, axis=1), np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
