"""Choose a short list of units that represents a whole sample, and expects as many failures.

A unit's risk is its probability of failing while it is observed, under the fitted distribution:

    risk = 1 − S(end) / S(entry)

In a young fleet a few old units carry most of the risk, and a random list would often have too many
or too few of them. So the units are stratified by risk, and each stratum gives the unit that keeps
the running total of risk closest to that of the strata's means. If the expected number of failures
still differs from the observed one, all follow-up times are scaled by a common factor, which is
found by bisection.
"""

from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array
from estimators.families import Distribution
from estimators.solver.iteration import bisect

Units = Mapping[str, Array]  # any of entries, floors and ends, with a value for each unit

_LENGTHS = (100, 250, 500, 1000)  # These lengths of list are tried in turn.
_MIN_AT_RISK = 20  # The listed units' total risk should exceed this many times the largest.
_TOLERANCE = 0.03  # the relative difference allowed between expected and observed failures
_MAX_LOG_STRETCH = 3.0  # the bound on the logarithm of the factor that scales the follow-up


def representative_units(
    units: Units, fitted: Distribution, n: int, failures: float
) -> tuple[dict[str, Array], list[str]]:
    """Return the lists that a `per_unit` scheme repeats over `n` units, and remarks on them.

    `failures` is the number of failures in the data, which the lists should reproduce on average.
    """
    if not units:
        return {}, []
    risk = _risk(units, fitted)
    for length in _LENGTHS:
        chosen = _by_strata(risk, units.get("floors", units.get("entries", risk)), length)
        if risk[chosen].sum() > _MIN_AT_RISK * risk[chosen].max() or length >= len(risk):
            break
    listed = {name: values[chosen] for name, values in units.items()}

    def excess(log_stretch: Array) -> Array:
        """Return the relative excess of the expected failures over the observed ones."""
        expected = np.resize(_risk(_stretched(listed, fitted, log_stretch), fitted), n).sum()
        return np.asarray(expected / failures - 1)

    if "ends" not in units or abs(excess(np.zeros(()))) < _TOLERANCE:
        return listed, []
    log_stretch = bisect(excess, -_MAX_LOG_STRETCH, _MAX_LOG_STRETCH, steps=30)
    remark = f"Follow-up is scaled by {np.exp(log_stretch):.3g}, to expect the data's failures"
    stretched = _stretched(listed, fitted, log_stretch)
    rounded = {
        name: np.array([float(f"{x:.12g}") for x in each]) for name, each in stretched.items()
    }
    return rounded, [remark]


def _risk(units: Units, fitted: Distribution) -> Array:
    """Return each unit's chance of failing before its end."""
    log_sf = fitted.log_sf(units.get("ends", np.inf)) - fitted.log_sf(units.get("entries", -np.inf))
    return np.broadcast_to(-np.expm1(log_sf), next(iter(units.values())).shape)


def _by_strata(risk: Array, other: Array, length: int) -> Array:
    """Return the index of one unit from each of at most `length` strata of risk.

    Units of equal risk are ordered by `other`, and the middle one is preferred. The result is
    shuffled, so that any part of the list is typical.
    """
    chosen = []
    shortfall = 0.0  # the sum of the strata's mean risks so far, less the risks of the chosen units
    for stratum in np.array_split(np.lexsort((other, risk)), min(length, len(risk))):
        shortfall += risk[stratum].mean()
        misses = np.abs(risk[stratum] - shortfall)
        best = stratum[misses == misses.min()]
        chosen.append(best[len(best) // 2])
        shortfall -= risk[chosen[-1]]
    return np.random.default_rng(0).permutation(chosen)


def _stretched(units: Units, fitted: Distribution, log_stretch: Array) -> dict[str, Array]:
    """Multiply each unit's follow-up by exp(`log_stretch`). A floor at its end moves with it."""
    start = units.get("entries", 0 if fitted.family.positive else fitted.quantile(0.001))
    ends = np.where(
        units["ends"] > start, start + (units["ends"] - start) * np.exp(log_stretch), units["ends"]
    )
    stretched = {**units, "ends": ends}
    if "floors" in units:
        floors = units["floors"]
        stretched["floors"] = np.where(floors == units["ends"], ends, np.minimum(floors, ends))
    return stretched
