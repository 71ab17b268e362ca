"""Drive every scenario from what is stored to its tables."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from estimators.results import Failure
from pipeline.errors import IncompleteRun
from pipeline.execute import tasks
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.execute.sizing import Sizer
from pipeline.model import Piece, Scenario, Study
from pipeline.progress import Progress
from pipeline.simulate.kernel import Kernel
from pipeline.store.inventory import Inventory, stored_scenarios

_SURVEYED_AT_ONCE = 16
_SMALLEST_SUSPECT = 50  # replicates, to which a block that kills its worker is narrowed down
_MOST_LOST = 3  # pieces of a scenario, after which the rest of that work there is given up
_MOST_CRASHED = 8  # scenarios, after which code that has never worked stops the run
_TRIAL_SCENARIOS = 100
_MOST_REVIEWS = 4  # of one checkpoint: its files would have to keep going bad


@dataclass
class _Open:
    """A scenario with work in hand."""

    index: int
    scenario: Scenario
    checkpoint: int
    outstanding: int = 0  # pieces that are queued or in flight
    reviews: int = 0
    lost: Counter[tuple[str, ...]] = field(default_factory=Counter)  # pieces, by their labels


@dataclass(frozen=True)
class _Work:
    """A piece to compute, or without one the scenario's review."""

    owner: _Open
    piece: Piece | None = None
    kills: int = 0


@dataclass
class Sweep:
    study: Study
    job: tasks.Job
    pool: Pool
    progress: Progress
    lost: list[tuple[Scenario, Piece]] = field(default_factory=list)  # they kill their workers

    def __post_init__(self) -> None:
        self._missing: dict[str, list[Piece]] = {}
        self._queue: deque[_Work] = deque()
        self._suspects: deque[_Work] = deque()  # each runs alone, so that blame is certain
        self._alone = False
        self._sizer = Sizer()
        self._proven = {label for label, each in self.study.estimators.items() if not each.edition}
        self._trials: dict[str, list[_Work]] = {}  # work that waits for an estimator's trial
        self._finished: dict[int, Mapping[str, pa.Table]] = {}

    def survey(self) -> None:
        """Have the workers verify what is stored."""
        stored = stored_scenarios(self.job.folder)
        known = [scenario for scenario in self.study.scenarios if scenario.id in stored]
        size = max(min(_SURVEYED_AT_ONCE, len(known) // 8), 1)
        batches = (known[at : at + size] for at in range(0, len(known), size))
        rejects = Counter[str]()
        for _, (missing, found) in self.pool.map(
            Task(tasks.survey, (self.job, x)) for x in batches
        ):
            self._missing |= missing
            rejects += found
        self.progress.cleared(rejects)

    def calibrate(self, save: Callable[[Mapping[str, float]], None]) -> None:
        wanted = {
            calibration: None
            for scenario in self.study.scenarios
            for label, candidate in self.study.estimators.items()
            if candidate.region and (calibration := Kernel(self.study, scenario).calibration(label))
            if str(calibration) not in self.job.criticals
        }
        ordered = sorted(wanted, key=lambda each: each.failures * each.level * (each.level - 1))
        if ordered:
            self.progress.say(f"Calibrating {len(ordered)} critical values by simulation")
        for index, value in self.pool.map(Task(tasks.calibrate, (self.job, x)) for x in ordered):
            self.job = replace(
                self.job, criticals={**self.job.criticals, str(ordered[index]): value}
            )
            save(self.job.criticals)

    def run(self) -> Iterator[Mapping[str, pa.Table]]:
        """Compute what is missing, and yield each scenario's tables in the study's order."""
        scenarios = self.study.scenarios
        left = sum(piece.fits for scenario in scenarios for piece in self._missing_of(scenario))
        self.progress.start(
            len(scenarios) * self.study.replicates * len(self.study.estimators), left
        )
        unopened, position = enumerate(scenarios), 0
        while position < len(scenarios):
            self._fill(unopened)
            if done := self.pool.next_done():
                handle, outcome = done
                handle(outcome)
            self.progress.advance(0)
            while position in self._finished:
                yield self._finished.pop(position)
                position += 1

    def _missing_of(self, scenario: Scenario) -> list[Piece]:
        if scenario.id in self._missing:
            return self._missing[scenario.id]
        return Inventory(self.job.folder, self.study, scenario).missing(self.study.replicates)

    def _fill(self, unopened: Iterator[tuple[int, Scenario]]) -> None:
        self._alone = self._alone and bool(self.pool.flying)
        while self.pool.has_room and not self._alone:
            if self._suspects:
                if not self.pool.flying:
                    self._submit(self._suspects.popleft())
                    self._alone = bool(self.pool.flying)
                if self.pool.flying:
                    return
            elif self._queue:
                self._submit(self._queue.popleft())
            elif not self._trials and (item := next(unopened, None)):
                self._enqueue(_Open(*item, self.study.replicates), self._missing_of(item[1]))
            else:
                return

    def _enqueue(self, owner: _Open, pieces: list[Piece]) -> None:
        owner.outstanding += len(pieces)
        self._queue.extend(_Work(owner, piece) for piece in pieces)
        if not owner.outstanding:
            self._queue.appendleft(_Work(owner))

    def _submit(self, work: _Work) -> None:
        owner, piece = work.owner, work.piece
        if piece is None:
            task = Task(
                tasks.summarise, (self.job, owner.scenario, owner.checkpoint, bool(owner.lost))
            )
            self.pool.submit(task, lambda outcome: self._reviewed(work, outcome))
            return
        if owner.lost[piece.labels] >= _MOST_LOST:
            self._give_up(owner, piece)
            return
        if not work.kills:
            grain = Kernel(self.study, owner.scenario).grain(piece)
            built_in = not self.study.estimators[piece.labels[0]].edition
            piece, rest = piece.split(self._sizer.cut(owner.scenario, piece, grain, built_in))
            if rest.size:
                owner.outstanding += 1
                self._queue.appendleft(_Work(owner, rest))
        last = owner.outstanding == 1 and not owner.lost and not work.kills
        extras = frozenset(self._proven), owner.checkpoint if last else None
        task = Task(tasks.compute, (self.job, owner.scenario, piece, *extras))
        self.pool.submit(task, lambda outcome: self._computed(work, piece, outcome))

    def _computed(self, work: _Work, piece: Piece, outcome: tasks.Computed | Killed) -> None:
        owner = work.owner
        if isinstance(outcome, Killed):
            self._killed(owner, piece, work.kills + 1)
        elif outcome.broken:
            label, failure = next(iter(outcome.broken.items()))
            self._try_elsewhere(label, failure, replace(work, piece=piece))
        else:
            done, rest = piece.split(outcome.stop)
            self._proven.update(piece.labels)
            for label in outcome.entangled:
                self.progress.say_once(
                    f"Warning: '{label}' gives a sample another result when it is alone. It "
                    "depends on other rows (is axis=1 missing?), or on random numbers not from rng"
                )
            self._sizer.record(owner.scenario, done, outcome.seconds)
            self.progress.advance(done.fits)
            owner.outstanding -= 1
            if outcome.reviewed:
                self._reviewed(_Work(owner), outcome.reviewed)
            else:
                self._enqueue(owner, [rest] if rest.size else [])

    def _killed(self, owner: _Open, piece: Piece, kills: int) -> None:
        """Once may be chance. After that the piece runs alone, and is halved while it kills."""
        grain = Kernel(self.study, owner.scenario).grain(piece)
        unit = min(max(grain, 1), _SMALLEST_SUSPECT)
        middle = (piece.start + piece.stop) // 2 // unit * unit
        if kills == 1:
            self.progress.say_once("A worker died. Its tasks are tried again")
            self._queue.appendleft(_Work(owner, piece, kills))
        elif kills == 2:
            self._suspects.append(_Work(owner, piece, kills))
        elif piece.size > _SMALLEST_SUSPECT and middle > piece.start:
            owner.outstanding += 1
            self._suspects.extendleft(_Work(owner, half, 2) for half in piece.split(middle)[::-1])
        else:
            self._give_up(owner, piece)

    def _give_up(self, owner: _Open, piece: Piece) -> None:
        self.lost.append((owner.scenario, piece))
        crashed = {scenario.id for scenario, each in self.lost if each.labels == piece.labels}
        if len(crashed) >= _MOST_CRASHED and piece.labels[0] not in self._proven:
            raise IncompleteRun(
                f"{', '.join(piece.labels)} killed its worker on every sample that it was given, "
                "so the run stopped early"
            )
        owner.lost[piece.labels] += 1
        owner.outstanding -= 1
        self._enqueue(owner, [])

    def _try_elsewhere(self, label: str, failure: Failure, work: _Work) -> None:
        """An estimator may fail throughout a scenario. If it does across the grid, it is broken."""

        def decide(works: bool | Killed) -> None:
            if not works and label not in self._proven:
                raise IncompleteRun(
                    f"the estimator '{label}' fails on every sample that it was given, "
                    f"so the run stopped early: {failure.reason}\n{failure.traceback}".strip()
                )
            self._proven.add(label)
            self._queue.extend(self._trials.pop(label))

        if label in self._proven:
            self._queue.append(work)
            return
        if label not in self._trials:
            scenarios = self.study.scenarios
            picks = np.unique(np.linspace(0, len(scenarios) - 1, _TRIAL_SCENARIOS).astype(int))
            trial = Task(tasks.works_anywhere, (self.job, label, [scenarios[k] for k in picks]))
            self.pool.submit(trial, decide)
        self._trials.setdefault(label, []).append(work)

    def _reviewed(self, work: _Work, outcome: tasks.Reviewed | Killed) -> None:
        owner = work.owner
        if isinstance(outcome, Killed):
            if work.kills >= 3:
                raise IncompleteRun(f"workers keep dying while they summarise {owner.scenario}")
            (self._suspects if work.kills else self._queue).append(
                _Work(owner, None, work.kills + 1)
            )
            return
        review, rejects = outcome
        self.progress.cleared(rejects)
        if review.tables:
            self._finished[owner.index] = review.tables
            self._missing.pop(owner.scenario.id, None)
            return
        owner.reviews = owner.reviews + 1 if review.replicates == owner.checkpoint else 0
        if owner.reviews >= _MOST_REVIEWS:
            raise IncompleteRun(
                f"the files of {owner.scenario} keep going bad in {self.job.folder.url}"
            )
        owner.checkpoint = review.replicates
        self.progress.extend(sum(piece.fits for piece in review.missing))
        self._enqueue(owner, review.missing)
