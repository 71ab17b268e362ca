"""Confidence sets that are bounded by a smooth contour around the maximum-likelihood estimate.

The work is done in the coordinates

    u = (mu_hat − mu)/sigma,    v = sigma_hat/sigma,

where the set is convex and the estimate is (0, 1). A ray from the estimate leaves the set once, so
the boundary is a function of the ray's angle. Every limit is then a minimum or maximum over that
angle, which is located on a coarse grid and refined by a bracketed search. A set that reaches v = 0
is unbounded in sigma.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Pair, Real, Rows
from estimators.contract.results import Estimate, failed_rows
from estimators.families import LocationScale
from estimators.intervals.regions.base import Region
from estimators.intervals.regions.calibration import Threshold

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_SIGNS = np.array([1.0, -1.0])  # Minimising f and −f gives the lower and the upper limit.
_BOUNDARY_POINTS = 360


class Contour(Region):
    """The set where a convex statistic of (u, v) is at most a critical value."""

    def __init__(
        self, fit: Estimate, family: LocationScale, threshold: Threshold, spread: Array
    ) -> None:
        """`spread` is (var u, cov(u, v), var v) of an ellipse that the contour roughly follows."""
        self.family, self.critical, self.failures = family, threshold.value, fit.failures
        self._threshold = threshold
        self.mu, self.sigma = fit.values["mu"], fit.values["sigma"]
        self.failed = failed_rows(fit.failures, len(self.mu))
        var_u, cross, var_v = np.broadcast_to(spread, (3, len(self.mu)))
        # This Cholesky factor maps the unit circle onto that ellipse.
        self._axes = np.sqrt(var_v), cross / np.sqrt(var_v), np.sqrt(var_u - cross**2 / var_v)

    @property
    def level(self) -> float:
        return self._threshold.level

    @property
    def is_exact(self) -> bool:
        return self._threshold.is_exact

    @abstractmethod
    def statistic(self, rows: Rows, u: Array, v: Array) -> Array:
        """Return the statistic, which is convex, 0 at (0, 1), and at most `critical` in the set."""

    @abstractmethod
    def radius(self, rows: Array, du: Array, dv: Array, reach: Array) -> Array:
        """Return the multiple of (du, dv) at which a ray from the estimate leaves the set.

        It is at most `reach`, the multiple at which v is 0.
        """

    def _edge(self, rows: Array, angle: Array) -> Pair:
        """Return the point (u, v) of each row's boundary at an angle."""
        along, shear, across = (axis[rows] for axis in self._axes)
        du, dv = shear * np.cos(angle) + across * np.sin(angle), along * np.cos(angle)
        reach = np.where(dv < 0, -1 / dv, np.inf)
        radius = self.radius(rows, du, dv, reach)
        return radius * du, np.where(radius < reach, 1 + radius * dv, 0)

    @cached_property
    def _outline(self) -> Array:
        """The boundary at the coarse angles, from which every search starts: (2, row, angle)."""
        outline = np.full((2, len(self.mu), len(_ANGLES)), np.nan)
        rows = np.flatnonzero(~self.failed)
        for index, angle in enumerate(_ANGLES):
            outline[:, rows, index] = self._edge(rows, np.full(len(rows), angle))
        return outline

    def _extremes(
        self, function: Callable[[Array, Array, Array], Real], setting: Array, rows: Rows = ALL
    ) -> Array:
        """Return the least and greatest function(u, v, setting) on the boundary.

        `setting` broadcasts to (row, column), and the result has the shape (2, row, column).
        """
        from scipy.optimize.elementwise import find_minimum  # slow to import

        row = np.arange(len(self.mu))[rows, None]
        sign, row, setting = np.broadcast_arrays(_SIGNS[:, None, None], row, setting)
        result = np.full(sign.shape, np.nan)
        usable = ~self.failed[row]
        sign, row, setting = sign[usable], row[usable], setting[usable]
        u, v = self._outline[:, row]
        coarse = sign[:, None] * function(u, v, setting[:, None])
        start = _ANGLES[coarse.argmin(axis=1)]
        step = _ANGLES[1] * 1.001  # The bracket reaches just past both neighbouring angles.

        def signed(angle: Array, sign: Array, row: Array, setting: Array) -> Array:
            return np.asarray(sign * function(*self._edge(row.astype(int), angle), setting))

        if row.size:
            bracket = (start - step, start, start + step)
            tolerances = {"xatol": 1e-6, "xrtol": 0, "fatol": 1e-12}
            found = find_minimum(signed, bracket, args=(sign, row, setting), tolerances=tolerances)
            result[usable] = sign * np.fmin(found.f_x, coarse.min(axis=1))
        return result

    def contains(self, mu: Real, sigma: Real) -> Mask:
        statistic = self.statistic(ALL, (self.mu - mu) / sigma, self.sigma / sigma)
        return np.asarray((statistic <= self.critical) & (sigma > 0) & ~self.failed)

    def boundary(self, row: int = 0) -> Array:
        angles = np.linspace(-np.pi, np.pi, _BOUNDARY_POINTS, endpoint=False)
        u, v = self._edge(np.full(_BOUNDARY_POINTS, row), angles)
        sigma = self.sigma[row] / v[v > 0]
        return np.column_stack([self.mu[row] - u[v > 0] * sigma, sigma])

    @cached_property
    def _sigma_limits(self) -> Array:
        v = self._extremes(lambda u, v, _: v, np.zeros(1))[::-1, :, 0]
        return np.asarray(self.sigma / v)

    def sigma_limits(self) -> Array:
        return self._sigma_limits

    def line_limits(self, z: Array, rows: Rows = ALL) -> Array:
        # mu + sigma·z = mu_hat + sigma_hat·(z − u)/v. The ratio is infinite where v is 0, so the
        # search is on its arctangent.
        angle = self._extremes(lambda u, v, z: np.arctan2(z - u, v), z, rows)
        return np.asarray(self.mu[rows, None] + self.sigma[rows, None] * _tangent(angle))

    def z_limits(self, y: Array) -> Array:
        standardised: Array = (y - self.mu[:, None]) / self.sigma[:, None]
        return self._extremes(lambda u, v, y: u + v * y, standardised)

    def log_mean_limits(self) -> Array:
        def angle(u: Array, v: Array, sigma: Array) -> Array:
            # The log mean is mu_hat + sigma_hat·value. `sigma` here is sigma_hat.
            value = self.family.standard.log_mgf(sigma / v) / sigma - u / v
            # Where the mean is infinite, slope down towards the small sigmas where it is not.
            return np.asarray(
                np.where(np.isfinite(value), np.arctan(value), np.pi / 2 + 1 / (1 + v))
            )

        extremes = self._extremes(angle, self.sigma[:, None])[..., 0]
        return np.asarray(self.mu + self.sigma * _tangent(extremes))


def _tangent(angle: Array) -> Array:
    """Return tan(angle), taken as infinite at ±π/2 and beyond."""
    return np.where(np.abs(angle) >= np.pi / 2, np.copysign(np.inf, angle), np.tan(angle))
