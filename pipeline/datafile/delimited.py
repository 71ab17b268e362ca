"""Read a text file: find its delimiter, and split its lines into cells."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

from estimators.basics.errors import InputError
from pipeline.datafile.sheet import (
    HEAD_ROWS,
    MOST_ROWS,
    Cells,
    HeaderScore,
    Sheet,
    check_size,
)
from pipeline.datafile.values import is_number

_CODE_PAGES = [
    f"cp{x}" for x in (1252, 1250, 1251, *range(1253, 1258), 874, 932, 936, 949, 950, 850)
]
# R's write.table starts each row with a quoted name, for which the header has no cell.
_ROW_NAMES = re.compile(r'"[^\n]*"\n"[^"\n]*"[ \t,;]')
# The format is inferred from the start of the file, so that the cost does not grow with its size.
_SAMPLED_LINES = 300
_SAMPLED_LENGTH = 100_000  # bytes of the file, or characters of one line


def code_page(data: bytes, words: Sequence[str]) -> str:
    """Return the first code page in which the file contains the user's non-ASCII `words`.

    This is for files that are not Unicode. The default is cp1252. Digits and delimiters are the
    same in all the code pages, so no number depends on the choice.
    """
    non_ascii = [word.casefold() for word in words if not word.isascii()]
    heads = (
        (page, data[:_SAMPLED_LENGTH].decode(page, "replace").casefold()) for page in _CODE_PAGES
    )
    return next((page for page, head in heads if all(x in head for x in non_ascii)), _CODE_PAGES[0])


def read_text(text: str, score: HeaderScore, decimal: str | None) -> Sheet:
    """Split text into rows of cells, by the delimiter that it declares or appears to use."""
    if "\x00" in text:
        raise InputError("it is not a text file, a workbook or Parquet")
    check_size(text.count("\n"), MOST_ROWS + HEAD_ROWS, "rows")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        delimiter: str | None = declared[1]
        text = text[declared.end() - 1 :]
    else:
        first_lines = list(islice(filter(str.strip, io.StringIO(text)), _SAMPLED_LINES))
        delimiter = _find_delimiter(first_lines, score, decimal)
    if delimiter == " ":
        text = re.sub(r"^ +| +$", "", text.replace("\t", " "), flags=re.MULTILINE)
        text = re.sub(r"(?<=[^\W\d]) (?=[(\[]\w+[)\]])", "", text)  # "Time (h)" is one name
    rows: list[Cells] = []
    lines = []
    reader = _csv_reader(io.StringIO(text), delimiter)
    start = 1  # the line on which the next row starts
    try:
        for row in reader:
            if reader.line_num > start:
                _check_multiline_cells(row, delimiter, start)
            if (row and row[0].strip()) or "".join(row).strip():
                rows.append(row)
                lines.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: a quotation mark is not closed: {error}") from None
    if len(rows) > 1 and len(rows[1]) == len(rows[0]) + 1 and _ROW_NAMES.match(text):
        rows[0] = ["", *rows[0]]
    if delimiter == " ":
        _settle_hash_marks(rows)
    return Sheet(rows, lines, delimiter, is_text=True)


def _settle_hash_marks(rows: list[Cells]) -> None:
    """Interpret a leading "#" in the rows of a space-separated file, in place.

    NumPy starts both the header and comments with "#", which becomes a cell of its own. It is
    dropped from a header, unless it names a column. A comment is joined into one cell.
    """
    first = next((k for k, row in enumerate(rows) if any(map(is_number, row)) and row[0] != "#"), 0)
    for k, row in enumerate(rows):
        if row[0] != "#":
            continue
        may_be_header = k == first - 1 and not any(map(is_number, row))
        if may_be_header and len(row) == len(rows[first]) + 1:
            rows[k] = row[1:]
        elif not (may_be_header and len(row) == len(rows[first])):  # "#" may name a column
            rows[k] = ["# " + " ".join(row[1:])]


def _check_multiline_cells(row: list[str], delimiter: str | None, line: int) -> None:
    """Refuse a cell that spans lines of data, which is the sign of a stray quotation mark."""
    for inner in (inner for cell in row for inner in cell.split("\n")[1:]):
        if any(map(is_number, inner.split(delimiter or "\n"))):
            raise InputError(
                f"line {line}: a quotation mark is not closed, and swallows {inner!r:.40}"
            )


def _csv_reader(lines: Any, delimiter: str | None) -> Any:
    """Return a CSV reader. For a single column it splits at a control character, so never."""
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _find_delimiter(lines: list[str], score: HeaderScore, decimal: str | None) -> str | None:
    """Return the delimiter, or None if the file has a single column.

    Of the delimiters that split most lines, the one that reveals the most known column names wins.
    A tie goes to the one that is tried first.
    """
    spaced = {len(line.split()) for line in lines if all(map(is_number, line.split(" ")))}
    if len(spaced) == 1 and min(spaced) > 1 and is_number(lines[0].split()[0]) and not decimal:
        # Every line is like "100 200", and no header says that this is one number.
        return " "
    if (
        len(lines) > 1
        and re.match(r'"[^"]*" +[^ ,;]', lines[1])
        and _ROW_NAMES.match("".join(lines[:2]))
    ):
        return " "  # R's write.table separates by spaces unless told otherwise.
    merits: dict[str | None, tuple[int, int]] = {}
    for rank, delimiter in enumerate(("\t", ";", "|", ",", None, " ")):
        split = [
            next(
                _csv_reader(
                    [line[:_SAMPLED_LENGTH].strip("\n" if delimiter != " " else None)], delimiter
                )
            )
            for line in lines
        ]
        splits_most = 2 * sum(len(row) > 1 for row in split) > len(split)
        if delimiter is not None and not splits_most:
            continue
        names = max(
            (score(row) for row in split[:HEAD_ROWS] if delimiter is None or len(row) > 1),
            default=0,
        )
        if delimiter == "," and names < 2 and _are_decimal_commas(split, decimal):
            continue
        # A single column loses a point if a delimiter works, or the last line has several numbers.
        if delimiter is None and (merits or any(map(_has_several_numbers, lines[-1:]))):
            names -= 1
        merits[delimiter] = (names, -rank)
    return max(merits, key=lambda each: merits[each])


def _has_several_numbers(line: str) -> bool:
    """Tell whether a line holds several numbers, and not the digit groups of a single one."""
    return len(line.split()) > 1 and all(map(is_number, line.split())) and not is_number(line)


def _are_decimal_commas(rows: list[list[str]], decimal: str | None) -> bool:
    """Tell whether a line such as "8,01" is one number, and not two columns."""
    numeric = [
        row
        for row in rows
        if re.fullmatch(r"[-+]?\d[\d.' ]*(,\d[\d.eE+-]*)*", ",".join(row).strip())
    ]
    if len(numeric) < len(rows) / 2:
        return False
    above = rows[: rows.index(numeric[0])]
    if above and len(above[-1]) > 1:
        return False  # The header has several names.
    # What follows the comma is a second column if it looks like a status. It is a fraction if some
    # rows lack it, if the header has only one name, or if it has a leading zero.
    after_comma = [row[1].strip() for row in numeric if len(row) > 1]
    if decimal == "," or len(after_comma) < len(numeric):
        return not set(after_comma) <= {"0", "1"} or decimal == ","
    has_one_name = rows[0] is not numeric[0] and not set(after_comma) <= {"0", "1", "2"}
    return has_one_name or any(
        len(x) > 1 and x.startswith("0") and x[1].isdigit() for x in after_comma
    )
