"""The priors of `bayes`: independent, each on one parameter in any of its forms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError, choose
from estimators.families import Family
from estimators.families.ranges import POSITIVE, Range

Priors = Mapping[str, Mapping[str, tuple[float, float]]] | None
MOST_PARAMETERS = 3
_NEEDS = {
    "gamma": "a shape and a rate, both 0 or more",
    "normal": "a mean, and a standard deviation above 0",
    "uniform": "two ends, in rising order",
}


@dataclass(frozen=True)
class Prior:
    form: str
    limits: Range  # of the values that it allows
    kind: str
    a: float = 0.0
    b: float = 0.0

    def log_density(self, value: Real) -> Real:
        """But for a constant."""
        match self.kind:
            case "gamma":
                return xlogy(self.a - 1, value) - self.b * value
            case "normal":
                return -(((value - self.a) / self.b) ** 2) / 2
        return 0 * value

    @property
    def is_proper(self) -> bool:
        return bool(np.isfinite(self.middle))

    @property
    def middle(self) -> float:
        """NaN for an improper prior."""
        if self.kind == "gamma":
            return self.a / self.b if self.a and self.b else np.nan
        return self.a if self.kind == "normal" else sum(self.limits) / 2


def read_priors(given: Priors, family: Family, fixed: Mapping[str, float], key: str) -> list[Prior]:
    """One for each free parameter. By default a positive one has 1/θ, and any other is flat."""
    held, found = set(map(family.role, fixed)), dict[str, Prior]()
    for written, density in (given or {}).items():
        form = choose(written, family.forms, f"{key}: for {family.name}, the parameter")
        if family.role(form) in {*found, *held}:
            raise InputError(f"{key}: {form} is a parameter that is fixed, or has a prior already")
        found[family.role(form)] = _prior(form, density, family.range_of(form), f"{key}.{form}")
    free = [name for name in family.parameters if name not in held]
    if len(free) > MOST_PARAMETERS:
        raise InputError(
            f"bayes takes up to {MOST_PARAMETERS} parameters, and {family.name} has {len(free)}. "
            "Hold some with the option fixed"
        )
    return [
        found.get(x)
        or Prior(x, family.ranges[x], "gamma" if family.ranges[x] == POSITIVE else "uniform")
        for x in free
    ]


def _prior(form: str, density: Mapping[str, Any], limits: Range, key: str) -> Prior:
    if len(density) != 1:
        raise InputError(f"{key}: give one prior, such as {{gamma: [2, 1]}}")
    ((written, (a, b)),) = density.items()
    kind = choose(written, _NEEDS, f"{key}: the prior")
    allowed = {"gamma": POSITIVE, "uniform": Range(a, b)}.get(kind, limits)
    limits = Range(max(limits.low, allowed.low), min(limits.high, allowed.high))
    if not {"gamma": min(a, b) >= 0, "normal": b > 0, "uniform": a < b}[kind]:
        raise InputError(f"{key}: {kind}: [{a:g}, {b:g}] must be {_NEEDS[kind]}")
    if limits.low >= limits.high:
        raise InputError(f"{key}: {kind}: [{a:g}, {b:g}] allows no value that {form} can take")
    return Prior(form, limits, kind, a, b)
