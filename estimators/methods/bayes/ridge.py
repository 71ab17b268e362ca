"""Trace a posterior along each of its coordinates, from the mode out into both tails.

At each value t of the outer coordinate, the others get Laplace's approximation: a conditional mode
m(t), and a Cholesky factor L(t) of their covariance. The marginal density of t is then close to

    p(t, m(t))·det L(t)        (Tierney and Kadane, 1986).

This shows whether the tails fall off, so that the posterior is proper. It also straightens the
posterior for integration. With few failures that is a funnel, since the location's spread grows
with sigma. In t and L(t)⁻¹(others − m(t)) it is nearly round.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.methods.bayes.density import DIFFERENCE, PosteriorDensity
from estimators.solver.differences import differenced_with_steps
from estimators.solver.iteration import put, take
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import Minimum, minimise
from estimators.solver.quadratic import Axes

DEPTH = 27.0  # Whatever lies this far below the top of the log density is left out.

_FIRST_STEP = 0.8  # It is in posterior standard deviations.
_GROWTH, _TAIL_GROWTH = 1.25, 1.8  # A step grows by these factors, above and below `DEPTH`.
# The ridge is interpolated between nodes. So above `DEPTH`, a log-scale step is at most this long.
_LONGEST_STEP = 0.7
_MOST_STEPS = 80
_MOST_RETRIES = 4  # A step that finds no conditional mode is tried again, a quarter as long.

# A tail is followed until it has fallen by this much for each failure. No limit of a family fits
# as badly as that, so no plateau can lie further down.
_FALL_PER_FAILURE = 10
_FARTHEST_LOG = 45.0  # A log-scale coordinate is followed no further than this.
_FARTHEST_LINEAR = 1e7  # A linear one is followed for this many standard deviations.
_FLAT_SLOPE = 0.02  # A tail that falls more gently than this does not fall off.
# A tail that stays flat for this long is a plateau, whatever rounding makes of it further out.
# A proper prior may yet cut it off, so under one it has to be longer.
_PLATEAU_IF_IMPROPER, _PLATEAU_IF_PROPER = 6.0, 15.0
_SHORTEST_PLATEAU = 3.0  # At the very end of a trace, this length is enough.
_VAGUE_SLOPE = -1e-3  # This is the slope on a plateau of the vaguest usual prior, gamma(0.001, ·).
_MOST_LEFT_OUT = 1e-5  # This share of the mass may lie beyond the last node.


@dataclass(frozen=True)
class Ridges:
    """The traces along every coordinate. The nodes rise, and the last on each side is repeated."""

    position: Array  # t, as (node, outer coordinate, row)
    height: Array  # the log marginal density of t, in the same shape
    mode: Array  # m(t), as (inner coordinate, node, outer coordinate, row)
    factor: Array  # L(t), as (inner coordinate, inner axis, node, outer coordinate, row)
    is_level: Mask  # whether some tail does not fall off, as (outer coordinate, row)
    is_whole: Mask  # whether next to none of the mass lies beyond the nodes, in the same shape


class _Node(NamedTuple):
    """One point of each trace. The fields are those of `Ridges`."""

    position: Array
    height: Array
    mode: Array
    factor: Array


def joined(outer: Array, position: Array, inner: Array) -> Array:
    """Put points together. `outer` says, for each row, which coordinate takes the position."""
    stacked = np.concatenate([inner, np.broadcast_to(position, inner.shape[1:])[None]])
    coordinate = np.arange(len(stacked))[:, None]
    source = np.where(coordinate == outer, len(inner), coordinate - (coordinate > outer))
    return np.take_along_axis(stacked, source[:, None], axis=0)


class _Tails:
    """How each trace is falling off, which decides when it ends and whether it is a plateau.

    A linear coordinate has power-law tails, so lengths along it are taken in ln(distance).
    """

    def __init__(self, top: _Node, spread: Array, is_linear: Mask) -> None:
        self._top, self._spread, self._is_linear = top, spread, is_linear
        self._slope = np.full(len(spread), np.nan)  # of the log density, over the latest step
        self.flat_length, self._not_falling_length = np.zeros((2, len(spread)))

    def distance(self, node: _Node) -> Array:
        """Return how far a node is from the mode."""
        return np.asarray(np.abs(node.position - self._top.position))

    def record(self, last: _Node, node: _Node, step: Array) -> None:
        """Take in a step from `last` to `node`. A trace that has not moved is left as it is."""
        has_moved, is_linear = node.position != last.position, self._is_linear
        length = np.where(is_linear, -np.log1p(-step / (self.distance(node) + self._spread)), step)
        # The Jacobian of ln(distance) adds 1 to the slope.
        slope = (node.height - last.height) / length + np.where(is_linear, 1, 0)
        self._slope, length = (
            np.where(has_moved, slope, self._slope),
            np.where(has_moved, length, 0),
        )
        is_flat, is_not_falling = np.abs(self._slope) < _FLAT_SLOPE, self._slope > -_FLAT_SLOPE
        self.flat_length = np.where(is_flat, self.flat_length + length, 0)
        self._not_falling_length = np.where(is_not_falling, self._not_falling_length + length, 0)

    @property
    def is_level(self) -> Mask:
        """Whether each trace ends on a plateau."""
        return np.asarray(self._not_falling_length >= _SHORTEST_PLATEAU)

    def mass_beyond(self, last: _Node) -> Array:
        """Return the mass further out than the last node, over the density at that node."""
        distance = self.distance(last)
        length = np.where(self._is_linear, np.log1p(distance / self._spread), distance)
        # Where a formula overflows, the last step can go anywhere. The mean slope is then used.
        mean_slope = (last.height - self._top.height) / length
        slope = np.where(self._slope < -_FLAT_SLOPE, self._slope, mean_slope)
        slope = np.where(self.is_level, _VAGUE_SLOPE, np.minimum(slope, _VAGUE_SLOPE))
        return np.asarray(np.where(self._is_linear, distance, 1) / -slope)


def traced(density: PosteriorDensity, mode: Minimum) -> Ridges:
    """Trace all coordinates and both sides together, each as a row of one batch."""
    shape = 2, len(density.priors), len(density.every_row)
    sides, outer, rows = (x.ravel() for x in np.indices(shape))
    direction = np.where(sides == 0, -1, 1)
    is_linear = np.array([density.is_linear(each) for each in density.priors])[outer]
    is_proper = np.array([each.is_proper for each in density.priors])[outer]
    top, spread = _at_the_mode(density, mode, outer, rows)

    # A trace ends when it has gone too far, fallen far enough, or found a plateau.
    farthest = np.where(is_linear, _FARTHEST_LINEAR * spread, _FARTHEST_LOG)
    lowest = top.height - np.maximum(DEPTH + 5, _FALL_PER_FAILURE * density.failure_counts[rows])
    plateau = np.where(is_proper, _PLATEAU_IF_PROPER, _PLATEAU_IF_IMPROPER)

    nodes, tails = [top], _Tails(top, spread, is_linear)
    step, mode_slope = _FIRST_STEP * spread, np.zeros_like(top.mode)
    retries, goes_on = np.zeros(len(rows), dtype=int), np.isfinite(top.height)
    while goes_on.any() and len(nodes) <= _MOST_STEPS:
        # Take one step outwards, and find the conditional mode from where it is heading.
        last, active = nodes[-1], np.flatnonzero(goes_on)
        is_above_depth = last.height > top.height - DEPTH
        step = np.where(is_above_depth & ~is_linear, np.minimum(step, _LONGEST_STEP), step)
        position = last.position + direction * step
        guess = last._replace(position=position, mode=last.mode + mode_slope * step)
        found = _conditional(density, outer[active], rows[active], take(guess, active))
        node, is_found = _Node(*(x.copy() for x in last)), np.isfinite(found.height)
        put(node, active[is_found], take(found, np.flatnonzero(is_found)))
        nodes.append(node)
        tails.record(last, node, step)

        # Lengthen the next step if this one succeeded, and otherwise shorten it.
        has_moved = node.position != last.position
        mode_slope = np.where(has_moved, (node.mode - last.mode) / step, mode_slope)
        step = step * np.where(has_moved, np.where(is_above_depth, _GROWTH, _TAIL_GROWTH), 1 / 4)
        retries[~has_moved] += 1
        goes_on &= (tails.distance(node) < farthest) & (node.height > lowest)
        goes_on &= (tails.flat_length < plateau) & (retries <= _MOST_RETRIES)

    beyond = tails.mass_beyond(nodes[-1])
    return _gathered(nodes, beyond.reshape(shape), tails.is_level.reshape(shape))


def _at_the_mode(
    density: PosteriorDensity, found: Minimum, outer: Array, rows: Array
) -> tuple[_Node, Array]:
    """Return the first node, and the outer coordinate's standard deviation."""
    units = density.failure_counts
    moves = found.directions / np.sqrt(found.curvature * units)[:, None]
    spread = np.where(found.converged, np.sqrt(combination(moves, moves)), 1)[:, rows]
    # Along each coordinate alone, the spread is a first guess at the conditional one.
    alone = 1 / np.sqrt(combination(found.curvature[:, None] * units, found.directions**2))
    alone = np.where(alone > 0, np.minimum(alone, 1), 1)
    index, inner = np.arange(len(rows)), np.arange(len(spread) - 1)[:, None]
    inner = inner + (inner >= outer)
    factor = np.eye(len(inner))[..., None] * alone[inner, rows]
    guess = _Node(found.point[outer, rows], 0 * rows, found.point[inner, rows], factor)
    return _conditional(density, outer, rows, guess), spread[outer, index]


def _conditional(density: PosteriorDensity, outer: Array, rows: Array, guess: _Node) -> _Node:
    """Find Laplace's approximation at the guess's position. Its height is NaN if there is none."""

    def log_density(some: Rows, standard: Array) -> Array:
        moves = guess.factor[..., some].swapaxes(0, 1)[:, :, None]
        inner = guess.mode[:, None, some] + (combination(moves, standard) if size else standard)
        return density.log_density(rows[some], joined(outer[some], guess.position[some], inner))

    size, origin = len(guess.mode), np.zeros_like(guess.mode)
    if not size:
        return guess._replace(height=log_density(slice(None), origin[:, None])[0])

    def objective(some: Rows, point: Array, near: Axes) -> Jet:
        return differenced_with_steps(lambda x: -log_density(some, x), point, near, DIFFERENCE)

    never = np.zeros(len(rows), dtype=bool)
    found = minimise(objective, origin, tolerance=0.1, may_escape=never, limit=25)
    moves = found.directions / np.sqrt(found.curvature)[:, None]
    is_found = found.converged & np.isfinite(moves).all(axis=(0, 1))
    covariance = np.where(
        is_found, combination(moves[:, :, None], moves[:, None]), np.eye(size)[..., None]
    )
    along = guess.factor.swapaxes(0, 1)
    factor = combination(along[:, :, None], _cholesky(covariance)[:, None])
    height = np.log(np.diagonal(factor)).sum(axis=1) - found.value
    mode = guess.mode + combination(along, found.point)
    return _Node(guess.position, np.where(is_found, height, np.nan), mode, factor)


def _cholesky(covariance: Array) -> Array:
    """Return the lower triangular factor of a matrix of one or two rows."""
    factor = np.zeros_like(covariance)
    factor[:, 0] = covariance[:, 0] / np.sqrt(covariance[0, 0])
    if len(factor) == 2:
        factor[1, 1] = np.sqrt(covariance[1, 1] - factor[1, 0] ** 2)
    return factor


def _gathered(nodes: list[_Node], beyond: Array, is_level: Mask) -> Ridges:
    """Join the two sides of each trace. Both other arguments are (side, coordinate, row).

    `beyond` is the mass that lies further out, over the density at the last node.
    """

    def both_sides(values: Sequence[Array]) -> Array:
        stacked = np.stack(values, axis=-2)
        left, right = np.moveaxis(stacked.reshape(*stacked.shape[:-1], *beyond.shape), -3, 0)
        return np.concatenate([left[..., ::-1, :, :], right], axis=-3)

    position, height, mode, factor = map(both_sides, zip(*nodes, strict=True))
    density = np.exp(height - height.max(axis=0))
    mass = combination(np.diff(position, axis=0), density[1:] + density[:-1]) / 2
    is_whole = (density[[0, -1]] * beyond < _MOST_LEFT_OUT * mass).all(axis=0)
    return Ridges(position, height, mode, factor, np.asarray(is_level.any(axis=0)), is_whole)
