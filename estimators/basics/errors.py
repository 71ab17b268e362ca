"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

_CLOSE = 0.6  # difflib's similarity: a slip of the fingers is above it, and another word below


class InputError(ValueError):
    """The input is wrong, and the message says how."""


def suggest(name: object, choices: Iterable[str]) -> str:
    """Name the nearest valid choice, then the others."""
    by_folded = {choice.casefold(): choice for choice in choices}
    listed = ", ".join(list(by_folded.values())[:30])
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=_CLOSE)
    hint = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choices: {listed}."


def choose(name: object, choices: Iterable[str], what: str) -> str:
    """Return the choice that `name` spells, in any letter case."""
    choices = list(choices)
    if name in choices:
        return str(name)
    for choice in choices:
        if choice.casefold() == str(name).strip().casefold():
            return choice
    raise InputError(f"{what} {name!r} is not known. {suggest(name, choices)}")


def number_list(numbers: Iterable[float] | None) -> str:
    """Write numbers as a study file does, as in "[1, 2.5]"."""
    return f"[{', '.join(f'{each:.12g}' for each in numbers or ())}]"
