"""Read workbooks and Parquet files into rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from estimators.basics.errors import InputError, choose
from pipeline.datafile.sheet import (
    HEAD_ROWS,
    MOST_CELLS,
    MOST_ROWS,
    MOST_UNPACKED,
    HeaderScore,
    Sheet,
    check_size,
    without_empty,
)

# python-calamine reads two kinds of cell as empty: an error, and a formula with no stored result.
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>.*?<v>([^<]*)', re.DOTALL)
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*"str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_parquet(data: bytes) -> Sheet:
    """Read a Parquet file, leaving out the unnamed index columns that pandas writes."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        check_size(metadata.num_rows, MOST_ROWS, "rows")
        check_size(metadata.num_rows * metadata.num_columns, MOST_CELLS, "cells")
        unpacked = sum(
            metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups)
        )
        check_size(unpacked, MOST_UNPACKED, "bytes when unpacked")
        table = file.read(
            [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        )
        columns = [
            map(str, each.to_pylist()) if pa.types.is_nested(each.type) else each.to_pylist()
            for each in table.columns
        ]
        rows = list(zip(*columns, strict=True))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a readable Parquet file: {error}") from None
    return without_empty([table.column_names, *rows], has_header=True)


def read_workbook(data: bytes, score: HeaderScore, sheet_name: str | None) -> Sheet:
    """Read the named sheet, or else the only sheet that appears to hold the data.

    Sheets with known column names are preferred. If several remain, raise InputError.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    def read(name: str) -> Sheet:
        rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for row, column, text in _unreadable_cells(archive, name) if archive else ():
            rows += [[] for _ in range(len(rows), row + 1)]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        return without_empty(rows)

    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        unpacked = sum(each.file_size for each in archive.infolist()) if archive else 0
        check_size(unpacked, MOST_UNPACKED, "bytes when unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = (
            [choose(sheet_name, book.sheet_names, "the sheet")] if sheet_name else book.sheet_names
        )
        sheets = {name: read(name) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a readable workbook: {error}") from None
    except OverflowError:
        raise InputError(
            "a cell is formatted as a date or a duration, and is too large for one. "
            "Give its column the format General"
        ) from None
    filled = [name for name, sheet in sheets.items() if sheet.rows] or names[:1]
    likely = [name for name in filled if any(map(score, sheets[name].rows[:HEAD_ROWS]))] or filled
    if len(likely) > 1:
        raise InputError(f"several sheets hold data: {', '.join(likely)}. Choose one with --sheet")
    found = sheets[likely[0]]
    note = f"read the sheet '{likely[0]}'" if len(filled) > 1 else ""
    return Sheet(found.rows, found.lines, note=note)


def _unreadable_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield (row, column, text) for each error or uncomputed formula in an xlsx sheet.

    Such cells must not pass for missing values. Rows and columns are counted from 0.
    """
    if "xl/workbook.xml" not in archive.namelist():
        return
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    keys = [x for each in sheets if each.get("name") == sheet for x in each.attrib.values()]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") in keys)
    content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for pattern, sign, prefix in ((_ERROR, b't="e"', ""), (_UNCOMPUTED, b"<f", "=")):
        for letters, row, text in pattern.findall(content) if sign in content else ():
            # The letters are a number in base 26, with A (ASCII 65) as 1.
            column = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
            yield int(row) - 1, column - 1, prefix + text.decode()
