"""Where the time goes, and what would limit a run on many cores."""

import cProfile
import pstats
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from distributed import Client

from benchmarks.command import cost
from benchmarks.timing import duration
from pipeline import run_study
from pipeline.execute import tasks
from pipeline.execute.pool import Pool, Task
from pipeline.execute.sizing import LONGEST, USUAL
from pipeline.model.study import Piece
from pipeline.plugins.bundle import Bundle
from pipeline.store.folder import Folder
from pipeline.study.load import load_study

STAGES = {
    "drawing and sorting": ("sampler.py", "draw"),
    "11 weighted lines": ("graphical.py", "graphical"),
    "gls": ("graphical.py", "gls"),
    "mle": ("censored_mle.py", "censored_maximum"),
    "mle_oracle": ("oracle.py", "mle_oracle"),
    "Parquet encoding": ("codec.py", "encode"),
    "writing": ("folder.py", "write"),
    "measures": ("rows.py", "measure_rows"),
}
TASKS, SCENARIOS, WORKERS = 3000, 1000, 16
ONE_SCENARIO = ("factors.family=sev", "factors.p=0", "factors.n=20")


def breakdown() -> None:
    study = load_study("type2_graphical").study
    with TemporaryDirectory() as out, cProfile.Profile() as profile:
        job = tasks.Job.of(study, Folder.at(out), Bundle.for_study(study))
        for scenario in study.scenarios:
            piece = Piece(study.cells(scenario), 0, study.replicates)
            tasks.compute(
                job, scenario, piece, tasks.ComputeOptions(study.estimators, 0, 0.5, is_retry=False)
            )
    stats = pstats.Stats(profile)
    spent = {
        (Path(file).name, name): row[3] for (file, _, name), row in vars(stats)["stats"].items()
    }
    total = spent["tasks.py", "compute"]
    shares = {stage: spent[key] / total for stage, key in STAGES.items()}
    print(
        f"The workers' part of type2_graphical, on one core and under a profiler: {duration(total)}"
    )
    for stage, share in (shares | {"the rest": 1 - sum(shares.values())}).items():
        print(f"  {stage}: {share:.0%}")


def saturation() -> None:
    """Many workers on very short work, so that coordination is nearly all there is to measure."""
    with TemporaryDirectory() as scratch, _cluster(scratch) as (client, scheduler):

        def cpu(work: Callable[[Client, str, int], None], units: int) -> dict[str, float]:
            work(client, scratch, 4 * WORKERS)  # imports
            before = sum(scheduler.cpu_times()[:2]), time.process_time()
            work(client, scratch, units)
            return {
                "scheduler": (sum(scheduler.cpu_times()[:2]) - before[0]) / units,
                "client": (time.process_time() - before[1]) / units,
            }

        per_task, per_scenario = cpu(_empty_tasks, TASKS), cpu(_tiny_scenarios, SCENARIOS)
    for name, seconds in per_task.items():
        print(f"The {name}: {duration(seconds)} of CPU a task, with {WORKERS} workers")
        print(f"  projection: {seconds * 1000 / LONGEST:.2f} of a core, for 1,000 cores")

    serial = min(cost("replicates=1", *ONE_SCENARIO).seconds for _ in range(3))
    scenarios = len(load_study("type2_graphical").study.scenarios)
    for name, seconds in per_scenario.items():
        print(f"The {name}: {duration(seconds)} of CPU a scenario, with its share of the tasks")
    for replicates in (5000, 50_000):
        total = cost(f"replicates={replicates}", workers=1).seconds
        parallel = total - serial
        busy = per_scenario["client"] * scenarios + per_task["client"] * parallel / USUAL
        print(f"Type II, {replicates:,} replicates: {duration(serial)} of {duration(total)} serial")
        print(f"  projection: half of the time is serial at {parallel / serial:.0f} cores")
        print(f"  projection: the client saturates at {parallel / busy:.0f} cores")


@contextmanager
def _cluster(scratch: str) -> Iterator[tuple[Client, psutil.Process]]:
    """A scheduler in a process of its own, whose CPU can be told from the client's."""
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    dask, started = [sys.executable, "-m", "dask"], []
    file = ["--scheduler-file", f"{scratch}/scheduler.json"]
    with Path(scratch, "log").open("w") as log:
        try:
            for words in (
                ["scheduler", "--port", "0"],
                ["worker", f"--nworkers={WORKERS}", "--nthreads=1"],
            ):
                started.append(psutil.Popen([*dask, *words, *local, *file], stdout=log, stderr=log))
            with Client(scheduler_file=file[1]) as client:
                client.wait_for_workers(WORKERS, timeout=120)
                yield client, started[0]
        finally:
            for process in reversed(started):
                process.terminate()
                process.wait()


def _empty_tasks(client: Client, scratch: str, count: int) -> None:
    """Each carries the whole job, as a real one does."""
    study = load_study("type2_graphical").study
    job = tasks.Job.of(study, Folder.at(scratch), Bundle.for_study(study))
    pool = Pool(client, timeout=120)
    pool.wait_for_workers()
    list(pool.map(Task(tasks.survey, (job, ())) for _ in range(count)))


def _tiny_scenarios(client: Client, scratch: str, count: int) -> None:
    overrides = ["replicates=2", "report=false", f"factors.mu={list(range(count))}", *ONE_SCENARIO]
    run_study("type2_graphical", overrides, out=f"{scratch}/{count}", client=client, progress=False)
