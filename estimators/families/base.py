"""What every family offers, and the names of the quantities that can be estimated."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Pair, Real
from estimators.basics.errors import InputError, choose
from estimators.families.coordinates import Coordinates, NumericalCoordinates
from estimators.families.quadrature import LEVELS, expectation


def quantile_level(target: str) -> float | None:
    """0.1 for the target "q0.1", and None for a target that is not a quantile."""
    try:
        level = float(target[1:]) if target[:1] in ("q", "Q") else np.nan
    except ValueError:
        return None
    return level if 0 < level < 1 else None


class Family(ABC):
    """A distribution with two parameters.

    Set `parameters`, and define `log_pdf`, `log_sf` and `quantile` on arrays that broadcast.
    That is enough to simulate it and to fit it by every likelihood and grouped method, provided
    both parameters are positive. For a location-scale family, subclass `Standard` instead.
    """

    name: str
    parameters: tuple[str, str]
    positive: bool = True  # the support is (0, ∞), and not the whole line
    location: str | None = None  # the parameter that a scheme may solve for

    @abstractmethod
    def log_pdf(self, x: Array, first: Real, second: Real) -> Real: ...

    @abstractmethod
    def log_sf(self, x: Array, first: Real, second: Real) -> Real: ...

    @abstractmethod
    def quantile(self, p: Real, first: Real, second: Real) -> Real: ...

    def mean(self, first: Real, second: Real) -> Real:
        first, second = np.asarray(first)[..., None], np.asarray(second)[..., None]
        return expectation(self.quantile(LEVELS, first, second))

    @property
    def forms(self) -> tuple[str, ...]:
        """The names of the parameters in every form."""
        return self.parameters

    @property
    def defaults(self) -> Mapping[str, float]:
        return {}

    def form(self, name: str, first: Real, second: Real) -> Real:
        return (first, second)[self.parameters.index(name)]

    def canonical(self, values: Mapping[str, Real]) -> Pair | None:
        """The two `parameters` from any complete form of them in `values`."""
        first, second = self.parameters
        return (values[first], values[second]) if first in values and second in values else None

    def target(self, name: str, first: Real, second: Real) -> Real:
        if (level := quantile_level(name)) is not None:
            return self.quantile(level, first, second)
        if name == "mean":
            return self.mean(first, second)
        return self.form(name, first, second)

    def slopes(self, name: str, first: Real, second: Real) -> Pair:
        """The derivatives of a target by the two parameters."""
        up, down = 1 + 1e-5, 1 - 1e-5
        by_first = self.target(name, first * up, second) - self.target(name, first * down, second)
        by_second = self.target(name, first, second * up) - self.target(name, first, second * down)
        return by_first / (2e-5 * first), by_second / (2e-5 * second)

    def target_name(self, name: str) -> str:
        """The usual spelling of a target of this family."""
        if (level := quantile_level(name)) is not None:
            return f"q{level!r}"
        return choose(name, (*self.forms, "mean", "q0.5"), f"for {self.name}, the target")

    def transform(self, x: Real) -> Real:
        """The scale on which fits work. It maps the support onto the whole line."""
        return np.log(np.maximum(x, 0)) if self.positive else x

    def untransform(self, y: Real) -> Real:
        return np.exp(y) if self.positive else y

    @cached_property
    def coordinates(self) -> Coordinates:
        return NumericalCoordinates(self._density_of_y, self._sf_of_y)

    def _density_of_y(self, y: Array, first: Real, second: Real) -> Real:
        return self.log_pdf(self.untransform(y), first, second) + (y if self.positive else 0)

    def _sf_of_y(self, y: Array, first: Real, second: Real) -> Real:
        return self.log_sf(self.untransform(y), first, second)


@dataclass(frozen=True)
class Distribution:
    """One member of a family, such as the truth of a simulation."""

    family: Family
    parameters: tuple[float, float]

    def quantile(self, p: Real) -> Real:
        return self.family.quantile(p, *self.parameters)

    def log_sf(self, x: Real) -> Real:
        return self.family.log_sf(np.asarray(x, dtype=float), *self.parameters)

    def __getitem__(self, target: str) -> float:
        return float(self.family.target(self.family.target_name(target), *self.parameters))

    def parameters_in(self, family: Family) -> tuple[float, float]:
        if family.name != self.family.name:
            raise InputError(f"it needs the true {family.name} parameters, and there are none")
        return self.parameters
