"""Check the spare columns, which have no role, for any that ought to change the fit.

An overlooked status, count or entry point would bias the fit without any error. Strong evidence of
one, usually from both its name and its values, is a doubt and stops the fit. Weaker evidence gives
a warning.
"""

import re
from itertools import pairwise

import numpy as np

from estimators.basics.arrays import Array
from pipeline.datafile import status, values
from pipeline.datafile.censoring import are_low_and_repeated
from pipeline.datafile.columns_by_role import ColumnsByRole, are_counts, is_indicator
from pipeline.datafile.marks import Marked, is_below
from pipeline.datafile.names import WEAK, is_interval_censoring, looks_like, plain, role_of
from pipeline.datafile.values import MISSING, Column

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|median")
_SUMMARY_ROWS = 5  # A summary, such as a total, is looked for in this many rows at the end.
_MIN_ROWS = 8  # In this many rows, a pattern is unlikely to be chance.
_FEW_LABELS = 8  # Whole numbers that are all below this could label groups.
_LARGE_COUNT = 100  # Numbers that are all above this are more likely identifiers than counts.


def check_spare(table: ColumnsByRole) -> None:
    """Record a doubt or warning for each suspicious spare column, and refuse a summary row."""
    column = table.roles.get("time") or table.roles.get("upper")
    marked = Marked.of(column) if column and table.spare else None
    time = table.peek(marked.bare) if marked else None
    for each in table.spare:
        for index in range(max(table.size - _SUMMARY_ROWS, 0), table.size):
            if _SUMMARY.fullmatch(str(each.cells[index]).strip(" :").casefold()):
                each.refuse(index, f"{each.cells[index]!r} looks like a summary row. Delete it")
        x = table.peek(each)
        is_marked = bool(marked and (marked.below | marked.above).any())
        if (
            x is None
            and not is_marked
            and _time_was_inferred(table)
            and _has_marked_values(table, each)
        ):
            _suspect(table, each, "the values", f"--time {each.word}", sure=True)
        if (
            _suspect_status(table, each, time, is_marked)
            or x is None
            or _suspect_count(table, each, x)
        ):
            continue
        if time is not None:
            _suspect_from_times(table, each, x, time)
    if table.spare:
        table.notes.append("ignored " + ", ".join(map(str, table.spare)))


def _suspect(table: ColumnsByRole, column: Column, what: str, *remedies: str, sure: bool) -> bool:
    """Report that a column may be `what`: as a doubt if `sure`, and otherwise as a warning.

    The result is always True, so that a caller can return it to say that it reported the column.
    """
    if sure:
        table.doubt(f"{column} looks like {what}", *remedies, f"--ignore {column.word}")
    else:
        advice = ", or ".join(remedies)
        table.warnings.append(f"{column} was left out, but could be {what}. If so, use {advice}")
    return True


def _time_was_inferred(table: ColumnsByRole) -> bool:
    """Tell whether the column of times was chosen without `--time`."""
    return "time" in table.roles and "time" not in table.naming.columns


def _has_marked_values(table: ColumnsByRole, column: Column) -> bool:
    """Tell whether a column is numeric once its marks are removed, and there is no status."""
    return not table.status and table.peek(Marked.of(column).bare) is not None


def _has_censoring_column(table: ColumnsByRole) -> bool:
    """Tell whether some column with a role already says which rows are censored."""
    return bool(table.status or table.roles.keys() & {"lower", "failures", "left_censored"})


def _suspect_status(
    table: ColumnsByRole, column: Column, time: Array | None, is_marked: bool
) -> bool:
    """Report a column that may say which rows are censored. Return whether it was reported.

    `is_marked` says whether the times carry censoring marks of their own.
    """
    if "time" in table.roles and is_interval_censoring(column.name):
        return _suspect(table, column, "interval censoring", "--lower and --upper", sure=True)
    left, codes = f"--left-censored {column.word}", column.codes
    if "time" in table.roles and "left_censored" not in table.roles and not is_marked:
        is_coded = 1 < len(codes) < status.MOST_CODES
        if is_coded and any(map(is_below, codes)):
            is_low = time is not None and are_low_and_repeated(time, column.where(is_below))
            is_remark = looks_like(column.name, "remark") and bool(codes & MISSING)
            if is_low or is_remark or "<" in codes:
                sure = not table.status and (is_remark or "<" in codes)
                return _suspect(table, column, "marks of non-detects", left, sure=sure)
        is_flag = is_coded and (status.is_yes_or_no(column) or len(codes - MISSING) == 1)
        marks = status.left_censored(column) if is_flag and not table.status else None
        if marks is not None and time is not None and are_low_and_repeated(time, marks):
            return _suspect(table, column, "marks of non-detects", left, sure=True)
    if _has_censoring_column(table):
        return False
    is_named = looks_like(column.name, "status") and not looks_like(column.name, "count")
    if not is_named and not status.looks_like_status(column):
        return False
    remedies = [f"--event {column.word} --failed VALUE"]
    if status.is_yes_or_no(column) and not codes & MISSING:
        remedies = [f"--event {column.word} if 1 means failed", f"--censored {column.word} if not"]
    return _suspect(table, column, "the status", *remedies, sure=not is_marked)


def _suspect_count(table: ColumnsByRole, column: Column, x: Array) -> bool:
    """Report a column whose numbers `x` may be counts. Return whether it was reported."""
    if table.roles.keys() & {"count", "on test", "number of failures"}:
        return False
    is_named = looks_like(column.name, "count")
    if _are_classes(table) and values.looks_like_counts(column):
        sure = True
    elif not is_named and not (looks_like(column.name, "perhaps a count") and are_counts(x)):
        return False
    elif looks_like(column.name, "identifier") or not is_named:
        # Identifiers are all different, or large, or run in order. Counts are none of these.
        if len(np.unique(x)) == len(x) or np.nanmin(x) > _LARGE_COUNT or (np.diff(x) >= 0).all():
            return False
        sure = False
    else:
        sure = are_counts(x) and not (len(x) >= _MIN_ROWS and (np.diff(x) == 1).all())
    return _suspect(table, column, "the count", f"--count {column.word}", sure=sure)


def _are_classes(table: ColumnsByRole) -> bool:
    """Tell whether each row starts where the one before ends, as in a frequency table."""
    if not {"lower", "upper"} <= table.roles.keys():
        return False
    ends = zip(table.roles["lower"].cells, table.roles["upper"].cells, strict=True)
    return table.size > 1 and all(a[1] == b[0] for a, b in pairwise(ends))


def _suspect_from_times(table: ColumnsByRole, column: Column, x: Array, time: Array) -> bool:
    """Compare a column's numbers `x` with the times. Return whether the column was reported.

    It may hold detection limits, policy limits, the real times, or entry points.
    """
    name, word = column.name, column.word
    reached = int((x == time).sum())
    never_above, never_below = not (x > time).any(), not (x < time).any()
    if looks_like(name, "detection limit") and "time" in table.roles:
        if _has_censoring_column(table) and not table.status:
            return False
        sure = not table.status and bool(((time == x) | (2 * time == x)).any())
        return _suspect(table, column, "detection limits", f"--left-censored {word}", sure=sure)
    is_cap = never_below and 1 < reached < len(x)
    if (looks_like(name, "limit") or is_cap) and not _has_censoring_column(table):
        what = "a policy limit, which censors a loss that reaches it"
        sure = looks_like(name, "limit") and bool((time >= x).any())
        return _suspect(table, column, what, "a status column", sure=sure)
    # A column of times that was chosen by a weak name may be the wrong one.
    if _time_was_inferred(table) and role_of((chosen := table.roles["time"]).name) == (
        "time",
        WEAK,
    ):
        is_amount = looks_like(name, "amount")
        chosen_is_no_amount = plain(chosen.name) == "age" or _are_labels(time)
        sure = looks_like(name, "time") or (is_amount and chosen_is_no_amount)
        if sure or is_amount:
            return _suspect(table, column, "the time", f"--time {word}", sure=sure)
    if "entry" in table.roles or "failures" in table.roles:
        return False
    remedies = [f"--entry {word} if units were only seen from then on"]
    if "time" in table.roles and "last inspection" not in table.roles:
        remedies += [f"--time {table.roles['time'].word} --lower {word} if they failed in between"]
    if looks_like(name, "entry"):
        return _suspect(table, column, "the entry point", *remedies, sure=never_above)
    is_on_time_scale = (
        len(x) >= _MIN_ROWS and np.nanmax(x) > np.nanmin(time) / 2 and not is_indicator(column)
    )
    if never_above and is_on_time_scale and reached < len(x) and not looks_like(name, "identifier"):
        what = "an entry point, since it never exceeds the time"
        return _suspect(table, column, what, *remedies, sure=False)
    return False


def _are_labels(x: Array) -> bool:
    """Tell whether the values are whole numbers that are consecutive, or all small."""
    return are_counts(x) and bool((np.diff(x) == 1).all() or np.nanmax(x) < _FEW_LABELS)
