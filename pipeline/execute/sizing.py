"""Cut missing work into pieces, and fill tasks with them. No result depends on either."""

from collections.abc import Hashable

from pipeline.execute.pool import Pool
from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.kernel import Kernel

_SECONDS = 0.5  # far above the few ms that scheduling costs, and little to lose to a kill
_LONGEST = 25  # seconds: the most to lose on a large cluster
_RATE, _LAST_RATE = 16, 100  # tasks a second, through the run and at its very end
_ADAPTIVE = 5  # seconds. An adaptive cluster grows only if each thread has more than this ahead
_MOST_ROWS = 150_000  # of one partition, which bounds a worker's memory
_BUILT_IN_SECONDS = 2e-8  # per fit and value, until a task has measured it


class Sizer:
    """Learns what a review costs, and what a replicate does for each group of estimators."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._measured: dict[Hashable, tuple[float, int]] = {}  # seconds, at this block size
        self.review_seconds = _SECONDS

    def _kind(self, scenario: Scenario, piece: Piece) -> tuple[Hashable, ...]:
        """Pieces of one kind cost about the same for each value."""
        return piece.labels, scenario.design.family, Kernel(self._study, scenario).is_costly(piece)

    def record(self, scenario: Scenario, piece: Piece, seconds: float) -> None:
        self._measured[self._kind(scenario, piece)] = (
            max(seconds, 1e-6) / piece.size,
            scenario.design.block,
        )

    def seconds(self, scenario: Scenario, piece: Piece) -> float:
        if (kind := self._kind(scenario, piece)) in self._measured:
            seconds, block = self._measured[kind]
            seconds *= max(block / scenario.design.block, 1)  # smaller blocks hold larger samples
        elif self._study.estimators[piece.labels[0]].edition or kind[-1]:
            seconds = _SECONDS  # unknown code starts with a single grain
        else:
            seconds = _BUILT_IN_SECONDS * len(piece.labels) * 200_000 / scenario.design.block
        return seconds * piece.size

    def cut(self, scenario: Scenario, piece: Piece, seconds: float) -> int:
        """Where the first partition of `piece` should stop."""
        seconds = seconds if self._kind(scenario, piece) in self._measured else _SECONDS
        size = min(
            piece.size * seconds / self.seconds(scenario, piece), _MOST_ROWS / len(piece.cells)
        )
        if piece.size <= max(1.25 * size, 1):
            return piece.stop
        grain = Kernel(self._study, scenario).grain(piece)
        return min(
            max(int(piece.start + size) // grain, piece.start // grain + 1) * grain, piece.stop
        )


def is_enough(seconds: float, seconds_left: float, pool: Pool) -> bool:
    """Whether a task is full. On a small cluster the last ones hold a single piece each."""
    ending = max(seconds_left / (2 * pool.window), pool.threads / _LAST_RATE / 2)
    return seconds >= min(0.8 * task_seconds(seconds_left, pool), ending)


def task_seconds(seconds_left: float, pool: Pool) -> float:
    """Tasks grow with the cluster, and shrink towards the end so that workers finish together."""
    usual = min(max(pool.threads / _RATE, _ADAPTIVE * pool.is_adaptive), _LONGEST)
    last = pool.threads / _LAST_RATE
    return max(min(usual, max(seconds_left / pool.window, last)), _SECONDS)
