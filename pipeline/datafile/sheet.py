"""Any supported file as rows of cells, each row with its line number."""

import csv
import io
import re
import sys
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from estimators.errors import InputError, choose
from pipeline.text import decode

MOST_BYTES = 200_000_000
MOST_ROWS = 5_000_000
_MOST_UNPACKED = 1_000_000_000  # of a workbook or a Parquet file
_MOST_CELLS = 50_000_000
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


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def read_sheet(source: str, score: HeaderScore, sheet: str | None, decimal: str | None) -> Sheet:
    data = _bytes(source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(data, score, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but this is not a workbook")
    return _parquet(data) if data.startswith(b"PAR1") else _text(decode(data), score, decimal)


def _bytes(source: str) -> bytes:
    try:
        if source == "-":
            data = sys.stdin.buffer.read(MOST_BYTES + 1)
        else:
            path = Path(source).expanduser()
            _check_size(path.stat().st_size, MOST_BYTES, "bytes")
            with path.open("rb") as file:
                data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    _check_size(len(data), MOST_BYTES, "bytes")
    return data


def _check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"it is over the limit of {limit:,} {unit}. Merge equal rows with a count column"
        )


def _parquet(data: bytes) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        _check_size(about.num_rows, MOST_ROWS, "rows")
        _check_size(about.num_rows * about.num_columns, _MOST_CELLS, "cells")
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        _check_size(unpacked, _MOST_UNPACKED, "bytes when unpacked")
        table = file.read(
            [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        )
        rows = list(zip(*(column.to_pylist() for column in table.columns), strict=True))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a readable Parquet file: {error}") from None
    return _without_empty([table.column_names, *rows], has_header=True)


def _workbook(data: bytes, score: HeaderScore, wanted: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
            _check_size(unpacked, _MOST_UNPACKED, "bytes when unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [choose(wanted, book.sheet_names, "the sheet")] if wanted else book.sheet_names
        sheets = {
            x: _without_empty(book.get_sheet_by_name(x).to_python(skip_empty_area=False))
            for x in names
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a readable workbook: {error}") from None
    filled = [name for name, sheet in sheets.items() if sheet.rows] or names[:1]
    likely = [name for name in filled if any(map(score, sheets[name].rows[:HEAD_ROWS]))] or filled
    if len(likely) > 1:
        raise InputError(f"several sheets hold data: {', '.join(likely)}. Choose one with --sheet")
    found = sheets[likely[0]]
    return Sheet(found.rows, found.lines, note=f"read the sheet '{likely[0]}'" * (len(filled) > 1))


def _without_empty(rows: Sequence[Cells], has_header: bool = False) -> Sheet:
    lines = [index + 1 for index, row in enumerate(rows) if not all(map(is_blank, row))]
    return Sheet([rows[line - 1] for line in lines], lines, has_header=has_header)


def _text(text: str, score: HeaderScore, decimal: str | None) -> Sheet:
    if "\x00" in text:
        raise InputError("it is not a text file, a workbook or Parquet")
    _check_size(text.count("\n"), MOST_ROWS + HEAD_ROWS, "rows")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        delimiter: str | None = declared[1]
        text = text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(
            list(islice(filter(str.strip, io.StringIO(text)), 300)), score, decimal
        )
    if delimiter == " ":
        text = re.sub(r"^ +| +$", "", text.replace("\t", " "), flags=re.MULTILINE)
    reader, rows, lines, start = _reader(io.StringIO(text), delimiter), [], [], 1
    try:
        for row in reader:
            if (row and row[0].strip()) or "".join(row).strip():
                rows.append(row)
                lines.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: a quotation mark is not closed: {error}") from None
    if any("\n" in cell for cell in (rows[-1] if rows else ())) and text.count('"') % 2:
        raise InputError(f"line {lines[-1]}: a quotation mark is not closed")
    return Sheet(rows, lines, delimiter)


def _reader(lines: Any, delimiter: str | None) -> Any:
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _delimiter(lines: list[str], score: HeaderScore, decimal: str | None) -> str | None:
    """The one that splits most lines and shows the most known names. None for a single column."""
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
        merits[delimiter] = (
            names - (delimiter is None and any(x in merits for x in "\t;|,")),
            -rank,
        )
    return max(merits, key=lambda each: merits[each])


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
