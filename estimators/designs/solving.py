"""Set a constant of a design so that it censors a stated share, as `solve` asks.

Nothing is known of the constant's unit or sign. So the share is first scanned over many decades
with a small trial. The root is then found with a large one, which gives it to about 0.0002.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from estimators.basics.errors import InputError
from estimators.designs.experiment import Experiment
from estimators.designs.source import CannotDraw
from estimators.designs.trial import expected_censored_share
from estimators.families import Distribution

_SCAN_UNITS, _ROOT_UNITS = 2**11, 2**17
_DECADES = 10.0 ** np.arange(-12, 13)
_POSITIVE = np.unique([*_DECADES, 0.3, 0.6, 0.9, 0.99, 2, 5, 20, 50])
_SCAN = np.r_[-_POSITIVE[::-1], 0, _POSITIVE]
_HALVINGS = 12  # The scan goes this many halvings towards each value that the design refuses.
_CLOSE = 1e-4  # The search stops once the share is this close.
_MOST_MISSED = 0.002  # A share that misses by more has jumped past the goal.
_MOST_STEPS = 100
_LIMITS = (np.inf, 0.0, -np.inf)  # Only a limit censors no one at all, as in uniform(0, inf).


def solved(
    experiment_at: Callable[[float], Experiment], population: Distribution, name: str, p: float
) -> float:
    """Return a value of the constant `name` at which the expected censored share is p."""
    refusals, keep_too_few = list[InputError](), set[float]()

    @cache
    def excess(value: float, units: int) -> float:
        try:
            return expected_censored_share(experiment_at(value), population, units) - p
        except InputError as error:
            refusals.append(error)
            if isinstance(error, CannotDraw):
                keep_too_few.add(value)
            return np.nan

    for limit in _LIMITS if p == 0 else ():
        if excess(limit, _ROOT_UNITS) == 0:
            return limit
    scan = _scanned(lambda value: excess(value, _SCAN_UNITS), too_costly=keep_too_few)
    if not (valid := [each for each in scan.values() if not np.isnan(each)]):
        raise refusals[len(refusals) // 2]
    # Neighbours are tried from the closest crossing on, since a small trial can misplace a root.
    for low, high in sorted(pairwise(scan), key=lambda pair: _promise(scan, *pair))[:3]:
        root = _root(lambda value: excess(value, _ROOT_UNITS), low, high)
        if root is not None:
            return root
    raise InputError(
        f"solve: no value of {name} censors a share of p: {p:g}. "
        f"The values that were tried give {max(min(valid) + p, 0):.3g} to {max(valid) + p:.3g}"
    )


def _scanned(excess: Callable[[float], float], too_costly: set[float]) -> dict[float, float]:
    """Return the excess at rising values, which gather where the design turns invalid.

    They do not gather towards those in `too_costly`, near which a trial takes seconds.
    """
    found = {float(value): excess(float(value)) for value in _SCAN}
    if any(found[low] * found[high] < 0 for low, high in pairwise(found)):
        return found
    for low, high in list(pairwise(found)):
        if np.isnan(found[low]) != np.isnan(found[high]) and too_costly.isdisjoint((low, high)):
            good, bad = (high, low) if np.isnan(found[low]) else (low, high)
            for _ in range(_HALVINGS):
                middle = (good + bad) / 2
                found[middle] = excess(middle)
                good, bad = (good, middle) if np.isnan(found[middle]) else (middle, bad)
    return dict(sorted(found.items()))


def _promise(scan: dict[float, float], low: float, high: float) -> tuple[float, bool]:
    """Rank two neighbours: a crossing comes first, and a positive value before a negative one."""
    if np.isnan(product := scan[low] * scan[high]):
        return np.inf, False
    return 0 if product < 0 else min(abs(scan[low]), abs(scan[high])) + _CLOSE, high <= 0


def _root(excess: Callable[[float], float], low: float, high: float) -> float | None:
    """Return a root between two values by bisection, or None if the share does not reach it."""
    best = min(low, high, key=lambda value: abs(excess(value)))
    for _ in range(_MOST_STEPS):
        if not abs(excess(best)) > _CLOSE or not excess(low) * excess(high) < 0:
            break
        if np.isnan(excess(middle := _round_middle(low, high))):
            break
        low, high = (middle, high) if excess(middle) * excess(low) > 0 else (low, middle)
        best = min(best, middle, key=lambda value: abs(excess(value)))
    return best if abs(excess(best)) < _MOST_MISSED else None


def _round_middle(low: float, high: float) -> float:
    """Return a number near the middle with few digits, and so a whole one where there is room."""
    middle, roundings = (low + high) / 2, range(1, 18)
    rounded = (float(f"{middle:.{digits}g}") for digits in roundings)
    return next(each for each in rounded if abs(each - middle) <= (high - low) / 4)
