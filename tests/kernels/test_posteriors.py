"""`bayes`, against conjugate cases and a fine grid."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import published_families

from estimators import InputError, RightCensored, fit, observations
from estimators.families import FAMILIES

DATA = observations([0.4, 1.1, 2.5, 3.0, 4.2, 6.0], [1, 1, 0, 1, 1, 0])
CONJUGATE = {"priors": {"rate": {"gamma": [2, 3]}}}
A, B = 2 + 4, 3 + 17.2  # of the gamma posterior


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({}, A / B),
        ({"loss": "absolute"}, special.gammaincinv(A, 0.5) / B),
        ({"loss": "linex", "c": 3}, A * np.log1p(3 / B) / 3),
        ({"loss": "linex", "c": -3}, -A * np.log1p(-3 / B) / 3),
        ({"loss": "entropy", "c": 2}, np.sqrt((A - 1) * (A - 2)) / B),
    ],
)
def test_each_loss_in_the_conjugate_case(options, rate):
    assert fit(DATA, "exponential", "bayes", **CONJUGATE, **options)["rate"] == pytest.approx(
        rate, rel=1e-4
    )


def test_each_target_has_a_posterior_of_its_own():
    found, posterior = fit(DATA, "exponential", "bayes", **CONJUGATE), stats.gamma(A, scale=1 / B)
    assert (found["scale"], found["sf2"]) == pytest.approx((B / (A - 1), (B / (B + 2)) ** A))
    assert found.se["rate"] == pytest.approx(posterior.std())
    assert found.interval("rate") == pytest.approx(posterior.ppf([0.025, 0.975]), rel=3e-4)
    below = optimize.minimize_scalar(
        lambda p: np.ptp(posterior.ppf([p, p + 0.9])), bounds=(0, 0.1)
    ).x
    assert found.interval("rate", "hpd", 0.9) == pytest.approx(
        posterior.ppf([below, below + 0.9]), abs=5e-4
    )


def test_without_failures_the_prior_still_gives_a_posterior():
    found = fit(observations([2, 5], [0, 0]), "exponential", "bayes", **CONJUGATE)
    assert found["rate"] == pytest.approx(2 / 10, rel=1e-5)
    assert fit(observations([2, 5], [0, 0]), "weibull", "bayes").status != "ok"


def test_an_expected_loss_that_is_infinite_gives_no_estimate():
    found = fit(DATA, "exponential", "bayes", **CONJUGATE, loss="linex", c=-25)
    assert np.isnan(found["rate"])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_default_priors_give_students_t(unit):
    x = unit * (1000 + np.array([0.3, -1.2, 2.2, 0.9, 1.4, -0.1, 0.6]))
    found, mean, sd = fit(x, "normal", "bayes"), x.mean(), x.std(ddof=1)
    t = stats.nct.ppf([0.025, 0.975], 6, stats.norm.ppf(0.1) * 7**0.5)
    error = 1e-3 * found.standard_error("q0.1")
    assert found.interval("q0.1") == pytest.approx(mean + sd * t / 7**0.5, abs=error, rel=0)
    assert found.interval("mu") == pytest.approx(
        stats.t.interval(0.95, 6, mean, sd / 7**0.5), abs=error, rel=0
    )


def on_a_grid(axes, log_prior, law):
    grid = np.meshgrid(*axes, indexing="ij", sparse=True)
    fitted = law(*(each[..., None] for each in grid))
    terms = np.where(DATA.lower == DATA.upper, fitted.logpdf(DATA.lower), fitted.logsf(DATA.lower))
    weight = np.exp(terms.sum(axis=-1) + log_prior(*grid))
    return lambda values: np.sum(weight * values) / weight.sum(), grid, fitted.sf(2)[..., 0]


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def test_two_parameters_against_a_fine_grid():
    priors = {"shape": {"uniform": [0.5, 2]}, "mu": {"normal": [1, 0.7]}}
    found = fit(DATA, "weibull", "bayes", priors=priors)
    mean, (shape, mu), sf = on_a_grid(
        (midpoints(0.5, 2, 600), midpoints(-3, 6, 200)),
        lambda shape, mu: stats.norm.logpdf(mu, 1, 0.7),
        lambda shape, mu: stats.weibull_min(shape, scale=np.exp(mu)),
    )
    assert [found[x] for x in ("shape", "scale", "sf2")] == pytest.approx(
        [mean(shape), mean(np.exp(mu)), mean(sf)], rel=1e-5
    )
    assert [mean(shape < end) for end in found.interval("shape")] == pytest.approx(
        [0.025, 0.975], abs=1e-3
    )


def test_three_parameters_against_a_fine_grid():
    found = fit(
        DATA, "burr", "bayes", priors={x: {"gamma": [4, 2]} for x in ("power", "shape", "scale")}
    )
    mean, grid, sf = on_a_grid(
        [np.exp(midpoints(-4, 3, 45))] * 3,
        lambda *each: sum(4 * np.log(x) - 2 * x for x in each),
        lambda power, shape, scale: stats.burr12(shape, power, scale=scale),
    )
    assert [*found.estimates.values(), found["sf2"]] == pytest.approx(
        [*map(mean, grid), mean(sf)], rel=1e-4
    )


def test_it_agrees_with_the_weibull_posterior_mean():
    old = fit(DATA, "weibull", "posterior_mean", scale_prior=[2, 1], shape_prior=[3, 2])
    new = fit(
        DATA, "weibull", "bayes", priors={"scale": {"gamma": [2, 1]}, "shape": {"gamma": [3, 2]}}
    )
    assert (new["shape"], new["scale"]) == pytest.approx((old["shape"], old["scale"]), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"shap": {"gamma": [1, 1]}}}, "Did you mean 'shape'"),
        ({"priors": {"shape": {"gama": [1, 1]}}}, "Did you mean 'gamma'"),
        ({"priors": {"shape": {"gamma": [1]}}}, "a list of 2"),
        ({"priors": {"shape": {"normal": [1, 0]}}}, "standard deviation above 0"),
        ({"priors": {"shape": {"uniform": [-2, -1]}}}, "allows no value"),
        ({"priors": {"mu": {"normal": [1, 1]}, "scale": {"gamma": [1, 1]}}}, "has a prior already"),
        ({"loss": "linex", "c": 0}, "other than 0"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        fit(DATA, "weibull", "bayes", **options)


@pytest.mark.parametrize("time", [1e-30, 300, 3000, 1e5])
def test_the_quantiles_of_a_reliability_that_underflows_on_some_nodes(time):
    found = fit(DATA, "exponential", "bayes", **CONJUGATE, loss="absolute")
    hazard = time * stats.gamma(A, scale=1 / B).ppf([0.975, 0.5, 0.025])
    for target, expected in (("sf", np.exp(-hazard)), ("cdf", -np.expm1(-hazard[::-1]))):
        low, high = found.interval(f"{target}{time:g}")
        with np.errstate(divide="ignore"):
            ours, exact = np.log([low, found[f"{target}{time:g}"], high]), np.log(expected)
        assert ours == pytest.approx(exact, rel=1e-3, abs=1e-12)


def test_a_posterior_with_mass_at_infinity_keeps_its_other_quantiles():
    x = np.array([0.3, 0.9, 1.6, 2.2, 7.0, 9.0])
    found = fit(x, "pareto", "bayes", fixed={"scale": 2}, loss="absolute")
    shape = stats.gamma(len(x), scale=1 / np.log1p(x / 2).sum())  # under the prior 1/shape
    assert 0.2 < shape.cdf(1) < 0.5
    low, high = found.interval("mean")
    assert low == pytest.approx(2 / (shape.ppf(0.975) - 1), rel=0.01)
    assert high == np.inf


def weibull_marginals(x, n, r):
    """Under the default priors: the shape's mean and limits, and the limits of ln B10.

    Given the shape k, T(k)/scale^k is gamma with shape r, where T(k) = Σ xᵏ over all n units.
    """
    y, log_k = np.log(x[:r] / x[r - 1]), np.linspace(-25, 9, 7000)
    k = np.exp(log_k)
    log_t = np.log(np.exp(k[:, None] * y).sum(axis=1) + n - r)
    weight = special.softmax((r - 1) * log_k + k * y.sum() - r * log_t)

    def below(v, p):
        hazard = np.minimum(np.log(-np.log(0.9)) - k * v + log_t, 700)
        return weight @ special.gammaincc(r, np.exp(hazard)) - p

    limits = np.exp(np.interp([0.025, 0.975], weight.cumsum() - weight / 2, log_k))
    b10 = [np.log(x[r - 1]) + optimize.brentq(below, -1e4, 1e4, (p,)) for p in (0.025, 0.975)]
    return weight @ k, limits, np.array(b10)


@pytest.mark.parametrize("r", [2, 4, 10])
def test_few_failures_against_the_exact_marginals(r):
    x = np.sort(np.random.default_rng(0).weibull(1.5, (30, 20)))
    found = fit(RightCensored.smallest(x, r), "weibull", "bayes")
    mean, limits, b10 = map(
        np.array, zip(*(weibull_marginals(row, 20, r) for row in x), strict=True)
    )
    assert set(found.status) == {"ok"}
    assert found["shape"] == pytest.approx(mean, rel=1e-5)
    assert found.interval("shape") == pytest.approx(limits, rel=2e-4)
    assert (1e-3 * np.ptp(b10, axis=1) > np.abs(np.log(found.interval("q0.1")) - b10).T).all()


@pytest.mark.parametrize(
    ("name", "truth", "n"),
    [
        ("pareto", (3, 1), 30),
        ("pareto", (1.5, 1), 1000),  # its plateau lies hundreds below the peak
        ("lomax", (2, 1), 100),
        ("gompertz", (1, 0.2), 50),
        ("burr", (2, 2, 1), 50),
    ],
)
def test_a_limit_of_the_family_makes_the_default_posterior_improper(name, truth, n):
    published_families.register()
    x = FAMILIES[name].quantile(np.random.default_rng(0).random((8, n)), *truth)
    assert all("is improper: give" in why for why in fit(x, name, "bayes").reason)
    priors = {each: {"gamma": [1, 0.5]} for each in FAMILIES[name].parameters}
    assert set(fit(x, name, "bayes", priors=priors).status) == {"ok"}


def test_a_proper_posterior_that_only_overflow_ends_is_not_ok():
    """Nearly all of its mass is at shapes below 1e-300, where the fit is the exponential's."""
    x = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    vague = {each: {"gamma": [0.001, 0.001]} for each in ("shape", "rate")}
    assert fit(x, "gompertz", "bayes", priors=vague).status == "not_converged"


def test_a_fixed_parameter_is_known_exactly():
    found = fit(DATA, "weibull", "bayes", fixed={"shape": 1.3})
    assert found.interval("shape") == pytest.approx([1.3, 1.3], rel=1e-15)


def normal_mean_marginal(x, centre, spread):
    """With 1/sigma integrated out, p(mu) is the prior times (Σ(x − mu)²)^(−n/2)."""
    mu = np.linspace(-20, 150, 170_001)
    height = (
        -len(x) / 2 * np.log(x.var() + (mu - x.mean()) ** 2) - ((mu - centre) / spread) ** 2 / 2
    )
    return mu, special.softmax(height)


@pytest.mark.parametrize(
    ("n", "centre", "spreads"), [(100, 30, (1.0, 1.151, 1.3)), (30, 100, (5, 6.07, 9))]
)
def test_a_prior_that_conflicts_with_the_data_gives_the_right_mode_or_none(n, centre, spreads):
    x, statuses = np.random.default_rng(0).normal(size=n), []
    for spread in spreads:
        found = fit(x, "normal", "bayes", priors={"mu": {"normal": [centre, spread]}})
        statuses.append(found.status)
        if found.status == "ok":
            mu, weights = normal_mean_marginal(x, centre, spread)
            assert found["mu"] == pytest.approx(mu @ weights, abs=0.01)
        else:
            assert "two separate modes" in found.reason
    assert statuses == ["ok", "not_converged", "ok"]
