"""The upper envelope of many lines, for a whole batch at once.

A line yᵢ − sigma·slopeᵢ is the highest at some sigma only if the point (slopeᵢ, yᵢ) is on the upper
convex hull of all such points. The hull is found by the quickhull algorithm.

Source: Barber, Dobkin and Huhdanpaa (1996), The quickhull algorithm for convex hulls.
"""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask


@dataclass(frozen=True)
class Envelope:
    """The function max over i of (yᵢ − sigma·slopeᵢ), stored as the lines that attain it.

    Slopes rise along a row, so the first line is the highest at large sigma. Rows with fewer lines
    are padded with copies of their last.
    """

    y: Array  # the intercept of each kept line: (row, line)
    line: Array  # the index of each kept line in `slopes`: (row, line)
    slopes: Array  # of all the lines, kept or not, which every row shares

    @classmethod
    def of(cls, y: Array, slopes: Array) -> "Envelope":
        """Build the envelopes from intercepts of the shape (row, line), and their rising slopes."""
        on_hull = _upper_hull(slopes, y)
        sizes = on_hull.sum(axis=1, keepdims=True)
        order = np.argsort(~on_hull, axis=1, kind="stable")
        line = np.take_along_axis(order, np.minimum(np.arange(sizes.max()), sizes - 1), 1)
        return cls(np.take_along_axis(y, line, 1), line, slopes)

    @property
    def slope(self) -> Array:
        """The slope of each kept line, with the shape (row, line)."""
        return np.asarray(self.slopes[self.line])

    def __call__(self, sigma: Array) -> Array:
        return np.asarray((self.y - sigma[:, None] * self.slope).max(axis=1))

    def breaks(self) -> Array:
        """Return the sigma below which each line gives way to the next, and −∞ for the last."""
        run, rise = np.diff(self.slope, axis=1), np.diff(self.y, axis=1)
        inner = np.where(run > 0, rise / np.where(run > 0, run, 1), -np.inf)
        return np.pad(inner, ((0, 0), (0, 1)), constant_values=-np.inf)


def _upper_hull(x: Array, y: Array) -> Mask:
    """Mark the points on each row's upper convex hull, given a rising `x` that all rows share.

    All rows are treated as one flat array. Each pass adds the point farthest above each chord
    between known vertices, and drops the points that are not above their chord.
    """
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
