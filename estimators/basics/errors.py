"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

# On difflib's scale of similarity, a typing error is above this, and a different word is below.
_CLOSE = 0.6
_MOST_LISTED = 30  # More choices than these would bury the message.


class InputError(ValueError):
    """The input is invalid, and the message says how.

    This is a subclass of `ValueError`. Raise it from the `check` of an estimator or a scheme to
    refuse a study before it runs. The command line then exits with status 2.

    Examples
    --------
    >>> import censim
    >>> try:
    ...     censim.observations([3, 5], event=[1, 2])
    ... except censim.InputError as error:
    ...     print(error)
    observation 2: the event must be 1 (failed) or 0
    """


class StopsRun(InputError):
    """Something that a user's code needs is missing, so that no replicate is to blame."""


def suggest(name: object, choices: Iterable[str]) -> str:
    """Return a hint that names the choice nearest to `name`, if any, and lists the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    listed = ", ".join(list(by_folded.values())[:_MOST_LISTED])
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
