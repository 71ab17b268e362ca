"""Expectations from a quantile function Q alone, by the trapezoidal rule in t = logit(p).

    E[g(X)] = ∫ g(Q(p))·p·(1 − p) dt, over the real line

For a smooth integrand the error falls exponentially with the number of points. See Trefethen and
Weideman (2014), The exponentially convergent trapezoidal rule.
"""

import numpy as np
from scipy.special import expit, logit

from estimators.basics.arrays import Array, Mask, row_dot, row_sum

# Every sixth level has odds of 2^k. Far in the upper tail its 1 − F is then close to 2^−k, which
# survives rounding.
_STEP = np.log(2) / 6
# A tail's decay is the ratio of two terms that lie this far apart in logit(F).
_SPAN = 3 * np.log(2)
_DIVERGENT_DECAY = 0.998  # A tail with a ratio this high is taken to have no finite sum.
_STEADY_DECAY = 0.97  # In a power law, each span's ratio is above this share of the one before.
_TOLERANCE = 1e-3  # The remainders from two spans may differ by this share of Σ|terms|.
_ROUGH = 1e-7  # The odd and the even terms may differ by this share of Σ|terms|.
_WINDOW = 6  # They are compared over this width in logit(F).

LEVELS = expit(_STEP * np.arange(-6 * 44, 6 * 44 + 1))  # The odds run from 2^−44 to 2^44.
COARSE = LEVELS[::3]  # A third of the levels is enough if the quantile function is smooth.


def expectation(values: Array) -> Array:
    """Return E[g(X)], given g at the quantiles of `LEVELS` or `COARSE` along the last axis.

    In a power-law tail the terms continue as a geometric series, whose sum is added. If that
    diverges the result is infinite, or NaN if the two tails diverge with opposite signs. The result
    is also NaN if much lies beyond the levels in a tail of another kind, as for the variance of a
    lognormal with sigma 4.
    """
    return np.asarray(row_sum(_terms(values)) + tail_remainder(values))


def is_rough(values: Array) -> Mask:
    """Tell where the rule is in doubt, since its odd and its even terms give different sums."""
    terms, t = _terms(values), logit(LEVELS[:: _stride(values)])
    # The window leaves out the ends, where a heavy tail alone would make them differ.
    signs = (-1.0) ** np.arange(len(t)) * np.exp(-((t / _WINDOW) ** 2))
    return np.asarray(np.abs(row_dot(terms, signs)) > _ROUGH * row_sum(np.abs(terms)))


def _stride(values: Array) -> int:
    return int((len(LEVELS) - 1) // (values.shape[-1] - 1))


def _terms(values: Array) -> Array:
    stride = _stride(values)
    return np.asarray(values * (LEVELS * (1 - LEVELS) * stride * _STEP)[::stride])


def tail_remainder(values: Array) -> Array:
    """Return the part of `expectation` that lies beyond the levels, on both sides."""
    terms, span = _terms(values), round(_SPAN / (_stride(values) * _STEP))
    total, size = np.zeros(terms.shape[:-1]), row_sum(np.abs(terms))
    with np.errstate(all="ignore"):
        for tail in terms, terms[..., ::-1]:
            # Measure the decay over the outermost span, and as a check over the next one in.
            outer = np.nan_to_num(np.abs(tail[..., 0] / tail[..., span]))
            inner = np.nan_to_num(np.abs(tail[..., span] / tail[..., 2 * span]))
            remainder = tail[..., 0] * _geometric_sum(outer, span)
            rough_remainder = tail[..., 0] * _geometric_sum(inner, span)
            is_known = np.where(
                np.isinf(remainder),
                outer > _STEADY_DECAY * inner,
                ~(np.abs(remainder - rough_remainder) > _TOLERANCE * size),  # NaN passes.
            )
            total = total + np.where(is_known, remainder, np.nan)
    return total


def _geometric_sum(decay: Array, span: int) -> Array:
    """Return r + r² + r³ + …, where r^span = decay. It is infinite if the decay is too slow."""
    ratio = decay ** (1 / span)
    return np.where(decay < _DIVERGENT_DECAY, ratio / (1 - ratio), np.inf)
