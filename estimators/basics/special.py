"""Special functions that stay accurate at extreme arguments.

A fit reaches such arguments on its way to a limiting distribution. Each function uses the plain
formula where that is accurate, and a series or a continued fraction where it would cancel or
underflow.
"""

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real

FAR_EXPONENT = 40  # Where t > 40, ln(1 − exp(−t)) equals −exp(−t) to rounding.
_TINY = 1e-280  # A tail probability below this is about to underflow.
_SMALL = 0.01  # Below this a series is exact to rounding, and the plain formula is not.
_STIRLING_SERIES_FROM = 15  # Above this, five terms of Stirling's series are exact to rounding.
_LARGEST_EXPONENT = 700  # Not far above this, exp overflows.


def log_cdf_from_log_hazard(log_hazard: Real) -> Real:
    """Return ln F = ln(1 − exp(−H)), given ln H for a cumulative hazard H."""
    hazard = np.exp(log_hazard)
    survived = np.exp(-hazard)
    failed = 1 - survived
    # The second term restores the digits of S that are rounded off in 1 − S.
    value = np.asarray(np.log(failed) + ((1 - failed) - survived))
    if (small := np.flatnonzero(hazard < _SMALL)).size:
        h = np.take(hazard, small)
        value.put(small, np.take(log_hazard, small) - h / 2 + h**2 / 24 - (h**2) ** 2 / 2880)
    return value


def log_reversed_hazard(log_hazard: Real) -> Real:
    """Return ln(−ln F), the logarithm of the cumulative reversed hazard, given ln H."""
    hazard = np.exp(log_hazard)
    # At a large H it is −H, and the inner logarithm would underflow.
    return np.where(hazard > FAR_EXPONENT, -hazard, np.log(-log_cdf_from_log_hazard(log_hazard)))


def log_add_exp(a: Real, b: Real) -> Real:
    """Return ln(eᵃ + eᵇ), at a fifth of the cost of `np.logaddexp`."""
    # The difference is NaN where both are −∞, and `fmin` then keeps the result at −∞.
    return np.maximum(a, b) + np.log1p(np.exp(np.fmin(-np.abs(a - b), 0)))


def softplus(z: Real) -> Real:
    """Return ln(1 + exp(z)). `np.logaddexp` is several times slower."""
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


def exp_remainder(t: Real) -> Real:
    """Return (exp(t) − 1 − t)/t², which is 1/2 at t = 0."""
    series = 1 / 2 + t * (
        1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t / 40320))))
    )
    return np.where(np.abs(t) < 4 * _SMALL, series, (np.expm1(t) - t) / (t * t))


def stirling_error(a: Real) -> Real:
    """Return the error of Stirling's formula, ln Γ(a) − ((a − 1/2)·ln a − a + ln √(2π))."""
    r = 1 / (a * a)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    direct = special.gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
    return np.where(a > _STIRLING_SERIES_FROM, series, direct)


def log_gamma_tail(a: Real, log_x: Real, upper: Real) -> Real:
    """Return ln P(G > x) where `upper`, and else ln P(G ≤ x), for G gamma with shape a."""
    a, log_x, upper = np.broadcast_arrays(a, log_x, upper)
    x = np.exp(log_x)
    # One tail is computed, and the other is its complement. The lower tail is the faster to
    # compute, so the upper is taken only where it is small.
    tail, log_tail = np.asarray(special.gammainc(a, x)), np.empty(x.shape)
    if (is_upper := tail > 1 - _SMALL).any():
        tail[is_upper] = special.gammaincc(a[is_upper], x[is_upper])
    np.log(tail, out=log_tail)
    if (far := (tail < _TINY) | (x < _TINY)).any():
        log_tail[far] = _far_tail(a[far], log_x[far])
        tail[far] = np.exp(log_tail[far])
        is_upper = np.where(far, x > a, is_upper)
    return np.where(is_upper == upper, log_tail, np.log1p(-tail))


def _far_tail(a: Array, log_x: Array) -> Array:
    """Return the logarithm of the gamma's upper tail where x > a, and else of its lower tail.

    It takes eight levels of each tail's continued fraction, which converges fast far from the mean.
    """
    x = np.exp(np.minimum(log_x, _LARGEST_EXPONENT))
    right, left = np.zeros((2, len(x)))
    for k in range(8, 0, -1):
        right = k * (a - k) / (x + 2 * k + 1 - a + right)
        left = -(a + k - 1) * x / (a + 2 * k - 1 + k * x / (a + 2 * k + left))
    divisor = np.where(x > a, x + 1 - a + right, a + left)
    return np.asarray(a * log_x - x - special.gammaln(a) - np.log(divisor))
