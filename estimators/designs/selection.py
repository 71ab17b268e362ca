"""Fill each sample with units that lie between their entry and their ceiling.

A unit that does not is replaced whole: its covariates, its lifetime and its window are all drawn
again. So the sample has the units that a study of that population would really meet. A covariate
of `levels` is no draw, and stays as it was dealt.
"""

from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.designs.source import CannotDraw, Source
from estimators.designs.units import Units
from estimators.formulas.formula import Formula

# A design must keep this share. A run goes on to a tenth of it, so that chance cannot stop one.
LEAST_KEPT = 1e-4
_MOST_AT_ONCE = 2**17  # This bounds the memory: so many candidates, or one for each empty place.
_ENOUGH_KEPT = 30  # The share is judged on as many candidates as should give so many units.


class KeepsTooFew(CannotDraw):
    """Almost no unit lies between its entry and its ceiling."""

    def __init__(self, share: float) -> None:
        super().__init__(
            f"entry and ceiling keep almost no one: a share of {share:.2g} lies between them, "
            f"and a design needs {LEAST_KEPT:g}"
        )


def selected(formulas: Mapping[str, Formula], source: Source) -> Units:
    """Draw units until each place of the batch has one that is in its window."""
    units = Units(formulas, source, source.lifetimes(), source.covariates)
    empty = np.flatnonzero(~_is_seen(units))
    shape = units.x.shape
    units.x, units.covariates, units.known = (
        units.x.copy(),
        {name: np.broadcast_to(x, shape).copy() for name, x in units.covariates.items()},
        {name: np.broadcast_to(x, shape).copy() for name, x in units.known.items()},
    )
    least = LEAST_KEPT if source.is_trial else LEAST_KEPT / 10
    tried, kept = units.x.size, units.x.size - len(empty)
    tries = tried // max(kept, 1)
    while empty.size:
        # Each empty place gets about as many candidates as it takes to find one.
        tries = int(np.clip(tries, 1, max(_MOST_AT_ONCE // len(empty), 1)))
        more = source.candidates(np.repeat(empty % source.n, tries))
        candidates = Units(formulas, more, more.lifetimes(), more.covariates)
        is_seen = _is_seen(candidates).reshape(len(empty), tries)
        is_filled = is_seen.any(axis=1)
        first = (np.arange(len(empty)) * tries + is_seen.argmax(axis=1))[is_filled]
        for whole, part in zip(_columns(units), _columns(candidates), strict=True):
            whole.flat[empty[is_filled]] = np.broadcast_to(part, candidates.x.shape)[0, first]
        empty, n_seen = empty[~is_filled], int(is_seen.sum())
        tries = is_seen.size // n_seen if n_seen else 2 * tries
        tried, kept = tried + is_seen.size, kept + n_seen
        if tried > _ENOUGH_KEPT / least:
            if kept < least * tried:
                raise KeepsTooFew(kept / tried)
            tried = kept = 0  # The places that are left may be those of a level that none can fill.
    return units


def _is_seen(units: Units) -> Mask:
    return np.asarray(
        (units.get("entry", -np.inf) < units.x) & (units.x <= units.get("ceiling", np.inf))
    )


def _columns(units: Units) -> list[Array]:
    return [units.x, *units.covariates.values(), *units.known.values()]
