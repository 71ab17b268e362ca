"""Recognise, from the data alone, the samples for which no estimate exists.

Each observation is an interval (lower, upper], with equal ends for an exact value. If one point
lies in all of a sample's intervals, the likelihood keeps rising as the distribution concentrates
there. If every observation is left- or right-censored, it may instead be highest in the limit of
infinite spread.
"""

import numpy as np
from scipy.special import xlogy

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Failure

NO_FAILURES = Failure(
    "no_estimate", "there are no failures, so the fit improves without end as the location grows"
)
ALL_EARLY = Failure(
    "no_estimate",
    "every value is left-censored or at its entry point, so the fit improves without end",
)
NO_SPREAD = Failure(
    "no_estimate",
    "one point agrees with every observation (tied failures, failures only at the largest time, "
    "or two neighbouring classes), so the fit improves without end as the spread shrinks",
)
NO_TREND = Failure(
    "no_estimate",
    "the share that had failed does not rise with time, so the fit improves as the spread grows",
)
NOWHERE_FINITE = Failure(
    "not_converged", "no parameters were found under which these data are possible"
)

_ROUNDING = 1e-14  # A sum is taken as 0 if it is within this share of the size of its terms.


def common_interval(lower: Array, upper: Array, present: Mask) -> tuple[Array, Array]:
    """Return the largest lower end and the smallest upper end among each sample's observations.

    Only the observations that are `present` count. They have a point in common if the first result
    does not exceed the second.
    """
    latest_start = np.where(present, lower, -np.inf).max(axis=1)
    earliest_end = np.where(present, upper, np.inf).min(axis=1)
    return latest_start, earliest_end


def degenerate(lower: Array, upper: Array, present: Mask, n_free: int) -> dict[Failure, Mask]:
    """Map each reason that no estimate exists to its rows, whose observations share a point.

    An end that carries no information must be passed as infinite. A common finite point rules out
    an estimate only if more than one parameter is free.
    """
    latest_start, earliest_end = common_interval(lower, upper, present)
    return {
        NO_FAILURES: earliest_end == np.inf,
        ALL_EARLY: latest_start == -np.inf,
        NO_SPREAD: (latest_start <= earliest_end) & (n_free > 1),
    }


def peak_at_infinite_spread(lower: Array, upper: Array, count: Array, entry: Array) -> Array:
    """Return the log-likelihood at 1/sigma = 0 where that is a local maximum, and −∞ elsewhere.

    At 1/sigma = 0, F is constant, which is possible only if every observation is left- or
    right-censored. Let `a` count the left-censored units, and `b` the survivors that are not
    truncated. The best constant is a/(a + b), and the log-likelihood is

        a·ln(a/(a + b)) + b·ln(b/(a + b)).

    Its slope in 1/sigma is minus the hazard times the survivors' total time. A survivor's time is
    counted from its entry if it has one, and otherwise from the mean censoring time of the failed
    units. The point is a local maximum if that total is not negative. It is the global maximum if
    the likelihood is concave, as it is for a log-concave density without truncation.
    """
    one_sided = ~((count > 0) & np.isfinite(lower) & np.isfinite(upper)).any(axis=1)
    if not one_sided.any():
        return np.full(len(count), -np.inf)
    failed = np.where(np.isinf(lower) & np.isfinite(upper), count, 0)
    survived = np.where(np.isfinite(lower) & np.isinf(upper), count, 0)

    def total(y: Array, weight: Array) -> Array:
        return np.asarray((np.where(weight > 0, y, 0) * weight).sum(axis=1))

    a = failed.sum(axis=1)
    b = np.where(np.isinf(entry), survived, 0).sum(axis=1)
    time_zero = np.where(np.isinf(entry), (total(upper, failed) / a)[:, None], entry)
    rounding = _ROUNDING * total(np.abs(lower) + np.abs(time_zero), survived)
    falls = one_sided & (total(lower - time_zero, survived) >= -rounding)
    return np.where(falls, xlogy(a, a / (a + b)) + xlogy(b, b / (a + b)), -np.inf)
