"""Find the two visits between which each unit fails.

Visits start from a unit's entry, or without one from 0. They go on until `visit_count`, or without
one for as long as the unit is running.
"""

import numpy as np

from estimators.basics.arrays import Array, Pair, Real
from estimators.designs.draws import draws_in
from estimators.designs.source import CannotDraw
from estimators.designs.units import NOT_DRAWS, Units, is_whole

# A design may need so many visits at random gaps. A run allows for its rarer and longer lives.
_MOST_VISITS, _MOST_IN_A_RUN = 1000, 10_000


def visits_around(units: Units, start: Real, end: Real, *, is_regular: bool) -> Pair:
    """Return each unit's last visit before its failure and its first one after, or ±∞.

    `is_regular` says that the gap has no draws, so that a unit's gaps are all equal.
    """
    count = visit_count(units)
    if not is_regular:
        return _at_random_gaps(units, start, end, count)
    gap = visit_gap(units)
    passed = np.clip(np.ceil((units.x - start) / gap) - 1, 0, count)
    before = np.where(passed > 0, start + passed * gap, -np.inf)
    return before, np.where(passed < count, start + (passed + 1) * gap, np.inf)


def _at_random_gaps(units: Units, start: Real, end: Real, count: Real) -> Pair:
    before, after = np.full(units.x.shape, -np.inf), np.full(units.x.shape, np.inf)
    # A unit that never fails, and whose visits never end, would be watched for ever.
    is_endless = (np.minimum(units.x, end) == np.inf) & (count == np.inf)
    before[is_endless] = np.inf
    now, is_running = start, ~is_endless
    most = _MOST_VISITS if units.source.is_trial else _MOST_IN_A_RUN
    for number in range(1, most + 1):
        now = now + visit_gap(units)
        has_failed = units.x <= now
        np.copyto(after, now, where=is_running & has_failed)
        is_running &= ~has_failed
        np.copyto(before, now, where=is_running)
        is_running &= (number < count) & (now < end)
        if not is_running.any():
            return before, after
    formula = units.formulas["visit_gap"]
    problem = f"a unit would have over {most:,} visits. Give visit_count, or an end"
    raise CannotDraw(formula.error(formula.steps[-1], problem))


def visit_count(units: Units) -> Real:
    """Return the most visits that each unit can have."""
    count = units.get("visit_count", np.inf)
    if not np.all((count >= 1) & ((count == np.inf) | is_whole(count))):
        formula = units.formulas["visit_count"]
        raise formula.error(formula.steps[-1], "this must be a whole number, 1 or more")
    return np.rint(count)


def visit_gap(units: Units) -> Array:
    """Draw a gap for each unit. One that is negative, and too rare for a trial to meet, is 0."""
    gap, formula = units.anew("visit_gap"), units.formulas["visit_gap"]
    # A random gap can be 0 now and then, since the next one moves on.
    is_stuck = np.all(gap == 0) if any(draws_in(formula, NOT_DRAWS)) else np.any(gap <= 0)
    if is_stuck or (units.source.is_trial and np.any(gap < 0)):
        raise formula.error(
            formula.steps[-1], f"a gap must be above 0, and this can be {np.min(gap):.3g}"
        )
    return np.asarray(np.maximum(gap, 0))
