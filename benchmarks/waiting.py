"""Threads that sleep stand in for many cores. This measures the scheduling, and no real cores."""

import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from distributed import Client, LocalCluster

from pipeline import run_study

PLUGIN = """
import time
from estimators import estimator

@estimator
def wait(sample, seconds: float):
    time.sleep(seconds)
    return {"mu": sample.time.mean()}
"""
SCENARIOS, WORKERS = 8, 4


def busy(slots: int, each: float, seconds: float) -> None:
    study = {
        "replicates": round(slots * seconds / each / SCENARIOS),
        "factors": {"family": "normal", "n": list(range(10, 10 + SCENARIOS))},
        "targets": ["mu"],
        "estimators": {"wait": {"method": "wait", "seconds": each}},
        "report": False,
    }
    with (
        TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=slots // WORKERS,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        (file := Path(scratch, "study.yaml")).write_text(yaml.safe_dump(study))
        (plugin := Path(scratch, "plugin.py")).write_text(PLUGIN)
        began, out = time.monotonic(), Path(scratch, "run")
        run_study(file, out=out, client=client, plugins=[plugin], progress=False)
        share, files = seconds / (time.monotonic() - began), [*out.glob("replicates/*/*.parquet")]
    print(f"{slots:,} slots, {each} s a sample: busy {share:.0%} of the time, {len(files):,} files")


def run() -> None:
    busy(256, 0.2, 60)
    busy(1024, 1, 120)
