"""Read a table of replicates, with one row for each replicate and estimator."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.columns import columns_of
from pipeline.datafile.names import ColumnFlags, column_index
from pipeline.datafile.reader import read_sheet
from pipeline.datafile.sheet import Sheet, is_blank
from pipeline.datafile.values import Column
from pipeline.model.text import level_text, listed

Source = pd.DataFrame | str | os.PathLike[str]
_MAX_SHOWN = 5  # A message lists at most this many sets of duplicates, and lines of each.


@dataclass(frozen=True)
class Roles:
    """The name of the column for each role.

    `truth` can instead be a number, and `target` the name of the target, if all rows share it.
    """

    estimate: str
    estimator: str
    truth: str | float
    se: str | None = None
    lower: str | None = None
    upper: str | None = None
    replicate: str | None = None
    factors: Sequence[str] = ()
    target: str | None = None


def read_replicates(
    source: Source, roles: Roles, notes: list[str], decimal: str | None, sheet: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table of the replicates, and a table of each scenario's factor levels.

    The columns of the first are named by role. It also has `line`, the row's line in the source,
    and `scenario`, which is the index of the second. Remarks on skipped lines are added to `notes`.
    """
    if (roles.lower is None) != (roles.upper is None):
        raise InputError("give both --lower and --upper, or neither")
    found = _sheet(source, roles, decimal=decimal, sheet=sheet)
    columns, _ = columns_of(found, _naming(roles), notes)
    header = [each.name for each in columns]

    def column(flag: str, name: str) -> Column:
        return columns[column_index(header, name, flag)]

    numeric = {
        x: column(x, name)
        for x in ("estimate", "se", "lower", "upper")
        if (name := getattr(roles, x))
    }
    if isinstance(roles.truth, str) and (
        roles.truth in header or not values.is_number(roles.truth)
    ):
        numeric["truth"] = column("truth", roles.truth)
    factors = [column("factor", name) for name in dict.fromkeys(roles.factors)]
    decimal = decimal or values.decimal_mark([*numeric.values(), *factors], found)
    rows = pd.DataFrame({role: values.numbers(each, decimal) for role, each in numeric.items()})
    rows["line"] = numeric["estimate"].lines
    if "truth" not in rows:
        rows["truth"] = _constant_truth(roles.truth)
    estimators = _levels(column("estimator", roles.estimator), decimal)
    rows["estimator"] = list(map(level_text, estimators))
    is_column = roles.target in header and roles.target != roles.estimate
    targets = _levels(column("target", str(roles.target)), decimal) if is_column else None
    rows["target"] = (
        list(map(level_text, targets)) if targets else roles.target or numeric["estimate"].name
    )
    levels = pd.DataFrame({each.name: _levels(each, decimal) for each in factors}, index=rows.index)
    rows["scenario"] = levels.groupby(list(levels)).ngroup() if factors else 0
    _check_values(rows, numeric)

    cell = ["scenario", "estimator", "target"]
    if roles.replicate is None:
        rows["replicate"] = rows.groupby(cell).cumcount()
    else:
        rows["replicate"] = _levels(column("replicate", roles.replicate), decimal)
        _refuse_duplicates(rows, [*cell, "replicate"])
        # The replicates of each scenario are renumbered from 0.
        ranks = rows.groupby("scenario")["replicate"].rank(method="dense")
        rows["replicate"] = ranks.astype(int) - 1
    return rows, levels.groupby(rows["scenario"]).first()


def _naming(roles: Roles) -> ColumnFlags:
    """Return the column names by which the header row is recognised."""
    return ColumnFlags({"estimate": roles.estimate, "estimator": roles.estimator})


def _sheet(source: Source, roles: Roles, decimal: str | None, sheet: str | None) -> Sheet:
    """Return the rows of a file or a DataFrame, with the header among them."""
    if not isinstance(source, pd.DataFrame):
        return read_sheet(
            os.fspath(source), _naming(roles), failed=None, sheet=sheet, decimal=decimal
        )
    cells: list[Any] = source.astype(object).where(source.notna(), None).to_numpy().tolist()
    return Sheet([list(map(str, source.columns)), *cells], range(len(cells) + 1), has_header=True)


def _constant_truth(written: str | float) -> float:
    """Convert a truth that is given as a number, and refuse it unless it is finite."""
    try:
        if np.isfinite(value := float(written)):
            return value
    except ValueError:
        pass
    raise InputError(f"--truth: {written!r} must be a column, or a finite number such as 0.5")


def _levels(column: Column, decimal: str) -> list[Any]:
    """Return a column's cells as integers if possible, or else as floats, or else as text."""
    distinct = dict.fromkeys(column.cells)
    for cell in filter(is_blank, distinct):
        column.refuse(column.cells.index(cell), "the value is missing")
    if not all(map(values.is_number, distinct)):
        return [str(cell).strip() for cell in column.cells]
    numbers = values.numbers(column, decimal)
    # From 2**53 on, a float does not hold columns whole number exactly.
    whole = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
    return list((numbers.astype(int) if whole else numbers).tolist())


def _check_values(rows: pd.DataFrame, columns: dict[str, Column]) -> None:
    """Refuse an invalid or inconsistent truth, a negative standard error, or reversed limits."""
    first = rows.groupby(["scenario", "target"])["truth"].transform("first")
    differs = rows["truth"] != first
    problems = {
        ("truth", "the truth must be a finite number"): ~np.isfinite(rows["truth"]),
        ("truth", "the truth differs within one scenario and target. Add --factor"): differs,
    }
    if "se" in rows:
        problems["se", "the standard error is negative"] = rows["se"] < 0
    if "lower" in rows:
        problems["lower", "the lower limit is above the upper"] = rows["lower"] > rows["upper"]
    for (role, problem), wrong in problems.items():
        for index in np.flatnonzero(wrong)[:1]:
            columns[role].refuse(index, problem)


def _refuse_duplicates(rows: pd.DataFrame, key: list[str]) -> None:
    """Raise InputError if several rows agree in all the columns of `key`."""
    repeated = rows[rows.duplicated(key, keep=False)]
    if groups := [each for _, each in repeated.groupby(key, sort=False)["line"]][:_MAX_SHOWN]:
        shown = "; ".join(f"lines {listed(list(map(str, each[:_MAX_SHOWN])))}" for each in groups)
        raise InputError(
            f"{len(repeated):,} rows share their replicate, estimator, target and factors with "
            f"another: {shown}. If a column tells them apart, give it as --factor or --target"
        )
