"""The fast likelihood: right-censored samples from a location-scale family.

These iterations have no safeguards. The likelihood is concave, so a row that converges is at
the maximum, and the few that do not are handed to the general solver.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, batches, row_dot, row_sum
from estimators.families import Standard
from estimators.families.standard import SmallestExtreme
from estimators.solver.iteration import iterate
from estimators.solver.jets import Jet

_TOLERANCE = 1e-6  # on the last step, which is taken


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

    def take(self, rows: Rows) -> "CensoredLikelihood":
        return replace(self, y=self.y[rows], event=None if self.event is None else self.event[rows])

    def failures(self, rows: Rows) -> Array | int:
        return self.y.shape[1] if self.event is None else row_sum(self.event[rows])

    def value(self, rows: Rows, u: Array, v: Array) -> Array:
        z = self.y[rows] * v[:, None]
        z += u[:, None]
        terms = self.standard.log_pdf(z)
        if self.event is not None:
            terms = np.where(self.event[rows] > 0, terms, self.standard.log_sf(z))
        total: Array = row_sum(terms) + self.failures(rows) * np.log(v)
        return total + self.suspended * self.standard.log_sf(z[:, -1]) if self.suspended else total

    def derivatives(self, rows: Rows, u: Array, v: Array) -> Jet:
        """The gradient and Hessian. The jet's value is not filled in."""
        y = self.y[rows]
        z = y * v[:, None]
        z += u[:, None]
        slope, curvature = self.standard.pdf_slopes(z)
        if self.event is not None:
            censored = self.event[rows] == 0
            _, slope[censored], curvature[censored] = self.standard.sf_curve(z[censored])
        elif self.suspended:
            _, last_slope, last_curvature = self.standard.sf_curve(z[:, -1].copy())
            slope[:, -1] += self.suspended * last_slope
            curvature[:, -1] += self.suspended * last_curvature
        mixed, r = np.multiply(curvature, y, out=z), self.failures(rows)
        by_u, by_v = row_sum(slope), row_dot(slope, y) + r / v
        return Jet.of(
            0, by_u, by_v, row_sum(curvature), row_sum(mixed), row_dot(mixed, y) - r / v**2
        )


class CensoredFit(NamedTuple):
    mu: Array
    sigma: Array
    joint_se: Array
    converged: Mask


def fit_censored(data: CensoredLikelihood) -> CensoredFit:
    """Maximise the likelihood of rows of `y` in rising order."""
    parts = [_fit_batch(data.take(rows)) for rows in batches(len(data.y), data.y.shape[1], 80_000)]
    return CensoredFit(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _fit_batch(data: CensoredLikelihood) -> CensoredFit:
    y, standard = data.y, data.standard
    # Measured down from the largest value in units of the range, no exp(v·y) can overflow.
    top, span = y[:, -1], y[:, -1] - y[:, 0]
    scaled = y - top[:, None]
    scaled *= (1 / span)[:, None]
    data = CensoredLikelihood(standard, scaled, data.event, data.suspended)
    solve = _profile_sev if isinstance(standard, SmallestExtreme) else _newton
    (u, v, h11, h12, h22), converged = solve(data, *_plot_line(data))

    sigma, determinant = span / v, h11 * h22 - h12**2
    converged &= (v > 0) & (h11 < 0) & (determinant > 0)
    var_u, cross, var_v = -h22 / determinant, h12 / (v * determinant), -h11 / (v * v * determinant)
    first, second = np.sqrt(var_u - 2 * u * cross + u * u * var_v), np.sqrt(var_v)
    joint_se = np.array([sigma * first, (cross - u * var_v) / (first * second), sigma * second])
    return CensoredFit(top - u * sigma, sigma, joint_se, converged)


def _plot_line(data: CensoredLikelihood) -> tuple[Array, Array]:
    """A start near the optimum: the least-squares line through the probability plot."""
    size = data.y.shape[1]
    p = (np.arange(size) + 0.5) / (size + data.suspended)
    z = data.standard.quantile(p)
    weight = np.exp(2 * data.standard.log_pdf(z)) / (p * (1 - p))  # the precision of each point
    weight /= weight.sum()
    z_mean = np.sum(weight * z)
    contrast = weight * (z - z_mean)
    v = np.sum(contrast * z) / row_dot(data.y, contrast)
    u = z_mean - v * row_dot(data.y, weight)
    if data.event is not None:  # suspensions thin out the failures
        share = data.failures(slice(None)) / size
        u, v = u + data.standard.quantile(share / 2) - data.standard.quantile(0.5), v * share**0.4
    return u, v


def _newton(data: CensoredLikelihood, u: Array, v: Array) -> tuple[Array, Mask]:
    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        u, v = state[:2]
        _, g1, g2, h11, h12, h22 = data.derivatives(rows, u, v).parts
        determinant = h11 * h22 - h12**2
        du, dv = (h12 * g2 - h22 * g1) / determinant, (h12 * g1 - h11 * g2) / determinant
        done = ~(np.maximum(np.abs(du), np.abs(dv / v)) > _TOLERANCE)
        damping = 1 / np.maximum(1, -2 * dv / v)  # v at most halves
        return np.array([u + damping * du, v + damping * dv, h11, h12, h22]), done

    return iterate(step, np.array([u, v, u, u, u]), limit=15)


def _profile_sev(data: CensoredLikelihood, _: Array, v: Array) -> tuple[Array, Mask]:
    """For the smallest extreme value u has a closed form, which leaves one equation.

    It is 1/v + mean(failures) = mean(y), with the last mean weighted by exp(v·y).
    """
    r = np.broadcast_to(data.failures(slice(None)), len(v))
    failure_mean = (row_sum(data.y) if data.event is None else row_dot(data.y, data.event)) / r

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        y, v, failures = data.y[rows], state[1], r[rows]
        weight = y * v[:, None]
        np.exp(weight, out=weight)
        total = row_sum(weight) + data.suspended  # the suspensions sit at y = 0
        weight *= y
        mean, square = row_sum(weight) / total, row_dot(weight, y) / total
        # Newton's method in ln v, on v·(mean − failure mean) = 1 in logarithms: nearly linear.
        excess = mean - failure_mean[rows]
        change = -np.log(v * excess) / (1 + v * (square - mean**2) / excess)
        change = np.where(excess > 0, np.clip(change, -2, 2), 1)
        new = v * np.exp(change)
        u = np.log(failures / total) - mean * (new - v)
        hessian = -failures, -failures * mean, -failures * (square + 1 / new**2)
        return np.array([u, new, *hessian]), ~(np.abs(change) > _TOLERANCE)

    return iterate(step, np.array([v, v, v, v, v]), limit=15)
