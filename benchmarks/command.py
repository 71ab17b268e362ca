"""The whole command: against an R loop, and against itself at other sizes."""

import compileall
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.timing import PEERS, ROOT, agree, compare, duration, has_r, output, show, timer
from pipeline import open_run
from pipeline.study.catalog import shipped as shipped_files

CENSIM = Path(sys.executable).with_name("censim")
R_REPLICATES = 100
RELEASE = "bab89b7"  # version 1.0
BEFORE_FORMULAS = "3dd2d67"  # version 1.1


class Cost(NamedTuple):
    seconds: float
    client: int  # peak resident bytes
    worker: int


def cost(
    *overrides: str,
    study: str = "type2_graphical",
    workers: int = 2,
    watch: bool = False,
    source: str = str(ROOT),
) -> Cost:
    """Memory is measured only with `watch`, since watching takes a share of the cores."""
    with TemporaryDirectory() as out:
        words = [CENSIM, "run", study, "report=false", f"cluster.workers={workers}", *overrides]
        began = time.perf_counter()
        process = subprocess.Popen(
            [*words, "--out", out],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=out,
            env=os.environ | {"PYTHONPATH": source},
        )
        peaks = {0: 0, process.pid: 0}
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                client = psutil.Process(process.pid)
                family = [client, *client.children(recursive=True)]
                peaks |= {x.pid: max(peaks.get(x.pid, 0), x.memory_info().rss) for x in family}
            time.sleep(0.05)
        if process.wait():
            raise RuntimeError(f"{words} failed")
        return Cost(time.perf_counter() - began, peaks.pop(process.pid), max(peaks.values()))


def against_r() -> None:
    if not has_r():
        return
    loop = ("Rscript", PEERS / "type2_loop.R", R_REPLICATES)
    with TemporaryDirectory() as out:
        output(
            CENSIM,
            "run",
            "type2_graphical",
            "rng=r",
            f"replicates={R_REPLICATES}",
            "report=false",
            "--out",
            out,
        )
        ours = open_run(out).summary.query("target == 'sigma' and measure == 'mean'")
    ours = ours[~ours["estimator"].isin(["gls", "mle_oracle"])]
    agree("The mean estimates", ours["value"], np.loadtxt(output(*loop).splitlines()[1:]), 1e-6)
    for replicates, rounds, at_least in ((5000, 5, 80), (50_000, 3, 170)):
        compare(
            f"{replicates:,} replicates, against an R loop scaled up from {R_REPLICATES}",
            lambda k=replicates: float(output(*loop).split()[0]) * k / R_REPLICATES,
            lambda k=replicates: cost(f"replicates={k}").seconds,
            rounds,
            at_least,
        )


@contextmanager
def source_of(commit: str) -> Iterator[str | None]:
    """Yield a folder with the source of a release, or None if git cannot give it."""
    with TemporaryDirectory() as old:
        try:
            output("git", "-C", ROOT, "archive", "--output", f"{old}/source.tar", commit)
        except (OSError, subprocess.CalledProcessError):
            print(f"Skipped: it needs git, and a clone that has the commit {commit}")
            yield None
            return
        shutil.unpack_archive(f"{old}/source.tar", old)
        compileall.compile_dir(old, quiet=2)
        yield old


def against_release() -> None:
    with source_of(RELEASE) as old:
        for study, replicates, rounds in (
            (
                ("type2_graphical", 5000, 5),
                ("type2_graphical", 50_000, 3),
                ("grouped_limited", 1000, 3),
            )
            if old
            else ()
        ):
            timed = partial(cost, f"replicates={replicates}", study=study)
            compare(
                f"{study} with {replicates:,} replicates, version 1.0 over this one",
                lambda timed=timed: timed(source=old).seconds,
                lambda timed=timed: timed().seconds,
                rounds,
            )


def new_family() -> None:
    """The usual paper on a new distribution. The earlier release needs it as Python code."""
    folder = ROOT / "benchmarks" / "new_family"
    with source_of(BEFORE_FORMULAS) as old:
        for name in ("gie", "power_lindley") if old else ():
            words = f"factors.family={name}", "--plugin", str(folder / "families.py")
            timed = partial(cost, *words, study=str(folder / "study.yaml"))
            compare(
                f"A study of {name}, version 1.1 over this one",
                lambda timed=timed: timed(source=old).seconds,
                lambda timed=timed: timed().seconds,
                rounds=3,
                at_least=4,
            )


def start_up() -> None:
    numpy = timer(lambda: output(sys.executable, "-c", "import numpy"))
    for word in ("--help", "list"):
        ours = timer(lambda word=word: output(CENSIM, word))
        compare(f"censim {word} over importing NumPy", ours, numpy, rounds=15, at_most=3)


def two_workers() -> None:
    one, two = (lambda k=k: cost("replicates=90000", workers=k).seconds for k in (1, 2))
    compare("One worker over two", one, two, rounds=3, at_least=1.7)


def growth() -> None:
    tenfold = {"replicates": "replicates=50000", "scenarios": f"factors.mu={list(range(10))}"}
    for what, override in tenfold.items():
        pairs = [(cost(override, watch=True), cost(watch=True)) for _ in range(2)]
        for index, name in enumerate(
            ("time", "client's peak memory", "largest worker's peak memory")
        ):
            large, usual = (
                duration(x[0]) if index == 0 else f"{x[index] / 1e6:.0f} MB" for x in pairs[0]
            )
            ratios = [a[index] / b[index] for a, b in pairs]
            limit = 1.3 if index else 10.5
            show(f"Ten times the {what}, {name}", ratios, f"{large} against {usual}", at_most=limit)


def shipped() -> None:
    for study in shipped_files("study"):
        plain, reported = (
            cost(f"report={flag}", study=study).seconds for flag in ("false", "true")
        )
        print(f"{study}: {duration(plain)}, or {duration(reported)} with its report")
    pairs = [(cost("report=true").seconds, cost().seconds) for _ in range(3)]
    ratios = [(reported - plain) / plain for reported, plain in pairs]
    show("The Type II report over its run", ratios, "both on two workers", at_most=1)
