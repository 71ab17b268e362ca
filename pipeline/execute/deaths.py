"""What becomes of work that a worker died under: it is tried again, narrowed down, or given up."""

from dataclasses import dataclass, field, replace

from pipeline.execute.backlog import Work
from pipeline.execute.trials import Trials
from pipeline.model.errors import BrokenCode, IncompleteRun
from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.batching import batch_size
from pipeline.simulate.definitions import Definitions

_SMALLEST_SUSPECT = 50  # replicates, to which a block that kills its worker is narrowed down
_MOST_LOST = 3  # pieces of a scenario, after which the rest of that work there is given up
_MOST_CRASHED = 8  # scenarios, after which code that has never worked is put on trial
_MOST_KILLS = 3  # the last two of them while the work ran alone


@dataclass
class Deaths:
    study: Study
    trials: Trials
    lost: list[tuple[Scenario, Piece]] = field(default_factory=list)

    def retries(self, work: Work) -> list[Work]:
        """A suspect that still kills is halved, until it is small enough to name."""
        piece, scenario = work.piece, work.owner.scenario
        if piece and work.is_suspect and piece.size > _SMALLEST_SUSPECT:
            unit = min(batch_size(self.study, scenario, piece, Definitions()), _SMALLEST_SUSPECT)
            if (middle := (piece.start + piece.stop) // 2 // unit * unit) > piece.start:
                return [replace(work, piece=half) for half in piece.split(middle)]
        if work.kills < _MOST_KILLS:
            return [replace(work, kills=work.kills + 1)]
        if piece is None:
            raise IncompleteRun(f"workers keep dying while they summarise {scenario}")
        self._give_up(work, piece)
        return []

    def abandons(self, work: Work) -> bool:
        """Give the work up untried, if too much like it has been lost."""
        if work.piece is None or work.owner.lost[work.piece.labels] < _MOST_LOST:
            return False
        self._give_up(work, work.piece)
        return True

    def _give_up(self, work: Work, piece: Piece) -> None:
        self.lost.append((work.owner.scenario, piece))
        work.owner.lost[piece.labels] += 1
        crashed = {scenario.id for scenario, each in self.lost if each.labels == piece.labels}
        if len(crashed) == _MOST_CRASHED:
            problem = "killed its worker wherever it was tried, so the run stopped early"
            self.trials.hold(piece.labels, f"{', '.join(piece.labels)} {problem}")

    def raise_if_lost(self) -> None:
        if not self.lost:
            return
        lines = [
            "these blocks kill their worker every time, or follow three that did. "
            "The rest finished:"
        ]
        lines += [
            f"  scenario {scenario.id} ({scenario}): replicates {piece.start} to {piece.stop - 1} "
            f"of {', '.join(piece.labels)}"
            for scenario, piece in self.lost[:20]
        ]
        lines += [f"  and {len(self.lost) - 20} more"] if len(self.lost) > 20 else []
        raise BrokenCode("\n".join(lines))
