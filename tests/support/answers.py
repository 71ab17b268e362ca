"""What censim answers through its documented surface, as flat mappings of plain values.

`python answers.py FILE`, with a release on the path, records that release's answers.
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
from scipy import stats

import estimators
import pipeline
from estimators import Grouped, RightCensored, confidence_set, fit, observations

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests" / "data" / "released"
FAMILIES = ["normal", "logistic", "sev", "lev", "lognormal", "loglogistic", "weibull", "pareto"]
TIME = np.array([0.3, 0.5, 1.1, 1.2, 2.6, 3.1, 4.4, 9.0, 17.0, 61.0])
DATA = {
    "complete": TIME,
    "batch": np.array([TIME, TIME**1.2]),
    "type2": RightCensored.smallest(TIME, 8),
    "random": observations(TIME, [1, 0, 1, 1, 0, 1, 1, 1, 0, 1], count=[1, 2] * 5),
    "truncated": observations(TIME, entry=[0, 0.1, 0, 1, 0, 0, 2, 0, 0, 5]),
    "scipy": stats.CensoredData(TIME, left=[0.8], right=[5], interval=[[2, 3]]),
    "grouped": Grouped([1, 2, 4, 8, 30, np.inf], [21, 30, 18, 14, 6]),
}
METHODS = {
    "mle": {},
    "graphical": {"weights": "symmetric", "w": 3, "position": "blom"},
    "gls": {},
    "ls_adjusted": {},
    "ls_naive": {"position": 0.2},
    "lindley": {"shape_prior": [2, 1]},
    "posterior_mean": {},
    "min_chisq": {},
    "least_squares": {},
    "cvm": {},
    "moments": {},
    "percentile_matching": {"percentiles": [0.3, 0.8]},
}
STUDIES = {
    "type2_graphical": ["factors.n=20", "factors.p=0.3", "factors.family=[sev,normal]"],
    "random_censoring": ["factors.n=20", "factors.p=0.7", "factors.shape=2", "rng=r"],
    "weibull_coverage": ["factors.n=10", "factors.shape=2", "factors.level=0.9"],
    "grouped_limited": [f"factors.{x}" for x in ("n=300", "p=0.05", "limit=1e5", "deductible=1e3")],
    # Not in classes of equal probability, whose counts depend on the CPU's rounding.
    "grouped_deductible": [
        f"factors.{x}"
        for x in ("n=300", "classes=10", "deductible=1000", "spacing=equal_width", "limit=1e5")
    ],
    "../format1/study.yaml": [],
    "study.yaml": [],
}


def flat(value, key=""):
    if not isinstance(value, dict):
        return {key: np.asarray(value).tolist()}
    return {k: x for name, item in value.items() for k, x in flat(item, f"{key}/{name}").items()}


def names():
    found = {}
    for package in (estimators, pipeline):
        for name in set(package.__all__) - {"__version__"}:
            if inspect.isfunction(value := getattr(package, name)):
                arguments = enumerate(inspect.signature(value).parameters.values())
                found[name] = {
                    x.name: f"{x.default!r} at {at if x.kind < x.VAR_POSITIONAL else 'any'}"
                    for at, x in arguments
                    if not inspect.isclass(x.default) or x.default is x.empty
                }
            else:
                found[name] = True
    return flat(found)


def fits():
    answers = {}
    for family in FAMILIES:
        for kind, data in DATA.items():
            for method, options in METHODS.items():
                try:
                    found = fit(data, family, method, **options)
                except estimators.InputError:
                    continue
                answers[f"{family} {kind} {method}"] = {
                    "status": found.status,
                    "estimates": found.estimates | {"q0.1": found["q0.1"], "mean": found["mean"]},
                    "se": found.se | ({"q0.1": found.standard_error("q0.1")} if found.se else {}),
                    "fit": [found.loglik, found.aic],
                }
    return flat(answers)


def regions():
    answers = {}
    for family in ("weibull", "normal"):
        for method, kind, options in [
            ("kolmogorov", "complete", {"level": 0.9}),
            ("ellipse", "batch", {"critical": 6.55}),
            ("likelihood_ratio", "type2", {"level": 0.99, "critical": "chi2"}),
            ("likelihood_ratio", "scipy", {}),
        ]:
            found = confidence_set(DATA[kind], family, method, **options)
            answers[f"{family} {method} {kind}"] = {
                "set": [found.status, found.extent],
                "critical": found.critical,
                "inside": found.contains(mu=1, sigma=2),
                "limits": [found.interval(x) for x in ("mu", "sigma", "mean", "q0.1")],
                "bands": [found.quantile_band([0.2, 0.5]), found.cdf_band([1, 5])],
                "outline": found.boundary().shape[1],
            }
    return flat(answers)


def commands():
    def censim(*words):
        command = [sys.executable, "-P", "-m", "pipeline", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    answers = {
        name: dict.fromkeys(re.findall(r"--\w[\w-]*", censim(name, "--help")), True)
        for name in ("run", "list", "status", "report", "replay", "fit")
    }
    fluid = ["fit", ROOT / "examples" / "insulating_fluid.csv", "--json", "--target", "q0.1"]
    own = "--method increasing_w4 --method gls --option position=blom --region kolmogorov"
    answers["weibull"] = json.loads(censim(*fluid, "--family", "weibull", *own.split()))
    plugin = ["--plugin", RELEASED / "plugin.py", "--method", "mps"]
    answers["own"] = json.loads(censim(*fluid, "--family", "gamma", *plugin))
    ranked = json.loads(censim(*fluid, "--family", "all"))
    answers["all"] = ranked | {"ranking": {x["family"]: x for x in ranked["ranking"]}}
    return flat(answers)


def tables(study, out, client=None):
    run = pipeline.run_study(
        RELEASED / study if study.endswith(".yaml") else study,
        ["replicates=30", "report=false", *STUDIES[study]],
        out=out,
        client=client,
        plugins=[RELEASED / "plugin.py"] * (study == "study.yaml"),
    )
    return flat_tables(run)


def flat_tables(run):
    answers = {}
    for name, keys in {
        "summary": ["estimator", "target", "measure"],
        "efficiency": ["estimator", "target", "measure"],
        "winners": ["target"],
        "failures": ["estimator", "status", "replicate"],
        "scenarios": [],
    }.items():
        table = getattr(run, name).set_index(["scenario", *keys])
        answers[name] = {str(key): dict(row) for key, row in table.iterrows()}
    return flat(answers | {"columns": dict.fromkeys(run.replicates, True)})


if __name__ == "__main__":
    recorded = {part.__name__: part() for part in (names, fits, regions, commands)}
    for name in STUDIES:
        with TemporaryDirectory() as folder:
            recorded[name] = tables(name, folder)
    Path(sys.argv[1]).write_bytes(gzip.compress(json.dumps(recorded).encode(), mtime=0))
