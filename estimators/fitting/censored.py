"""Fast maximum likelihood for right-censored samples from a location-scale family.

Write z = (y − mu)/sigma = u + v·y, so that u = −mu/sigma and v = 1/sigma. With r failures, and the
standard density f and survival function S, the log-likelihood is

    ℓ(u, v) = r·ln v + Σ ln f(z) over the failures + Σ ln S(z) over the suspensions.

It is maximised by a variant of Newton's method, starting from a line through the probability plot.
For the smallest extreme value distribution, and so for the Weibull, u is eliminated and one
equation in v is solved by Halley's method.

These iterations have no line search or trust region. If f is log-concave then ℓ is concave, so a
row that converges is at the maximum. `censored_mle` hands the few that do not converge to the
general solver.

References: Pratt (1981), Concavity of the log likelihood; Lawless (2003), Statistical Models and
Methods for Lifetime Data.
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

# An iteration ends with a step below its tolerance. That step is still taken, so the remaining
# error is about its square for Newton's method, and about its cube for Halley's.
_TOLERANCE = 1e-6
_HALLEY_TOLERANCE = 5e-4
_MOST_STEPS = 15  # A row that needs more steps is reported as not converged.
_LONGEST_LOG_STEP = 2  # Halley's method changes ln v by at most this much in one step.
_LEAST_HALLEY_DIVISOR = 0.5  # Halley's correction can then at most double Newton's step.
# With fewer values in a batch the overhead of calls grows, and with more the cache overflows.
_VALUES_AT_ONCE = 160_000
_LARGEST_CACHED = 10_000  # The weights of the starting line are cached up to this sample size.


@dataclass(frozen=True)
class CensoredLikelihood:
    """The log-likelihood ℓ(u, v) of each sample of a batch, where z = u + v·y.

    If `event` is given, it marks the failures among `y`. Otherwise the censoring is of Type II:
    every `y` is a failure, and `suspended` more units are censored at the last one.
    """

    standard: Standard
    y: Array  # (row, observation), on the family's scale.
    event: Array | None = None  # It is 1.0 for a failure and 0.0 for a suspension.
    suspended: int = 0

    @classmethod
    def planned(cls, standard: Standard, failures: Array, plan: Plan) -> "CensoredLikelihood":
        """Return the likelihood of the ordered failure times observed under a censoring plan."""
        if plan.is_type2:
            return cls(standard, failures, suspended=plan.n - plan.failures)
        samples = RightCensored.planned(failures, plan)
        return cls(standard, samples.time, samples.event.astype(float))

    def take(self, rows: Rows | int) -> "CensoredLikelihood":
        """Return the likelihood of the given rows. An integer drops the axis of rows."""
        event = None if self.event is None else self.event[rows]
        return CensoredLikelihood(self.standard, self.y[rows], event, self.suspended)

    def failures(self, rows: Rows) -> Array | int:
        """Return the number of failures r in each of the rows."""
        return self.y.shape[-1] if self.event is None else row_sum(self.event[rows])

    def _z(self, y: Array, u: Real, v: Real) -> Array:
        z: Array = y * v[..., None]
        z += u[..., None]
        return z

    def value(self, rows: Rows, u: Array, v: Array) -> Array:
        """Return ℓ(u, v) for each of the rows."""
        z = self._z(self.y[rows], u, v)
        terms = self.standard.log_pdf(z)
        if self.event is not None:
            terms = np.where(self.event[rows] > 0, terms, self.standard.log_sf(z))
        total: Array = row_sum(terms) + self.failures(rows) * np.log(v)
        if self.suspended:
            total = total + self.suspended * self.standard.log_sf(z[..., -1])
        return total

    def _slopes(self, rows: Rows, z: Array) -> Pair:
        """Return the first and second derivatives of each term with respect to its z."""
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
        """Return the derivatives of ℓ in u and in v, and then in (u, u), (u, v) and (v, v)."""
        y, r = self.y[rows], self.failures(rows)
        z = self._z(y, u, v)
        slope, curvature = self._slopes(rows, z)
        mixed = np.multiply(curvature, y, out=z)
        by_u, by_v = row_sum(slope), row_dot(slope, y) + r / v
        return by_u, by_v, row_sum(curvature), row_sum(mixed), row_dot(mixed, y) - r / (v * v)

    def along_u(self, rows: Rows, u: Array) -> Pair:
        """Return the first and second derivatives of ℓ in u, at v = 1."""
        slope, curvature = self._slopes(rows, self.y[rows] + u[:, None])
        return row_sum(slope), row_sum(curvature)

    def along_v(self, rows: Rows, v: Array) -> Pair:
        """Return the first and second derivatives of ℓ in v, at u = 0."""
        y, r = self.y[rows], self.failures(rows)
        slope, curvature = self._slopes(rows, y * v[:, None])
        curvature *= y
        return row_dot(slope, y) + r / v, row_dot(curvature, y) - r / (v * v)


class CensoredFit(NamedTuple):
    """The estimates of each sample. They are valid only where `converged` is true."""

    mu: Array
    sigma: Array
    root: Array  # The covariance is root·rootᵀ. The shape is (parameter, error, row).
    converged: Mask


def fit_censored(data: CensoredLikelihood) -> CensoredFit:
    """Maximise the likelihood of each sample. Each row of `data.y` must be in increasing order."""
    size, width = data.y.shape
    # A single sample drops the axis of rows, so that the arithmetic is on scalars. Its `fit` would
    # otherwise take 45% longer, and a user's estimator may call `fit` for every replicate.
    if size == 1:
        single = _fit_batch(data.take(0))
        return CensoredFit(*(np.asarray(field)[..., None] for field in single))
    parts = [_fit_batch(data.take(rows)) for rows in batches(size, width, _VALUES_AT_ONCE)]
    return CensoredFit(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _fit_batch(data: CensoredLikelihood) -> CensoredFit:
    """Fit a batch that is small enough for the processor's cache, or one sample as scalars."""
    y, standard = data.y, data.standard
    # y is measured from its largest value in units of its range, so exp(v·y) cannot overflow.
    top, span = y.T[-1], y.T[-1] - y.T[0]
    scaled = y - y[..., -1:]
    scaled *= (1 / span)[..., None]
    data = CensoredLikelihood(standard, scaled, data.event, data.suspended)
    solve = _profile_smallest_extreme if isinstance(standard, SmallestExtreme) else _newton
    (u, v, h11, h12, h22), converged = solve(data, *_probability_plot_start(data))

    sigma = span / v
    v_information = h12 * h12 / h11 - h22  # This is minus the curvature of the profile in v.
    converged &= (v > 0) & (h11 < 0) & (v_information > 0)
    # The covariance splits into two independent errors: that of u at a fixed v, and that of v with
    # u at its conditional maximum. The columns of `root` are their effects on mu and sigma.
    du, dv = sigma / np.sqrt(-h11), sigma / np.sqrt(v_information)
    root = np.array([[du, dv * (-h12 / h11 - u / v)], [0 * du, dv / v]])
    return CensoredFit(mu=top - u * sigma, sigma=sigma, root=root, converged=converged)


def _probability_plot_start(data: CensoredLikelihood) -> tuple[Array, Array]:
    """Return a starting (u, v), from the weighted least-squares line of the probability plot."""
    size = data.y.shape[-1]
    line_weights = _line_weights if size > _LARGEST_CACHED else _cached_line_weights
    weight, contrast, z_mean = line_weights(data.standard, size, data.suspended)
    v = 1 / row_dot(data.y, contrast)
    u = z_mean - v * row_dot(data.y, weight)
    if data.event is not None:
        # The line treats every value as a failure. Correct it roughly for the share that failed.
        share = data.failures(ALL) / size
        u = u + data.standard.quantile(share / 2) - data.standard.quantile(0.5)
        v = v * np.power(share, 0.4)
    return u, v


def _line_weights(standard: Standard, size: int, suspended: int) -> tuple[Array, Array, float]:
    """Return what is needed to regress the ordered y on the standard quantiles z.

    Each point is weighted by f(z)²/(p·(1 − p)), the inverse of the asymptotic variance of its order
    statistic. The results are those weights scaled to sum to 1, the coefficients whose product with
    y is the slope, and the weighted mean of z.
    """
    p = (np.arange(size) + 0.5) / (size + suspended)
    z = standard.quantile(p)
    weight = np.exp(2 * standard.log_pdf(z)) / (p * (1 - p))
    weight /= weight.sum()
    z_mean = np.sum(weight * z)
    contrast = weight * (z - z_mean)
    return weight, contrast / np.sum(contrast * z), z_mean


_cached_line_weights = lru_cache(maxsize=64)(_line_weights)


def _newton(data: CensoredLikelihood, u: Real, v: Real) -> tuple[Sequence[Real], Mask]:
    """Maximise ℓ from (u, v). Return (u, v, h11, h12, h22), and which rows finished.

    The h are the Hessian's entries before the last step. Each step keeps the term r·ln v exact and
    takes only the rest of ℓ as quadratic, which saves about one step in eight.
    """

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        u, v, r = state[0], state[1], data.failures(rows)
        g1, g2, h11, h12, h22 = data.derivatives(rows, u, v)
        du_dv = -h12 / h11  # This is how the best u changes with v.
        # With u at its best, v grows by the factor x at which a − b·x + r/x = 0.
        b = -(h22 + du_dv * h12) * v * v - r
        a = (g2 + du_dv * g1) * v - r + b
        growth = 2 * r / (np.sqrt(a * a + 4 * b * r) - a) - 1
        du = du_dv * growth * v - g1 / h11
        # A row that has become NaN also stops here, and `_fit_batch` rejects it.
        done = ~((abs(du) > _TOLERANCE) | (abs(growth) > _TOLERANCE))
        return np.array([u + du, v + growth * v, h11, h12, h22]), done

    state, converged = iterate(step, np.array([u, v]), limit=_MOST_STEPS)
    return tuple(state), converged


def _profile_smallest_extreme(
    data: CensoredLikelihood, _: Real, v: Real
) -> tuple[Sequence[Real], Mask]:
    """Maximise ℓ for the smallest extreme value distribution. The results are as for `_newton`.

    At a given v, the best u is ln(r/Σ exp(v·y)), with the sum over all units. That leaves

        1/v = excess = (mean of y, weighted by exp(v·y)) − (mean of the failures).

    Halley's method solves ln(v·excess) = 0, which is nearly linear in ln v. With `_newton` in its
    place, a Weibull bootstrap would take 40% longer.
    """
    r = data.failures(ALL)
    failure_mean = (row_sum(data.y) if data.event is None else row_dot(data.y, data.event)) / r

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        y, v = data.y[rows], state[0]
        weight = y * v[..., None]
        np.exp(weight, out=weight)
        total = row_sum(weight) + data.suspended  # The suspensions are at y = 0, with weight 1.
        weight *= y
        mean = row_sum(weight) / total
        weight *= y
        square, cube = row_sum(weight) / total, row_dot(weight, y) / total
        variance = square - mean * mean
        third_moment = cube - mean * (square + 2 * variance)  # This is d(variance)/dv.
        # As a function of ln v, ln(v·excess) has the slope 1 + elasticity.
        excess = mean - failure_mean[rows]
        elasticity = v * variance / excess
        newton = -np.log(v * excess) / (1 + elasticity)
        correction = (
            newton
            * (elasticity - elasticity * elasticity + v * v * third_moment / excess)
            / (2 + 2 * elasticity)
        )
        change = newton / np.maximum(1 + correction, _LEAST_HALLEY_DIVISOR)
        # The change is NaN where v is far too small, and `fmin` makes that the longest step up.
        change = np.maximum(np.fmin(change, _LONGEST_LOG_STEP), -_LONGEST_LOG_STEP)
        state = np.array([v * np.exp(change), v, total, mean, variance, third_moment])
        return state, abs(newton) <= _HALLEY_TOLERANCE

    state, converged = iterate(step, np.array([v]), limit=_MOST_STEPS)
    v, previous_v, total, mean, variance, third_moment = state
    # The moments are those at `previous_v`. Taylor series carry them over the last step.
    move = v - previous_v
    u = np.log(r / total) - move * (mean + move * (variance / 2 + move * third_moment / 6))
    mean, variance = (
        mean + move * (variance + move * third_moment / 2),
        variance + move * third_moment,
    )
    return (u, v, -r, -r * mean, -r * (variance + mean * mean + 1 / (v * v))), converged
