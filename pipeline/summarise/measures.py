"""Performance measures. Their MCSEs come from influence functions, so they assume no normality."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, row_dot
from pipeline.summarise.ranks import ranked
from pipeline.summarise.tails import dominated, lacks_a_mean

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


def median(values: Array) -> Measure:
    """Its MCSE is the half-width of the distribution-free 95% interval, over 1.96."""
    if not (count := len(values)):
        return UNKNOWN
    outside = max(round((count - 1 - _Z * math.sqrt(count)) / 2), 0)
    inside = ranked(values, outside, count - outside)
    steps = len(inside) - 1
    middle = float(inside[steps // 2] / 2 + inside[(steps + 1) // 2] / 2)
    width = float(inside[-1] - inside[0])
    return Measure(middle, width * math.sqrt(count) / (2 * steps) if count > 1 else math.nan)


def proportion(hits: int, count: int) -> Measure:
    """At 0 or 1 the binomial MCSE would be 0. There it is the exact 95% limit's reach over 1.96."""
    if not count:
        return UNKNOWN
    if hits in (0, count):
        return Measure(hits / count, (1 - 0.025 ** (1 / count)) / _Z)
    return Measure(hits / count, math.sqrt(hits * (count - hits) / count**3))


def difference(first: Array, second: Array, paired: bool) -> Measure:
    """Of two means."""
    if paired:
        return mean(first - second)
    a, b = mean(first), mean(second)
    return Measure(a.value - b.value, math.hypot(a.mcse, b.mcse))


def ratio(above: Array, below: Array, heavy_tail: bool = False, paired: bool = True) -> Measure:
    """A ratio of means, whose influence function is aᵢ/A − bᵢ/B."""
    if not len(above) or not len(below):
        return UNKNOWN
    top, bottom = above.sum() / len(above), below.sum() / len(below)
    value = float(top / bottom)
    if paired and len(above) > 1:
        influence = above / top
        influence -= below / bottom  # its mean is 0
        mcse = value * math.sqrt(row_dot(influence, influence) / (len(above) - 1) / len(above))
    else:
        mcse = value * difference(above / top, below / bottom, paired).mcse
    same = abs(value - 1) < SAME and mcse < SAME
    return Measure(1.0, 0.0, heavy_tail) if same else Measure(value, mcse, heavy_tail)


@dataclass(frozen=True)
class Errors:
    """Estimate less truth, on the replicates that gave an estimate."""

    values: Array
    infinite: Array = field(default_factory=lambda: np.empty(0))  # which only medians can use

    @classmethod
    def of(cls, estimates: Array, truth: float) -> "Errors":
        if (finite := np.isfinite(estimates)).all():
            return cls(estimates - truth)
        return cls(estimates[finite] - truth, estimates[np.isinf(estimates)])

    @cached_property
    def squares(self) -> Array:
        return self.values * self.values

    @cached_property
    def bias(self) -> float:
        return float(self.values.sum()) / len(self.values) if len(self.values) else math.nan

    @cached_property
    def deviations(self) -> Array:
        """Squared distances from the mean."""
        return np.asarray((self.values - self.bias) ** 2)

    @cached_property
    def lacks_variance(self) -> bool:
        return bool(len(self.infinite)) or lacks_a_mean(self.deviations)

    @cached_property
    def heavy_tail(self) -> bool:
        return self.lacks_variance or dominated(self.deviations)

    @property
    def heavy_squares(self) -> bool:
        """A large bias can steady the MSE where a few replicates decide the variance."""
        return self.lacks_variance or (self.heavy_tail and dominated(self.squares))


def point_measures(errors: Errors, truth: float) -> dict[str, Measure]:
    count, heavy = len(errors.values), errors.heavy_tail
    mse, variance = mean(errors.squares, errors.heavy_squares), mean(errors.deviations, heavy)
    variance = variance._replace(
        value=variance.value * count / (count - 1) if count > 1 else math.nan
    )
    bias = Measure(errors.bias, math.sqrt(variance.value / count), heavy) if count else UNKNOWN
    every = np.append(errors.values, errors.infinite) if len(errors.infinite) else errors.values
    relative = {"relative_bias": bias.scaled(1 / truth)} if truth else {}
    return {
        "mean": bias.shifted(truth),
        "bias": bias,
        **relative,
        "variance": variance,
        "mse": mse,
        "empirical_se": variance.root(),
        "rmse": mse.root(),
        "median_bias": median(every),
        "median_absolute_error": median(np.abs(every)),
    }


def model_se(standard_errors: Array) -> Measure:
    squares = standard_errors**2
    return mean(squares, dominated(squares) or lacks_a_mean(squares)).root()


def relative_se_error(standard_errors: Array, errors: Errors) -> Measure:
    """100·(model SE/empirical SE − 1), on the same replicates."""
    if (count := len(errors.values)) < 2:
        return UNKNOWN
    squares = ratio(standard_errors**2, errors.deviations * count / (count - 1), errors.heavy_tail)
    return squares.root().shifted(-1).scaled(100)


def limit_measures(lower: Array, upper: Array, truth: float, level: float) -> dict[str, Measure]:
    # Both limits can overflow to the same infinity, and that interval is not narrow.
    width = np.where(np.isinf(upper), np.inf, upper - lower)
    below, above = np.maximum(lower - truth, 0), np.maximum(truth - upper, 0)
    heavy = dominated(squares := width * width) or lacks_a_mean(squares)
    return {
        "median_width": median(width),
        "mean_width": mean(width, heavy),
        "truth_below": proportion(int(np.count_nonzero(below)), len(width)),
        "truth_above": proportion(int(np.count_nonzero(above)), len(width)),
        "interval_score": mean(width + 2 / (1 - level) * (below + above), heavy),
    }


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


def efficiencies(baseline: Errors, own: Errors, paired: bool = True) -> dict[str, Measure]:
    """If paired, both hold the same replicates. Above 1, the estimator beats the baseline."""
    heavy = baseline.heavy_tail or own.heavy_tail
    heavy_squares = baseline.heavy_squares or own.heavy_squares
    return {
        "re_variance": ratio(baseline.deviations, own.deviations, heavy, paired),
        "re_mse": ratio(baseline.squares, own.squares, heavy_squares, paired),
    }
