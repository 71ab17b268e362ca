"""The kinds of data, which decide the methods that apply.

A trait is one way in which data can fall short of a complete sample. A kind of data is a name for
the traits that it allows, so one kind is a special case of another if it allows no more.
"""

from collections.abc import Iterable
from typing import Literal

Trait = Literal[
    "stopped",  # The survivors are all suspended at a failure whose number was fixed beforehand.
    "right",  # Values are right-censored in any way.
    "left",  # Values are left-censored.
    "interval",  # Values are censored on both sides.
    "entry",  # The sample is truncated on the left.
    "ceiling",  # It is truncated on the right.
]
Traits = frozenset[Trait]
Kind = Literal[
    "complete",
    "type2",
    "right_censored",
    "left_censored",
    "late_entry",
    "interval",
    "left_truncated",
    "grouped",
    "any",
]

RIGHT_CENSORING: Traits = frozenset({"stopped", "right"})
CENSORING: Traits = RIGHT_CENSORING | {"left", "interval"}
TRUNCATION: Traits = frozenset({"entry", "ceiling"})

_ALLOWS: dict[Kind, Traits] = {
    "complete": frozenset(),
    "type2": frozenset({"stopped"}),
    "right_censored": RIGHT_CENSORING,
    "left_censored": frozenset({"left"}),
    "late_entry": RIGHT_CENSORING | {"entry"},
    "interval": CENSORING,
    "left_truncated": CENSORING | {"entry"},
    "any": CENSORING | TRUNCATION,
}
# No container stands for these. They are intervals, whose values show which traits they have.
KINDS_OF_INTERVALS: tuple[Kind, ...] = ("left_censored", "late_entry", "left_truncated")
KIND_IN_WORDS: dict[Kind, str] = {
    "complete": "complete data",
    "type2": "complete or Type II censored data",
    "right_censored": "exact or right-censored data",
    "left_censored": "left-censored data",
    "late_entry": "right-censored data with any entry times",
    "interval": "censored data without truncation",
    "left_truncated": "data without a ceiling",
    "grouped": "grouped data",
    "any": "truncated data",
}


def traits_allowed(kinds: Iterable[Kind]) -> Traits:
    """Return the traits that data can have if they are of all these kinds."""
    return _ALLOWS["any"].intersection(*(_ALLOWS[kind] for kind in kinds if kind in _ALLOWS))


def traits_where(**conditions: object) -> Traits:
    """Return the traits whose conditions are true."""
    return frozenset(trait for trait in _ALLOWS["any"] if conditions.get(trait))


def kinds_allowing(traits: Traits) -> tuple[Kind, ...]:
    """Return the kinds that data with these traits are of, with the narrowest first."""
    return tuple(kind for kind, allowed in _ALLOWS.items() if traits <= allowed)


def is_case_of(kind: Kind, wider: Kind) -> bool:
    """Tell whether data of one kind are also of the kind `wider`.

    Grouped data can have any trait. The name of a mechanism is a case of itself alone.
    """
    is_known = kind in KIND_IN_WORDS and wider in _ALLOWS
    return kind == wider or (is_known and traits_allowed([kind]) <= _ALLOWS[wider])
