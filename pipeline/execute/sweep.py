"""Drive every scenario of a study from what is stored to its finished tables.

The sweep runs on the client and only plans. It takes work from the backlog, packs it into tasks,
and handles their outcomes. The workers compute, store and summarise.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pipeline.execute import tasks
from pipeline.execute.backlog import Backlog, Open, Work
from pipeline.execute.deaths import Deaths
from pipeline.execute.merges import Merges
from pipeline.execute.overdue import Overdue
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.execute.progress import Progress
from pipeline.execute.sizing import Sizer, is_enough, task_seconds, trial_seconds
from pipeline.execute.trials import Trials
from pipeline.model.columns import Row
from pipeline.model.errors import IncompleteRun
from pipeline.model.study import Piece, Scenario, Study, count_fits
from pipeline.model.text import counted
from pipeline.simulate.calibration import Calibration
from pipeline.simulate.definitions import Definitions
from pipeline.store import disk_space
from pipeline.store.inventory import Inventory, stored_scenarios
from pipeline.store.printed import LOG, PrintedLog

_SURVEYED_AT_ONCE = 16  # One task checks the files of at most this many scenarios.
_FEWEST_SURVEY_TASKS = 8  # A small study is still spread over several workers.
# No scenario is opened while the client holds the tables of this many, waiting for an earlier one.
_MOST_WAITING = 1000
# If this many reviews in a row find the same checkpoint incomplete, its files keep going bad.
_MOST_REVIEWS = 4


@dataclass
class Sweep:
    """One pass over a study's scenarios. Call `survey`, `calibrate` and `run`, in that order."""

    study: Study
    job: tasks.Job
    pool: Pool
    progress: Progress

    def __post_init__(self) -> None:
        # These are the pieces that the survey found missing, by the id of a stored scenario.
        self._missing: dict[str, list[Piece]] = {}
        self._backlog = Backlog(self.study, self._missing_of)
        self._sizer = Sizer(self.study)
        self._merges = Merges(self.job, self.pool, self._backlog)
        self._alone = False  # This is true while a suspect runs alone.
        # These estimators are trusted: the built-in ones, and those that have worked somewhere.
        self._proven = {
            label for label, each in self.study.estimators.items() if not each.code_digest
        }
        self._trials = Trials(self.study.scenarios, self.job, self.pool, self._proven)
        # These are the tables that have not yet been yielded, by the scenario's index.
        self._finished: dict[int, Mapping[str, list[Row]]] = {}
        self.deaths = Deaths(self.study, self._trials)
        self.log = PrintedLog(self.job.folder)
        self._overdue = Overdue(self.study, str(self.job.folder.token), self.pool, self.progress)

    def survey(self) -> None:
        """Have the workers verify and tidy what is stored, and record what is missing."""
        stored = stored_scenarios(self.job.folder)
        known = [scenario for scenario in self.study.scenarios if scenario.id in stored]
        size = max(min(_SURVEYED_AT_ONCE, len(known) // _FEWEST_SURVEY_TASKS), 1)
        batches = (known[at : at + size] for at in range(0, len(known), size))
        rejects = Counter[str]()
        surveys = (Task(tasks.survey, (self.job, batch)) for batch in batches)
        for _, (missing, found) in self.pool.map(surveys):
            self._missing |= missing
            rejects += found
        self.progress.cleared(rejects)
        # An estimator that has stored results has worked before.
        for pieces in self._missing.values():
            lacking = Counter[str]()
            for piece in pieces:
                lacking.update(dict.fromkeys(piece.labels, piece.size))
            self._proven.update(
                x for x in self.study.estimators if lacking[x] < self.study.replicates
            )

    def calibrate(self, save: Callable[[Mapping[str, float]], None]) -> None:
        """Simulate the critical values that the study needs and does not yet have.

        `save` is called with all the known values each time that one arrives.
        """
        needed = {
            calibration: None
            for scenario in self.study.scenarios
            for candidate in self.study.estimators.values()
            if candidate.region
            and (calibration := Calibration.of(candidate, scenario, Definitions()))
            if str(calibration) not in self.job.criticals
        }
        # The largest failures * level * (1 - level), a rough measure of cost, goes first.
        ordered = sorted(
            needed, key=lambda each: each.plan.failures * each.level * (each.level - 1)
        )
        if ordered:
            self.progress.say(
                f"Calibrating {counted(len(ordered), 'critical value')} by simulation"
            )
        for index, value in self.pool.map(Task(tasks.calibrate, (self.job, x)) for x in ordered):
            self.job = replace(
                self.job, criticals={**self.job.criticals, str(ordered[index]): value}
            )
            self._trials.job = self.job
            save(self.job.criticals)

    def run(self) -> Iterator[tuple[Scenario, Mapping[str, list[Row]]]]:
        """Compute what is missing, and yield each scenario's tables in the study's order."""
        scenarios = self.study.scenarios
        distinct_fits, all_fits, bytes_needed = 0, 0, 0.0
        for pieces in map(self._missing_of, scenarios):
            distinct_fits += count_fits(pieces)
            all_fits += sum(piece.fits for piece in pieces)
            bytes_needed += disk_space.bytes_for(self.study, pieces)
        total = len(scenarios) * self.study.replicates * len(self.study.estimators)
        self.progress.start(
            total,
            left=distinct_fits,
            repeats=all_fits - distinct_fits,
            may_grow=self.study.precision is not None,
        )
        if warning := disk_space.shortage(self.job.folder, bytes_needed):
            self.progress.say(warning)
        position = 0
        while position < len(scenarios):
            self._fill_pool()
            if done := self.pool.next_done():
                handle, outcome = done  # Each task's tag is the function that handles its outcome.
                handle(outcome)
            self._overdue.check()
            self.progress.advance(0)
            while position in self._finished:
                yield scenarios[position], self._finished.pop(position)
                position += 1

    def _missing_of(self, scenario: Scenario) -> list[Piece]:
        """Return the pieces that a scenario lacks. One that was not surveyed lacks everything."""
        if scenario.id in self._missing:
            return self._missing[scenario.id]
        return Inventory(self.job.folder, self.study, scenario).missing(self.study.replicates)

    def _fill_pool(self) -> None:
        """Submit tasks until the pool is full or no work is ready.

        A suspect waits until nothing is in flight, and then runs alone.
        """
        self._alone = self._alone and bool(self.pool.in_flight)
        while self.pool.can_submit and not self._alone:
            suspects = self._backlog.suspects
            if suspects and self.pool.in_flight:
                return
            if not suspects:
                works = self._take_work_for_task()
            elif self._abandons(suspect := suspects.popleft()):
                continue
            else:
                works, self._alone = [suspect], True
            if not works:
                return
            planned = min(sum(map(self._seconds, works)), task_seconds(math.inf, self.pool))
            steps = [self._step(work, planned) for work in works]
            task = Task(tasks.run_steps, (steps, planned))
            about = [(work.piece, work.owner.scenario) for work in works if work.piece]
            self.pool.submit(task, partial(self._on_task_ended, works), planned, about)

    def _take_work_for_task(self) -> list[Work]:
        """Take enough work from the backlog to fill one task, cutting pieces that are too large."""
        works, seconds = [], 0.0
        may_open = not self._trials.pending and len(self._finished) < _MOST_WAITING
        while work := self._backlog.take(may_open):
            if self._abandons(work):
                continue
            left, scenario = self._seconds_left(work), work.owner.scenario
            is_trial = work.piece and self._sizer.is_a_trial(scenario, work.piece)
            # A retry is not cut, since it must give the same file.
            if work.piece and not work.kills:
                allowed = trial_seconds if is_trial else task_seconds
                stop = self._sizer.cut(scenario, work.piece, allowed(left, self.pool))
                piece, rest = work.piece.split(stop)
                if rest.size:
                    self._backlog.add([replace(work, piece=rest)])
                work = replace(work, piece=piece)
            works.append(work)
            seconds += self._seconds(work)
            if work.kills or is_trial or is_enough(seconds, left, self.pool):
                break
        return works

    def _abandons(self, work: Work) -> bool:
        """Drop the work, and return True, if too many pieces like it have been lost."""
        if abandoned := self.deaths.abandons(work):
            self._backlog.settle(work.owner)
        return abandoned

    def _seconds(self, work: Work) -> float:
        """Predict how long the work takes, including the review if that is part of it."""
        computing = self._sizer.seconds(work.owner.scenario, work.piece) if work.piece else 0
        if _is_last(work):
            return computing + self._sizer.review_seconds
        return computing

    def _seconds_left(self, work: Work) -> float:
        """Predict the seconds for this work and the unopened scenarios, if they are like it."""
        seconds = whole = self._seconds(work)
        if work.piece and work.piece.stop == self.study.replicates and not self._missing:
            whole = self._seconds(replace(work, piece=replace(work.piece, start=0)))
        return seconds + whole * self._backlog.unopened

    def _step(self, work: Work, planned: float) -> Callable[[], Any]:
        """Return the call that a worker makes to do the work, in a task of `planned` seconds."""
        owner, job = work.owner, self.job
        if work.piece is None:
            return partial(
                tasks.summarise,
                job,
                owner.scenario,
                start=owner.checkpoint,
                partial=bool(owner.lost),
            )
        review_from = owner.checkpoint if _is_last(work) else None
        orders = tasks.ComputeOptions(
            proven=frozenset(self._proven),
            review_from=review_from,
            planned=planned,
            is_retry=work.kills > 0,
        )
        return partial(tasks.compute, job, owner.scenario, work.piece, orders)

    def _on_task_ended(self, works: list[Work], outcomes: list[Any] | Killed) -> None:
        """Handle the outcome of each step of a task, and queue again what was not done."""
        if isinstance(outcomes, Killed):
            self.progress.say_once("A worker died. Its tasks are tried again")
            for work in reversed(works):
                self._backlog.settle(work.owner, self.deaths.retries(work))
            return
        for work in reversed(works[len(outcomes) :]):  # The task ran out of time before these.
            self._backlog.settle(work.owner, [work])
        for work, outcome in zip(works, outcomes, strict=False):
            if work.piece:
                self._on_computed(work, work.piece, outcome)
            else:
                self._on_reviewed(work.owner, outcome)

    def _on_computed(self, work: Work, piece: Piece, outcome: tasks.Computed) -> None:
        """Record a computed piece, pass on its warnings, and queue whatever is left of it."""
        self.log.add(outcome.printed)
        if outcome.printed:
            self.progress.say_once(f"What your code prints goes to {LOG}, in the run's folder")
        if outcome.out_of_memory is not None:
            lost, rest = piece.split(outcome.stop)
            self.deaths.lacked_memory(work, lost, outcome.out_of_memory)
            self._backlog.settle(work.owner, [Work(work.owner, rest)] if rest.size else [])
            return
        if outcome.broken:
            label, failure = next(iter(outcome.broken.items()))
            complaint = (
                f"the estimator '{label}' fails on every sample that it was given, "
                f"so the run stopped early: {failure.reason}\n{failure.traceback}".strip()
            )
            self._trials.hold((label,), complaint, lambda: self._backlog.settle(work.owner, [work]))
            return
        self._proven.update(piece.labels)
        for label in outcome.rows_depend_on_batch:
            self.progress.say_once(
                f"Warning: '{label}' gives a sample another result when it is alone. It "
                "depends on other rows (is axis=1 missing?), or on random numbers not from rng"
            )
        for label in outcome.ignores_covariates:
            self.progress.say_once(
                f"Warning: '{label}' ignores the covariates, and is judged against the truth at "
                "x = 0. If that is meant, say @estimator(covariates=True)"
            )
        owner = work.owner
        done, rest = piece.split(outcome.stop)
        if outcome.seconds is not None:
            self._sizer.record(owner.scenario, done, outcome.seconds)
        self.progress.advance(done.fits)
        if outcome.reviewed:
            self._on_reviewed(owner, outcome.reviewed)
            return
        if outcome.partition:
            self._merges.note(owner, outcome.partition)
        self._backlog.settle(owner, [Work(owner, rest)] if rest.size else [])

    def _on_reviewed(self, owner: Open, outcome: tasks.Reviewed) -> None:
        """Keep a finished scenario's tables, or queue the pieces that its review found missing."""
        review = outcome.review
        self.progress.cleared(outcome.rejects)
        if review.tables:
            self._sizer.review_seconds = outcome.seconds
            self._finished[owner.index] = review.tables
            self._missing.pop(owner.scenario.id, None)
            return
        owner.reviews = owner.reviews + 1 if review.replicates == owner.checkpoint else 0
        if owner.reviews >= _MOST_REVIEWS:
            raise IncompleteRun(
                f"the files of {owner.scenario} keep going bad in {self.job.folder.url}"
            )
        owner.checkpoint = review.replicates
        owner.old_files, owner.new_files = [], []
        self.progress.extend(sum(piece.fits for piece in review.missing))
        self._backlog.settle(owner, [Work(owner, piece) for piece in review.missing])


def _is_last(work: Work) -> bool:
    """Tell whether the work is its scenario's review, or can go straight on to that review."""
    return not work.piece or (work.owner.outstanding == 1 and not (work.owner.lost or work.kills))
