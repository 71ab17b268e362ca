"""Queue the work that has not yet been given to a worker.

A scenario is opened, and its missing pieces are queued, only when its turn comes. When they are all
done, its review is queued. The review either summarises the scenario or asks for more.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pipeline.model.study import Piece, Scenario, Study
from pipeline.store.partition import Partition


@dataclass
class Open:
    """The state of a scenario that has been started and is not yet summarised."""

    index: int  # This is the scenario's position in the study.
    scenario: Scenario
    checkpoint: int  # The scenario is being computed up to this many replicates.
    # This counts the work items and merges that are queued, held back or in flight.
    outstanding: int = 1
    reviews: int = 0  # This many reviews in a row have found the checkpoint incomplete.
    # This counts the pieces that were given up, by the labels of their estimators.
    lost: Counter[tuple[str, ...]] = field(default_factory=Counter)
    # These are the small partitions stored since the last merge began, and those that it left.
    new_files: list[Partition] = field(default_factory=list)
    old_files: list[Partition] = field(default_factory=list)
    is_merging: bool = False


@dataclass(frozen=True)
class Work:
    """One item of work: a piece to compute, or the scenario's review if `piece` is None."""

    owner: Open
    piece: Piece | None = None
    kills: int = 0  # This many workers have died while running it.

    @property
    def is_suspect(self) -> bool:
        """Whether workers have died more than once while running this.

        One death may be chance. A suspect runs alone, so that a further death can be blamed on it.
        """
        return self.kills > 1


class Backlog:
    """The queues of ordinary and suspect work. `missing` gives the pieces that a scenario lacks."""

    def __init__(self, study: Study, missing: Callable[[Scenario], list[Piece]]) -> None:
        self._study, self._missing = study, missing
        self._queue: deque[Work] = deque()
        self.suspects: deque[Work] = deque()
        self.unopened = len(study.scenarios)

    def take(self, may_open: bool) -> Work | None:
        """Return the next item that is not a suspect, or None if there is none.

        If the queue is empty and `may_open` is true, the next scenario is opened first.
        """
        if not self._queue and may_open and self.unopened:
            index = len(self._study.scenarios) - self.unopened
            owner = Open(index, self._study.scenarios[index], self._study.replicates)
            self.unopened -= 1
            self.settle(owner, [Work(owner, piece) for piece in self._missing(owner.scenario)])
        return self._queue.popleft() if self._queue else None

    def settle(self, owner: Open, followers: Sequence[Work] = ()) -> None:
        """Record that one item of a scenario has ended, and queue `followers` in its place.

        If the scenario then has nothing outstanding, its review is queued.
        """
        owner.outstanding -= 1
        if followers:
            self.add(followers)
        elif not owner.outstanding:
            self.add([Work(owner)])

    def add(self, works: Sequence[Work]) -> None:
        """Put items at the front of their queue, so that few scenarios are open at once."""
        for work in reversed(works):
            work.owner.outstanding += 1
            queue = self.suspects if work.is_suspect else self._queue
            queue.appendleft(work)
