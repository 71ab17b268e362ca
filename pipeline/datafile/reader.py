"""From a file to observations. Every row is used, or the user is told why not."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from estimators.arrays import Array
from estimators.data import RowError, observations
from estimators.errors import InputError
from estimators.samples import Intervals
from pipeline.collector import without_collector
from pipeline.datafile import values
from pipeline.datafile.binary import read_parquet, read_workbook
from pipeline.datafile.delimited import read_text
from pipeline.datafile.names import UNSURE, Naming, looks_like, plain
from pipeline.datafile.sheet import (
    HEAD_ROWS,
    MOST_BYTES,
    Cells,
    HeaderScore,
    Sheet,
    check_size,
    is_blank,
)
from pipeline.datafile.values import Column
from pipeline.text import counted, decode

_STATUS = ("event", "censored", UNSURE)
_FLAGS = {"status": "--event (1 means failed) or --censored (1 means censored)"}


@dataclass(frozen=True)
class DataFile:
    name: str
    data: Intervals
    notes: list[str]  # how it was read
    columns: Mapping[str, Column]  # by role

    def explain(self, error: RowError) -> str:
        """The error, with the line and column that it came from."""
        column = self.columns.get(error.column) or self.columns["time"]
        value = column.cells[error.index]
        return (
            f"{self.name}: line {column.lines[error.index]}, {column}: {value!r}: {error.problem}"
        )


def _read_sheet(source: str, score: HeaderScore, sheet: str | None, decimal: str | None) -> Sheet:
    data = _bytes(source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, score, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but this is not a workbook")
    return (
        read_parquet(data) if data.startswith(b"PAR1") else read_text(decode(data), score, decimal)
    )


def _bytes(source: str) -> bytes:
    try:
        if source == "-":
            data = sys.stdin.buffer.read(MOST_BYTES + 1)
        else:
            path = Path(source).expanduser()
            check_size(path.stat().st_size, MOST_BYTES, "bytes")
            with path.open("rb") as file:
                data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    check_size(len(data), MOST_BYTES, "bytes")
    return data


def read_data(
    source: str,
    naming: Naming,
    *,
    failed: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> DataFile:
    name = "standard input" if source == "-" else source
    try:
        with without_collector():
            found = _read_sheet(source, naming.score, sheet, decimal)
            notes = [found.note] if found.note else []
            columns = _columns(found, naming, notes)
            numeric = {role: column for role, column in columns.items() if role not in _STATUS}
            decimal = decimal or values.decimal_mark(list(numeric.values()), found)
            arrays = {role: values.numbers(column, decimal) for role, column in numeric.items()}
        notes.append(
            "read " + ", ".join(f"{role} from {column}" for role, column in numeric.items())
        )
        if decimal == ",":
            notes[-1] += ", with decimal commas"
        if "entry" in arrays and (blank := int(np.isnan(arrays["entry"]).sum())):
            notes.append(f"{counted(blank, 'row')} have no entry point, and count as not truncated")
        if role := next((role for role in _STATUS if role in columns), None):
            arrays["event"], how = values.failures(columns[role], role, failed)
            notes.append(f"read the status from {columns[role]}: {how}")
        elif failed is not None:
            raise InputError("--failed needs a status column. Name it with --event")
        elif "time" in columns:
            notes.append("there is no status column, so every row is a failure")
        return DataFile(name, _observations(arrays, columns), notes, columns)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _observations(arrays: dict[str, Array], columns: Mapping[str, Column]) -> Intervals:
    if "lower" in arrays:
        for end in ("lower", "upper"):  # Inf of either sign marks an open end
            arrays[end] = np.where(np.isinf(arrays[end]), np.nan, arrays[end])
        for index in np.flatnonzero(np.isnan(arrays["lower"]) & np.isnan(arrays["upper"]))[:1]:
            columns["lower"].refuse(index, "both bounds are missing")
    if "count" in arrays:
        for index in np.flatnonzero(np.nan_to_num(arrays["count"]) % 1)[:1]:
            columns["count"].refuse(
                index, f"the count {arrays['count'][index]:g} is not a whole number"
            )
        for index in np.flatnonzero(arrays["count"] > 1e18)[:1]:
            columns["count"].refuse(index, "the count is over the limit of 1e18")
        if (
            np.array_equal(arrays["count"], np.arange(len(arrays["count"])) + 1)
            and plain(columns["count"].name) == "n"
        ):
            raise InputError(
                f"{columns['count']} looks like row numbers. Use --ignore, or rename it count"
            )
    try:
        return observations(**arrays)
    except RowError as error:
        column = columns[error.column]
        column.refuse(error.index, f"{column.cells[error.index]!r}: {error.problem}")


def _is_data(row: Cells) -> bool:
    """Mostly numbers, or a thing that was meant to be one: such a row is never a title."""
    cells = [cell for cell in row if not is_blank(cell)]
    if len(cells) == 1 and isinstance(cells[0], str):
        text = cells[0].strip().casefold()
        numeral = text.lstrip("<>+-.")[:1].isdigit() and sum(map(str.isalpha, text)) < 3
        return numeral or text in values.MISSING
    labelled = str(cells[0]).rstrip().endswith(":")  # such as "Exported:", 2024
    return 2 * sum(map(values.is_number, cells)) >= len(cells) and not labelled


def _header_index(sheet: Sheet, naming: Naming) -> int:
    """The last row with the most known names, or else the last before the data; −1 if none."""
    if sheet.has_header:
        return 0
    head = sheet.rows[:HEAD_ROWS]
    starts = [k for k, row in enumerate(head) if _is_data(row)]
    starts = starts or [k for k, row in enumerate(head) if any(map(values.is_number, row))]
    first = starts[0] if starts else 1
    scores = [0 if k in starts else naming.score(row) for k, row in enumerate(head)]
    if not max(scores):
        return first - 1
    best = [k for k, score in enumerate(scores) if score == max(scores)]
    chosen = max((k for k in best if k < first), default=best[0])

    def names(k: int) -> int:
        return sum(not is_blank(cell) for cell in head[k]) * (
            not any(map(values.is_number, head[k]))
        )

    # A title such as "Lifetimes" can read like a name, above a header of unknown ones.
    return first - 1 if chosen < first - 1 and names(first - 1) > names(chosen) else chosen


def _columns(sheet: Sheet, naming: Naming, notes: list[str]) -> dict[str, Column]:
    if not sheet.rows:
        raise InputError("it is empty")
    at = _header_index(sheet, naming)
    rows, lines = sheet.rows[at + 1 :], sheet.lines[at + 1 :]
    for row, line in zip(sheet.rows[: max(at, 0)], sheet.lines, strict=False):
        if all(values.is_number(cell) or is_blank(cell) for cell in row) and len(row) == len(
            sheet.rows[at]
        ):
            raise InputError(f"line {line} is data, but the header is on line {sheet.lines[at]}")
        title = " ".join(str(cell) for cell in row if not is_blank(cell))
        notes.append(f"skipped line {line}, above the header: {title!r:.70}")
    if comments := {
        k
        for k, row in enumerate(rows)
        if str(row[0]).startswith("# ") and all(map(is_blank, row[1:]))
    }:
        notes.append(
            f"skipped {counted(len(comments), 'comment')} from line {lines[min(comments)]}"
        )
        kept = [k for k in range(len(rows)) if k not in comments]
        rows, lines = [rows[k] for k in kept], [lines[k] for k in kept]
    if not rows:
        raise InputError("it has a header, but no rows of data")

    named = sheet.rows[at] if at >= 0 else [""] * max(map(len, rows))
    header = [str(k + 1) if is_blank(cell) else str(cell).strip() for k, cell in enumerate(named)]
    _check_widths(rows, lines, len(header), aligned=sheet.delimiter == " ")

    def column(k: int) -> Column:
        return Column(header[k], k, [row[k] if k < len(row) else "" for row in rows], lines)

    roles, others = naming.assign(header)
    spare = [each for k in others if not all(map(is_blank, (each := column(k)).cells))]
    columns = {role: column(k) for role, k in roles.items()}
    if not roles and len(spare) == 1:  # a bare column
        columns["time"] = spare.pop()
    _check_roles(columns, spare, header, at >= 0)
    if spare:
        notes.append("ignored " + ", ".join(map(str, spare)))
    return columns


def _check_widths(rows: Sequence[Cells], lines: Sequence[int], width: int, aligned: bool) -> None:
    for row, line in zip(rows, lines, strict=True) if aligned else ():
        if len(row) < width:
            raise InputError(f"line {line}: spaces cannot show which value is missing. Write NA")
    if max(map(len, rows)) > width:
        for row, line in zip(rows, lines, strict=True):
            if not all(map(is_blank, row[width:])):
                raise InputError(
                    f"line {line}, column {width + 1}: there are more values than names. "
                    "Name every column, quote numbers that hold a comma, or use --decimal ,"
                )


def _check_roles(
    columns: Mapping[str, Column], spare: list[Column], header: list[str], named: bool
) -> None:
    status = [columns[role] for role in _STATUS if role in columns]
    bounds = [columns[role] for role in ("lower", "upper") if role in columns]
    if "time" not in columns and len(bounds) < 2:
        found = (
            f"its columns are {', '.join(header)}"
            if named
            else f"its {len(header)} columns have no header"
        )
        flags = "--time COLUMN, or --lower and --upper, by name or number"
        comma = "" if named else ". If each line is one number, say so with --decimal"
        raise InputError(f"no column of times is recognised: {found}. Use {flags}{comma}")
    if "time" in columns and bounds:
        raise InputError(
            f"it has both times, in {columns['time']}, and a bound, in {bounds[0]}. "
            "Use --time, or --lower and --upper"
        )
    if len(status) > 1:
        raise InputError("give one of --event and --censored")
    if bounds and status:
        raise InputError(
            f"{status[0]} looks like a status, but the bounds already say what is censored. "
            f"Use --ignore {status[0].name!r}, or read times with --time and --entry"
        )
    filled = {
        "status": bool(status or bounds),
        "count": "count" in columns,
        "entry": "entry" in columns,
    }
    for each in spare:
        kind = looks_like(each.name)
        if not filled["status"] and values.looks_like_status(each):
            _refuse_spare(each, "status")
        if (
            kind
            and not filled[kind]
            and (kind == "status" or any(map(values.is_number, each.cells[:20])))
        ):
            _refuse_spare(each, kind)


def _refuse_spare(column: Column, kind: str) -> NoReturn:
    raise InputError(
        f"{column} looks like the {kind}, but its name does not settle that. "
        f"Use {_FLAGS.get(kind, f'--{kind}')} with {column.name!r}, or --ignore {column.name!r}"
    )
