"""Decide when one search is enough to find the highest peak of a user's family's likelihood.

A search from many starts costs over ten times as much as one. It is left out only where both the
family and the sample give no sign of a second peak:

- The family is tried once on several hundred small samples, most of which are mixtures of two of
  its members. Second peaks are far more common in those than in larger samples from one member.
- The sample's own peak is sharp, and lies among ordinary values of the parameters.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.families import Family
from estimators.families.regularity import regularity_of
from estimators.families.symbolic import symbolic_twin
from estimators.families.units import failure_quantiles
from estimators.fitting.verification import is_far
from estimators.samples.batches import RightCensored
from estimators.solver.newton import Minimum

_MOST_PARAMETERS = 2  # With more, a second peak is always sought.
_TRIALS, _TRIAL_SIZE = 500, 12
_MEMBERS = (-1.5, 2)  # The trials' parameters lie here, on their stretched ranges.
# A peak is sharp if no standard error is above this, on the stretched ranges. Second peaks lie on
# the plateaus that lead to a family's limits, so a family whose fits reach those has the lower bar.
SHARP_BESIDE_LIMITS, SHARP = 1.0, 3.0


def can_be_tried(family: Family) -> bool:
    """Tell whether the trial is quick, and says enough about the family."""
    if len(family.ranges) > _MOST_PARAMETERS or (twin := symbolic_twin(family)) is None:
        return False
    regularity = regularity_of(twin)
    return not regularity.kinked and not regularity.ends_moving


@np.errstate(all="ignore")
def trial_samples(family: Family) -> RightCensored:
    """Return the samples on which a family is tried. Up to half of each is censored."""
    rng = np.random.Generator(np.random.PCG64(0))
    twin = symbolic_twin(family) or family

    def from_a_member() -> Array:
        places = rng.uniform(*_MEMBERS, (len(family.ranges), _TRIALS, 1))
        member = tuple(x.from_line(t) for x, t in zip(family.ranges.values(), places, strict=True))
        return np.asarray(failure_quantiles(twin, rng.random((_TRIALS, _TRIAL_SIZE)), member))

    is_stray = rng.random((_TRIALS, _TRIAL_SIZE)) < rng.uniform(0, 0.5, (_TRIALS, 1))
    x = np.sort(np.where(is_stray, from_a_member(), from_a_member()))
    end = np.take_along_axis(x, rng.integers(_TRIAL_SIZE // 2 - 1, _TRIAL_SIZE, (_TRIALS, 1)), 1)
    is_possible = family.widest_support.holds(x).all(axis=1)
    return RightCensored(np.minimum(x, end)[is_possible], (x <= end)[is_possible])


def is_doubtful(found: Minimum, units: Array, largest_error: float) -> Mask:
    """Tell where a search has not ended at a sharp peak. The information is `units`·curvature."""
    is_sharp = found.curvature[-1] * units * largest_error**2 > 1
    return np.asarray(~(found.converged & is_sharp) | is_far(found))
