"""A short list of units that stands for a whole fleet, and expects as many failures.

In a young fleet a few old units carry most of the risk, and a list drawn at random would often
have too many or too few of those. So the units are put in strata by their chance of failing, and
each stratum gives the unit that best keeps up the expected number.
"""

from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array
from estimators.families import Distribution
from estimators.solver.iteration import bisect

Units = Mapping[str, Array]  # any of entries, floors and ends, with a value for each unit

_LENGTHS = (100, 250, 500, 1000)  # of a list
_FEWEST_AT_RISK = 20  # listed units, over which the expected failures should be spread
_CLOSE = 0.03  # the share by which the expected failures may differ from those that were seen
_MOST_STRETCH = 3.0  # in the logarithm of the follow-up


def representative_units(
    units: Units, fitted: Distribution, n: int, failures: float
) -> tuple[dict[str, Array], list[str]]:
    """Choose the units to deal out in turn to n. Also return what a reader should know of them."""
    if not units:
        return {}, []
    risk = _risk(units, fitted)
    for length in _LENGTHS:
        chosen = _by_strata(risk, units.get("floors", units.get("entries", risk)), length)
        if risk[chosen].sum() > _FEWEST_AT_RISK * risk[chosen].max() or length >= len(risk):
            break
    listed = {name: values[chosen] for name, values in units.items()}

    def excess(log_stretch: Array) -> Array:
        expected = np.resize(_risk(_stretched(listed, fitted, log_stretch), fitted), n).sum()
        return np.asarray(expected / failures - 1)

    if "ends" not in units or abs(excess(np.zeros(()))) < _CLOSE:
        return listed, []
    log_stretch = bisect(excess, -_MOST_STRETCH, _MOST_STRETCH, steps=30)
    remark = f"Follow-up is scaled by {np.exp(log_stretch):.3g}, to expect the data's failures"
    stretched = _stretched(listed, fitted, log_stretch)
    return {
        name: np.array([float(f"{x:.12g}") for x in each]) for name, each in stretched.items()
    }, [remark]


def _risk(units: Units, fitted: Distribution) -> Array:
    """Return each unit's chance of failing before its end."""
    log_sf = fitted.log_sf(units.get("ends", np.inf)) - fitted.log_sf(units.get("entries", -np.inf))
    return np.broadcast_to(-np.expm1(log_sf), next(iter(units.values())).shape)


def _by_strata(risk: Array, other: Array, length: int) -> Array:
    """Choose one unit from each stratum, and mix them so that any part of the list is typical.

    Units of equal risk are ordered by some `other` trait, and the middle one is preferred.
    """
    chosen, owed = [], 0.0
    for stratum in np.array_split(np.lexsort((other, risk)), min(length, len(risk))):
        owed += risk[stratum].mean()
        misses = np.abs(risk[stratum] - owed)
        best = stratum[misses == misses.min()]
        chosen.append(best[len(best) // 2])
        owed -= risk[chosen[-1]]
    return np.random.default_rng(0).permutation(chosen)


def _stretched(units: Units, fitted: Distribution, log_stretch: Array) -> dict[str, Array]:
    """Multiply each unit's follow-up. An inspection at its end moves with that."""
    start = units.get("entries", 0 if fitted.family.positive else fitted.quantile(0.001))
    ends = np.where(
        units["ends"] > start, start + (units["ends"] - start) * np.exp(log_stretch), units["ends"]
    )
    stretched = {**units, "ends": ends}
    if "floors" in units:
        floors = units["floors"]
        stretched["floors"] = np.where(floors == units["ends"], ends, np.minimum(floors, ends))
    return stretched
