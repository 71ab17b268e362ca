"""Infer the role of a column from its name, or from the flags that the user gave.

A role is what a column holds, such as the time, the status or the count. A flag is a command-line
option, such as `--time`, that names the column for a role.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from estimators.basics.errors import InputError, choose

ROLES = ("time", "event", "censored", "lower", "upper", "count", "entry", "left_censored")
AMBIGUOUS_STATUS = "status"  # a status whose name does not say what 1 means
STATUS_ROLES = ("event", "censored", AMBIGUOUS_STATUS)

_PROSE_LENGTH = 80  # Text of this many characters is taken for prose, and not for a column's name.
_UNITS = (
    "hours hour hrs hr h days day weeks months years yrs minutes min mins seconds sec s "
    "cycles km miles"
)
# Each role has strong names, and then weak names that count only if no column has a strong one.
_NAMES = {
    "time": (
        "time times duration durations lifetime lifetimes life ttf time_to_failure time_to_event "
        "failure_time failure_times survival_time event_time futime exit exit_time stop tstop "
        "loss losses followup follow_up state_end_time",
        f"{_UNITS} t x value values amount claim claims age mileage distance survival",
    ),
    "event": (
        "event events status failed failure failures fail is_failure is_failed is_event observed "
        "event_observed uncensored dead death died delta fustat f_s f_c f_or_s state_f_or_s",
        "state outcome",
    ),
    "censored": (
        "censored is_censored right_censored suspended is_suspended suspension suspensions",
        "",
    ),
    AMBIGUOUS_STATUS: ("cens censor censoring censoring_indicator censor_flag cnsr", ""),
    "left_censored": (
        "left_censored is_left_censored censored_left nondetect non_detect nondetects "
        "not_detected below_lod below_dl below_limit bdl",
        "",
    ),
    "lower": ("lower left lower_bound lower_limit left_bound lo low lb time1", "from l"),
    "upper": ("upper right upper_bound upper_limit right_bound hi high ub time2", "to r u"),
    "count": ("count counts qty quantity freq frequency number_in_state", "n"),
    "entry": (
        "entry entry_time entry_age entered truncation left_truncation truncated_at deductible "
        "deduct tstart",
        "",
    ),
}
# This maps a name to its role, and to 0 if the name is strong or 1 if it is weak.
_KNOWN = {
    name: (role, weak)
    for role, tiers in _NAMES.items()
    for weak, tier in enumerate(tiers)
    for name in tier.split()
}
_TIME = "time|duration|follow|surviv|life|stop|exit"
# These looser patterns are searched for anywhere in a name. They only suggest what a column holds.
_LOOKS_LIKE = {
    "status": r"cens|status|event|suspen|run ?out|\b(fail(ed|ure)?|mode|cause)\b",
    "count": r"\b(counts?|qty|quantity|freq|frequency|weights?|wt|number|num|units|no of)\b",
    "perhaps a count": r"\b(cases|n ?obs|pieces|pcs|multiplicity|anzahl|items|no)\b",
    "identifier": r"^(?!total|item|n )\w+.* (number|num|no|nr)$|\b(id|serial|index|year|date)\b",
    "entry": r"entry|trunc|deduct|\bded\b|retention|attachment|excess|franchise|start|begin|^t ?0$",
    "limit": r"\b(limit|cap)\b",
    "detection limit": r"(?<!g )\b(m?dl|lod|l?loq|m?rl|pql)\b|(detect|report|quanti)\w* ?lim",
    "time": _TIME,
    "lifetime": rf"{_TIME}|\b(t|age|{_UNITS.replace(' ', '|')})\b",
    "remark": r"flag|remark|rmk|operator|detect|cens|\b(q|code|op|sign|qual(ifiers?)?)\b",
    "detected": r"^(is )?detect(ed|s|ion)?( flag)?$",
    "perhaps detected": r"^d \w",  # as ProUCL names it
    "amount": r"paid|severity|incurred|amount|\b(loss|cost)\b",
    "cumulative": r"\b(cum\w*|total|to date)\b",
    "survivors": r"surviv|remain|running|working",
    "inspection": r"inspect|readout|read point|visit|check",
    "last inspection": r"(last|prev\w*|prior) ?(inspect|good|ok|known|neg|surviv)",
    "last visit": r"(last|prev\w*|prior) ?(seen|check|visit)",
    "failures": r"fail|reject|defect|\b(events?|dead|deaths?|died|broken|ttf)\b",
    "suspensions": r"cens|susp|"
    r"surviv(ors|ed)|remov|withdr|run ?out|unfailed|running|remain|\blost\b",
    "on test": r"\b(units|n|tested|on test|risk|sample size|devices|samples|items|start|qty)\b",
}


def plain(name: Any) -> str:
    """Normalise a name to snake case, without any text from a bracket onwards.

    A trailing unit is dropped if that leaves a known name. So "Time (hours)" and " TIME_h" both
    become "time".
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", str(name)).casefold()
    text = re.sub(r"(?<=\w)\s*[(\[].*", "", text, flags=re.DOTALL)
    text = re.sub(r"\W+", "_", text).strip("_")
    bare = re.sub(rf"(_in)?_({_UNITS.replace(' ', '|')})$", "", text)
    return bare if text not in _KNOWN and bare in _KNOWN else text


STRONG, WEAK = 0, 1  # how firmly a name implies its role


def role_of(name: Any) -> tuple[str, int] | None:
    """Return the role that a name implies, with `STRONG` or `WEAK`, or else None."""
    if not isinstance(name, str) or len(name) >= _PROSE_LENGTH:
        return None
    if re.search(r"left.*cens|cens.*left", name.casefold()):
        return "left_censored", STRONG
    found = _KNOWN.get(plain(name))
    if found and found[0] == "count" and "(" in name:
        return None  # A name with a unit, such as "Frequency (Hz)", is not a count.
    return found


def is_unit(cell: Any) -> bool:
    """Tell whether a cell is a unit of measurement, such as "hours", "(h)" or "[-]"."""
    text = str(cell).strip().casefold()
    return text in (*_UNITS.split(), "-") or bool(re.fullmatch(r"[(\[][^\d]*[)\]]", text))


def is_interval_censoring(name: str) -> bool:
    return bool(re.search(r"interval.*cens|cens.*interval", name.casefold()))


def looks_like(name: str, kind: str) -> bool:
    """Tell whether a name matches the pattern for `kind`, which is a key of `_LOOKS_LIKE`."""
    return bool(re.search(_LOOKS_LIKE[kind], plain(name).replace("_", " ")))


@dataclass(frozen=True)
class ColumnFlags:
    """What the user's flags say about the columns and the layout."""

    # This maps a role to a column's name or number. A covariate's role is "covariate NAME".
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()  # the names or numbers of the columns to leave out
    layout: str | None = None  # a key of `LAYOUTS`, or None to infer it

    def score(self, cells: Sequence[Any]) -> int:
        """Score a row as a header: 1 for each role recognised, and 2 for each name in a flag."""
        named = {name.strip().casefold() for name in self.columns.values() if not name.isdecimal()}
        found = {role[0] for cell in cells if (role := role_of(cell))}
        return len(found) + 2 * sum(str(cell).strip().casefold() in named for cell in cells)

    def flagged(self, header: Sequence[str]) -> tuple[dict[str, int], list[int]]:
        """Return the column index of each flagged role, and the indices that no flag names."""
        roles = {
            role: column_index(header, name, role.partition(" ")[0].replace("_", "-"))
            for role, name in self.columns.items()
        }
        taken = [*roles.values(), *(column_index(header, name, "ignore") for name in self.ignore)]
        if len(set(taken)) < len(taken):
            raise InputError("one column is named by two flags")
        return roles, [k for k in range(len(header)) if k not in taken]


def candidates(names: Sequence[str], flagged: Collection[str]) -> dict[str, list[tuple[int, str]]]:
    """Return the best-named columns, as (index, role), for each role that is still open.

    The roles in `flagged` are already filled. All kinds of status compete under the key "event".
    """
    ranked: dict[str, list[tuple[int, int, str]]] = {}
    for index, name in enumerate(names):
        if (found := role_of(name)) and not _is_settled(found[0], flagged):
            place = "event" if found[0] in STATUS_ROLES else found[0]
            ranked.setdefault(place, []).append((found[1], index, found[0]))
    weak = {place for place, options in ranked.items() if min(options)[0]}
    for bound, other in (("lower", "upper"), ("upper", "lower")):  # A lone "to" is no bound.
        if bound in weak and other not in (*ranked, *flagged):
            del ranked[bound]
    if "time" in weak and {"lower", "upper"} <= {*ranked, *flagged}:
        del ranked["time"]
    return {
        place: [(index, role) for rank, index, role in options if rank == min(options)[0]]
        for place, options in ranked.items()
    }


def _is_settled(role: str, roles: Collection[str]) -> bool:
    """Tell whether `roles` already has this role, or another that excludes it."""
    status = ("event", "censored")
    others = {"time": ("lower", "upper"), "lower": ("time",), "upper": ("time",)}
    rivals = status if role in STATUS_ROLES else others.get(role, ())
    return any(each in roles for each in (role, *rivals))


def column_index(header: Sequence[str], name: str, flag: str) -> int:
    """Return the index of the column with this name, or with this number counted from 1."""
    if name not in header and name.isdecimal() and 1 <= int(name) <= len(header):
        return int(name) - 1
    chosen = choose(name, header, f"--{flag}: the column")
    if header.count(chosen) > 1:
        raise InputError(f"--{flag}: several columns are named '{chosen}'. Give its number instead")
    return header.index(chosen)
