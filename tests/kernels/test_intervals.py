"""Each kind of interval, against worked examples, a constrained search, and exact distributions."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import data as files
from support import laws
from support.laws import LAWS

from estimators import InputError, RightCensored, fit, observations
from estimators.designs.inferred import experiment_of
from estimators.families import FAMILIES, Distribution
from estimators.intervals.bootstrap import tail_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

DROP = stats.chi2.ppf(0.95, 1) / 2


def real(name, family):
    return fit(files.observations(files.dataset(f"real/{name}.csv")), family)


def test_the_worked_examples():
    lognormal, automotive = real("manganese", "lognormal"), real("automotive", "weibull")
    assert lognormal.interval("mu") == pytest.approx([1.595062, 2.771197], rel=1e-6)
    assert lognormal.interval("mean") == pytest.approx([12.37629, 69.87694], rel=1e-6)
    assert real("manganese", "gamma").interval("mean") == pytest.approx(
        [12.25151, 34.35332], rel=1e-6
    )
    assert automotive.interval("scale", "log_wald") == pytest.approx([72_253, 250_937], abs=0.5)
    assert automotive.interval("shape", "log_wald") == pytest.approx([0.69825, 1.90863], abs=5e-6)
    reliability = automotive["sf100000"], *automotive.interval("sf100000", "log_wald", level=0.8)
    assert reliability == pytest.approx([0.4920, 0.3383, 0.6287], abs=5e-5)
    assert real("alloy", "weibull3").interval("shape", "log_wald") == pytest.approx(
        [1.0465, 1.6654], abs=5e-5
    )


def profile_drop(name, data, found, p, x):
    """With the p quantile held at x. The last parameter, a scale or a rate, is solved for."""
    *shapes, last = (found[parameter] for parameter in LAWS[name][0])

    def cost(by):
        def excess(log_last):
            law, arguments = LAWS[name][1](*shapes * np.exp(by), np.exp(log_last))
            return law.cdf(x, *arguments) - p

        root = optimize.brentq(excess, np.log(last) - 40, np.log(last) + 40)
        return laws.cost(name, "mle", data, (*shapes * np.exp(by), np.exp(root)))

    zero = np.zeros(len(shapes))
    simplex = {"initial_simplex": np.vstack([zero, 0.2 * np.eye(len(zero))]), "xatol": 1e-3}
    best = (
        optimize.minimize(cost, zero, method="Nelder-Mead", options=simplex).fun
        if shapes
        else cost(zero)
    )
    return best + found.loglik


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("weibull", kind) for kind in laws.KINDS),
        ("exponential", "random"),
        ("gamma", "truncated"),
        ("gompertz", "type2"),
        ("burr", "complete"),
    ],
)
def test_profile_limits_are_where_a_constrained_search_drops_by_the_critical_value(name, kind):
    data = laws.observed(name, kind, np.random.default_rng(3), 60 if name == "burr" else 30)
    found = fit(data, name)
    x = laws.frozen(name).ppf(0.6)
    held = [(0.5, end) for end in found.interval("q0.5")] + [
        (end, x) for end in found.interval(f"cdf{x}")
    ]
    assert [profile_drop(name, data, found, *pair) for pair in held] == pytest.approx(
        [DROP] * 4, abs=2e-4
    )


def test_profile_limits_with_very_few_failures():
    """Given the shape, the Weibull scale has a closed form."""
    x = np.sort(np.random.default_rng(0).weibull(1.5, (300, 10)))
    time, event = np.minimum(x, 0.4), x <= 0.4
    found = fit(RightCensored.sorted(time, event), "weibull")
    ok, r = found.status == "ok", event.sum(axis=1)
    for k in found.interval("shape").T:
        total = (time ** k[:, None]).sum(axis=1)
        loglik = r * np.log(k * r / total) + (k - 1) * (np.log(time) * event).sum(axis=1) - r
        assert (found.loglik - loglik)[ok] == pytest.approx(DROP, abs=1e-5)
    lower, upper = found.interval("q0.1")[ok].T
    assert ((lower < found["q0.1"][ok]) & (found["q0.1"][ok] < upper) & (upper < np.inf)).all()


def test_a_limit_that_is_never_reached_is_the_end_of_the_range():
    x = stats.lomax.ppf((np.arange(15) + 0.5) / 15, 1.6)
    found = fit(x, "pareto")
    assert found.loglik - stats.expon.logpdf(x, scale=x.mean()).sum() < DROP  # shape → ∞
    assert found.loglik - fit(x, "pareto", fixed={"shape": 1}).loglik < DROP  # mean → ∞
    for name in ("shape", "scale", "mean"):
        lower, upper = found.interval(name)
        assert (0 < lower < found[name], upper) == (True, np.inf)
    assert found.loglik - fit(
        x, "pareto", fixed={"shape": found.interval("shape")[0]}
    ).loglik == pytest.approx(DROP)
    assert fit(x**0.4, "gompertz").interval("shape", level=0.9999)[0] == 0


@pytest.mark.parametrize("kind", ["profile", "bootstrap", "bootstrap_t", "pivotal"])
@pytest.mark.parametrize("target", ["shape", "sf1"])
def test_an_interval_depends_on_its_row_alone(kind, target):
    samples = RightCensored.smallest(np.random.default_rng(0).weibull(2, (7, 8)), 5)
    whole = fit(samples, "weibull").interval(target, kind, resamples=50)
    parts = [
        fit(samples[rows], "weibull").interval(target, kind, resamples=50)
        for rows in (slice(1), slice(1, 7))
    ]
    np.testing.assert_array_equal(np.vstack(parts), whole)


@pytest.mark.parametrize(
    ("family", "method", "failures"),
    [("weibull", "mle", 5), ("weibull", "mle", 3), ("loglogistic", "mle", 4), ("normal", "gls", 3)],
)
def test_pivotal_limits_keep_their_level_on_each_side_at_n_5(family, method, failures):
    truth, size = Distribution(FAMILIES[family], (1.0, 0.5)), 20_000
    x = truth.quantile(np.random.default_rng(1).random((size, 5)))
    found = fit(RightCensored.smallest(x, failures), family, method)
    for name in (*truth.family.forms, "q0.1", "sf2"):
        lower, upper = found.interval(name, "pivotal", level=0.9).T
        misses = np.mean(truth[name] < lower), np.mean(truth[name] > upper)
        assert misses == pytest.approx((0.05, 0.05), abs=4 * np.sqrt(0.05 * 0.95 / size)), name


def test_the_bootstrap_of_an_exponential_mean_has_its_exact_limit():
    """The estimate over the truth is gamma, so the studentised interval is the exact one."""
    found, pivot = (
        fit([1, 2, 3, 6, 8], "exponential", resamples=20_000),
        stats.gamma(5, scale=1 / 5),
    )
    assert found.interval("mean", "bootstrap") == pytest.approx(
        4 * pivot.ppf([0.025, 0.975]), rel=0.03
    )
    assert found.interval("mean", "bootstrap_t") == pytest.approx(
        4 / pivot.ppf([0.975, 0.025]), rel=0.03
    )
    corrected = fit([1, 2, 3, 6, 8], "exponential", correction="bootstrap", resamples=20_000)
    assert corrected["rate"] == pytest.approx(0.25 * (1 - 1 / 4), rel=0.02)  # E[rate] is 5/4 of it


def test_too_many_failed_resamples_fail_the_interval():
    values = np.tile(np.arange(1.0, 100), (3, 1))
    values[1, :10] = values[2, :25] = np.nan
    limits, missing = tail_quantiles(values, 0.8)
    np.testing.assert_allclose(limits.T, [[10, 90], [19, 91], [np.nan, np.nan]])
    assert list(missing) == [0, 10, 25]
    found = fit(observations([1, 9], [1, 0], count=[1, 30]), "weibull")  # a third have no failure
    assert found.status == "ok"
    assert np.isnan(found.interval("shape", "bootstrap")).all()


def test_censoring_times_come_from_the_reverse_kaplan_meier_estimate():
    """At 2, one of the 4 that outlive the failures is censored. At 5, one of 2."""
    data = observations([1, 2, 2, 3, 5, 7], [1, 1, 0, 1, 0, 1])[None]
    immortal = Distribution(FAMILIES["weibull"], (20.0, 0.1))
    (drawn,) = experiment_of(data, immortal.family).resamples(
        immortal, 5000, np.random.default_rng(0)
    )
    shares = [np.mean(drawn.time == 2), np.mean(drawn.time == 5), drawn.event.mean()]
    assert shares == pytest.approx([1 / 4, 3 / 8, 3 / 8], abs=0.01)


@pytest.mark.parametrize("kind", ["random", "left", "truncated", "window", "grouped"])
def test_in_a_large_sample_the_bootstrap_agrees_with_the_profile(kind):
    found = fit(laws.observed("weibull", kind, np.random.default_rng(0), 400), "weibull")
    error = found.se["shape"]
    assert found.interval("shape", "bootstrap_t") == pytest.approx(
        found.interval("shape"), abs=0.25 * error
    )


@pytest.mark.parametrize(
    ("family", "method", "kind", "words"),
    [
        ("weibull", "mle", "profle", "Did you mean 'profile'"),
        ("weibull", "gls", "profile", "an interval of mle"),
        ("weibull", "gls", "bootstrap_t", "needs standard errors"),
        ("weibull", "gls", "wald", "no standard error"),
        ("weibull", "mle", "hpd", "an interval of bayes"),
        ("weibull", "mle", "pivotal", "not for mean"),
        ("gamma", "mle", "pivotal", "location-scale"),
        ("weibull", "lindley", "pivotal", "equivariant"),
    ],
)
def test_an_interval_that_does_not_apply_says_why(family, method, kind, words):
    with pytest.raises(InputError, match=words):
        fit([1, 2, 4], family, method).interval("mean", kind)
