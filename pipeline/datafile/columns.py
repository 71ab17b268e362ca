"""Find a sheet's header and the column of each role. Nothing that may be data is passed over."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NoReturn

from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.names import (
    STATUS_ROLES,
    Naming,
    is_other_censoring,
    is_unit,
    looks_like,
    role_of,
)
from pipeline.datafile.sheet import HEAD_ROWS, Cells, Sheet, is_blank
from pipeline.datafile.status import looks_like_status
from pipeline.datafile.values import Column
from pipeline.model.text import counted

_FLAGS = {"status": "--event (1 means failed) or --censored (1 means censored)"}
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|median")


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


def columns_of(sheet: Sheet, naming: Naming, notes: list[str]) -> tuple[list[Column], bool]:
    """Every column, and whether they have a header."""
    if not sheet.rows:
        raise InputError("it is empty")
    at = _header_index(sheet, naming)
    rows, lines = sheet.rows[at + 1 :], sheet.lines[at + 1 :]
    titles = []
    for row, line in zip(sheet.rows[: max(at, 0)], sheet.lines, strict=False):
        if all(values.is_number(cell) or is_blank(cell) for cell in row) and len(row) == len(
            sheet.rows[at]
        ):
            raise InputError(f"line {line} is data, but the header is on line {sheet.lines[at]}")
        titles.append(" ".join(str(cell) for cell in row if not is_blank(cell)))
        notes.append(f"skipped line {line}, above the header: {titles[-1]!r:.70}")
    if at >= 0 and rows and all(is_unit(x) or is_blank(x) for x in rows[0]):
        notes.append(f"skipped line {lines[0]}, which gives the units")
        rows, lines = rows[1:], lines[1:]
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
        cells = [row[k] if k < len(row) else "" for row in rows]
        return Column(header[k], k, cells, lines, "; ".join(titles))

    return list(map(column, range(len(header)))), at >= 0


def find_columns(sheet: Sheet, naming: Naming, notes: list[str]) -> dict[str, Column]:
    every, named = columns_of(sheet, naming, notes)
    roles, others = naming.assign(header := [each.name for each in every])
    spare = [every[k] for k in others if not all(map(is_blank, every[k].cells))]
    columns = {role: every[k] for role, k in roles.items()}
    if not roles and len(spare) == 1:  # a bare column
        columns["time"] = spare.pop()
    _check_roles(columns, header, named)
    _check_spare(columns, spare, guessed_time="time" not in naming.columns)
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


def _check_roles(columns: Mapping[str, Column], header: list[str], named: bool) -> None:
    status = [columns[role] for role in STATUS_ROLES if role in columns]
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


def _check_spare(columns: Mapping[str, Column], spare: list[Column], guessed_time: bool) -> None:
    """Refuse to ignore a column that would change the answer."""
    has_status = "lower" in columns or any(role in columns for role in STATUS_ROLES)
    weak_time = guessed_time and "time" in columns and role_of(columns["time"].name) == ("time", 1)
    wanted = {
        "status": not has_status,
        "limit": not has_status,
        "count": "count" not in columns,
        "entry": "entry" not in columns,
        "time": weak_time,
    }
    for each in spare:
        for index in range(max(len(each.cells) - 5, 0), len(each.cells)):
            if _SUMMARY.fullmatch(str(each.cells[index]).strip(" :").casefold()):
                each.refuse(index, f"{each.cells[index]!r} looks like a summary row. Delete it")
        if "time" in columns and is_other_censoring(each.name):
            raise InputError(
                f"{each} is not about right-censoring. Give each row a lower and an upper "
                f"bound, or use --ignore {each.name!r}"
            )
        kind = looks_like(each.name)
        if wanted["status"] and (kind == "status" or looks_like_status(each)):
            _refuse_spare(each, "status")
        if kind and wanted[kind] and any(map(values.is_number, each.cells[:20])):
            _refuse_spare(each, kind)
        if wanted["count"] and _are_classes(columns) and values.looks_like_counts(each):
            _refuse_spare(each, "count")


def _are_classes(columns: Mapping[str, Column]) -> bool:
    """Each row starts where the one before ends, as in a table of counts."""
    if "lower" not in columns:
        return False
    ends = zip(columns["lower"].cells, columns["upper"].cells, strict=True)
    return len(columns["lower"].cells) > 1 and all(a[1] == b[0] for a, b in pairwise(ends))


def _refuse_spare(column: Column, kind: str) -> NoReturn:
    if kind == "limit":
        raise InputError(
            f"{column} looks like a policy limit, and a loss that reaches it is censored. "
            f"Add a status column, or use --ignore {column.name!r}"
        )
    raise InputError(
        f"{column} looks like the {kind}, but its name does not settle that. "
        f"Use {_FLAGS.get(kind, f'--{kind}')} with {column.name!r}, or --ignore {column.name!r}"
    )
