"""A file's columns while they are being understood: their roles, and what is still in doubt."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.columns import columns_of
from pipeline.datafile.names import STATUS_ROLES, Naming, candidates, looks_like
from pipeline.datafile.sheet import Sheet, is_blank
from pipeline.datafile.values import MISSING, Column


@dataclass
class ColumnsByRole:
    sheet: Sheet
    naming: Naming
    failed: str | None  # the one status that means failed
    decimal: str | None
    has_header: bool = False
    takes_limits_as_marks: bool = False  # a value at its detection limit is a non-detect
    roles: dict[str, Column] = field(default_factory=dict)
    spare: list[Column] = field(default_factory=list)  # with no role, and not ignored by a flag
    notes: list[str] = field(default_factory=list)  # how it was read
    warnings: list[str] = field(default_factory=list)  # what could make the fit wrong
    doubts: list[str] = field(default_factory=list)  # what only a flag can settle

    def __post_init__(self) -> None:
        self.notes += [self.sheet.note] * bool(self.sheet.note)
        self.columns, self.has_header = columns_of(self.sheet, self.naming, self.notes)
        flagged, others = self.naming.flagged([each.name for each in self.columns])
        self.roles = {role: self.columns[k] for role, k in flagged.items()}
        self.spare = [self.columns[k] for k in others]
        self.size = len(self.columns[0].cells)

    @property
    def status(self) -> str | None:
        """The role of the status column."""
        return next((role for role in STATUS_ROLES if role in self.roles), None)

    def take(self, role: str, column: Column) -> None:
        self.roles[role] = column
        self.spare = [each for each in self.spare if each is not column]

    def take_by_name(self, *places: str) -> None:
        """Fill these places, or all, from the usual names."""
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
        """The spare columns with such a name, and with numbers that pass a test."""
        found = [each for each in self.spare if looks_like(each.name, kind)]
        return [x for x in found if not test or ((y := self.peek(x)) is not None and test(y))]

    def peek(self, column: Column) -> Array | None:
        """A column's numbers as evidence. None if it holds anything else, or nothing."""
        for mark in (self.decimal or self.sheet.usual_mark or ".", ".", ","):
            with suppress(InputError):
                found = values.numbers(column, mark)
                return None if np.isnan(found).all() else found
        return None

    def settle_decimal(self, columns: Iterable[Column]) -> str:
        extra = self.covariates
        self.decimal = self.decimal or values.decimal_mark([*columns, *extra], self.sheet)
        return self.decimal

    @property
    def covariates(self) -> list[Column]:
        return [column for role, column in self.roles.items() if role.startswith("covariate")]

    def doubt(self, problem: str, *remedies: str) -> None:
        self.doubts.append(f"{problem}. Use {', or '.join(remedies)}")

    def refuse_doubts(self) -> None:
        if len(self.doubts) > 1:
            raise InputError("\n- ".join([f"{len(self.doubts)} things are unclear:", *self.doubts]))
        if self.doubts:
            raise InputError(self.doubts[0])


def flag_of(role: str) -> str:
    return "--" + role.replace("_", "-")


def are_counts(x: Array) -> bool:
    x = np.nan_to_num(x)
    return bool(((x >= 0) & (x % 1 == 0)).all())


def is_indicator(column: Column) -> bool:
    return column.codes - MISSING <= {"0", "1"} or column.codes == {"1", "2"}
