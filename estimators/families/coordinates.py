"""How a solver sees a family: standardised data, and derivatives in two coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Real
from estimators.families.standard import Curve, Standard
from estimators.solver.jets import Jet

Starts = tuple[tuple[float, float], ...]

_LOG_GRID = (0.0, -2.0, 2.0, -4.0, 4.0, -8.0, 8.0, -12.0, 12.0)
_UNDERFLOW = -1e-100  # above this ln S, differences of S are about to vanish
_FAR_RIGHT = -100  # below this ln S, a difference of two loses digits that a flat fit needs
_NODES, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18  # Gauss


class Coordinates(ABC):
    """A family on y = (transformed x − centre)/spread, which makes every fit unit-free.

    Densities and tails are jets in the natural coordinates (u, v). The solver moves in
    unconstrained coordinates (s, t), in which the family's limits lie along straight lines.
    """

    @abstractmethod
    def starts(self) -> Starts:
        """Values of (s, t) to try, the likeliest first."""

    def scan(self) -> Starts:
        """The values among which to look for a first start."""
        return self.starts()[:1]

    def through(self, y: Array, p: Array, truncated: Mask) -> Array:
        """The (s, t) at which F(y) = p for two points, along the first axis. NaN if not known."""
        return np.full_like(y, np.nan)

    @abstractmethod
    def frame(self, centre: Array, spread: Array) -> Pair:
        """As much of the data's centre and spread as the parameters can absorb."""

    @abstractmethod
    def natural(self, s: Jet, t: Jet, truncated: Mask) -> tuple[Jet, Jet]: ...

    @abstractmethod
    def parameters(self, u: Jet, v: Jet, centre: Array, spread: Array) -> tuple[Jet, Jet]: ...

    @abstractmethod
    def log_density(self, y: Array, u: Array, v: Array) -> Jet: ...

    @abstractmethod
    def log_sf(self, y: Array, u: Array, v: Array) -> Jet: ...

    def log_cdf(self, y: Array, u: Array, v: Array) -> Jet:
        return _log_complement(self.log_sf(y, u, v))

    def log_hazard(self, y: Array, u: Array, v: Array) -> Jet:
        return self.log_density(y, u, v) - self.log_sf(y, u, v)

    def log_classes(self, bounds: Array, u: Array, v: Array) -> Jet:
        """ln P of each class between neighbouring `bounds`, given the window that they span."""
        u, v = u[:, None], v[:, None]
        tail = _with_open_ends(self.log_sf, bounds, u, v, empty_at=np.inf)

        def span(start: slice, end: slice) -> tuple[Pair, tuple[Jet, Jet], Array, Array]:
            return (bounds[:, start], bounds[:, end]), (tail[start], tail[end]), u, v

        first, lower, upper, last = slice(1), slice(-1), slice(1, None), slice(-1, None)
        parts = self._failure(*span(lower, upper)).parts
        parts += self._survival(*span(first, lower)).parts
        if np.isfinite(bounds[:, last]).any():
            parts -= self._failure(*span(first, last)).parts
        return Jet(parts)

    def log_survival(self, start: Array, end: Array, u: Array, v: Array) -> Jet:
        """ln P(y > end | y > start), however small P(y > start) is."""
        return self._survival((start, end), self._tails(start, end, u, v), u, v)

    def log_failure(self, start: Array, end: Array, u: Array, v: Array) -> Jet:
        """ln P(y ≤ end | y > start), without cancellation in either tail."""
        return self._failure((start, end), self._tails(start, end, u, v), u, v)

    def _tails(self, start: Array, end: Array, u: Array, v: Array) -> tuple[Jet, Jet]:
        first, second = (_with_open_ends(self.log_sf, y, u, v, np.inf) for y in (start, end))
        return first, second

    def _survival(self, ends: Pair, tails: tuple[Jet, Jet], u: Array, v: Array) -> Jet:
        result, before = tails[1] - tails[0], tails[0].value
        # Far to the right two close tails cancel. The hazard is nearly level there: integrate it.
        if (far := before < _FAR_RIGHT).any() and (
            close := far & (result.value > before / 50)
        ).any():
            start, end, u, v = (x[close][:, None] for x in np.broadcast_arrays(*ends, u, v))
            hazard = self.log_hazard(start + (end - start) * _NODES, u, v).exp()
            result.parts[:, close] = hazard.dot((start - end) * _WEIGHTS).parts
        return result

    def _failure(self, ends: Pair, tails: tuple[Jet, Jet], u: Array, v: Array) -> Jet:
        result = _log_complement(self._survival(ends, tails, u, v))
        far_left = tails[1].value > _UNDERFLOW  # survival is certain there, and F is what is small
        if far_left.any():
            lower, upper, u, v = (x[far_left] for x in np.broadcast_arrays(*ends, u, v))
            start, end = (_with_open_ends(self.log_cdf, y, u, v, -np.inf) for y in (lower, upper))
            result.parts[:, far_left] = (end + _log_complement(start - end)).parts
        return result


def _log_complement(log_p: Jet) -> Jet:
    """ln(1 − p) from ln p."""
    complement = np.maximum(-np.expm1(log_p.value), 1e-150)
    p = np.exp(log_p.value)
    value = np.log(complement) + ((1 - complement) - p)  # which restores a p that 1 − p rounds off
    slope = -p / complement
    return log_p.chain(value, slope, slope / complement)


def _with_open_ends(
    log_tail: Callable[[Array, Array, Array], Jet], y: Array, u: Array, v: Array, empty_at: float
) -> Jet:
    open_ends, finite = np.nonzero(np.isinf(y)), y.copy()
    finite[open_ends] = 0
    tail = log_tail(finite, u, v)
    for derivative in tail.parts[1:]:
        derivative[open_ends] = 0
    tail.value[open_ends] = np.where(y[open_ends] == empty_at, -np.inf, 0)
    return tail


@dataclass(frozen=True)
class LocationScaleCoordinates(Coordinates):
    """z = u + v·y. A log-concave density makes the untruncated likelihood concave in (u, v)."""

    standard: Standard

    def starts(self) -> Starts:
        wide = (-1.5, 1.0), (-4.0, 1.0), (1.0, 1.0), (-0.5, 3.0)
        return (self.standard.start, *wide, (6.0, -1.0), (0.0, -3.0), (0.0, -7.0))

    def through(self, y: Array, p: Array, truncated: Mask) -> Array:
        z = self.standard.quantile(p)
        v = (z[1] - z[0]) / (y[1] - y[0])
        zero = np.zeros_like(v)
        # In every chart ln v is a multiple of t, and u is linear in s.
        t = np.log(v) / self.natural(*Jet.variables(zero, zero), truncated)[1].parts[2]
        u = self.natural(*Jet.variables(zero, t), truncated)[0]
        return np.array([(z[0] - v * y[0] - u.value) / u.parts[1], t])

    def frame(self, centre: Array, spread: Array) -> Pair:
        return centre, spread

    def natural(self, s: Jet, t: Jet, truncated: Mask) -> tuple[Jet, Jet]:
        z, log_sigma = self.standard.truncated_chart(s, t) if truncated.any() else (s, t)
        if not truncated.all():
            z, log_sigma = z.where(truncated, s), log_sigma.where(truncated, t)
        return z, (-log_sigma).exp()

    def parameters(self, u: Jet, v: Jet, centre: Array, spread: Array) -> tuple[Jet, Jet]:
        sigma = v.reciprocal() * spread
        return -(u * sigma) + centre, sigma

    def log_density(self, y: Array, u: Array, v: Array) -> Jet:
        z = u + v * y
        return _per_unit_y(y, v, (self.standard.log_pdf(z), *self.standard.pdf_slopes(z)))

    def log_hazard(self, y: Array, u: Array, v: Array) -> Jet:
        return _per_unit_y(y, v, self.standard.hazard_curve(u + v * y))

    def log_sf(self, y: Array, u: Array, v: Array) -> Jet:
        return _along(y, self.standard.sf_curve(u + v * y))

    def log_cdf(self, y: Array, u: Array, v: Array) -> Jet:
        return _along(y, self.standard.cdf_curve(u + v * y))


def _along(y: Array, curve: Curve) -> Jet:
    value, slope, curvature = curve
    mixed = curvature * y
    return Jet.of(value, slope, slope * y, curvature, mixed, mixed * y)


def _per_unit_y(y: Array, v: Array, log_rate: Curve) -> Jet:
    """A density or hazard in z, times dz/dy = v."""
    rate = _along(y, log_rate)
    rate.parts[0] += np.log(v)
    rate.parts[2] += 1 / v
    rate.parts[5] -= 1 / v**2
    return rate


@dataclass(frozen=True)
class NumericalCoordinates(Coordinates):
    """Any family with two positive parameters, by central differences in their logarithms."""

    density_of_y: Callable[[Array, Real, Real], Array]
    sf_of_y: Callable[[Array, Real, Real], Array]

    def starts(self) -> Starts:
        return ((0.0, 0.0),)

    def scan(self) -> Starts:
        return tuple(product(_LOG_GRID, _LOG_GRID))  # nothing is known of the parameters' sizes

    def frame(self, centre: Array, spread: Array) -> Pair:
        return np.zeros_like(centre), np.ones_like(spread)

    def natural(self, s: Jet, t: Jet, truncated: Mask) -> tuple[Jet, Jet]:
        return s, t

    def parameters(self, u: Jet, v: Jet, centre: Array, spread: Array) -> tuple[Jet, Jet]:
        return u.exp(), v.exp()

    def log_density(self, y: Array, u: Array, v: Array) -> Jet:
        return _differences(self.density_of_y, y, u, v)

    def log_sf(self, y: Array, u: Array, v: Array) -> Jet:
        return _differences(self.sf_of_y, y, u, v)


def _differences(
    function: Callable[[Array, Real, Real], Array], y: Array, u: Array, v: Array, h: float = 1e-4
) -> Jet:
    f = {
        (i, j): function(y, np.exp(u + i * h), np.exp(v + j * h))
        for i, j in product((-1, 0, 1), repeat=2)
    }
    return Jet.of(
        f[0, 0],
        (f[1, 0] - f[-1, 0]) / (2 * h),
        (f[0, 1] - f[0, -1]) / (2 * h),
        (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2,
        (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h**2),
        (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / h**2,
    )
