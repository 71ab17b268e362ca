"""Intervals for the Weibull shape, against plain R. Both sides include the fit itself."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.mle import draw
from benchmarks.timing import PEERS, agree, compare, has_r, output, timer
from estimators import fit


def against_r(what: str, kind: str, in_r: int, batch: int, tolerance: float, least: float) -> None:
    samples = draw("weibull")
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "samples.txt")
        np.savetxt(file, np.hstack([samples.time[:in_r], samples.event[:in_r]]), "%.17g")
        peer = "Rscript", PEERS / "intervals.R", file, kind
        theirs = np.loadtxt(output(*peer).splitlines()[1:])
        agree(what, fit(samples[:in_r], "weibull").interval("shape", kind), theirs, tolerance)
        ours = timer(lambda: fit(samples[:batch], "weibull").interval("shape", kind), batch, 2)
        compare(what, lambda: float(output(*peer).split()[0]), ours, rounds=3, at_least=least)


def run() -> None:
    if has_r():
        against_r("survreg.fit, 1,000 resamples", "bootstrap", 5, 100, 0.04, 60)
        against_r("uniroot over optimize, profile", "profile", 500, 2500, 1e-5, 20)
