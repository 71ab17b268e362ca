"""Families that are location-scale in x or in ln x.

With y = x or y = ln x, the variable z = (y − mu)/sigma has a fixed `Standard` distribution G:

    F(x) = G((y − mu)/sigma)

See Meeker and Escobar (1998), Statistical Methods for Reliability Data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.basics.registry import is_built_in
from estimators.families.base import Family, Parameters
from estimators.families.laws import ExactLaw, Starts, Variables
from estimators.families.standard import Curve, Standard
from estimators.families.targets import quantile_level
from estimators.solver.jets import Jet

_SIGMA_STEP = 1e-5  # This is the step of the central difference for the slope of `log_mgf`.


class LocationScale(Family):
    """The family of mu + sigma·z for a standard variable z, or with `log` of exp(mu + sigma·z)."""

    location = "mu"
    defaults: ClassVar[Mapping[str, float]] = {"mu": 0.0, "sigma": 1.0}

    def __init__(self, standard: Standard, *, log: bool = False) -> None:
        self.parameters = {"mu": "real", "sigma": "positive"}
        self.standard, self.positive = standard, log
        self.exact_law = LocationScaleLaw(standard)
        self.is_smooth = self.is_built_in
        self.has_one_peak = standard.has_one_peak_if_truncated
        self.limit_names = {("sigma", 1): "a power law" if log else "an exponential curve"}

    def log_pdf(self, x: Array, mu: Real, sigma: Real) -> Real:
        y = self.transform(x)
        return self.standard.log_pdf((y - mu) / sigma) - np.log(sigma) - (y if self.positive else 0)

    def log_sf(self, x: Array, mu: Real, sigma: Real) -> Real:
        return self.standard.log_sf((self.transform(x) - mu) / sigma)

    def log_cdf(self, x: Array, mu: Real, sigma: Real) -> Real:
        return self.standard.log_cdf((self.transform(x) - mu) / sigma)

    def quantile(self, p: Real, mu: Real, sigma: Real) -> Real:
        return self.untransform(mu + sigma * self.standard.quantile(p))

    def mean(self, mu: Real, sigma: Real) -> Real:
        if self.positive:
            return np.exp(mu + self.standard.log_mgf(sigma))
        return mu + sigma * self.standard.mean

    def standard_deviation(self, mu: Real, sigma: Real) -> Real:
        if not self.positive:
            return sigma * self.standard.sd
        first, second = self.standard.log_mgf(sigma), self.standard.log_mgf(2 * sigma)
        return np.where(
            second < np.inf, np.exp(mu + first) * np.sqrt(np.expm1(second - 2 * first)), np.inf
        )

    def at_hazard(self, hazard: Array, parameters: Parameters) -> Array | None:
        mu, sigma = parameters
        return np.asarray(self.untransform(mu + sigma * self.standard.at_hazard(hazard)))

    @property
    def is_built_in(self) -> bool:
        return is_built_in(type(self.standard))

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        """Return the derivatives of a quantile or the mean by (mu, sigma), or None for others.

        The derivative by mu is exact, since a finite difference would be lost to rounding where
        sigma is tiny beside mu.
        """
        if (level := quantile_level(name)) is not None:
            z = self.standard.quantile(level)
        elif name != "mean":
            return None
        elif self.positive:
            log_mgf, sigma = self.standard.log_mgf, parameters[1]
            z = (log_mgf(sigma + _SIGMA_STEP) - log_mgf(sigma - _SIGMA_STEP)) / (2 * _SIGMA_STEP)
        else:
            z = self.standard.mean
        factor = self.target(name, *parameters) if self.positive else 1
        return factor, factor * z


class ShapeScale(LocationScale):
    """A location-scale family in ln x, usually written with shape = 1/sigma, scale = exp(mu)."""

    defaults: ClassVar[Mapping[str, float]] = {"shape": 1.0, "scale": 1.0}
    stands_for: ClassVar[Mapping[str, str]] = {"shape": "sigma", "scale": "mu"}

    def form(self, name: str, mu: Real, sigma: Real) -> Real:
        match name:
            case "scale":
                return np.exp(mu)
            case "rate":
                return np.exp(-mu / sigma)
        return super().form(name, mu, sigma)

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        if name not in self.stands_for:
            return super().slopes(name, parameters)
        value = self.form(name, *parameters)
        mu, sigma = parameters
        match name:
            case "shape":
                return 0, -value / sigma
            case "scale":
                return value, 0
        return -value / sigma, value * mu / sigma**2

    def canonical(self, values: Mapping[str, Real]) -> Parameters | None:
        if "sigma" not in values and "shape" not in values:
            return None
        sigma = values["sigma"] if "sigma" in values else 1 / values["shape"]
        if "mu" in values:
            return values["mu"], sigma
        if "scale" in values:
            return np.log(values["scale"]), sigma
        has_rate = "rate" in values and "rate" in self.stands_for
        return (-sigma * np.log(values["rate"]), sigma) if has_rate else None


class Weibull(ShapeScale):
    """The Weibull family: F = 1 − exp(−(x/scale)^shape) = 1 − exp(−rate·x^shape)."""

    stands_for: ClassVar[Mapping[str, str]] = {**ShapeScale.stands_for, "rate": "mu"}


@dataclass(frozen=True)
class LocationScaleLaw(ExactLaw):
    """The law of a location-scale family, in the natural variables (u, v) of z = u + v·y.

    If the density is log-concave, the log-likelihood of untruncated data is concave in (u, v). The
    solver's coordinates are u, which is the z of the data's centre, and ln sigma = −ln v. Truncated
    samples use `Standard.truncated_coordinates` instead.
    """

    standard: Standard
    has_spike = True

    @property
    def is_concave(self) -> bool:  # type: ignore[override]
        return self.standard.is_log_concave

    def starts(self) -> Starts:
        wide = (-1.5, 1.0), (-4.0, 1.0), (1.0, 1.0), (-0.5, 3.0)
        return (self.standard.start, *wide, (6.0, -1.0), (0.0, -3.0), (0.0, -7.0))

    def through(self, y: Array, p: Array, truncated: Mask) -> Array:
        z = self.standard.quantile(p)
        v = (z[1] - z[0]) / (y[1] - y[0])
        # With or without truncation, ln v is a multiple of the second coordinate, and u is linear
        # in the first. So each coordinate follows from one slope.
        point = np.zeros_like(y)
        point[1] = np.log(v) / self.natural(Jet.variables(point), truncated)[1].gradient[1]
        u = self.natural(Jet.variables(point), truncated)[0]
        point[0] = (z[0] - v * y[0] - u.value) / u.gradient[0]
        return point

    def unit(self, spread: Array) -> Array:
        return spread

    def natural(self, point: Sequence[Jet], truncated: Mask) -> Sequence[Jet]:
        s, t = point
        z, log_sigma = self.standard.truncated_coordinates(s, t) if truncated.any() else (s, t)
        if truncated.any() and not truncated.all():
            z, log_sigma = z.where(truncated, s), log_sigma.where(truncated, t)
        return z, (-log_sigma).exp()

    def parameters(self, natural: Sequence[Jet], origin: Array, unit: Array) -> Sequence[Jet]:
        u, v = natural
        sigma = v.reciprocal() * unit
        return -(u * sigma) + origin, sigma

    def centred(self, parameters: Variables) -> tuple[Array, Array, Variables]:
        mu, sigma = parameters
        return mu, sigma, (np.zeros_like(mu), np.ones_like(mu))

    def log_density(self, y: Array, at: Variables) -> Jet:
        z = _z(y, at)
        return _per_unit_y(y, at, (self.standard.log_pdf(z), *self.standard.pdf_slopes(z)))

    def log_hazard(self, y: Array, at: Variables) -> Jet:
        return _per_unit_y(y, at, self.standard.hazard_curve(_z(y, at)))

    def log_sf(self, y: Array, at: Variables) -> Jet:
        return _jet_in_uv(y, self.standard.sf_curve(_z(y, at)))

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return _jet_in_uv(y, self.standard.cdf_curve(_z(y, at)))


def _z(y: Array, at: Variables) -> Array:
    u, v = at
    return np.asarray(u + v * y)


def _jet_in_uv(y: Array, curve: Curve) -> Jet:
    """Return the jet in (u, v) of g(u + v·y), given the value, slope and curvature of g."""
    value, slope, curvature = curve
    # The parts are g, g′, g′·y, g″, g″·y and g″·y².
    parts = np.empty((6, *value.shape))
    parts[0], parts[1], parts[3] = curve
    np.multiply(slope, y, out=parts[2])
    np.multiply(np.multiply(curvature, y, out=parts[4]), y, out=parts[5])
    return Jet(parts)


def _per_unit_y(y: Array, at: Variables, log_rate: Curve) -> Jet:
    """Convert a log density or log hazard from z to y, by adding ln(dz/dy) = ln v."""
    rate, v = _jet_in_uv(y, log_rate), at[1]
    rate.parts[0] += np.log(v)
    rate.gradient[1] += 1 / v
    rate.triangle[1] -= 1 / v**2
    return rate
