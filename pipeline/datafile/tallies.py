"""The layouts in which a row says how many units failed."""

import numpy as np

from estimators.basics.arrays import Array
from pipeline.datafile.columns_by_role import ColumnsByRole, are_counts, is_indicator
from pipeline.datafile.layout import FileLayout, Numbers, Part, time_of
from pipeline.datafile.names import looks_like, plain
from pipeline.datafile.values import Column

_TALLIED = "failures", "on test"


class Tallies(FileLayout):
    """How many failed at each time, with how many were suspended then, or were on test before."""

    name = "tallies"

    def fits(self, table: ColumnsByRole) -> bool:
        return False  # nothing tells it from a readout but the user

    def columns(self, table: ColumnsByRole) -> dict[str, Column]:
        time = time_of(table) or next(iter(table.named("inspection", np.any)), None)
        found = {} if time is None else {"time": time}
        for role, flag in ("suspensions", "censored"), ("failures", "event"), ("on test", "count"):
            named = [x for x in table.named(role, are_counts) if x not in found.values()]
            for column in [table.roles[flag]] if flag in table.roles else named[:1]:
                found[role] = column
        return found

    def is_plausible(self, table: ColumnsByRole) -> bool:
        """Whether the failures are counted, and not a status beside a count."""
        found = self.columns(table)
        if not {"time", "failures"} < found.keys() or table.failed is not None:
            return False
        failures, on_test = (table.peek(found.get(x, found["failures"])) for x in _TALLIED)
        if failures is None or on_test is None or not are_counts(failures):
            return False
        if is_indicator(found["failures"]):  # then only units that run down can tell
            return table.size > 3 and "on test" in found and _runs_down(on_test, failures, True)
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
        x, failures = self._row_by_row(table, x, failures)
        leaving = self._leaving(table, x, failures)
        return [
            Part(column, self._since(table, time), time, failures, failures != 0),
            Part(column, time, time + np.inf, leaving, leaving != 0),
        ]

    def _row_by_row(
        self, table: ColumnsByRole, x: Numbers, failures: Array
    ) -> tuple[Numbers, Array]:
        """From a table that gives the failures so far, or the survivors so far."""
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

    def _since(self, table: ColumnsByRole, time: Array) -> Array:
        return time

    def _leaving(self, table: ColumnsByRole, x: Numbers, failures: Array) -> Array:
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
    """The same, but the failures happened at some time since the row before."""

    name = "readout"

    def fits(self, table: ColumnsByRole) -> bool:
        if not self.is_plausible(table) or "on test" not in (found := self.columns(table)):
            return False
        time, failures, on_test = (table.peek(found[x]) for x in ("time", *_TALLIED))
        assert failures is not None
        assert on_test is not None
        # R's survfit lists exact failures in the same shape, under n.risk.
        is_clear = "risk" not in plain(found["on test"].name) and not is_indicator(
            found["failures"]
        )
        rises = time is not None and (np.diff(time) > 0).all()
        return bool(is_clear and rises and _runs_down(on_test, failures))

    def _since(self, table: ColumnsByRole, time: Array) -> Array:
        for index in np.flatnonzero(np.diff(time) <= 0)[:1]:
            table.roles["time"].refuse(index + 1, "the times of a readout must rise")
        return np.asarray(np.r_[-np.inf, time[:-1]])


class OneShot(Tallies):
    """Each row has units of its own, which were inspected once."""

    name = "one_shot"

    def _row_by_row(
        self, table: ColumnsByRole, x: Numbers, failures: Array
    ) -> tuple[Numbers, Array]:
        return x, failures

    def _since(self, table: ColumnsByRole, time: Array) -> Array:
        return time - np.inf

    def _leaving(self, table: ColumnsByRole, x: Numbers, failures: Array) -> Array:
        if "on test" not in x:
            return super()._leaving(table, x, failures)
        return x["on test"] - failures


def _runs_down(on_test: Array, failures: Array, exactly: bool = False) -> bool:
    leaving = (on_test - np.nan_to_num(failures))[:-1] - on_test[1:]
    return bool((leaving == 0 if exactly else leaving >= 0).all())
