"""Performance measures. Their MCSEs come from influence functions, so they assume no normality."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.arrays import Array, row_dot

_FEW = 5  # replicates that must not hold most of a sum of squares
SAME = 1e-7  # two estimators whose measures differ by less than this share differ only by rounding
_Z = 1.959963984540054


class Measure(NamedTuple):
    value: float
    mcse: float
    heavy_tail: bool = False

    def shifted(self, by: float) -> "Measure":
        return self._replace(value=self.value + by)

    def scaled(self, by: float) -> "Measure":
        return Measure(self.value * by, self.mcse * abs(by), self.heavy_tail)

    def root(self) -> "Measure":
        value = math.sqrt(self.value)
        return Measure(value, self.mcse / (2 * value) if value else self.mcse, self.heavy_tail)


UNKNOWN = Measure(math.nan, math.nan)


def mean(values: Array, heavy_tail: bool = False) -> Measure:
    if not (count := len(values)):
        return UNKNOWN
    average = float(values.sum()) / count
    centred = values - average
    spread = float(row_dot(centred, centred)) / (count - 1) if count > 1 else math.nan
    return Measure(average, math.sqrt(spread / count), heavy_tail)


def median(ordered: Array) -> Measure:
    """Its MCSE is the half-width of the distribution-free 95% interval, over 1.96."""
    if not (count := len(ordered)):
        return UNKNOWN
    middle = float(ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2)
    low = max(round((count - 1 - _Z * math.sqrt(count)) / 2), 0)
    width = float(ordered[count - 1 - low] - ordered[low])
    return Measure(
        middle, width * math.sqrt(count) / (2 * (count - 1 - 2 * low)) if count > 1 else math.nan
    )


def proportion(hits: int, count: int) -> Measure:
    return Measure(hits / count, math.sqrt(hits * (count - hits) / count**3)) if count else UNKNOWN


def dominated(squares: Array) -> bool:
    """Whether the five largest, or the largest 5% if those are fewer, hold over half the sum."""
    few, total = min(_FEW, len(squares) // 20), squares.sum()
    if not few or few * squares.max() <= total / 2:
        return not math.isfinite(total)
    return bool(np.partition(squares, -few)[-few:].sum() > total / 2)


def ratio(above: Array, below: Array, heavy_tail: bool = False) -> Measure:
    """A ratio of means over paired replicates, whose influence function is aᵢ/A − bᵢ/B."""
    if not len(above):
        return UNKNOWN
    top, bottom = above.sum() / len(above), below.sum() / len(below)
    value = float(top / bottom)
    mcse = value * mean(above / top - below / bottom).mcse
    same = abs(value - 1) < SAME and mcse < SAME
    return Measure(1.0, 0.0, heavy_tail) if same else Measure(value, mcse, heavy_tail)


@dataclass(frozen=True)
class Errors:
    """Estimate less truth, on the replicates that gave an estimate."""

    values: Array

    @cached_property
    def squares(self) -> Array:
        return self.values * self.values

    @cached_property
    def deviations(self) -> Array:
        """Squared distances from the mean."""
        return np.asarray((self.values - self.values.sum() / max(len(self.values), 1)) ** 2)

    @cached_property
    def heavy_tail(self) -> bool:
        return dominated(self.deviations)


def point_measures(errors: Errors, truth: float) -> dict[str, Measure]:
    count, heavy = len(errors.values), errors.heavy_tail
    bias, mse = (
        mean(errors.values, heavy),
        mean(errors.squares, heavy and dominated(errors.squares)),
    )
    variance = mean(errors.deviations, heavy)
    variance = variance._replace(
        value=variance.value * count / (count - 1) if count > 1 else math.nan
    )
    ordered = np.sort(errors.values)
    relative = {"relative_bias": bias.scaled(1 / truth)} if truth else {}
    return {
        "mean": bias.shifted(truth),
        "bias": bias,
        **relative,
        "variance": variance,
        "mse": mse,
        "empirical_se": variance.root(),
        "rmse": mse.root(),
        "median_bias": median(ordered),
        "median_absolute_error": median(np.sort(np.abs(ordered), kind="stable")),  # merges two runs
    }


def model_se(standard_errors: Array) -> Measure:
    squares = standard_errors**2
    return mean(squares, dominated(squares)).root()


def coverage_measures(covered: Array, level: float) -> dict[str, Measure]:
    """With the z-test of coverage against its level, on the number of replicates."""
    count = len(covered)
    coverage = proportion(int(covered.sum()), count)
    miss = coverage.shifted(-level)
    z = miss.scaled(math.sqrt(count / (level * (1 - level))))
    density = math.exp(-(z.value**2) / 2) / math.sqrt(2 * math.pi)
    return {
        "coverage": coverage,
        "percent_error": miss.scaled(100 / level),
        "coverage_z": z,
        "coverage_p_value": Measure(math.erfc(abs(z.value) / math.sqrt(2)), 2 * density * z.mcse),
    }


def efficiencies(baseline: Errors, own: Errors) -> dict[str, Measure]:
    """Both hold the same replicates. Above 1, the estimator beats the baseline."""
    heavy = baseline.heavy_tail or own.heavy_tail
    heavy_squares = heavy and (dominated(baseline.squares) or dominated(own.squares))
    return {
        "re_variance": ratio(baseline.deviations, own.deviations, heavy),
        "re_mse": ratio(baseline.squares, own.squares, heavy_squares),
    }
