"""A family with covariates: its parameters at x = 0, and then a coefficient for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError
from estimators.families.base import Distribution, Family, Parameters, within_support
from estimators.families.ranges import REAL
from estimators.families.targets import COEFFICIENT
from estimators.solver.jets import combination

# S = S₀^exp(x·β); or X = X₀·exp(x·β), which on the whole line is X₀ + x·β.
Effect = Literal["time", "hazard"]


class Regression(Family):
    """Every target but the coefficients is that of x = 0."""

    def __init__(self, base: Family, covariates: Sequence[str], effect: Effect) -> None:
        self.base, self.covariates, self.effect = base, tuple(covariates), effect
        self.coefficients = tuple(COEFFICIENT + name for name in covariates)
        self.ranges = base.ranges | dict.fromkeys(self.coefficients, REAL)
        self.name, self.parameters, self._own = base.name, tuple(self.ranges), len(base.ranges)
        self.support, self.positive, self.location = base.support, base.positive, base.location
        self.has_one_peak, self.limit_names = base.has_one_peak, base.limit_names
        vars(self).update(stands_for=base.stands_for, defaults=base.defaults)
        low, high = base.widest_support
        if effect == "time" and (high < np.inf or low not in (0, -np.inf)):
            raise InputError(
                f"an effect on time would move the support of {base.name}. Use effect: hazard"
            )

    @property
    def is_built_in(self) -> bool:
        return self.base.is_built_in

    def log_pdf(self, x: Any, *parameters: Any) -> Real:
        return self.base.log_pdf(x, *parameters[: self._own])

    def log_sf(self, x: Any, *parameters: Any) -> Real:
        return self.base.log_sf(x, *parameters[: self._own])

    def quantile(self, p: Any, *parameters: Any) -> Real:
        return self.base.quantile(p, *parameters[: self._own])

    def mean(self, *parameters: Any) -> Real:
        return self.base.mean(*parameters[: self._own])

    def standard_deviation(self, *parameters: Any) -> Real:
        return self.base.standard_deviation(*parameters[: self._own])

    def form(self, name: str, *parameters: Any) -> Real:
        if name in self.coefficients:
            return parameters[self.parameters.index(name)]
        return self.base.form(name, *parameters[: self._own])

    def canonical(self, values: Mapping[str, Real]) -> Parameters | None:
        own = self.base.canonical(values)
        if own is None or not values.keys() >= set(self.coefficients):
            return None
        return *own, *(values[name] for name in self.coefficients)

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        own = self.base.slopes(name, parameters[: self._own])
        return own and (*own, *(0 for _ in self.coefficients))

    def given(self, covariates: Mapping[str, Array], parameters: Parameters) -> "Conditional":
        predictor = combination(parameters[self._own :], [covariates[x] for x in self.covariates])
        return Conditional(self.base, parameters[: self._own], predictor, self.effect)


@cache
def regression(base: Family, covariates: tuple[str, ...], effect: Effect) -> Family:
    """The family itself, if there are no covariates."""
    return Regression(base, covariates, effect) if covariates else base


def without_covariates(family: Family) -> Family:
    return family.base if isinstance(family, Regression) else family


@dataclass(frozen=True, eq=False)
class Conditional(Distribution):
    """The distribution of each unit, given its x·β."""

    predictor: Array
    effect: Effect

    def quantile(self, p: Real) -> Real:
        return self.at_hazard(-np.log1p(-p))

    def at_hazard(self, hazard: Array) -> Array:
        baseline = Distribution(self.family, self.parameters)
        if self.effect == "hazard":
            return baseline.at_hazard(hazard * np.exp(-self.predictor))
        return np.asarray(_moved(self.family, baseline.at_hazard(hazard), self.predictor))

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        if self.effect == "hazard":
            return super().log_sf(x) * np.exp(self.predictor)
        return super().log_sf(_moved(self.family, np.asarray(x, dtype=float), -self.predictor))

    def log_pdf(self, x: Real) -> Real:
        family, predictor = self.family, self.predictor
        if self.effect == "hazard":
            return super().log_pdf(x) + predictor + np.expm1(predictor) * super().log_sf(x)
        density = within_support(family, "log_pdf", _moved(family, x, -predictor), self.parameters)
        return density - predictor if family.positive else density


def _moved(family: Family, x: Real, by: Real) -> Real:
    return x * np.exp(by) if family.positive else x + by
