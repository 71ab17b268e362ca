"""Decide which times are censored, and on which side.

The evidence is a status column, a column of remarks or detection limits, or marks on the values.
"""

from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair
from estimators.basics.errors import InputError
from pipeline.datafile import status
from pipeline.datafile.columns_by_role import ColumnsByRole, are_counts, is_indicator
from pipeline.datafile.marks import Marked, is_above, is_below, is_remark
from pipeline.datafile.names import STATUS_ROLES, looks_like, plain
from pipeline.datafile.values import Column
from pipeline.model.text import counted

# Most detection limits lie below this quantile of the measured values.
_LOW_QUANTILE = 0.3


def assign(table: ColumnsByRole) -> None:
    """Give roles to the status, count and non-detect columns whose names and values are clear."""
    if sum(role in table.roles for role in STATUS_ROLES) > 1 and not table.doubts:
        table.doubts.append("give one of --event and --censored")
    marked = Marked.of(table.roles["time"])
    time = table.peek(marked.bare)
    status_column = table.roles.get(table.status or "")
    for column in [*table.spare, *filter(None, [status_column])]:
        if "left_censored" not in table.roles and _marks_non_detects(table, column, time):
            table.roles = {k: x for k, x in table.roles.items() if x is not column}
            table.take("left_censored", column)
    for column in table.named("status"):
        if not table.status and len(column.codes) > 1 and status.is_in_words(column):
            table.take("event", column)
    for column in table.named("count", lambda x: are_counts(x) and x.min() >= 1):
        is_tally = plain(column.name).startswith(("number_of", "no_of", "num_"))
        is_tally = is_tally and looks_like(column.name, "failures")
        if is_tally and table.status and "count" not in table.roles:
            table.take("count", column)
    limits = table.named("detection limit", np.any)
    flag = table.roles.get("left_censored")
    if flag and not is_indicator(flag) and table.peek(flag) is not None:
        # The column holds the limits themselves, and not a yes or no.
        table.take("detection limit", table.roles.pop("left_censored"))
        table.takes_limits_as_marks = True
    elif len(limits) == 1 and (flag or marked.below.any()):
        table.take("detection limit", limits[0])


def _marks_non_detects(table: ColumnsByRole, column: Column, time: Array | None) -> bool:
    """Tell whether a column says which values are below a detection limit."""
    if len(column.codes) > status.MOST_CODES:
        return False
    if status.is_yes_or_no(column):
        if table.status or time is None or not status.says_detected(column):
            return False
        is_named = looks_like(column.name, "detected")
        return is_named or are_low_and_repeated(time, status.left_censored(column))
    marks = set(filter(is_below, column.codes))
    if not marks or not all(map(is_remark, column.codes)):
        return False
    is_only_letter = all(len(mark) < 3 and mark.isalpha() for mark in marks)  # U can mean unknown.
    if not is_only_letter or (looks_like(column.name, "remark") and not table.status):
        return True
    return time is not None and are_low_and_repeated(time, column.where(is_below))


def are_low_and_repeated(time: Array, marked: Mask) -> bool:
    """Tell whether the marked values are low and often tied, as detection limits are.

    Suspension times are seldom both.
    """
    limits, others = time[marked], time[~marked & np.isfinite(time)]
    if len(limits) < 2 or len(others) < 2:
        return False
    is_low = np.median(limits) <= np.quantile(others, _LOW_QUANTILE)
    return bool(is_low and len(np.unique(limits)) <= (len(limits) + 1) / 2)


def bounds(table: ColumnsByRole, x: Mapping[str, Array]) -> Pair:
    """Return the lower and upper bound of each row. The open side of a censored row is infinite."""
    column, time = table.roles["time"], x["time"]
    marked = Marked.of(column)
    below, above = marked.below, marked.above
    for rows, side in (below, "left"), (above, "right"):
        if rows.any():
            table.notes.append(f"read {counted(rows.sum(), 'marked value')} as {side}-censored")
    if flag := table.roles.get("left_censored"):
        below, above = below | status.left_censored(flag), above | flag.where(is_above)
        table.notes.append(f"read {counted(below.sum(), 'row')} as left-censored, by {flag}")
    if (limit := x.get("detection limit")) is not None:
        if table.takes_limits_as_marks:
            below = below | (~(time > limit) & np.isfinite(limit))
        # If another column marks it, a non-detect may be written as 0, or as half of its limit.
        time = np.where(below & (~marked.below | np.isnan(time)), np.fmax(time, limit), time)

    if role := table.status:
        found = status.read(table.roles[role], role, table.failed)
        table.notes.append(f"read the status from {table.roles[role]}: {found.how}")
        for index in np.flatnonzero(found.failed & marked.above)[:1]:
            column.refuse(index, f"it is marked as censored, but {table.roles[role]} says failed")
        below = below | found.left
        suspended = ~found.failed & ~below
        _check_side(table, table.roles[role], time, suspended)
        above = above | suspended
    elif table.failed is not None:
        raise InputError("--failed needs a status column. Name it with --event")
    elif not (below | above).any():
        table.notes.append("there is no status column, so every row is a failure")
    for index in np.flatnonzero(~np.isfinite(time))[:1]:
        problem = "the time must be a finite number"
        problem = "a non-detect needs its limit, as in <0.5" if below[index] else problem
        column.refuse(index, f"{column.cells[index]!r}: {problem}")
    return np.where(below, -np.inf, time), np.where(above & ~below, np.inf, time)


def _check_side(table: ColumnsByRole, column: Column, time: Array, suspended: Mask) -> None:
    """Warn, or record a doubt, if the rows read as right-censored look like non-detects.

    In a laboratory's file, "censored" means below the detection limit.
    """
    may_mean_non_detect = table.status != "event" and status.is_yes_or_no(column)
    if not may_mean_non_detect or not are_low_and_repeated(time, suspended):
        return
    problem = f"{column} marks repeated low values, as it would non-detects"
    is_flagged = table.status in table.naming.columns or table.failed is not None
    if is_flagged or looks_like(table.roles["time"].name, "lifetime"):
        table.warnings.append(f"{problem}. If they are, use --left-censored {column.word}")
    else:
        right = f"--censored {column.word} if the true values are larger"
        table.doubt(problem, f"--left-censored {column.word}", right)
