"""This module prints plain aligned text, which reads the same in a terminal, a log or a pipe."""

import math
from collections.abc import Iterable, Sequence

from pipeline.model.text import printable


def say(text: str = "") -> None:
    """Print a line, with its control characters escaped."""
    print(printable(text))


def show_table(rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print an indented table. The first `left` columns are aligned left, and the rest right."""
    cells = [[" ".join(printable(cell).split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(("  " + "  ".join(padded)).rstrip())


def without_empty_columns(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """Drop the columns that are empty below the header, which is the first row."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return list(zip(*columns, strict=True))


def number(value: float | None, digits: int = 6) -> str:
    """Format a value to so many significant digits. None and NaN give an empty string."""
    return "" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Format a share as a whole percentage. NaN gives an empty string."""
    return "" if math.isnan(share) else f"{share:.0%}"
