"""The upper envelope of many lines, for a whole batch at once."""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask


@dataclass(frozen=True)
class Envelope:
    """max over i of (yᵢ − sigma·slopeᵢ), kept as the lines that take part.

    Slopes rise along a row, so the first line rules at large sigma. Rows are padded with
    copies of their last line.
    """

    y: Array
    line: Array  # indices into `slopes`
    slopes: Array

    @classmethod
    def of(cls, y: Array, slopes: Array) -> "Envelope":
        on_hull = _upper_hull(slopes, y)
        sizes = on_hull.sum(axis=1, keepdims=True)
        order = np.argsort(~on_hull, axis=1, kind="stable")
        line = np.take_along_axis(order, np.minimum(np.arange(sizes.max()), sizes - 1), 1)
        return cls(np.take_along_axis(y, line, 1), line, slopes)

    @property
    def slope(self) -> Array:
        return np.asarray(self.slopes[self.line])

    def __call__(self, sigma: Array) -> Array:
        return np.asarray((self.y - sigma[:, None] * self.slope).max(axis=1))

    def breaks(self) -> Array:
        """The sigma at which each line gives way to the next; −∞ after the last."""
        run, rise = np.diff(self.slope, axis=1), np.diff(self.y, axis=1)
        inner = np.where(run > 0, rise / np.where(run > 0, run, 1), -np.inf)
        return np.pad(inner, ((0, 0), (0, 1)), constant_values=-np.inf)


def _upper_hull(x: Array, y: Array) -> Mask:
    """Quickhull on all rows together: each pass adds the point farthest above every chord."""
    on_hull = np.zeros(y.shape, dtype=bool)
    on_hull[:, [0, -1]] = True
    index = np.arange(y.size)
    xs, ys, known = np.tile(x, len(y)), y.ravel(), on_hull.ravel().copy()
    while not known.all():
        corners, chord = np.flatnonzero(known), np.cumsum(known) - 1
        left, right = corners[chord], corners[np.minimum(chord + 1, len(corners) - 1)]
        height = (ys - ys[left]) * (xs[right] - xs[left]) - (ys[right] - ys[left]) * (xs - xs[left])
        above = height > 0
        known |= above & (height == np.maximum.reduceat(height, corners)[chord])
        kept = known | above
        index, xs, ys, known = index[kept], xs[kept], ys[kept], known[kept]
    on_hull.flat[index] = True
    return on_hull
