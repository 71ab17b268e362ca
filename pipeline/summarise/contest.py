"""Find the estimator with the lowest MSE for one scenario and target.

Every table, mark and sentence takes its winner from here. Estimators fail on different replicates,
and one that fails on the hard samples flatters its own MSE. So where replicates are paired, two
estimators are compared only on those where both succeeded. The winner is the contender that no
other beats in this way.

A rival ties with the winner if the difference of their MSEs is under two Monte Carlo standard
errors (MCSEs), unless one of two tests for heavy tails separates them.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array
from pipeline.summarise import measures
from pipeline.summarise.measures import UNKNOWN, Measure
from pipeline.summarise.tails import dominated, lacks_a_mean

NO_WINNER = "each contender is beaten by another on the replicates that they share"
_CLEAR_MCSES = 2  # A difference of at least so many MCSEs is not a tie.
# By Markov's inequality, a mean of squares reaches 40 times its expectation at most once in 40.
_MARKOV_RATIO = 40
_CAP_QUANTILE = 0.99  # Heavy-tailed squared errors are capped at this quantile of the better ones.


class MseResult(NamedTuple):
    """An estimator's MSE over the replicates where it succeeded, and its number of failures."""

    mse: Measure
    n_failed: int


class WinnerRow(NamedTuple):
    """The columns of the winners table that follow `target`. The defaults mean no winner."""

    winner: str | None = None
    mse: float = np.nan
    mcse: float = np.nan
    runner_up: str | None = None
    lead: float = np.nan  # This is the runner-up's MSE divided by the winner's, minus 1.
    lead_mcse: float = np.nan
    tied: str = "[]"  # This JSON list names the contenders within Monte Carlo error of the winner.
    n_failed: int = 0
    heavy_tail: bool = False
    beaten_by: str = "[]"  # This JSON list names the outsiders with a clearly lower MSE.


class _Pairwise(NamedTuple):
    """The comparison of one estimator's MSE with a rival's."""

    lead: Measure  # This is the rival's MSE divided by the estimator's own, minus 1.
    is_lost: bool  # The rival's MSE is lower by more than rounding.
    is_clear: bool  # The difference, in either direction, is beyond Monte Carlo error.


def decide(
    contenders: Mapping[str, MseResult],
    outsiders: Sequence[str],
    squares: Callable[[str], Array],
    paired: bool,
) -> WinnerRow:
    """Return the verdict for the contender that no other beats, or an empty one if there is none.

    Without failures, the winner has the lowest MSE. `outsiders` cannot win, but are listed if they
    clearly beat the winner. `squares(label)` returns an estimator's squared error on every
    replicate, which is not finite where it failed.
    """
    # Try the fewest failures first, then the lowest MSE. MSEs that equal the lowest up to rounding
    # keep the study's order.
    lowest = min(each.mse.value for each in contenders.values()) * (1 + measures.SAME)
    order = sorted(
        contenders, key=lambda x: (contenders[x].n_failed, max(contenders[x].mse.value, lowest))
    )
    for label in order:
        own = squares(label)
        against_rivals: dict[str, _Pairwise] = {}
        for rival in (rival for rival in order if rival != label):
            against_rivals[rival] = _compare(own, squares(rival), paired)
            if against_rivals[rival].is_lost:
                break
        else:
            against_outsiders = {x: _compare(own, squares(x), paired) for x in outsiders}
            return _verdict(label, contenders[label], against_rivals, against_outsiders)
    return WinnerRow()


def _compare(own: Array, rival: Array, paired: bool) -> _Pairwise:
    """Compare two estimators' squared errors, leaving out the replicates that failed."""
    if not paired:
        own, rival = own[np.isfinite(own)], rival[np.isfinite(rival)]
    elif not (shared := np.isfinite(own) & np.isfinite(rival)).all():
        own, rival = own[shared], rival[shared]
    difference = measures.difference(rival, own, paired)
    beyond_rounding = abs(difference.value) * len(own) > measures.SAME * own.sum()
    return _Pairwise(
        measures.ratio(rival, own, paired=paired).shifted(-1),
        is_lost=beyond_rounding and difference.value < 0,
        is_clear=beyond_rounding
        and (_is_clear(difference) or _is_clear_without_a_variance(own, rival, paired)),
    )


def _is_clear(difference: Measure) -> bool:
    return abs(difference.value) >= _CLEAR_MCSES * difference.mcse


def _is_clear_without_a_variance(first: Array, second: Array, paired: bool) -> bool:
    """Return whether two MSEs clearly differ, by tests that need no finite variance.

    A few huge squared errors inflate the MCSE as much as the difference, so the usual test cannot
    separate the estimators. The first test here uses Markov's inequality, and catches even a single
    wild replicate. The second caps both sets of squared errors at a high quantile of the better
    estimator's. The capped values have a variance, and the cap favours the worse estimator.
    """
    better, worse = sorted((first, second), key=np.mean)
    if worse.mean() >= _MARKOV_RATIO * better.mean():
        return True
    if not (dominated(worse) or lacks_a_mean(worse)):
        return False
    cap = np.quantile(better, _CAP_QUANTILE)
    capped = measures.difference(np.minimum(worse, cap), np.minimum(better, cap), paired)
    return capped.value > 0 and _is_clear(capped)


def _verdict(
    label: str,
    winner: MseResult,
    against_rivals: Mapping[str, _Pairwise],
    against_outsiders: Mapping[str, _Pairwise],
) -> WinnerRow:
    """Build the winner's row from its comparisons with the other contenders and the outsiders."""
    leads = {x: each.lead.value for x, each in against_rivals.items()}
    rivals = sorted(leads, key=lambda x: (math.isnan(leads[x]), leads[x]))  # Unknown ones go last.
    lead = against_rivals[rivals[0]].lead if rivals else UNKNOWN
    better = [x for x, each in against_outsiders.items() if each.is_lost and each.is_clear]
    return WinnerRow(
        winner=label,
        mse=winner.mse.value,
        mcse=winner.mse.mcse,
        runner_up=rivals[0] if rivals else None,
        lead=lead.value,
        lead_mcse=lead.mcse,
        tied=json.dumps([x for x in rivals if not against_rivals[x].is_clear], ensure_ascii=False),
        n_failed=winner.n_failed,
        heavy_tail=winner.mse.heavy_tail,
        beaten_by=json.dumps(better, ensure_ascii=False),
    )
