"""Which quantities a study estimates in each family, and their true values."""

import math
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from estimators.basics.errors import InputError, choose
from estimators.families import FAMILIES, Distribution
from estimators.families.regression import without_covariates
from estimators.families.targets import EXAMPLES, TARGETS, parse
from pipeline.model import limits
from pipeline.model.study import BAND, SET
from pipeline.simulate.guard import users_code


class Targets:
    """A plain name applies to every family that has it; {family: [names]} to that one alone."""

    def __init__(
        self, written: Any, families: Collection[str], coefficients: Collection[str] = ()
    ) -> None:
        """Without families the names are a mechanism's, which only it can check."""
        self._listed: list[tuple[str | None, str]] = []
        for item in written if isinstance(written, list) else [written] if written else []:
            for owner, names in item.items() if isinstance(item, Mapping) else [(None, item)]:
                owner = owner and FAMILIES.resolve(owner, "targets")
                for name in names if isinstance(names, list) else [names]:
                    if str(name).casefold() not in (SET, BAND):  # every region has these
                        self._listed.append(
                            (owner, _spelt(str(name), [owner] if owner else families, coefficients))
                        )
        if len(self._listed) > limits.TARGETS:
            raise InputError(f"targets: {len(self._listed)} are over the limit of {limits.TARGETS}")
        self.truth = cache(self._truth)

    def among(self, truth: Mapping[str, float]) -> dict[str, float]:
        names = [choose(name, truth, "targets: the target") for _, name in self._listed]
        return {name: truth[name] for name in names or truth}

    def _truth(self, population: Distribution, given: tuple[str, ...]) -> dict[str, float]:
        """Without a list, the targets are the parameters, in the form that the study gives them."""
        family = population.family
        names = [name for owner, name in self._listed if owner in (None, family.name)]
        names = [x for x in names if x in family.forms or parse(x)]
        if not self._listed:
            own = without_covariates(family).parameters
            given = tuple(name for name in given if family.role(name) in own)
            usual = own if set(given) <= set(own) else tuple(family.stands_for)[:2]
            names = [*(given if len(given) == len(own) else usual), *family.parameters[len(own) :]]
        if not names:
            raise InputError(
                f"targets: none applies to {family.name}, which has {', '.join(family.forms)}"
            )
        truth = {name: _true_value(population, name) for name in names}
        for name, value in truth.items():
            if not math.isfinite(value):
                raise InputError(
                    f"targets: '{name}' {'is infinite' if math.isinf(value) else 'does not exist'} "
                    f"for {family.name} with "
                    f"{dict(zip(family.parameters, population.parameters, strict=True))}"
                )
        return truth


def _true_value(population: Distribution, name: str) -> float:
    if name in population.family.forms or name not in TARGETS:
        return float(population[name])
    with users_code(f"targets: '{name}'"):
        twice = Distribution(
            population.family, tuple(np.full((2, 3), x) for x in population.parameters)
        )
        if np.shape(twice[name]) != (2, 3):
            raise InputError(f"targets: '{name}' must return an array with a value for each sample")
        return float(population[name])


def _spelt(name: str, families: Collection[str], coefficients: Collection[str]) -> str:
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
