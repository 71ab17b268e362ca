"""Performance measures of a simulation study, each with its Monte Carlo standard error (MCSE).

Most measures are a mean over N replicates, or a smooth function of means. Their MCSEs come from
influence functions, and so do not assume that the estimates are normal:

    mean A of the aᵢ      MCSE = sd(a)/√N
    root √A               MCSE = MCSE(A)/(2√A)
    paired ratio A/B      MCSE = (A/B)·sd(a/A − b/B)/√N
    proportion p          MCSE = √(p(1 − p)/N)

The MCSE of a median comes from order statistics. Every array here has shape (replicates,). For the
usual measures, see Morris, White and Crowther (2019), Using simulation studies to evaluate
statistical methods.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, row_dot
from pipeline.summarise.ranks import ranked
from pipeline.summarise.tails import dominated, lacks_a_mean

SAME = 1e-7  # A smaller relative difference between two estimators is put down to rounding.
_Z = 1.959963984540054  # This is the 0.975 quantile of the standard normal distribution.


class Measure(NamedTuple):
    """The value of a performance measure, with its MCSE."""

    value: float
    mcse: float
    heavy_tail: bool = False  # If set, both the value and its MCSE are unreliable.

    def shifted(self, by: float) -> "Measure":
        return self._replace(value=self.value + by)

    def scaled(self, by: float) -> "Measure":
        return Measure(self.value * by, self.mcse * abs(by), self.heavy_tail)

    def root(self) -> "Measure":
        """Return the square root, with its MCSE by the delta method."""
        value = math.sqrt(self.value)
        return Measure(value, self.mcse / (2 * value) if value else self.mcse, self.heavy_tail)


UNKNOWN = Measure(math.nan, math.nan)


def mean(values: Array, heavy_tail: bool = False) -> Measure:
    """Return the mean with its MCSE, sd/√N. The `heavy_tail` flag is passed through."""
    if not (count := len(values)):
        return UNKNOWN
    average = float(values.sum()) / count
    centred = values - average
    variance = float(row_dot(centred, centred)) / (count - 1) if count > 1 else math.nan
    return Measure(average, math.sqrt(variance / count), heavy_tail)


def median(values: Array) -> Measure:
    """Return the median with its MCSE.

    The MCSE is the half-width of the distribution-free 95% interval divided by 1.96, adjusted for
    the rounding of that interval's ranks.
    """
    if not (count := len(values)):
        return UNKNOWN
    # So many values lie beyond each end of the interval.
    outside = max(round((count - 1 - _Z * math.sqrt(count)) / 2), 0)
    inside = ranked(values, outside, count - outside)
    steps = len(inside) - 1
    middle = float(inside[steps // 2] / 2 + inside[(steps + 1) // 2] / 2)
    width = float(inside[-1] - inside[0])
    return Measure(middle, width * math.sqrt(count) / (2 * steps) if count > 1 else math.nan)


def proportion(hits: int, count: int) -> Measure:
    """Return hits/count with its binomial MCSE.

    At a proportion of 0 or 1, the usual formula would give an MCSE of 0. The distance to the exact
    95% binomial limit divided by 1.96, about 1.9/count, is reported instead.
    """
    if not count:
        return UNKNOWN
    if hits in (0, count):
        return Measure(hits / count, (1 - 0.025 ** (1 / count)) / _Z)
    return Measure(hits / count, math.sqrt(hits * (count - hits) / count**3))


def difference(first: Array, second: Array, paired: bool) -> Measure:
    """Return the mean of `first` minus the mean of `second`.

    If `paired`, both hold the same replicates. Otherwise they are taken as independent.
    """
    if paired:
        return mean(first - second)
    a, b = mean(first), mean(second)
    return Measure(a.value - b.value, math.hypot(a.mcse, b.mcse))


def ratio(above: Array, below: Array, heavy_tail: bool = False, paired: bool = True) -> Measure:
    """Return A/B, the mean of `above` divided by the mean of `below`.

    The influence function of ln(A/B) is aᵢ/A − bᵢ/B. A ratio that differs from 1 only by rounding
    is returned as exactly 1, with an MCSE of 0.
    """
    if not len(above) or not len(below):
        return UNKNOWN
    top, bottom = above.sum() / len(above), below.sum() / len(below)
    value = float(top / bottom)
    if paired and len(above) > 1:
        influence = above / top
        influence -= below / bottom  # Its mean is 0, so it needs no centring.
        mcse = value * math.sqrt(row_dot(influence, influence) / (len(above) - 1) / len(above))
    else:
        mcse = value * difference(above / top, below / bottom, paired).mcse
    same = abs(value - 1) < SAME and mcse < SAME
    return Measure(1.0, 0.0, heavy_tail) if same else Measure(value, mcse, heavy_tail)


@dataclass(frozen=True)
class Errors:
    """The errors, estimate − truth, on the replicates that gave a finite estimate."""

    values: Array
    infinite: Array = field(default_factory=lambda: np.empty(0))  # Only medians use these.

    @classmethod
    def of(cls, estimates: Array, truth: float) -> "Errors":
        """Compute the errors. NaN estimates are dropped, and infinite ones are kept apart."""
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
        """The squared deviations of the errors from their mean."""
        return np.asarray((self.values - self.bias) ** 2)

    @cached_property
    def lacks_variance(self) -> bool:
        """Whether an estimate is infinite, or the tail is so heavy that no variance may exist."""
        return bool(len(self.infinite)) or lacks_a_mean(self.deviations)

    @cached_property
    def heavy_tail(self) -> bool:
        """Whether the bias and the variance are unreliable because of a heavy tail."""
        return self.lacks_variance or dominated(self.deviations)

    @property
    def heavy_squares(self) -> bool:
        """Whether the MSE is unreliable because of a heavy tail.

        A large bias can keep the MSE steady even where a few replicates decide the variance.
        """
        return self.lacks_variance or (self.heavy_tail and dominated(self.squares))


def point_measures(errors: Errors, truth: float) -> dict[str, Measure]:
    """Return the measures of a point estimator by name. Only the medians use infinite errors."""
    count, heavy = len(errors.values), errors.heavy_tail
    mse = mean(errors.squares, errors.heavy_squares)
    variance = mean(errors.deviations, heavy)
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
    """Return the root mean square of the standard errors that the estimator reported."""
    squares = standard_errors**2
    return mean(squares, dominated(squares) or lacks_a_mean(squares)).root()


def relative_se_error(standard_errors: Array, errors: Errors) -> Measure:
    """Return 100·(model SE/empirical SE − 1). Both arguments must hold the same replicates."""
    if (count := len(errors.values)) < 2:
        return UNKNOWN
    squares = ratio(standard_errors**2, errors.deviations * count / (count - 1), errors.heavy_tail)
    return squares.root().shifted(-1).scaled(100)


def limit_measures(lower: Array, upper: Array, truth: float, level: float) -> dict[str, Measure]:
    """Return the measures that need an interval's limits: widths, one-sided misses and score.

    The interval score is the width, plus 2/(1 − level) times the distance to a truth outside.
    """
    # Both limits can overflow to the same infinity, and that interval is not narrow.
    width = np.where(np.isinf(upper), np.inf, upper - lower)
    below, above = np.maximum(lower - truth, 0), np.maximum(truth - upper, 0)
    squares = width * width
    heavy = dominated(squares) or lacks_a_mean(squares)
    return {
        "median_width": median(width),
        "mean_width": mean(width, heavy),
        "truth_below": proportion(int(np.count_nonzero(below)), len(width)),
        "truth_above": proportion(int(np.count_nonzero(above)), len(width)),
        "interval_score": mean(width + 2 / (1 - level) * (below + above), heavy),
    }


def coverage_measures(covered: Array, level: float) -> dict[str, Measure]:
    """Return the coverage, its percent error, and the two-sided z-test against `level`.

    `covered` is 1 for each interval that holds the truth, and 0 for each that misses it.
    """
    count = len(covered)
    coverage = proportion(int(covered.sum()), count)
    excess = coverage.shifted(-level)
    z = excess.scaled(math.sqrt(count / (level * (1 - level))))
    density = math.exp(-(z.value**2) / 2) / math.sqrt(2 * math.pi)
    return {
        "coverage": coverage,
        "percent_error": excess.scaled(100 / level),
        "coverage_z": z,
        "coverage_p_value": Measure(math.erfc(abs(z.value) / math.sqrt(2)), 2 * density * z.mcse),
    }


def efficiencies(baseline: Errors, own: Errors, paired: bool = True) -> dict[str, Measure]:
    """Return the relative efficiencies by variance and by MSE. Above 1 beats the baseline.

    If `paired`, `baseline` and `own` must hold the same replicates.
    """
    heavy = baseline.heavy_tail or own.heavy_tail
    heavy_squares = baseline.heavy_squares or own.heavy_squares
    return {
        "re_variance": ratio(baseline.deviations, own.deviations, heavy, paired),
        "re_mse": ratio(baseline.squares, own.squares, heavy_squares, paired),
    }
