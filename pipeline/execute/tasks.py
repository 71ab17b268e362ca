"""What runs on the workers. They read, compute, write and reduce; little goes back."""

import hashlib
import secrets
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np

import estimators
from estimators.contract.results import Failure
from pipeline.execute.resources import one_blas_thread, release_arrow_memory
from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results
from pipeline.model.study import Piece, Scenario, Study
from pipeline.plugins.bundle import Bundle
from pipeline.simulate import probes
from pipeline.simulate.calibration import Calibration
from pipeline.simulate.kernel import Kernel
from pipeline.store import merging
from pipeline.store.folder import OWNER, TEMPORARY, Folder
from pipeline.store.inventory import Inventory, store, stored_as
from pipeline.store.partition import Partition
from pipeline.summarise.review import Review, review
from pipeline.version import __version__

PATIENCE = 3.5  # seconds past its plan, after which a piece stores what it has
_OVERDUE = 0.5  # seconds past its plan, after which a task starts no further step
_TRIALS = 5

Outcome = TypeVar("Outcome")


@cache
def build() -> str:
    """The version, with a digest of the source: two checkouts can share a version number."""
    code = hashlib.sha256()
    for package in (Path(estimators.__file__).parent, Path(__file__).parent.parent):
        for path in sorted(package.rglob("*.py"), key=Path.as_posix):
            code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {code.hexdigest()[:8]})"


@dataclass(frozen=True)
class Job:
    """What every task of a run needs. Its study has no scenarios: each task brings its own."""

    study: Study
    folder: Folder
    bundle: Bundle
    build: str
    criticals: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, folder: Folder, bundle: Bundle) -> "Job":
        return cls(replace(study, scenarios=()), folder, bundle, build())

    def kernel(self, scenario: Scenario) -> Kernel:
        return Kernel(self.study, scenario, self.bundle.open(), self.criticals)

    @contextmanager
    def running(self) -> Iterator[None]:
        if self.build != build():  # a worker can join after the run's first check
            raise IncompleteRun(f"a worker runs censim {build()}, and this is {self.build}")
        with one_blas_thread, np.errstate(all="ignore"):
            yield


def preflight(job: Job) -> None:
    with job.running():
        import_module("pandas")  # or Arrow does, amid hundreds of threads that slow it tenfold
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
    """What each scenario lacks, and how many files were cleared away for each reason."""
    missing, rejects = {}, Counter[str]()
    with job.running():
        for scenario in scenarios:
            inventory = merging.tidied(job.folder, job.study, scenario)
            missing[scenario.id] = inventory.missing(job.study.replicates)
            rejects += inventory.findings
    return missing, rejects


def calibrate(job: Job, wanted: Calibration) -> float:
    with job.running():
        return wanted.simulate(job.bundle.open())


def in_turn(steps: Sequence[Callable[[], Outcome]], planned: float) -> list[Outcome]:
    """Short steps share a task. The outcomes are those of the steps that there was time for."""
    deadline, outcomes = time.monotonic() + planned + _OVERDUE, []
    for step in steps:
        outcomes.append(step())
        if time.monotonic() > deadline:
            break
    return outcomes


@dataclass(frozen=True)
class Reviewed:
    review: Review
    rejects: Counter[str]  # the files that were cleared away
    seconds: float


@dataclass(frozen=True)
class Computed:
    stop: int  # of the replicates that are stored
    partition: Partition | None = None
    seconds: float | None = None  # None if none was computed
    broken: Mapping[str, Failure] = field(default_factory=dict)  # they raised on every sample
    rows_depend_on_batch: Sequence[str] = ()  # those whose rows seem to depend on each other
    ignores_covariates: Sequence[str] = ()  # those that seem to ignore the covariates
    reviewed: Reviewed | None = None


@dataclass(frozen=True)
class Orders:
    proven: Collection[str]  # the estimators that have worked somewhere
    review_from: int | None  # set if the piece is all that its scenario lacks: the review follows
    planned: float  # seconds, for the whole task
    is_retry: bool  # a worker died under it, perhaps after storing it


def compute(job: Job, scenario: Scenario, piece: Piece, orders: Orders) -> Computed:
    """Compute and store a piece, unless an estimator that has never worked fails on all of it."""
    proven, review_from = orders.proven, orders.review_from
    with job.running():
        if orders.is_retry and (partition := stored_as(job.folder, scenario, piece)):
            return Computed(piece.stop, partition)
        kernel, began = job.kernel(scenario), time.monotonic()
        results = kernel.compute(piece, orders.planned + PATIENCE)
        errors = _only_errors(results)
        if broken := {label: error for label, error in errors.items() if label not in proven}:
            return Computed(piece.start, broken=broken)
        # A wait for the disk must not count, or a crowded one would get smaller and smaller files.
        seconds, cpu_before = time.monotonic() - began, time.thread_time()
        partition = store(job.folder, job.study, scenario, results)
        done = Computed(results.piece.stop, partition, seconds + time.thread_time() - cpu_before)
        if piece.start == 0 and piece.labels[0] not in proven:
            done = replace(
                done,
                rows_depend_on_batch=probes.rows_depend_on_batch(kernel, results),
                ignores_covariates=probes.ignore_covariates(kernel, results),
            )
    if review_from is None or done.stop < piece.stop:
        return done
    return replace(
        done, reviewed=summarise(job, scenario, review_from, False, (partition, results))
    )


def merge(job: Job, scenario: Scenario, parts: Sequence[Partition]) -> list[Partition]:
    """Returns the partitions that then hold these."""
    with job.running():
        inventory = Inventory(job.folder, job.study, scenario, partitions=list(parts))
        spoilt = merging.merge(inventory)  # they are left to the review
        return [each for each in inventory.partitions if each not in spoilt]


def works_anywhere(job: Job, labels: Collection[str], scenarios: Sequence[Scenario]) -> bool:
    """Try estimators on the first replicates of some scenarios, storing nothing."""
    with job.running():
        for scenario in scenarios:
            cells = tuple(cell for cell in job.study.cells(scenario) if cell.estimator in labels)
            count = min(max(_TRIALS, 20 // len(scenarios)), job.study.checkpoints()[-1])
            if not _only_errors(job.kernel(scenario).compute(Piece(cells, 0, count), PATIENCE)):
                return True
    return False


def _only_errors(results: Results) -> dict[str, Failure]:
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
    with job.running():
        began = time.monotonic()
        job.folder.check_owner()
        inventory = merging.tidied(job.folder, job.study, scenario, fresh)
        found = review(inventory, start=start, partial=partial)
        release_arrow_memory()
        return Reviewed(found, inventory.findings, time.monotonic() - began)
