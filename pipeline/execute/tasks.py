"""The tasks that run on the workers.

Workers read, compute, write and summarise the replicates themselves, so that little data goes back
to the client.
"""

import hashlib
import secrets
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np

import estimators
from estimators.contract.results import Failure
from pipeline.execute.resources import (
    give_dask_its_own_generator,
    one_blas_thread,
    release_arrow_memory,
)
from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results
from pipeline.model.study import Piece, Scenario, Study
from pipeline.plugins.bundle import Bundle
from pipeline.plugins.timed import kernel_of
from pipeline.simulate import probes
from pipeline.simulate.activity import Activity, watched
from pipeline.simulate.calibration import Calibration
from pipeline.simulate.kernel import Kernel
from pipeline.store import merging
from pipeline.store.folder import OWNER, TEMPORARY, Folder
from pipeline.store.inventory import Inventory, store, stored_as
from pipeline.store.partition import Partition
from pipeline.summarise.review import Review, review
from pipeline.version import __version__

PATIENCE = 3.5  # A piece that runs this many seconds past the plan stops and stores what it has.
_OVERDUE = 0.5  # A task that runs this many seconds past the plan starts no further step.
# A trial runs at least this many replicates of each scenario, and about this many in all if it
# has only a few scenarios.
_TRIAL_REPLICATES_EACH, _TRIAL_REPLICATES_IN_ALL = 5, 20

Outcome = TypeVar("Outcome")


@cache
def build() -> str:
    """Return the version with a digest of the source, since two checkouts can share a version."""
    code = hashlib.sha256()
    for package in (Path(estimators.__file__).parent, Path(__file__).parent.parent):
        for path in sorted([*package.rglob("*.py"), *package.rglob("*.R")], key=Path.as_posix):
            code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {code.hexdigest()[:8]})"


@dataclass(frozen=True)
class Job:
    """The data that every task of a run needs.

    Its study has no scenarios, because each task brings its own.
    """

    study: Study
    folder: Folder
    bundle: Bundle
    build: str  # This is the client's `build()`, which every worker must match.
    criticals: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, folder: Folder, bundle: Bundle) -> "Job":
        return cls(study=replace(study, scenarios=()), folder=folder, bundle=bundle, build=build())

    def kernel(self, scenario: Scenario) -> Kernel:
        """Return the kernel that simulates a scenario, with the user's code loaded."""
        return kernel_of(self.study, scenario, self.bundle, self.criticals)

    @contextmanager
    def running(self) -> Iterator[Activity]:
        """Check the worker's build. Then run with one BLAS thread, and with nothing printed."""
        if self.build != build():  # A worker can join after the run's first check.
            raise IncompleteRun(f"a worker runs censim {build()}, and this is {self.build}")
        give_dask_its_own_generator()
        with (
            one_blas_thread,
            np.errstate(all="ignore"),
            watched(str(self.folder.token)) as activity,
        ):
            yield activity


def preflight(job: Job) -> None:
    """Check that this worker can load the user's code, and can read and write the run's folder."""
    with job.running():
        # Arrow would otherwise import pandas later, when hundreds of threads can slow that tenfold.
        import_module("pandas")
        job.bundle.open()
        if job.folder.read(OWNER) != str(job.folder.token).encode():
            raise IncompleteRun(
                f"a worker does not see this run in {job.folder.url}. "
                "Use a disk that all of them share, or --out s3://..."
            )
        name = f".{secrets.token_hex(8)}{TEMPORARY}"
        job.folder.write(name, b"")
        job.folder.remove(name)


def survey(job: Job, scenarios: Sequence[Scenario]) -> tuple[dict[str, list[Piece]], Counter[str]]:
    """Tidy each scenario's files. Return its missing pieces by id, and the rejects by reason."""
    missing, rejects = {}, Counter[str]()
    with job.running():
        for scenario in scenarios:
            inventory = merging.tidied(job.folder, job.study, scenario)
            missing[scenario.id] = inventory.missing(job.study.replicates)
            rejects += inventory.findings
    return missing, rejects


def calibrate(job: Job, calibration: Calibration) -> float:
    """Simulate one critical value."""
    with job.running():
        return calibration.simulate(job.bundle.open())


def run_steps(steps: Sequence[Callable[[], Outcome]], planned: float) -> list[Outcome]:
    """Run several steps in one task, and return the outcomes of those that there was time for."""
    deadline = time.monotonic() + planned + _OVERDUE
    outcomes = []
    for step in steps:
        outcomes.append(step())
        if time.monotonic() > deadline:
            break
    return outcomes


@dataclass(frozen=True)
class Reviewed:
    """The outcome of `summarise`."""

    review: Review
    rejects: Counter[str]  # These are the `Inventory.findings` on files that were cleared away.
    seconds: float


@dataclass(frozen=True)
class Computed:
    """The outcome of `compute`."""

    stop: int  # The piece is stored up to this replicate, which may be short of its end.
    partition: Partition | None = None
    seconds: float | None = None  # This is None if nothing new was stored.
    # These estimators have never worked, and raised an error on every sample.
    broken: Mapping[str, Failure] = field(default_factory=dict)
    rows_depend_on_batch: Sequence[str] = ()  # These estimators seem to mix their samples.
    ignores_covariates: Sequence[str] = ()  # These estimators seem to ignore the covariates.
    out_of_memory: str | None = None  # If this has the error, nothing up to `stop` was stored.
    printed: str = ""
    reviewed: Reviewed | None = None  # This is set if the scenario's review followed at once.


@dataclass(frozen=True)
class ComputeOptions:
    """The client's instructions for computing one piece."""

    proven: Collection[str]  # These estimators are built in, or have worked somewhere.
    # If the piece is all that its scenario lacks, a review follows, starting at this checkpoint.
    review_from: int | None
    planned: float  # The whole task should take this many seconds.
    is_retry: bool  # A worker died while running the piece, perhaps after storing it.


def compute(job: Job, scenario: Scenario, piece: Piece, orders: ComputeOptions) -> Computed:
    """Compute and store a piece, unless an estimator that has never worked fails on all of it."""
    proven, review_from = orders.proven, orders.review_from
    with job.running() as activity:
        if orders.is_retry and (partition := stored_as(job.folder, scenario, piece)):
            return Computed(piece.stop, partition)
        kernel, began = job.kernel(scenario), time.monotonic()
        try:
            results = kernel.compute(piece, orders.planned + PATIENCE)
        except MemoryError as error:
            return Computed(next(kernel.batches(piece)).stop, out_of_memory=str(error))
        errors = _only_errors(results)
        if broken := {label: error for label, error in errors.items() if label not in proven}:
            return Computed(piece.start, broken=broken, printed=activity.printed)
        # A wait for the disk must not count, or a crowded one would get smaller and smaller files.
        seconds, cpu_before = time.monotonic() - began, time.thread_time()
        partition = store(job.folder, job.study, scenario, results)
        done = Computed(results.piece.stop, partition, seconds + time.thread_time() - cpu_before)
        done = replace(done, printed=activity.printed)
        if piece.start == 0 and piece.labels[0] not in proven:
            with suppress(MemoryError):
                done = replace(
                    done,
                    rows_depend_on_batch=probes.rows_depend_on_batch(kernel, results),
                    ignores_covariates=probes.estimators_ignoring_covariates(kernel, results),
                )
    if review_from is None or done.stop < piece.stop:
        return done
    reviewed = summarise(
        job, scenario, start=review_from, partial=False, fresh=(partition, results)
    )
    return replace(done, reviewed=reviewed)


def merge(job: Job, scenario: Scenario, parts: Sequence[Partition]) -> list[Partition]:
    """Merge the given partitions where possible, and return those that then hold their rows."""
    with job.running():
        inventory = Inventory(job.folder, job.study, scenario, partitions=list(parts))
        spoilt = merging.merge(inventory)  # Damaged files are left for the review to deal with.
        return [each for each in inventory.partitions if each not in spoilt]


def works_anywhere(job: Job, labels: Collection[str], scenarios: Sequence[Scenario]) -> bool:
    """Tell whether the estimators all work in at least one of the scenarios.

    They are tried on the first few replicates, and nothing is stored.
    """
    with job.running():
        for scenario in scenarios:
            cells = tuple(cell for cell in job.study.cells(scenario) if cell.estimator in labels)
            count = max(_TRIAL_REPLICATES_EACH, _TRIAL_REPLICATES_IN_ALL // len(scenarios))
            count = min(count, job.study.checkpoints()[-1])
            try:
                results = job.kernel(scenario).compute(Piece(cells, 0, count), PATIENCE)
            except MemoryError:  # That says nothing against the code.
                return True
            if not _only_errors(results):
                return True
    return False


def _only_errors(results: Results) -> dict[str, Failure]:
    """Return the first failure of each estimator whose every result has the status `error`."""
    errors, sound = {}, set()
    for cell, series in results.series.items():
        if series.n_failed == series.size and series.failed_with("error").all():
            errors[cell.estimator] = next(iter(series.failures))
        else:
            sound.add(cell.estimator)
    return {label: error for label, error in errors.items() if label not in sound}


def summarise(
    job: Job,
    scenario: Scenario,
    start: int,
    partial: bool,
    fresh: tuple[Partition, Results] | None = None,
) -> Reviewed:
    """Tidy a scenario's files, and review it from the checkpoint `start` on.

    With `partial`, an incomplete scenario is summarised from what it has. `fresh` is a partition
    that was just stored, with its results, which need not be read back.
    """
    with job.running():
        began = time.monotonic()
        job.folder.check_owner()
        inventory = merging.tidied(job.folder, job.study, scenario, fresh)
        found = review(inventory, start=start, partial=partial)
        release_arrow_memory()
        return Reviewed(found, inventory.findings, time.monotonic() - began)
