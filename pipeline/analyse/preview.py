"""Describe a file's first observations in words, so that the user can spot a misreading."""

import numpy as np

from pipeline.datafile.reader import DataFile

_ROWS_SHOWN = 3


def first_rows(file: DataFile) -> list[tuple[int, str]]:
    """Return (line, meaning) for the first few observations, and the first of each other kind."""
    data = file.data
    # Exact, left-censored, right-censored and interval-censored rows each get a different code.
    kind = (data.lower == data.upper) + 2 * np.isinf(data.lower) + 4 * np.isinf(data.upper)
    shown = sorted({*range(min(_ROWS_SHOWN, len(kind))), *np.unique(kind, return_index=True)[1]})
    return [(file.origins.line(index), _meaning(file, index)) for index in shown]


def _meaning(file: DataFile, index: int) -> str:
    """Describe one observation, as in "3 units, above 120"."""
    data = file.data
    lower, upper = data.lower[index], data.upper[index]
    count, entry = data.count[index], data.entry[index]
    if lower == upper:
        words = f"exactly {lower:.12g}"
    elif np.isinf(upper):
        words = f"above {lower:.12g}"
    elif np.isinf(lower):
        words = f"below {upper:.12g}"
    else:
        words = f"from {lower:.12g} to {upper:.12g}"
    if count != 1:
        words = f"{count:,.0f} units, {words}"
    if np.isfinite(entry):
        words += f", seen only beyond {entry:.12g}"
    return words
