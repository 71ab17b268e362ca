"""A file's first observations in words, so that a misreading shows."""

import numpy as np

from pipeline.datafile.reader import DataFile

_FIRST = 3


def first_rows(file: DataFile) -> list[tuple[int, str]]:
    """(line, meaning) of the first few, and of the first of each other kind."""
    data = file.data
    kind = (data.lower == data.upper) + 2 * np.isinf(data.lower) + 4 * np.isinf(data.upper)
    shown = sorted({*range(min(_FIRST, len(kind))), *np.unique(kind, return_index=True)[1]})
    return [(file.origins.line(index), _meaning(file, index)) for index in shown]


def _meaning(file: DataFile, index: int) -> str:
    data = file.data
    lower, upper, count, entry = (
        x[index] for x in (data.lower, data.upper, data.count, data.entry)
    )
    if lower == upper:
        words = f"exactly {lower:.12g}"
    elif np.isinf(upper):
        words = f"above {lower:.12g}"
    else:
        words = f"below {upper:.12g}" if np.isinf(lower) else f"from {lower:.12g} to {upper:.12g}"
    words = words if count == 1 else f"{count:,.0f} units, {words}"
    return words + f", seen only beyond {entry:.12g}" * bool(np.isfinite(entry))
