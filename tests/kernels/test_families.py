"""Every family and every optimising method, against SciPy's distributions and a simplex search."""

import numpy as np
import pytest
from scipy import stats
from support import data as files
from support import laws
from support.laws import KINDS, LAWS, OBJECTIVES

from estimators import InputError, RightCensored, fit, observations
from estimators.basics.special import log_gamma_tail
from estimators.families import FAMILIES, Distribution

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def _own_families():
    laws.register_own()


def truth_of(name):
    return Distribution(FAMILIES[name], FAMILIES[name].canonical(LAWS[name][0]))


def estimates(found, name):
    return [found[parameter] for parameter in LAWS[name][0]]


@pytest.mark.parametrize("name", LAWS)
def test_formulas_match_scipy(name):
    ours, law, p = truth_of(name), laws.frozen(name), np.array([1e-6, 0.01, 0.4, 0.9, 1 - 1e-6])
    x = law.ppf(p)
    assert ours.quantile(p) == pytest.approx(x, rel=1e-8)
    assert ours.log_sf(x) == pytest.approx(np.log1p(-p), rel=1e-7)
    assert ours.family.log_cdf(x, *ours.parameters) == pytest.approx(np.log(p), rel=1e-7)
    assert ours.family.log_pdf(x, *ours.parameters) == pytest.approx(law.logpdf(x))
    assert ours["mean"] == pytest.approx(law.mean(), rel=1e-7)


@pytest.mark.parametrize("q", [0, 1e-9, -1e-5, 2.9e-3, -3.1e-3, 0.05])
def test_the_generalised_gamma_passes_through_the_lognormal(q):
    """To second order in q, by Cornish and Fisher's expansion."""
    ours, z = Distribution(FAMILIES["gen_gamma"], (0.0, 1.0, q)), np.linspace(-4, 4, 9)
    x = np.exp(z - q * (z**2 + 2) / 6 + q**2 * (z**3 + 5 * z) / 36)
    close = {"rel": 10 * abs(q) ** 3 + 1e-9}
    assert ours.quantile(stats.norm.cdf(z)) == pytest.approx(x, **close)
    assert ours.log_sf(x) == pytest.approx(stats.norm.logsf(z), **close)
    assert ours["mean"] == pytest.approx(np.exp(0.5 - 2 * q / 3), rel=q**2 + 1e-12)


def test_gamma_tails_far_beyond_underflow():
    """For shape 3, S = exp(−x)·(1 + x + x²/2), and F tends to x³/6."""
    x = np.array([600.0, 800, 1e5])
    assert log_gamma_tail(3, np.log(x), True) == pytest.approx(np.log1p(x + x**2 / 2) - x)
    assert log_gamma_tail(3, np.array([-300.0, -900]), False) == pytest.approx(
        [-900, -2700] - np.log(6)
    )


CASES = [("mle", kind) for kind in KINDS] + [("mps", "random")]
CASES += [(method, "complete") for method in OBJECTIVES if method != "mle"]


@pytest.mark.parametrize(("method", "kind"), CASES)
@pytest.mark.parametrize("name", LAWS)
def test_no_search_finds_a_better_fit(name, method, kind):
    rng = np.random.default_rng([list(LAWS).index(name), CASES.index((method, kind))])
    truth = np.array(list(LAWS[name][0].values()), dtype=float)
    data = laws.observed(name, kind, rng, 20 if len(truth) < 3 else 150)
    found = fit(data, name, method)
    starts = [truth, laws.moved(name, truth, rng.normal(size=len(truth)) / 2)]
    best, at = laws.search(name, method, data, starts)
    if found.status == "ok":
        ours = laws.cost(name, method, data, estimates(found, name))
        assert ours < best + 1e-6
        assert method != "mle" or found.loglik == pytest.approx(-ours, abs=1e-6)
    else:  # then the search has run off towards a limit too
        assert found.status == "no_estimate"
        assert np.abs(np.log(np.abs(at / truth))).max() > 2.5


@pytest.mark.parametrize("kind", ["random", "truncated", "grouped"])
@pytest.mark.parametrize("name", LAWS)
def test_standard_errors_come_from_the_observed_information(name, kind):
    data = laws.observed(name, kind, np.random.default_rng(2), 2000)
    found = fit(data, name)
    expected = laws.standard_errors(name, data, estimates(found, name))
    assert [found.se[x] for x in LAWS[name][0]] == pytest.approx(expected, rel=5e-4)
    assert found.aic == pytest.approx(2 * len(expected) - 2 * found.loglik)


@pytest.mark.parametrize("method", ["mle", "mps", "cvm"])
@pytest.mark.parametrize("name", [name for name in LAWS if name != "topp"])
def test_the_unit_does_not_matter(name, method):
    x, units = (
        laws.frozen(name).ppf(np.random.default_rng(1).random(120)),
        np.array([1, 1e-20, 1e20]),
    )
    found = fit(x * units[:, None], name, method)
    assert found["q0.2"] / units == pytest.approx(found["q0.2"][0], rel=1e-6)
    if method != "cvm":
        errors = found.standard_error("q0.2") / units
        assert errors == pytest.approx(errors[0], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("gompertz", stats.lomax.ppf((np.arange(50) + 0.5) / 50, 2)),  # to the exponential
        ("burr", stats.uniform.ppf((np.arange(50) + 0.5) / 50)),  # to the Weibull
        ("burr", stats.pareto.ppf((np.arange(50) + 0.1) / 50, 2)),  # to the Pareto
        ("weibull3", -stats.expon.ppf((np.arange(50) + 0.5) / 50)),  # to the smallest extreme value
        ("weibull3", stats.weibull_min.ppf((np.arange(50) + 0.5) / 50, 0.7)),  # without bound
        ("exp_weibull", np.exp(stats.pareto.ppf((np.arange(50) + 0.5) / 50, 3))),  # to the Fréchet
        ("gen_gamma", (np.arange(50) + 1.0) / 50),  # to a power of x
        ("gamma", [2.0, 2, 2]),
        ("scipy.t", stats.uniform.ppf((np.arange(50) + 0.5) / 50)),  # to the normal
    ],
)
def test_a_limit_of_the_family_is_no_estimate(name, x):
    assert fit(x, name).status == "no_estimate"
    assert list(fit([x, x], name).status) == ["no_estimate"] * 2


def test_spacings_exist_where_the_likelihood_is_unbounded():
    x = 5 + stats.weibull_min.ppf(np.arange(1, 51) / 51, 0.6, scale=2)  # even spacings are the best
    found = fit(x, "weibull3", "mps")
    assert found.estimates == pytest.approx({"shape": 0.6, "scale": 2, "threshold": 5}, rel=1e-6)


def test_a_tied_spacing_is_a_density():
    data = observations([3, 3, 3, 5, 8, 8, 9, 12], [1, 1, 1, 0, 1, 1, 0, 1])
    _, at = laws.search("weibull", "mps", data, [(2.0, 8.0)])
    assert estimates(fit(data, "weibull", "mps"), "weibull") == pytest.approx(at, rel=1e-3)


def test_one_parameter_needs_only_one_failure():
    found = fit(observations([2, 3, 5], [0, 0, 1]), "exponential")
    assert found.estimates == pytest.approx({"rate": 0.1, "scale": 10})
    assert found.se == pytest.approx({"rate": 0.1, "scale": 10}, rel=1e-4)


def test_the_alloy_example_of_sas():
    found = fit(files.observations(files.dataset("real/alloy.csv")), "weibull3")
    assert estimates(found, "weibull3") == pytest.approx([1.3202, 93.2642, 92.9928], abs=6e-5)
    assert [f"{x:.4g}" for x in found.se.values()][:2] == ["0.1565", "9.408"]
    assert found.se["threshold"] == pytest.approx(1.95, abs=0.005)


def test_the_manganese_example_of_envstats():
    data = files.observations(files.dataset("real/manganese.csv"))
    assert list(fit(data, "lognormal").estimates.values()) == pytest.approx([2.215905, 1.356291])
    assert estimates(fit(data, "gamma"), "gamma") == pytest.approx([0.6370043, 30.87075], rel=2e-6)


@pytest.mark.parametrize("method", ["mle", "mps", "anderson_darling"])
@pytest.mark.parametrize(
    ("name", "held"),
    [
        (name, x)
        for name in ("weibull", "gamma", "weibull3", "rated", "gen_gamma")
        for x in LAWS[name][0]
    ],
)
def test_a_fixed_parameter_stays_and_the_rest_are_the_best(name, held, method):
    truth, data = LAWS[name][0], laws.observed(name, "complete", np.random.default_rng(0), 60)
    found = fit(data, name, method, fixed={held: truth[held]})
    free = [index for index, each in enumerate(truth) if each != held]
    best, _ = laws.search(name, method, data, [np.array(list(truth.values()), float)], free)
    assert found[held] == pytest.approx(truth[held], rel=1e-12)
    assert laws.cost(name, method, data, estimates(found, name)) < best + 1e-7
    assert found.aic == pytest.approx(2 * len(free) - 2 * found.loglik)


def test_a_known_weibull_shape_has_its_closed_form():
    time, event = np.array([3e8, 5e8, 9e8]), [0, 0, 1]
    found = fit(observations(time, event), "weibull", fixed={"shape": 2})
    assert found["scale"] == pytest.approx(np.sqrt(np.sum(time**2)))
    assert (found.se["mu"], found.se["shape"]) == pytest.approx((0.5, 0), rel=1e-4)
    held = fit(RightCensored.smallest(time, 3), "weibull", fixed={"rate": 1e-18})
    assert held["rate"] == pytest.approx(1e-18, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("weibull", {"fixed": {"shap": 1}}, "Did you mean 'shape'"),
        ("weibull", {"fixed": {"shape": 1, "sigma": 1}}, "twice"),
        ("weibull", {"fixed": {"shape": -1}}, "must lie within"),
        ("weibull", {"fixed": 2}, "must be a mapping"),
        ("exponential", {"fixed": {"scale": 1}}, "nothing is left"),
        ("scipy.invgaus", {}, "Did you mean 'scipy.invgauss'"),
        ("scipy.poisson", {}, "continuous"),
        ("scipy.norm.rvs()", {}, "is not known"),
        ("scipy.erlang", {}, "whole number"),
        ("topp", {}, "at or above 1 is outside the support"),
    ],
)
def test_bad_input_names_its_cause(family, options, words):
    with pytest.raises(InputError, match=words):
        fit([0.5, 2, 4], family, **options)


@pytest.mark.parametrize("a", [-40, -2, 0, 0.3, 5])
def test_the_skew_normals_tails_match_scipys_integrals(a):
    z, ours = np.array([-6, -4.5, -1, -0.1, 0.1, 2, 5]), FAMILIES["scipy.skewnorm"]
    z = z[stats.skewnorm.logpdf(z, a) > -200]
    assert ours.log_cdf(z, a, 1, 0) == pytest.approx(np.log(stats.skewnorm.cdf(z, a)), abs=1e-5)
    assert ours.log_sf(z, a, 1, 0) == pytest.approx(np.log(stats.skewnorm.sf(z, a)), abs=1e-5)
