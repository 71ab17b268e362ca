"""Expectations from a quantile function alone: the trapezoid rule in logit(F)."""

import numpy as np
from scipy.special import expit

from estimators.basics.arrays import Array, row_sum

# Every sixth level has odds of a power of 2, so floating point holds its 1 − F exactly.
_STEP = np.log(2) / 6
_SPAN = 3 * np.log(2)  # over which a tail's decay is measured
_SLOWEST = 0.998  # over that span: a tail that keeps more than this share has no finite sum

LEVELS = expit(_STEP * np.arange(-6 * 44, 6 * 44 + 1))
COARSE = LEVELS[::3]  # as good, where the quantile function is smooth


def expectation(values: Array) -> Array:
    """E[g(X)], from g at the quantiles of `LEVELS` or `COARSE` along the last axis.

    In a power-law tail the terms go on as a geometric series, which is added. Where it diverges
    the result is infinite, or NaN if both tails do.
    """
    every = (len(LEVELS) - 1) // (values.shape[-1] - 1)
    span = round(_SPAN / (every * _STEP))
    terms = values * (LEVELS * (1 - LEVELS) * every * _STEP)[::every]
    total = row_sum(terms)
    with np.errstate(all="ignore"):
        for last, before in (0, span), (-1, -1 - span):
            kept = np.nan_to_num(np.abs(terms[..., last] / terms[..., before]))
            ratio = kept ** (1 / span)
            total = total + terms[..., last] * np.where(
                kept < _SLOWEST, ratio / (1 - ratio), np.inf
            )
    return total
