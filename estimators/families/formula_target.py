"""A target that a study file defines by a formula, under `define: targets`."""

from collections.abc import Callable, Collection, Iterator, Mapping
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
from estimators.formulas.formula import Formula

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

        def called(kind: str, at: Real, covariates: Mapping[str, Real]) -> Real:
            return target_at(distribution, kind, at, covariates)

        value = self.evaluated(distribution.family, distribution.__getitem__, called)
        # A formula that involves no parameter still has a value for each sample.
        return value + np.zeros(np.broadcast(*distribution.parameters).shape)

    def evaluated(
        self,
        family: Family,
        named: Callable[[str], Real],
        called: Callable[[str, Real, Mapping[str, Real]], Real],
    ) -> Real:
        """Evaluate the formula. `named` gives a parameter or a target by its name.

        `called` takes the kind of target that a function stands for, its argument and covariates.
        """
        values = {**self.constants, **{name: named(name) for name in self._targets_in(family)}}
        return self.formula.value(
            values, lambda step, at, covariates: called(_FUNCTIONS[step.word], at[0], covariates)
        )

    def _targets_in(self, family: Family) -> list[str]:
        """Return the names that are parameters or targets. Any other must be a constant."""
        known = [*map(str.casefold, family.forms), *self.constants, *TARGETS, *EXAMPLES]
        targets = [name for name in self.formula.names if _is_target(name, family)]
        self.formula.check_names(
            [*known, *targets], f"a parameter of {family.name}, a target or a factor of a study"
        )
        return targets


def check_covariates(target: str, covariates: Collection[str]) -> None:
    """Refuse a target whose formulas name a covariate that the data do not have."""
    names = [name.casefold() for name in covariates]
    for formula in formulas_behind(target):
        for step in formula.of_kind("call"):
            for name in (name for name in step.keywords if name not in names):
                hint = f". {suggest(name, names)}" if names else ": none is"
                raise formula.error(step, f"{name} is not a covariate{hint}")


def target_at(
    distribution: Distribution, kind: str, at: Real, covariates: Mapping[str, Real]
) -> Real:
    """Return a kind of target, such as "sf", at a level or at a point, which may be infinite.

    It is that of a unit with these covariates, and with 0 for the model's others. A covariate that
    the model leaves out has no effect.
    """
    member, family = distribution, distribution.family
    if covariates and isinstance(family, Regression):
        values = {name: covariates.get(name.casefold(), 0.0) for name in family.covariates}
        member = family.member_at(values, distribution.parameters)
    value = BUILT_IN[kind].value(member, at)
    if kind in ("q", "tvar"):
        return np.where(UNIT.holds(at), value, np.nan)
    if kind == "hazard" or not np.any(at == np.inf):
        return value
    if kind == "rmst":
        return np.where(at == np.inf, member["mean"], value)
    cured = member.cured_share
    return np.where(at == np.inf, cured if kind == "sf" else 1 - cured, value)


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
