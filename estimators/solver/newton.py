"""The one minimiser: it joins the step, the stopping test and the detection of a limit."""

from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver import limits, step, stopping
from estimators.solver.iteration import iterate
from estimators.solver.jets import Jet
from estimators.solver.quadratic import Axes, Objective, Quadratic, finite_value

_SMALLEST_RADIUS = 1e-13  # the trials have run into a wall, such as the end of a support
_HOPE = 50  # times what the next step promises, which bounds what all further steps will gain


class Minimum(NamedTuple):
    """Where each row's search ended. The axes are from before its last step."""

    point: Array
    value: Array
    size: Array  # against which a difference in value is measured
    gain: Array  # what a further step promises
    directions: Array
    curvature: Array
    converged: Mask
    escaped: Mask  # the objective keeps falling towards a limit at infinity

    @classmethod
    def unknown(cls, size: int, rows: int) -> "Minimum":
        point, (value, scale, gain) = np.full((size, rows), np.nan), np.full((3, rows), np.nan)
        converged, escaped = np.zeros((2, rows), dtype=bool)
        return cls(point, value, scale, gain, *Axes.unit(size, rows), converged, escaped)

    @property
    def axes(self) -> Axes:
        return Axes(self.directions, self.curvature)

    @property
    def settled(self) -> Mask:
        return self.converged | self.escaped


class _SearchState(NamedTuple):
    trial: Array  # the point to try next
    point: Array  # the best one so far
    parts: Array  # of the jet there
    directions: Array
    curvature: Array
    size: Array
    gain: Array
    length: Array  # of the Newton step
    radius: Array
    stretch: Array
    slack: Array
    idle: Array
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
    """Newton's method in a trust region, for an objective whose changes are of size 1 or less.

    A row with a value `to_beat` is given up once it is slowing down far short of that.
    """

    def advance(rows: Rows, old: _SearchState) -> tuple[_SearchState, Mask]:
        reached = objective(rows, old.trial, Axes(old.directions, old.curvature))
        improved = finite_value(reached) <= old.parts[0] + old.slack
        point = np.where(improved, old.trial, old.point)
        jet = Jet(np.where(improved, reached.parts, old.parts))
        model = Quadratic.of(jet)

        idle = stopping.idle_trials(old.idle, model, gained=old.parts[0] - reached.value)
        steady = improved & limits.is_steady(model, old.length)
        radius = step.next_radius(old.radius, np.abs(old.trial - old.point).max(axis=0), improved)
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
        hopeless = np.isnan(model.length) | (radius < _SMALLEST_RADIUS)
        if to_beat is not None:
            is_slow = improved & (old.gain > model.gain)
            hopeless |= is_slow & (jet.value - _HOPE * model.gain * model.size > to_beat[rows])
        return new, new.converged | new.at_limit | hopeless

    end, _ = iterate(advance, _begun(start), limit)
    gave_up = may_escape & ~end.converged & limits.was_creeping(start, end.point, end.gain)
    escaped, axes = end.at_limit | gave_up, Axes(end.directions, end.curvature)
    doubtful = np.flatnonzero(end.converged & may_escape & ~escaped)
    escaped[limits.false_minima(objective, doubtful, end.trial, axes)] = True
    gain = end.gain * end.size
    value = end.parts[0] - np.where(end.converged, gain / 2, 0)
    point = np.where(end.converged | ~escaped, end.trial, end.point)
    return Minimum(point, value, end.size, gain, *axes, end.converged & ~escaped, escaped)


def _begun(start: Array) -> _SearchState:
    size, rows = start.shape
    zero, no = np.zeros(rows), np.zeros(rows, dtype=bool)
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
        converged=no,
        at_limit=no,
    )
