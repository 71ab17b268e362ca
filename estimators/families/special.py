"""Special functions that keep their digits far out, where a fit passes on its way to a limit."""

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real

_TINY = 1e-280  # a tail below this is about to underflow
_SMALL = 0.01  # below this a series is exact to rounding, and the plain formula is not


def log_failed(log_hazard: Real) -> Real:
    """ln(1 − exp(−H)), from ln H."""
    hazard = np.exp(log_hazard)
    survived = np.exp(-hazard)
    failed = 1 - survived
    value = np.asarray(np.log(failed) + ((1 - failed) - survived))  # which restores what 1 − S lost
    if (small := np.asarray(hazard < _SMALL)).any():
        few = np.asarray(hazard)[small]
        value[small] = np.asarray(log_hazard)[small] - few / 2 + few**2 / 24 - few**4 / 2880
    return value


def softplus(z: Real) -> Real:
    """ln(1 + exp(z)). `np.logaddexp` is several times slower."""
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


def exp_remainder(t: Real) -> Real:
    """(exp(t) − 1 − t)/t², which is 1/2 at 0."""
    series = 1 / 2 + t * (
        1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t / 40320))))
    )
    return np.where(np.abs(t) < 4 * _SMALL, series, (np.expm1(t) - t) / (t * t))


def stirling_error(a: Real) -> Real:
    """ln Γ(a) less Stirling's formula for it."""
    r = 1 / (a * a)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    return np.where(
        a > 15, series, special.gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
    )


def log_gamma_tail(a: Real, log_x: Real, upper: Real) -> Real:
    """ln P(G > x) where `upper`, and else ln P(G ≤ x), for a gamma variable G of shape a."""
    a, log_x, upper = np.broadcast_arrays(a, log_x, upper)
    x = np.exp(log_x)
    # The smaller tail is computed, and the other follows. P is the faster of the two.
    smaller, log_smaller = np.asarray(special.gammainc(a, x)), np.empty(x.shape)
    if (right := smaller > 1 - _SMALL).any():
        smaller[right] = special.gammaincc(a[right], x[right])
    np.log(smaller, out=log_smaller)
    if (far := (smaller < _TINY) | (x < _TINY)).any():
        log_smaller[far], right = _far_tail(a[far], log_x[far]), np.where(far, x > a, right)
        smaller[far] = np.exp(log_smaller[far])
    return np.where(right == upper, log_smaller, np.log1p(-smaller))


def _far_tail(a: Array, log_x: Array) -> Array:
    """By the first terms of its continued fraction, which converges fast there."""
    x = np.exp(np.minimum(log_x, 700))
    right, left = np.zeros((2, len(x)))
    for k in range(8, 0, -1):
        right = k * (a - k) / (x + 2 * k + 1 - a + right)
        left = -(a + k - 1) * x / (a + 2 * k - 1 + k * x / (a + 2 * k + left))
    divisor = np.where(x > a, x + 1 - a + right, a + left)
    return np.asarray(a * log_x - x - special.gammaln(a) - np.log(divisor))
