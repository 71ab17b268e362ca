"""A parsed formula: the operators and functions that it can use, and how it is evaluated.

A formula is a list of steps in postfix order, so that 2*log(x) is: 2, x, log, *. Each step takes
its arguments from the results of those before it. No text is ever run as code.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError, suggest

_SHOWN = 35  # A message shows this many characters on each side of the caret.


def _as_number(comparison: np.ufunc) -> Callable[[Real, Real], Real]:
    """Return a comparison that gives 1 or 0, so that its results can be added and subtracted."""
    return lambda left, right: np.where(comparison(left, right), 1.0, 0.0)


OPERATORS: Mapping[str, Callable[..., Real]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
}


class BuiltIn(NamedTuple):
    """A function of the language, with the names of its arguments. "..." allows any more."""

    compute: Callable[..., Real]
    arguments: tuple[str, ...] = ("x",)


FUNCTIONS = {
    "where": BuiltIn(np.where, ("test", "a", "b")),
    "min": BuiltIn(lambda *values: reduce(np.minimum, values), ("a", "b", "...")),
    "max": BuiltIn(lambda *values: reduce(np.maximum, values), ("a", "b", "...")),
    "abs": BuiltIn(np.abs),
    "exp": BuiltIn(np.exp),
    "expm1": BuiltIn(np.expm1),
    "log": BuiltIn(np.log),
    "log1p": BuiltIn(np.log1p),
    "sqrt": BuiltIn(np.sqrt),
    "sin": BuiltIn(np.sin),
    "cos": BuiltIn(np.cos),
    "tan": BuiltIn(np.tan),
    "atan": BuiltIn(np.arctan),
    "floor": BuiltIn(np.floor),
    "ceil": BuiltIn(np.ceil),
    "round": BuiltIn(np.rint),  # As in R, a half goes to the even neighbour.
    "gamma": BuiltIn(special.gamma),
    "lgamma": BuiltIn(special.gammaln),
    "erf": BuiltIn(special.erf),
    "normal_cdf": BuiltIn(special.ndtr),
    "normal_pdf": BuiltIn(lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi)),
    "gammainc": BuiltIn(special.gammainc, ("a", "x")),
    "betainc": BuiltIn(special.betainc, ("a", "b", "x")),
}
CONSTANTS = {"pi": np.pi, "inf": np.inf}
# Papers, R and spreadsheets have these names for the functions.
_OTHER_NAMES = {
    "ln": "log",
    "arctan": "atan",
    "ceiling": "ceil",
    "gammaln": "lgamma",
    "if": "where",
    "ifelse": "where",
    "pmin": "min",
    "pmax": "max",
    "phi": "normal_cdf",
    "pnorm": "normal_cdf",
    "dnorm": "normal_pdf",
}


@dataclass(frozen=True)
class Step:
    """One step of a formula.

    A "function" is one of `FUNCTIONS`. A "call" is of any other, such as a target's `quantile` or
    the draw `uniform`, and whoever evaluates the formula supplies it.
    """

    kind: Literal["number", "name", "operator", "function", "call"]
    word: str  # The number, the operator, or the name in lower case.
    count: int = 0  # The number of arguments, with the named ones.
    keywords: tuple[str, ...] = ()  # The names of the last arguments.
    place: int = field(default=0, compare=False)  # Where it stands in the text.

    @property
    def unnamed(self) -> int:
        """The number of arguments that have no name."""
        return self.count - len(self.keywords)

    def applied_to(self, arguments: list[Real]) -> Real:
        """Return the result of a number, an operator or a built-in function."""
        if self.kind == "number":
            return np.float64(self.word)
        if self.kind == "operator":
            return OPERATORS[self.word](*arguments)
        return FUNCTIONS[self.word].compute(*arguments)


# A caller's function receives the step, the unnamed arguments and the named ones.
Call = Callable[[Step, list[Real], dict[str, Real]], Real]


@dataclass(frozen=True)
class Formula:
    """A formula that has been parsed. Two are equal if they differ only in spacing or case."""

    steps: tuple[Step, ...]
    text: str = field(compare=False)
    key: str = field(default="", compare=False)  # Where it was written, for messages.

    @property
    def identity(self) -> str:
        """The parsed form as text. Stored results depend on it, so its spelling is fixed."""
        return " ".join(
            f"{step.word}({','.join([str(step.unnamed), *step.keywords])})"
            if step.count or step.kind == "call"
            else step.word
            for step in self.steps
        )

    @property
    def names(self) -> list[str]:
        """The names that need a value, in order of appearance."""
        return list(dict.fromkeys(step.word for step in self.of_kind("name")))

    def of_kind(self, kind: str) -> Iterator[Step]:
        return (step for step in self.steps if step.kind == kind)

    @np.errstate(all="ignore")
    def value(self, values: Mapping[str, Real], call: Call | None = None) -> Any:
        """Evaluate the formula on numbers or arrays. Its calls are made from left to right."""
        results: list[Real] = []
        for step in self.steps:
            arguments = [results.pop() for _ in range(step.count)][::-1]
            if step.kind == "name":
                results.append(1.0 * values[step.word])  # NumPy has no integer to the power −1.
            elif step.kind == "call":
                assert call
                named = dict(zip(step.keywords, arguments[step.unnamed :], strict=True))
                results.append(call(step, arguments[: step.unnamed], named))
            else:
                results.append(step.applied_to(arguments))
        return results.pop()

    def check_names(self, known: Collection[str], what: str) -> None:
        """Refuse the first name that is not known. `what` says what a name can be."""
        for step in self.of_kind("name"):
            if step.word not in known:
                hint = f"Write {step.word}(...)." if step.word in FUNCTIONS else ""
                hint = "Write exp(u) for e^u." if step.word == "e" else hint
                raise self.error(
                    step, f"'{step.word}' is not {what}. {hint or suggest(step.word, known)}"
                )

    def check_calls(self, known: Collection[str] = ()) -> None:
        """Refuse the first call of a function that is neither built in nor known."""
        for step in self.of_kind("call"):
            if step.word in known:
                continue
            if step.word in FUNCTIONS:
                raise self.error(step, f"{step.word} takes its arguments without names")
            if step.word in self.names:
                hint = f"For a product, write {step.word}*(...)."
            elif step.word in _OTHER_NAMES:
                hint = f"Write {_OTHER_NAMES[step.word]}."
            else:
                hint = "A product needs *. " + suggest(step.word, [*known, *FUNCTIONS])
            raise self.error(step, f"'{step.word}' is not a function here. {hint}")

    def error(self, step: Step, problem: str) -> InputError:
        return error_at(self.text, step.place, self.key, problem)


def error_at(text: str, place: int, key: str, problem: str) -> InputError:
    """Return an error that shows the formula, with a caret under the place."""
    line = "".join(each if each.isprintable() else " " for each in text)
    start, stop = max(place - _SHOWN, 0), place + _SHOWN
    if len(line) <= 2 * _SHOWN:
        start, stop = 0, len(line)
    before = ("..." if start else "") + line[start:place]
    after = line[place:stop] + ("..." if stop < len(line) else "")
    prefix = f"{key}: " if key else ""
    return InputError(f"{prefix}{problem}\n    {before}{after}\n    {' ' * len(before)}^")
