"""Measure the location and spread of each sample, and standardise its values.

Fits are made on y = (t − origin)/unit, where t is ln x for a positive family and x otherwise. The
solver's starting points and tolerances then suit data in any unit.
"""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, row_dot, row_sum
from estimators.fitting.existence import common_interval

_LARGEST_VALUE = 1e50  # A value this large is as good as infinite, yet safe to square.
_MOST_SPREADS = 30  # Even a lone value among a million ties is kept within this many spreads.


@dataclass(frozen=True)
class DataScale:
    """The centre and spread of each sample, on the family's scale."""

    centre: Array
    spread: Array

    @classmethod
    def around(
        cls, lower: Array, upper: Array, count: Array, centre: Array | None = None
    ) -> "DataScale":
        """Return the mean and standard deviation of one representative point per observation.

        That point is the midpoint of an interval, or the finite end of an open one. An end far
        outside the `core` of the data carries little information, so it is first moved towards the
        core. If `centre` is given, it replaces the mean, and the spread is measured around it.
        """
        latest_start, earliest_end = (
            end[:, None] for end in common_interval(lower, upper, count > 0)
        )
        # One of the two is infinite if all values are right-censored, or all are left-censored.
        earliest_end = np.where(np.isinf(earliest_end), latest_start, earliest_end)
        latest_start = np.where(np.isinf(latest_start), earliest_end, latest_start)
        width = latest_start - earliest_end
        start = np.maximum(lower, earliest_end - width)
        end = np.minimum(upper, latest_start + width)
        point = np.where(
            np.isinf(lower), np.minimum(upper, latest_start), start + (end - start) / 2
        )
        point = np.where(np.isinf(upper), np.maximum(lower, earliest_end), point)
        weight = np.where(np.isfinite(point), count, 0.0)
        point = np.where(weight > 0, point, 0)
        weight = weight / row_sum(weight)[:, None]
        centre = row_dot(weight, point) if centre is None else centre
        distance = np.where(weight > 0, np.abs(point - centre[:, None]), 0)
        largest = distance.max(axis=1)
        distance /= largest[:, None]  # This keeps the squares from overflowing or underflowing.
        spread = largest * np.maximum(
            np.sqrt(row_dot(weight * distance, distance)), 1 / _MOST_SPREADS
        )
        return cls(centre, np.where(spread > 0, spread, 1))


def median_point(lower: Array, upper: Array, count: Array) -> Array:
    """Return the point with the least total distance to each sample's intervals.

    For exact values this is a median. Where sigma is tiny compared with the range of the data, the
    fit pivots on this point. With any other centre, the solver would have to follow a long curved
    valley.
    """
    ends = np.concatenate([lower, upper], axis=1)
    weight = np.where(np.isfinite(ends), np.tile(count, 2), 0)
    order = np.argsort(ends, axis=1)
    ends = np.take_along_axis(ends, order, 1)
    cumulative = np.take_along_axis(weight, order, 1).cumsum(1)
    # The slope of the total distance is the weight of all the ends passed, less the weight of all
    # the lower ends. The minimum is at the first end where that slope is no longer negative.
    lower_weight = np.minimum(row_sum(weight[:, : lower.shape[1]]), cumulative[:, -1])
    return np.asarray(
        ends[np.arange(len(ends)), (cumulative >= lower_weight[:, None]).argmax(axis=1)]
    )


@dataclass(frozen=True)
class Standardisation:
    """The map y = (t − origin)/unit from the family's scale to the values that a law takes.

    Each sample has its own origin and unit. Infinite ends stay infinite.
    """

    origin: Array
    unit: Array
    # Whether to exponentiate the result, for a law that takes x, not ln x.
    undoes_log: bool = False

    def __call__(self, t: Array) -> Array:
        y = (t - self.origin[:, None]) / self.unit[:, None]
        y = np.exp(y) if self.undoes_log else np.clip(y, -_LARGEST_VALUE, _LARGEST_VALUE)
        return np.where(np.isinf(t), t, y)

    def log_slope(self, t: Array) -> Array:
        """Return ln(dy/dt), the log Jacobian of the map."""
        stretch = (t - self.origin[:, None]) if self.undoes_log else 0
        return np.asarray(stretch - np.log(self.unit)[:, None])
