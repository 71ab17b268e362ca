"""Life tests whose observation follows the failures alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from estimators.basics.arrays import Array, Real


class HasHazard(Protocol):
    def at_hazard(self, hazard: Array) -> Real:
        """Return the times at which the cumulative hazard has these values."""


@dataclass(frozen=True)
class Plan:
    """n units, up to a number of failures. All that survive the last one leave then."""

    n: int
    failures: int
    early: tuple[tuple[int, int], ...] = ()  # (failure, from 0; how many are withdrawn at it)

    @classmethod
    def progressive(cls, removals: Sequence[int]) -> "Plan":
        early = tuple((at, int(count)) for at, count in enumerate(removals[:-1]) if count)
        return cls(len(removals) + int(sum(removals)), len(removals), early)

    @classmethod
    def seen_in(cls, lower: Array, upper: Array, count: Array) -> "Plan | None":
        """The plan of one sample, if each of its suspensions falls on a failure.

        Before the last failure a tie can be an accident of rounding. It counts only where no two
        failures tie.
        """
        failed, suspended = (lower == upper) & (count > 0), (upper == np.inf) & (count > 0)
        times, left = np.sort(lower[failed]), lower[suspended]
        if not times.size or (failed | suspended).sum() < np.count_nonzero(count):
            return None
        if (left == times[-1]).all():
            return cls(int(count.sum()), int(count[failed].sum()))
        at = np.minimum(np.searchsorted(times, left), len(times) - 1)
        if (times[at] != left).any() or count[failed].sum() > len(np.unique(times)):
            return None
        return cls.progressive(np.bincount(at, count[suspended], len(times)).astype(int).tolist())

    @property
    def is_type2(self) -> bool:
        return not self.early

    @property
    def at_risk(self) -> Array:
        """Just before each failure."""
        leaving = np.ones(self.failures, dtype=np.intp)
        for at, count in self.early:
            leaving[at] += count
        return np.asarray(self.n - (np.cumsum(leaving) - leaving))

    def failure_times(self, population: HasHazard, size: int, rng: np.random.Generator) -> Array:
        """Draw the failure times of `size` tests, in rising order.

        The cumulative hazard −ln S rises from one failure to the next by an exponential variable
        over the number at risk.
        """
        spacings = rng.standard_exponential((size, self.failures))
        spacings *= 1 / self.at_risk
        return np.asarray(population.at_hazard(np.cumsum(spacings, axis=1, out=spacings)))

    def shrunk(self, share: float) -> "Plan":
        """The same pattern of withdrawals, with this share of the failures."""
        failures = round(self.failures * share)
        if self.is_type2:
            return Plan(round(self.n * share), failures)
        kept = np.round(np.arange(failures) / share).astype(int)
        at_risk = np.round((self.at_risk[kept] - (self.failures - kept)) * share) + np.arange(
            failures, 0, -1
        )
        return Plan.progressive((-np.diff(at_risk, append=0) - 1).astype(int).tolist())
