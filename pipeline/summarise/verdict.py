"""Whether an interval holds its level: the one rule behind every mark and sentence.

An interval may miss up to 1.5 times as often as its level allows, which is the upper end of
Bradley's (1978) liberal criterion. The exact 95% Monte Carlo interval of the miss rate (Clopper
and Pearson, 1934) lies under that bound, or over it, or else cannot tell. A replicate without an
interval is a miss.
"""

from typing import Literal, NamedTuple

from scipy.special import betaincinv

Outcome = Literal["holds", "fails", "untold"]

TOLERANCE = 1.5
MARKS: dict[Outcome, str] = {"holds": "", "fails": "*", "untold": "?"}
RULE = (
    f"An interval holds its level where the 95% Monte Carlo interval of its miss rate lies under "
    f"{TOLERANCE} times the rate allowed, and fails (*) where it lies over that. Otherwise there "
    "are too few replicates to tell (?). A failed fit or a missing interval counts as a miss."
)
MOST_REPLICATES = 1_000_000  # a rate that needs more is as good as on the bound


class Misses(NamedTuple):
    """So many of so many replicates missed, where a share of `allowed` may."""

    missed: int
    replicates: int
    allowed: float

    @classmethod
    def of(cls, coverage: float, n_used: int, n_failed: int, level: float) -> "Misses":
        """Count them from a row of coverage."""
        covered = round(coverage * n_used) if n_used else 0
        return cls(n_used + n_failed - covered, n_used + n_failed, 1 - level)

    @property
    def rate(self) -> float:
        return self.missed / self.replicates

    @property
    def outcome(self) -> Outcome:
        missed, covered, bound = (
            self.missed,
            self.replicates - self.missed,
            TOLERANCE * self.allowed,
        )
        if covered and betaincinv(missed + 1, covered, 0.975) < bound:
            return "holds"
        if missed and betaincinv(missed, covered + 1, 0.025) > bound:
            return "fails"
        return "untold"

    @property
    def needed(self) -> int:
        """About how many replicates would tell, if they missed at the same rate."""
        count = self.replicates
        while count < MOST_REPLICATES:
            count = int(float(f"{1.1 * count + 1:.2g}"))
            if Misses(round(self.rate * count), count, self.allowed).outcome != "untold":
                break
        return min(count, MOST_REPLICATES)


def overall(outcomes: set[Outcome]) -> Outcome:
    """Over several scenarios, an interval holds its level only if it does so in each."""
    return "fails" if "fails" in outcomes else "untold" if "untold" in outcomes else "holds"
