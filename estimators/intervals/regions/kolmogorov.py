"""The exact set of Hayter and Kiatsupaibul (2013): all parameters that Kolmogorov's test accepts.

It is the polygon mu + sigma·lᵢ ≤ yᵢ ≤ mu + sigma·uᵢ. For each sigma, mu lies between a floor,
max(yᵢ − sigma·uᵢ), and a ceiling, min(yᵢ − sigma·lᵢ). The ceiling is kept as the floor of the
mirrored sample, so one routine serves both.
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


@region(data="complete")
def kolmogorov(
    samples: RightCensored, family: LocationScale, *, level: Probability = 0.95
) -> Region:
    """The exact confidence set from Kolmogorov's statistic. An empty set rejects the family."""
    return Polygon(samples.transformed(family), family, level)


@cache
def _critical_distance(n: int, level: float) -> float:
    from scipy.stats import kstwo  # slow to import

    return float(kstwo.ppf(level, n))


class Polygon(Region):
    def __init__(self, y: Array, family: LocationScale, level: float) -> None:
        n, distance = y.shape[1], _critical_distance(y.shape[1], level)
        self.family, self.critical, self.failures, self._level = family, distance, {}, level
        self.origin = y[:, n // 2]
        y = y - self.origin[:, None]
        upper, lower = np.arange(n) / n + distance, np.arange(1, n + 1) / n - distance
        quantile = family.standard.quantile
        self.floor = Envelope.of(y[:, upper < 1], quantile(upper[upper < 1]))
        self.mirror = Envelope.of(-y[:, lower > 0][:, ::-1], -quantile(lower[lower > 0])[::-1])
        self.sigmas = self._sigma_range()
        # The corners of the floor and of the mirrored ceiling, by falling sigma.
        self.chains = [self._corners(self.floor), self._corners(self.mirror)]

    @property
    def level(self) -> float:
        return self._level

    def _sigma_range(self) -> Array:
        """Where floor − ceiling, which is convex in sigma, is at most 0.

        From either side, Newton's method on it moves to where the two ruling lines cross, and
        ends exactly after a few steps.
        """
        floor, mirror = self.floor, self.mirror
        lines = [(floor.y, floor.slope), (mirror.y, mirror.slope)]

        def approach(start: Array, direction: int) -> Array:
            def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
                sigma, height, slope = state[0], 0.0, 0.0
                for ys, slopes in lines:
                    ys, slopes = ys[rows], slopes[rows]
                    ruling = np.arange(len(ys)), (ys - sigma[:, None] * slopes).argmax(axis=1)
                    height, slope = height + ys[ruling], slope + slopes[ruling]
                new = np.where(direction * slope > 0, np.divide(height, slope), np.nan)
                arrived = (height - sigma * slope <= 0) | (direction * (new - sigma) <= 0)
                return np.where(arrived, sigma, new)[None], arrived | np.isnan(new)

            return np.asarray(iterate(step, start[None], limit=1000)[0][0])

        low = approach(np.zeros(len(floor.y)), +1)
        closing = floor.slopes[0] + mirror.slopes[0]
        if closing >= 0:  # the floor never catches up with the ceiling
            high = np.full_like(low, np.inf)
        else:
            high = approach((floor.y[:, 0] + mirror.y[:, 0]) / closing, -1)
        return np.where((low <= high) & (high > 0), [low, high], np.nan)

    def _corners(self, envelope: Envelope) -> tuple[Array, Array]:
        """(mu, sigma) at each finite corner. Those outside the set repeat its nearest end."""
        low, high = self.sigmas
        breaks = envelope.breaks()
        top = np.where(np.isinf(high), np.maximum(breaks[:, 0], low), high)
        sigma = np.clip(breaks, low[:, None], top[:, None])
        mu = envelope.y - sigma * envelope.slope
        mu = np.where(breaks <= low[:, None], envelope(low)[:, None], mu)
        mu = np.where(breaks >= top[:, None], envelope(top)[:, None], mu)
        return np.column_stack([envelope(top), mu]), np.column_stack([top, sigma]) + 0.0  # not −0.0

    def contains(self, mu: Real, sigma: Real) -> Mask:
        mu, sigma = np.broadcast_arrays(mu - self.origin, sigma)
        return np.asarray((sigma > 0) & (self.floor(sigma) <= mu) & (self.mirror(sigma) <= -mu))

    def boundary(self, row: int = 0) -> Array:
        if self.empty[row]:
            return np.empty((0, 2))
        (floor, down), (ceiling, up) = ((mu[row], sigma[row]) for mu, sigma in self.chains)
        points = np.column_stack([np.r_[floor, -ceiling[::-1]], np.r_[down, up[::-1]]])
        step = np.abs(points - np.roll(points, 1, axis=0)).max(axis=1)
        distinct = step > 1e-12 * np.abs(points).max()
        distinct[0] |= not distinct.any()
        return np.asarray(points[distinct] + [self.origin[row], 0])

    def sigma_limits(self) -> Array:
        return self.sigmas

    def line_limits(self, z: Array, rows: Rows = ALL) -> Array:
        limits = []
        for sign, envelope, (mu, sigma) in zip((1, -1), self._envelopes, self.chains, strict=True):
            mu, sigma = mu[rows], sigma[rows]
            least = np.stack([(mu + sign * each * sigma).min(axis=1) for each in z], axis=1)
            least[self.unbounded[rows, None] & (sign * z < envelope.slopes[0])] = -np.inf
            limits.append(sign * least + self.origin[rows, None])
        return np.array(limits)

    def z_limits(self, y: Array) -> Array:
        limits = []
        for sign, envelope, (mu, sigma) in zip((1, -1), self._envelopes, self.chains, strict=True):
            far = np.where(self.unbounded, envelope.slopes[0], np.nan)  # as sigma → ∞
            ratios = ((sign * (each - self.origin[:, None]) - mu) / sigma for each in y)
            most = [np.fmax(np.fmax.reduce(ratio, axis=1), far) for ratio in ratios]
            limits.append(sign * np.stack(most, axis=1))
        return np.array(limits[::-1])

    def log_mean_limits(self) -> Array:
        """The log mean is convex: greatest at a corner, but maybe least inside a floor edge."""
        log_mgf, floor = self.family.standard.log_mgf, self.floor
        ceiling, sigma = self.chains[1]
        most = np.where(self.unbounded, np.inf, (log_mgf(sigma) - ceiling).max(axis=1))

        used = np.unique(floor.line)
        tangent = np.zeros_like(floor.slopes)  # where log_mgf has the slope of each line

        def steeper(log_sigma: Array) -> Array:
            at, h = np.exp(log_sigma), 1e-6
            rise = log_mgf(at * (1 + h) + h) - log_mgf(at * (1 - h) - h)
            return np.asarray(rise / (2 * h * (at + 1)) - floor.slopes[used])

        tangent[used] = np.exp(bisect(steeper, np.full(len(used), -25.0), 25, steps=36))
        ends = self.chains[0][1].copy()
        ends[:, 0] = self.sigmas[1]
        sigma = np.clip(tangent[floor.line], ends[:, 1:], ends[:, :-1])
        inside = np.where(ends[:, :-1] > ends[:, 1:], floor.y - sigma * floor.slope, np.inf)
        least = (inside + log_mgf(sigma)).min(axis=1)
        least = np.minimum(least, floor(self.sigmas[0]) + log_mgf(self.sigmas[0]))
        return np.asarray(np.array([least, most]) + self.origin)

    @property
    def _envelopes(self) -> tuple[Envelope, Envelope]:
        return self.floor, self.mirror
