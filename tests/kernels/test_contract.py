"""One suite for every registered method, the example plug-in's included."""

import numpy as np
import pytest
from support.data import ROOT

from estimators import Grouped, RightCensored, fit, observations
from estimators.basics.registry import is_built_in
from estimators.contract.evaluate import evaluate
from estimators.contract.method import METHODS
from estimators.contract.results import failed_rows
from estimators.families import FAMILIES, Distribution
from estimators.families.regression import regression
from estimators.fitting.options import USUAL_SEARCH
from estimators.fitting.routes import FAST_PATHS, general_maximum
from pipeline.plugins.files import PluginFile

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BUILT_IN = [METHODS[name] for name in METHODS if is_built_in(METHODS[name].function)]
PLUGIN = PluginFile.read(ROOT / "examples" / "my_estimators.py")
PLUGIN.load()
EXAMPLES = [METHODS[name] for name in METHODS if METHODS[name].function.__module__ == PLUGIN.module]
TRUTHS = {name: (1.0, 0.6) for name in FAMILIES if len(FAMILIES[name].parameters) == 2} | {
    "exponential": (0.6,),
    "weibull3": (2.0, 3.0, -0.5),
    "exp_weibull": (2.0, 1.5, 2.0),
    "burr": (0.8, 3.0, 2.0),
    "gen_gamma": (1.0, 0.6, 0.4),
}


CASES = [
    pytest.param(method, family, kind, id=f"{method.name}-{family}-{kind}")
    for method in BUILT_IN + EXAMPLES
    for family in TRUTHS
    for kind in ("complete", "type2", "right_censored", "interval", "grouped", "any")
    if not method.objection(FAMILIES[family], kind)
    if method.name != "bayes" or family in ("weibull", "exponential", "gamma")
    if family in ("weibull", "normal", "pareto") or kind == method.data[0]
]


def truth_of(family):
    return Distribution(FAMILIES[family], TRUTHS[family])


def draw(family, kind, size, n):
    truth, rng = truth_of(family), np.random.default_rng(7)
    x, end = truth.quantile(rng.random((2, size, n)))
    if kind == "grouped":
        bounds = np.r_[
            0 if truth.family.positive else -np.inf, truth.quantile(np.arange(1, 40) / 40), np.inf
        ]
        return Grouped(bounds, rng.multinomial(n, np.full(40, 1 / 40), size))
    if kind == "right_censored":
        return RightCensored.sorted(np.minimum(x, end), x <= end)
    if kind == "interval":
        return observations(lower=np.floor(x * 4) / 4, upper=np.ceil(x * 4) / 4)
    if kind == "any":
        return observations(
            truth.quantile(1 - np.exp(truth.log_sf(end) / 9 + truth.log_sf(x))),
            entry=truth.quantile(1 - np.exp(truth.log_sf(end) / 9)),
        )
    return RightCensored.smallest(x, n if kind == "complete" else n - n // 4)


def outputs(method, family, samples, first=0):
    """The lower quartile and, from a region, its limits; NaN where a row failed."""
    options = {
        k: x for k, x in {"critical": "chi2", "loss": "absolute"}.items() if k in method.options
    }
    if "priors" in method.options:  # the default ones leave truncated data an improper posterior
        options["priors"] = {
            x: {"gamma": [2, 1]} for x in ("shape",) if x in FAMILIES[family].forms
        }
        options["priors"]["scale"] = {"gamma": [2, 1]}
    result = evaluate(
        method,
        samples,
        FAMILIES[family],
        options,
        rng=lambda row: np.random.default_rng(first + row),
        truth=truth_of(family),
        targets=["q0.25"],
    )
    assert all(failure.status != "error" for failure in result.failures)
    values = (
        result.limits("q0.25") if method.region else [result.value_of("q0.25", FAMILIES[family])]
    )
    return np.where(failed_rows(result.failures, len(samples)), np.nan, values)


@pytest.mark.parametrize(("method", "family", "kind"), CASES)
def test_a_row_depends_on_that_row_alone_to_the_bit(method, family, kind):
    samples = draw(family, kind, 11, 50)
    before = samples.copy()
    whole = outputs(method, family, samples)
    parts = [outputs(method, family, samples[a:b], a) for a, b in ((0, 1), (1, 6), (6, 11))]
    assert np.isfinite(whole).mean() > 0.3
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole)
    for name in samples.per_row:
        np.testing.assert_array_equal(getattr(samples, name), getattr(before, name))


@pytest.mark.parametrize(("method", "family", "kind"), CASES)
def test_tiny_samples_get_a_status_and_never_an_error(method, family, kind):
    assert outputs(method, family, draw(family, kind, 12, 2)).shape[1] == 12


def is_consistent(method, family, kind):
    return method.name != "moments" and (method.name != "ls_naive" or kind == "complete")


@pytest.mark.parametrize(
    ("method", "family", "kind"), [x for x in CASES if is_consistent(*x.values)]
)
def test_large_samples_come_close_to_the_truth(method, family, kind):
    samples = draw(family, kind, 1, 3000 if method.name == "bayes" else 12_000)
    tolerance = 0.15 if method.region else 0.08
    assert outputs(method, family, samples) == pytest.approx(
        truth_of(family)["q0.25"], rel=tolerance
    )


@pytest.mark.parametrize("kind", ["type2", "right_censored"])
@pytest.mark.parametrize("family", ["weibull", "normal"])
def test_ls_naive_takes_every_time_for_a_failure(family, kind):
    samples, law = draw(family, kind, 1, 50), FAMILIES[family]
    z = law.standard.quantile((np.arange(1, 51) - 0.3) / 50.4)
    slope, intercept = np.polyfit(law.transform(samples.time[0]), z, 1)
    found = fit(samples[0], family, "ls_naive")
    assert (found["mu"], found["sigma"]) == pytest.approx((-intercept / slope, 1 / slope))


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "frechet", "pareto"])
def test_moments_match_those_of_the_class_midpoints(family):
    midpoints, counts = [1, 3.5, 12.5, 20], [70, 20, 7, 3]  # the open class counts at its bound
    found = fit(Grouped([0, 2, 5, 20, np.inf], counts), family, "moments")
    mean, square = (np.average(np.power(midpoints, k), weights=counts) for k in (1, 2))
    assert (found["mean"], found["sd"]) == pytest.approx((mean, np.sqrt(square - mean**2)))


@pytest.mark.parametrize("family", ["weibull", "normal", "loglogistic", "lev"])
@pytest.mark.parametrize("path", FAST_PATHS, ids=lambda path: path.maximum.__name__)
@np.errstate(all="ignore")
def test_a_fast_path_gives_the_general_likelihoods_answer(path, family):
    censored, law = draw(family, "right_censored", 6, 60), FAMILIES[family]
    regressed = censored.changed(covariates={"arm": np.resize([0.0, 1.0, 1.0], (6, 60))})
    cases = (
        (censored, law),
        (regressed, regression(law, ("arm",), "time")),
        (draw(family, "grouped", 6, 60), law),
    )
    ((samples, law),) = (case for case in cases if path.applies(*case, USUAL_SEARCH))
    fast, general = (route(samples, law, USUAL_SEARCH) for route in (path.maximum, general_maximum))
    for name in law.parameters:
        assert fast.value_of(name, law) == pytest.approx(general.value_of(name, law), abs=1e-6)
        assert fast.se_of(name, law) == pytest.approx(general.se_of(name, law), rel=1e-4)


def test_every_family_has_a_truth_here():
    assert set(TRUTHS) == set(FAMILIES)


def test_every_method_and_family_is_documented():
    manual = (ROOT / "docs" / "methods.md").read_text()
    names = [*(method.name for method in BUILT_IN), *FAMILIES]
    assert [name for name in names if f"`{name}`" not in manual] == []
