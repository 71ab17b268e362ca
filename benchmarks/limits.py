"""Where the time goes, and what would limit a run on many cores."""

import cProfile
import pstats
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from distributed import Client

from benchmarks.command import cost
from benchmarks.timing import duration
from pipeline import run_study
from pipeline.execute import tasks
from pipeline.model import Piece
from pipeline.plugins.bundle import Bundle
from pipeline.store.folder import Folder
from pipeline.study.load import load_study

STAGES = {
    "drawing and sorting": ("kernel.py", "draw"),
    "11 weighted lines": ("graphical.py", "graphical"),
    "gls": ("graphical.py", "gls"),
    "mle": ("mle.py", "_censored_mle"),
    "mle_oracle": ("oracle.py", "mle_oracle"),
    "Parquet encoding": ("partition.py", "encode"),
    "writing": ("folder.py", "write"),
    "verifying": ("inventory.py", "take"),
    "measures": ("rows.py", "measure_rows"),
}
SCENARIOS, WORKERS = 600, 16


def breakdown() -> None:
    study = load_study("type2_graphical").study
    with TemporaryDirectory() as out, cProfile.Profile() as profile:
        job = tasks.Job.of(study, Folder.at(out), Bundle.for_study(study))
        for scenario in study.scenarios:
            piece = Piece(study.cells(scenario), 0, study.replicates)
            tasks.compute(job, scenario, piece, study.estimators, review_from=0)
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
    """Many workers on very short tasks, so that scheduling is nearly all there is to measure."""
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    dask, started = [sys.executable, "-m", "dask"], []
    with TemporaryDirectory() as scratch, Path(scratch, "log").open("w") as log:
        file = ["--scheduler-file", f"{scratch}/scheduler.json"]
        try:
            for words in (
                ["scheduler", "--port", "0"],
                ["worker", f"--nworkers={WORKERS}", "--nthreads=1"],
            ):
                started.append(psutil.Popen([*dask, *words, *local, *file], stdout=log, stderr=log))
            with Client(scheduler_file=file[1]) as client:
                client.wait_for_workers(WORKERS, timeout=120)
                per_task = _cpu_per_task(client, started[0], scratch)
        finally:
            for process in reversed(started):
                process.terminate()
                process.wait()
    for name, seconds in per_task.items():
        print(f"{name}: {duration(seconds)} of CPU a task, with {WORKERS} workers")
        cores = [f"{length / seconds:.0f} cores with {length} s tasks" for length in (0.2, 0.5)]
        print(f"  projection: saturates at {', '.join(cores)}")

    serial = min(
        cost("replicates=1", "factors.n=20", "factors.p=0", "factors.family=sev").seconds
        for _ in range(3)
    )
    for replicates in (5000, 50_000):
        total = cost(f"replicates={replicates}", workers=1).seconds
        print(f"Type II, {replicates:,} replicates: {duration(serial)} of {duration(total)} serial")
        print(f"  projection: half of the time is serial at {(total - serial) / serial:.0f} cores")


def _cpu_per_task(client: Client, scheduler: psutil.Process, scratch: str) -> dict[str, float]:
    def used(scenarios: int) -> tuple[float, float]:
        overrides = [
            "replicates=2",
            "factors.family=sev",
            "factors.p=0",
            "factors.n=20",
            "report=false",
        ]
        overrides.append(f"factors.mu={list(range(scenarios))}")
        before = sum(scheduler.cpu_times()[:2]), time.process_time()
        run_study(
            "type2_graphical",
            overrides,
            out=f"{scratch}/{scenarios}",
            client=client,
            progress=False,
        )
        return sum(scheduler.cpu_times()[:2]) - before[0], time.process_time() - before[1]

    used(4 * WORKERS)  # imports
    seconds = used(SCENARIOS)  # one task each
    return {name: x / SCENARIOS for name, x in zip(("Scheduler", "Client"), seconds, strict=True)}
