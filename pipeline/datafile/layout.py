"""The base class of layouts. A layout is one way of arranging a sample in a table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from estimators.basics.arrays import Array, Mask
from pipeline.datafile.columns_by_role import ColumnsByRole
from pipeline.datafile.names import STRONG, WEAK, role_of
from pipeline.datafile.values import Column

Numbers = Mapping[str, Array]  # the numbers in each role's column, each of shape (rows,)


class Part(NamedTuple):
    """One observation for each row of the table, as arrays of shape (rows,).

    A layout returns several parts if a row can hold several observations, such as a number of
    failures and a number of suspensions.
    """

    column: Column  # the column that a message names if an observation is invalid
    lower: Array
    upper: Array
    units: Array | None = None  # the count of each row, or None for one unit a row
    present: Mask | None = None  # the rows to keep, or None for all


class FileLayout(ABC):
    """A layout recognises its kind of table, gives the columns roles, and reads the rows."""

    name: str

    @abstractmethod
    def fits(self, table: ColumnsByRole) -> bool:
        """Tell whether the names and values of the columns call for this layout."""

    @abstractmethod
    def assign(self, table: ColumnsByRole) -> None:
        """Give the columns their roles. A missing role is a doubt, which stops the fit."""

    @abstractmethod
    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        """Return the observations, given the numbers `x` in the column of each role."""


def time_of(table: ColumnsByRole) -> Column | None:
    """Return the column of times, or else the spare column whose name best suggests times."""
    if "time" in table.roles:
        return table.roles["time"]
    for strength in (STRONG, WEAK):
        for column in sorted(table.spare, key=lambda each: each.position):
            if role_of(column.name) == ("time", strength):
                return column
    return None
