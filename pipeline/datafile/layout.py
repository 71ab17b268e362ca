"""A layout recognises one way of laying out a sample, and turns such a table into rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from estimators.basics.arrays import Array, Mask
from pipeline.datafile.columns_by_role import ColumnsByRole
from pipeline.datafile.names import role_of
from pipeline.datafile.values import Column

Numbers = Mapping[str, Array]  # by role


class Part(NamedTuple):
    """Observations, one for each row of the table. Those that are not `present` are dropped."""

    column: Column  # to blame for a bad one
    lower: Array
    upper: Array
    units: Array | None = None
    present: Mask | None = None


class FileLayout(ABC):
    name: str

    @abstractmethod
    def fits(self, table: ColumnsByRole) -> bool:
        """Whether the names and the values call for this layout."""

    @abstractmethod
    def assign(self, table: ColumnsByRole) -> None:
        """Give the columns their roles, and record a doubt for any role that is missing."""

    @abstractmethod
    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]: ...


def time_of(table: ColumnsByRole) -> Column | None:
    named = [
        (found[1], x.position, x)
        for x in table.spare
        if (found := role_of(x.name))
        if found[0] == "time"
    ]
    return table.roles.get("time") or (min(named)[2] if named else None)
