"""The fast likelihood: right-censored samples from a location-scale family.

These iterations have no safeguards. The likelihood is concave, so a row that converges is at
the maximum, and the few that do not are handed to the general solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Pair, Real, Rows, batches, row_dot, row_sum
from estimators.families import Standard
from estimators.families.standard import SmallestExtreme
from estimators.samples.batches import RightCensored
from estimators.samples.plans import Plan
from estimators.solver.iteration import iterate

_TOLERANCE = 1e-6  # on the last step, which is taken
_HALLEY_TOLERANCE = 5e-4  # the same, where the error left is its cube
_AT_ONCE = 160_000  # values: with fewer the calls cost more, and with more the cache misses
_MOST_KEPT = 10_000  # values, up to which the weights of a starting line are cached


@dataclass(frozen=True)
class CensoredLikelihood:
    """The log-likelihood in z = u + v·y.

    With `event`, that marks the failures among `y`. Without it every `y` is a failure, and
    `suspended` more units outlive the last.
    """

    standard: Standard
    y: Array
    event: Array | None = None  # 1.0 or 0.0
    suspended: int = 0

    @classmethod
    def planned(cls, standard: Standard, failures: Array, plan: Plan) -> "CensoredLikelihood":
        if plan.is_type2:
            return cls(standard, failures, None, plan.n - plan.failures)
        samples = RightCensored.planned(failures, plan)
        return cls(standard, samples.time, samples.event.astype(float))

    def take(self, rows: Rows | int) -> "CensoredLikelihood":
        event = None if self.event is None else self.event[rows]
        return CensoredLikelihood(self.standard, self.y[rows], event, self.suspended)

    def failures(self, rows: Rows) -> Array | int:
        return self.y.shape[-1] if self.event is None else row_sum(self.event[rows])

    def _z(self, y: Array, u: Real, v: Real) -> Array:
        z: Array = y * v[..., None]
        z += u[..., None]
        return z

    def value(self, rows: Rows, u: Array, v: Array) -> Array:
        z = self._z(self.y[rows], u, v)
        terms = self.standard.log_pdf(z)
        if self.event is not None:
            terms = np.where(self.event[rows] > 0, terms, self.standard.log_sf(z))
        total: Array = row_sum(terms) + self.failures(rows) * np.log(v)
        return (
            total + self.suspended * self.standard.log_sf(z[..., -1]) if self.suspended else total
        )

    def _slopes(self, rows: Rows, z: Array) -> Pair:
        """The first two derivatives of each term by its z."""
        slope, curvature = self.standard.pdf_slopes(z)
        if self.event is not None:
            censored = self.event[rows] == 0
            _, slope[censored], curvature[censored] = self.standard.sf_curve(z[censored])
        elif self.suspended:
            _, last_slope, last_curvature = self.standard.sf_curve(z[..., -1:].copy())
            slope[..., -1:] += self.suspended * last_slope
            curvature[..., -1:] += self.suspended * last_curvature
        return slope, curvature

    def derivatives(self, rows: Rows, u: Real, v: Real) -> tuple[Real, ...]:
        """The gradient, and the Hessian's upper triangle."""
        z = self._z(y := self.y[rows], u, v)
        slope, curvature = self._slopes(rows, z)
        mixed, r = np.multiply(curvature, y, out=z), self.failures(rows)
        by_u, by_v = row_sum(slope), row_dot(slope, y) + r / v
        return by_u, by_v, row_sum(curvature), row_sum(mixed), row_dot(mixed, y) - r / (v * v)

    def along_u(self, rows: Rows, u: Array) -> Pair:
        """The slope and curvature in u, where v = 1."""
        slope, curvature = self._slopes(rows, self.y[rows] + u[:, None])
        return row_sum(slope), row_sum(curvature)

    def along_v(self, rows: Rows, v: Array) -> Pair:
        """The slope and curvature in v, where u = 0."""
        y, r = self.y[rows], self.failures(rows)
        slope, curvature = self._slopes(rows, y * v[:, None])
        curvature *= y
        return row_dot(slope, y) + r / v, row_dot(curvature, y) - r / (v * v)


class CensoredFit(NamedTuple):
    mu: Array
    sigma: Array
    root: Array  # of the covariance
    converged: Mask


def fit_censored(data: CensoredLikelihood) -> CensoredFit:
    """Maximise the likelihood of rows of `y` in rising order."""
    size, width = data.y.shape
    # Without the axis of rows, the arithmetic is on scalars. A single `fit` would take 45% longer
    # otherwise, and a user's estimator makes one for every replicate.
    if size == 1:
        return CensoredFit(*(np.asarray(field)[..., None] for field in _fit_batch(data.take(0))))
    parts = [_fit_batch(data.take(rows)) for rows in batches(size, width, _AT_ONCE)]
    return CensoredFit(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _fit_batch(data: CensoredLikelihood) -> CensoredFit:
    y, standard = data.y, data.standard
    # Measured down from the largest value in units of the range, no exp(v·y) can overflow.
    top, span = y.T[-1], y.T[-1] - y.T[0]
    scaled = y - y[..., -1:]
    scaled *= (1 / span)[..., None]
    data = CensoredLikelihood(standard, scaled, data.event, data.suspended)
    solve = _profile_sev if isinstance(standard, SmallestExtreme) else _newton
    (u, v, h11, h12, h22), converged = solve(data, *_plot_line(data))

    sigma, flat = span / v, h12 * h12 / h11 - h22
    converged &= (v > 0) & (h11 < 0) & (flat > 0)
    # Two independent errors: of u alone, and of v with the u that follows it.
    du, dv = sigma / np.sqrt(-h11), sigma / np.sqrt(flat)
    root = np.array([[du, dv * (-h12 / h11 - u / v)], [0 * du, dv / v]])
    return CensoredFit(top - u * sigma, sigma, root, converged)


def _plot_line(data: CensoredLikelihood) -> tuple[Array, Array]:
    """A start near the optimum: the least-squares line through the probability plot."""
    size = data.y.shape[-1]
    weight, contrast, z_mean = (_line_weights if size > _MOST_KEPT else _kept_weights)(
        data.standard, size, data.suspended
    )
    v = 1 / row_dot(data.y, contrast)
    u = z_mean - v * row_dot(data.y, weight)
    if data.event is not None:  # suspensions thin out the failures
        share = data.failures(ALL) / size
        u, v = (
            u + data.standard.quantile(share / 2) - data.standard.quantile(0.5),
            v * np.power(share, 0.4),
        )
    return u, v


def _line_weights(standard: Standard, size: int, suspended: int) -> tuple[Array, Array, float]:
    p = (np.arange(size) + 0.5) / (size + suspended)
    z = standard.quantile(p)
    weight = np.exp(2 * standard.log_pdf(z)) / (p * (1 - p))  # the precision of each point
    weight /= weight.sum()
    z_mean = np.sum(weight * z)
    contrast = weight * (z - z_mean)
    return weight, contrast / np.sum(contrast * z), z_mean


_kept_weights = lru_cache(maxsize=64)(_line_weights)


def _newton(data: CensoredLikelihood, u: Real, v: Real) -> tuple[Sequence[Real], Mask]:
    """Each step is to the peak of a quadratic plus r·ln v, which saves about one in eight."""

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        u, v, r = state[0], state[1], data.failures(rows)
        g1, g2, h11, h12, h22 = data.derivatives(rows, u, v)
        follows = -h12 / h11
        # With u at its best, v grows by the factor x at which a − b·x + r/x = 0.
        b = -(h22 + follows * h12) * v * v - r
        a = (g2 + follows * g1) * v - r + b
        growth = 2 * r / (np.sqrt(a * a + 4 * b * r) - a) - 1
        du = follows * growth * v - g1 / h11
        done = ~((abs(du) > _TOLERANCE) | (abs(growth) > _TOLERANCE))
        return np.array([u + du, v + growth * v, h11, h12, h22]), done

    state, converged = iterate(step, np.array([u, v]), limit=15)
    return tuple(state), converged


def _profile_sev(data: CensoredLikelihood, _: Real, v: Real) -> tuple[Sequence[Real], Mask]:
    """For the smallest extreme value u has a closed form, which leaves one equation.

    It is 1/v + mean(failures) = mean(y), with the last mean weighted by exp(v·y). With `_newton`
    in its place, a Weibull bootstrap would take 40% longer.
    """
    r = data.failures(ALL)
    failure_mean = (row_sum(data.y) if data.event is None else row_dot(data.y, data.event)) / r

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        y, v = data.y[rows], state[0]
        weight = y * v[..., None]
        np.exp(weight, out=weight)
        total = row_sum(weight) + data.suspended  # the suspensions sit at y = 0
        weight *= y
        mean = row_sum(weight) / total
        weight *= y
        square, cube = row_sum(weight) / total, row_dot(weight, y) / total
        variance = square - mean * mean
        skew = cube - mean * (square + 2 * variance)  # the slope of the variance in v
        # Halley's method in ln v, on ln(v·excess) = 0, which is nearly linear.
        excess = mean - failure_mean[rows]
        gain = v * variance / excess
        newton = -np.log(v * excess) / (1 + gain)
        bend = newton * (gain - gain * gain + v * v * skew / excess) / (2 + 2 * gain)
        change = newton / np.maximum(1 + bend, 0.5)
        change = np.maximum(np.fmin(change, 2), -2)  # NaN where v is far too small
        state = np.array([v * np.exp(change), v, total, mean, variance, skew])
        return state, abs(newton) <= _HALLEY_TOLERANCE

    (v, before, total, mean, variance, skew), converged = iterate(step, np.array([v]), limit=15)
    move = v - before  # carry the moments over the last step
    u = np.log(r / total) - move * (mean + move * (variance / 2 + move * skew / 6))
    mean, variance = mean + move * (variance + move * skew / 2), variance + move * skew
    return (u, v, -r, -r * mean, -r * (variance + mean * mean + 1 / (v * v))), converged
