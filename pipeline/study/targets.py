"""This module decides which quantities a study estimates, and computes their true values."""

import math
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from estimators.basics.errors import InputError, choose
from estimators.families import FAMILIES, Distribution
from estimators.families.defined import Defined
from estimators.families.formula_target import check_covariates, names_lacking
from estimators.families.regression import without_covariates
from estimators.families.targets import EXAMPLES, TARGETS, parse
from pipeline.model import limits
from pipeline.model.study import BAND, SET
from pipeline.simulate.guard import reporting_user_errors


class Targets:
    """The `targets` section of a study.

    A plain name applies to every family that has it, and `{family: [names]}` to that family alone.
    """

    def __init__(
        self,
        written: Any,
        families: Collection[str],
        coefficients: Collection[str],
        constants: Collection[str],
    ) -> None:
        """Validate the names. Without `families` they belong to a mechanism: see `among`."""
        self._constants = constants
        self._parameters = {x.casefold() for name in families for x in FAMILIES[name].forms}
        for name in sorted(self._parameters & Defined.visible().targets.keys()):
            raise InputError(f"define.targets.{name}: a parameter has that name. Use another")
        # Each entry is a family and a target. A family of None stands for all that have the target.
        self._listed: list[tuple[str | None, str]] = []
        for item in _as_list(written or []):
            by_family = item.items() if isinstance(item, Mapping) else [(None, item)]
            for family_name, names in by_family:
                family_name = family_name and FAMILIES.resolve(family_name, "targets")
                scope = [family_name] if family_name else families
                for name in _as_list(names):
                    if str(name).casefold() not in (SET, BAND):  # every region has these
                        target = _resolve_target(str(name), scope, coefficients)
                        self._listed.append((family_name, target))
        if len(self._listed) > limits.TARGETS:
            raise InputError(f"targets: {len(self._listed)} are over the limit of {limits.TARGETS}")
        self.truth = cache(self._truth)

    def among(self, truth: Mapping[str, float]) -> dict[str, float]:
        """Select the listed targets from a mechanism's true values, or all if none is listed."""
        names = [choose(name, truth, "targets: the target") for _, name in self._listed]
        return {name: truth[name] for name in names or truth}

    def _truth(
        self, population: Distribution, given: tuple[str, ...], *constants: tuple[str, float]
    ) -> dict[str, float]:
        """Return the true value of each target that applies to the population's family.

        If none is listed, the targets are the parameters, in the form that the study has `given`.
        The `constants` are already in use, and are passed only to tell the cached results apart.
        """
        family = population.family
        names = [name for family_name, name in self._listed if family_name in (None, family.name)]
        names = [x for x in names if x in family.forms or parse(x)]
        # Like a parameter, a formula in another family's parameters applies to that family alone.
        names = [
            x
            for x in names
            if self._parameters.isdisjoint(names_lacking(x, family, self._constants))
        ]
        if not self._listed:
            base = without_covariates(family).parameters
            given = tuple(name for name in given if family.role(name) in base)
            if len(given) == len(base):
                parameters = given
            elif set(given) <= set(base):
                parameters = base
            else:  # the study gives part of an alternative parameterisation
                parameters = tuple(family.stands_for)[:2]
            names = [*parameters, *family.parameters[len(base) :]]
        if not names:
            raise InputError(
                f"targets: none applies to {family.name}, which has {', '.join(family.forms)}"
            )
        for name in names:
            check_covariates(name, getattr(family, "covariates", ()))
        truth = {name: _true_value(population, name) for name in names}
        for name, value in truth.items():
            if not math.isfinite(value):
                raise InputError(
                    f"targets: '{name}' {'is infinite' if math.isinf(value) else 'does not exist'} "
                    f"for {family.name} with "
                    f"{dict(zip(family.parameters, population.parameters, strict=True))}"
                )
        return truth


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _true_value(population: Distribution, name: str) -> float:
    """Evaluate a target. A user's target must also work on arrays of parameters."""
    if name in population.family.forms or name not in TARGETS:
        return float(population[name])
    with reporting_user_errors(f"targets: '{name}'"):
        batch = Distribution(
            population.family, tuple(np.full((2, 3), x) for x in population.parameters)
        )
        if np.shape(batch[name]) != (2, 3):
            raise InputError(f"targets: '{name}' must return an array with a value for each sample")
        return float(population[name])


def _resolve_target(name: str, families: Collection[str], coefficients: Collection[str]) -> str:
    """Return the standard spelling of a target's name, or raise InputError with a suggestion."""
    if not families:
        return name
    forms = dict.fromkeys(form for family in families for form in FAMILIES[family].forms)
    forms |= dict.fromkeys(coefficients)
    if name not in forms and (named := parse(name)):
        return str(named)
    if percent := re.fullmatch(r"[qb]([1-9]\d?)", name.casefold()):
        raise InputError(
            f"targets: '{name}' is not known. Did you mean 'q{int(percent[1]) / 100:g}'?"
        )
    return choose(name, [*forms, *TARGETS, *EXAMPLES], "targets: the target")
