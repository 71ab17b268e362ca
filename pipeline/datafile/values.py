"""Columns of cells, and the parsing of numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.basics.errors import InputError
from pipeline.datafile.sheet import Sheet

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "–", "—", ".", "*"}
)
_INFINITE = re.compile(r"([-+]?)(inf|infinity|∞)")
_GROUPING = r"[ '’\xa0\u202f\u2009]"  # spaces and apostrophes that separate thousands


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number, which may be grouped as in 1,234,567 or 12,34,567."""
    in_threes = rf"[1-9]\d{{0,2}}((\{thousands}|{_GROUPING})\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(\{thousands}\d\d)+\{thousands}\d{{3}}"
    whole = rf"(\d+|{in_threes}|{in_lakhs})"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# For each decimal mark, this translation turns a number into the form that `float` reads.
_TO_PLAIN = {
    ".": str.maketrans("", "", ",' ’\xa0\u202f\u2009"),
    ",": str.maketrans(",", ".", ".' ’\xa0\u202f\u2009"),
}


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a file, with its cells as they were read."""

    name: str
    position: int  # counted from 0
    cells: Sequence[Any]
    lines: Sequence[int]  # the line number of each cell
    title: str = ""  # the text above the header

    def __str__(self) -> str:
        if self.name.isdecimal():
            return f"column {self.position + 1}"
        return f"column {self.position + 1} ('{self.name}')"

    @cached_property
    def codes(self) -> set[str]:
        """The distinct values in the column, as normalised by `code_of`."""
        return set(map(code_of, dict.fromkeys(self.cells)))

    def where(self, test: Callable[[str], bool]) -> Mask:
        """Return the mask of the rows whose code passes `test`."""
        verdicts = {cell: test(code_of(cell)) for cell in dict.fromkeys(self.cells)}
        return np.fromiter(map(verdicts.__getitem__, self.cells), bool, len(self.cells))

    @property
    def word(self) -> str:
        """The column as an argument that is safe in any shell: its name, or else its number."""
        if re.fullmatch(r"\w[\w.-]*", self.name):
            return self.name
        if re.fullmatch(r"\w[\w .()/=,-]*", self.name):
            return f'"{self.name}"'
        return f"{self.position + 1}"

    def refuse(self, index: int, problem: str) -> NoReturn:
        """Raise InputError for the cell at `index`, naming its line and column."""
        raise InputError(f"line {self.lines[index]}, {self}: {problem}")


def _cleaned(cell: str) -> str:
    """Normalise case and minus signs, and strip spaces, apostrophes and currency symbols."""
    return cell.strip().casefold().replace("−", "-").strip("$€£' \xa0")


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number, with either decimal mark. A boolean is not one."""
    if isinstance(cell, str):
        return bool(_possible_decimal_marks(cell))
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def _possible_decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks with which the text is a valid number."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_cleaned(cell))]


def decimal_mark(columns: Sequence[Column], sheet: Sheet) -> str:
    """Return the decimal mark that the numbers prove, or else that the delimiter implies.

    A number such as 1.234 proves nothing, since it could also mean 1234. If such numbers are the
    only evidence, and the rest of the file casts doubt on the implied mark, raise InputError.
    """
    doubtful: dict[str, tuple[Column, int]] = {}
    has_integers = False
    for column in columns:
        for index, cell in enumerate(column.cells):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                has_integers = has_integers or (isinstance(cell, str) and cell.strip().isdigit())
                continue
            if len(marks := _possible_decimal_marks(cell)) == 1:
                return marks[0]
            if marks:
                doubtful.setdefault("." if "." in cell else ",", (column, index))
    usual = sheet.usual_mark
    if not doubtful or sheet.delimiter == ",":
        return usual or "."
    elsewhere = (
        _possible_decimal_marks(x) for row in sheet.rows[:1000] for x in row if isinstance(x, str)
    )
    if doubtful.keys() != {usual} or has_integers or any(x and usual not in x for x in elsewhere):
        column, index = next(iter(doubtful.values()))
        column.refuse(
            index,
            f"{column.cells[index].strip()!r} could have decimals or a thousands separator. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,",
        )
    return usual or "."


def numbers(column: Column, decimal: str) -> Array:
    """Convert a column to floats, with NaN for a missing value. Refuse any other text."""
    with suppress(TypeError, ValueError):  # Most columns are plain, and convert in one step.
        text = "\n".join("nan" if cell in ("", "NA") else cell for cell in column.cells)
        thousands = {".": ",", ",": "."}[decimal]
        if thousands not in text and "_" not in text:
            return np.array(text.replace(",", ".").split("\n"), float).reshape(len(column.cells))
    pattern, to_plain = _PATTERNS[decimal], _TO_PLAIN[decimal]
    values = np.empty(len(column.cells))
    for index, cell in enumerate(column.cells):
        if not isinstance(cell, str):
            if type(cell) is not float and cell is not None and not is_number(cell):
                column.refuse(index, f"{cell} is not a number")
            values[index] = np.nan if cell is None else cell
        elif pattern.fullmatch(cell) or pattern.fullmatch(cell := _cleaned(cell)):
            values[index] = float(cell.translate(to_plain))
        elif cell in MISSING:
            values[index] = np.nan
        elif infinite := _INFINITE.fullmatch(cell):
            values[index] = float(f"{infinite[1]}inf")
        else:
            hint = ""
            if is_number(cell):
                hint = f", where the decimal mark is '{decimal}' (see --decimal)"
            column.refuse(index, f"{column.cells[index].strip()!r:.60} is not a number{hint}")
    return values


def code_of(cell: Any) -> str:
    """Return a cell as a code: trimmed text in lower case, in which "1.0" becomes "1"."""
    text = "" if cell is None else str(cell).strip().casefold()
    return re.sub(r"(?<=^\d)[.,]0*(e\+00)?$", "", text)


def looks_like_counts(column: Column) -> bool:
    """Tell whether a column holds whole numbers that do not merely number the rows."""
    codes = [re.sub(rf"[,.]|{_GROUPING}", "", code_of(cell)) for cell in column.cells]
    return all(map(str.isdecimal, codes)) and set(np.diff(np.array(codes, float))) != {1}
