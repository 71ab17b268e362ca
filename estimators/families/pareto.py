"""Pareto II (Lomax): S = (scale/(scale + x))^shape."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Real
from estimators.families.base import Family
from estimators.families.coordinates import Coordinates, Starts
from estimators.solver.jets import Jet


class Pareto(Family):
    parameters = ("shape", "scale")
    location = "scale"

    def log_pdf(self, x: Array, first: Real, second: Real) -> Real:
        return np.log(first / second) - (first + 1) * np.log1p(x / second)

    def log_sf(self, x: Array, first: Real, second: Real) -> Real:
        return -first * np.log1p(np.maximum(x, 0) / second)

    def quantile(self, p: Real, first: Real, second: Real) -> Real:
        return second * np.expm1(-np.log1p(-p) / first)

    def mean(self, first: Real, second: Real) -> Real:
        return np.where(first > 1, second / np.where(first > 1, first - 1, 1), np.inf)

    @property
    def defaults(self) -> Mapping[str, float]:
        return {"scale": 1.0}

    @cached_property
    def coordinates(self) -> Coordinates:
        return ParetoCoordinates()


class ParetoCoordinates(Coordinates):
    """u = ln shape and v = ln scale, on y = ln(x/unit).

    The solver's s is the log hazard at the unit and its t is v. The exponential limit is then
    t → ∞, and the power law t → −∞, both at a fixed s.
    """

    def starts(self) -> Starts:
        return (
            (-0.5, 0.0),
            (-0.5, 2.0),
            (-1.5, 6.0),
            (-4.0, 12.0),
            (-1.5, -2.0),
            (-3.0, 0.0),
            (-3.0, -8.0),
            (-3.0, -25.0),
        )

    def frame(self, centre: Array, spread: Array) -> Pair:
        return centre, np.ones_like(spread)

    def natural(self, s: Jet, t: Jet, truncated: Mask) -> tuple[Jet, Jet]:
        return s + t.softplus(), t

    def parameters(self, u: Jet, v: Jet, centre: Array, spread: Array) -> tuple[Jet, Jet]:
        return u.exp(), (v + centre).exp()

    def log_sf(self, y: Array, u: Array, v: Array) -> Jet:
        shape, ratio = np.exp(u), np.exp(y - v)
        below = 1 / (1 + ratio)
        value, by_scale = -shape * np.log1p(ratio), shape * ratio * below
        return Jet.of(value, value, by_scale, value, by_scale, -by_scale * below)

    def log_hazard(self, y: Array, u: Array, v: Array) -> Jet:
        ratio = np.exp(y - v)
        below = 1 / (1 + ratio)
        return Jet.of(u + y - v - np.log1p(ratio), 1, -below, 0, 0, -ratio * below**2)

    def log_density(self, y: Array, u: Array, v: Array) -> Jet:
        return self.log_sf(y, u, v) + self.log_hazard(y, u, v)
