"""Where floating point or a lattice runs out, the answer is right or it is missing."""

import numpy as np
import pytest
from scipy import stats

from estimators import Family, family, fit, observations


def test_a_formula_broken_by_rounding_does_not_beat_the_true_peak():
    @family
    class Haghighi(Family):
        parameters = ("a", "b")

        def pdf(self, x, a, b):
            return a * b * (1 + b * x) ** (a - 1) * np.exp(1 - (1 + b * x) ** a)

        def cdf(self, x, a, b):
            return 1 - np.exp(1 - (1 + b * x) ** a)

    x = (1 - np.log(1 - np.random.default_rng(0).random(50))) ** 2 - 1
    found = fit(x, "haghighi")
    assert (found["a"], found["b"]) == pytest.approx((0.504, 0.867), abs=1e-3)


def test_a_formula_that_fails_beyond_its_end_has_its_profile_limits():
    @family
    class Gev(Family):
        parameters = dict.fromkeys("msk", "real") | {"s": "positive"}
        support = (-np.inf, np.inf)

        def pdf(self, x, m, s, k):
            t = (1 + k * (x - m) / s) ** (-1 / k)
            return t ** (k + 1) * np.exp(-t) / s

        def cdf(self, x, m, s, k):
            return np.exp(-((1 + k * (x - m) / s) ** (-1 / k)))

    x = stats.genextreme.rvs(-0.2, 100, 20, size=50, random_state=0)
    own, scipys = (fit(x, name).interval("q0.99") for name in ("gev", "scipy.genextreme"))
    np.testing.assert_allclose(own, scipys, rtol=1e-4)


def test_a_profile_that_strays_onto_another_ridge_comes_back():
    x = stats.gamma.ppf(np.random.default_rng(5).uniform(0.3, 1, 40), 2)
    data = observations(x, entry=np.full(40, stats.gamma.ppf(0.3, 2)))
    wider, nested = (fit(data, name).interval("q0.9")[1] for name in ("gen_gamma", "gamma"))
    assert wider == pytest.approx(nested, rel=0.15)


def test_moments_do_not_rest_on_scipys_far_quantiles():
    found = fit(stats.invgauss.rvs(0.5, size=60, random_state=1), "scipy.invgauss")
    law = stats.invgauss(found["mu"], scale=found["scale"])
    assert (found["mean"], found["sd"]) == pytest.approx((law.mean(), law.std()), rel=1e-6)


@pytest.mark.parametrize("sigma", [1, 2, 3.2, 4])
def test_a_standard_deviation_by_quadrature_is_right_or_missing(sigma):
    x = np.exp(sigma * np.random.default_rng(0).normal(size=200))
    found, exact = fit(x, "scipy.lognorm")["sd"], fit(x, "lognormal")["sd"]
    assert found == pytest.approx(exact, rel=1e-3) or (sigma > 2 and np.isnan(found))


@pytest.mark.parametrize("c", [0.01, 0.1, 2])
def test_linex_is_right_or_missing(c):
    x = [800, 1000, 1200, 900, 1100]
    found = fit(x, "normal", "bayes", fixed={"sigma": 200}, loss="linex", c=c)["mu"]
    assert found == pytest.approx(1000 - c * 200**2 / 10) or (c > 0.01 and np.isnan(found))


def test_a_correction_keeps_the_width_of_log_wald_on_its_own_scale():
    x = np.random.default_rng(0).weibull(2, 10) * 100
    plain, corrected = (
        np.diff(np.log(fit(x, "weibull", correction=each).interval("q0.1", "log_wald")))
        for each in ("none", "bootstrap")
    )
    assert corrected == pytest.approx(plain)
