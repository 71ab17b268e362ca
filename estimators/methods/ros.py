"""Regression on order statistics, for values below any number of detection limits.

The limits cut the line into bands. The share below a limit is found from the top down, as the share
below the next one times the part of the units known to be below that which are also below this. The
detected values of a band are spaced evenly across its share, and the values under a limit evenly
between 0 and its share. A line through the detected values on the probability plot then fills in
the others.

Sources: Hirsch and Stedinger (1987), Plotting positions for historical floods and their precision;
Helsel and Cohn (1988), Estimation of descriptive statistics for multiply censored water quality
data.
"""

from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, row_dot, row_sum, run_ends
from estimators.contract.joining import gathered
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.curves.product_limit import FollowUp
from estimators.families import FAMILIES, Family, LocationScale
from estimators.methods.nonparametric import own_curves
from estimators.samples.batches import Intervals, RightCensored, Samples
from estimators.samples.counts import unit_batches

_NO_LINE = Failure("no_estimate", "a line needs two different detected values")
_NOT_POSITIVE = Failure("no_estimate", "a value or a limit is not above 0")


@estimator(batched=True, data="left_censored", families=LocationScale, can=("nonparametric",))
def ros(samples: Samples, family: Family) -> Estimate:
    """Regression on order statistics: fill in the non-detects from a line, and summarise."""
    law = family if isinstance(family, LocationScale) else FAMILIES["lognormal"]
    assert isinstance(law, LocationScale)
    parts = [(rows, _filled_in(units, law)) for rows, units in unit_batches(samples.intervals())]
    return gathered(parts, len(samples))


def _filled_in(units: Intervals, family: LocationScale) -> Estimate:
    # The units are put in falling order, with a detected value before a limit that equals it.
    falling = FollowUp.sorted(-units.upper, units.lower == units.upper, units.count)
    x, is_detected = -falling.time, falling.event
    y, z = family.transform(x), family.standard.quantile(_positions(falling))
    share = is_detected / row_sum(is_detected.astype(float))[:, None]
    mean_y, mean_z = row_dot(share, y)[:, None], row_dot(share, z)[:, None]
    slope = row_dot(share * (z - mean_z), y - mean_y) / row_dot(share, (z - mean_z) ** 2)
    filled = np.where(is_detected, x, family.untransform(mean_y + slope[:, None] * (z - mean_z)))
    spread = np.where(is_detected, x, -np.inf).max(axis=1) - np.where(is_detected, x, np.inf).min(
        axis=1
    )
    failures = {_NOT_POSITIVE: ~np.isfinite(y).all(axis=1), _NO_LINE: ~(spread > 0)}
    # The filled-in values are no observations, so a complete sample's errors would be too small.
    curves = replace(own_curves(RightCensored.smallest(filled, units.width)), errors=None)
    return Estimate({}, failures=failures, reader=curves)


def _positions(falling: FollowUp) -> Array:
    """Return the plotting position of each unit. The shares are those of the product limit."""
    is_detected, below = falling.event, falling.product_limit().remaining
    # A run is the detected values of one band, or the values under one limit.
    changes = is_detected[:, 1:] != is_detected[:, :-1]
    changes |= ~is_detected[:, 1:] & (falling.time[:, 1:] != falling.time[:, :-1])
    first, last = run_ends(changes)
    top = np.take_along_axis(np.c_[np.ones(len(below)), below], first, 1)
    bottom = np.where(is_detected, np.take_along_axis(below, last, 1), 0)
    rank = last - np.arange(below.shape[1]) + 1
    return np.asarray(bottom + (top - bottom) * rank / (last - first + 2))
