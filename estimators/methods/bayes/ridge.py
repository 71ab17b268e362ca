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

DEPTH = 27.0  # in the log density. Whatever lies so far below the top is left out

_FIRST_STEP = 0.8  # posterior standard deviations
_GROWTH, _TAIL_GROWTH = 1.25, 1.8  # of the steps, within the depth and beyond it
_LONGEST_STEP = 0.7  # in a logarithm, within the depth. The ridge is interpolated over it
_MOST_STEPS = 80
# A tail is followed until it has fallen by so much for each failure. No limit of a family fits
# as badly as that, so no plateau can lie further down.
_FALL_PER_FAILURE = 10
_FARTHEST_LOG, _FARTHEST_LINEAR = 45.0, 1e7  # in a logarithm, or else in standard deviations
_LEVEL = 0.02  # a tail that falls more gently than this does not fall off
# A tail that stays level for so long is a plateau, whatever rounding makes of it further out.
# A proper prior may yet cut it off, so under one it has to be longer.
_PLATEAU = {False: 6.0, True: 15.0}
_SHORTEST_PLATEAU = 3.0  # at the end of a trace
_VAGUE = -1e-3  # the slope of the vaguest prior in use, gamma(0.001, 0.001), on a plateau
_MOST_MISSES = 4  # steps that find no conditional mode, each of which is tried again shorter
_MOST_LEFT_OUT = 1e-5  # of the mass, beyond the last node


@dataclass(frozen=True)
class Ridges:
    """The traces along every coordinate. Arrays end in the axes (coordinate, row).

    Nodes rise along the first axis of `position`, and the last one on each side is repeated.
    """

    position: Array  # of the outer coordinate
    height: Array  # of its log marginal density
    mode: Array  # (inner coordinate, node, ...)
    factor: Array  # (inner coordinate, inner axis, node, ...)
    is_level: Mask  # some tail does not fall off
    is_whole: Mask  # next to none of the mass lies beyond the nodes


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


def traced(density: PosteriorDensity, mode: Minimum) -> Ridges:
    """Trace all coordinates and both sides together, each as a row of one batch."""
    size, count = len(density.priors), len(density.every_row)
    sides, outer, rows = (x.ravel() for x in np.indices((2, size, count)))
    is_linear = np.array([density.is_linear(each) for each in density.priors])[outer]
    plateau = np.array([_PLATEAU[each.is_proper] for each in density.priors])[outer]
    top, spread = _at_the_mode(density, mode, outer, rows)
    farthest = np.where(is_linear, _FARTHEST_LINEAR * spread, _FARTHEST_LOG)
    deepest = np.maximum(DEPTH + 5, _FALL_PER_FAILURE * density.failure_counts[rows])

    nodes, step, trend = [top], _FIRST_STEP * spread, np.zeros_like(top.mode)
    slope, (level_for, unfallen_for) = np.full(len(rows), np.nan), np.zeros((2, len(rows)))
    misses, goes_on = np.zeros(len(rows), dtype=int), np.isfinite(top.height)
    while goes_on.any() and len(nodes) <= _MOST_STEPS:
        last, active = nodes[-1], np.flatnonzero(goes_on)
        is_within = last.height > top.height - DEPTH
        step = np.where(is_within & ~is_linear, np.minimum(step, _LONGEST_STEP), step)
        position = last.position + (2 * sides - 1) * step
        guess = last._replace(position=position, mode=last.mode + trend * step)
        found = _conditional(density, outer[active], rows[active], take(guess, active))
        node, is_found = _Node(*(x.copy() for x in last)), np.isfinite(found.height)
        put(node, active[is_found], take(found, np.flatnonzero(is_found)))
        nodes.append(node)

        has_moved, distance = node.position != last.position, np.abs(node.position - top.position)
        trend = np.where(has_moved, (node.mode - last.mode) / step, trend)
        # A linear coordinate has power-law tails, so they are judged in the log of the distance.
        stride = np.where(is_linear, -np.log1p(-step / (distance + spread)), step)
        slope = np.where(has_moved, (node.height - last.height) / stride + is_linear, slope)
        stride = np.where(has_moved, stride, 0)
        level_for = np.where(np.abs(slope) < _LEVEL, level_for + stride, 0)
        unfallen_for = np.where(slope > -_LEVEL, unfallen_for + stride, 0)
        growth = np.where(is_within, _GROWTH, _TAIL_GROWTH)
        step, misses = step * np.where(has_moved, growth, 1 / 4), misses + ~has_moved
        goes_on &= (distance < farthest) & (node.height > top.height - deepest)
        goes_on &= (level_for < plateau) & (misses <= _MOST_MISSES)

    # Where a formula overflows, its last step can go anywhere. The mean slope then stands in.
    last, is_level = nodes[-1], unfallen_for >= _SHORTEST_PLATEAU
    distance = np.abs(last.position - top.position)
    stride = np.where(is_linear, np.log1p(distance / spread), distance)
    slope = np.where(slope < -_LEVEL, slope, (last.height - top.height) / stride)
    slope = np.where(is_level, _VAGUE, np.minimum(slope, _VAGUE))
    beyond = np.where(is_linear, distance, 1) / -slope
    return _gathered(nodes, beyond.reshape(2, size, count), is_level.reshape(2, size, count))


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
