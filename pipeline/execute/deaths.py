"""Decide what happens to work whose worker died: it is retried, narrowed down, or given up."""

from dataclasses import dataclass, field, replace

from pipeline.execute.backlog import Work
from pipeline.execute.trials import Trials
from pipeline.model.errors import BrokenCode, IncompleteRun
from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.batching import batch_size
from pipeline.simulate.definitions import Definitions

_SMALLEST_SUSPECT = 50  # A piece that kills its worker is narrowed down to this many replicates.
# Once a scenario has lost this many pieces of the same estimators, their other pieces are given up.
_MOST_LOST = 3
# Estimators that have never worked are put on trial once they have crashed in this many scenarios.
_MOST_CRASHED = 8
_MOST_KILLS = 3  # Work is retried this many times, and runs alone for the last two of them.
_MOST_LISTED = 20  # The error message names at most this many lost pieces.


@dataclass
class Deaths:
    """The policy for work that kills its worker. `lost` lists the pieces that were given up."""

    study: Study
    trials: Trials
    lost: list[tuple[Scenario, Piece]] = field(default_factory=list)
    _memory_error: str | None = None

    def retries(self, work: Work) -> list[Work]:
        """Return the work to queue after a worker died running `work`, or [] if it is given up.

        A suspect that still kills its worker is halved, until it is small enough to report.
        """
        piece, scenario = work.piece, work.owner.scenario
        if piece and work.is_suspect and piece.size > _SMALLEST_SUSPECT:
            unit = min(batch_size(self.study, scenario, piece, Definitions()), _SMALLEST_SUSPECT)
            middle = (piece.start + piece.stop) // 2 // unit * unit
            if middle > piece.start:
                return [replace(work, piece=half) for half in piece.split(middle)]
        if work.kills < _MOST_KILLS:
            return [replace(work, kills=work.kills + 1)]
        if piece is None:
            raise IncompleteRun(f"workers keep dying while they summarise {scenario}")
        self._give_up(work, piece)
        return []

    def lacked_memory(self, work: Work, piece: Piece, error: str) -> None:
        """Leave a batch to the next run. Only one that follows another counts against the rest."""
        scenario, self._memory_error = work.owner.scenario, error
        follows = any(
            x is scenario and each.stop == piece.start for x, each in self.lost[-_MOST_LISTED:]
        )
        self.lost.append((scenario, piece))
        work.owner.lost[piece.labels] += follows

    def abandons(self, work: Work) -> bool:
        """Give the work up untried, and return True, if too many like it were already lost."""
        if work.piece is None or work.owner.lost[work.piece.labels] < _MOST_LOST:
            return False
        self._give_up(work, work.piece)
        return True

    def _give_up(self, work: Work, piece: Piece) -> None:
        """Record a piece as lost, and put its estimators on trial if they crash widely."""
        self.lost.append((work.owner.scenario, piece))
        work.owner.lost[piece.labels] += 1
        crashed = {scenario.id for scenario, each in self.lost if each.labels == piece.labels}
        if len(crashed) == _MOST_CRASHED:
            problem = "killed its worker wherever it was tried, so the run stopped early"
            self.trials.hold(piece.labels, f"{', '.join(piece.labels)} {problem}")

    def raise_if_lost(self) -> None:
        """Raise an error, with a list of the lost pieces, if there are any."""
        if not self.lost:
            return
        lines = [
            "these blocks kill their worker every time, or follow three that did. "
            "The rest finished:"
        ]
        if self._memory_error is not None:
            lines = [
                f"the machine ran out of memory (MemoryError: {self._memory_error}). "
                "Give it more, or use fewer workers. The rest finished, and nothing is stored for:"
            ]
        lines += [
            f"  scenario {scenario.id} ({scenario}): {piece}"
            for scenario, piece in self.lost[:_MOST_LISTED]
        ]
        if len(self.lost) > _MOST_LISTED:
            lines.append(f"  and {len(self.lost) - _MOST_LISTED} more")
        raise (BrokenCode if self._memory_error is None else IncompleteRun)("\n".join(lines))
