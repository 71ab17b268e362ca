"""A target that a study file defines by a formula, under `define: targets`."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError, choose, suggest
from estimators.families.base import Distribution, Family
from estimators.families.ranges import NAMED, UNIT
from estimators.families.regression import Regression
from estimators.families.targets import (
    BUILT_IN,
    EXAMPLES,
    TARGETS,
    Target,
    check_target_name,
    parse,
)
from estimators.formulas import parser
from estimators.formulas.formula import Formula, Step

# Each function that a target's formula can call is a built-in target, with its number left open.
_FUNCTIONS = {"quantile": "q"} | {x: x for x in ("sf", "cdf", "hazard", "rmst", "tvar")}
_OF_A_LEVEL = ("quantile", "tvar")


@dataclass(frozen=True, eq=False)
class TargetFormula:
    """A formula as a function of a distribution, with values for the study's constants."""

    formula: Formula
    range: str
    constants: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, name: str, written: Any, key: str) -> "TargetFormula":
        """Validate one entry of `define: targets`. `key` says where it was written."""
        check_target_name(name)
        long_form = written if isinstance(written, Mapping) else {"formula": written}
        for part in (part for part, value in long_form.items() if value is None or ")" in part):
            raise InputError(f"{key}: '{part}' has no value. A formula with a comma needs quotes")
        given = {
            choose(k, ("formula", "range"), f"{key}: the key"): x for k, x in long_form.items()
        }
        if "formula" not in given:
            raise InputError(f"{key}.formula is missing")
        formula = parser.parse(given["formula"], key)
        formula.check_calls(_FUNCTIONS)
        for step in formula.of_kind("call"):
            if step.unnamed != 1:
                raise formula.error(
                    step, f"write one value and then any covariates: {step.word}(0.5, treated=1)"
                )
        for argument, step in pairwise(formula.steps):
            is_given = step.word in _OF_A_LEVEL and step.count == 1 and argument.kind == "number"
            if is_given and not UNIT.holds(float(argument.word)):
                raise formula.error(argument, "a level lies between 0 and 1, as 0.9 does")
        return cls(formula, choose(given.get("range", "real"), NAMED, f"{key}: the range"))

    @property
    def identity(self) -> list[Any]:
        """All that decides the target's results, as plain data."""
        return [self.formula.identity, self.range]

    @property
    def written(self) -> dict[str, Any]:
        """The definition as plain data that `read` takes."""
        return {"formula": self.formula.text, "range": self.range}

    def given(self, constants: Mapping[str, float]) -> Target:
        """Return the target with its constants at these values."""
        return Target(replace(self, constants=constants), NAMED[self.range])

    def __call__(self, distribution: Distribution) -> Real:
        family = distribution.family
        known = [*map(str.casefold, family.forms), *self.constants, *TARGETS, *EXAMPLES]
        targets = [name for name in self.formula.names if _is_target(name, family)]
        self.formula.check_names(
            [*known, *targets], f"a parameter of {family.name}, a target or a factor of a study"
        )
        values = {**self.constants, **{name: distribution[name] for name in targets}}

        def call(step: Step, unnamed: list[Real], covariates: dict[str, Real]) -> Real:
            return _called(step.word, self._member(step, distribution, covariates), *unnamed)

        value = self.formula.value(values, call)
        # A formula that involves no parameter still has a value for each sample.
        return value + np.zeros(np.broadcast(*distribution.parameters).shape)

    def _member(
        self, step: Step, distribution: Distribution, covariates: Mapping[str, Real]
    ) -> Distribution:
        """Return the distribution of a unit with these covariates, and with 0 for the others."""
        family = distribution.family
        if not covariates:
            return distribution
        if not isinstance(family, Regression):
            raise self.formula.error(step, f"{next(iter(covariates))} is not a covariate: none is")
        names = {name.casefold(): name for name in family.covariates}
        for name in (name for name in covariates if name not in names):
            raise self.formula.error(step, f"{name} is not a covariate. {suggest(name, names)}")
        values = {name: covariates.get(folded, 0.0) for folded, name in names.items()}
        return family.member_at(values, distribution.parameters)


def _called(function: str, member: Distribution, at: Real) -> Real:
    """Return one of `_FUNCTIONS` at a level or a point, which may be infinite."""
    definition = BUILT_IN[_FUNCTIONS[function]]
    value = definition.value(member, at)
    if function in _OF_A_LEVEL:
        return np.where(UNIT.holds(at), value, np.nan)
    if function == "hazard" or not np.any(at == np.inf):
        return value
    if function == "rmst":
        return np.where(at == np.inf, member["mean"], value)
    cured = member.cured_share
    return np.where(at == np.inf, cured if function == "sf" else 1 - cured, value)


def _is_target(name: str, family: Family) -> bool:
    return name in map(str.casefold, family.forms) or parse(name) is not None


def formulas_behind(target: str) -> Iterator[Formula]:
    """Yield a target's formula, if it has one, and those of the targets that it reads in turn."""
    found, pending = set[str](), [target]
    while pending:
        own = TARGETS.own.get(name := pending.pop())
        if name in found or own is None or not isinstance(own.value, TargetFormula):
            continue
        found.add(name)
        formula = own.value.formula
        for step in (step for step in formula.of_kind("name") if step.word == target):
            raise formula.error(step, f"the target '{target}' would be defined by itself")
        yield formula
        pending += formula.names


def names_behind(target: str) -> set[str]:
    """Return the names in a target's formulas."""
    return {name for formula in formulas_behind(target) for name in formula.names}


def names_lacking(target: str, family: Family, constants: Collection[str]) -> list[str]:
    """Return the names in a target's formulas to which the family gives no value."""
    return [x for x in names_behind(target) if x not in constants and not _is_target(x, family)]


def parameters_read(target: str, family: Family) -> list[str] | None:
    """Return the parameters in a target's formulas, or None if it needs the whole distribution."""
    formulas = list(formulas_behind(target))
    forms = {form.casefold(): form for form in family.forms}
    names = names_behind(target)
    reads_more = any(
        parse(name) and not any(formulas_behind(name)) for name in names - forms.keys()
    )
    if not formulas or reads_more or any(any(each.of_kind("call")) for each in formulas):
        return None
    return [form for name, form in forms.items() if name in names]
