"""Who wins a scenario and target. Every table, mark and sentence takes its winner from here.

Estimators fail on different replicates, and one that fails on the hard ones flatters its own MSE.
So two are only ever compared on the replicates where both succeeded.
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
_CLEAR = 2  # MCSEs of the paired difference, from which on it is no tie
_MARKOV = 40  # a mean of squares is so many times its expectation at most one time in 40
_CAPPED_AT = 0.99


class Entrant(NamedTuple):
    mse: Measure  # over its own successes
    n_failed: int


class Verdict(NamedTuple):
    """A row of the winners table, after its target."""

    winner: str | None = None
    mse: float = np.nan
    mcse: float = np.nan
    runner_up: str | None = None
    lead: float = np.nan
    lead_mcse: float = np.nan
    tied: str = "[]"
    n_failed: int = 0
    heavy_tail: bool = False
    beaten_by: str = "[]"


class _Duel(NamedTuple):
    lead: Measure  # the rival's MSE over one's own, less 1
    is_lost: bool
    is_clear: bool


def decide(
    contenders: Mapping[str, Entrant],
    outsiders: Sequence[str],
    squares: Callable[[str], Array],
    paired: bool,
) -> Verdict:
    """The contender that no other beats, if there is one. Without failures, the lowest MSE.

    `squares` gives an estimator's squared error on every replicate, not finite where it failed.
    """
    lowest = min(each.mse.value for each in contenders.values()) * (1 + measures.SAME)
    order = sorted(
        contenders, key=lambda x: (contenders[x].n_failed, max(contenders[x].mse.value, lowest))
    )
    for label in order:
        own, duels = squares(label), dict[str, _Duel]()
        for rival in (rival for rival in order if rival != label):
            duels[rival] = _duel(own, squares(rival), paired)
            if duels[rival].is_lost:
                break
        else:
            beyond = {outsider: _duel(own, squares(outsider), paired) for outsider in outsiders}
            return _verdict(label, contenders[label], duels, beyond)
    return Verdict()


def _duel(own: Array, rival: Array, paired: bool) -> _Duel:
    if not paired:
        own, rival = own[np.isfinite(own)], rival[np.isfinite(rival)]
    elif not (shared := np.isfinite(own) & np.isfinite(rival)).all():
        own, rival = own[shared], rival[shared]
    difference = measures.difference(rival, own, paired)
    beyond_rounding = abs(difference.value) * len(own) > measures.SAME * own.sum()
    return _Duel(
        measures.ratio(rival, own, paired=paired).shifted(-1),
        is_lost=beyond_rounding and difference.value < 0,
        is_clear=beyond_rounding
        and (_is_clear(difference) or _is_clear_without_a_variance(own, rival, paired)),
    )


def _is_clear(difference: Measure) -> bool:
    return abs(difference.value) >= _CLEAR * difference.mcse


def _is_clear_without_a_variance(first: Array, second: Array, paired: bool) -> bool:
    """Compare squared errors whose few largest swell the MCSE as much as they do the difference.

    Capped at the better one's usual largest, they have a variance, and the cap favours the worse.
    One wild replicate alone is judged by Markov's inequality.
    """
    better, worse = sorted((first, second), key=np.mean)
    if worse.mean() >= _MARKOV * better.mean():
        return True
    if not (dominated(worse) or lacks_a_mean(worse)):
        return False
    cap = np.quantile(better, _CAPPED_AT)
    capped = measures.difference(np.minimum(worse, cap), np.minimum(better, cap), paired)
    return capped.value > 0 and _is_clear(capped)


def _verdict(
    label: str, winner: Entrant, duels: Mapping[str, _Duel], outsiders: Mapping[str, _Duel]
) -> Verdict:
    rivals = sorted(duels, key=lambda x: (math.isnan(lead := duels[x].lead.value), lead))
    lead = duels[rivals[0]].lead if rivals else UNKNOWN
    better = [x for x, duel in outsiders.items() if duel.is_lost and duel.is_clear]
    return Verdict(
        winner=label,
        mse=winner.mse.value,
        mcse=winner.mse.mcse,
        runner_up=rivals[0] if rivals else None,
        lead=lead.value,
        lead_mcse=lead.mcse,
        tied=json.dumps([x for x in rivals if not duels[x].is_clear], ensure_ascii=False),
        n_failed=winner.n_failed,
        heavy_tail=winner.mse.heavy_tail,
        beaten_by=json.dumps(better, ensure_ascii=False),
    )
