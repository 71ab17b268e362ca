"""Convert between R's values and Python's.

    data frame                          DataFrame, with factors as categories
    matrix with column names            DataFrame, which remembers that it was a matrix
    other vector, matrix or array       array, or a plain value if it has one element
    named vector                        Series
    list                                dict if it has names, and otherwise list

Any other value of R's stays packed, so that it can go back to R unchanged.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pipeline.plugins.r.serial import (
    CHARACTER,
    DOUBLE,
    INTEGER,
    LIST,
    LOGICAL,
    NA_INTEGER,
    RAW,
    Vector,
)

_WAS_MATRIX = "was a matrix in R"


@dataclass(frozen=True)
class RObject:
    """A value that only R can read, such as a fitted model."""

    packed: bytes = field(repr=False)


def texts(*values: str) -> Vector:
    return Vector(CHARACTER, list(values))


def to_r(value: Any) -> Vector | None:
    """Convert a Python value. Raise TypeError if R has nothing like it."""
    if value is None or isinstance(value, Vector):
        return value
    if isinstance(value, RObject):
        return Vector(RAW, np.frombuffer(value.packed, "u1"))
    if isinstance(value, pd.DataFrame):
        return _frame_to_r(value)
    if isinstance(value, pd.Series):
        column = _column_to_r(value)
        names = {"names": texts(*map(str, value.index))} if value.index.dtype.kind == "O" else {}
        return Vector(column.kind, column.values, {**column.attributes, **names})
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return Vector(LIST, list(map(to_r, value.values())), {"names": texts(*map(str, value))})
    if isinstance(value, list | tuple) and not _are_alike_scalars(value):
        return Vector(LIST, list(map(to_r, value)))
    return _array_to_r(np.asarray(value))


def _are_alike_scalars(items: list[Any] | tuple[Any, ...]) -> bool:
    return all(map(np.isscalar, items)) and len({isinstance(x, str) for x in items}) < 2


def _array_to_r(array: np.ndarray) -> Vector:
    """Whole numbers become doubles, as they are when typed in R, so that no product overflows."""
    flat = array.ravel("F")
    shape = {"dim": Vector(INTEGER, array.shape)} if array.ndim > 1 else {}
    if array.dtype.kind in "biuf":
        return Vector(LOGICAL if array.dtype.kind == "b" else DOUBLE, flat, shape)
    if array.dtype.kind in "UO" and all(isinstance(x, str) or x is None for x in flat):
        return Vector(CHARACTER, flat.tolist(), shape)
    raise TypeError(f"R cannot be given values of the type {type(flat[0]).__name__}")


def _column_to_r(column: "pd.Series[Any]") -> Vector:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, classes = column.cat.codes.to_numpy(int), ["ordered"] if column.cat.ordered else []
        attributes = {
            "levels": texts(*map(str, column.cat.categories)),
            "class": texts(*classes, "factor"),
        }
        return Vector(INTEGER, np.where(codes < 0, NA_INTEGER, codes + 1), attributes)
    if isinstance(column.dtype, pd.BooleanDtype):
        return Vector(LOGICAL, column.astype("Int32").fillna(NA_INTEGER).to_numpy(int))
    if column.dtype.kind in "iuf":
        return Vector(DOUBLE, column.to_numpy(float, na_value=np.nan))
    if column.dtype.kind == "O":
        return _array_to_r(np.where(column.isna(), np.array(None), column.to_numpy(object)))
    return _array_to_r(column.to_numpy())


def _frame_to_r(frame: pd.DataFrame) -> Vector:
    names = texts(*map(str, frame.columns))
    if frame.attrs.get(_WAS_MATRIX):
        matrix = _array_to_r(frame.to_numpy())
        labels = {"dimnames": Vector(LIST, [None, names])}
        return Vector(matrix.kind, matrix.values, {**matrix.attributes, **labels})
    attributes = {
        "names": names,
        "class": texts("data.frame"),
        "row.names": Vector(INTEGER, [NA_INTEGER, -len(frame)]),  # R's short form of 1, ..., n
    }
    return Vector(LIST, [_column_to_r(column) for _, column in frame.items()], attributes)


def from_r(value: Vector | None) -> Any:
    """Convert a value that `host.R` has made portable."""
    if value is None:
        return None
    if value.kind == RAW:
        return RObject(value.values.tobytes())
    names = value.attribute("names")
    if "data.frame" in value.attribute("class"):
        return pd.DataFrame(dict(zip(names, map(_column_from_r, value.values), strict=True)))
    if value.kind == LIST:
        items = list(map(from_r, value.values))
        return dict(zip(names, items, strict=True)) if names else items
    column = _column_from_r(value)
    if "dim" in value.attributes:
        array = np.asarray(column).reshape(value.attribute("dim"), order="F")
        if "dimnames" not in value.attributes:
            return array
        frame = pd.DataFrame(array, columns=value.attribute("dimnames")[1].values)
        frame.attrs[_WAS_MATRIX] = True
        return frame
    if names or not isinstance(column, np.ndarray):
        return pd.Series(column, index=names or None)
    return column.item() if column.size == 1 else column


def _column_from_r(value: Vector) -> Any:
    if value.kind == CHARACTER:
        return np.array(value.values, dtype=object)
    if value.kind == DOUBLE:
        return value.values.astype(float)
    is_missing = value.values == NA_INTEGER
    if "factor" in (classes := value.attribute("class")):
        codes = np.where(is_missing, 0, value.values) - 1
        return pd.Categorical.from_codes(codes, value.attribute("levels"), "ordered" in classes)
    if value.kind == LOGICAL:
        flags = value.values != 0
        return pd.arrays.BooleanArray(flags, is_missing) if is_missing.any() else flags
    whole = value.values.astype(int)
    return np.where(is_missing, np.nan, whole) if is_missing.any() else whole
