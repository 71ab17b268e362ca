"""Regression models, in which covariates x act on a family through the linear predictor x·β.

With S₀ and T₀ for the survival function and the lifetime at x = 0, the two effects are:

    "time"    T = T₀·exp(x·β), the accelerated failure time model. For a family that is
              not positive it is T = T₀ + x·β.
    "hazard"  S = S₀^exp(x·β), the proportional hazards model.

See Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError
from estimators.families.base import Distribution, Family, Parameters, within_support
from estimators.families.ranges import REAL
from estimators.families.targets import COEFFICIENT
from estimators.solver.jets import combination

Effect = Literal["time", "hazard"]


class Regression(Family):
    """A family with covariates. It has the parameters of `base`, and then the coefficients.

    Its formulas, and every target but the coefficients, refer to a unit with x = 0.
    """

    def __init__(self, base: Family, covariates: Sequence[str], effect: Effect) -> None:
        self.base, self.covariates, self.effect = base, tuple(covariates), effect
        self.coefficients = tuple(COEFFICIENT + name for name in covariates)
        self.ranges = base.ranges | dict.fromkeys(self.coefficients, REAL)
        self.name, self.parameters = base.name, tuple(self.ranges)
        self._own = len(base.ranges)  # So many of the parameters are those of the base family.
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

    @cached_property
    def always_fails(self) -> bool:
        return self.base.always_fails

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
        """Return the distribution of each unit, given its covariates."""
        predictor = combination(parameters[self._own :], [covariates[x] for x in self.covariates])
        return Conditional(self.base, parameters[: self._own], predictor, self.effect)

    def member_at(self, covariates: Mapping[str, Real], parameters: Parameters) -> Distribution:
        """Return the distribution at given covariates, as one that has every target."""
        unit = self.given(covariates, parameters)
        return Distribution(
            _WithPredictor(self.base, self.effect), (*unit.parameters, unit.predictor)
        )


class _WithPredictor(Family):
    """The family of one unit's lifetime. Its parameters are those of `base`, and then x·β."""

    def __init__(self, base: Family, effect: Effect) -> None:
        self.name, self._base, self._effect = base.name, base, effect
        self.parameters = base.ranges | {"x·β": REAL}
        self.support, self.always_fails = base.widest_support, base.always_fails

    @property
    def is_built_in(self) -> bool:
        return self._base.is_built_in

    def _unit(self, parameters: Parameters) -> "Conditional":
        return Conditional(self._base, parameters[:-1], parameters[-1], self._effect)

    def log_pdf(self, x: Any, *parameters: Any) -> Real:
        return self._unit(parameters).log_pdf(x)

    def log_sf(self, x: Any, *parameters: Any) -> Real:
        return self._unit(parameters).log_sf(x)

    def quantile(self, p: Any, *parameters: Any) -> Real:
        return self._unit(parameters).quantile(p)


@cache
def regression(base: Family, covariates: tuple[str, ...], effect: Effect) -> Family:
    """Return the regression model on `base`, or `base` itself if there are no covariates."""
    return Regression(base, covariates, effect) if covariates else base


def without_covariates(family: Family) -> Family:
    """Return the base family of a regression model, and any other family unchanged."""
    return family.base if isinstance(family, Regression) else family


@dataclass(frozen=True, eq=False)
class Conditional(Distribution):
    """The distribution of each unit, given its x·β. `parameters` are those at x = 0."""

    predictor: Array  # This is x·β for each unit.
    effect: Effect

    def quantile(self, p: Real) -> Real:
        return self.at_hazard(-np.log1p(-p))

    def at_hazard(self, hazard: Array) -> Array:
        baseline = Distribution(self.family, self.parameters)
        if self.effect == "hazard":
            return baseline.at_hazard(hazard * np.exp(-self.predictor))
        return np.asarray(
            _with_time_effect(self.family, baseline.at_hazard(hazard), self.predictor)
        )

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        if self.effect == "hazard":
            return super().log_sf(x) * np.exp(self.predictor)
        return super().log_sf(
            _with_time_effect(self.family, np.asarray(x, dtype=float), -self.predictor)
        )

    def log_pdf(self, x: Real) -> Real:
        family, predictor = self.family, self.predictor
        if self.effect == "hazard":
            return super().log_pdf(x) + predictor + np.expm1(predictor) * super().log_sf(x)
        density = within_support(
            family, "log_pdf", _with_time_effect(family, x, -predictor), self.parameters
        )
        return density - predictor if family.positive else density


def _with_time_effect(family: Family, x: Real, by: Real) -> Real:
    """Return x·exp(by) for a positive family, and x + by for any other."""
    return x * np.exp(by) if family.positive else x + by
