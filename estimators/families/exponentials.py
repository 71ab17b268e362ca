"""The exponential family, and the families that add a shape parameter to it.

In those, `from_coordinates` converts the solver's coordinates to the parameters of data that
are centred on 1 and whose spread is `spread`. The first coordinate places the distribution, and the
second, `width`, widens it by lowering the shape.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real
from estimators.basics.special import (
    FAR_EXPONENT,
    log_cdf_from_log_hazard,
    log_gamma_tail,
    log_reversed_hazard,
    softplus,
    stirling_error,
)
from estimators.families.base import Family, Parameters
from estimators.families.standard import LOG_ROOT_2PI


class Exponential(Family):
    """The exponential family: S = exp(−rate·x)."""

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
    """The gamma family, whose density is proportional to x^(shape − 1)·exp(−x/scale)."""

    parameters = ("shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    stands_for: ClassVar[Mapping[str, str]] = {"rate": "scale"}
    is_smooth = has_one_peak = True
    limit_names = MappingProxyType({("scale", 1): "a power law"})

    def log_pdf(self, x: Array, shape: Real, scale: Real) -> Real:
        # This is written in x/mean, since the terms of the usual formula cancel at a large shape.
        ratio = x / (shape * scale)
        log_constant = np.log(shape) / 2 - LOG_ROOT_2PI - stirling_error(shape)
        return shape * (np.log(ratio) + (1 - ratio)) + log_constant - np.log(x)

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
    """The Gompertz family, whose hazard is rate·exp(shape·x)."""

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
        """Return (shape, rate), where `log_hazard` sets the cumulative hazard at the centre.

        That stays fixed as `width` grows and the family tends to the exponential.
        """
        shape = np.exp(-width) / (spread * (1 + spread))
        return shape, np.exp(log_hazard - 0.5) / special.exprel(shape)


class GompertzFree(Gompertz):
    """The Gompertz family with any real shape, which is the exponential at 0.

    Under a negative shape the hazard dies out, and a share exp(rate/shape) never fails.
    """

    parameters: Mapping[str, str] = {"shape": "real", "rate": "positive"}  # type: ignore[assignment]
    limit_names = MappingProxyType({})
    always_fails = False

    def log_sf(self, x: Array, shape: Real, rate: Real) -> Real:
        return -rate * np.where(shape == 0, x, np.expm1(shape * x) / shape)

    @np.errstate(all="ignore")
    def quantile(self, p: Real, shape: Real, rate: Real) -> Real:
        exponential = -np.log1p(-p) / rate
        rise = np.maximum(shape * exponential, -1)  # At −1 the level p is never reached.
        return np.where(shape == 0, exponential, np.log1p(rise) / shape)

    def from_coordinates(self, spread: Real, log_hazard: Real, bend: Real) -> Parameters:
        """Return (shape, rate), where `log_hazard` sets the cumulative hazard at the centre."""
        shape = np.sinh(bend + 1) / (spread * (1 + spread))
        return shape, np.exp(log_hazard - 0.5) / special.exprel(shape)


class GeneralisedExponential(Family):
    """The generalised exponential family: F = (1 − exp(−rate·x))^shape."""

    parameters = ("shape", "rate")
    location = "rate"
    defaults: ClassVar[Mapping[str, float]] = {"rate": 1.0}
    is_smooth = has_one_peak = True

    def log_pdf(self, x: Array, shape: Real, rate: Real) -> Real:
        log_hazard = np.log(rate) + np.log(x)
        return (
            np.log(shape)
            + np.log(rate)
            - rate * x
            + (shape - 1) * log_cdf_from_log_hazard(log_hazard)
        )

    def log_cdf(self, x: Array, shape: Real, rate: Real) -> Real:
        return shape * log_cdf_from_log_hazard(np.log(rate * x))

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
    """Return the power of a distribution function at the solver's coordinate t.

    The solver expects the distance from a limiting distribution to fall as exp(−|t|). That distance
    is of the order of the power as it falls to 0, and of 1/ln(power) as it grows.
    """
    return np.exp(t + np.expm1(t))


def powered_log_sf(log_hazard: Real, power: Real) -> Real:
    """Return ln(1 − (1 − exp(−H))^power), given ln H for a cumulative hazard H."""
    return log_cdf_from_log_hazard(np.log(power) + log_reversed_hazard(log_hazard))


def powered_log_hazard(p: Real, power: Real) -> Real:
    """Return the ln H at which (1 − exp(−H))^power = p."""
    log_root = np.log(p) / power
    return np.where(
        log_root < -FAR_EXPONENT, log_root, np.log(-log_cdf_from_log_hazard(np.log(-log_root)))
    )
