"""Recognise from the data alone that no estimate exists."""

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


def core(lower: Array, upper: Array, present: Mask) -> tuple[Array, Array]:
    """The latest start and the earliest end among each sample's observations."""
    return np.where(present, lower, -np.inf).max(axis=1), np.where(present, upper, np.inf).min(
        axis=1
    )


def degenerate(lower: Array, upper: Array, present: Mask, parameters: int) -> dict[Failure, Mask]:
    """The rows whose observations all meet in one point. Ends that say nothing are infinite."""
    latest_start, earliest_end = core(lower, upper, present)
    return {
        NO_FAILURES: earliest_end == np.inf,
        ALL_EARLY: latest_start == -np.inf,
        NO_SPREAD: (latest_start <= earliest_end) & (parameters > 1),
    }


def flat_peak(lower: Array, upper: Array, count: Array, entry: Array) -> Array:
    """The log-likelihood where F is flat (1/sigma = 0), if it falls from there. Else −∞.

    Only one-sided observations allow a flat F. Its slope in 1/sigma is then the hazard times the
    survivors' total time: each one's from its entry, or else from the mean time of the failed.
    Without truncation the likelihood is concave, so such a peak is the highest.
    """
    one_sided = ~((count > 0) & np.isfinite(lower) & np.isfinite(upper)).any(axis=1)
    if not one_sided.any():
        return np.full(len(count), -np.inf)
    failed = np.where(np.isinf(lower) & np.isfinite(upper), count, 0)
    survived = np.where(np.isfinite(lower) & np.isinf(upper), count, 0)

    def total(y: Array, weight: Array) -> Array:
        return np.asarray((np.where(weight > 0, y, 0) * weight).sum(axis=1))

    a, b = failed.sum(axis=1), np.where(np.isinf(entry), survived, 0).sum(axis=1)
    since = np.where(np.isinf(entry), (total(upper, failed) / a)[:, None], entry)
    rounding = 1e-14 * total(np.abs(lower) + np.abs(since), survived)
    falls = one_sided & (total(lower - since, survived) >= -rounding)
    return np.where(falls, xlogy(a, a / (a + b)) + xlogy(b, b / (a + b)), -np.inf)
