"""The work that no worker has yet. A scenario is opened only when its turn comes."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pipeline.model.study import Piece, Scenario, Study
from pipeline.store.partition import Partition


@dataclass
class Open:
    """A scenario with work in hand."""

    index: int
    scenario: Scenario
    checkpoint: int
    outstanding: int = 1  # works that are queued, held back or in flight
    reviews: int = 0
    lost: Counter[tuple[str, ...]] = field(default_factory=Counter)  # pieces, by their labels
    new_files: list[Partition] = field(default_factory=list)  # small ones, since the last merge
    old_files: list[Partition] = field(default_factory=list)  # small ones that a merge left
    is_merging: bool = False


@dataclass(frozen=True)
class Work:
    """A piece to compute, or without one the scenario's review."""

    owner: Open
    piece: Piece | None = None
    kills: int = 0  # how often a worker has died under it

    @property
    def is_suspect(self) -> bool:
        """Once may be chance. After that it runs alone, so that blame is certain."""
        return self.kills > 1


class Backlog:
    def __init__(self, study: Study, missing: Callable[[Scenario], list[Piece]]) -> None:
        self._study, self._missing = study, missing
        self._queue: deque[Work] = deque()
        self.suspects: deque[Work] = deque()
        self.unopened = len(study.scenarios)

    def take(self, may_open: bool) -> Work | None:
        """The next work that is not a suspect."""
        if not self._queue and may_open and self.unopened:
            index = len(self._study.scenarios) - self.unopened
            owner = Open(index, self._study.scenarios[index], self._study.replicates)
            self.unopened -= 1
            self.settle(owner, [Work(owner, piece) for piece in self._missing(owner.scenario)])
        return self._queue.popleft() if self._queue else None

    def settle(self, owner: Open, followers: Sequence[Work] = ()) -> None:
        """One work is over, and these take its place. After the last comes the review."""
        owner.outstanding -= 1
        self.add(followers if followers or owner.outstanding else [Work(owner)])

    def add(self, works: Sequence[Work]) -> None:
        """They go first, so that few scenarios are open at once."""
        for work in reversed(works):
            work.owner.outstanding += 1
            (self.suspects if work.is_suspect else self._queue).appendleft(work)
