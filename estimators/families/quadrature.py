"""Expectations from a quantile function alone: the trapezoid rule in logit(F)."""

import numpy as np
from scipy.special import expit

from estimators.basics.arrays import Array, row_sum

# Every sixth level has odds of a power of 2, so floating point holds its 1 − F exactly.
_STEP = np.log(2) / 6
_SPAN = 3 * np.log(2)  # over which a tail's decay is measured
_SLOWEST = 0.998  # over that span: a tail that keeps more than this share has no finite sum
_STEADY = 0.97  # a power law's share changes less from one span to the next
_ERROR = 1e-3  # of the whole, by which the series from two spans may differ

LEVELS = expit(_STEP * np.arange(-6 * 44, 6 * 44 + 1))
COARSE = LEVELS[::3]  # as good, where the quantile function is smooth


def expectation(values: Array) -> Array:
    """E[g(X)], from g at the quantiles of `LEVELS` or `COARSE` along the last axis.

    In a power-law tail the terms go on as a geometric series, which is added. Where it diverges
    the result is infinite, or NaN if both tails do. So is it NaN where much lies beyond the
    levels in a tail of another kind, as for the variance of a lognormal with sigma 4.
    """
    every = (len(LEVELS) - 1) // (values.shape[-1] - 1)
    span = round(_SPAN / (every * _STEP))
    terms = values * (LEVELS * (1 - LEVELS) * every * _STEP)[::every]
    total, size = row_sum(terms), row_sum(np.abs(terms))
    with np.errstate(all="ignore"):
        for end in terms, terms[..., ::-1]:
            kept, before = (
                np.nan_to_num(np.abs(end[..., x] / end[..., x + span])) for x in (0, span)
            )
            rest, rougher = (end[..., 0] * _series(x, span) for x in (kept, before))
            is_known = np.where(
                np.isinf(rest), kept > _STEADY * before, ~(np.abs(rest - rougher) > _ERROR * size)
            )
            total = total + np.where(is_known, rest, np.nan)
    return total


def _series(kept: Array, span: int) -> Array:
    ratio = kept ** (1 / span)
    return np.where(kept < _SLOWEST, ratio / (1 - ratio), np.inf)
