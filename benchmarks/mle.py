"""Maximum likelihood at n 80, through `estimators.fit`, against R and the Python libraries."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import PEERS, ROOT, agree, compare, has_r, output, timer
from estimators import RightCensored, fit
from estimators.families import FAMILIES

BATCH = 10_000
OTHERS = ("sev", "lev", "normal", "logistic", "lognormal", "loglogistic")


def draw(family: str, random: bool = False) -> RightCensored:
    life, end = FAMILIES[family].quantile(np.random.default_rng(1).random((2, BATCH, 80)), 1, 0.5)
    if random:
        return RightCensored.sorted(np.minimum(life, 1.5 * end), life <= 1.5 * end)
    return RightCensored.smallest(life, 64)


def against(
    what: str,
    peer: list[object],
    family: str,
    samples: RightCensored,
    count: int,
    at_least: float | None = None,
    one_by_one: bool = False,
) -> None:
    """The peer fits the first `count` samples, and prints its seconds per fit, then the fits."""
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "samples.txt")
        np.savetxt(file, np.hstack([samples.time[:count], samples.event[:count]]), "%.17g")
        theirs = np.loadtxt(output(*peer, file, family).splitlines()[1:])
        ours = fit(samples[:count], family)
        agree(
            what,
            np.column_stack([ours["mu"], ours["sigma"]]),
            theirs,
            1e-3 if count < 100 else 1e-6,
        )
        rows = [samples[row] for row in range(count)]
        singly = timer(lambda: [fit(row, family) for row in rows], count)
        compare(
            what,
            lambda: float(output(*peer, file, family).split()[0]),
            singly if one_by_one else timer(lambda: fit(samples, family), BATCH, repeats=10),
            rounds=3,
            at_least=at_least,
        )


def run() -> None:
    weibull = draw("weibull")
    if has_r():
        r: list[object] = ["Rscript", PEERS / "survreg.R"]
        against("survreg.fit, weibull, Type II", r, "weibull", weibull, 3000, 60)
        against(
            "survreg.fit, weibull, random censoring", r, "weibull", draw("weibull", True), 3000, 25
        )
        for family in OTHERS:
            against(f"survreg.fit, {family}, Type II", r, family, draw(family), 3000, 25)
    python = ROOT / ".venv-peers" / "bin" / "python"
    for name in ("scipy", "lifelines", "surpyval"):
        if (
            python.exists()
            and not subprocess.run([python, "-c", f"import {name}"], capture_output=True).returncode
        ):
            against(
                f"{name}, weibull, Type II",
                [python, PEERS / "fit.py", name],
                "weibull",
                weibull,
                30,
            )
        else:
            print(f"Skipped {name}, which is not in .venv-peers")


def single() -> None:
    """One sample a call, as a plug-in that is not batched makes it."""
    if has_r():
        r: list[object] = ["Rscript", PEERS / "survreg.R"]
        against("survreg.fit, one call a sample", r, "weibull", draw("weibull"), 3000, 0.7, True)
