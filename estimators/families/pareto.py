"""Pareto II (Lomax): S = (scale/(scale + x))^shape."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.families.base import Family
from estimators.families.laws import ExactLaw, Starts, Variables
from estimators.solver.jets import Jet


class ParetoLaw(ExactLaw):
    """u = ln shape and v = ln scale, on y = ln(x/centre).

    The solver's coordinates are the log hazard at the centre, and v. The exponential limit is
    then v → ∞, and the power law v → −∞, both at a fixed hazard.
    """

    is_concave = has_spike = False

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

    def unit(self, spread: Array) -> Array:
        return np.ones_like(spread)

    def natural(self, point: Sequence[Jet], truncated: Mask) -> Sequence[Jet]:
        log_hazard, v = point
        return log_hazard + v.softplus(), v

    def parameters(self, natural: Sequence[Jet], origin: Array, unit: Array) -> Sequence[Jet]:
        u, v = natural
        return u.exp(), (v + origin).exp()

    def centred(self, parameters: Variables) -> tuple[Array, Array, Variables]:
        shape, scale = parameters
        return np.log(scale), np.ones_like(scale), (np.log(shape), np.zeros_like(scale))

    def log_sf(self, y: Array, at: Variables) -> Jet:
        shape, (growth, above, below) = np.exp(at[0]), _pieces(y - at[1])
        value, by_scale = -shape * growth, shape * above
        return Jet.of(value, value, by_scale, value, by_scale, -by_scale * below)

    def log_hazard(self, y: Array, at: Variables) -> Jet:
        growth, above, below = _pieces(z := y - at[1])
        return Jet.of(at[0] + z - growth, 1, -below, 0, 0, -above * below)

    def log_density(self, y: Array, at: Variables) -> Jet:
        shape, (growth, above, below) = np.exp(at[0]), _pieces(z := y - at[1])
        log_sf, pull = -shape * growth, shape * above
        value = at[0] + z - growth + log_sf
        return Jet.of(value, 1 + log_sf, pull - below, log_sf, pull, -(pull + above) * below)


def _pieces(z: Array) -> tuple[Array, Array, Array]:
    """ln(1 + r), r/(1 + r) and 1/(1 + r), where r = x/scale = exp(z)."""
    ratio = np.exp(z)
    below = 1 / (1 + ratio)
    return np.log1p(ratio), ratio * below, below


class Pareto(Family):
    parameters = ("shape", "scale")
    location = "scale"
    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0}
    exact_law = ParetoLaw()
    is_smooth = True
    limit_names = MappingProxyType({("shape", 1): "the exponential", ("scale", -1): "a power law"})

    def log_pdf(self, x: Array, shape: Real, scale: Real) -> Real:
        return np.log(shape / scale) - (shape + 1) * np.log1p(x / scale)

    def log_sf(self, x: Array, shape: Real, scale: Real) -> Real:
        return -shape * np.log1p(np.maximum(x, 0) / scale)

    def quantile(self, p: Real, shape: Real, scale: Real) -> Real:
        return scale * np.expm1(-np.log1p(-p) / shape)

    def mean(self, shape: Real, scale: Real) -> Real:
        return np.where(shape > 1, scale / np.where(shape > 1, shape - 1, 1), np.inf)

    def standard_deviation(self, shape: Real, scale: Real) -> Real:
        return np.where(shape > 2, self.mean(shape, scale) / np.sqrt(np.abs(1 - 2 / shape)), np.inf)
