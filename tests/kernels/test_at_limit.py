"""Optima at a limit of the family or at the end of a range, against the limit's own fit."""

import numpy as np
import pytest
from scipy import stats
from support import published_families

from estimators import InputError, RightCensored, fit, observations

EVENLY = (np.arange(50) + 0.5) / 50
# name → (data, the family that is the limit, the parameters' limits, words of the message)
LIMITS = {
    "pareto": (EVENLY, "exponential", {"shape": np.inf, "scale": np.inf}, "the exponential"),
    "lomax": (EVENLY, "exponential", {"shape": np.inf}, "shape rises without bound"),
    "gompertz": (stats.lomax.ppf(EVENLY, 2), "exponential", {"shape": 0}, "shape falls to 0"),
    "burr": (EVENLY, "weibull", {"power": np.inf}, "the Weibull"),
    "weibull3": (-stats.expon.ppf(EVENLY), "sev", {"threshold": -np.inf}, "smallest extreme"),
    "scipy.t": (EVENLY, "normal", {"df": np.inf}, "df rises without bound"),
}


@pytest.fixture(autouse=True)
def _own_families():
    published_families.register()


@pytest.mark.parametrize("method", ["mle", "mps", "cvm"])
@pytest.mark.parametrize("name", LIMITS)
def test_each_target_takes_its_limit(name, method):
    x, simpler, parameters, words = LIMITS[name]
    assert words in fit(x, name, method).reason
    found, limit = fit(x, name, method, at_limit="use"), fit(x, simpler, method)
    assert found.status == "ok"
    assert {each: found[each] for each in parameters} == parameters
    for target in ("q0.1", "q0.99", "mean", "sf0.5"):
        assert found[target] == pytest.approx(limit[target], rel=1e-4, abs=1e-5)
    assert found.loglik == pytest.approx(limit.loglik, abs=1e-4)


def test_dropping_the_exponential_cases_reverses_the_sign_of_a_bias():
    x, truth = stats.lomax.rvs(5, size=(1000, 30), random_state=0), stats.lomax.ppf(0.99, 5)
    dropped, used = (fit(x, "pareto", at_limit=each)["q0.99"] for each in ("fail", "use"))
    is_limit = np.isnan(dropped)
    assert 0.28 < is_limit.mean() < 0.38
    assert used[is_limit] == pytest.approx(np.log(100) * x[is_limit].mean(axis=1))
    np.testing.assert_array_equal(used[~is_limit], dropped[~is_limit])
    assert np.median(used) < truth < np.nanmedian(dropped)


def test_the_power_law_limit_of_a_type_2_sample_has_its_closed_form():
    """F = (x/end)^k, with k = r/Σ ln(xᵣ/xᵢ) and F(xᵣ) = r/n."""
    samples = RightCensored.smallest(
        stats.exponweib.rvs(2, 1.5, size=(80, 100), random_state=0), 50
    )
    x = samples.time[:, :50]
    k = 50 / np.log(x[:, -1:] / x).sum(axis=1)
    for name in ("exp_weibull", "gen_gamma"):
        is_limit = np.char.find(fit(samples, name).reason, "a power law") >= 0
        found = fit(samples, name, at_limit="use")["q0.9"]
        assert is_limit.sum() > 3
        assert found[is_limit] == pytest.approx((x[:, -1] * 1.8 ** (1 / k))[is_limit], rel=1e-4)


def test_the_end_of_a_range_is_reached_exactly():
    x = stats.exponweib.ppf(EVENLY, 3, 1)
    assert fit(x, "transmuted_exponential").reason.endswith("end of a range: lam falls to -1")
    found = fit(x, "transmuted_exponential", at_limit="use")
    assert found["lam"] == -1
    assert found["rate"] == pytest.approx(fit(x, "gen_exponential", fixed={"shape": 2})["rate"])


def test_a_threshold_can_end_on_the_first_failure_unless_the_likelihood_is_unbounded():
    x = 3 + stats.expon.ppf(EVENLY)
    assert "threshold nears the smallest observation" in fit(x, "shifted").reason
    found = fit(x, "shifted", at_limit="use")
    assert found.estimates == pytest.approx({"threshold": x[0], "scale": x.mean() - x[0]})
    unbounded = fit(stats.weibull_min.ppf(EVENLY, 0.7), "weibull3", at_limit="use")
    assert (unbounded.status, unbounded.reason[:28]) == (
        "no_estimate",
        "the fit improves without end",
    )


def test_without_failures_only_one_parameter_has_a_limit():
    data = observations([2, 3], [0, 0])
    found = fit(data, "exponential", at_limit="use")
    assert (found["rate"], found["scale"], found["sf1"]) == (0, np.inf, 1)
    assert fit(data, "weibull", at_limit="use").status == "no_estimate"


@pytest.mark.parametrize(("method", "limit"), [("mle", np.inf), ("cox", -np.inf)])
def test_a_group_without_failures_has_an_infinite_coefficient(method, limit):
    time, event, dose = np.arange(1, 9), np.arange(8) < 4, np.array([1, 3, 2, 5, 1, 2, 1, 3])
    data = observations(time, event, covariates={"arm": time > 5, "dose": dose})
    assert "beta_arm" in fit(data, "weibull", method).reason
    found = fit(data, "weibull", method, at_limit="use")
    rest = fit(observations(time[:5], event[:5], covariates={"dose": dose[:5]}), "weibull", method)
    assert (found["beta_arm"], found["beta_dose"]) == (limit, pytest.approx(rest["beta_dose"]))


def test_a_limit_has_a_bootstrap_interval_and_no_standard_error():
    found = fit(EVENLY, "pareto", at_limit="use")
    low, high = found.interval("q0.5", "bootstrap", resamples=100)
    assert 0.6 * found["q0.5"] < low < found["q0.5"] < high < 1.5 * found["q0.5"]
    assert np.isnan([found.standard_error("q0.5"), *found.interval("q0.5")]).all()


def test_only_a_simulation_can_start_at_the_truth():
    with pytest.raises(InputError, match="start: 'truth' exists only in a simulation"):
        fit(EVENLY, "burr", start="truth")


@pytest.mark.parametrize("name", ["burr", "gen_gamma", "exp_weibull"])
def test_three_classes_do_not_identify_three_parameters(name):
    table = observations(lower=[0, 100, 300], upper=[100, 300, np.inf], count=[20, 50, 30])
    assert "do not identify" in fit(table, name, at_limit="use").reason


def test_a_covariate_that_varies_only_in_a_group_without_failures_is_not_identified():
    covariates = {"arm": [0] * 4 + [1] * 4, "dose": [0, 0, 0, 0, 1, -1, 2, 0.5]}
    data = observations(np.arange(1, 9), [1] * 4 + [0] * 4, covariates=covariates)
    assert "do not identify" in fit(data, "weibull", at_limit="use").reason


@pytest.mark.parametrize("name", ["lognormal", "normal", "loglogistic", "weibull"])
@pytest.mark.parametrize("is_truncated", [False, True])
def test_a_group_without_failures_is_never_a_maximum(name, is_truncated):
    """Its likelihood rises with the coefficient for ever, however fast the tail dies out."""
    rng = np.random.default_rng(0)
    time, dose = rng.weibull(1.5, (40, 30)), rng.normal(size=(40, 30))
    arm = np.tile(np.arange(30) >= 18, (40, 1))
    entry = time / 10 if is_truncated else None
    found = fit(observations(time, ~arm, entry=entry, covariates={"arm": arm, "dose": dose}), name)
    assert set(found.status) == {"no_estimate"}
    assert np.mean(["beta_arm rises without bound" in each for each in found.reason]) > 0.9


def test_nearly_collinear_covariates_still_have_their_maximum():
    """For complete lognormal data the coefficients are those of least squares on ln x."""
    rng = np.random.default_rng(0)
    year = np.linspace(2000, 2020, 60)
    y = 0.1 * (year - 2010) + rng.normal(size=60)
    found = fit(observations(np.exp(y), covariates={"year": year, "square": year**2}), "lognormal")
    square, slope, _ = np.polyfit(year, y, 2)
    assert (found["beta_year"], found["beta_square"]) == pytest.approx((slope, square), rel=1e-5)
