"""Kaplan-Meier at n 100, with a restricted mean and its standard error, against R's survfit."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import PEERS, agree, compare, has_r, output, timer
from estimators import RightCensored, fit

BATCH, N, HORIZON = 1000, 100, 5


def run() -> None:
    if not has_r():
        return
    rng = np.random.default_rng(1)
    life, end = 4.6 * rng.weibull(1.5, (BATCH, N)), rng.exponential(10, (BATCH, N))
    time, event = np.minimum(life, end), life <= end

    def ours() -> tuple[float, float | None]:
        found = fit(RightCensored.sorted(time, event), method="kaplan_meier")
        return found[f"rmst{HORIZON}"], found.standard_error(f"rmst{HORIZON}")

    with TemporaryDirectory() as scratch:
        file = Path(scratch, "samples.txt")
        np.savetxt(file, np.hstack([time, event]), "%.17g")
        peer = "Rscript", PEERS / "survfit.R", file, HORIZON
        agree("survfit", np.ravel(ours(), "F"), np.loadtxt(output(*peer).splitlines()[1:]), 1e-9)
        what, own = "survfit, from unsorted times", timer(ours, BATCH, 10)
        compare(what, lambda: float(output(*peer).split()[0]), own, at_least=30)
