"""Columns of covariates: numbers as they are, and text as a factor."""

from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.values import Column

_MOST_LEVELS = 30


def read_covariates(columns: Sequence[Column], decimal: str, notes: list[str]) -> dict[str, Array]:
    """A factor gets an indicator, named COLUMN_LEVEL, for each level but the first by alphabet."""
    found: dict[str, Array] = {}
    for column in columns:
        words = {
            cell: "" if cell is None else str(cell).strip() for cell in dict.fromkeys(column.cells)
        }
        for cell in (cell for cell, word in words.items() if _is_missing(word)):
            column.refuse(
                column.cells.index(cell), "the covariate is missing. Fill it in, or delete the row"
            )
        if 2 * sum(map(values.is_number, words)) > len(words):
            numbers = values.numbers(column, decimal)
            for index in np.flatnonzero(np.isinf(numbers))[:1]:
                column.refuse(index, "the covariate must be a finite number")
            own = {column.name: numbers}
        else:
            own = _indicators(column, words, notes)
        for name in own.keys() & found.keys():
            raise InputError(f"two covariates are named {name}")
        found |= own
    return found


def _is_missing(word: str) -> bool:
    return word.casefold() in values.MISSING - {"none"}  # "none" is a treatment


def _indicators(column: Column, words: dict[object, str], notes: list[str]) -> dict[str, Array]:
    spellings = {word.casefold(): word for word in reversed(words.values())}
    first, *others = sorted(spellings)
    if not 0 < len(others) < _MOST_LEVELS:
        raise InputError(
            f"{column} has {len(spellings)} different values. A factor needs 2 to {_MOST_LEVELS}"
        )
    notes.append(f"read {column} as a factor, with {spellings[first]!r} as the reference")
    folded = np.array([words[cell].casefold() for cell in column.cells])
    return {
        f"{column.name}_{spellings[level]}": (folded == level).astype(float) for level in others
    }
