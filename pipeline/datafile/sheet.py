"""A data file of any format, held as rows of cells, and the limits on its size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from estimators.basics.errors import InputError

MOST_BYTES = 200_000_000
MOST_ROWS = 5_000_000
MOST_UNPACKED = 1_000_000_000  # bytes in a workbook or a Parquet file, once it is decompressed
MOST_CELLS = 50_000_000
HEAD_ROWS = 60  # The header is looked for in this many rows at the top.

# A row holds text. One from a workbook or Parquet can also hold numbers, booleans and None.
Cells = Sequence[Any]
# A header score grows with the number of column names that are recognised in a row.
HeaderScore = Callable[[Cells], int]


@dataclass(frozen=True)
class Sheet:
    """The rows of a file, before its header is found or any cell is interpreted."""

    rows: list[Cells]  # Empty rows are left out.
    lines: Sequence[int]  # the line number of each row in the file
    delimiter: str | None = None  # None unless this is a text file with several columns
    has_header: bool = False  # whether the format guarantees that the first row is a header
    note: str = ""  # a remark for the user on how the file was read
    is_text: bool = False

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark that a text file's delimiter suggests, or None for other formats."""
        if not self.is_text:
            return None
        return "," if self.delimiter == ";" else "."


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def check_size(size: int, limit: int, unit: str) -> None:
    """Raise InputError if `size` exceeds `limit`."""
    if size > limit:
        raise InputError(
            f"it is over the limit of {limit:,} {unit}. Merge equal rows with a count column"
        )


def without_empty(rows: Sequence[Cells], has_header: bool = False) -> Sheet:
    """Return a sheet of the rows that are not blank, each with its original line number."""
    lines = [index + 1 for index, row in enumerate(rows) if not all(map(is_blank, row))]
    return Sheet([rows[line - 1] for line in lines], lines, has_header=has_header)
