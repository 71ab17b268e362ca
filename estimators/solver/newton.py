"""Newton's method in a trust region."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver.iteration import iterate
from estimators.solver.jets import Jet

Objective = Callable[[Rows, Array], Jet]  # (rows, points of shape (2, rows)) → jet

# Gains are in units of the objective's size: see `_size`.
_NOISE = 1e-11  # a gain below this is lost in rounding
_FLAT = 1e-5  # all that is left to gain on the way to a limit
_STRIDE = 0.6  # Newton steps towards a limit that is the optimum grow past this, towards 1
_NEAR = 0.01  # a Newton step this short needs no safeguard
_NEARLY_SINGULAR = 1e-4  # a minimum whose two curvatures differ by more is put to the test
_PROBE = 1e-3


@dataclass(frozen=True)
class Minimum:
    point: Array
    jet: Jet
    converged: Mask
    escaped: Mask  # the objective keeps falling towards a limit at infinity

    @property
    def settled(self) -> Mask:
        return self.converged | self.escaped

    def improve(self, rows: Array, other: "Minimum") -> None:
        """Take over what another search of some rows found, where that is better."""
        margin = 100 * _NOISE * _size(self.jet[rows])
        lower = other.jet.value < self.jet.value[rows] - margin
        better = other.settled & (lower | ~self.settled[rows])
        at = rows[better]
        self.point[:, at], self.jet.parts[:, at] = (
            other.point[:, better],
            other.jet.parts[:, better],
        )
        self.converged[at], self.escaped[at] = other.converged[better], other.escaped[better]


def best_start(objective: Objective, starts: Iterable[tuple[float, float]], rows: Array) -> Array:
    points = np.array([np.repeat(np.array(start)[:, None], len(rows), axis=1) for start in starts])
    if len(points) == 1:
        return np.asarray(points[0])
    values = np.array([_finite_value(objective(rows, point)) for point in points])
    return points[values.argmin(axis=0), :, np.arange(len(rows))].T


def minimise(
    objective: Objective, start: Array, *, tolerance: float, may_escape: Mask, limit: int = 100
) -> Minimum:
    """Newton's method in a trust region, for an objective whose changes are of size 1 or less.

    The last step is below `tolerance` and is taken, so the error left is about its square. The
    jet is from before that step.

    Near a limit at infinity an objective is f∞ + a·e + b·e², where e = exp(−distance along the
    path). If a > 0 the limit is the optimum, and Newton steps are longer than 1/2 while the gain
    vanishes. If a < 0 there is a minimum on the way, and they are shorter. That tells the two
    apart without a cut-off on the parameters.
    """

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        trial, point, held = state[:2], state[2:4], state[4:10]
        radius, last, stretch, slack, idle, _, _ = state[10:]
        reached = objective(rows, trial)
        better = _finite_value(reached) <= held[0] + slack
        moved = np.abs(trial - point).max(axis=0)
        radius = np.where(better, np.maximum(radius, 2 * moved), moved / 4)
        point, jet = np.where(better, trial, point), Jet(np.where(better, reached.parts, held))

        size, (axes, slope, curvature) = _size(jet), _principal_axes(jet)
        newton = -slope / np.maximum(np.abs(curvature), 1e-300)
        length = np.abs(newton).max(axis=0)
        gain = np.abs(slope * np.clip(newton, -2, 2)).sum(axis=0) / size
        idle = idle + ~(held[0] - reached.value > 100 * _NOISE * size)
        idle = np.where(gain < _FLAT, idle, 0)  # trials on the flat that gained nothing
        convex, growth = curvature[1] > 0, np.where(better, length / last, np.nan)
        steady = convex & (length > _STRIDE) & (growth > 0.95) & (growth < 1.5)
        near, stuck = convex & (length < 0.1), (gain < _NOISE) | (idle > 5)
        converged = near & ((length < tolerance) | (idle > 8))
        escaped = may_escape[rows] & ((steady & (gain < _FLAT)) | (stuck & ~near))

        # Along a steady path each step divides the gain by e, so several can be taken at once.
        reach = np.log(np.maximum(2 * gain / _FLAT, np.e))
        stretch = np.where(steady, np.minimum(3 * stretch, reach), 1)
        newton[1] *= stretch
        trial = point + (axes * np.clip(newton, -radius, radius)[:, None]).sum(axis=0)
        trusted = np.where(convex & (length < _NEAR), 1, size * (gain < 100 * _NOISE))
        slack = 100 * _NOISE * trusted * (1 + np.abs(jet.value))
        state = np.vstack(
            [trial, point, jet.parts, radius, length, stretch, slack, idle, gain, escaped]
        )
        return state, converged | escaped | np.isnan(length)

    held = np.full((6, start.shape[1]), np.inf)
    controls = np.repeat(
        [[1.5], [np.inf], [1.0], [0.0], [0.0], [0.0], [0.0]], start.shape[1], axis=1
    )
    state, finished = iterate(step, np.vstack([start, start, held, controls]), limit)
    point, jet = state[:2], Jet(state[4:10])
    creeping = may_escape & ~finished & (state[-2] < _FLAT)  # towards a limit, on a curved path
    escaped = (state[-1] > 0) | creeping
    converged = finished & ~escaped & np.isfinite(point).all(axis=0)
    escaped[_false_minima(objective, np.flatnonzero(converged & may_escape), point, jet)] = True
    return Minimum(point, jet, converged & ~escaped, escaped)


def _size(jet: Jet) -> Array:
    """From value and curvature, up to 1. Both are tiny where one class holds nearly every unit."""
    return np.asarray(np.clip(np.abs(jet.parts[[0, 3, 5]]).sum(axis=0), 1e-300, 1))


def _false_minima(objective: Objective, rows: Array, point: Array, jet: Jet) -> Array:
    """The rows whose minimum is not real, but noise on the way to a limit, or a level floor.

    A true minimum keeps its curvature after the last step, and around it the slope changes as
    that curvature says it should (by Simpson's rule).
    """
    axes, _, (stiff, flat) = _principal_axes(jet[rows])
    doubtful = np.flatnonzero(flat < _NEARLY_SINGULAR * stiff)
    if not doubtful.size:
        return doubtful
    rows, (a, b) = rows[doubtful], axes[1][:, doubtful]
    probes = [objective(rows, point[:, rows] + k * _PROBE * np.array([a, b])) for k in (-1, 0, 1)]
    _, g1, g2, h11, h12, h22 = np.stack([probe.parts for probe in probes], axis=1)
    slope, curvature = g1 * a + g2 * b, h11 * a * a + 2 * h12 * a * b + h22 * b * b
    expected = _PROBE * (curvature[0] + 4 * curvature[1] + curvature[2]) / 3
    kept = _principal_axes(probes[1])[2][1] > np.maximum(0.1 * flat, 1e-14 * stiff)[doubtful]
    return np.extract(~(kept & (np.abs(slope[2] - slope[0] - expected) < 0.1 * expected)), rows)


def _principal_axes(jet: Jet) -> tuple[Array, Array, Array]:
    """The Hessian's eigenvectors, the stiff one first, with the slope and curvature along each."""
    _, g1, g2, h11, h12, h22 = jet.parts
    angle = 0.5 * np.arctan2(2 * h12, h11 - h22)
    cos, sin = np.cos(angle), np.sin(angle)
    cross = 2 * h12 * cos * sin
    stiff, flat = h11 * cos**2 + cross + h22 * sin**2, h11 * sin**2 - cross + h22 * cos**2
    slope = np.array([g1 * cos + g2 * sin, g2 * cos - g1 * sin])
    return np.array([[cos, sin], [-sin, cos]]), slope, np.array([stiff, flat])


def _finite_value(jet: Jet) -> Array:
    return np.where(np.isfinite(jet.parts).all(axis=0), jet.value, np.inf)
