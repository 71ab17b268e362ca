"""Decide how large a piece of work is, and how long a task lasts. No result depends on either."""

from typing import NamedTuple

from pipeline.execute.pool import Pool
from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.batching import batch_size, is_costly
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.streams import BLOCK_VALUES
from pipeline.store import disk_space
from pipeline.store.partition import MOST_VALUES

# A piece is allowed at least this many seconds, far more than scheduling and a file cost.
_SHORTEST = 0.5
USUAL = 1  # A task on a laptop lasts this many seconds, so little is lost if it is killed.
LONGEST = 24  # With `_STRETCH`, these seconds bound what a killed task loses on a large cluster.
_STRETCH = 1.25  # A piece may be longer by this factor, if that avoids cutting it.
_FULL = 0.8  # A task takes no further piece once this share of its time is filled.
# Tasks are made long enough that the client handles at most about this many a second: during the
# first trials, in the middle of the run, and at its end.
_FIRST_RATE, _RATE, _LAST_RATE = 50, 16, 200
# An adaptive cluster grows only if each thread has more than this many seconds of work ahead.
_ADAPTIVE_SECONDS = 5
# Work that takes fewer seconds than this for each stored value fills a whole file, however long
# that takes, since merging smaller files would add a tenth to its cost.
_CHEAP_SECONDS = 1.5e-6
# Until a task has measured them, these are the guesses of the seconds that one replicate of
# unknown cost takes, and that a built-in estimator takes for each observation.
_UNKNOWN_SECONDS = 1
_BUILT_IN_SECONDS = 1e-8
_LEAST_MEASURED_SECONDS = 1e-6  # A coarse clock can measure a piece as taking no time.


def task_seconds(seconds_left: float, pool: Pool) -> float:
    """Return how long the next task should last, given the work that is not yet submitted.

    Tasks grow with the cluster, and shrink towards the end so that the workers finish together.
    """
    usual = max(pool.threads / _RATE, _ADAPTIVE_SECONDS if pool.is_adaptive else USUAL)
    return min(usual, LONGEST, max(_even_share(seconds_left, pool), pool.threads / _LAST_RATE))


def trial_seconds(seconds_left: float, pool: Pool) -> float:
    """Return how long a trial, which is a piece of unmeasured cost, should last.

    Each trial is longer than the last, so that the trials of a large cluster do not end together.
    """
    return min(len(pool.in_flight) / _FIRST_RATE, LONGEST, _even_share(seconds_left, pool))


def _even_share(seconds_left: float, pool: Pool) -> float:
    """Return the remaining seconds of work, divided evenly among the tasks kept in flight.

    A task of this length ends as the work runs out, so it needs no smaller one after it.
    """
    return (seconds_left + pool.seconds_in_flight) / pool.window


def is_enough(seconds: float, seconds_left: float, pool: Pool) -> bool:
    """Tell whether `seconds` of work are enough to fill a task."""
    return seconds >= _FULL * task_seconds(seconds_left, pool)


class _CostGroup(NamedTuple):
    """A group of pieces that cost about the same for each observation."""

    labels: tuple[str, ...]
    family: str
    is_unknown: bool  # The cost of a user's code, resampling or a posterior cannot be guessed.


class Sizer:
    """A model of the time that work takes, which learns from finished tasks.

    It holds the latest cost of a review, and of one replicate for each group of estimators.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        # A measurement is the seconds for one replicate, and the block size at which it was made.
        self._measured: dict[_CostGroup, tuple[float, int]] = {}
        self._groups: dict[tuple[str, tuple[str, ...]], _CostGroup] = {}  # The key is (id, labels).
        self.review_seconds = _SHORTEST

    def _group(self, scenario: Scenario, piece: Piece) -> _CostGroup:
        labels = piece.labels
        if (key := (scenario.id, labels)) not in self._groups:
            is_own = bool(self._study.estimators[labels[0]].code_digest)
            is_unknown = is_own or is_costly(self._study, scenario, piece)
            self._groups[key] = _CostGroup(labels, scenario.design.family, is_unknown)
        return self._groups[key]

    def record(self, scenario: Scenario, piece: Piece, seconds: float) -> None:
        """Record that computing and storing the piece took `seconds`."""
        per_replicate = max(seconds, _LEAST_MEASURED_SECONDS) / piece.size
        self._measured[self._group(scenario, piece)] = per_replicate, scenario.design.block

    def is_a_trial(self, scenario: Scenario, piece: Piece) -> bool:
        """Tell whether the piece's cost can be neither guessed nor taken from a measurement.

        Such a piece is the last in its task, so that its cost is learnt soon.
        """
        group = self._group(scenario, piece)
        return group.is_unknown and group not in self._measured

    def seconds(self, scenario: Scenario, piece: Piece) -> float:
        """Predict how many seconds the piece will take."""
        return piece.size * self._per_replicate(self._group(scenario, piece), scenario.design.block)

    def _per_replicate(self, group: _CostGroup, block: int) -> float:
        """Predict the seconds for one replicate, in a scenario with this block size."""
        if group in self._measured:
            seconds, measured_at = self._measured[group]
            return seconds * max(measured_at / block, 1)  # Smaller blocks hold larger samples.
        if group.is_unknown:
            return _UNKNOWN_SECONDS
        return _BUILT_IN_SECONDS * len(group.labels) * BLOCK_VALUES / block

    def cut(self, scenario: Scenario, piece: Piece, seconds: float) -> int:
        """Return the replicate at which the first partition of `piece` should stop.

        The partition should fit in one file and, unless the work is cheap, take about `seconds`.
        """
        group = self._group(scenario, piece)
        is_guessed = group not in self._measured and not group.is_unknown
        seconds = _SHORTEST if is_guessed else max(seconds, _SHORTEST)
        per_replicate = self._per_replicate(group, scenario.design.block)
        values = disk_space.values_per_replicate(self._study, piece)
        size = MOST_VALUES / values
        if per_replicate > _CHEAP_SECONDS * values:
            size = min(size, seconds / per_replicate)
        if piece.size <= max(_STRETCH * size, 1):
            return piece.stop
        # Cut at the nearest boundary between batches that lies beyond the start.
        batch = batch_size(self._study, scenario, piece, Definitions())
        batches = max(round((piece.start + size) / batch), piece.start // batch + 1)
        return min(batches * batch, piece.stop)
