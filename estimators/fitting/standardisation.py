"""Where each sample lies, so that a fit can be made on standardised values."""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, row_dot, row_sum
from estimators.fitting.existence import core

_FAR = 1e50  # as good as an open end, and its square cannot overflow


@dataclass(frozen=True)
class DataScale:
    """The centre and spread of each sample, on the family's scale."""

    centre: Array
    spread: Array

    @classmethod
    def around(
        cls, lower: Array, upper: Array, count: Array, centre: Array | None = None
    ) -> "DataScale":
        """Take the moments of the midpoints, with an open interval counted at its one end.

        An end far from the core of the data says little, so it is drawn in towards the core.
        """
        latest_start, earliest_end = (end[:, None] for end in core(lower, upper, count > 0))
        earliest_end = np.where(np.isinf(earliest_end), latest_start, earliest_end)  # no failures
        latest_start = np.where(np.isinf(latest_start), earliest_end, latest_start)
        width = latest_start - earliest_end
        start, end = (
            np.maximum(lower, earliest_end - width),
            np.minimum(upper, latest_start + width),
        )
        point = np.where(
            np.isinf(lower), np.minimum(upper, latest_start), start + (end - start) / 2
        )
        point = np.where(np.isinf(upper), np.maximum(lower, earliest_end), point)
        weight = np.where(np.isfinite(point), count, 0.0)
        point = np.where(weight > 0, point, 0)
        weight = weight / row_sum(weight)[:, None]
        centre = row_dot(weight, point) if centre is None else centre
        distance = np.where(weight > 0, np.abs(point - centre[:, None]), 0)
        reach = distance.max(axis=1)
        distance /= reach[:, None]
        # The floor keeps a lone value among a million ties within 30 spreads.
        spread = reach * np.maximum(np.sqrt(row_dot(weight * distance, distance)), 1 / 30)
        return cls(centre, np.where(spread > 0, spread, 1))


def median_point(lower: Array, upper: Array, count: Array) -> Array:
    """The point nearest to the observations in total.

    Where sigma is tiny beside the range, the fit pivots on this point. Centred anywhere else, the
    solver would have to follow a long curved valley.
    """
    ends = np.concatenate([lower, upper], axis=1)
    weight = np.where(np.isfinite(ends), np.tile(count, 2), 0)
    order = np.argsort(ends, axis=1)
    ends, passed = (
        np.take_along_axis(ends, order, 1),
        np.take_along_axis(weight, order, 1).cumsum(1),
    )
    starts = np.minimum(row_sum(weight[:, : lower.shape[1]]), passed[:, -1])
    return np.asarray(ends[np.arange(len(ends)), (passed >= starts[:, None]).argmax(axis=1)])


@dataclass(frozen=True)
class Standardisation:
    """From the family's scale to the values that a law takes. Open ends stay infinite."""

    origin: Array
    unit: Array
    undoes_log: bool = False  # for a law that takes x itself

    def __call__(self, t: Array) -> Array:
        y = (t - self.origin[:, None]) / self.unit[:, None]
        y = np.exp(y) if self.undoes_log else np.clip(y, -_FAR, _FAR)
        return np.where(np.isinf(t), t, y)

    def log_slope(self, t: Array) -> Array:
        stretch = (t - self.origin[:, None]) if self.undoes_log else 0
        return np.asarray(stretch - np.log(self.unit)[:, None])
