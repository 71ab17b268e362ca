"""Which rows failed, however the file codes that."""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple, NoReturn

import numpy as np

from estimators.basics.arrays import Mask
from estimators.basics.errors import InputError
from pipeline.datafile.marks import is_below, is_remark
from pipeline.datafile.names import UNSURE, is_interval_censoring, looks_like, plain
from pipeline.datafile.values import MISSING, Column, code_of

_FAILED = {"f", "fail", "failed", "failure", "event", "exact", "observed", "uncensored"}
_FAILED |= {"detect", "detected"}
_FAILED |= {"dead", "death", "died", "broke", "broken", "fracture", "fractured"}
_CENSORED = {"s", "c", "r", "rc", "cens", "censor", "censored", "right", "right censored"}
_CENSORED |= {"right-censored", "susp", "suspended", "suspension", "alive", "survived", "unfailed"}
_CENSORED |= {"running", "still running", "working", "in service", "runout", "run-out", "run out"}
_TRUE = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"}
_FALSE = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non"}
_CODINGS = (_TRUE | _FALSE, {"1", "2"}, _FAILED | _CENSORED)
_MEANINGS = dict.fromkeys(_FAILED, True) | dict.fromkeys(_CENSORED, False)
# "no failure" is neither "no" nor "failure", and "-1" is not "1".
_WORD = re.compile(r"\B-\d|(?:no +(?=[a-z]{4}))?[^\W_]+")
_LINKS = {"if", "is", "for", "means", "when", "and", "or"}
_REMARK = re.compile(
    r"^[+>]$|\b(censored|suspended|(not?|never|without) fail|still (run|work|aliv))"
)
MOST_CODES = 30
_COUNTING = ("failures", "events", "failed", "dead", "died", "observed")  # names of a tally too


class StatusCoding(NamedTuple):
    failed: Mask
    left: Mask
    how: str


def is_yes_or_no(column: Column) -> bool:
    return column.codes - MISSING <= _TRUE | _FALSE and not column.codes <= _FAILED


def is_in_words(column: Column) -> bool:
    return column.codes - _left_codes(column) <= _FAILED | _CENSORED


def _left_codes(column: Column) -> set[str]:
    """A bare "left" can be a patient who left, unless other codes speak of sides."""
    sided = column.codes & {
        "right",
        "r",
        "none",
        "exact",
        "observed",
        "uncensored",
        "detected",
        "failed",
    }
    return set(filter(is_below, column.codes - {"u"})) | (
        column.codes & {"left", "l"} if sided else set()
    )


def says_detected(column: Column) -> bool:
    return looks_like(column.name, "detected") or looks_like(column.name, "perhaps detected")


def left_censored(column: Column) -> Mask:
    """By a column that says just that, or under a name such as "Detected" the opposite."""
    if is_yes_or_no(column):
        marks = _FALSE if says_detected(column) else _TRUE
        return column.where(marks.__contains__)
    marks = set(filter(is_below, column.codes)) | {"left", "l", "censored", "c"}
    others = {x for x in column.codes - marks - _FAILED if not is_remark(x)}
    if len(column.codes - MISSING) == 1 and len(column.codes) > 1 and not column.codes & _FAILED:
        marks, others = marks | others, set()  # a lone mark among blanks
    for index in np.flatnonzero(column.where(others.__contains__))[:1]:
        column.refuse(index, f"{column.cells[index]!r:.40} does not say if it is left-censored")
    return column.where(marks.__contains__)


def looks_like_status(column: Column) -> bool:
    """A few codes, of which two or more are usual ones and fill most rows; or telling remarks."""
    if column.codes == {"f", "u"}:  # failed and unfailed
        return True
    tally = Counter(map(str, column.cells))
    codes = Counter[str]()
    for cell, count in tally.items() if len(tally) < MOST_CODES else ():
        codes[code_of(cell)] += count * (code_of(cell) not in MISSING)
    for known in _CODINGS:
        usual = [codes[code] for code in known if codes[code]]
        if len(usual) > 1 and sum(usual) > 0.7 * codes.total():
            return True
    has_word = any(len(code) > 2 for code in codes.keys() & _CODINGS[2])
    return len(codes) > 1 and ((len(codes) < 5 and has_word) or any(map(_REMARK.search, codes)))


def _legend(name: str) -> list[tuple[bool, str]]:
    """What a name such as "Status (1 if censored)" says of its codes, as (is a code, word)."""
    found = re.search(r"[(\[:].*|\s.*=.*", name.casefold(), re.DOTALL)
    words = [x for x in _WORD.findall(found[0] if found else "") if x not in _LINKS]
    codes = {x for x in words if re.fullmatch(r"-?\d", x)} or _TRUE | _FALSE
    tagged = [(word in codes, word) for word in words]
    return tagged if len({is_code for is_code, _ in tagged}) == 2 else []


def _stated_coding(name: str, role: str, codes: list[str]) -> set[str] | None:
    """The codes that mean failed, by the name's legend; None if any of it is unclear."""
    meanings = {"yes": role == "event", "no": role == "censored"} if role != UNSURE else {}
    meanings |= _MEANINGS
    runs = [
        (is_code, {word if is_code else meanings.get(word) for _, word in run})
        for is_code, run in groupby(_legend(name), key=lambda each: each[0])
    ]
    if len(runs) % 2 or any(len(run) > 1 or None in run for _, run in runs):
        return None
    named, meant = ([x for is_code, (x,) in runs if is_code == kind] for kind in (True, False))
    stated = dict(zip(map(str, named), meant, strict=True))
    others = set(codes) - stated.keys()
    if len(others) > (len(set(stated.values())) == 1):
        return None
    return {code for code in stated if stated[code]} or others


def _check_title(column: Column, codes: list[str], meaning: set[str]) -> None:
    """A title is never believed, since "censored = 1" may be a tally, but nor is it overruled."""
    pairs = re.findall(r"(\w+)\s*[=:]\s*(\w+)(?!\w|\s*[=:])", column.title.casefold())
    for code, word in pairs + [pair[::-1] for pair in pairs]:
        if code in codes and word in _MEANINGS and _MEANINGS[word] != (code in meaning):
            raise InputError(
                f"the title seems to say that {code} means '{word}', and {column} says "
                "otherwise. Use --failed VALUE"
            )


def read(column: Column, role: str, failed: str | None) -> StatusCoding:
    spelt = {cell: code_of(cell) for cell in dict.fromkeys(column.cells)}
    left = _left_codes(column) - {code_of(failed)}
    if failed is None and "none" in column.codes <= {"none", "left", "right"}:  # the censoring
        failed = "none"
    codes = [code for code in dict.fromkeys(spelt.values()) if code not in left]

    def refuse(code: str, problem: str) -> NoReturn:
        column.refuse(
            next(k for k, cell in enumerate(column.cells) if spelt[cell] == code), problem
        )

    if is_interval_censoring(column.name) or any(x.startswith("interval") for x in codes):
        raise InputError(
            f"{column} is about interval censoring. Give each row a lower and an upper bound"
        )
    # Where only the failures are marked, a blank is the other status.
    marked = failed is not None and set(codes) - {code_of(failed)} in ({""}, {"none"})
    for code in (code for code in codes if code in MISSING and not marked):
        if failed is None or code != code_of(failed):
            hint = '. If a blank means censored, use --failed VALUE, or else --failed ""' * (
                len(codes) == 2 and not code
            )
            refuse(code, f"the status is missing{hint}")
    if failed is not None:
        meaning = {code_of(failed)}
        if len(codes) > 1 and code_of(failed) not in codes:
            raise InputError(f"--failed {failed}: {column} holds only {', '.join(codes[:10])}")
    elif set(codes) <= _FAILED | _CENSORED:
        meaning = _FAILED
    elif _legend(column.name):
        if (stated := _stated_coding(column.name, role, codes)) is None:
            raise InputError(
                f"the name of {column} does not make clear which of {', '.join(codes[:5])} "
                "means failed. Use --failed VALUE"
            )
        meaning = stated
    elif (
        plain(column.name) in _COUNTING
        and all(map(str.isdecimal, codes))
        and max(map(int, codes)) > 1
    ):
        raise InputError(
            f"{column} looks like a count. Use --layout tallies or --layout readout, "
            "or --failed VALUE for a status"
        )
    elif role == UNSURE or (role == "censored" and "2" in codes):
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
    if failed is None:
        _check_title(column, codes, meaning)
    words = {code: "failed" if code in meaning else "censored" for code in codes}
    words |= dict.fromkeys(left, "left-censored")
    how = ", ".join(f"{code or 'blank'} as {words[code]}" for code in sorted(words)[:10])
    return StatusCoding(column.where(meaning.__contains__), column.where(left.__contains__), how)
