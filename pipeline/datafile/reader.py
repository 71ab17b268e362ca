"""From a file to observations. Every row is used, or the user is told why not."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.samples.batches import Intervals
from estimators.samples.given import RowError, observations
from pipeline.collector import without_collector
from pipeline.datafile import values
from pipeline.datafile.binary import read_parquet, read_workbook
from pipeline.datafile.columns import find_columns
from pipeline.datafile.covariates import read_covariates
from pipeline.datafile.delimited import code_page, read_text
from pipeline.datafile.names import STATUS_ROLES, Naming, plain
from pipeline.datafile.sheet import (
    MOST_BYTES,
    Sheet,
    check_size,
)
from pipeline.datafile.status import failures
from pipeline.datafile.values import Column
from pipeline.model.text import counted, decode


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
        with without_collector():
            found = read_sheet(source, naming, failed, sheet, decimal)
            notes = [found.note] if found.note else []
            columns = find_columns(found, naming, notes)
            extra = [column for role, column in columns.items() if role.startswith("covariate")]
            numeric = {k: x for k, x in columns.items() if k not in STATUS_ROLES and x not in extra}
            decimal = decimal or values.decimal_mark([*numeric.values(), *extra], found)
            covariates = read_covariates(extra, decimal, notes)
            arrays = {role: values.numbers(column, decimal) for role, column in numeric.items()}
        notes.append(
            "read " + ", ".join(f"{role} from {column}" for role, column in numeric.items())
        )
        if decimal == ",":
            notes[-1] += ", with decimal commas"
        if "entry" in arrays and (blank := int(np.isnan(arrays["entry"]).sum())):
            notes.append(f"{counted(blank, 'row')} have no entry point, and count as not truncated")
        if role := next((role for role in STATUS_ROLES if role in columns), None):
            arrays["event"], how = failures(columns[role], role, failed)
            notes.append(f"read the status from {columns[role]}: {how}")
        elif failed is not None:
            raise InputError("--failed needs a status column. Name it with --event")
        elif "time" in columns:
            notes.append("there is no status column, so every row is a failure")
        return DataFile(
            name, _observations(arrays, columns).changed(covariates=covariates), notes, columns
        )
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
        return observations(**arrays, covariates=None)
    except RowError as error:
        column = columns[error.column]
        column.refuse(error.index, f"{column.cells[error.index]!r}: {error.problem}")
