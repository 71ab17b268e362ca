"""Read the text of a formula, by recursive descent.

From the loosest binding to the tightest, the grammar is

    comparison = sum [ (< | <= | > | >= | == | !=) sum ]
    sum        = product { (+ | -) product }
    product    = signed { (* | /) signed }
    signed     = (+ | -) signed | power
    power      = atom [ (^ | **) signed ]
    atom       = number | name | name ( arguments ) | ( comparison )

So -x^2 is -(x^2), and a^b^c is a^(b^c), as in mathematics and in R.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from estimators.basics.errors import InputError
from estimators.formulas.formula import CONSTANTS, FUNCTIONS, Formula, Step, error_at

MOST_CHARACTERS = 2000
MOST_LEVELS = 50

_TOKEN = re.compile(
    r"""
    (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][-+]?[0-9]+)? )
  | (?P<name> (?:scipy\.)? [^\W\d]\w* (?:(?<=[0-9])\.[0-9]+)? )  # as scipy.chi2 and q0.9 are
  | (?P<symbol> \*\* | [<>=!]= | \S )
    """,
    re.VERBOSE,
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Text that is pasted from a paper has these signs.
_TYPESET = str.maketrans("−–×·⋅\xa0", "--*** ")
_ADVICE = dict.fromkeys("[]{}", "Use round brackets") | {
    "=": "Give the right-hand side alone, or compare with ==",
    ",": "A decimal number has a point, and no comma",
    "&": "For 'and', multiply the comparisons",
    "|": "Write abs(x) for |x|, and max(a, b) for 'a or b'",
}


class _Token(NamedTuple):
    kind: str  # "number", "name", "symbol" or "end"
    text: str
    place: int


def parse(written: object, key: str = "") -> Formula:
    """Return the formula that a text or a number spells. `key` says where it was written."""
    prefix = f"{key}: " if key else ""
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise InputError(
            f"{prefix}{written!r:.80} must be a formula. If it has a comma, put it in quotes"
        )
    text = re.sub(r"^([-+]?)\.inf$", r"\1inf", str(written).strip(), flags=re.I)  # as YAML has it
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{prefix}the formula has {len(text):,} characters, and can have {MOST_CHARACTERS:,}"
        )
    return _parsed(text, key)


@lru_cache(maxsize=1024)  # Each scenario and each batch of a design asks for the same few.
def _parsed(text: str, key: str) -> Formula:
    formula = Formula(_Parser(text, key).steps(), text, key)
    _check_numbers(formula)
    return formula


def substituted(formula: Formula, values: Mapping[str, float]) -> Formula:
    """Return the formula with numbers in place of those of its names that have values."""
    text = formula.text
    for step in sorted(formula.of_kind("name"), key=lambda each: -each.place):
        if step.word in values and (name := _TOKEN.match(text, step.place)):
            number = repr(float(values[step.word])).removesuffix(".0")
            number = f"({number})" if number.startswith("-") else number
            text = text[: name.start()] + number + text[name.end() :]
    return parse(text, formula.key)


class _Parser:
    """A reader of one formula. Each rule of the grammar is a method, which adds its steps."""

    def __init__(self, text: str, key: str) -> None:
        self._text, self._key = text, key
        found = _TOKEN.finditer(text.translate(_TYPESET))
        self._tokens = [_Token(str(each.lastgroup), each[0], each.start()) for each in found]
        self._tokens.append(_Token("end", "", len(text)))
        self._at = self._level = 0
        self._steps: list[Step] = []

    def steps(self) -> tuple[Step, ...]:
        self._comparison()
        if self._next.text == ")":
            self._refuse(self._next, "this bracket closes nothing")
        if self._next.kind != "end":
            self._refuse_next("an operator")
        return tuple(self._steps)

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *symbols: str) -> _Token | None:
        """Consume the next token if it is one of these."""
        if self._next.text not in symbols:
            return None
        self._at += 1
        return self._tokens[self._at - 1]

    def _add_operator(self, token: _Token, word: str = "", count: int = 2) -> None:
        self._steps.append(Step("operator", word or token.text, count, place=token.place))

    def _comparison(self) -> None:
        self._sum()
        if sign := self._take(*_COMPARISONS):
            self._sum()
            self._add_operator(sign)
            if again := self._take(*_COMPARISONS):
                self._refuse(again, "comparisons do not chain. Write (a < x)*(x < b)")

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._add_operator(sign)

    def _product(self) -> None:
        self._signed()
        while sign := self._take("*", "/"):
            self._signed()
            self._add_operator(sign)

    def _signed(self) -> None:
        if not (sign := self._take("+", "-")):
            self._power()
            return
        with self._nested(sign):
            self._signed()
        if sign.text == "-":
            self._add_operator(sign, "negative", count=1)

    def _power(self) -> None:
        self._atom()
        if sign := self._take("^", "**"):
            with self._nested(sign):
                self._signed()
            self._add_operator(sign, "^")

    def _atom(self) -> None:
        token = self._next
        if bracket := self._take("("):
            with self._nested(bracket):
                self._comparison()
            self._close(bracket)
            return
        if token.kind not in ("number", "name"):
            self._refuse_next("a number, a name or a bracket")
        self._at += 1
        word = token.text.casefold()
        if token.kind == "number":
            if np.isinf(number := float(word)):
                self._refuse(token, "this number is too large for floating point")
            self._steps.append(Step("number", repr(number), place=token.place))
        elif not word.partition(".")[0].isidentifier():
            self._refuse(token, f"'{token.text}' is not a name. Write a power with ^")
        elif bracket := self._take("("):
            with self._nested(bracket):
                self._call(token, bracket)
        elif word in CONSTANTS:
            self._steps.append(Step("number", repr(CONSTANTS[word]), place=token.place))
        else:
            self._steps.append(Step("name", word, place=token.place))

    def _call(self, name: _Token, bracket: _Token) -> None:
        """Read the arguments of a function, of which the last can have names."""
        count, keywords = 0, list[str]()
        while self._next.text != ")" and (not count or self._take(",")):
            token = self._next
            if token.kind == "name" and self._tokens[self._at + 1].text == "=":
                if token.text.casefold() in keywords:
                    self._refuse(token, f"{token.text} is given twice")
                keywords.append(token.text.casefold())
                self._at += 2
            elif keywords:
                self._refuse(token, "an argument without a name must come before those with one")
            self._comparison()
            count += 1
        self._close(bracket)
        word = name.text.casefold()
        if word not in FUNCTIONS or keywords:
            self._steps.append(Step("call", word, count, tuple(keywords), name.place))
            return
        wanted = FUNCTIONS[word].arguments
        if count != len(wanted) and not ("..." in wanted and count >= len(wanted) - 1):
            self._refuse(name, f"this function is written {word}({', '.join(wanted)})")
        self._steps.append(Step("function", word, count, place=name.place))

    def _close(self, bracket: _Token) -> None:
        if self._next.kind == "end":
            self._refuse(
                bracket,
                "this bracket is not closed. In YAML's [...] or {...}, a formula with a comma "
                "needs quotes",
            )
        if not self._take(")"):
            self._refuse_next("an operator or a closing bracket")

    @contextmanager
    def _nested(self, token: _Token) -> Iterator[None]:
        self._level += 1
        if self._level > MOST_LEVELS:
            self._refuse(token, f"a formula can have at most {MOST_LEVELS} levels of nesting")
        yield
        self._level -= 1

    def _refuse_next(self, expected: str) -> NoReturn:
        token = self._next
        if token.kind == "end":
            self._refuse(token, f"the formula ends where {expected} should follow")
        advice = _ADVICE.get(token.text, "")
        if token.kind != "symbol" or token.text == "(":
            advice = "A product needs *"
        problem = f"{token.text!r} stands where {expected} should. {advice}"
        self._refuse(token, problem.rstrip(". "))

    def _refuse(self, token: _Token, problem: str) -> NoReturn:
        raise error_at(self._text, token.place, self._key, problem)


@np.errstate(all="ignore")
def _check_numbers(formula: Formula) -> None:
    """Refuse a part that has only numbers and no finite value, such as 9^9^9 or log(-1)."""
    results: list[float | None] = []  # None stands for a part that depends on a name or a call.
    for step in formula.steps:
        arguments = [results.pop() for _ in range(step.count)][::-1]
        numbers = [each for each in arguments if each is not None]
        if step.kind in ("name", "call") or len(numbers) < step.count:
            results.append(None)
            continue
        results.append(value := float(step.applied_to(numbers)))
        if np.isnan(value):
            raise formula.error(step, "this has no value")
        if np.isinf(value) and numbers and np.isfinite(numbers).all():
            raise formula.error(step, "this is infinite, or too large for floating point")
