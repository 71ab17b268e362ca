"""Four families that add a third parameter to the Weibull.

Each has a method `from_coordinates`, which converts the solver's coordinates to the parameters of
standardised data whose spread is `spread`. The coordinates `place` and `width` set the middle and
the log width of the distribution, and `form` sets the third parameter. The middle and the width
stay about the same while `form` moves, so each limiting distribution lies along that coordinate.

Sources:

    Burr (1942), Cumulative frequency functions.
    Mudholkar and Srivastava (1993), Exponentiated Weibull family for analyzing bathtub
        failure-rate data.
    Prentice (1974), A log gamma model and its maximum likelihood estimation.
    Temme (1979), The asymptotic expansion of the incomplete gamma functions.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real
from estimators.basics.special import (
    exp_remainder,
    log_cdf_from_log_hazard,
    log_gamma_tail,
    softplus,
    stirling_error,
)
from estimators.families.base import Family, Parameters
from estimators.families.exponentials import power_at, powered_log_hazard, powered_log_sf
from estimators.families.ranges import Range
from estimators.families.standard import LOG_ROOT_2PI

_NEARLY_LOGNORMAL = 3e-3  # Below this |q|, Temme's expansion gives the more accurate tail.
_QUANTILE_BY_SERIES = 1e-4  # Below this |q|, a quantile comes from the Cornish-Fisher expansion.
_LOG_NEGLIGIBLE = -40  # Below this ln g, the gamma's P(G ≤ g) is g^a/Γ(a + 1) to rounding.


class Weibull3(Family):
    """The three-parameter Weibull family, in which x − threshold is Weibull."""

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
        """Return the parameters, for data with the first failure at 0 and the middle near 2."""
        gap = np.exp(form - 1)
        shape = (gap + 2) * np.exp(-width)
        return shape, (gap + 2) * np.exp(place / shape), -gap


class ExponentiatedWeibull(Family):
    """The exponentiated Weibull family: F = (1 − exp(−(x/scale)^shape))^power."""

    parameters = ("power", "shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    # The upper end is a power of about 1e30. Not far beyond it, the scale underflows.
    coordinate_range = Range(-12, 4.2)
    is_smooth = True
    limit_names = MappingProxyType({("power", -1): "a power law", ("power", 1): "the Fréchet"})

    def log_pdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        z = shape * (np.log(x) - np.log(scale))
        log_base = log_cdf_from_log_hazard(z)
        return np.log(power * shape) - np.log(x) + (z - log_base) - np.exp(z) + power * log_base

    def log_cdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return power * log_cdf_from_log_hazard(shape * np.log(x / scale))

    def log_sf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return powered_log_sf(shape * np.log(x / scale), power)

    def quantile(self, p: Real, power: Real, shape: Real, scale: Real) -> Real:
        return scale * np.exp(powered_log_hazard(p, power) / shape)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        return _from_middle_and_width(
            powered_log_hazard, power_at(form), sd=spread * np.exp(width), place=place
        )


class Burr(Family):
    """The Burr XII family: S = (1 + (x/scale)^shape)^−power."""

    parameters = ("power", "shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    coordinate_range = Range(-12, 25)
    is_smooth = True
    limit_names = MappingProxyType({("power", -1): "Pareto's type I", ("power", 1): "the Weibull"})

    def log_pdf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        z = shape * (np.log(x) - np.log(scale))
        log_base = softplus(z)
        return np.log(power * shape) - np.log(x) + (z - log_base) - power * log_base

    def log_sf(self, x: Array, power: Real, shape: Real, scale: Real) -> Real:
        return -power * softplus(shape * np.log(x / scale))

    def quantile(self, p: Real, power: Real, shape: Real, scale: Real) -> Real:
        return scale * np.exp(_burr_z(p, power) / shape)

    def mean(self, power: Real, shape: Real, scale: Real) -> Real:
        mean = scale * power * special.beta(power - 1 / shape, 1 + 1 / shape)
        return np.where(power * shape > 1, mean, np.inf)

    def from_coordinates(self, spread: Real, place: Real, width: Real, form: Real) -> Parameters:
        return _from_middle_and_width(_burr_z, np.exp(form), sd=spread * np.exp(width), place=place)


def _burr_z(p: Real, power: Real) -> Real:
    """Return the p-quantile of z = shape·ln(x/scale) in the Burr family."""
    log_base = -np.log1p(-p) / power
    return log_base + np.log(-np.expm1(-log_base))


def _from_middle_and_width(
    z: Callable[[float, Real], Real], power: Real, sd: Real, place: Real
) -> Parameters:
    """Return (power, shape, scale) for the quantile function ln x = ln scale + z(p, power)/shape.

    The 16% and 84% quantiles of ln x are put at place·sd ∓ sd. For a normal distribution they lie
    about one standard deviation from the mean.
    """
    low, high = z(0.16, power), z(0.84, power)
    shape = (high - low) / (2 * sd)
    return power, shape, np.exp(place * sd - (low + high) / (2 * shape))


class GeneralisedGamma(Family):
    """The generalised gamma family, in Prentice's form.

    With w = (ln x − mu)/sigma, the variable exp(q·w)/q² is gamma with shape a = 1/q². It is the
    lognormal at q = 0, and the Weibull at q = 1.
    """

    parameters: Mapping[str, str] = {"mu": "real", "sigma": "positive", "q": "real"}
    location = "mu"
    defaults: ClassVar[Mapping[str, float]] = {"mu": 0.0, "sigma": 1.0}
    coordinate_range = Range(-12, 12)
    is_smooth = True
    limit_names = MappingProxyType({("q", -1): "Pareto's type I", ("q", 1): "a power law"})

    def log_pdf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        w = (np.log(x) - mu) / sigma
        log_constant = -LOG_ROOT_2PI - stirling_error(1 / np.square(q)) - np.log(sigma)
        return log_constant - np.log(x) - w * w * exp_remainder(q * w)

    def log_sf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        return _prentice_log_sf((np.log(x) - mu) / sigma, q)

    def log_cdf(self, x: Array, mu: Real, sigma: Real, q: Real) -> Real:
        return _prentice_log_sf((mu - np.log(x)) / sigma, -q)

    @np.errstate(all="ignore")
    def quantile(self, p: Real, mu: Real, sigma: Real, q: Real) -> Real:
        a, z = 1 / np.square(q), special.ndtri(p)
        below = np.where(q > 0, p, 1 - p)
        # Where the inverse of the incomplete gamma function would underflow, invert its first term.
        log_small = (np.log(below) + special.gammaln(a + 1)) / a
        log_g = np.where(
            log_small < _LOG_NEGLIGIBLE, log_small, np.log(special.gammaincinv(a, below))
        )
        series = z - q * (z * z + 2) / 6 + q * q * z * (z * z + 5) / 36
        w = np.where(np.abs(q) < _QUANTILE_BY_SERIES, series, (log_g - np.log(a)) / q)
        return np.exp(mu + sigma * w)

    @np.errstate(all="ignore")
    def mean(self, mu: Real, sigma: Real, q: Real) -> Real:
        """Return the mean, which is infinite unless sigma·q > −1.

        Its logarithm is mu + ln Γ(a + sigma/q) − ln Γ(a) − (sigma/q)·ln a. Stirling's formula is
        taken out of each ln Γ, so that the expression also holds at q = 0.
        """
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
    """Return ln S at w = (ln x − mu)/sigma, by Temme's expansion where q is near 0."""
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
