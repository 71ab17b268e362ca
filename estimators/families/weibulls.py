"""Four families that add a third parameter to the Weibull.

Their charts hold the middle and the width of the distribution still while the third parameter
moves, so that each limit lies along the last coordinate.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real
from estimators.families.base import Family, Parameters
from estimators.families.exponentials import power_at, powered_log_hazard, powered_log_sf
from estimators.families.ranges import Range
from estimators.families.special import (
    exp_remainder,
    log_failed,
    log_gamma_tail,
    softplus,
    stirling_error,
)
from estimators.families.standard import LOG_ROOT_2PI

_NEARLY_LOGNORMAL = 3e-3  # below this |q|, Temme's expansion is the more accurate


class Weibull3(Family):
    """Weibull in x − threshold."""

    parameters: Mapping[str, str] = {"shape": "positive", "scale": "positive", "threshold": "real"}
    support = ("threshold", np.inf)
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0, "threshold": 0.0}
    coordinate_range = Range(-45, 14)
    is_smooth = True
    limit_names = MappingProxyType({("threshold", -1): "the smallest extreme value"})

    def log_pdf(self, x: Array, shape: Real, scale: Real, threshold: Real) -> Real:
        y = np.log((x - threshold) / scale)
        return np.log(shape / scale) + (shape - 1) * y - np.exp(shape * y)

    def log_sf(self, x: Array, shape: Real, scale: Real, threshold: Real) -> Real:
        return -np.exp(shape * np.log(np.maximum(x - threshold, 0) / scale))

    def quantile(self, p: Real, shape: Real, scale: Real, threshold: Real) -> Real:
        return threshold + scale * (-np.log1p(-p)) ** (1 / shape)

    def mean(self, shape: Real, scale: Real, threshold: Real) -> Real:
        return threshold + scale * special.gamma(1 + 1 / shape)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        """The first failure is at 0, and the middle of the data near 2."""
        gap = np.exp(form - 1)
        shape = (gap + 2) * np.exp(-width)
        return shape, (gap + 2) * np.exp(place / shape), -gap


class ExponentiatedWeibull(Family):
    """F = (1 − exp(−(x/scale)^shape))^power."""

    parameters = ("power", "shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    coordinate_range = Range(-12, 4.2)  # a power of 1e30. Not far beyond, the scale underflows
    is_smooth = True
    limit_names = MappingProxyType({("power", -1): "a power law", ("power", 1): "the Fréchet"})

    def log_pdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        z = shape * (np.log(x) - np.log(scale))
        failed = log_failed(z)
        return np.log(power * shape) - np.log(x) + (z - failed) - np.exp(z) + power * failed

    def log_cdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return power * log_failed(shape * np.log(x / scale))

    def log_sf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return powered_log_sf(shape * np.log(x / scale), power)

    def quantile(self, p: Real, power: Real, shape: Real, scale: Real) -> Real:
        return scale * np.exp(powered_log_hazard(p, power) / shape)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        return _anchored(powered_log_hazard, power_at(form), spread * np.exp(width), place)


class Burr(Family):
    """S = (1 + (x/scale)^shape)^−power."""

    parameters = ("power", "shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    coordinate_range = Range(-12, 25)
    is_smooth = True
    limit_names = MappingProxyType({("power", -1): "Pareto's type I", ("power", 1): "the Weibull"})

    def log_pdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        z = shape * (np.log(x) - np.log(scale))
        growth = softplus(z)
        return np.log(power * shape) - np.log(x) + (z - growth) - power * growth

    def log_sf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return -power * softplus(shape * np.log(x / scale))

    def quantile(self, p: Real, power: Real, shape: Real, scale: Real) -> Real:
        return scale * np.exp(_burr_z(p, power) / shape)

    def mean(self, power: Real, shape: Real, scale: Real) -> Real:
        mean = scale * power * special.beta(power - 1 / shape, 1 + 1 / shape)
        return np.where(power * shape > 1, mean, np.inf)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        return _anchored(_burr_z, np.exp(form), spread * np.exp(width), place)


def _burr_z(p: Real, power: Real) -> Real:
    growth = -np.log1p(-p) / power
    return growth + np.log(-np.expm1(-growth))


def _anchored(z: Callable[[float, Real], Real], power: Real, sd: Real, place: Real) -> Parameters:
    """Where ln x = ln scale + z(p)/shape: the middle of ln x is place·sd, and its width is sd."""
    low, high = z(0.16, power), z(0.84, power)
    shape = (high - low) / (2 * sd)
    return power, shape, np.exp(place * sd - (low + high) / (2 * shape))


class GeneralisedGamma(Family):
    """Prentice's form: with w = (ln x − mu)/sigma, exp(q·w)/q² is gamma with shape 1/q²."""

    parameters: Mapping[str, str] = {"mu": "real", "sigma": "positive", "q": "real"}
    location = "mu"
    defaults: ClassVar[Mapping[str, float]] = {"mu": 0.0, "sigma": 1.0}
    coordinate_range = Range(-12, 12)
    is_smooth = True
    limit_names = MappingProxyType({("q", -1): "Pareto's type I", ("q", 1): "a power law"})

    def log_pdf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        w = (np.log(x) - mu) / sigma
        height = -LOG_ROOT_2PI - stirling_error(1 / np.square(q)) - np.log(sigma)
        return height - np.log(x) - w * w * exp_remainder(q * w)

    def log_sf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        return _prentice_log_sf((np.log(x) - mu) / sigma, q)

    def log_cdf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        return _prentice_log_sf((mu - np.log(x)) / sigma, -q)

    @np.errstate(all="ignore")
    def quantile(self, p: Real, mu: Real, sigma: Real, q: Real) -> Real:
        a, z = 1 / np.square(q), special.ndtri(p)
        below = np.where(q > 0, p, 1 - p)
        log_small = (np.log(below) + special.gammaln(a + 1)) / a  # where the inverse underflows
        log_g = np.where(log_small < -40, log_small, np.log(special.gammaincinv(a, below)))
        near = z - q * (z * z + 2) / 6 + q * q * z * (z * z + 5) / 36  # Cornish and Fisher
        return np.exp(mu + sigma * np.where(np.abs(q) < 1e-4, near, (log_g - np.log(a)) / q))

    @np.errstate(all="ignore")
    def mean(self, mu: Real, sigma: Real, q: Real) -> Real:
        """ln Γ(a + sigma/q) − ln Γ(a) − (sigma/q)·ln a, by Stirling, so that q can be 0."""
        a, log_rise = 1 / np.square(q), np.log1p(sigma * q)
        slope = np.where(q == 0, sigma, log_rise / q)
        main = (1 + sigma * q) * slope**2 * exp_remainder(-log_rise) - log_rise / 2
        log_mean = mu + main + stirling_error(a * (1 + sigma * q)) - stirling_error(a)
        return np.where(sigma * q > -1, np.exp(log_mean), np.inf)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        q, sd = np.sinh(form / 2), spread * np.exp(width)
        sigma = sd / np.sqrt(1 + q * q)
        return place * sd + sigma * q * (1 + q * q) / (2 + q * q), sigma, q


def _prentice_log_sf(w: Real, q: Real) -> Real:
    w, q = np.broadcast_arrays(w, q)
    near = np.abs(q) < _NEARLY_LOGNORMAL
    a = 1 / np.square(np.where(near, 1, q))
    log_sf = log_gamma_tail(a, q * w + np.log(a), upper=q > 0)
    if near.any():
        w, q = w[near], q[near]
        z = w * np.sqrt(2 * exp_remainder(q * w))
        normal = special.log_ndtr(-z)
        series = q * (-1 / 3 + q * z / 12 - q * q * (8 * z * z + 1) / 540)
        log_sf[near] = normal + np.log1p(series * np.exp(-z * z / 2 - LOG_ROOT_2PI - normal))
    return log_sf
