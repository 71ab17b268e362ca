"""The Pareto distribution of the second kind, with derivatives in closed form.

    S = (scale/(scale + x))^shape

See Lomax (1954), Business failures: another example of the analysis of failure data.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.families.base import Family
from estimators.families.laws import ExactLaw, Starts, Variables
from estimators.solver.jets import Jet


class ParetoLaw(ExactLaw):
    """The Pareto law of y = ln(x/centre), in the natural variables u = ln shape and v = ln scale.

    The scale is in units of the centre. The solver's coordinates are the log hazard at the centre,
    and v. At a fixed hazard, the family tends to the exponential as v → ∞, and to a power law as
    v → −∞.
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
        shape = np.exp(at[0])
        log_base, x_share, scale_share = _ratio_terms(y - at[1])
        value, by_scale = -shape * log_base, shape * x_share
        return Jet.of(value, value, by_scale, value, by_scale, -by_scale * scale_share)

    def log_hazard(self, y: Array, at: Variables) -> Jet:
        z = y - at[1]
        log_base, x_share, scale_share = _ratio_terms(z)
        return Jet.of(at[0] + z - log_base, 1, -scale_share, 0, 0, -x_share * scale_share)

    def log_density(self, y: Array, at: Variables) -> Jet:
        shape, z = np.exp(at[0]), y - at[1]
        log_base, x_share, scale_share = _ratio_terms(z)
        log_sf, by_scale = -shape * log_base, shape * x_share
        value = at[0] + z - log_base + log_sf
        return Jet.of(
            value,
            1 + log_sf,
            by_scale - scale_share,
            log_sf,
            by_scale,
            -(by_scale + x_share) * scale_share,
        )


def _ratio_terms(z: Array) -> tuple[Array, Array, Array]:
    """Return ln(1 + x/scale), x/(x + scale) and scale/(x + scale), given z = ln(x/scale)."""
    ratio = np.exp(z)
    scale_share = 1 / (1 + ratio)
    return np.log1p(ratio), ratio * scale_share, scale_share


class Pareto(Family):
    """The Pareto II (Lomax) family: S = (scale/(scale + x))^shape."""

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
