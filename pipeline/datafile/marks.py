"""Recognise the marks of a censored value, as in `<0.5`, `0.5 U` and `120+`.

A mark can share a cell with its number, or stand in a column of remarks. A non-detect is a
measurement below its detection limit, so it is left-censored.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Mask
from pipeline.datafile.values import MISSING, Column, code_of, is_number

_NON_DETECT = r"nd|n\.d\.?|bdl|bql|blq|lod|loq|mdl|dl|rl|uj?|lt|non-?\s?detect(ed)?|not detected"
_BELOW = re.compile(rf"(<=?|≤)?\s*({_NON_DETECT})|<=?|≤|less than|left[- _]?censored|lc")
_ABOVE = re.compile(r">=?|≥|\+|gt|greater than|right([- _]?censored)?|rc")
_UNCENSORED = re.compile(r"=|[jebd]|detect(ed)?")  # J, E and B qualify a measured value.
# The groups are the mark before the number, the number, and the mark after it.
_MARKED = re.compile(r"([^\d(]*?)[\s(]*([-−]?[.,]?\d[\d.,' ]*?(?:e[-+]?\d+)?)[\s)]*([a-z+]*)")


def is_below(code: str) -> bool:
    """Tell whether a code marks a value as left-censored."""
    return bool(_BELOW.fullmatch(code))


def is_above(code: str) -> bool:
    """Tell whether a code marks a value as right-censored."""
    return bool(_ABOVE.fullmatch(code))


def is_remark(code: str) -> bool:
    """Tell whether a code belongs in a column of remarks: any known mark, or a missing value."""
    return code in MISSING or is_below(code) or is_above(code) or bool(_UNCENSORED.fullmatch(code))


def _split_mark(cell: Any) -> tuple[Any, str]:
    """Return the number in a cell and its mark, or the cell and "" if it has no known mark.

    A non-detect such as "ND" has a mark and no number.
    """
    if not isinstance(cell, str) or cell.replace(".", "").isdecimal():
        return cell, ""
    if is_below(code := code_of(cell)):
        return "", code
    if found := _MARKED.fullmatch(code):
        marks = [x for x in (found[1].strip(), found[3]) if x]
        known = marks and all(x not in MISSING and is_remark(x) for x in marks)
        if known and is_number(found[2]) and len(set(map(is_below, marks))) == 1:
            return found[2], marks[0]
    return cell, ""


def is_value(cell: Any) -> bool:
    """Tell whether a cell is a number, with or without a mark."""
    return is_number(cell) or is_number(_split_mark(cell)[0])


@dataclass(frozen=True)
class Marked:
    """A column of values, separated into numbers and censoring marks."""

    bare: Column  # the numbers without their marks
    below: Mask  # the rows that are marked as left-censored
    above: Mask  # the rows that are marked as right-censored

    @classmethod
    def of(cls, column: Column) -> "Marked":
        split = {cell: _split_mark(cell) for cell in dict.fromkeys(column.cells)}
        if not any(mark for _, mark in split.values()):
            return cls(column, *np.zeros((2, len(column.cells)), dtype=bool))
        marks = replace(column, cells=[split[cell][1] for cell in column.cells])
        bare = replace(column, cells=[split[cell][0] for cell in column.cells])
        return cls(bare, marks.where(is_below), marks.where(is_above))
