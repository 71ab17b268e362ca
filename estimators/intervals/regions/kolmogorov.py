"""The exact confidence set of all the parameters that Kolmogorov's test accepts.

Let yᵢ be the ordered values on the family's scale, G the standard quantile function, and d the
critical value of Kolmogorov's statistic. The set is the convex polygon

    mu + sigma·lᵢ ≤ yᵢ ≤ mu + sigma·uᵢ,    lᵢ = G(i/n − d),    uᵢ = G((i − 1)/n + d),

without the constraints whose argument of G leaves (0, 1). For each sigma, mu lies between a floor,
max(yᵢ − sigma·uᵢ), and a ceiling, min(yᵢ − sigma·lᵢ). The ceiling is minus the floor of the
mirrored sample −y, so one routine serves both.

Source: Hayter and Kiatsupaibul (2013), Exact inferences for a Weibull model.
"""

from functools import cache

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Real, Rows
from estimators.basics.options import Probability
from estimators.contract.method import region
from estimators.families import LocationScale
from estimators.intervals.regions.base import Region
from estimators.intervals.regions.envelope import Envelope
from estimators.samples.batches import RightCensored
from estimators.solver.iteration import bisect, iterate

_SAME_CORNER = 1e-12  # Corners this close, relative to the largest coordinate, differ by rounding.


@region(data="complete")
def kolmogorov(
    samples: RightCensored, family: LocationScale, *, level: Probability = 0.95
) -> Region:
    """The exact confidence set from Kolmogorov's statistic. An empty set rejects the family."""
    return Polygon(samples.transformed(family), family, level)


@cache
def _critical_distance(n: int, level: float) -> float:
    """Return the exact `level` quantile of Kolmogorov's two-sided statistic for n values."""
    from scipy.stats import kstwo  # slow to import

    return float(kstwo.ppf(level, n))


class Polygon(Region):
    """The Kolmogorov set of each sample, from its ordered values `y` of the shape (row, n).

    Internally, y and mu are measured from `origin`, the sample's middle value.
    """

    def __init__(self, y: Array, family: LocationScale, level: float) -> None:
        n = y.shape[1]
        distance = _critical_distance(n, level)
        self.family, self.critical, self._level = family, distance, level
        self.failures = {}
        self.origin = y[:, n // 2]
        y = y - self.origin[:, None]
        upper, lower = np.arange(n) / n + distance, np.arange(1, n + 1) / n - distance
        quantile = family.standard.quantile
        self.floor = Envelope.of(y[:, upper < 1], quantile(upper[upper < 1]))
        self.mirror = Envelope.of(-y[:, lower > 0][:, ::-1], -quantile(lower[lower > 0])[::-1])
        self.sigmas = self._sigma_range()
        # These are the corners of the floor and of the mirrored ceiling, by falling sigma.
        self.corners = [self._corners(self.floor), self._corners(self.mirror)]

    @property
    def level(self) -> float:
        return self._level

    def _sigma_range(self) -> Array:
        """Return the range of sigma in which floor ≤ ceiling, or NaN if the set is empty.

        The difference floor − ceiling is convex and piecewise linear. From either side, a Newton
        step moves to where the current lines of the floor and the ceiling cross, so the iteration
        ends exactly after a few steps.
        """
        floor, mirror = self.floor, self.mirror
        lines = [(floor.y, floor.slope), (mirror.y, mirror.slope)]

        def approach(start: Array, direction: int) -> Array:
            def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
                sigma, height, slope = state[0], 0.0, 0.0
                for ys, slopes in lines:
                    ys, slopes = ys[rows], slopes[rows]
                    highest = np.arange(len(ys)), (ys - sigma[:, None] * slopes).argmax(axis=1)
                    height, slope = height + ys[highest], slope + slopes[highest]
                new = np.where(direction * slope > 0, np.divide(height, slope), np.nan)
                arrived = (height - sigma * slope <= 0) | (direction * (new - sigma) <= 0)
                return np.where(arrived, sigma, new)[None], arrived | np.isnan(new)

            return np.asarray(iterate(step, start[None], limit=1000)[0][0])

        low = approach(np.zeros(len(floor.y)), +1)
        last_slope = floor.slopes[0] + mirror.slopes[0]
        if last_slope >= 0:  # The floor never catches up with the ceiling as sigma grows.
            high = np.full_like(low, np.inf)
        else:
            high = approach((floor.y[:, 0] + mirror.y[:, 0]) / last_slope, -1)
        return np.where((low <= high) & (high > 0), [low, high], np.nan)

    def _corners(self, envelope: Envelope) -> tuple[Array, Array]:
        """Return mu and sigma at an envelope's finite corners, each shaped (row, corner).

        A corner outside the range of sigma is replaced by the nearer end of that range.
        """
        low, high = self.sigmas
        breaks = envelope.breaks()
        top = np.where(np.isinf(high), np.maximum(breaks[:, 0], low), high)
        sigma = np.clip(breaks, low[:, None], top[:, None])
        mu = envelope.y - sigma * envelope.slope
        mu = np.where(breaks <= low[:, None], envelope(low)[:, None], mu)
        mu = np.where(breaks >= top[:, None], envelope(top)[:, None], mu)
        # Adding 0.0 turns −0.0 into 0.0, so that a division by sigma keeps its sign.
        return np.column_stack([envelope(top), mu]), np.column_stack([top, sigma]) + 0.0

    def contains(self, mu: Real, sigma: Real) -> Mask:
        mu, sigma = np.broadcast_arrays(mu - self.origin, sigma)
        return np.asarray((sigma > 0) & (self.floor(sigma) <= mu) & (self.mirror(sigma) <= -mu))

    def boundary(self, row: int = 0) -> Array:
        if self.empty[row]:
            return np.empty((0, 2))
        (floor, down), (ceiling, up) = ((mu[row], sigma[row]) for mu, sigma in self.corners)
        points = np.column_stack([np.r_[floor, -ceiling[::-1]], np.r_[down, up[::-1]]])
        step = np.abs(points - np.roll(points, 1, axis=0)).max(axis=1)
        distinct = step > _SAME_CORNER * np.abs(points).max()
        if not distinct.any():  # The set is a single point.
            distinct[0] = True
        return np.asarray(points[distinct] + [self.origin[row], 0])

    def sigma_limits(self) -> Array:
        return self.sigmas

    def line_limits(self, z: Array, rows: Rows = ALL) -> Array:
        # A linear function is least at a corner of the floor, and greatest at one of the ceiling.
        limits = []
        for sign, envelope, (mu, sigma) in zip((1, -1), self._envelopes, self.corners, strict=True):
            mu, sigma = mu[rows], sigma[rows]
            least = np.stack([(mu + sign * each * sigma).min(axis=1) for each in z], axis=1)
            least[self.unbounded[rows, None] & (sign * z < envelope.slopes[0])] = -np.inf
            limits.append(sign * least + self.origin[rows, None])
        return np.array(limits)

    def z_limits(self, y: Array) -> Array:
        limits = []
        for sign, envelope, (mu, sigma) in zip((1, -1), self._envelopes, self.corners, strict=True):
            at_infinity = np.where(self.unbounded, envelope.slopes[0], np.nan)  # as sigma → ∞
            ratios = ((sign * (each - self.origin[:, None]) - mu) / sigma for each in y)
            most = [np.fmax(np.fmax.reduce(ratio, axis=1), at_infinity) for ratio in ratios]
            limits.append(sign * np.stack(most, axis=1))
        return np.array(limits[::-1])

    def log_mean_limits(self) -> Array:
        """Return the limits of the log mean, mu + K(sigma), where K is `log_mgf`.

        It is convex, so it is greatest at a corner of the ceiling. It can be least inside an edge
        of the floor, at the sigma where K′ equals that edge's uᵢ.
        """
        log_mgf, floor = self.family.standard.log_mgf, self.floor
        ceiling, sigma = self.corners[1]
        most = np.where(self.unbounded, np.inf, (log_mgf(sigma) - ceiling).max(axis=1))

        used = np.unique(floor.line)
        tangent = np.zeros_like(floor.slopes)  # where log_mgf has the slope of each line

        def excess_slope(log_sigma: Array) -> Array:
            at, h = np.exp(log_sigma), 1e-6
            rise = log_mgf(at * (1 + h) + h) - log_mgf(at * (1 - h) - h)
            return np.asarray(rise / (2 * h * (at + 1)) - floor.slopes[used])

        tangent[used] = np.exp(bisect(excess_slope, np.full(len(used), -25.0), 25, steps=36))
        ends = self.corners[0][1].copy()
        ends[:, 0] = self.sigmas[1]
        sigma = np.clip(tangent[floor.line], ends[:, 1:], ends[:, :-1])
        inside = np.where(ends[:, :-1] > ends[:, 1:], floor.y - sigma * floor.slope, np.inf)
        least = (inside + log_mgf(sigma)).min(axis=1)
        least = np.minimum(least, floor(self.sigmas[0]) + log_mgf(self.sigmas[0]))
        return np.asarray(np.array([least, most]) + self.origin)

    @property
    def _envelopes(self) -> tuple[Envelope, Envelope]:
        return self.floor, self.mirror
