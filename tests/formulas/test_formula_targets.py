"""Targets by formula, with their errors and intervals, and at given covariates."""

import numpy as np
import pytest
from support.formulas import define_targets

from estimators import InputError, RightCensored, fit, observations

RNG = np.random.default_rng(1)
TREATED = np.arange(80) % 2
TIME = 20 * RNG.weibull(1.5, 80) * np.exp(0.5 * TREATED)


def trial(treated=TREATED):
    return observations(np.minimum(TIME, 40), TIME <= 40, covariates={"treated": treated})


@pytest.mark.parametrize("kind", ["wald", "log_wald", "profile", "bootstrap", "bootstrap_t"])
def test_a_formula_for_a_built_in_target_has_its_intervals(kind):
    define_targets(b10={"formula": "scale*(-log(0.9))^(1/shape)", "range": "positive"})
    found = fit(RightCensored.smallest(TIME, 50), "weibull", resamples=100)
    assert found.interval("b10", kind) == pytest.approx(found.interval("q0.1", kind), rel=1e-5)


def test_every_function_and_target_can_be_read():
    define_targets(
        both="quantile(0.3) + sf(9) + 2*cdf(9) + hazard(9) + rmst(9) + tvar(0.3)",
        again="both - (q0.3 + sf9 + 2*cdf9 + hazard9 + rmst9 + tvar0.3) + median/mean",
        at_scale="sf(scale)",
    )
    found = fit(TIME, "weibull", "bayes")
    assert found["at_scale"] == pytest.approx(np.exp(-1))
    found = fit(TIME, "weibull")
    assert found["again"] == pytest.approx(found["q0.5"] / found["mean"])


@pytest.mark.parametrize("effect", ["time", "hazard"])
@pytest.mark.parametrize("call", ["quantile(0.3", "sf(24", "hazard(24", "rmst(24", "tvar(0.5"])
def test_a_target_at_a_covariate_is_the_baselines_after_recoding(call, effect):
    define_targets(there=f"{call}, treated=1)", here=f"{call})")
    coded, recoded = (fit(trial(x), "weibull", effect=effect) for x in (TREATED, TREATED - 1))
    assert coded["there"] == pytest.approx(recoded["here"], rel=1e-6)
    assert coded.standard_error("there") == pytest.approx(recoded.standard_error("here"), rel=1e-4)
    assert coded.interval("there", "profile") == pytest.approx(
        recoded.interval("here", "profile"), rel=1e-4
    )


def test_cox_gives_a_formula_in_its_coefficients():
    define_targets(hr={"formula": "exp(beta_treated)", "range": "positive"})
    found = fit(trial(), "weibull", "cox")
    assert found["hr"] == pytest.approx(np.exp(found["beta_treated"]))
    assert found.standard_error("hr") == pytest.approx(found["hr"] * found.se["beta_treated"])
    for ratio, coefficient in (("log_wald", "wald"), ("profile", "profile")):
        limits = np.exp(found.interval("beta_treated", coefficient))
        assert found.interval("hr", ratio) == pytest.approx(limits, rel=1e-5)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ({"t": "1/shap"}, "Did you mean 'shape'"),
        ({"t": "rmst(24, treatd=1)"}, "Did you mean 'treated'"),
        ({"t": "rmst(24, 1)"}, "one value and then any covariates"),
        ({"t": "uniform(0, 1)"}, "not a function here"),
        ({"t": "1 + u", "u": "2*t"}, "defined by itself"),
        ({"t": {"formula": "mean", "range": "big"}}, "the range 'big' is not known"),
        ({"t": "quantile(90)"}, "between 0 and 1"),
        ({"mean": "scale"}, "built in"),
    ],
)
def test_a_wrong_target_is_refused_with_its_cause(written, words):
    def estimate():
        define_targets(**written)
        return fit(trial(), "weibull")["t"]

    with pytest.raises(InputError, match=words):
        estimate()
