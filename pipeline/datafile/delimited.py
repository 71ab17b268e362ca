"""Text files: finding the delimiter, and splitting the lines."""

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
_ROW_NAMES = re.compile(
    r'"[^\n]*"\n"[^"\n]*"[ \t,;]'
)  # R's write.table leaves them out of the header


def code_page(data: bytes, words: Sequence[str]) -> str:
    """For a file that is not Unicode: the first code page in which it has the user's words.

    Digits and delimiters are the same in all of them, so no number depends on the choice.
    """
    wanted = [word.casefold() for word in words if not word.isascii()]
    heads = ((page, data[:100_000].decode(page, "replace").casefold()) for page in _CODE_PAGES)
    return next((page for page, head in heads if all(x in head for x in wanted)), _CODE_PAGES[0])


def read_text(text: str, score: HeaderScore, decimal: str | None) -> Sheet:
    if "\x00" in text:
        raise InputError("it is not a text file, a workbook or Parquet")
    check_size(text.count("\n"), MOST_ROWS + HEAD_ROWS, "rows")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        delimiter: str | None = declared[1]
        text = text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(
            list(islice(filter(str.strip, io.StringIO(text)), 300)), score, decimal
        )
    if delimiter == " ":
        text = re.sub(r"^ +| +$", "", text.replace("\t", " "), flags=re.MULTILINE)
        text = re.sub(r"(?<=[^\W\d]) (?=[(\[]\w+[)\]])", "", text)  # "Time (h)" is one name
    rows: list[Cells] = []
    reader, lines, start = _reader(io.StringIO(text), delimiter), [], 1
    try:
        for row in reader:
            if reader.line_num > start:
                _check_long_cell(row, delimiter, start)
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
    """Between spaces, "#" is a cell. NumPy starts the header with one, and comments too."""
    first = next((k for k, row in enumerate(rows) if any(map(is_number, row)) and row[0] != "#"), 0)
    for k, row in enumerate(rows):
        if row[0] != "#":
            continue
        may_be_header = k == first - 1 and not any(map(is_number, row))
        if may_be_header and len(row) == len(rows[first]) + 1:
            rows[k] = row[1:]
        elif not (may_be_header and len(row) == len(rows[first])):  # there, "#" names a column
            rows[k] = ["# " + " ".join(row[1:])]


def _check_long_cell(row: list[str], delimiter: str | None, line: int) -> None:
    """A cell can span lines, but one that holds rows of data comes from a stray quotation mark."""
    for inner in (inner for cell in row for inner in cell.split("\n")[1:]):
        if any(map(is_number, inner.split(delimiter or "\n"))):
            raise InputError(
                f"line {line}: a quotation mark is not closed, and swallows {inner!r:.40}"
            )


def _reader(lines: Any, delimiter: str | None) -> Any:
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _delimiter(lines: list[str], score: HeaderScore, decimal: str | None) -> str | None:
    """The one that splits most lines and shows the most known names. None for a single column."""
    spaced = {len(line.split()) for line in lines if all(map(is_number, line.split(" ")))}
    if len(spaced) == 1 and min(spaced) > 1 and is_number(lines[0].split()[0]) and not decimal:
        return " "  # "100 200" on every line, with no header to say that it is one number
    if (
        len(lines) > 1
        and re.match(r'"[^"]*" +[^ ,;]', lines[1])
        and _ROW_NAMES.match("".join(lines[:2]))
    ):
        return " "
    merits: dict[str | None, tuple[int, int]] = {}
    for rank, delimiter in enumerate(("\t", ";", "|", ",", None, " ")):
        split = [
            next(_reader([line[:100_000].strip("\n" if delimiter != " " else None)], delimiter))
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
        doubted = delimiter is None and any([*merits, *map(_is_aligned, lines[-1:])])
        merits[delimiter] = (names - doubted, -rank)
    return max(merits, key=lambda each: merits[each])


def _is_aligned(line: str) -> bool:
    """Several numbers, which are not the groups of a single one."""
    return len(line.split()) > 1 and all(map(is_number, line.split())) and not is_number(line)


def _are_decimal_commas(rows: list[list[str]], decimal: str | None) -> bool:
    """Whether "8,01" is one number in a single column, rather than two columns."""
    numeric = [
        row
        for row in rows
        if re.fullmatch(r"[-+]?\d[\d.' ]*(,\d[\d.eE+-]*)*", ",".join(row).strip())
    ]
    if len(numeric) < len(rows) / 2 or any(
        len(row) > 1 for row in rows[: rows.index(numeric[0])][-1:]
    ):
        return False  # a header of several names
    seconds = [row[1].strip() for row in numeric if len(row) > 1]
    if decimal == "," or len(seconds) < len(numeric):
        return not set(seconds) <= {"0", "1"} or decimal == ","
    titled = rows[0] is not numeric[0] and not set(seconds) <= {"0", "1", "2"}
    return titled or any(len(x) > 1 and x.startswith("0") and x[1].isdigit() for x in seconds)
