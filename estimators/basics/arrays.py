"""Array types, and row-wise arithmetic whose bits do not depend on the other rows."""

from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = slice | EllipsisType | NDArray[np.intp]
Real: TypeAlias = Any  # a float, or an array that broadcasts
Pair: TypeAlias = tuple[Real, Real]

ALL: Rows = ...  # every row. Unlike a slice, it takes one sample's scalar too


def batches(rows: int, width: int, values: int = 40_000) -> list[slice]:
    """Slices of so few rows that their temporaries stay in the processor's cache."""
    size = max(values // width, 1)
    return [slice(at, at + size) for at in range(0, rows, size)]


def row_dot(left: Array, right: Array) -> Array:
    """Sum of products along the last axis. BLAS would change bits with the batch shape."""
    total: Array = np.einsum("...i,...i->...", left, right)
    return total


def row_sum(values: Array) -> Array:
    """Sum along the last axis, several times faster than `sum` on short rows."""
    total: Array = np.einsum("...i->...", values)
    return total
