"""Decide whether an interval holds its confidence level. All marks and sentences use this rule.

An interval may miss up to 1.5 times as often as its level allows, which is the upper end of
Bradley's liberal criterion. The miss rate gets an exact (Clopper-Pearson) 95% Monte Carlo interval.
If that lies under the bound, the outcome is "holds", and if it lies over the bound, "fails".
Otherwise it is "untold": there are too few replicates to tell. A replicate without an interval
counts as a miss.

    Bradley (1978), Robustness?
    Clopper and Pearson (1934), The use of confidence or fiducial limits illustrated in the case
        of the binomial.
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
MOST_REPLICATES = 1_000_000  # A miss rate that needs more is practically on the bound.


class Misses(NamedTuple):
    """The number of replicates whose interval missed the truth, out of all replicates."""

    missed: int
    replicates: int
    allowed: float  # This is the nominal miss rate, such as 1 − level.

    @classmethod
    def of(cls, coverage: float, n_used: int, n_failed: int, level: float) -> "Misses":
        """Count the misses behind a summary row of coverage. A failed replicate is a miss."""
        covered = round(coverage * n_used) if n_used else 0
        replicates = n_used + n_failed
        return cls(missed=replicates - covered, replicates=replicates, allowed=1 - level)

    @property
    def rate(self) -> float:
        return self.missed / self.replicates

    @property
    def outcome(self) -> Outcome:
        """The verdict from comparing the Clopper-Pearson limits with the tolerated rate."""
        missed = self.missed
        covered = self.replicates - self.missed
        bound = TOLERANCE * self.allowed
        if covered and betaincinv(missed + 1, covered, 0.975) < bound:
            return "holds"
        if missed and betaincinv(missed, covered + 1, 0.025) > bound:
            return "fails"
        return "untold"

    @property
    def needed(self) -> int:
        """The rough number of replicates that would give a verdict at the same miss rate."""
        count = self.replicates
        while count < MOST_REPLICATES:
            # Grow by about 10%, and round to two significant digits.
            count = int(float(f"{1.1 * count + 1:.2g}"))
            if Misses(round(self.rate * count), count, self.allowed).outcome != "untold":
                break
        return min(count, MOST_REPLICATES)


def overall(outcomes: set[Outcome]) -> Outcome:
    """Combine the outcomes of several scenarios. An interval holds only if it holds in each."""
    if "fails" in outcomes:
        return "fails"
    return "untold" if "untold" in outcomes else "holds"
