"""Cut missing work into pieces, and fill tasks with them. No result depends on either."""

from typing import NamedTuple

from pipeline.execute.pool import Pool
from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.batching import batch_size, is_costly
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.streams import BLOCK_VALUES
from pipeline.store import disk_space
from pipeline.store.partition import MOST_VALUES

_SHORTEST = 0.5  # seconds of a piece: far above the few ms that scheduling and a file cost
USUAL = 1  # seconds of a task on a laptop, which is little to lose to a kill
LONGEST = 24  # seconds: with the stretch, the most to lose on a large cluster
_STRETCH = 1.25  # a piece runs so much longer, if that finishes it
_FULL = 0.8  # of its time, after which a task takes no further piece
_FIRST_RATE, _RATE, _LAST_RATE = 50, 16, 200  # tasks a second: at the start, later, and at the end
_UNKNOWN_SECONDS = 1  # a replicate, until a trial has measured it
_ADAPTIVE = 5  # seconds. An adaptive cluster grows only if each thread has more than this ahead
_CHEAP = 1.5e-6  # seconds a value. Such work fills its file: merging would add a tenth to it
_BUILT_IN_SECONDS = 1e-8  # per fit and value, until a task has measured it


def task_seconds(seconds_left: float, pool: Pool) -> float:
    """Tasks grow with the cluster, and shrink towards the end so that workers finish together."""
    usual = max(pool.threads / _RATE, _ADAPTIVE if pool.is_adaptive else USUAL)
    return min(usual, LONGEST, max(_share(seconds_left, pool), pool.threads / _LAST_RATE))


def trial_seconds(seconds_left: float, pool: Pool) -> float:
    """Each trial is longer than the last, or a whole cluster's would end at the same moment."""
    return min(len(pool.flying) / _FIRST_RATE, LONGEST, _share(seconds_left, pool))


def _share(seconds_left: float, pool: Pool) -> float:
    """A task of this length ends as the work runs out, so it needs no smaller one after it."""
    return (seconds_left + pool.seconds_in_flight) / pool.window


def is_enough(seconds: float, seconds_left: float, pool: Pool) -> bool:
    return seconds >= _FULL * task_seconds(seconds_left, pool)


class _Kind(NamedTuple):
    """Pieces of one kind cost about the same for each value."""

    labels: tuple[str, ...]
    family: str
    is_unknown: bool  # the user's code, or resampling: nothing can be guessed of its cost


class Sizer:
    """Learns what a review costs, and what a replicate does for each group of estimators."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._measured: dict[_Kind, tuple[float, int]] = {}  # seconds, at this block size
        self._kinds: dict[tuple[str, tuple[str, ...]], _Kind] = {}  # by scenario and labels
        self.review_seconds = _SHORTEST

    def _kind(self, scenario: Scenario, piece: Piece) -> _Kind:
        labels = piece.labels
        if (key := (scenario.id, labels)) not in self._kinds:
            is_own = bool(self._study.estimators[labels[0]].code_digest)
            is_unknown = is_own or is_costly(self._study, scenario, piece)
            self._kinds[key] = _Kind(labels, scenario.design.family, is_unknown)
        return self._kinds[key]

    def record(self, scenario: Scenario, piece: Piece, seconds: float) -> None:
        each = max(seconds, 1e-6) / piece.size
        self._measured[self._kind(scenario, piece)] = each, scenario.design.block

    def is_a_trial(self, scenario: Scenario, piece: Piece) -> bool:
        """Whether its cost is still unknown. It then ends its task, to be measured soon."""
        kind = self._kind(scenario, piece)
        return kind.is_unknown and kind not in self._measured

    def seconds(self, scenario: Scenario, piece: Piece) -> float:
        return piece.size * self._per_replicate(self._kind(scenario, piece), scenario.design.block)

    def _per_replicate(self, kind: _Kind, block: int) -> float:
        if kind in self._measured:
            seconds, measured_at = self._measured[kind]
            return seconds * max(measured_at / block, 1)  # smaller blocks hold larger samples
        if kind.is_unknown:
            return _UNKNOWN_SECONDS
        return _BUILT_IN_SECONDS * len(kind.labels) * BLOCK_VALUES / block

    def cut(self, scenario: Scenario, piece: Piece, seconds: float) -> int:
        """Where the first partition of `piece` should stop."""
        kind = self._kind(scenario, piece)
        is_guessed = kind not in self._measured and not kind.is_unknown
        seconds = _SHORTEST if is_guessed else max(seconds, _SHORTEST)
        each = self._per_replicate(kind, scenario.design.block)
        values = disk_space.values_per_replicate(self._study, piece)
        size = MOST_VALUES / values
        if each > _CHEAP * values:
            size = min(size, seconds / each)
        if piece.size <= max(_STRETCH * size, 1):
            return piece.stop
        grain = batch_size(self._study, scenario, piece, Definitions())
        grains = max(round((piece.start + size) / grain), piece.start // grain + 1)
        return min(grains * grain, piece.stop)
