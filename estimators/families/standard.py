"""Standard distributions: the small tables of functions behind location-scale families."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Pair, Real
from estimators.families.quadrature import LEVELS, expectation
from estimators.solver.jets import Jet

Curve = tuple[Array, Array, Array]  # a function's value, slope and curvature

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_FAR_NORMAL = 12
_MOST_EXPONENT = 300  # finite even when squared, so an empty class far out adds 0 and not NaN


class Standard(ABC):
    """The distribution of z = (x − mu)/sigma.

    Define `log_pdf`, `log_sf` and `quantile` on arrays. The rest has numerical defaults,
    which the built-in distributions replace with closed forms.
    """

    start = (0.0, 0.0)  # where the solver's coordinates usually end up
    has_one_peak_if_truncated = False

    @abstractmethod
    def log_pdf(self, z: Array) -> Real: ...

    @abstractmethod
    def log_sf(self, z: Array) -> Real: ...

    @abstractmethod
    def quantile(self, p: Real) -> Real: ...

    def log_cdf(self, z: Array) -> Real:
        return np.log(-np.expm1(self.log_sf(z)))

    def at_hazard(self, hazard: Array) -> Real:
        """Where −ln S has these values."""
        return self.quantile(-np.expm1(-hazard))

    def pdf_slopes(self, z: Array) -> Pair:
        """The first two derivatives of `log_pdf`."""
        return _differences(self.log_pdf, z)[1:]

    def sf_curve(self, z: Array) -> Curve:
        return _differences(self.log_sf, z)

    def cdf_curve(self, z: Array) -> Curve:
        return _differences(self.log_cdf, z)

    def hazard_curve(self, z: Array) -> Curve:
        """Of the hazard's logarithm."""
        (slope, curvature), sf = self.pdf_slopes(z), self.sf_curve(z)
        return self.log_pdf(z) - sf[0], slope - sf[1], curvature - sf[2]

    def log_mgf(self, s: Real) -> Real:
        """ln E[exp(s·z)], which gives the mean of the log family."""
        return np.log(expectation(np.exp(np.multiply.outer(s, self.nodes))))

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        """The z of the data's centre, and ln sigma, from the solver's coordinates.

        Truncated data can favour a limit with infinite sigma. The solver needs the path there to
        be straight (s stays finite), and the distance from the limit to fall as exp(−t).
        """
        return s, t

    @cached_property
    def nodes(self) -> Array:
        """The points at which `expectation` takes a function of z."""
        return np.asarray(self.quantile(LEVELS))

    @cached_property
    def mean(self) -> float:
        return round(float(expectation(self.nodes)), 13)

    @cached_property
    def sd(self) -> float:
        return float(np.sqrt(expectation((self.nodes - self.mean) ** 2)))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether curvature measures information, as it does not at a kink or an edge."""
        slope, curvature = self.pdf_slopes(self.nodes)
        inner = np.abs(LEVELS - 0.5) < 0.5 - 1e-9  # a user's far tails may not be accurate
        weight = (LEVELS * (1 - LEVELS))[inner]
        return bool(abs(weight @ curvature[inner] / (weight @ slope[inner] ** 2) + 1) < 0.01)

    @cached_property
    def is_log_concave(self) -> bool:
        """Whether ln f is concave, which gives the likelihood of untruncated data one peak."""
        z = self.nodes[np.abs(LEVELS - 0.5) < 0.5 - 1e-6]
        return is_concave(z, self.log_pdf(z))


def is_concave(x: Array, y: Array) -> bool:
    """Tell whether the slopes between these points never rise by more than rounding."""
    slopes = np.diff(y) / np.diff(x)
    return bool((np.diff(slopes) <= 1e-6 * np.abs(slopes).max()).all())


def _differences(function: Callable[[Array], Array], z: Array, step: float = 1e-4) -> Curve:
    below, value, above = function(z - step), function(z), function(z + step)
    return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2


def _mirrored(curve: Curve) -> Curve:
    return curve[0], -curve[1], curve[2]


class Symmetric(Standard):
    def log_cdf(self, z: Array) -> Real:
        return self.log_sf(-z)

    def cdf_curve(self, z: Array) -> Curve:
        return _mirrored(self.sf_curve(-z))


class Normal(Symmetric):
    start = (0.0, 0.7)
    is_log_concave = has_one_peak_if_truncated = True

    def log_pdf(self, z: Array) -> Real:
        return -0.5 * z * z - LOG_ROOT_2PI

    def log_sf(self, z: Array) -> Real:
        return special.log_ndtr(-z)

    def quantile(self, p: Real) -> Real:
        return special.ndtri(p)

    def pdf_slopes(self, z: Array) -> Pair:
        return -z, np.full_like(z, -1.0)

    def sf_curve(self, z: Array) -> Curve:
        nearer_tail, log_pdf = special.ndtr(-np.abs(z)), self.log_pdf(z)  # faster than log_ndtr
        log_sf = np.where(z < 0, np.log1p(-nearer_tail), np.log(nearer_tail))
        hazard = np.exp(log_pdf - log_sf)
        excess = hazard - z
        if (far := z > _FAR_NORMAL).any():
            excess[far] = _normal_excess(z[far])[0]
            hazard[far] = z[far] + excess[far]
            log_sf[far] = log_pdf[far] - np.log(hazard[far])
        return log_sf, -hazard, -hazard * excess

    def hazard_curve(self, z: Array) -> Curve:
        value, slope, curvature = super().hazard_curve(z)
        if (far := z > _FAR_NORMAL).any():
            slope[far], curvature[far] = _normal_excess(z[far])
            value[far] = np.log(z[far] + slope[far])
        return value, slope, curvature

    def log_mgf(self, s: Real) -> Real:
        return 0.5 * s * s

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s * _log_stretch(t * 0.5).exp(), t * 0.5  # the hazard z/sigma stays finite


def _normal_excess(z: Array) -> Pair:
    """hazard − z and its slope, where that difference cancels: Laplace's continued fraction."""
    rest = np.zeros(1)
    for term in range(12, 1, -1):
        rest = term / (z + rest)
    excess = 1 / (z + rest)
    return excess, excess * (excess - rest)


class Logistic(Symmetric):
    is_log_concave = True

    def log_pdf(self, z: Array) -> Real:
        left = -np.abs(z)
        return left - 2 * np.log1p(np.exp(left))

    def log_sf(self, z: Array) -> Real:
        return special.log_expit(-z)

    def quantile(self, p: Real) -> Real:
        return np.log(p / (1 - p))

    def pdf_slopes(self, z: Array) -> Pair:
        odds = _bounded_exp(z)  # in half the time of tanh
        twice_sf = 2 / (1 + odds)
        return twice_sf - 1, -0.5 * odds * twice_sf * twice_sf

    def sf_curve(self, z: Array) -> Curve:
        log_sf, cdf = self.log_sf(z), special.expit(z)
        return log_sf, -cdf, -cdf * np.exp(log_sf)

    def log_mgf(self, s: Real) -> Real:
        return np.where(s < 1, -np.log(np.sinc(np.where(s < 1, s, 0))), np.inf)


class SmallestExtreme(Standard):
    start = (-0.5, 0.2)
    is_log_concave = has_one_peak_if_truncated = True

    def log_pdf(self, z: Array) -> Real:
        return z - np.exp(z)

    def log_sf(self, z: Array) -> Real:
        return -np.exp(z)

    def log_cdf(self, z: Array) -> Real:
        hazard = _bounded_exp(z)
        left = z + np.log(special.exprel(-hazard))
        return np.where(z < 0, left, np.log1p(-np.exp(-np.maximum(hazard, 1))))

    def quantile(self, p: Real) -> Real:
        return np.log(-np.log1p(-p))

    def at_hazard(self, hazard: Array) -> Real:
        return np.log(hazard)

    def pdf_slopes(self, z: Array) -> Pair:
        curvature = -np.exp(z)
        return 1 + curvature, curvature

    def sf_curve(self, z: Array) -> Curve:
        log_sf = -_bounded_exp(z)
        return log_sf, log_sf, log_sf

    def cdf_curve(self, z: Array) -> Curve:
        hazard = _bounded_exp(z)
        slope = 1 / special.exprel(hazard)
        return self.log_cdf(z), slope, slope * (1 - hazard - slope)

    def hazard_curve(self, z: Array) -> Curve:
        return np.minimum(z, _MOST_EXPONENT), np.ones_like(z), np.zeros_like(z)

    def log_mgf(self, s: Real) -> Real:
        return special.gammaln(1 + s)

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s + _log_stretch(t), t  # the hazard exp(z)/sigma stays finite


class LargestExtreme(Standard):
    """The smallest extreme value, mirrored."""

    mirror = SmallestExtreme()
    is_log_concave = True

    def log_pdf(self, z: Array) -> Real:
        return self.mirror.log_pdf(-z)

    def log_sf(self, z: Array) -> Real:
        return self.mirror.log_cdf(-z)

    def log_cdf(self, z: Array) -> Real:
        return self.mirror.log_sf(-z)

    def quantile(self, p: Real) -> Real:
        return -np.log(-np.log(p))

    def pdf_slopes(self, z: Array) -> Pair:
        hazard = np.exp(-z)
        return hazard - 1, -hazard

    def sf_curve(self, z: Array) -> Curve:
        return _mirrored(self.mirror.cdf_curve(-z))

    def cdf_curve(self, z: Array) -> Curve:
        return _mirrored(self.mirror.sf_curve(-z))

    def log_mgf(self, s: Real) -> Real:
        return np.where(s < 1, special.gammaln(1 - np.minimum(s, 1)), np.inf)

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s - _log_stretch(t), t


def _log_stretch(log_sigma: Jet) -> Jet:
    """ln √(1 + sigma²): ln sigma where sigma is large, and nothing where it is small."""
    twice = 2 * log_sigma.value
    value = np.maximum(twice, 0) + np.log1p(np.exp(-np.abs(twice)))
    slope = np.exp(twice - value)
    return log_sigma.chain(value / 2, slope, 2 * slope * np.exp(-value))


def _bounded_exp(z: Array) -> Real:
    return np.exp(np.minimum(z, _MOST_EXPONENT))
