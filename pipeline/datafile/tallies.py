"""The layouts in which each row gives a time and a number of failures."""

import numpy as np

from estimators.basics.arrays import Array
from pipeline.datafile.columns_by_role import ColumnsByRole, are_counts, is_indicator
from pipeline.datafile.layout import FileLayout, Numbers, Part, time_of
from pipeline.datafile.names import looks_like, plain
from pipeline.datafile.values import Column

_COUNTED_ROLES = "failures", "on test"


class Tallies(FileLayout):
    """Each row counts the failures at an exact time.

    It can also count the units that were suspended at that time, or were on test just before it.
    """

    name = "tallies"

    def fits(self, table: ColumnsByRole) -> bool:
        return False  # Only the user can tell this layout from a readout.

    def columns(self, table: ColumnsByRole) -> dict[str, Column]:
        """Return the column for each role that can be found, without assigning it."""
        time = time_of(table) or next(iter(table.named("inspection", np.any)), None)
        found = {} if time is None else {"time": time}
        for role, flag in ("suspensions", "censored"), ("failures", "event"), ("on test", "count"):
            named = [x for x in table.named(role, are_counts) if x not in found.values()]
            for column in [table.roles[flag]] if flag in table.roles else named[:1]:
                found[role] = column
        return found

    def is_plausible(self, table: ColumnsByRole) -> bool:
        """Tell whether the table counts failures, and does not give a status beside a count."""
        found = self.columns(table)
        if not {"time", "failures"} < found.keys() or table.failed is not None:
            return False
        failures, on_test = (table.peek(found.get(x, found["failures"])) for x in _COUNTED_ROLES)
        if failures is None or on_test is None or not are_counts(failures):
            return False
        if is_indicator(found["failures"]):
            # Counts of 0 and 1 look like a status, unless they explain the fall in units on test.
            return (
                table.size > 3
                and "on test" in found
                and _runs_down(on_test, failures, exactly=True)
            )
        return not (failures > on_test).any()

    def assign(self, table: ColumnsByRole) -> None:
        found = self.columns(table)
        if not {"time", "failures"} <= found.keys():
            flags = "--time, --event for the failures, and --count for the units on test"
            table.doubt(f"the columns of the layout {self.name} are not recognised", flags)
        for flag in ("event", "censored", "count"):
            table.roles.pop(flag, None)
        for role, column in found.items():
            table.take(role, column)

    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        time, failures, column = x["time"], np.nan_to_num(x["failures"]), table.roles["time"]
        for index in np.flatnonzero(~np.isfinite(time))[:1]:
            column.refuse(index, "the time must be a finite number")
        # Beside a column of suspensions, a blank is a row without failures.
        for index in np.flatnonzero(np.isnan(x["failures"]) & ("suspensions" not in x))[:1]:
            table.roles["failures"].refuse(index, "the number of failures is missing")
        x, failures = self._from_cumulative(table, x, failures)
        leaving = self._suspensions(table, x, failures)
        return [
            Part(
                column,
                lower=self._lower_bounds(table, time),
                upper=time,
                units=failures,
                present=failures != 0,
            ),
            Part(column, lower=time, upper=time + np.inf, units=leaving, present=leaving != 0),
        ]

    def _from_cumulative(
        self, table: ColumnsByRole, x: Numbers, failures: Array
    ) -> tuple[Numbers, Array]:
        """Return the numbers by role, and the failures in each row alone.

        Cumulative failures are differenced. The units on test are derived from a constant total
        beside cumulative failures, or from a column of survivors.
        """
        on_test, survivors = x.get("on test"), x.get("suspensions")
        if looks_like(table.roles["failures"].name, "cumulative"):
            table.notes.append(f"read {table.roles['failures']} as cumulative")
            so_far, failures = failures, np.diff(failures, prepend=0)
            if on_test is not None and np.ptp(on_test) == 0:
                on_test = on_test - so_far + failures
        if on_test is None and survivors is not None:
            is_named = looks_like(table.roles["suspensions"].name, "survivors")
            if is_named and _runs_down(survivors + failures, failures):
                on_test = survivors + failures
        return {**x} | ({} if on_test is None else {"on test": on_test}), failures

    def _lower_bounds(self, table: ColumnsByRole, time: Array) -> Array:
        """Return the lower bound of the failure times in each row."""
        return time

    def _suspensions(self, table: ColumnsByRole, x: Numbers, failures: Array) -> Array:
        """Return the number of units that are right-censored at each row's time."""
        if "on test" not in x:
            if "suspensions" not in x:
                table.warnings.append("no column says how many survived, so none is taken to")
            return np.nan_to_num(x.get("suspensions", 0 * failures))
        leaving = x["on test"] - failures - np.r_[x["on test"][1:], 0]
        for index in np.flatnonzero(~(leaving >= 0))[:1]:
            table.roles["on test"].refuse(
                index,
                "fewer units are left than the next row has. If the failures are those so far, "
                "put 'cumulative' in their name. For separate units, use --layout one_shot",
            )
        return np.asarray(leaving)


class Readout(Tallies):
    """Each row counts the failures since the previous inspection of the same units."""

    name = "readout"

    def fits(self, table: ColumnsByRole) -> bool:
        if not self.is_plausible(table) or "on test" not in (found := self.columns(table)):
            return False
        time, failures, on_test = (table.peek(found[x]) for x in ("time", *_COUNTED_ROLES))
        assert failures is not None
        assert on_test is not None
        # R's survfit lists exact failures in the same shape, under n.risk.
        may_be_survfit = "risk" in plain(found["on test"].name)
        is_clear = not may_be_survfit and not is_indicator(found["failures"])
        rises = time is not None and (np.diff(time) > 0).all()
        return bool(is_clear and rises and _runs_down(on_test, failures))

    def _lower_bounds(self, table: ColumnsByRole, time: Array) -> Array:
        for index in np.flatnonzero(np.diff(time) <= 0)[:1]:
            table.roles["time"].refuse(index + 1, "the times of a readout must rise")
        return np.asarray(np.r_[-np.inf, time[:-1]])


class OneShot(Tallies):
    """Each row has units of its own, which were inspected once.

    Those that had failed are left-censored, and the others are right-censored.
    """

    name = "one_shot"

    def _from_cumulative(
        self, table: ColumnsByRole, x: Numbers, failures: Array
    ) -> tuple[Numbers, Array]:
        return x, failures

    def _lower_bounds(self, table: ColumnsByRole, time: Array) -> Array:
        return time - np.inf

    def _suspensions(self, table: ColumnsByRole, x: Numbers, failures: Array) -> Array:
        if "on test" not in x:
            return super()._suspensions(table, x, failures)
        return x["on test"] - failures


def _runs_down(on_test: Array, failures: Array, exactly: bool = False) -> bool:
    """Tell whether each row has at most, or `exactly`, the survivors of the row before on test."""
    leaving = (on_test - np.nan_to_num(failures))[:-1] - on_test[1:]
    return bool((leaving == 0 if exactly else leaving >= 0).all())
