"""Covariates: against R's survival package, and against SciPy where R has no such model."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.data import DATA
from support.runs import censim

from estimators import InputError, fit, observations

FILE = DATA / "regression" / "data.csv"
TABLE, EXPECTED = pd.read_csv(FILE), pd.read_csv(DATA / "regression" / "expected.csv")
COVARIATES = {name: TABLE[name] for name in ("treated", "year", "dose")} | {
    f"site{level}": TABLE["site"] == level for level in ("north", "west")
}
IN_R = {"normal": "gaussian", "sev": "extreme"}
LINEAR = ["weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "sev"]


def assert_as_in_r(found, model, tolerance=1e-6):
    expected = EXPECTED[EXPECTED["model"] == model]
    assert len(expected) == len(COVARIATES)
    for row in expected.itertuples():
        name = f"beta_{row.term}"
        assert found[name] == pytest.approx(row.estimate, rel=tolerance)
        assert found.se[name] == pytest.approx(row.se, rel=tolerance)


@pytest.mark.parametrize("family", LINEAR)
def test_mle_equals_survreg(family):
    data = observations(TABLE["time"], TABLE["event"], covariates=COVARIATES)
    assert_as_in_r(fit(data, family), IN_R.get(family, family))


@pytest.mark.parametrize("counted", [False, True])
def test_cox_equals_coxph(counted):
    count = np.ones(len(TABLE)) if counted else None
    data = observations(TABLE["time"], TABLE["event"], count=count, covariates=COVARIATES)
    assert_as_in_r(fit(data, "weibull", "cox"), "cox")


def test_the_general_likelihood_equals_survreg_too():
    data = observations(TABLE["time"], TABLE["event"], covariates=COVARIATES)
    assert_as_in_r(fit(data, "gen_gamma", fixed={"q": 0}), "lognormal", 1e-3)


LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}


@pytest.mark.parametrize("effect", ["time", "hazard"])
@pytest.mark.parametrize("family", LAWS)
def test_any_family_under_left_truncation_equals_a_generic_search(family, effect):
    time, event, x = (TABLE[name].to_numpy(float) for name in ("time", "event", "treated"))
    entry = np.random.default_rng(0).uniform(0, 0.5, len(time)) * time

    def cost(point):
        law, risk = LAWS[family](*np.exp(point[:2])), np.exp(point[2] * x)
        if effect == "time":
            hazard = law.logpdf(time / risk) - law.logsf(time / risk) - np.log(risk)
            return -np.sum(event * hazard + law.logsf(time / risk) - law.logsf(entry / risk))
        hazard = law.logpdf(time) - law.logsf(time) + np.log(risk)
        return -np.sum(event * hazard + risk * (law.logsf(time) - law.logsf(entry)))

    best = optimize.minimize(cost, [0.3, 3, 0], method="BFGS", jac="3-point", tol=1e-7)
    data = observations(time, event, entry=entry, covariates={"x": x})
    found = fit(data, family, effect=effect)
    assert found["beta_x"] == pytest.approx(best.x[2], abs=2e-5)
    assert found.loglik == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("weibull", {"fixed": {"shape": 1.4}}),
        ("exp_weibull", {}),
        ("gompertz", {"effect": "hazard"}),
        ("burr", {"effect": "hazard"}),
    ],
)
def test_a_coefficient_does_not_depend_on_its_covariates_origin(family, options):
    near, far = (
        fit(observations(TABLE["time"], TABLE["event"], covariates={"x": x}), family, **options)
        for x in (TABLE["year"] - 2010, TABLE["year"])
    )
    assert far["beta_x"] == pytest.approx(near["beta_x"], rel=1e-4)


TIME = np.arange(1.0, 21)
GROUP = np.arange(20) % 2
HOPELESS = {
    "constant": (np.ones(20), {"x": np.full(20, 3.0)}),
    "collinear": (np.ones(20), {"x": GROUP, "y": 5 - 2 * GROUP}),
    "a group without failures": (GROUP, {"x": GROUP}),
    "failures at one end of a dose": (TIME == 1, {"x": TIME}),
}


@pytest.mark.parametrize("effect", ["time", "hazard"])
@pytest.mark.parametrize("case", HOPELESS)
@pytest.mark.parametrize(
    ("family", "method"),
    [*((x, "mle") for x in ("weibull", "exponential", "lognormal", "gamma")), ("weibull", "cox")],
)
def test_a_coefficient_that_does_not_exist_is_no_estimate(family, method, case, effect):
    event, covariates = HOPELESS[case]
    found = fit(observations(TIME, event, covariates=covariates), family, method, effect=effect)
    assert found.status == "no_estimate"
    assert np.isnan(found["beta_x"])


def test_cox_has_no_estimate_where_one_group_fails_first():
    found = fit(observations(TIME, covariates={"x": TIME > 10}), "weibull", "cox")
    assert found.status == "no_estimate"


@pytest.mark.parametrize("method", ["mle", "cox"])
def test_a_batch_equals_its_samples_one_by_one(method):
    rng = np.random.default_rng(2)
    x, event = rng.normal(size=(6, 40)), rng.random((6, 40)) < 0.7
    time = np.ceil(10 * rng.weibull(2, (6, 40)) * np.exp(0.3 * x))
    batch = fit(observations(time, event, covariates={"x": x}), "weibull", method)
    alone = [
        fit(observations(*row[:2], covariates={"x": row[2]}), "weibull", method)["beta_x"]
        for row in zip(time, event, x, strict=True)
    ]
    np.testing.assert_allclose(batch["beta_x"], alone, rtol=1e-7)


def test_the_intervals_of_a_coefficient_agree_in_a_large_sample():
    data = observations(TABLE["time"], TABLE["event"], covariates={"x": TABLE["treated"]})
    found = fit(data, "weibull")
    wald = found.interval("beta_x", "wald")
    for kind in ("profile", "bootstrap"):
        np.testing.assert_allclose(
            found.interval("beta_x", kind), wald, atol=0.4 * found.se["beta_x"]
        )


def test_a_method_that_ignores_covariates_is_refused():
    with pytest.raises(InputError, match="covariate"):
        fit(observations(TIME, covariates={"x": GROUP}), "weibull", "mps")


@pytest.mark.parametrize(
    ("model", "flags"), [("weibull", ["--method", "mle"]), ("cox", ["--method", "cox"])]
)
def test_the_command_takes_a_text_column_as_a_factor(model, flags):
    named = [x for name in ("treated", "year", "dose", "site") for x in ("--covariate", name)]
    shown = json.loads(censim("fit", FILE, "--family", "weibull", *named, *flags, "--json").out)
    for row in EXPECTED[EXPECTED["model"] == model].itertuples():
        found = shown["fits"][flags[-1]]["estimates"]["beta_" + row.term.replace("site", "site_")]
        assert found == pytest.approx(row.estimate, rel=1e-6)
