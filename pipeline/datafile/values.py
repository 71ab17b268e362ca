"""Numbers and statuses, as people and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from estimators.arrays import Array, Mask
from estimators.errors import InputError
from pipeline.datafile.names import UNSURE, plain
from pipeline.datafile.sheet import Sheet

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "–", "—", ".", "*"}
)
_INFINITE = re.compile(r"([-+]?)(inf|infinity|∞)")
_GROUPING = r"[ '’\xa0\u202f\u2009]"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}((\{thousands}|{_GROUPING})\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(\{thousands}\d\d)+\{thousands}\d{{3}}"
    whole = rf"(\d+|{in_threes}|{in_lakhs})"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_DROPPED = {
    ".": str.maketrans("", "", ",' ’\xa0\u202f\u2009"),
    ",": str.maketrans(",", ".", ".' ’\xa0\u202f\u2009"),
}
_FAILED = {"f", "fail", "failed", "failure", "event", "exact", "observed", "uncensored"}
_FAILED |= {"dead", "death", "died", "broke", "broken", "fracture", "fractured"}
_CENSORED = {"s", "c", "r", "rc", "cens", "censor", "censored", "right", "right censored"}
_CENSORED |= {"right-censored", "susp", "suspended", "suspension", "alive", "survived", "unfailed"}
_CENSORED |= {"running", "still running", "working", "in service", "runout", "run-out", "run out"}
_TRUE = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"}
_FALSE = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non"}
_CODINGS = (_TRUE | _FALSE, {"1", "2"}, _FAILED | _CENSORED)
_STATED = re.compile(r"(\d)\s*(?:[=:]|[-–](?=\s*(?:cens|susp|fail|event|dead|alive)))\s*([a-z]+)")
_COUNTING = ("failures", "events", "failed", "dead", "died", "observed")  # names of a tally too


@dataclass(frozen=True)
class Column:
    name: str
    position: int
    cells: Sequence[Any]
    lines: Sequence[int]

    def __str__(self) -> str:
        return f"column {self.position + 1}" + (
            f" ('{self.name}')" if not self.name.isdecimal() else ""
        )

    def refuse(self, index: int, problem: str) -> NoReturn:
        raise InputError(f"line {self.lines[index]}, {self}: {problem}")


def _cleaned(cell: str) -> str:
    return cell.strip().casefold().replace("−", "-").strip("$€£' \xa0")


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(_cleaned(cell)) for pattern in _PATTERNS.values())
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def decimal_mark(columns: Sequence[Column], sheet: Sheet) -> str:
    """The mark that the file's numbers prove, or else the one that its delimiter implies.

    A number such as 1.234 proves nothing: it could be a thousand times larger.
    """
    doubtful: dict[str, tuple[Column, int]] = {}
    has_integers = False
    for column in columns:
        for index, cell in enumerate(column.cells):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                has_integers = has_integers or (isinstance(cell, str) and cell.strip().isdigit())
                continue
            marks = [
                mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_cleaned(cell))
            ]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful.setdefault("." if "." in cell else ",", (column, index))
    usual = sheet.usual_mark
    if doubtful and sheet.delimiter != "," and (doubtful.keys() != {usual} or has_integers):
        column, index = next(iter(doubtful.values()))
        column.refuse(
            index,
            f"{column.cells[index].strip()!r} could have decimals or a thousands separator. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,",
        )
    return usual or "."


def numbers(column: Column, decimal: str) -> Array:
    """NaN where a cell is empty or says NA."""
    with suppress(TypeError, ValueError):  # most columns are plain, and convert in one step
        text = "\n".join("nan" if cell in ("", "NA") else cell for cell in column.cells)
        if {".": ",", ",": "."}[decimal] not in text and "_" not in text:
            return np.array(text.replace(",", ".").split("\n"), float).reshape(len(column.cells))
    pattern, dropped, values = _PATTERNS[decimal], _DROPPED[decimal], np.empty(len(column.cells))
    for index, cell in enumerate(column.cells):
        if not isinstance(cell, str):
            if type(cell) is not float and cell is not None and not is_number(cell):
                column.refuse(index, f"{cell} is not a number")
            values[index] = np.nan if cell is None else cell
        elif pattern.fullmatch(cell) or pattern.fullmatch(cell := _cleaned(cell)):
            values[index] = float(cell.translate(dropped))
        elif cell in MISSING:
            values[index] = np.nan
        elif infinite := _INFINITE.fullmatch(cell):
            values[index] = float(f"{infinite[1]}inf")
        else:
            hint = (
                f", where the decimal mark is '{decimal}' (see --decimal)"
                if is_number(cell)
                else ""
            )
            column.refuse(index, f"{column.cells[index].strip()!r:.60} is not a number{hint}")
    return values


def _code(cell: Any) -> str:
    text = "" if cell is None else str(cell).strip().casefold()
    return re.sub(r"(?<=^\d)[.,]0*(e\+00)?$", "", text)


def looks_like_status(column: Column) -> bool:
    """A few codes, of which two or more are usual ones and fill most rows."""
    tally = Counter(map(str, column.cells))
    codes = Counter[str]()
    for cell, count in tally.items() if len(tally) < 30 else ():
        codes[_code(cell)] += count * (_code(cell) not in MISSING)
    for known in _CODINGS:
        usual = [codes[code] for code in known if codes[code]]
        if len(usual) > 1 and sum(usual) > 0.7 * codes.total():
            return True
    return 1 < len(codes) < 5 and any(len(code) > 2 for code in codes.keys() & _CODINGS[2])


def looks_like_counts(column: Column) -> bool:
    """Whole numbers, other than those that number the rows."""
    codes = [re.sub(rf"[,.]|{_GROUPING}", "", _code(cell)) for cell in column.cells]
    return all(map(str.isdecimal, codes)) and set(np.diff(np.array(codes, float))) != {1}


def _stated_coding(name: str, role: str, codes: list[str]) -> set[str] | None:
    """The codes that mean failed, by a name such as "Status (1=censored)"; None if unclear."""
    meanings = {"yes": role == "event", "no": role == "censored"} if role != UNSURE else {}
    meanings |= dict.fromkeys(_FAILED, True) | dict.fromkeys(_CENSORED, False)
    stated = {code: meanings.get(word) for code, word in _STATED.findall(name.casefold())}
    others = set(codes) - stated.keys()
    if None in stated.values() or len(others) > (len(set(stated.values())) == 1):
        return None
    return {code for code in stated if stated[code]} or others


def failures(column: Column, role: str, failed: str | None) -> tuple[Mask, str]:
    """Which rows failed, and in words how that was read."""
    spelt = {cell: _code(cell) for cell in dict.fromkeys(column.cells)}
    codes = list(dict.fromkeys(spelt.values()))

    def refuse(code: str, problem: str) -> NoReturn:
        column.refuse(
            next(k for k, cell in enumerate(column.cells) if spelt[cell] == code), problem
        )

    if re.search(r"(left|interval).*cens|cens.*(left|interval)", column.name.casefold()):
        raise InputError(
            f"{column} is not about right-censoring. Give each row a lower and an upper bound"
        )
    # Where only the failures are marked, a blank is the other status.
    marked = failed is not None and set(codes) - {_code(failed)} in ({""}, {"none"})
    for code in (code for code in codes if code in MISSING and not marked):
        if failed is None or code != _code(failed):
            hint = ". If a blank means censored, use --failed VALUE" * (
                len(codes) == 2 and not code
            )
            refuse(code, f"the status is missing{hint}")
    if failed is not None:
        meaning = {_code(failed)}
        if len(codes) > 1 and _code(failed) not in codes:
            raise InputError(f"--failed {failed}: {column} holds only {', '.join(codes[:10])}")
    elif set(codes) <= _FAILED | _CENSORED:
        meaning = _FAILED
    elif (
        _STATED.search(column.name.casefold())
        and (stated := _stated_coding(column.name, role, codes)) is not None
    ):
        meaning = stated
    elif (
        plain(column.name) in _COUNTING
        and all(map(str.isdecimal, codes))
        and max(map(int, codes)) > 1
    ):
        raise InputError(
            f"{column} looks like a count. Use --count, or --failed VALUE for a status"
        )
    elif (
        role == UNSURE
        or _STATED.search(column.name.casefold())
        or (role == "censored" and "2" in codes)
    ):
        raise InputError(
            f"{column} does not say which of {', '.join(codes[:5])} means failed, and tools "
            f"disagree. Use --failed VALUE, or --event {column.name!r} if 1 means failed"
        )
    elif set(codes) <= _TRUE | _FALSE:
        meaning = _TRUE if role == "event" else _FALSE
    elif set(codes) <= {"1", "2"}:
        meaning = {"2"}  # as in R's survival
    else:
        known = max(
            _CODINGS,
            key=lambda x: sum(spelt[c] in x for c in column.cells[:1000]),
        )
        odd = next(code for code in codes if code not in known)
        refuse(
            odd,
            f"the status {odd!r:.40} does not fit 1/0, TRUE/FALSE, 2/1 or F/S/C. "
            "To count every status but one as censored, use --failed VALUE",
        )
    verdicts = {cell: code in meaning for cell, code in spelt.items()}
    how = ", ".join(
        f"{code or 'blank'} as {'failed' if code in meaning else 'censored'}"
        for code in sorted(codes)[:10]
    )
    return np.fromiter(map(verdicts.__getitem__, column.cells), bool, len(column.cells)), how
