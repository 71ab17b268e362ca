"""The exponential, and three families that add a shape to it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real
from estimators.families.base import Family, Parameters
from estimators.families.special import (
    log_failed,
    log_gamma_tail,
    softplus,
    stirling_error,
)
from estimators.families.standard import LOG_ROOT_2PI


class Exponential(Family):
    """S = exp(−rate·x)."""

    parameters = ("rate",)
    location = "rate"
    defaults: ClassVar[Mapping[str, float]] = {"rate": 1.0}
    stands_for: ClassVar[Mapping[str, str]] = {"scale": "rate"}
    is_smooth = has_one_peak = True

    def log_pdf(self, x: Array, rate: Real) -> Real:
        return np.log(rate) - rate * x

    def log_sf(self, x: Array, rate: Real) -> Real:
        return -rate * x

    def quantile(self, p: Real, rate: Real) -> Real:
        return -np.log1p(-p) / rate

    def mean(self, rate: Real) -> Real:
        return 1 / rate


class Gamma(Family):
    parameters = ("shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    stands_for: ClassVar[Mapping[str, str]] = {"rate": "scale"}
    is_smooth = has_one_peak = True
    limit_names = MappingProxyType({("scale", 1): "a power law"})

    def log_pdf(self, x: Array, shape: Real, scale: Real) -> Real:
        # Written about the mean, where a large shape's terms would cancel.
        ratio, height = (
            x / (shape * scale),
            np.log(shape) / 2 - LOG_ROOT_2PI - stirling_error(shape),
        )
        return shape * (np.log(ratio) + (1 - ratio)) + height - np.log(x)

    def log_sf(self, x: Array, shape: Real, scale: Real) -> Real:
        return log_gamma_tail(shape, np.log(x / scale), upper=True)

    def log_cdf(self, x: Array, shape: Real, scale: Real) -> Real:
        return log_gamma_tail(shape, np.log(x / scale), upper=False)

    def quantile(self, p: Real, shape: Real, scale: Real) -> Real:
        return scale * special.gammaincinv(shape, p)

    def mean(self, shape: Real, scale: Real) -> Real:
        return shape * scale

    def from_coordinates(self, spread: Real, place: Real, width: Real) -> Parameters:
        shape = np.exp(-width) * (1 + spread) / spread**2
        return shape, np.exp(place / np.sqrt(1 + shape)) / np.hypot(1, shape)


class Gompertz(Family):
    """The hazard is rate·exp(shape·x)."""

    parameters = ("shape", "rate")
    location = "rate"
    defaults: ClassVar[Mapping[str, float]] = {"rate": 1.0}
    is_smooth = has_one_peak = True
    limit_names = MappingProxyType({("shape", -1): "the exponential"})

    def log_pdf(self, x: Array, shape: Real, rate: Real) -> Real:
        return np.log(rate) + shape * x + self.log_sf(x, shape, rate)

    def log_sf(self, x: Array, shape: Real, rate: Real) -> Real:
        return -(rate / shape) * np.expm1(shape * x)

    def quantile(self, p: Real, shape: Real, rate: Real) -> Real:
        return np.log1p(-np.log1p(-p) * (shape / rate)) / shape

    def from_coordinates(self, spread: Real, log_hazard: Real, width: Real) -> Parameters:
        """The cumulative hazard at the centre stays put on the way to the exponential."""
        shape = np.exp(-width) / (spread * (1 + spread))
        return shape, np.exp(log_hazard - 0.5) / special.exprel(shape)


class GeneralisedExponential(Family):
    """F = (1 − exp(−rate·x))^shape."""

    parameters = ("shape", "rate")
    location = "rate"
    defaults: ClassVar[Mapping[str, float]] = {"rate": 1.0}
    is_smooth = has_one_peak = True

    def log_pdf(self, x: Array, shape: Real, rate: Real) -> Real:
        log_hazard = np.log(rate) + np.log(x)
        return np.log(shape) + np.log(rate) - rate * x + (shape - 1) * log_failed(log_hazard)

    def log_cdf(self, x: Array, shape: Real, rate: Real) -> Real:
        return shape * log_failed(np.log(rate * x))

    def log_sf(self, x: Array, shape: Real, rate: Real) -> Real:
        return powered_log_sf(np.log(rate * x), shape)

    def quantile(self, p: Real, shape: Real, rate: Real) -> Real:
        return np.exp(powered_log_hazard(p, shape)) / rate

    def mean(self, shape: Real, rate: Real) -> Real:
        return (special.digamma(shape + 1) + np.euler_gamma) / rate

    def from_coordinates(self, spread: Real, place: Real, width: Real) -> Parameters:
        shape = power_at(-width - np.log(spread))
        return shape, softplus(np.log(shape) + place + 0.5)


def power_at(t: Real) -> Real:
    """A power of F nears its limits as the power itself on the left, and as 1/ln on the right."""
    return np.exp(t + np.expm1(t))


def powered_log_sf(log_hazard: Real, power: Real) -> Real:
    """ln(1 − (1 − exp(−H))^power), from ln H."""
    hazard = np.exp(log_hazard)  # above 40, ln(1 − exp(−H)) is −exp(−H), which soon underflows
    return log_failed(
        np.log(power) + np.where(hazard > 40, -hazard, np.log(-log_failed(log_hazard)))
    )


def powered_log_hazard(p: Real, power: Real) -> Real:
    """The ln H at which (1 − exp(−H))^power = p."""
    log_root = np.log(p) / power
    return np.where(log_root < -40, log_root, np.log(-log_failed(np.log(-log_root))))
