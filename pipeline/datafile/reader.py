"""From a file to observations. Every row is used, or the user is told why not."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.samples.batches import Intervals
from estimators.samples.given import RowError, observations
from pipeline.datafile import values
from pipeline.datafile.binary import read_parquet, read_workbook
from pipeline.datafile.columns_by_role import ColumnsByRole
from pipeline.datafile.covariates import read_covariates
from pipeline.datafile.delimited import code_page, read_text
from pipeline.datafile.layout import Part
from pipeline.datafile.layouts import choose_layout
from pipeline.datafile.marks import Marked
from pipeline.datafile.names import STATUS_ROLES, Naming, plain
from pipeline.datafile.sheet import MOST_BYTES, Sheet, check_size
from pipeline.datafile.spare import check_spare
from pipeline.model.text import counted, decode

_MOST_COUNTED = 1e18


@dataclass(frozen=True)
class Origins:
    """For each observation, the row of the table and the part of the layout that it came from."""

    table: ColumnsByRole
    parts: Sequence[Part]
    row: Array
    part: Array

    def line(self, index: int) -> int:
        return self.table.columns[0].lines[int(self.row[index])]

    def explain(self, error: RowError) -> str:
        column = self.table.roles.get(error.column) or self.parts[self.part[error.index]].column
        value = column.cells[self.row[error.index]]
        return f"line {self.line(error.index)}, {column}: {value!r}: {error.problem}"


@dataclass(frozen=True)
class DataFile:
    name: str
    data: Intervals
    layout: str
    notes: list[str]  # how it was read
    warnings: list[str]
    origins: Origins

    def explain(self, error: RowError) -> str:
        """The error, with the line and column that it came from."""
        return f"{self.name}: {self.origins.explain(error)}"


def read_sheet(
    source: str, naming: Naming, failed: str | None, sheet: str | None, decimal: str | None
) -> Sheet:
    data = _bytes(source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, naming.score, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but this is not a workbook")
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    page = code_page(data, [*naming.columns.values(), *naming.ignore, failed or ""])
    return read_text(decode(data, page), naming.score, decimal)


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
        table = ColumnsByRole(
            read_sheet(source, naming, failed, sheet, decimal), naming, failed, decimal
        )
        layout = choose_layout(table)
        check_spare(table)
        table.refuse_doubts()
        numbers = _numbers(table)
        parts = layout.parts(table, numbers)
        table.refuse_doubts()
        data, origins = _observations(table, parts, numbers.get("entry"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return DataFile(name, data, layout.name, table.notes, table.warnings, origins)


def _numbers(table: ColumnsByRole) -> dict[str, Array]:
    columns = {
        role: Marked.of(column).bare if role == "time" else column
        for role, column in table.roles.items()
        if role not in (*STATUS_ROLES, "left_censored") and column not in table.covariates
    }
    decimal = table.settle_decimal(columns.values())
    how = ", ".join(f"{role} from {column}" for role, column in columns.items())
    table.notes.append(f"read {how}" + ", with decimal commas" * (decimal == ","))
    found = {role: values.numbers(column, decimal) for role, column in columns.items()}
    if "entry" in found and (blank := int(np.isnan(found["entry"]).sum())):
        table.notes.append(
            f"{counted(blank, 'row')} have no entry point, and count as not truncated"
        )
    count = columns.get("count")
    if count and plain(count.name) == "n" and (found["count"] == np.arange(table.size) + 1).all():
        raise InputError(f"{count} looks like row numbers. Use --ignore, or rename it count")
    return found


def _observations(
    table: ColumnsByRole, parts: Sequence[Part], entry: Array | None
) -> tuple[Intervals, Origins]:
    """In the order of the table's rows."""
    every, ones = np.ones(table.size, dtype=bool), np.ones(table.size)
    row, part = np.nonzero(np.array([every if x.present is None else x.present for x in parts]).T)
    lower, upper, count = np.array(
        [(x.lower, x.upper, ones if x.units is None else x.units) for x in parts]
    )[part, :, row].T.copy()
    origins, covariates = (
        Origins(table, parts, row, part),
        read_covariates(table.covariates, table.decimal or ".", table.notes),
    )
    try:
        for index in np.flatnonzero(np.nan_to_num(count) % 1)[:1]:
            raise RowError(index, "count", f"the count {count[index]:g} is not a whole number")
        for index in np.flatnonzero(count > _MOST_COUNTED)[:1]:
            raise RowError(index, "count", "the count is over the limit of 1e18")
        since = None if entry is None else entry[row]
        data = observations(lower=lower, upper=upper, count=count, entry=since)
    except RowError as error:
        raise InputError(origins.explain(error)) from None
    return data.changed(covariates={name: x[row] for name, x in covariates.items()}), origins
