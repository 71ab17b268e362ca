"""Read a data file into observations. Every row is used, or the user is told why not.

`read_data` splits the file into rows, finds the header, chooses a layout that gives the columns
their roles, and checks the unused columns. It then converts the rows to intervals.
"""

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
from pipeline.datafile.names import STATUS_ROLES, ColumnFlags, plain
from pipeline.datafile.sheet import MOST_BYTES, Sheet, check_size
from pipeline.datafile.spare import check_spare
from pipeline.model.text import counted, decode

_MAX_COUNT = 1e18  # A count must fit in a 64-bit integer.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip (xlsx, ods) and OLE2 (xls)
_PARQUET_SIGNATURE = b"PAR1"


@dataclass(frozen=True)
class Origins:
    """The place in the file that each observation came from, for use in messages."""

    table: ColumnsByRole
    parts: Sequence[Part]
    row: Array  # for each observation, the index of its row in the table
    part: Array  # for each observation, an index into `parts`

    def line(self, index: int) -> int:
        """Return the line number of the observation with this index."""
        return self.table.columns[0].lines[int(self.row[index])]

    def explain(self, error: RowError) -> str:
        """Return the error's message, with the line, column and content of the cell at fault."""
        column = self.table.roles.get(error.column) or self.parts[self.part[error.index]].column
        value = column.cells[self.row[error.index]]
        return f"line {self.line(error.index)}, {column}: {value!r}: {error.problem}"


@dataclass(frozen=True)
class DataFile:
    """The observations in a file, with an account of how they were read."""

    name: str
    data: Intervals
    layout: str  # a key of `LAYOUTS`
    notes: list[str]  # how the file was read
    warnings: list[str]  # what could make the fit wrong
    origins: Origins

    def explain(self, error: RowError) -> str:
        """Return the error's message, with the file, line and column that it came from."""
        return f"{self.name}: {self.origins.explain(error)}"


def read_sheet(
    source: str, naming: ColumnFlags, failed: str | None, sheet: str | None, decimal: str | None
) -> Sheet:
    """Read a workbook, a Parquet file or a text file. Its first bytes say which it is.

    The names in `naming` help to find the delimiter or the sheet. Together with `failed`, they also
    identify the encoding of text that is not Unicode.
    """
    data = _read_bytes(source)
    if data.startswith(_WORKBOOK_SIGNATURES):
        return read_workbook(data, naming.score, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but this is not a workbook")
    if data.startswith(_PARQUET_SIGNATURE):
        return read_parquet(data)
    page = code_page(data, [*naming.columns.values(), *naming.ignore, failed or ""])
    return read_text(decode(data, page), naming.score, decimal)


def _read_bytes(source: str) -> bytes:
    """Return the content of a file, or of standard input if `source` is "-"."""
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
    naming: ColumnFlags,
    *,
    failed: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> DataFile:
    """Read one sample from a file, or from standard input if `source` is "-".

    `failed` is the status code that means a failure, `decimal` is the decimal mark, and `sheet` is
    the name of a workbook's sheet. Each is inferred from the file if it is None. Raise InputError
    if the file is invalid or ambiguous.
    """
    name = "standard input" if source == "-" else source
    try:
        content = read_sheet(source, naming, failed=failed, sheet=sheet, decimal=decimal)
        table = ColumnsByRole(content, naming, failed=failed, decimal=decimal)
        layout = choose_layout(table)
        check_spare(table)
        table.refuse_doubts()
        numbers = _numbers_by_role(table)
        parts = layout.parts(table, numbers)
        table.refuse_doubts()
        data, origins = _observations(table, parts, numbers.get("entry"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return DataFile(
        name=name,
        data=data,
        layout=layout.name,
        notes=table.notes,
        warnings=table.warnings,
        origins=origins,
    )


def _numbers_by_role(table: ColumnsByRole) -> dict[str, Array]:
    """Convert the columns that have a numeric role, and note which columns they were."""
    columns = {
        role: Marked.of(column).bare if role == "time" else column
        for role, column in table.roles.items()
        if role not in (*STATUS_ROLES, "left_censored") and column not in table.covariates
    }
    decimal = table.settle_decimal(columns.values())
    how = ", ".join(f"{role} from {column}" for role, column in columns.items())
    if decimal == ",":
        how += ", with decimal commas"
    table.notes.append(f"read {how}")
    found = {role: values.numbers(column, decimal) for role, column in columns.items()}
    if "entry" in found and (blank := int(np.isnan(found["entry"]).sum())):
        has, counts = ("has", "counts") if blank == 1 else ("have", "count")
        table.notes.append(
            f"{counted(blank, 'row')} {has} no entry point, and {counts} as not truncated"
        )
    count = columns.get("count")
    if count and plain(count.name) == "n" and (found["count"] == np.arange(table.size) + 1).all():
        raise InputError(f"{count} looks like row numbers. Use --ignore, or rename it count")
    return found


def _observations(
    table: ColumnsByRole, parts: Sequence[Part], entry: Array | None
) -> tuple[Intervals, Origins]:
    """Merge the parts into one sample, in the order of the rows. Also return its origins."""
    every, ones = np.ones(table.size, dtype=bool), np.ones(table.size)
    present = np.array([every if x.present is None else x.present for x in parts])  # (parts, rows)
    row, part = np.nonzero(present.T)
    # The shape is (parts, 3, rows).
    stacked = np.array([(x.lower, x.upper, ones if x.units is None else x.units) for x in parts])
    lower, upper, count = stacked[part, :, row].T.copy()
    origins = Origins(table, parts, row=row, part=part)
    covariates = read_covariates(table.covariates, table.decimal or ".", table.notes)
    try:
        for index in np.flatnonzero(np.nan_to_num(count) % 1)[:1]:
            raise RowError(index, "count", f"the count {count[index]:g} is not a whole number")
        for index in np.flatnonzero(count > _MAX_COUNT)[:1]:
            raise RowError(index, "count", "the count is over the limit of 1e18")
        since = None if entry is None else entry[row]
        data = observations(lower=lower, upper=upper, count=count, entry=since)
    except RowError as error:
        raise InputError(origins.explain(error)) from None
    return data.changed(covariates={name: x[row] for name, x in covariates.items()}), origins
