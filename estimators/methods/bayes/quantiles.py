"""A posterior's quantile function, as a table at even steps of the normal score z.

The quantiles of weighted nodes jitter. Means over slices of probability do not, so the table is
made from those, and is then smooth enough to interpolate and to find the shortest interval in.
Both steps work on asinh of the distance from the median, which draws heavy tails in.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from estimators.basics.arrays import Array, row_dot
from estimators.families.targets import Link

_STEP = 0.25
_EDGES = _STEP * np.arange(-17, 18)  # out to probabilities of 1e-5
_SHARES = np.diff(ndtr(_EDGES))
_SCORES = -np.diff(np.exp(-(_EDGES**2) / 2)) / np.sqrt(2 * np.pi) / _SHARES  # each slice's mean z
SLICES = len(_SHARES)
_FLANKS = [13, 21]  # the edges at z = −1 and 1, and the slices beside those
_SPLITS = 400  # ways to divide the misses between the two sides, among which the shortest is sought


def table(values: Array, weights: Array) -> Array:
    """Tabulate the quantiles of weighted nodes, as (slice, row). The nodes are (row, node).

    A slice is infinite where the posterior has that much at an end of the target's range.
    """
    order = np.argsort(values, axis=1)
    values, weights = np.take_along_axis(values, order, 1), np.take_along_axis(weights, order, 1)
    passed, p = np.cumsum(weights, axis=1), ndtr(_EDGES)
    at = np.array([np.searchsorted(row, p) for row in passed]).clip(0, values.shape[1] - 1)
    edges = np.take_along_axis(values, at, 1)
    # Wild values beyond the outer edges would swamp the sums.
    values = _finite(np.clip(values, edges[:, :1], edges[:, -1:]))
    middle = np.take_along_axis(values, at[:, len(p) // 2, None], 1)
    width = _width(*np.take_along_axis(values, at[:, _FLANKS], 1).T)[:, None]
    values = np.where(weights > 0, np.arcsinh((values - middle) / width), 0)
    sums = np.cumsum(weights * values, axis=1)
    sums, passed, values = (np.take_along_axis(x, at, 1) for x in (sums, passed, values))
    means = np.diff(sums - (passed - p) * values, axis=1) / _SHARES
    means[:, 1:-1] -= np.diff(means, 2, axis=1) / 24  # a mean is its midpoint's value + Q″·step²/24
    ends = [edges[:, 1:] == -np.inf, edges[:, :-1] == np.inf]
    return np.asarray(np.select(ends, [-np.inf, np.inf], middle + width * np.sinh(means)).T)


def _width(low: Array, high: Array) -> Array:
    """Return the distance from the median up to which asinh is nearly straight."""
    return np.where(high > low, 2 * (high - low), 1)


def _finite(rows: Array) -> Array:
    """Move each infinite value to the nearer end of its row's finite ones."""
    if not (infinite := np.isinf(rows)).any():
        return rows
    known = np.where(infinite, np.nan, rows)
    low, high = (x.reduce(known, axis=1, keepdims=True) for x in (np.fmin, np.fmax))
    return np.clip(rows, np.nan_to_num(low), np.nan_to_num(high))


def at(quantiles: Array, *p: float) -> Array:
    """Read quantiles from a table, with the shape (probability, row)."""
    values = _finite(np.ascontiguousarray(quantiles.T))
    middle, width = values[:, SLICES // 2], _width(*values[:, _FLANKS].T)
    drawn_in = np.arcsinh((values - middle[:, None]) / width[:, None])
    smooth = middle + width * np.sinh(row_dot(drawn_in, _interpolation(p)[:, None]))
    own = quantiles[np.searchsorted(_EDGES[1:-1], ndtri(p))]
    return np.asarray(np.where(np.isinf(own), own, smooth))


@cache
def _interpolation(p: tuple[float, ...]) -> Array:
    """Return the weights that a cubic spline gives to the slices, at each probability."""
    from scipy.interpolate import CubicSpline  # slow to import

    z = np.clip(ndtri(p), _SCORES[0], _SCORES[-1])
    return np.ascontiguousarray(CubicSpline(_SCORES, np.eye(len(_SCORES)))(z))


def central(quantiles: Array, level: float, link: Link) -> Array:
    """Return the limits of the credible interval with equal tails."""
    return np.asarray(link.back(at(quantiles, 0.5 - level / 2, 0.5 + level / 2)))


def shortest(quantiles: Array, level: float, link: Link) -> Array:
    """Return the limits of the shortest credible interval, on the target's own scale."""
    below = (1 - level) * (1 - np.cos(np.linspace(0, np.pi, _SPLITS + 1))) / 2
    lower, upper = (link.back(at(quantiles, *p.clip(0, 1))) for p in (below, below + level))
    best = np.nan_to_num(upper - lower, nan=np.inf).argmin(axis=0), np.arange(quantiles.shape[1])
    return np.array([lower[best], upper[best]])
