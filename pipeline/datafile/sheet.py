"""A file of any format as rows of cells, each row with its line number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from estimators.basics.errors import InputError

MOST_BYTES = 200_000_000
MOST_ROWS = 5_000_000
MOST_UNPACKED = 1_000_000_000  # of a workbook or a Parquet file
MOST_CELLS = 50_000_000
HEAD_ROWS = 60  # in which the header is looked for

Cells = Sequence[Any]  # text, or from a workbook or Parquet also numbers, booleans and None
HeaderScore = Callable[[Cells], int]  # how many columns of a row are recognised


@dataclass(frozen=True)
class Sheet:
    rows: list[Cells]  # without the empty ones
    lines: Sequence[int]
    delimiter: str | None = None  # of a text file with several columns
    has_header: bool = False  # known from the format
    note: str = ""
    is_text: bool = False

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark that the format suggests. Text in a workbook's cells suggests none."""
        return ("," if self.delimiter == ";" else ".") if self.is_text else None


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"it is over the limit of {limit:,} {unit}. Merge equal rows with a count column"
        )


def without_empty(rows: Sequence[Cells], has_header: bool = False) -> Sheet:
    lines = [index + 1 for index, row in enumerate(rows) if not all(map(is_blank, row))]
    return Sheet([rows[line - 1] for line in lines], lines, has_header=has_header)
