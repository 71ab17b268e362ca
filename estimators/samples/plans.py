"""Censoring plans of life tests in which units are withdrawn only at failures.

They cover complete samples, Type II censoring and progressive Type II censoring. See Balakrishnan
and Aggarwala (2000), Progressive Censoring: Theory, Methods, and Applications.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from estimators.basics.arrays import Array, Real


class HasHazard(Protocol):
    """A distribution whose cumulative hazard can be inverted."""

    def at_hazard(self, hazard: Array) -> Real:
        """Return the times at which the cumulative hazard has these values."""


@dataclass(frozen=True)
class Plan:
    """A test of n units that ends after `failures` failures, when all survivors are withdrawn."""

    n: int
    failures: int
    # Each withdrawal before the last failure is (index of the failure from 0, units withdrawn).
    early: tuple[tuple[int, int], ...] = ()

    @classmethod
    def progressive(cls, removals: Sequence[int]) -> "Plan":
        """Return the plan that withdraws `removals[i]` units at failure i."""
        early = tuple((at, int(count)) for at, count in enumerate(removals[:-1]) if count)
        return cls(len(removals) + int(sum(removals)), len(removals), early)

    @classmethod
    def inferred_from(cls, lower: Array, upper: Array, count: Array) -> "Plan | None":
        """Return the plan of one sample, or None unless all censoring is at failure times.

        Before the last failure, a suspension can tie with a failure by an accident of rounding. So
        such a tie counts as a withdrawal only if no two failures tie.
        """
        failed, suspended = (lower == upper) & (count > 0), (upper == np.inf) & (count > 0)
        times, suspension_times = np.sort(lower[failed]), lower[suspended]
        if not times.size or (failed | suspended).sum() < np.count_nonzero(count):
            return None
        if (suspension_times == times[-1]).all():
            return cls(int(count.sum()), int(count[failed].sum()))
        at = np.minimum(np.searchsorted(times, suspension_times), len(times) - 1)
        if (times[at] != suspension_times).any() or count[failed].sum() > len(np.unique(times)):
            return None
        removals = np.bincount(at, weights=count[suspended], minlength=len(times))
        return cls.progressive(removals.astype(int).tolist())

    @property
    def is_type2(self) -> bool:
        """Whether no unit is withdrawn before the last failure, as in a complete sample too."""
        return not self.early

    @property
    def at_risk(self) -> Array:
        """The number of units at risk just before each failure."""
        leaving = np.ones(self.failures, dtype=np.intp)
        for at, count in self.early:
            leaving[at] += count
        return np.asarray(self.n - (np.cumsum(leaving) - leaving))

    def failure_times(self, population: HasHazard, size: int, rng: np.random.Generator) -> Array:
        """Draw the failure times of `size` tests, in rising order and the shape (size, failures).

        From one failure to the next, the cumulative hazard −ln S rises by a standard exponential
        variable divided by the number at risk.
        """
        spacings = rng.standard_exponential((size, self.failures))
        spacings *= 1 / self.at_risk
        return np.asarray(population.at_hazard(np.cumsum(spacings, axis=1, out=spacings)))

    def shrunk(self, share: float) -> "Plan":
        """Return a plan with the same pattern of withdrawals, and this share of the failures."""
        failures = round(self.failures * share)
        if self.is_type2:
            return Plan(round(self.n * share), failures)
        kept = np.round(np.arange(failures) / share).astype(int)
        # Those at risk are the units still to be withdrawn, which are scaled, and those to fail.
        to_withdraw = self.at_risk[kept] - (self.failures - kept)
        at_risk = np.round(to_withdraw * share) + np.arange(failures, 0, -1)
        removals = -np.diff(at_risk, append=0) - 1
        return Plan.progressive(removals.astype(int).tolist())
