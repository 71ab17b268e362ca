"""An `ok` fit is a true maximum that an ordinary optimiser cannot beat, in a batch as alone."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import published_families

from estimators import Family, InputError, RightCensored, Standard, family, fit, observations
from estimators.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# name → (truth, n, r)
DESIGNS = {
    "exp_weibull": ((2, 1.5, 1), 100, 50),
    "gen_gamma": ((0, 1, 1), 100, 50),
    "scipy.skewnorm": ((1, 1, 0), 100, 100),
    "scipy.pearson3": ((0.1, 1, 0), 100, 100),
    "transmuted": ((1.5, 1, 0.5), 100, 100),
    "transmuted_exponential": ((1, 0.5), 100, 100),
    "exponentiated": ((2, 1.5, 1), 100, 50),
}


@pytest.fixture(autouse=True)
def _own_families():
    published_families.register()


def drawn(name, count):
    truth, n, r = DESIGNS[name]
    x = FAMILIES[name].quantile(np.random.default_rng(1).random((count, n)), *truth)
    return RightCensored.smallest(x, r)


def by_bfgs(name, sample):
    """The best log-likelihood from the truth, and from its mirror image in each shape."""
    law, (truth, n, r) = FAMILIES[name], DESIGNS[name]
    ranges, x = list(law.ranges.values()), sample.time[:r]

    def loss(point):
        at = [each.from_line(t) for each, t in zip(ranges, point, strict=True)]
        total = law.log_pdf(x, *at).sum() + ((n - r) * law.log_sf(x[-1:], *at)[0] if r < n else 0)
        return -total if np.isfinite(total) and np.abs(point).max() < 10 else 1e10

    start = np.array([each.to_line(t) for each, t in zip(ranges, truth, strict=True)])
    return -min(optimize.minimize(loss, x0).fun for x0 in (start, -start))


@pytest.mark.parametrize("name", DESIGNS)
def test_bfgs_beats_no_fit(name):
    samples = drawn(name, 20)
    found = fit(samples, name)
    is_ok = found.status == "ok"
    assert is_ok.mean() > 0.6
    best = [by_bfgs(name, samples[int(row)]) for row in np.flatnonzero(is_ok)]
    assert (found.loglik[is_ok] > np.array(best) - 1e-6).all()


@pytest.mark.parametrize("method", ["mle", "mps"])
@pytest.mark.parametrize(("name", "shape"), [("exp_weibull", "shape"), ("gen_gamma", "q")])
def test_the_power_law_plateau_is_never_ok(name, shape, method):
    found = fit(drawn(name, 100), name, method)
    is_ok = found.status == "ok"
    assert np.max(found.se[shape][is_ok] / (1 + np.abs(found[shape][is_ok]))) < 150
    assert "a power law" in " ".join(found.reason)
    assert set(found.status) == {"ok", "no_estimate"}


@pytest.mark.parametrize("name", ["scipy.skewnorm", "scipy.pearson3"])
def test_a_shape_of_zero_is_no_trap(name):
    found = fit(drawn(name, 45), name)
    assert set(found.status) == {"ok"}
    assert min(errors.min() for errors in found.se.values()) > 0.02


@pytest.mark.parametrize("method", ["mle", "mps", "cvm"])
@pytest.mark.parametrize("name", ["exp_weibull", "scipy.skewnorm", "transmuted_exponential"])
def test_a_sample_fares_the_same_in_a_batch_as_alone(name, method):
    x = drawn(name, 6).time[:, :50]
    together, alone = fit(x, name, method), [fit(row, name, method) for row in x]
    assert list(together.reason) == [each.reason for each in alone]
    np.testing.assert_array_equal(together["q0.3"], [each["q0.3"] for each in alone])


def test_parameters_that_cannot_be_told_apart_are_never_ok():
    @family
    class Product(Family):
        parameters = ("a", "b")

        def log_pdf(self, x, a, b):
            return np.log(a * b) - a * b * x

        def log_sf(self, x, a, b):
            return -a * b * x

    x = np.random.default_rng(0).exponential(size=(20, 40))
    assert set(fit(x, "product").status) == {"no_estimate"}


def test_a_location_scale_density_with_two_humps_has_its_best_peak():
    law = stats.Mixture([stats.Normal(mu=-3), stats.Normal(mu=3)], weights=[0.8, 0.2])

    @family
    class Humps(Standard):
        log_pdf, log_sf, quantile = map(staticmethod, (law.logpdf, law.logccdf, law.icdf))

    x = np.random.default_rng(0).normal([0] * 34 + [-6] * 6)  # the small hump is on the other side

    def loss(point):
        return -np.sum(law.logpdf((x - point[0]) / np.exp(point[1])) - point[1])

    _, lowest, *_ = optimize.brute(loss, [(-8, 8), (-3, 2)], Ns=30, full_output=True)
    assert fit(x, "humps").loglik == pytest.approx(-lowest, abs=1e-4)


@pytest.mark.parametrize("n", [20, 21])
def test_laplaces_kinks_lead_to_the_median(n):
    x = np.random.default_rng(0).laplace(5, 2, (50, n))
    found, median = fit(x, "scipy.laplace"), np.median(x, axis=1)
    assert set(found.status) == {"ok"}
    assert found["loc"] == pytest.approx(median, abs=1e-8 if n % 2 else 0.01)
    assert found["scale"] == pytest.approx(np.abs(x - median[:, None]).mean(axis=1))
    assert found.se == {}
    assert fit(np.exp(x), "scipy.loglaplace")["c"] == pytest.approx(1 / found["scale"])


def test_kinks_that_make_many_peaks_are_refused_where_they_reach_the_likelihood():
    x = stats.triang.ppf((np.arange(40) + 0.5) / 40, 0.3, scale=10)
    with pytest.raises(InputError, match=r"kink that moves with c and scale.*Use cvm or mps"):
        fit(x, "scipy.triang")
    assert fit(x, "scipy.triang", "cvm").estimates == pytest.approx({"c": 0.3, "scale": 10}, 1e-4)
    assert fit(observations(lower=np.floor(x), upper=np.ceil(x)), "scipy.triang").status == "ok"
    with pytest.raises(InputError, match="Use a smooth family"):
        fit(observations(x, covariates={"arm": np.arange(40) % 2}), "scipy.laplace")


def test_a_kink_at_a_known_place_is_no_obstacle():
    x = np.array([-2.0, 0.5, 1, 3, 4])
    found = fit(x, "scipy.laplace", fixed={"loc": 0})
    assert (found["scale"], found.se["scale"]) == pytest.approx((2.1, 2.1 / 5**0.5), rel=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_search_keeps_away_from_values_at_which_scipy_hangs():
    x = stats.nct.rvs(5, 1, scale=200, size=61, random_state=2)
    found = fit(x, "scipy.nct", at_limit="use")
    assert found.loglik >= stats.nct.logpdf(x, 5, 1, scale=200).sum()
