"""Maximum likelihood for the families that `survreg` lacks, against a loop of R's `optim`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import PEERS, compare, has_r, output, timer
from estimators import Family, RightCensored, family, fit, observations
from estimators.basics.arrays import Array
from estimators.families import FAMILIES
from estimators.families.defined import Defined
from estimators.samples.batches import Samples

BATCH, IN_R, N, FAILURES = 2500, 500, 80, 64
CASES = {  # the true parameters, and how many times faster censim is meant to be
    "kumaraswamy": ((2, 3), 15),
    "power_lindley": ((1.5, 0.8), 15),
    "exp_weibull": ((2, 1.5, 100), 4),
    "pareto": ((2.5, 30), 6),
    "gamma": ((2, 30), 6),
    "gompertz": ((0.1, 0.01), 6),
    "gen_exponential": ((2, 0.1), 6),
}


@family
class Kumaraswamy(Family):
    """A user's family, as a paper prints it."""

    parameters = ("a", "b")
    support = (0, 1)

    def pdf(self, x: Array, a: Array, b: Array) -> Array:
        return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return 1 - (1 - x**a) ** b


FORMULAS = {
    "power_lindley": {"parameters": ["a", "b"], "sf": "(1 + b*x^a/(b + 1))*exp(-b*x^a)"},
    "printed_exp_weibull": {"parameters": ["a", "k", "s"], "cdf": "(1 - exp(-(x/s)^k))^a"},
}
STARTS = 15  # censim searches from so many in that family of three parameters.


def against_optim(what: str, name: str, samples: Samples, at_least: float, starts: int = 1) -> None:
    with TemporaryDirectory() as scratch:
        file, seen = Path(scratch, "samples.txt"), samples[: IN_R // starts].intervals()
        np.savetxt(file, np.hstack([seen.lower, seen.lower == seen.upper, seen.entry]), "%.17g")
        peer = "Rscript", PEERS / "optim.R", file, name.removeprefix("printed_"), starts
        lead = fit(samples[: IN_R // starts], name).loglik - np.loadtxt(
            output(*peer).splitlines()[1:]
        )
        # optim stops early on a flat likelihood, so it may fall short, but must never be ahead.
        assert np.nanmin(lead) > -1e-6, f"optim found a better fit of {name}"
        assert np.nanmedian(lead) < 1e-3, f"the fits of {name} disagree"
        ours = timer(lambda: fit(samples, name), len(samples), repeats=2)
        compare(what, lambda: float(output(*peer).split()[0]), ours, rounds=3, at_least=at_least)


def run() -> None:
    if not has_r():
        return
    Defined.read({"families": FORMULAS}).register()
    levels = np.random.default_rng(1).random((2, BATCH, N))
    for name, (truth, at_least) in CASES.items():
        samples = RightCensored.smallest(FAMILIES[name].quantile(levels[0], *truth), FAILURES)
        against_optim(f"optim, {name}", name, samples, at_least)
    x = FAMILIES["exp_weibull"].quantile(levels[0, :IN_R], *CASES["exp_weibull"][0])
    what = f"optim from {STARTS} starts, a formula of three parameters"
    against_optim(what, "printed_exp_weibull", RightCensored.smallest(x, FAILURES), 6, STARTS)
    entry = 100 * (-np.log(0.7)) ** (1 / 1.5)  # 30% fail before it
    late = RightCensored.smallest(100 * (-np.log(0.7 * levels[1])) ** (1 / 1.5), FAILURES)
    truncated = observations(late.time, late.event, entry=entry)
    against_optim("optim, left-truncated weibull", "weibull", truncated, 4)
