"""Read a status column, which says which rows are failures.

It can be coded in words, as 1/0, as TRUE/FALSE, as 2/1, or by a legend in its name. A coding that
is ambiguous is refused, and the user is asked for `--failed`.
"""

import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple, NoReturn

import numpy as np

from estimators.basics.arrays import Mask
from estimators.basics.errors import InputError
from pipeline.datafile.marks import is_below, is_remark
from pipeline.datafile.names import AMBIGUOUS_STATUS, is_interval_censoring, looks_like, plain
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
# This splits a legend into words. It keeps "no failure" whole, and "-1" apart from "1".
_WORD = re.compile(r"\B-\d|(?:no +(?=[a-z]{4}))?[^\W_]+")
_LINKING_WORDS = {"if", "is", "for", "means", "when", "and", "or"}
_REMARK = re.compile(
    r"^[+>]$|\b(censored|suspended|(not?|never|without) fail|still (run|work|aliv))"
)
MOST_CODES = 30  # A column with more distinct values than this is not taken for codes.
_USUAL_SHARE = 0.7  # A status has usual codes in more than this share of its filled rows.
# These names of a status can also head a count of failures.
_COUNT_NAMES = ("failures", "events", "failed", "dead", "died", "observed")
# Beside any of these codes, "left" means left-censored.
_BESIDE_LEFT = {"right", "r", "none", "exact", "observed", "uncensored", "detected", "failed"}


class StatusCoding(NamedTuple):
    """A decoded status. Rows that are neither failed nor left-censored are right-censored."""

    failed: Mask
    left: Mask  # the left-censored rows
    how: str  # the meaning of each code, in words


def is_yes_or_no(column: Column) -> bool:
    """Tell whether a column holds booleans. One with only "F" is taken to say "failed"."""
    return column.codes - MISSING <= _TRUE | _FALSE and not column.codes <= _FAILED


def is_in_words(column: Column) -> bool:
    """Tell whether every code is a known word or letter for a failed or a censored unit."""
    return column.codes - _left_codes(column) <= _FAILED | _CENSORED


def _left_codes(column: Column) -> set[str]:
    """Return the column's codes that mean left-censored.

    "left" alone can mean a patient who left the study, so it counts only beside codes such as
    "right" or "exact". "U" never counts, since it can mean unfailed.
    """
    codes = set(filter(is_below, column.codes - {"u"}))
    if column.codes & _BESIDE_LEFT:
        codes |= column.codes & {"left", "l"}
    return codes


def says_detected(column: Column) -> bool:
    """Tell whether a column's name suggests that true means detected, and so not censored."""
    return looks_like(column.name, "detected") or looks_like(column.name, "perhaps detected")


def left_censored(column: Column) -> Mask:
    """Return the mask of left-censored rows, from a column of booleans or remarks.

    True means left-censored, except under a name such as "Detected", where false does.
    """
    if is_yes_or_no(column):
        marks = _FALSE if says_detected(column) else _TRUE
        return column.where(marks.__contains__)
    marks = set(filter(is_below, column.codes)) | {"left", "l", "censored", "c"}
    others = {x for x in column.codes - marks - _FAILED if not is_remark(x)}
    if len(column.codes - MISSING) == 1 and len(column.codes) > 1 and not column.codes & _FAILED:
        marks, others = marks | others, set()  # The only code among blanks is the mark.
    for index in np.flatnonzero(column.where(others.__contains__))[:1]:
        column.refuse(index, f"{column.cells[index]!r:.40} does not say if it is left-censored")
    return column.where(marks.__contains__)


def looks_like_status(column: Column) -> bool:
    """Tell whether a column's values suggest a status, whatever its name.

    They do if two or more codes of one usual coding fill most rows, if one of a few codes is a word
    such as "failed", or if there are remarks such as "still running".
    """
    if column.codes == {"f", "u"}:  # failed and unfailed
        return True
    tally = Counter(map(str, column.cells))
    codes = Counter[str]()
    if len(tally) < MOST_CODES:
        for cell, count in tally.items():
            code = code_of(cell)
            codes[code] += 0 if code in MISSING else count
    for known in _CODINGS:
        usual = [codes[code] for code in known if codes[code]]
        if len(usual) > 1 and sum(usual) > _USUAL_SHARE * codes.total():
            return True
    has_word = any(len(code) > 2 for code in codes.keys() & (_FAILED | _CENSORED))
    return len(codes) > 1 and ((len(codes) < 5 and has_word) or any(map(_REMARK.search, codes)))


def _legend(name: str) -> list[tuple[bool, str]]:
    """Split the legend in a name such as "Status (1 if censored)" into (is a code, word) pairs.

    Return an empty list unless it has both codes and other words.
    """
    found = re.search(r"[(\[:].*|\s.*=.*", name.casefold(), re.DOTALL)
    words = [x for x in _WORD.findall(found[0] if found else "") if x not in _LINKING_WORDS]
    codes = {x for x in words if re.fullmatch(r"-?\d", x)} or _TRUE | _FALSE
    tagged = [(word in codes, word) for word in words]
    return tagged if len({is_code for is_code, _ in tagged}) == 2 else []


def _stated_coding(name: str, role: str, codes: list[str]) -> set[str] | None:
    """Return the codes that mean failed by the legend in `name`, or None if it is unclear."""
    meanings = (
        {"yes": role == "event", "no": role == "censored"} if role != AMBIGUOUS_STATUS else {}
    )
    meanings |= _MEANINGS
    # Codes and their meanings must alternate, in either order.
    runs = [
        (is_code, {word if is_code else meanings.get(word) for _, word in run})
        for is_code, run in groupby(_legend(name), key=lambda each: each[0])
    ]
    if len(runs) % 2 or any(len(run) > 1 or None in run for _, run in runs):
        return None
    named, meant = ([x for is_code, (x,) in runs if is_code == kind] for kind in (True, False))
    stated = dict(zip(map(str, named), meant, strict=True))
    others = set(codes) - stated.keys()
    # If the legend gives only one meaning, then one unlisted code can have the other.
    max_unlisted = 1 if len(set(stated.values())) == 1 else 0
    if len(others) > max_unlisted:
        return None
    return {code for code in stated if stated[code]} or others


def _check_title(column: Column, codes: list[str], failed_codes: set[str]) -> None:
    """Refuse a coding that the text above the header seems to contradict.

    That text never sets the coding, since "censored = 1" could also be a count.
    """
    pairs = re.findall(r"(\w+)\s*[=:]\s*(\w+)(?!\w|\s*[=:])", column.title.casefold())
    for code, word in pairs + [pair[::-1] for pair in pairs]:
        if code in codes and word in _MEANINGS and _MEANINGS[word] != (code in failed_codes):
            raise InputError(
                f"the title seems to say that {code} means '{word}', and {column} says "
                "otherwise. Use --failed VALUE"
            )


def read(column: Column, role: str, failed: str | None) -> StatusCoding:
    """Decode a status column that has the given role.

    `failed` is the code that the user gave for a failure, if any. Otherwise the coding comes from
    words such as "failed", then from a legend in the name, and then from the role.
    """
    code_by_cell = {cell: code_of(cell) for cell in dict.fromkeys(column.cells)}
    left = _left_codes(column) - {code_of(failed)}
    if failed is None and "none" in column.codes and column.codes <= {"none", "left", "right"}:
        failed = "none"  # The column gives the kind of censoring.
    codes = [code for code in dict.fromkeys(code_by_cell.values()) if code not in left]

    def refuse(code: str, problem: str) -> NoReturn:
        column.refuse(
            next(k for k, cell in enumerate(column.cells) if code_by_cell[cell] == code), problem
        )

    if is_interval_censoring(column.name) or any(x.startswith("interval") for x in codes):
        raise InputError(
            f"{column} is about interval censoring. Give each row a lower and an upper bound"
        )
    # Where only the failures are marked, a blank is the other status.
    marked = failed is not None and set(codes) - {code_of(failed)} in ({""}, {"none"})
    for code in (code for code in codes if code in MISSING and not marked):
        if failed is None or code != code_of(failed):
            hint = ""
            if len(codes) == 2 and not code:
                hint = '. If a blank means censored, use --failed VALUE, or else --failed ""'
            refuse(code, f"the status is missing{hint}")
    if failed is not None:
        failed_codes = {code_of(failed)}
        if len(codes) > 1 and code_of(failed) not in codes:
            raise InputError(f"--failed {failed}: {column} holds only {', '.join(codes[:10])}")
    elif set(codes) <= _FAILED | _CENSORED:
        failed_codes = _FAILED
    elif _legend(column.name):
        if (stated := _stated_coding(column.name, role, codes)) is None:
            raise InputError(
                f"the name of {column} does not make clear which of {', '.join(codes[:5])} "
                "means failed. Use --failed VALUE"
            )
        failed_codes = stated
    elif (
        plain(column.name) in _COUNT_NAMES
        and all(map(str.isdecimal, codes))
        and max(map(int, codes)) > 1
    ):
        raise InputError(
            f"{column} looks like a count. Use --layout tallies or --layout readout, "
            "or --failed VALUE for a status"
        )
    elif role == AMBIGUOUS_STATUS or (role == "censored" and "2" in codes):
        raise InputError(
            f"{column} does not say which of {', '.join(codes[:5])} means failed, and tools "
            f"disagree. Use --failed VALUE, or --event {column.name!r} if 1 means failed"
        )
    elif set(codes) <= _TRUE | _FALSE:
        failed_codes = _TRUE if role == "event" else _FALSE
    elif set(codes) <= {"1", "2"}:
        failed_codes = {"2"}  # as in R's survival
    else:
        # Blame the first code outside the coding that fits the most rows.
        known = max(_CODINGS, key=lambda x: sum(code_by_cell[c] in x for c in column.cells[:1000]))
        odd = next(code for code in codes if code not in known)
        refuse(
            odd,
            f"the status {odd!r:.40} does not fit 1/0, TRUE/FALSE, 2/1 or F/S/C. "
            "To count every status but one as censored, use --failed VALUE",
        )
    if failed is None:
        _check_title(column, codes, failed_codes)
    words = {code: "failed" if code in failed_codes else "censored" for code in codes}
    words |= dict.fromkeys(left, "left-censored")
    how = ", ".join(f"{code or 'blank'} as {words[code]}" for code in sorted(words)[:10])
    return StatusCoding(
        failed=column.where(failed_codes.__contains__),
        left=column.where(left.__contains__),
        how=how,
    )
