"""Families that are location-scale in x, or in ln x."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Pair, Real
from estimators.families.base import Family, quantile_level
from estimators.families.coordinates import Coordinates, LocationScaleCoordinates
from estimators.families.standard import Standard


class LocationScale(Family):
    parameters = ("mu", "sigma")
    location = "mu"

    def __init__(self, standard: Standard, *, log: bool = False) -> None:
        self.standard = standard
        self.positive = log

    def log_pdf(self, x: Array, first: Real, second: Real) -> Real:
        y = self.transform(x)
        log_jacobian = np.log(second) + (y if self.positive else 0)
        return self.standard.log_pdf((y - first) / second) - log_jacobian

    def log_sf(self, x: Array, first: Real, second: Real) -> Real:
        return self.standard.log_sf((self.transform(x) - first) / second)

    def quantile(self, p: Real, first: Real, second: Real) -> Real:
        return self.untransform(first + second * self.standard.quantile(p))

    def mean(self, first: Real, second: Real) -> Real:
        if self.positive:
            return np.exp(first + self.standard.log_mgf(second))
        return first + second * self.standard.mean

    def slopes(self, name: str, first: Real, second: Real) -> Pair:
        """Exact in mu, since a difference would be lost where sigma is tiny beside it."""
        if (level := quantile_level(name)) is not None:
            z = self.standard.quantile(level)
        elif self.positive:  # the mean
            log_mgf = self.standard.log_mgf
            z = (log_mgf(second + 1e-5) - log_mgf(second - 1e-5)) / 2e-5
        else:
            z = self.standard.mean
        factor = self.target(name, first, second) if self.positive else 1
        return factor, factor * z

    @property
    def defaults(self) -> Mapping[str, float]:
        return {"mu": 0.0, "sigma": 1.0}

    @cached_property
    def coordinates(self) -> Coordinates:
        return LocationScaleCoordinates(self.standard)


class Weibull(LocationScale):
    """F = 1 − exp(−(x/scale)^shape) = 1 − exp(−rate·x^shape)."""

    @property
    def forms(self) -> tuple[str, ...]:
        return ("mu", "sigma", "shape", "scale", "rate")

    @property
    def defaults(self) -> Mapping[str, float]:
        return {"shape": 1.0, "scale": 1.0}

    def form(self, name: str, first: Real, second: Real) -> Real:
        match name:
            case "shape":
                return 1 / second
            case "scale":
                return np.exp(first)
            case "rate":
                return np.exp(-first / second)
        return super().form(name, first, second)

    def slopes(self, name: str, first: Real, second: Real) -> Pair:
        value = self.target(name, first, second)
        match name:
            case "shape":
                return 0, -value / second
            case "scale":
                return value, 0
            case "rate":
                return -value / second, value * first / second**2
        return super().slopes(name, first, second)

    def canonical(self, values: Mapping[str, Real]) -> Pair | None:
        if "sigma" not in values and "shape" not in values:
            return None
        sigma = values["sigma"] if "sigma" in values else 1 / values["shape"]
        if "mu" in values:
            return values["mu"], sigma
        if "scale" in values:
            return np.log(values["scale"]), sigma
        return (-sigma * np.log(values["rate"]), sigma) if "rate" in values else None
