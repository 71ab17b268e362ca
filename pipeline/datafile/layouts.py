"""The layouts that list individual values, and the choice among all the layouts."""

import numpy as np

from pipeline.datafile import censoring
from pipeline.datafile.columns_by_role import ColumnsByRole, is_indicator
from pipeline.datafile.layout import FileLayout, Numbers, Part, time_of
from pipeline.datafile.marks import is_value
from pipeline.datafile.names import looks_like, plain, role_of
from pipeline.datafile.tallies import OneShot, Readout, Tallies
from pipeline.datafile.values import MISSING, Column


class Times(FileLayout):
    """Each row has a time. A status column, or marks on the times, can say which are censored."""

    name = "times"

    def fits(self, table: ColumnsByRole) -> bool:
        return True

    def assign(self, table: ColumnsByRole) -> None:
        table.take_by_name(*_ROLES_OF_TIMES)
        if not table.roles and len(table.spare) == 1:
            table.take("time", table.spare[0])
        if "time" not in table.roles:
            return _doubt_missing_times(table)
        for bound in _bound_columns(table, weak=False).values():
            table.spare = [each for each in table.spare if each is not bound]
            table.doubts.append(
                f"it has both times, in {table.roles['time']}, and a bound, in {bound}. "
                "Use --time, or --lower and --upper"
            )
        return censoring.assign(table)

    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        lower, upper = censoring.bounds(table, x)
        return [Part(table.roles["time"], lower, upper, units=x.get("count"))]


class LastInspected(Times):
    """Each row has a time and the last inspection before it. A failure lies between the two."""

    name = "last_inspected"

    def fits(self, table: ColumnsByRole) -> bool:
        if {"time", "lower"} <= table.roles.keys():
            return "upper" not in table.roles
        time = time_of(table)
        if time is None or (end := table.peek(time)) is None:
            return False
        # A "last visit" can be the visit's number, so its values must be like the times.
        return bool(
            table.named("last inspection", lambda x: not (x > end).any())
            or table.named("last visit", lambda x: not (x > end).any() and 4 * x.sum() > end.sum())
        )

    def assign(self, table: ColumnsByRole) -> None:
        found = [table.roles.pop("lower")] if "lower" in table.roles else []
        found = found or table.named("last inspection") or table.named("last visit")
        if not found:
            table.doubt("no column of last inspections is recognised", "--lower COLUMN")
        for column in found[:1]:
            table.take("last inspection", column)
        super().assign(table)

    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        (part,) = super().parts(table, x)
        last = np.nan_to_num(x["last inspection"], nan=-np.inf)
        for index in np.flatnonzero(last > x["time"])[:1]:
            table.roles["last inspection"].refuse(index, "the last inspection is after the end")
        return [part._replace(lower=np.where(np.isinf(part.upper), part.lower, last))]


class Bounds(FileLayout):
    """Each row has a lower and an upper bound. A censored row leaves one missing or infinite."""

    name = "bounds"

    def fits(self, table: ColumnsByRole) -> bool:
        time = time_of(table)
        is_timed = "time" in table.roles or (time and role_of(time.name) == ("time", 0))
        flagged = table.roles.keys() & {"lower", "upper"}
        return len(_bound_columns(table, weak=True)) == 2 and (bool(flagged) or not is_timed)

    def assign(self, table: ColumnsByRole) -> None:
        table.take_by_name("lower", "upper", "event", "count", "entry")
        if not {"lower", "upper"} <= table.roles.keys():
            _doubt_missing_times(table)
        if "time" in table.roles or "left_censored" in table.roles:
            table.doubts.append("it has bounds, so it takes neither --time nor --left-censored")
        if table.status and not table.doubts:
            status = table.roles[table.status]
            lower, upper = (table.roles[role].word for role in ("lower", "upper"))
            table.doubt(
                f"{status} looks like a status, but the bounds already say what is censored",
                f"--time {upper} --entry {lower} if units were followed from one to the other",
                f"--time {upper} --lower {lower} if the failures lie between them",
                f"--ignore {status.word}",
            )

    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        for role, end in ("lower", np.inf), ("upper", -np.inf):
            for index in np.flatnonzero(x[role] == end)[:1]:
                table.roles[role].refuse(index, f"no value has {end:+} as its {role} bound")
        for index in np.flatnonzero(~np.isfinite(x["lower"]) & ~np.isfinite(x["upper"]))[:1]:
            table.roles["lower"].refuse(index, "both bounds are missing")
        return [Part(table.roles["lower"], x["lower"], x["upper"], units=x.get("count"))]


class TwoColumns(FileLayout):
    """Failure times are in one column and suspension times in another, perhaps with counts."""

    name = "two_columns"

    def fits(self, table: ColumnsByRole) -> bool:
        found, time = self._columns(table), time_of(table)
        if time not in (None, *found.values()) or not {"failures", "suspensions"} <= found.keys():
            return False
        ends = [table.peek(found[role]) for role in ("failures", "suspensions")]
        is_status = is_indicator(found["suspensions"]) or table.failed is not None
        return (
            all(x is not None for x in ends)
            and not is_status
            and not _bound_columns(table, weak=False)
        )

    def _columns(self, table: ColumnsByRole) -> dict[str, Column]:
        """Return the column for each role that can be found, without assigning it.

        The roles are "failures", "suspensions", "left-censored", and "number of" each of these.
        """
        flags = {"time": "failures", "censored": "suspensions"}
        found = {flags[role]: x for role, x in table.roles.items() if role in flags}
        counts = [x for x in table.spare if looks_like(x.name, "count") or plain(x.name) == "n"]
        for role in ("suspensions", "failures"):
            for column in table.named(role):
                if column not in (*counts, *found.values()):
                    found.setdefault(
                        "left-censored" if "left" in plain(column.name) else role, column
                    )
        counts = [table.roles["count"]] if "count" in table.roles else counts
        times = dict(found)
        if len(counts) == 1 and _never_overlap(list(times.values())):
            return found | {f"number of {role}": counts[0] for role in times}
        # Each count stands to the right of its times, or to the left if the first of several does.
        first = min((x.position for x in times.values()), default=0)
        side = -1 if len(counts) > 1 and counts[0].position == first - 1 else 1
        for role, column in times.items():
            for count in (x for x in counts if x.position == column.position + side):
                found[f"number of {role}"] = count
        return found

    def assign(self, table: ColumnsByRole) -> None:
        found = self._columns(table)
        table.roles = {
            k: x for k, x in table.roles.items() if k not in ("time", "censored", "count")
        }
        if table.roles or not {"failures", "suspensions"} <= found.keys():
            table.doubts.append("two_columns takes --time, --censored and --count alone")
        for role, column in found.items():
            table.take(role, column)

    def parts(self, table: ColumnsByRole, x: Numbers) -> list[Part]:
        parts = []
        for role in (role for role in ("failures", "suspensions", "left-censored") if role in x):
            time, count, column = x[role], x.get(f"number of {role}"), table.roles[role]
            counted_in = table.roles.get(f"number of {role}")
            for index in np.flatnonzero(np.isinf(time))[:1]:
                column.refuse(index, "the time must be a finite number")
            # A count needs a time in at least one of the columns that share it.
            sharing = [x[k] for k in x if table.roles.get(f"number of {k}") is counted_in]
            orphans = () if count is None else np.isnan(sharing).all(axis=0) & (count > 0)
            for index in np.flatnonzero(orphans)[:1]:
                column.refuse(index, "the time is missing beside its count")
            lower = time - np.inf if role == "left-censored" else time
            upper = time + np.inf if role == "suspensions" else time
            parts.append(Part(column, lower, upper, units=count, present=~np.isnan(time)))
        return parts


# The layouts are tried in this order. The last one fits any table.
LAYOUTS = {
    each.name: each
    for each in (TwoColumns(), LastInspected(), Bounds(), Readout(), Tallies(), OneShot(), Times())
}
_ROLES_OF_TIMES = "time", "event", "count", "entry", "left_censored"


def choose_layout(table: ColumnsByRole) -> FileLayout:
    """Return the layout that the user named, or else the first that fits, and assign roles."""
    layout = next(each for each in LAYOUTS.values() if each.fits(table))
    if table.naming.layout:
        layout = LAYOUTS[table.naming.layout]
    elif (
        layout.name == "times" and not _has_flagged_status(table) and Tallies().is_plausible(table)
    ):
        layout = Tallies()
        table.doubt(
            f"{layout.columns(table)['failures']} looks like a count of failures",
            "--layout readout if they were found at inspections of the same units",
            "--layout one_shot if each row has units of its own",
            "--layout tallies if the times are exact",
            "--layout times if it is a status",
        )
    layout.assign(table)
    return layout


def _never_overlap(columns: list[Column]) -> bool:
    """Tell whether no row has a value in more than one of the columns."""
    return bool(np.all(sum(~each.where(MISSING.__contains__) for each in columns) <= 1))


def _has_flagged_status(table: ColumnsByRole) -> bool:
    """Tell whether a flag names the column that could count failures, and it is an indicator."""
    found = Tallies().columns(table).get("failures")
    return found is not None and found in table.roles.values() and is_indicator(found)


def _bound_columns(table: ColumnsByRole, weak: bool) -> dict[str, Column]:
    """Return the columns of lower and upper bounds, as found by their flags or their names.

    Weak names, such as "from" and "to", count only if `weak`. No name counts if `--time` is given.
    """
    found: dict[str, Column] = {
        role: table.roles[role] for role in ("lower", "upper") if role in table.roles
    }
    if "time" in table.naming.columns:
        return found
    for column in table.spare:
        role, is_weak = role_of(column.name) or ("", 0)
        if role in ("lower", "upper") and (weak or not is_weak):
            found.setdefault(role, column)
    return found


def _doubt_missing_times(table: ColumnsByRole) -> None:
    """Record the doubt that no column of times was found, with advice on how to name one."""
    names = ", ".join(each.name for each in table.columns)
    found = f"its columns are {names}"
    if not table.has_header:
        found = f"its {len(table.columns)} columns have no header"
    numeric = [each for each in table.spare if any(map(is_value, each.cells[:20]))]
    advice = f"--time {numeric[0].word}" if len(numeric) == 1 and table.has_header else ""
    comma = "" if table.has_header else ". If each line is one number, say so with --decimal"
    table.doubt(
        f"no column of times is recognised: {found}",
        advice or f"--time COLUMN, or --lower and --upper, by name or number{comma}",
    )
