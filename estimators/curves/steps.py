"""A batch of step curves, and how every target and its standard error is read from them.

A curve has the value Sⱼ after its j-th point. It is a product, Sⱼ = Sⱼ₋₁·(1 − hⱼ), and the errors
of its factors are independent, as in Greenwood's formula. Most targets are the mean of some g(X):

    E g(X) = g₁ + Σⱼ Sⱼ·(gⱼ₊₁ − gⱼ),

where the last g is that of the mass which is left over. An error in ln(1 − hⱼ) scales all the terms
from j on, which gives the variance. For left-censored data the product runs from the largest value
downwards, so that its S is the share below. The same sums then hold.

Source: Klein and Moeschberger (2003), Survival Analysis, chapter 4.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr

from estimators.basics.arrays import Array, Real
from estimators.families import Family
from estimators.families.readings import Query, Reading, read_through
from estimators.families.targets import BUILT_IN, PLAIN, Link

# A curve that is this near to a level is taken to stand on it, as in R's `quantile.survfit`.
_ON_LEVEL = float(np.sqrt(np.finfo(float).eps))
# The slope of the quantile function is measured over so many standard errors of F to each side.
# See Woodruff (1952), Confidence intervals for medians and other position measures.
_WOODRUFF_REACH = 1.959963984540054


@dataclass(frozen=True, eq=False)
class StepCurves:
    """One curve for each row. A row's last point may be repeated, to fill its columns."""

    x: Array  # (row, point), rising. It is falling if the curves are mirrored.
    remaining: Array  # The mass that lies beyond each point.
    errors: Array | None = None  # The standard error of each ln(1 − hⱼ), if it is known.
    is_mirrored: bool = False
    _answers: dict[object, Reading | None] = field(default_factory=dict, init=False, repr=False)

    def read(self, query: Query, family: Family) -> Reading | None:
        """Return a target. There is none for a parameter, nor for the hazard of a step."""
        if (key := query.key) not in self._answers:
            self._answers[key] = read_through(query, family, self._read_simple)
        return self._answers[key]

    def _read_simple(self, query: Query) -> Reading | None:
        kind, at = query.kind_and_place
        if at is None:
            return {"mean": self.mean, "sd": self.sd}.get(kind, lambda: None)()
        readers = {
            "q": self.quantile,
            "sf": self.sf,
            "cdf": self.cdf,
            "rmst": self.restricted_mean,
            "tvar": self.tail_mean,
        }
        if kind not in readers:
            return None
        at = at + np.zeros(len(self.x))
        found = readers[kind](at)
        is_valid = (at > 0) & (at < 1) if kind in ("q", "tvar") else ~np.isnan(at)
        return found._replace(value=np.where(is_valid, found.value, np.nan))

    def expectation(self, g: Array, leftover: Real) -> Reading:
        """Return E g(X), given g at each point and for the mass that is left over."""
        terms = np.empty(g.shape)
        np.subtract(g[..., 1:], g[..., :-1], out=terms[..., :-1])
        terms[..., -1] = leftover - g[..., -1]
        terms *= self.remaining
        from_here_on = np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]
        moves = None if self.errors is None else self.errors * from_here_on
        return Reading(g[..., 0] + from_here_on[..., 0], moves)

    # These three say what a point stands for. A curve that is linear in places overrides them.

    def _share_above(self, t: Array) -> Array:
        return (self.x > t[..., None]).astype(float)

    def _mean_capped_at(self, t: Array) -> Array:
        return np.asarray(np.minimum(self.x, t[..., None]))

    def _mean_square_about(self, centre: Array, unit: Array) -> Array:
        return np.asarray(((self.x - centre[:, None]) / unit[:, None]) ** 2)

    def sf(self, t: Array) -> Reading:
        """Return S(t). Beyond its outermost point, a curve stays level."""
        return self.expectation(self._share_above(t), 0.0 if self.is_mirrored else 1.0)

    def cdf(self, t: Array) -> Reading:
        return self.expectation(1 - self._share_above(t), 1.0 if self.is_mirrored else 0.0)

    def mean(self) -> Reading:
        """Return the mean, with the mass that is left over at the outermost point."""
        return self.restricted_mean(np.full(len(self.x), np.inf))

    def restricted_mean(self, t: Array) -> Reading:
        """Return E min(X, t), the area under the curve up to t."""
        outermost = np.minimum(self.x[:, -1], t)
        leftover = outermost if self.is_mirrored else np.where(t == np.inf, outermost, t)
        return self.expectation(self._mean_capped_at(t), leftover)

    def sd(self) -> Reading:
        mean = self.mean().value
        # Deviations are measured in this unit, so that their squares cannot overflow.
        unit = np.abs(self.x[:, [0, -1]] - mean[:, None]).max(axis=1)
        unit = np.where(unit > 0, unit, 1)
        last = ((self.x[:, -1] - mean) / unit) ** 2
        variance = self.expectation(self._mean_square_about(mean, unit), last)
        root = np.sqrt(np.maximum(variance.value, 0))
        return Reading(unit * root, _scaled(variance.moves, unit / (2 * root)))

    def tail_mean(self, p: Array) -> Reading:
        """Return q + E(X − q)₊/(1 − p). It is least at the p quantile q, whose error drops out."""
        q = self._quantile(p)
        excess = self._mean_capped_at(q + np.inf) - self._mean_capped_at(q)
        found = self.expectation(excess, np.maximum(self.x[:, -1] - q, 0))
        return Reading(q + found.value / (1 - p), _scaled(found.moves, 1 / (1 - p)))

    def quantile(self, p: Array) -> Reading:
        q = self._quantile(p)
        extended = np.where(np.isnan(q), self._beyond(p), q)
        if self.errors is None:
            return Reading(q, extended=extended)
        step = self._crossing(self.remaining, self._level(p))
        share = self.sf(np.nextafter(step, -np.inf) if self.is_mirrored else step)
        assert share.se is not None
        # The levels are kept within those that the curve reaches.
        left = self.remaining[:, -1]
        lowest, highest = (left, 1.0) if self.is_mirrored else (0.0, 1 - left)
        low = np.maximum(p - _WOODRUFF_REACH * share.se, lowest + 2 * _ON_LEVEL)
        high = np.minimum(p + _WOODRUFF_REACH * share.se, highest - 2 * _ON_LEVEL)
        slope = (self._quantile(high) - self._quantile(low)) / (high - low)
        slope = np.where((slope > 0) & (share.se > 0) & ~np.isnan(q), slope, np.nan)
        limits = partial(self._quantile_limits, p)
        return Reading(q, _scaled(share.moves, slope), limits=limits, extended=extended)

    def _beyond(self, p: Array) -> Array:
        """Return the infinity on whose side a quantile lies, if the curve does not give it."""
        is_too_far = self.remaining[:, -1] > self._level(p)
        return np.where(is_too_far != self.is_mirrored, np.inf, -np.inf)

    def _level(self, p: Array) -> Array:
        """Return the mass that remains beyond the p quantile."""
        return p if self.is_mirrored else 1 - p

    def _quantile(self, p: Array) -> Array:
        return self._midway(self.remaining, self._level(p))

    def _crossing(self, curve: Array, level: Array) -> Array:
        """Return the first point at which a curve is down to the level, or NaN if there is none."""
        is_down = curve <= level[..., None] + _ON_LEVEL
        first = self.x[np.arange(len(self.x)), is_down.argmax(axis=-1)]
        return np.where(is_down.any(axis=-1), first, np.nan)

    def _midway(self, curve: Array, level: Array) -> Array:
        """Return where a curve crosses the level. Where it runs along it, take the middle."""
        leaves = self._crossing(curve, level - 2 * _ON_LEVEL)
        leaves = np.where(np.isnan(leaves), self.x[:, -1], leaves)
        return np.asarray(self._crossing(curve, level) / 2 + leaves / 2)

    def _quantile_limits(self, p: Array, z: float, link: Link) -> Array:
        """Return where the two limits of the curve cross the level. An end can be infinite.

        With any link but the plain one, the curve's limits are taken on the scale ln(−ln S). See
        Brookmeyer and Crowley (1982), A confidence interval for the median survival time.
        """
        assert self.errors is not None
        curve, scale = self.remaining, PLAIN if link is PLAIN else BUILT_IN["sf"].link
        assert scale
        se = curve * np.sqrt(np.cumsum(self.errors**2, axis=1))
        lower, upper = (
            scale.back(scale.forward(curve) + x * se * scale.slope(curve)) for x in (-z, z)
        )
        # Only the last of tied points counts. Once the curve is at 0, Greenwood's formula says
        # nothing of its upper limit.
        counts = np.diff(self.x, append=np.nan) != 0
        lower, upper = np.where(curve > 0, lower, 0), np.where(curve > 0, upper, np.nan)
        near, far = (
            self._midway(np.where(counts, x, np.nan), self._level(p)) for x in (lower, upper)
        )
        near = np.where(np.isnan(near), self.x[:, -1], near)
        beyond = -np.inf if self.is_mirrored else np.inf
        far = np.where(np.isnan(far), beyond, far)
        near = np.where(self._may_lie_before_first_step(p, z), -beyond, near)
        return np.array([far, near] if self.is_mirrored else [near, far])

    def _may_lie_before_first_step(self, p: Array, z: float) -> Array:
        """Tell where the quantile could well come before any value that was seen.

        Greenwood's error is 0 there. But all r units at risk outlast it with the chance levelʳ.
        """
        assert self.errors is not None
        first = np.arange(len(self.x)), (self.remaining < 1).argmax(axis=1)
        survived = self.remaining[first]
        at_risk = (1 - survived) / (survived * self.errors[first] ** 2)
        return np.asarray(self._level(p) ** at_risk > ndtr(-z))


def _scaled(moves: Array | None, factor: Array) -> Array | None:
    return None if moves is None else moves * factor[..., None]


@dataclass(frozen=True, eq=False)
class SampleCurves(StepCurves):
    """The curves of complete samples, with the usual conventions of a sample's own statistics."""

    n: Array = field(kw_only=True)

    @property
    def _bessel(self) -> Array:
        """The factor that turns a divisor of n in a variance into one of n − 1."""
        return np.asarray(np.sqrt(self.n / (self.n - 1)))

    def restricted_mean(self, t: Array) -> Reading:
        found = super().restricted_mean(t)
        return Reading(found.value, _scaled(found.moves, self._bessel))

    def sd(self) -> Reading:
        found = super().sd()
        return Reading(found.value * self._bessel, _scaled(found.moves, self._bessel))

    def tail_mean(self, p: Array) -> Reading:
        """Return the mean of the largest share 1 − p, which needs the curve's own quantile."""
        return StepCurves(self.x, self.remaining, self.errors).tail_mean(p)

    def _quantile(self, p: Array) -> Array:
        """Return R's type 7: the order statistic 1 + (n − 1)·p, interpolated."""
        place = 1 + (self.n - 1) * p
        below, above = (
            self._crossing(self.remaining, 1 - (rank - 0.5) / self.n)
            for rank in (np.floor(place), np.ceil(place))
        )
        return np.asarray(below + (place - np.floor(place)) * (above - below))


@dataclass(frozen=True, eq=False)
class RampCurves(StepCurves):
    """Curves on which the mass of each point is spread evenly from its `start` up to it."""

    start: Array = field(kw_only=True)  # With a start of −∞, the mass stands at the point.

    @property
    def _width(self) -> Array:
        return np.where(self.start == -np.inf, 0, self.x - self.start)

    def _share_above(self, t: Array) -> Array:
        ramp = np.clip((self.x - t[..., None]) / self._width, 0, 1)
        return np.where(self._width > 0, ramp, super()._share_above(t))

    def _mean_capped_at(self, t: Array) -> Array:
        below = 1 - self._share_above(t)
        return np.asarray(super()._mean_capped_at(t) - self._width * below**2 / 2)

    def _mean_square_about(self, centre: Array, unit: Array) -> Array:
        width = self._width / unit[:, None]
        middle = (self.x - centre[:, None]) / unit[:, None] - width / 2
        return np.asarray(middle**2 + width**2 / 12)

    def _crossing(self, curve: Array, level: Array) -> Array:
        is_down = curve <= level[..., None] + _ON_LEVEL
        point = np.arange(len(self.x)), is_down.argmax(axis=-1)
        before = np.c_[np.ones(len(curve)), curve[:, :-1]][point]
        share_beyond = np.clip((level - curve[point]) / (before - curve[point]), 0, 1)
        found = self.x[point] - share_beyond * self._width[point]
        return np.where(is_down.any(axis=-1) & (self.start[point] > -np.inf), found, np.nan)

    def _midway(self, curve: Array, level: Array) -> Array:
        is_along = (np.abs(curve - level[..., None]) <= _ON_LEVEL).any(axis=-1)
        return np.where(is_along, super()._midway(curve, level), self._crossing(curve, level))
