"""What a column's name says about it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from estimators.basics.errors import InputError, choose

ROLES = ("time", "event", "censored", "lower", "upper", "count", "entry")
UNSURE = "status"  # a status whose name does not say what 1 means
STATUS_ROLES = ("event", "censored", UNSURE)

_UNITS = (
    "hours hour hrs hr h days day weeks months years yrs minutes min mins seconds sec s "
    "cycles km miles"
)
# For each role, the names that settle it, then those that count only in the absence of the first.
_NAMES = {
    "time": (
        "time times duration durations lifetime lifetimes life ttf time_to_failure time_to_event "
        "failure_time failure_times survival_time event_time futime exit exit_time stop "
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
    UNSURE: ("cens censor censoring censoring_indicator censor_flag cnsr", ""),
    "lower": ("lower left lower_bound lower_limit left_bound lo low lb time1", "from l"),
    "upper": ("upper right upper_bound upper_limit right_bound hi high ub time2", "to r u"),
    "count": ("count counts qty quantity freq frequency number_in_state", "n"),
    "entry": (
        "entry entry_time entry_age entered truncation left_truncation truncated_at deductible",
        "",
    ),
}
_KNOWN = {
    name: (role, weak)
    for role, tiers in _NAMES.items()
    for weak, tier in enumerate(tiers)
    for name in tier.split()
}
_LOOKS_LIKE = {
    "status": re.compile(r"cens|status|event|suspen|(^|_)(fail(ed|ure)?|mode|cause)($|_)"),
    "count": re.compile(
        r"(^|_)(count|qty|quantity|freq|frequency|weights?|wt|number|num|units)($|_)"
    ),
    "entry": re.compile(r"entry|trunc|deductible|start|begin|inspected"),
    "limit": re.compile(r"(^|_)(limit|cap)($|_)"),
    "time": re.compile(r"time|duration|follow|surviv|life"),
}


def plain(name: Any) -> str:
    """ "Time (hours)" and " TIME_h" are both "time"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", str(name)).casefold()
    text = re.sub(r"\W+", "_", re.sub(r"(?<=\w)\s*[(\[].*", "", text, flags=re.DOTALL)).strip("_")
    bare = re.sub(rf"(_in)?_({_UNITS.replace(' ', '|')})$", "", text)
    return bare if text not in _KNOWN and bare in _KNOWN else text


def role_of(name: Any) -> tuple[str, int] | None:
    """The role, and 1 if the name is only a weak sign of it."""
    found = _KNOWN.get(plain(name)) if isinstance(name, str) and len(name) < 80 else None
    return None if found and found[0] == "count" and "(" in name else found  # "Frequency (Hz)"


def is_unit(cell: Any) -> bool:
    """Such as "hours", "(h)" or "[-]"."""
    text = str(cell).strip().casefold()
    return text in (*_UNITS.split(), "-") or bool(re.fullmatch(r"[(\[][^\d]*[)\]]", text))


def is_other_censoring(name: str) -> bool:
    return bool(re.search(r"(left|interval).*cens|cens.*(left|interval)", name.casefold()))


def looks_like(name: str) -> str | None:
    return next(
        (kind for kind, pattern in _LOOKS_LIKE.items() if pattern.search(plain(name))), None
    )


@dataclass(frozen=True)
class Naming:
    """What the user said outright about the columns."""

    columns: Mapping[str, str] = field(
        default_factory=dict
    )  # role → name or number. A covariate's role is "covariate NAME"
    ignore: Sequence[str] = ()

    def score(self, cells: Sequence[Any]) -> int:
        named = {name.strip().casefold() for name in self.columns.values() if not name.isdecimal()}
        found = {role[0] for cell in cells if (role := role_of(cell))}
        return len(found) + 2 * sum(str(cell).strip().casefold() in named for cell in cells)

    def assign(self, header: Sequence[str]) -> tuple[dict[str, int], list[int]]:
        """The column of each role, and the columns that are neither used nor ignored."""
        roles = {
            role: column_index(header, name, role.partition(" ")[0])
            for role, name in self.columns.items()
        }
        taken = [*roles.values(), *(column_index(header, name, "ignore") for name in self.ignore)]
        if len(set(taken)) < len(taken):
            raise InputError("one column is named by two flags")
        rivals: dict[str, list[tuple[int, int, str]]] = {}
        for index, name in enumerate(header):
            if index not in taken and (found := role_of(name)) and not _is_settled(found[0], roles):
                slot = "event" if found[0] in ("censored", UNSURE) else found[0]
                rivals.setdefault(slot, []).append((found[1], index, found[0]))
        for slot, options in rivals.items():
            best = [each for each in options if each[0] == min(options)[0]]
            if len(best) > 1:
                names = " and ".join(f"'{header[index]}'" for _, index, _ in best)
                flags = "--event or --censored" if slot == "event" else f"--{slot}"
                raise InputError(
                    f"the columns {names} could each be the {slot}. Name one with {flags}"
                )
            roles[best[0][2]] = best[0][1]
        for bound, other in (("lower", "upper"), ("upper", "lower")):  # a lone "to" is no bound
            if other not in roles and bound in rivals and min(rivals[bound])[0]:
                del roles[bound]
        if "lower" in roles and "upper" in roles and "time" in rivals and min(rivals["time"])[0]:
            del roles["time"]
        return roles, [k for k in range(len(header)) if k not in taken and k not in roles.values()]


def _is_settled(role: str, roles: Mapping[str, int]) -> bool:
    status = ("event", "censored")
    others = {"time": ("lower", "upper"), "lower": ("time",), "upper": ("time",)}
    return any(
        each in roles
        for each in (role, *(status if role in (*status, UNSURE) else others.get(role, ())))
    )


def column_index(header: Sequence[str], name: str, flag: str) -> int:
    if name not in header and name.isdecimal() and 1 <= int(name) <= len(header):
        return int(name) - 1
    chosen = choose(name, header, f"--{flag}: the column")
    if header.count(chosen) > 1:
        raise InputError(f"--{flag}: several columns are named '{chosen}'. Give its number instead")
    return header.index(chosen)
