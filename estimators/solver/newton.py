"""The general minimiser: Newton's method in a trust region, on every row of a batch at once.

Each iteration evaluates the objective with its gradient and Hessian at a trial point, and accepts
the point unless the objective rose. The quadratic model at the accepted point (`quadratic`) gives
the next trial (`step`). A row ends when it converges (`stopping`), when its optimum turns out to be
a limit at infinity (`limits`), or when it can make no more progress.

Reference: Nocedal and Wright (2006), Numerical Optimization.
"""

from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver import limits, step, stopping
from estimators.solver.iteration import iterate
from estimators.solver.jets import Jet
from estimators.solver.quadratic import Axes, Objective, Quadratic, finite_value

_SMALLEST_RADIUS = 1e-13  # Below it, the search is stuck at a barrier such as a support's end.
# All further steps are assumed to gain at most this multiple of the next step's predicted decrease.
_REMAINING_GAIN_FACTOR = 50


class Minimum(NamedTuple):
    """The result of each row's search. The Hessian is the one from before the last step."""

    point: Array  # (coordinate, row)
    value: Array
    size: Array  # The scale against which a difference in value is measured.
    gain: Array  # The decrease predicted for the last Newton step, in the objective's own unit.
    directions: Array  # The Hessian's eigenvectors: (axis, coordinate, row).
    curvature: Array  # The Hessian's eigenvalues: (axis, row).
    converged: Mask
    escaped: Mask  # Whether the objective keeps falling towards a limit at infinity.

    @classmethod
    def unknown(cls, size: int, rows: int) -> "Minimum":
        """Return a result in `size` coordinates for rows that have not been searched."""
        value, scale, gain = np.full((3, rows), np.nan)
        converged, escaped = np.zeros((2, rows), dtype=bool)
        axes = Axes.unit(size, rows)
        return cls(
            point=np.full((size, rows), np.nan),
            value=value,
            size=scale,
            gain=gain,
            directions=axes.directions,
            curvature=axes.curvature,
            converged=converged,
            escaped=escaped,
        )

    @property
    def axes(self) -> Axes:
        return Axes(self.directions, self.curvature)

    @property
    def settled(self) -> Mask:
        """Whether the search reached a conclusion: either a minimum or a limit."""
        return self.converged | self.escaped


class _SearchState(NamedTuple):
    """What each row carries from one iteration to the next.

    The fields from `directions` to `length` are those of the `Quadratic` model at `point`.
    """

    trial: Array  # The point to try next.
    point: Array  # The last point that was accepted.
    parts: Array  # The parts of the objective's jet at `point`.
    directions: Array
    curvature: Array
    size: Array
    gain: Array
    length: Array
    radius: Array  # The radius of the trust region.
    stretch: Array  # The factor that lengthens the step along the flattest axis.
    slack: Array  # How far the objective may rise at `trial` without its being rejected.
    idle: Array  # The count of trials that gained nothing where the objective is flat.
    converged: Mask
    at_limit: Mask


def minimise(
    objective: Objective,
    start: Array,
    *,
    tolerance: float,
    may_escape: Mask,
    coordinate_range: Array | None = None,
    to_beat: Array | None = None,
    limit: int = 100,
) -> Minimum:
    """Minimise the objective of each row from `start`, which has the shape (coordinate, row).

    The objective should be scaled so that its changes are of size 1 or less. A row converges when
    its Newton step is shorter than `tolerance`, and takes at most `limit` iterations.

    `may_escape` marks the rows whose optimum may be a limit at infinity. Such a row also counts as
    escaped when it moves on beyond `coordinate_range`, which holds the lowest and the highest value
    of each coordinate. If `to_beat` is given, a row is abandoned once it is slowing down far above
    that value.
    """

    def advance(rows: Rows, old: _SearchState) -> tuple[_SearchState, Mask]:
        reached = objective(rows, old.trial, Axes(old.directions, old.curvature))
        improved = finite_value(reached) <= old.parts[0] + old.slack
        point = np.where(improved, old.trial, old.point)
        jet = Jet(np.where(improved, reached.parts, old.parts))
        model = Quadratic.of(jet)

        idle = stopping.idle_trials(old.idle, model, actual_decrease=old.parts[0] - reached.value)
        steady = improved & limits.is_steady(model, old.length)
        moved = np.abs(old.trial - old.point).max(axis=0)
        radius = step.next_radius(old.radius, moved, improved)
        stretch = limits.next_stretch(old.stretch, model, steady)
        trial = step.next_trial(point, model, radius, stretch)

        at_limit = limits.is_at_limit(model, steady, idle)
        if coordinate_range is not None:
            at_limit |= limits.is_leaving(point, trial, coordinate_range)
        new = _SearchState(
            trial=trial,
            point=point,
            parts=jet.parts,
            directions=model.axes.directions,
            curvature=model.axes.curvature,
            size=model.size,
            gain=model.gain,
            length=model.length,
            radius=radius,
            stretch=stretch,
            slack=step.slack(model, jet.value),
            idle=idle,
            converged=stopping.has_converged(model, idle, tolerance),
            at_limit=at_limit & may_escape[rows],
        )
        abandoned = np.isnan(model.length) | (radius < _SMALLEST_RADIUS)
        if to_beat is not None:
            is_slowing = improved & (old.gain > model.gain)
            abandoned |= is_slowing & (
                jet.value - _REMAINING_GAIN_FACTOR * model.gain * model.size > to_beat[rows]
            )
        return new, new.converged | new.at_limit | abandoned

    end, _ = iterate(advance, _initial_state(start), limit)
    crept_to_limit = may_escape & ~end.converged & limits.was_creeping(start, end.point, end.gain)
    escaped = end.at_limit | crept_to_limit
    axes = Axes(end.directions, end.curvature)
    doubtful = np.flatnonzero(end.converged & may_escape & ~escaped)
    escaped[limits.false_minima(objective, doubtful, end.trial, axes)] = True
    gain = end.gain * end.size
    # A converged row takes its last step unevaluated. A quadratic falls by half the linear gain.
    value = end.parts[0] - np.where(end.converged, gain / 2, 0)
    point = np.where(end.converged | ~escaped, end.trial, end.point)
    return Minimum(
        point=point,
        value=value,
        size=end.size,
        gain=gain,
        directions=axes.directions,
        curvature=axes.curvature,
        converged=end.converged & ~escaped,
        escaped=escaped,
    )


def _initial_state(start: Array) -> _SearchState:
    size, rows = start.shape
    zero, false = np.zeros(rows), np.zeros(rows, dtype=bool)
    axes = Axes.unit(size, rows)
    return _SearchState(
        trial=start,
        point=start,
        parts=(zero + np.inf)[None],
        directions=axes.directions,
        curvature=axes.curvature,
        size=zero,
        gain=zero,
        length=zero + np.inf,
        radius=zero + step.FIRST_RADIUS,
        stretch=zero + 1,
        slack=zero,
        idle=zero,
        converged=false,
        at_limit=false,
    )
