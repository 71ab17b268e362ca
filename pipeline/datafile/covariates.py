"""Read covariates. A numeric column is used as it is, and a column of text becomes a factor."""

from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.values import Column

_MAX_LEVELS = 30


def read_covariates(columns: Sequence[Column], decimal: str, notes: list[str]) -> dict[str, Array]:
    """Return the covariates by name, each of shape (rows,).

    A column is numeric if more than half of its distinct values are numbers. Otherwise it is a
    factor, and gives an indicator named COLUMN_LEVEL for each level but the alphabetically first.
    """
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
            new = {column.name: numbers}
        else:
            new = _indicators(column, words, notes)
        for name in new.keys() & found.keys():
            raise InputError(f"two covariates are named {name}")
        found |= new
    return found


def _is_missing(word: str) -> bool:
    return word.casefold() in values.MISSING - {"none"}  # "none" can name a treatment.


def _indicators(column: Column, words: dict[object, str], notes: list[str]) -> dict[str, Array]:
    """Return the indicators of a factor, ignoring case. `words` maps each cell to its text."""
    spellings = {word.casefold(): word for word in reversed(words.values())}
    first, *others = sorted(spellings)
    if not 0 < len(others) < _MAX_LEVELS:
        raise InputError(
            f"{column} has {len(spellings)} different values. A factor needs 2 to {_MAX_LEVELS}"
        )
    notes.append(f"read {column} as a factor, with {spellings[first]!r} as the reference")
    folded = np.array([words[cell].casefold() for cell in column.cells])
    return {
        f"{column.name}_{spellings[level]}": (folded == level).astype(float) for level in others
    }
