"""The moments of a family that has no formula for them.

`quadrature` integrates the quantile function, and is exact to rounding where that is smooth. In a
mixture it all but jumps from one component to the next, and in a piecewise family it has kinks.
Such a member is integrated by parts instead, along x, where F is still well behaved. With m its
median, and a and b the outermost quantiles,

    ∫ g dF = g(m)·(F(b) − F(a)) + ∫ₘᵇ g′·(F(b) − F) dx − ∫ₐᵐ g′·(F − F(a)) dx.
"""

from typing import Any, Protocol

import numpy as np

from estimators.basics.arrays import Array, Real, batches, row_dot, row_sum
from estimators.families.quadrature import expectation, is_rough, tail_remainder
from estimators.families.ranges import Range

_EVEN_CUTS = 256  # The bulk is cut at so many even steps, as well as at the quantiles.
_BULK = 0.39  # It lies between the quantiles at this share of the list from each end.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


class HasTails(Protocol):
    """What this module reads of a family."""

    @property
    def is_built_in(self) -> bool: ...

    def log_sf(self, x: Any, *parameters: Any) -> Real: ...

    def support_at(self, parameters: tuple[Real, ...]) -> Range: ...


@np.errstate(all="ignore")
def moment(
    family: HasTails,
    parameters: tuple[Real, ...],
    nodes: Array,
    *,
    order: int = 1,
    centre: Real = 0.0,
    unit: Real = 1.0,
) -> Array:
    """Return the mean of ((X − centre)/unit)^order, over the part of X that `nodes` cover.

    `nodes` are quantiles along the last axis, as from `Family.quantiles`.
    """
    values = ((nodes - np.asarray(centre)[..., None]) / np.asarray(unit)[..., None]) ** order
    found = np.array(expectation(values))
    if family.is_built_in:
        return found[()]
    rough = np.flatnonzero(is_rough(values) & np.isfinite(found))
    columns = [np.broadcast_to(x, found.shape).reshape(-1, 1) for x in (centre, unit, *parameters)]
    nodes, values = (x.reshape(found.size, -1) for x in (nodes, values))
    for rows in (rough[part] for part in batches(len(rough), nodes.shape[-1])):
        shift, scale, *at = (each[rows] for each in columns)
        inner = _by_parts(family, tuple(at), nodes[rows], order, shift) / scale[:, 0] ** order
        found.flat[rows] = inner + tail_remainder(values[rows])
    return found[()]


def _by_parts(
    family: HasTails, parameters: tuple[Array, ...], nodes: Array, order: int, centre: Array
) -> Array:
    """Return the mean of (X − centre)^order between the outermost nodes, for rows of nodes."""
    support, count = family.support_at(parameters), nodes.shape[1]
    first, last = (support.to_line(nodes[:, [int(x * count)]]) for x in (_BULK, 1 - _BULK))
    even = support.from_line(first + (last - first) * np.linspace(0, 1, _EVEN_CUTS))
    cuts = np.sort(np.hstack([nodes, np.where(np.isfinite(even), even, nodes[:, :1])]))
    low, median, high = np.hsplit(nodes[:, [0, count // 2, -1]], 3)

    def log_sf(x: Array) -> Array:
        """Rounding can put a far quantile on an end of the support, where a formula may fail."""
        inside = family.log_sf(x, *parameters)
        return np.where(x <= support.low, 0, np.where(x >= support.high, -np.inf, inside))

    def share_between(start: Array, end: Array) -> Array:
        before = log_sf(start)
        return np.asarray(np.nan_to_num(np.exp(before) * -np.expm1(log_sf(end) - before)))

    half, total = np.diff(cuts) / 2, np.zeros(len(nodes))
    for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True):
        x = cuts[:, :-1] + half * (1 + node)
        is_above = x > median
        beyond = share_between(np.where(is_above, x, low), np.where(is_above, high, x))
        slope = order * (x - centre) ** (order - 1)
        total += weight * row_dot(slope * half, np.where(is_above, beyond, -beyond))
    return np.asarray(
        row_sum((median - centre) ** order) + total / row_sum(share_between(low, high))
    )
