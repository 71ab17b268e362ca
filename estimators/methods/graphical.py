"""Estimators that fit a straight line to the probability plot of a location-scale family.

The ordered failures yᵢ, on the family's scale, are plotted against standard quantiles zᵢ = G(pᵢ):

    yᵢ ≈ mu + sigma·zᵢ,    pᵢ = (i − a)/(n + 1 − 2a).

The option `position` sets a. Where suspensions come before failures, i is Johnson's adjusted rank.
`graphical` and `gls` regress y on z, and `ls_adjusted` and `ls_naive` regress z on y.

Sources: Lloyd (1952), Least-squares estimation of location and scale parameters using order
statistics; Johnson (1964), The Statistical Treatment of Fatigue Experiments; and for the weights of
`graphical`, Sodram (2012), A Comparative Study on Parameter Estimation by Weighted Graphical
Estimator from Right-Censored Data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from estimators.basics.arrays import Array, Mask, row_dot, row_sum
from estimators.basics.options import Positive, Share, Within
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.families import LocationScale
from estimators.samples.batches import RightCensored

Weights = Literal["equal", "increasing", "decreasing", "symmetric", "right_skewed", "left_skewed"]
Position = Literal["hazen", "median", "mean", "blom", "gringorten"] | Share

# The plotting position of rank i is (i − a)/(n + 1 − 2a).
_OFFSETS = {"hazen": 0.5, "median": 0.3, "mean": 0.0, "blom": 0.375, "gringorten": 0.44}
_ROUNDING_MARGIN = 1e-9  # It keeps a product such as 100·0.29 from being floored to 28.

NO_LINE = Failure("no_estimate", "a line needs two different failure times")


@dataclass(frozen=True)
class ProbabilityPlot:
    """The points of each sample's probability plot, with the failures at the left of each row.

    Under a Type II design every sample has the same positions. Then `p`, `z` and `used` have a
    single row, and an estimator's coefficients are computed once.
    """

    origin: Array  # the first failure, on the family's scale
    rise: Array  # each failure less the first
    p: Array  # the plotting positions
    z: Array  # their standard quantiles
    used: Mask  # which columns hold a failure, and not padding

    @cached_property
    def failures(self) -> dict[Failure, Mask]:
        """The rows that have no estimate, since they lack two different failure times."""
        last = np.maximum(self.used.sum(axis=1) - 1, 0)
        return {NO_LINE: ~(self.rise[np.arange(len(self.rise)), last] > 0)}


def probability_plot(
    samples: RightCensored, family: LocationScale, position: Position = "hazen"
) -> ProbabilityPlot:
    """Return the probability plot of a batch. The estimators that see the batch share it."""

    def build() -> ProbabilityPlot:
        y = samples.transformed(family)
        if samples.failures is not None:
            rank = np.arange(1.0, samples.failures + 1)[None]
            used = np.ones(rank.shape, dtype=bool)
            rise = y - y[:, :1]
        else:
            order = np.argsort(~samples.event, axis=1, kind="stable")
            y, rank, used = (
                np.take_along_axis(each, order, 1)
                for each in (y, adjusted_ranks(samples.event), samples.event)
            )
            rise = np.where(used, y - y[:, :1], 0)
        offset = _OFFSETS[position] if isinstance(position, str) else position
        p = np.where(used, (rank - offset) / (samples.n + 1 - 2 * offset), 0.5)
        return ProbabilityPlot(y[:, 0], rise, p, family.standard.quantile(p), used)

    return samples.shared(("plot", family.name, position), build)


def adjusted_ranks(event: Mask) -> Array:
    """Return Johnson's adjusted rank at each unit, given the events in rising order of time.

    A failure with k units left, itself included, multiplies n + 1 − rank by k/(k + 1).
    """
    n = event.shape[1]
    left = np.arange(n, 0, -1)
    ranks: Array = (n + 1) * (1 - np.cumprod(np.where(event, left / (left + 1), 1), axis=1))
    return ranks


@estimator(batched=True, families=LocationScale, can=("equivariant",))
def graphical(
    samples: RightCensored,
    family: LocationScale,
    *,
    weights: Weights = "equal",
    w: Positive = 2.0,
    peak: Annotated[float, Within(0, 1, "[]")] | None = None,
    position: Position = "hazen",
) -> Estimate:
    """Weighted least squares of the ordered failures on their standard quantiles."""
    plot = probability_plot(samples, family, position)
    weight = _weights(plot.used, weights, w, peak)
    return _line(plot, family, weighted_one=weight, weighted_z=weight * plot.z)


def _weights(used: Mask, shape: Weights, w: float, peak: float | None) -> Array:
    """Return the weight of each failure, and 0 for padding.

    The first r₁ of the r weights rise evenly from 1 to w, and the rest fall evenly from w to 1.
    `peak` is r₁/r, and takes precedence over `shape`.
    """
    if shape == "equal" and peak is None:
        return used.astype(float)
    r = used.sum(axis=1, keepdims=True)
    if peak is None and shape == "symmetric":
        rising = np.round(r / 2)
    else:
        peaks = {"increasing": 1, "decreasing": 0, "right_skewed": 0.25, "left_skewed": 0.75}
        share = peaks[shape] if peak is None else peak
        rising = np.floor(r * share + _ROUNDING_MARGIN)
    index = np.arange(used.shape[1])
    up = index / np.maximum(rising - 1, 1)
    down = 1 - (index - rising) / np.maximum(r - rising - 1, 1)
    return np.where(used, 1 + (w - 1) * np.where(index < rising, up, down), 0)


@estimator(batched=True, families=LocationScale, can=("equivariant",))
def gls(samples: RightCensored, family: LocationScale, *, position: Position = "hazen") -> Estimate:
    """Generalised least squares on the probability plot.

    The covariance is the asymptotic one of order statistics, which for i ≤ j is in proportion to
    pᵢ·(1 − pⱼ)/(f(zᵢ)·f(zⱼ)). Its inverse is tridiagonal.
    """
    plot = probability_plot(samples, family, position)
    density = np.where(plot.used, np.exp(family.standard.log_pdf(plot.z)), 0)
    gap = np.diff(np.where(plot.used, plot.p, 1), prepend=0, append=1)

    def weigh(x: Array) -> Array:
        """Multiply x by the inverse of that covariance matrix."""
        # f(z)·error is a Brownian bridge in p, whose precision is a second difference.
        change = np.diff(density * x, prepend=0, append=0) / np.where(gap > 0, gap, 1)
        weighted: Array = -density * np.diff(change)
        return weighted

    return _line(plot, family, weighted_one=weigh(np.ones_like(plot.z)), weighted_z=weigh(plot.z))


def _line(
    plot: ProbabilityPlot, family: LocationScale, *, weighted_one: Array, weighted_z: Array
) -> Estimate:
    """Regress y on z, given the weight matrix W through the products W·1 and W·z."""
    average = weighted_one / row_sum(weighted_one)[:, None]
    z_mean = row_dot(average, plot.z)
    contrast = weighted_z - z_mean[:, None] * weighted_one
    sigma = row_dot(plot.rise, contrast) / row_dot(contrast, plot.z)
    mu = plot.origin + (row_dot(plot.rise, average) - sigma * z_mean)
    return Estimate.of(family, (mu, sigma), plot.failures)


@estimator(batched=True, families=LocationScale, can=("equivariant",))
def ls_adjusted(
    samples: RightCensored, family: LocationScale, *, position: Position = "median"
) -> Estimate:
    """Least squares of the standard quantiles on the failures, at Johnson's adjusted ranks."""
    plot = probability_plot(samples, family, position)
    average = plot.used / plot.used.sum(axis=1, keepdims=True)
    rise_mean, z_mean = row_dot(plot.rise, average), row_dot(plot.z, average)
    centred = (plot.rise - rise_mean[:, None]) * plot.used
    scaled = centred / rise_mean[:, None]  # so that the squares are finite in any unit
    sigma = row_dot(scaled, centred) / row_dot(scaled, plot.z)
    return Estimate.of(family, (plot.origin + (rise_mean - sigma * z_mean), sigma), plot.failures)


@estimator(batched=True, families=LocationScale, can=("equivariant",))
def ls_naive(
    samples: RightCensored, family: LocationScale, *, position: Position = "median"
) -> Estimate:
    """The same regression over all times, as if none were censored. It is inconsistent.

    This is `ls_adjusted` with every suspension counted as a failure.
    """
    uncensored = RightCensored(samples.time, np.ones_like(samples.event), samples.n)
    return ls_adjusted(uncensored, family, position=position)
