"""A family that a study file defines by formulas, under `define: families`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError, choose
from estimators.families.checks import check_declaration, problem_with_parameters
from estimators.families.cure import wide_members
from estimators.families.symbolic import SymbolicFamily
from estimators.formulas.calculus import NoClosedForm
from estimators.formulas.expression import Expression
from estimators.formulas.forms import LogFunction
from estimators.formulas.formula import CONSTANTS, Formula
from estimators.formulas.parser import parse

_VARIABLES = {"cdf": "x", "sf": "x", "pdf": "x", "quantile": "p"}  # What each is a function of.
_RESERVED = ("x", *CONSTANTS)
# At an end of the support, F may miss 0 or 1 by this much in at most this share of the members.
_MOST_MISSED, _OFTEN = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class FamilyDefinition:
    """A family's parameters and formulas as they were written, with its constants still open."""

    name: str
    ranges: Mapping[str, str | tuple[float, ...]]
    formulas: Mapping[str, Formula]  # "cdf" or "sf", and perhaps "pdf" and "quantile".
    support: tuple[Formula, ...]

    @classmethod
    def read(cls, name: str, written: Any, key: str) -> "FamilyDefinition":
        """Validate one entry of `define: families`. `key` says where it was written."""
        if not isinstance(written, Mapping):
            raise InputError(f"{key}: {written!r:.60} must have parameters, and a cdf or an sf")
        for part in (part for part, value in written.items() if value is None and ")" in part):
            raise InputError(f"{key}: YAML has cut a formula before '{part}'. Put it in quotes")
        given = {
            choose(part, ["parameters", *_VARIABLES, "support"], f"{key}: the key"): value
            for part, value in written.items()
            if value is not None
        }
        if ("cdf" in given) == ("sf" in given):
            raise InputError(f"{key}: give one of cdf and sf. The other follows from it")
        ends = given.get("support", [0, "inf"])
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"{key}.support: {ends!r:.60} must be [low, high]")
        definition = cls(
            name=name,
            ranges=_read_parameters(given.get("parameters"), f"{key}.parameters"),
            formulas={x: parse(given[x], f"{key}.{x}") for x in _VARIABLES if x in given},
            support=tuple(parse(end, f"{key}.support") for end in ends),
        )
        definition._check(key)
        return definition

    def _check(self, key: str) -> None:
        parameters = [name.casefold() for name in self.ranges]
        for part, formula in self.formulas.items():
            formula.check_calls()
            if _VARIABLES[part] not in formula.names and part != "pdf":
                raise InputError(f"{key}.{part}: the formula must be in {_VARIABLES[part]}")
        for end in self.support:
            end.check_calls()
            if len(end.steps) > 1 and {*end.names} & {*parameters}:
                raise InputError(
                    f"{key}.support: {end.text} cannot be an end. An end that moves must be one "
                    "parameter, so rewrite the family with that end as a parameter"
                )
        if "quantile" in self.formulas and "p" in parameters:
            raise InputError(f"{key}: the quantile is a formula in p, so rename the parameter p")
        tail = self.formulas.get("cdf") or self.formulas["sf"]
        for name in (name for name in parameters if name not in tail.names):
            tail.check_names([*parameters, "x"], f"a parameter, and {name} is not used")
            raise InputError(f"{key}: the parameter {name} is not in the formula {tail.text}")

    @property
    def constants(self) -> dict[str, Formula]:
        """The names that a study must set, each with a formula that has it."""
        parameters = {name.casefold() for name in self.ranges}
        parts = [*self.formulas.items(), *(("support", end) for end in self.support)]
        return {
            name: formula
            for part, formula in reversed(parts)
            for name in formula.names
            if name not in parameters and name != _VARIABLES.get(part)
        }

    @property
    def identity(self) -> list[Any]:
        """All that decides the family's results, as plain data."""
        formulas = {part: formula.identity for part, formula in self.formulas.items()}
        return [self.written["parameters"], formulas, [end.identity for end in self.support]]

    @property
    def written(self) -> dict[str, Any]:
        """The definition as plain data that `read` takes. A list keeps the parameters in order."""
        return {
            "parameters": [
                {name: each if isinstance(each, str) else list(map(repr, each))}
                for name, each in self.ranges.items()
            ],
            **{part: formula.text for part, formula in self.formulas.items()},
            "support": [end.text for end in self.support],
        }

    def given(self, constants: Mapping[str, float]) -> "FormulaFamily":
        """Return the family with its constants at these values. Others among them are ignored."""
        return _family(self, tuple((x, constants[x]) for x in self.constants if x in constants))


def _read_parameters(written: Any, key: str) -> dict[str, Any]:
    """Return the range of each parameter, from a list of names or a mapping as in Python."""
    pairs: list[tuple[Any, Any]] = []
    for item in written if isinstance(written, list) else [written]:
        pairs += item.items() if isinstance(item, Mapping) else [(item, None)]
    for name, _ in pairs:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"{key}: {name!r:.60} is not a name. Write, for example, [alpha, lam]")
        if name.casefold() in _RESERVED:
            raise InputError(f"{key}: {name} has its own meaning in a formula. Use another name")
    ranges = {name: _read_range(each, f"{key}.{name}") for name, each in pairs}
    has_repeats = len(ranges) < len(pairs)
    if problem := problem_with_parameters([name for name, _ in pairs] if has_repeats else ranges):
        raise InputError(f"{key}: the family {problem}")
    return ranges


def _read_range(written: Any, key: str) -> Any:
    if not isinstance(written, list):
        return "positive" if written is None else str(written).casefold()
    ends = [parse(end, key) for end in written]
    for end in ends:
        end.check_calls()
        end.check_names(CONSTANTS, "a number")
    return tuple(float(end.value({})) for end in ends)


@cache
def _family(
    definition: FamilyDefinition, constants: tuple[tuple[str, float], ...]
) -> "FormulaFamily":
    """Return the same object for the same values, since much is cached by family."""
    family = FormulaFamily(definition, dict(constants))
    check_declaration(family)
    return family


class FormulaFamily(SymbolicFamily):
    """A family from a study file. It cannot be evaluated until all its constants have values."""

    def __init__(self, definition: FamilyDefinition, constants: Mapping[str, float]) -> None:
        self.definition, self._constants = definition, constants
        formulas = {part: self._as_function(part) for part in definition.formulas}
        super().__init__(
            definition.name,
            definition.ranges,
            (self._end_at(0, unknown=-np.inf), self._end_at(1, unknown=np.inf)),
            cdf=formulas.get("cdf") or (lambda *arguments: 1 - formulas["sf"](*arguments)),
            pdf=formulas.get("pdf"),
        )
        self._quantile = formulas.get("quantile")

    def _as_function(self, part: str) -> Callable[..., Real]:
        formula = self.definition.formulas[part]
        names = [_VARIABLES[part], *(name.casefold() for name in self.definition.ranges)]
        return lambda *values: formula.value(
            {**self._constants, **dict(zip(names, values, strict=True))}
        )

    def _end_at(self, side: int, unknown: float) -> str | float:
        """Return an end of the support: a parameter's name, or a number."""
        end = self.definition.support[side]
        for name in self.definition.ranges:
            if end.names == [name.casefold()]:
                return name
        with suppress(KeyError):
            return float(end.value(self._constants))
        return unknown

    def check_constants(self) -> None:
        """Raise InputError if some constant has no value."""
        known = [*map(str.casefold, self.ranges), *self._constants]
        for name, formula in self.definition.constants.items():
            if name not in self._constants:
                variable = "p" if formula is self.definition.formulas.get("quantile") else "x"
                formula.check_names([*known, variable], "a parameter or a factor of a study")
                raise InputError(f"{formula.key}: an end cannot depend on x")

    def _check_ends(self) -> None:
        """Refuse an F that often misses 0 or 1 at a finite end, as if a divisor were forgotten."""
        members = wide_members(self)
        for goal, end in enumerate(self.support_at(members)):
            miss = np.abs(self._cdf(end, *members) - goal)
            if np.isfinite(end).all() and np.mean(miss > _MOST_MISSED) > _OFTEN:
                raise InputError(
                    f"the family '{self.name}' has a distribution function that does not rise from "
                    f"0 to 1 over its support: it is not {goal} at x = {self.support[goal]}. "
                    "Check the formula and the support"
                )

    @cached_property
    def expressions(self) -> dict[LogFunction, Expression]:
        self.check_constants()
        self._check_ends()
        try:
            return super().expressions
        except NoClosedForm as error:
            problem = f"has no density in closed form, because of {error}. Give its pdf"
        except RecursionError:
            problem = "is nested too deeply to be differentiated"
        raise InputError(f"the family '{self.name}' {problem}")

    def quantile(self, p: Any, *parameters: Any, **_: Any) -> Real:
        if self._quantile is None:
            return super().quantile(p, *parameters)
        self.check_constants()
        return self._quantile(p, *parameters) + np.zeros(np.broadcast(p, *parameters).shape)

    def defines(self, function: str) -> bool:
        return bool(self._quantile) if function == "quantile" else super().defines(function)
