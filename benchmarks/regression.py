"""Regression at n 300 with one covariate, against the inner functions of R's survival."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import PEERS, agree, compare, has_r, output, timer
from estimators import fit
from estimators.samples.batches import RightCensored

BATCH, N, END = 1000, 300, 5


def against_r(what: str, method: str, least: float) -> None:
    rng = np.random.default_rng(1)
    x = (rng.random((BATCH, N)) < 0.5).astype(float)
    life = 4.6 * rng.weibull(1.5, x.shape) * np.exp(x / 3)
    samples = RightCensored.sorted(np.minimum(life, END), life <= END, {"x": x})
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "samples.txt")
        np.savetxt(file, np.hstack([samples.time, samples.event, samples.covariates["x"]]), "%.17g")
        peer = "Rscript", PEERS / "regression.R", file, method
        theirs = np.loadtxt(output(*peer).splitlines()[1:])
        agree(what, fit(samples, "weibull", method)["beta_x"], theirs, 1e-5)
        ours = timer(lambda: fit(samples, "weibull", method).se["beta_x"], BATCH, 2)
        compare(what, lambda: float(output(*peer).split()[0]), ours, rounds=3, at_least=least)


def run() -> None:
    if has_r():
        against_r("coxph.fit", "cox", 2)
        against_r("survreg.fit, Weibull", "mle", 10)
