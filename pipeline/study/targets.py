"""Which quantities a study estimates in each family, and their true values."""

import math
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from estimators.basics.errors import InputError, choose
from estimators.families import FAMILIES, Distribution, quantile_level
from pipeline.model import limits
from pipeline.model.study import BAND, SET


class Targets:
    """A plain name applies to every family that has it; {family: [names]} to that one alone."""

    def __init__(self, written: Any, families: Collection[str]) -> None:
        self._listed: list[tuple[str | None, str]] = []
        for item in written if isinstance(written, list) else [written] if written else []:
            for owner, names in item.items() if isinstance(item, Mapping) else [(None, item)]:
                owner = owner and FAMILIES.resolve(owner, "targets")
                for name in names if isinstance(names, list) else [names]:
                    if str(name).casefold() not in (SET, BAND):  # every region has these
                        self._listed.append(
                            (owner, _spelt(str(name), [owner] if owner else families))
                        )
        if len(self._listed) > limits.TARGETS:
            raise InputError(f"targets: {len(self._listed)} are over the limit of {limits.TARGETS}")
        self.truth = cache(self._truth)

    def _truth(self, population: Distribution, given: tuple[str, ...]) -> dict[str, float]:
        """Without a list, the targets are the parameters, in the form that the study gives them."""
        family = population.family
        names = [name for owner, name in self._listed if owner in (None, family.name)]
        names = [x for x in names if x in (*family.forms, "mean") or quantile_level(x)]
        if not self._listed:
            other_form = not set(given) <= set(family.parameters)
            usual = tuple(family.stands_for)[:2] if other_form else family.parameters
            names = list(given if len(given) == len(family.parameters) else usual)
        if not names:
            raise InputError(
                f"targets: none applies to {family.name}, which has {', '.join(family.forms)}"
            )
        truth = {name: population[name] for name in names}
        for name, value in truth.items():
            if not math.isfinite(value):
                raise InputError(
                    f"targets: '{name}' is infinite for {family.name} with "
                    f"{dict(zip(family.parameters, population.parameters, strict=True))}"
                )
        return truth


def _spelt(name: str, families: Collection[str]) -> str:
    if (level := quantile_level(name)) is not None:
        return f"q{level!r}"
    if name.casefold() == "median":
        return "q0.5"
    if percent := re.fullmatch(r"[qb]([1-9]\d?)", name.casefold()):
        raise InputError(
            f"targets: '{name}' is not known. Did you mean 'q{int(percent[1]) / 100:g}'?"
        )
    forms = dict.fromkeys(form for family in families for form in FAMILIES[family].forms)
    return choose(name, [*forms, "mean", "q0.1", "q0.5"], "targets: the target")
