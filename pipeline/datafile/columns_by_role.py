"""The working state of the reader: which column has which role, and what is still unclear."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.columns import columns_of
from pipeline.datafile.names import STATUS_ROLES, ColumnFlags, candidates, looks_like
from pipeline.datafile.sheet import Sheet, is_blank
from pipeline.datafile.values import MISSING, Column


@dataclass
class ColumnsByRole:
    """The columns of a file, while a layout gives them roles.

    At first only the columns that flags name have roles, and the others are spare, unless they are
    ignored. A warning lets the fit go ahead, but a doubt stops it. Doubts are collected, so that
    the user sees them together.
    """

    sheet: Sheet
    naming: ColumnFlags
    failed: str | None  # the status code that means failed, from --failed
    decimal: str | None  # the decimal mark, once it is given or inferred
    has_header: bool = False
    takes_limits_as_marks: bool = False  # whether a value at or below its limit is a non-detect
    roles: dict[str, Column] = field(default_factory=dict)
    spare: list[Column] = field(default_factory=list)  # columns with no role that are not ignored
    notes: list[str] = field(default_factory=list)  # how the file was read
    warnings: list[str] = field(default_factory=list)  # what could make the fit wrong
    doubts: list[str] = field(default_factory=list)  # ambiguities that only a flag can settle

    def __post_init__(self) -> None:
        if self.sheet.note:
            self.notes.append(self.sheet.note)
        self.columns, self.has_header = columns_of(self.sheet, self.naming, self.notes)
        flagged, others = self.naming.flagged([each.name for each in self.columns])
        self.roles = {role: self.columns[k] for role, k in flagged.items()}
        self.spare = [self.columns[k] for k in others]
        self.size = len(self.columns[0].cells)

    @property
    def status(self) -> str | None:
        """The role of the status column, or None if there is no such column."""
        return next((role for role in STATUS_ROLES if role in self.roles), None)

    def take(self, role: str, column: Column) -> None:
        """Give a column a role, so that it is no longer spare."""
        self.roles[role] = column
        self.spare = [each for each in self.spare if each is not column]

    def take_by_name(self, *places: str) -> None:
        """Fill these roles, or all if none is given, from spare columns with the usual names.

        A tie between columns is recorded as a doubt. Blank spare columns are dropped.
        """
        spare = self.spare
        for place, best in candidates([x.name for x in spare], self.roles).items():
            if places and place not in places:
                continue
            if len(best) > 1:
                names = " and ".join(f"'{spare[index].name}'" for index, _ in best)
                flags = "--event or --censored" if place == "event" else flag_of(place)
                self.doubts.append(
                    f"the columns {names} could each be the {place}. Name one with {flags}"
                )
            for index, role in reversed(best):
                self.take(role, spare[index])
        self.spare = [each for each in self.spare if not all(map(is_blank, each.cells))]

    def named(self, kind: str, test: Callable[[Array], object] | None = None) -> list[Column]:
        """Return the spare columns named like `kind`, whose numbers pass `test` if there is one."""
        found = [each for each in self.spare if looks_like(each.name, kind)]
        if test is None:
            return found
        return [each for each in found if (x := self.peek(each)) is not None and test(x)]

    def peek(self, column: Column) -> Array | None:
        """Return a column's numbers under any decimal mark that works, as evidence of its role.

        Return None if the column is not numeric, or if all its values are missing.
        """
        for mark in (self.decimal or self.sheet.usual_mark or ".", ".", ","):
            with suppress(InputError):
                found = values.numbers(column, mark)
                return None if np.isnan(found).all() else found
        return None

    def settle_decimal(self, columns: Iterable[Column]) -> str:
        """Return the decimal mark. Unless it was given, infer it from `columns` and covariates."""
        extra = self.covariates
        self.decimal = self.decimal or values.decimal_mark([*columns, *extra], self.sheet)
        return self.decimal

    @property
    def covariates(self) -> list[Column]:
        return [column for role, column in self.roles.items() if role.startswith("covariate")]

    def doubt(self, problem: str, *remedies: str) -> None:
        """Record an ambiguity, with the flags that would settle it."""
        self.doubts.append(f"{problem}. Use {', or '.join(remedies)}")

    def refuse_doubts(self) -> None:
        """Raise one InputError that lists all the doubts, if there are any."""
        if len(self.doubts) > 1:
            raise InputError("\n- ".join([f"{len(self.doubts)} things are unclear:", *self.doubts]))
        if self.doubts:
            raise InputError(self.doubts[0])


def flag_of(role: str) -> str:
    """Return the command-line flag that names the column for a role."""
    return "--" + role.replace("_", "-")


def are_counts(x: Array) -> bool:
    """Tell whether all the values that are not missing are whole and not negative."""
    x = np.nan_to_num(x)
    return bool(((x >= 0) & (x % 1 == 0)).all())


def is_indicator(column: Column) -> bool:
    """Tell whether a column is coded 0/1, perhaps with missing values, or 1/2."""
    return column.codes - MISSING <= {"0", "1"} or column.codes == {"1", "2"}
