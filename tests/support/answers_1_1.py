"""What version 1.1 added to the documented surface, in the form of `answers.py`.

`python answers_1_1.py FILE`, with that release on the path, records its answers.
"""

import gzip
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats

import censim
from censim import Grouped, RightCensored, fit, observations
from support.answers import ROOT, flat, flat_tables

RELEASED = ROOT / "tests" / "data" / "released_1_1"
PLUGIN = RELEASED / "plugin.py"
FAMILIES = [
    *("weibull", "lognormal", "pareto", "exponential", "gamma", "frechet", "gompertz"),
    *("gen_exponential", "weibull3", "exp_weibull", "burr", "gen_gamma", "scipy.invgauss"),
]
TARGETS = ("mean", "sd", "q0.1", "sf2", "cdf2", "hazard2", "rmst2", "tvar0.9")
LEVELS = np.random.default_rng(1).random((3, 80))
TIME = stats.burr12.ppf(LEVELS[0], 1.8, 4, scale=5)
END, ARM = 8 * LEVELS[1], np.arange(80) % 2
DATA = {
    "complete": TIME,
    "type2": RightCensored.smallest(TIME, 70),
    "random": observations(np.minimum(TIME, END), TIME <= END),
    "window": observations(TIME, entry=TIME * LEVELS[2] / 2, ceiling=np.full(80, 40)),
    "grouped": Grouped([0, 1, 1.5, 2, 3, 4, 6, np.inf], [38, 30, 28, 46, 27, 21, 10]),
}
METHODS = ("mle", "mps", "least_squares", "weighted_least_squares", "cvm", "anderson_darling")
PRIORS = {"shape": {"gamma": [2, 1]}, "mu": {"normal": [1, 2]}}
MEMBERS = {
    "Fit": "status reason estimates se loglik aic standard_error interval",
    "ConfidenceSet": "status level critical exact extent interval contains quantile_band cdf_band "
    "boundary",
    "Run": "summary efficiency winners failures scenarios replicates path complete",
    "RightCensored": "sorted smallest n failure_times removals intervals",
    "Grouped": "intervals",
    "Estimate": "__init__",
    "Failure": "__init__",
    "Family": "pdf log_pdf cdf log_sf quantile starting_guess support",
    "Standard": "log_pdf log_sf quantile",
    "Scheme": "observe check censored_share data takes_covariates",
    "Mechanism": "draw truth",
}
STUDIES = {
    "classical_methods": ["factors.n=100", "factors.shape=2.5"],
    "hazard_ratio": ["factors.shape=1.5"],
    "interval_methods": ["factors.n=40", "factors.p=0.5", "+factors.resamples=50"],
    "progressive_censoring": ["factors.removals=[[1,1,1,1,1,1,1,1,1,1]]"],
    "schemes.yaml": [],
    "own.yaml": [],
    "covariates.yaml": [],
    "mechanism.yaml": [],
}


def arguments(function):
    return {
        x.name: f"{x.default!r} at {at if x.kind < x.VAR_POSITIONAL else 'any'}"
        for at, x in enumerate(inspect.signature(function).parameters.values())
        if not inspect.isclass(x.default) or x.default is x.empty
    }


def names():
    """The documented arguments, and those of `Estimate` that are not internal."""
    found = {}
    for name in set(censim.__all__) - {"__version__"}:
        value = getattr(censim, name)
        found[name] = arguments(value) if inspect.isfunction(value) else True
    for name, members in MEMBERS.items():
        for member in members.split():
            value = getattr(getattr(censim, name), member)
            found[f"{name}.{member}"] = arguments(value) if callable(value) else True
    for internal in ("root", "peak", "posterior"):
        found["Estimate.__init__"].pop(internal, None)
    return flat(found)


def described(found, targets=("q0.1", "sf2")):
    errors = {x: error for x in targets if (error := found.standard_error(x)) is not None}
    return {
        "status": found.status,
        "estimates": found.estimates | {x: found[x] for x in targets},
        "se": found.se | errors,
    }


def fits():
    answers = {}
    for family in FAMILIES:
        for kind, data in DATA.items():
            for method in METHODS:
                try:
                    found = fit(data, family, method)
                except censim.InputError:
                    continue
                answers[f"{family} {kind} {method}"] = described(found) | {"aic": found.aic}
        answers[f"{family} targets"] = described(fit(TIME, family), TARGETS)
    for family, held in [("weibull", "shape"), ("gamma", "rate"), ("burr", "power")]:
        for method in ("mle", "mps", "cvm"):
            found = fit(TIME, family, method, fixed={held: 2})
            answers[f"{family} fixed {method}"] = described(found) | {"aic": found.aic}
    return flat(answers)


def intervals():
    answers = {}
    for family, kind in [("weibull", "type2"), ("lognormal", "random"), ("gamma", "grouped")]:
        found = fit(DATA[kind], family)
        for name in ("wald", "log_wald", "profile", "bootstrap", "bootstrap_t", "pivotal"):
            if name != "pivotal" or kind == "type2":
                limits = {x: found.interval(x, name, 0.9, 100) for x in ("q0.1", "sf2")}
                answers[f"{family} {name}"] = limits
    corrected = fit(TIME, "weibull", correction="bootstrap", resamples=100)
    return flat(answers | {"corrected": dict(corrected.estimates)})


def posteriors():
    answers = {}
    for loss in ("squared", "absolute", "linex", "entropy"):
        found = fit(DATA["random"], "weibull", "bayes", priors=PRIORS, loss=loss, c=0.5)
        answers[loss] = described(found)
    for family in ("weibull", "exponential", "gamma", "normal"):
        found = fit(DATA["type2"], family, "bayes")
        answers[family] = described(found) | {
            kind: found.interval("q0.1", kind) for kind in ("credible", "hpd")
        }
    return flat(answers)


def regressions():
    covariates = {"arm": ARM, "dose": LEVELS[2]}
    time = TIME * np.exp(0.5 * ARM)
    data = observations(np.minimum(time, END), time <= END, covariates=covariates)
    answers = {}
    for family in ("weibull", "lognormal", "exponential", "gamma"):
        for effect in ("time", "hazard"):
            found = fit(data, family, effect=effect)
            answers[f"{family} {effect}"] = described(found) | {
                "loglik": found.loglik,
                "profile": found.interval("beta_arm"),
            }
    found = fit(data, "weibull", "cox")
    return flat(answers | {"cox": described(found, ()) | {"profile": found.interval("beta_arm")}})


def commands():
    def printed(*words):
        command = [sys.executable, "-P", "-m", "pipeline", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    answers = {
        name: dict.fromkeys(re.findall(r"--\w[\w-]*", printed(name, "--help")), True)
        for name in ("run", "list", "status", "report", "replay", "fit", "import")
    }
    fluid = ["fit", ROOT / "examples" / "insulating_fluid.csv", "--json", "--target", "sf10"]
    own = "--family gamma --method mps --interval log_wald --level 0.9"
    answers["gamma"] = json.loads(printed(*fluid, *own.split()))
    own = "--family weibull --covariate treated --covariate site --effect hazard --method cox"
    regression = ROOT / "tests" / "data" / "regression" / "data.csv"
    answers["regression"] = json.loads(printed("fit", regression, "--json", *own.split()))
    return flat(answers)


def imported(out):
    estimate = np.r_[LEVELS[0, :40], LEVELS[1, :40] * 1.5]
    table = pd.DataFrame({"b": estimate, "se": 0.3, "method": np.repeat(["x", "y"], 40)})
    table = table.assign(dataset=np.arange(80) % 20, dose=np.arange(80) // 20 % 2)
    columns = {"estimate": "b", "estimator": "method", "se": "se", "replicate": "dataset"}
    return censim.import_replicates(
        table, truth=0.5, factors=["dose"], hypothesis=0, out=out, **columns
    )


def tables(study, out, client=None):
    run = censim.run_study(
        RELEASED / study if study.endswith(".yaml") else study,
        ["replicates=20", "report=false", *STUDIES[study]],
        out=out,
        client=client,
        plugins=[PLUGIN] * (study.endswith(".yaml") and study != "schemes.yaml"),
    )
    return flat_tables(run)


if __name__ == "__main__":
    parts = names, fits, intervals, posteriors, regressions, commands
    recorded = {part.__name__: part() for part in parts}
    for name in STUDIES:
        with TemporaryDirectory() as folder:
            recorded[name] = tables(name, folder)
    with TemporaryDirectory() as folder:
        recorded["imported"] = flat_tables(imported(folder))
    Path(sys.argv[1]).write_bytes(gzip.compress(json.dumps(recorded).encode(), mtime=0))
