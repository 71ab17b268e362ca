"""The options that wrap any estimator, against the same steps taken by hand."""

import numpy as np
import pytest
from scipy import stats

import censim
from censim import InputError, fit, observations
from estimators.families.defined import Defined
from estimators.intervals.options import IntervalOptions

RNG = np.random.default_rng(11)
ARM, AGE = np.resize([0.0, 1.0], (7, 40)), RNG.normal(size=(7, 40))
X, END = RNG.weibull(1.6, (7, 40)) * np.exp(1 + 0.4 * ARM + 0.2 * AGE), RNG.exponential(9, (7, 40))
TIME, EVENT = np.minimum(X, END), X <= END
PLAIN = observations(TIME, EVENT)
TRIAL = observations(TIME, EVENT, covariates={"arm": ARM, "age": AGE})
TARGETS = {
    "gain": "rmst(3, arm=1) - rmst(3, arm=0)",
    "ratio": "quantile(0.5, arm=1) / quantile(0.5)",
    "beats": "sf(quantile(0.5), arm=1)",
    "factor": "exp(beta_arm)",
}


@pytest.fixture(autouse=True)
def _targets():
    with Defined.read({"targets": TARGETS}).in_use({}):
        yield


def assert_same(found, expected, targets, row=None, kinds=("wald",)):
    def of(values):
        return values if row is None else values[row]

    for target in targets:
        assert of(found[target]) == pytest.approx(expected[target], rel=1e-6)
        for kind in kinds:
            assert of(found.interval(target, kind)) == pytest.approx(
                expected.interval(target, kind), rel=1e-4
            )


def test_drop_censored_fits_the_exact_values_as_a_complete_sample():
    late = observations(TIME, EVENT, entry=TIME / 2)
    found = fit(late, "weibull", preprocess="drop_censored")
    distance = fit(late, "weibull", "cvm", preprocess="drop_censored")
    for row, (time, event) in enumerate(zip(TIME, EVENT, strict=True)):
        assert_same(found, fit(time[event], "weibull"), ["shape", "q0.1"], row, ("wald", "profile"))
        assert distance["shape"][row] == pytest.approx(fit(time[event], "weibull", "cvm")["shape"])
        assert found.loglik[row] == pytest.approx(fit(time[event], "weibull").loglik)


def test_the_other_naive_steps():
    lower, upper = [np.nan, 2, 3, 5, 6], [2, 4, 3, np.inf, 6]
    data = observations(lower=lower, upper=upper)
    expected = {
        "ignore_censoring": observations(lower=[2, 2, 3, 5, 6], upper=[2, 4, 3, 5, 6]),
        "substitute": observations([1, 3, 3, 5, 6], [1, 1, 1, 0, 1]),
    }
    for name, by_hand in expected.items():
        assert_same(fit(data, "gamma", preprocess=name), fit(by_hand, "gamma"), ["shape", "mean"])
    quarter = fit(data, method="kaplan_meier", preprocess="substitute", fraction=0.25)
    assert quarter["rmst4"] == pytest.approx((0.5 + 2.5 + 3 + 4 + 4) / 5)
    truncated = observations(TIME, EVENT, entry=TIME / 2, ceiling=99)
    assert_same(
        fit(truncated, "weibull", "mps", preprocess="ignore_truncation"),
        fit(PLAIN, "weibull", "mps"),
        ["shape"],
    )


def test_a_table_of_counts_can_be_substituted():
    open_ended = observations(lower=[0, 10, 20], upper=[10, 20, 50], count=[5, 3, 2])
    assert fit(open_ended, method="empirical", preprocess="substitute")["mean"] == pytest.approx(14)
    assert fit(open_ended, "exponential", preprocess="substitute")["mean"] == pytest.approx(14)


def test_a_sample_with_nothing_left_or_a_zero_has_no_estimate():
    data = observations([[1, 2, 3], [1, 2, 4]], [[0, 0, 0], [1, 1, 1]])
    assert list(fit(data, "weibull", preprocess="drop_censored").status) == ["no_estimate", "ok"]
    data = observations(lower=[[np.nan, 2, 3], [1, 2, 4]], upper=[[1, 2, 3], [1, 2, 4]])
    found = fit(data, "lognormal", preprocess="substitute", fraction=0)
    assert list(found.status) == ["no_estimate", "ok"]
    assert "outside the support" in found.reason[0]


def test_covariates_can_be_left_out():
    arm_only = observations(TIME, EVENT, covariates={"arm": ARM})
    assert_same(
        fit(TRIAL, "weibull", covariates=["arm"]), fit(arm_only, "weibull"), ["gain", "factor"]
    )
    assert_same(
        fit(TRIAL, method="logrank", covariates="arm"), fit(arm_only, method="logrank"), ["factor"]
    )
    pooled = fit(TRIAL, "weibull", covariates=[])
    assert_same(pooled, fit(PLAIN, "weibull"), ["shape"], kinds=["profile"])
    assert (pooled["gain"] == 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "kaplan_meier"},
        {"family": "weibull"},
        {"family": "weibull", "method": "bayes", "loss": "absolute"},
        {"families": ["weibull", "lognormal"]},
        {"families": ["weibull", "lognormal"], "select": "average"},
        {
            "family": "weibull",
            "adjust": {"shape": "shape*(r - 2)/r"},
            "preprocess": "drop_censored",
        },
    ],
    ids=str,
)
def test_by_fits_each_level_apart(options):
    found = fit(TRIAL, by="arm", covariates=[], **options)
    control, treated = (fit(observations(TIME[:, x::2], EVENT[:, x::2]), **options) for x in (0, 1))
    assert found["rmst3"] == pytest.approx(control["rmst3"])
    assert found["gain"] == pytest.approx(treated["rmst3"] - control["rmst3"])
    errors = treated.standard_error("rmst3"), control.standard_error("rmst3")
    assert found.standard_error("gain") == pytest.approx(np.hypot(*errors), rel=1e-5)
    shares = (each.standard_error("median") / each["median"] for each in (treated, control))
    assert found.standard_error("ratio") == pytest.approx(
        found["ratio"] * np.hypot(*shares), rel=1e-5, nan_ok=True
    )


@pytest.mark.parametrize("options", [{"method": "kaplan_meier"}, {"family": "weibull"}], ids=str)
def test_one_level_can_be_read_at_the_others_quantile(options):
    rng = np.random.default_rng(1)
    arm = (rng.random((1000, 600)) < 0.4) * 1.0
    found = fit(
        observations(rng.weibull(2, arm.shape) * (1 + arm / 5), covariates={"arm": arm}),
        by="arm",
        **options,
    )
    assert found["beats"].mean() == pytest.approx(0.5 ** (1 / 1.44), abs=0.005)
    assert found.standard_error("beats").mean() == pytest.approx(found["beats"].std(), rel=0.1)


def test_a_level_that_fails_or_is_absent():
    arm = [[0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 0]]
    data = observations([[1, 2, 4, 3, 5, 6]] * 2, [1, 1, 1, 0, 0, 0], covariates={"arm": arm})
    found = fit(data, "weibull", by="arm")
    assert list(found.status) == ["no_estimate", "ok"]
    assert found.reason[0].startswith("at arm = 1, ")
    assert np.isnan([found["gain"][1], fit(data[1], "weibull", by="arm")["gain"]]).all()


@pytest.mark.parametrize(("select", "penalty"), [("aic", 2), ("bic", np.log(40))])
def test_selection_takes_the_best_fit_with_its_own_intervals(select, penalty):
    fits = {x: fit(PLAIN, x) for x in ("exponential", "weibull", "lognormal", "gamma")}
    scores = [
        penalty * (1 if name == "exponential" else 2) - 2 * x.loglik for name, x in fits.items()
    ]
    best = np.array(list(fits))[np.argmin(scores, axis=0)]
    found = fit(PLAIN, families=list(fits), select=select)
    assert list(found.family) == list(best)
    assert len(set(best)) > 1
    for row, name in enumerate(best):
        assert_same(
            found, fit(PLAIN[row], name), ["q0.1", "mean"], row, ("wald", "log_wald", "profile")
        )
    assert "only a bootstrap allows for" in repr(found)


def test_the_profile_interval_is_the_chosen_familys_after_preprocessing_too():
    options = {"families": ["lognormal", "weibull", "gamma"], "preprocess": "drop_censored"}
    found = fit(PLAIN, **options)
    for row, name in enumerate(found.family):
        assert_same(found, fit(TIME[row, EVENT[row]], name), ["mean"], row, ["profile"])


def test_under_by_the_choice_and_n_are_those_of_a_level():
    control, families = (
        PLAIN.changed(**{x: getattr(PLAIN, x)[:, ::2] for x in PLAIN.per_row}),
        ["weibull", "lognormal"],
    )
    found = fit(TRIAL, by="arm", covariates=[], families=families, adjust={"sd": "0*sd + n"})
    assert list(found.family) == list(fit(control, families=families).family)
    assert (found["sd"] == 20).all()
    with pytest.raises(InputError, match="arm = 0, and there is none"):
        fit(TRIAL.changed(covariates={"arm": ARM + 1}), "weibull", by="arm")["mean"]


def test_an_average_has_akaike_weights_and_bucklands_error():
    fits = [fit(PLAIN, x) for x in ("weibull", "lognormal")]
    weights = np.exp([-x.aic / 2 for x in fits])
    weights /= weights.sum(axis=0)
    values, errors = (
        np.array([x["q0.1"] for x in fits]),
        np.array([x.standard_error("q0.1") for x in fits]),
    )
    mean = (weights * values).sum(axis=0)
    found = fit(PLAIN, families=["weibull", "lognormal"], select="average")
    assert found["q0.1"] == pytest.approx(mean)
    assert found.standard_error("q0.1") == pytest.approx(
        (weights * np.hypot(errors, values - mean)).sum(axis=0)
    )


def test_a_family_without_an_estimate_is_left_out():
    x = np.random.default_rng(2).weibull(3, 30)
    assert fit(x, "pareto").status == "no_estimate"
    for select in ("aic", "average"):
        assert fit(x, families=["pareto", "gamma"], select=select)["mean"] == pytest.approx(
            x.mean()
        )


def test_other_targets_follow_from_adjusted_parameters():
    plain, r = fit(PLAIN, "weibull"), EVENT.sum(axis=1)
    found = fit(PLAIN, "weibull", adjust={"shape": "shape*(r - 2)/(r - 0.68)"})
    factor = (r - 2) / (r - 0.68)
    assert found["shape"] == pytest.approx(plain["shape"] * factor)
    assert found["scale"] == pytest.approx(plain["scale"])
    assert found["q0.1"] == pytest.approx(
        stats.weibull_min.ppf(0.1, found["shape"], scale=plain["scale"])
    )
    assert found.se["shape"] == pytest.approx(plain.se["shape"] * factor, rel=1e-6)
    assert found.se["scale"] == pytest.approx(plain.se["scale"], rel=1e-6)


def test_any_estimate_can_be_adjusted():
    found = fit(TIME, "normal", adjust={"sigma": "sigma*sqrt(n/(n - 1))", "q0.9": "mean + 2*sd"})
    assert found["sd"] == pytest.approx(TIME.std(axis=1, ddof=1))
    assert found["q0.9"] == pytest.approx(TIME.mean(axis=1) + 2 * TIME.std(axis=1, ddof=1))
    curve = fit(TIME, method="empirical", adjust={"mean": "2*mean"})
    assert curve.standard_error("mean") == pytest.approx(2 * stats.sem(TIME, axis=1))
    shrunk, cox = (
        fit(TRIAL, method="cox", **x) for x in ({"adjust": {"beta_arm": "beta_arm/2"}}, {})
    )
    assert shrunk["factor"] == pytest.approx(np.sqrt(cox["factor"]))
    assert shrunk.se["beta_arm"] == pytest.approx(cox.se["beta_arm"] / 2)
    censim.estimator("own")(
        lambda sample: censim.Estimate({"mu": 2, "sigma": 3}, {"mu": 0.5, "sigma": 0.2})
    )
    assert fit([1, 2], "normal", "own", adjust={"sigma": "2*sigma"}).se == pytest.approx(
        {"mu": 0.5, "sigma": 0.4}
    )


def test_an_adjustment_out_of_range_is_no_estimate():
    assert fit([1, 3], "weibull", adjust={"shape": "shape*(r - 2)/r"}).status == "no_estimate"


def test_a_users_estimator_is_wrapped_and_keeps_its_own_options():
    @censim.estimator(data="complete")
    def trimmed(sample, *, fraction: float = 0.0):
        return {"mean": stats.trim_mean(sample.time, fraction)}

    found = fit(PLAIN, method="trimmed", preprocess="drop_censored", fraction=0.2)
    assert found["mean"] == pytest.approx(
        [stats.trim_mean(t[e], 0.2) for t, e in zip(TIME, EVENT, strict=True)]
    )


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (PLAIN, {"method": "empirical", "preprocess": "substitute"}, "needs complete data"),
        (PLAIN, {"preprocess": "full_data"}, "only in a simulation"),
        (PLAIN, {"fraction": 0.3}, "needs preprocess: substitute"),
        (PLAIN, {"select": "bic"}, "needs families"),
        (PLAIN, {"families": ["weibull"]}, "at least two"),
        (PLAIN, {"families": ["weibull", "lognormall"]}, "Did you mean 'lognormal'"),
        (PLAIN, {"method": "kaplan_meier", "families": ["weibull", "gamma"]}, "cannot choose"),
        (PLAIN, {"by": "arm"}, "the data have none"),
        (TRIAL, {"by": "age"}, "forms no groups"),
        (TRIAL, {"covariates": ["ag"]}, "Did you mean 'age'"),
        (PLAIN, {"adjust": {"shape": "shap*2"}}, "Did you mean 'shape'"),
        (PLAIN, {"adjust": {"shape": "1", "sigma": "1"}}, "twice"),
    ],
)
def test_bad_options_are_refused(data, options, words):
    with pytest.raises(InputError, match=words):
        fit(data, "weibull", **options)


def resampled(found, target, **options):
    return found._inference._resampled([target], IntervalOptions(**options)).values(target)[0]


@pytest.mark.parametrize("resampling", ["parametric", "cases"])
def test_the_bootstrap_intervals_share_their_resamples(resampling):
    found = fit(PLAIN[0], "weibull", resampling=resampling)
    values, estimate = resampled(found, "q0.1", resampling=resampling), found["q0.1"]
    percentile = np.quantile(values, [0.025, 0.975], method="weibull")
    assert found.interval("q0.1", "bootstrap") == pytest.approx(percentile)
    assert found.interval("q0.1", "bootstrap_basic") == pytest.approx(
        2 * estimate - percentile[::-1]
    )
    normal = stats.norm.interval(0.95, 2 * estimate - values.mean(), values.std(ddof=1))
    assert found.interval("q0.1", "bootstrap_normal") == pytest.approx(normal)


@pytest.mark.parametrize("target", ["sigma", "q0.5", "gain"])
def test_bca_is_scipys_on_the_same_resamples(target):
    groups = (TIME[0, ::2], TIME[0, 1::2])
    statistic = {
        "sigma": np.std,
        "q0.5": np.median,
        "gain": lambda x, y: np.minimum(y, 3).mean() - np.minimum(x, 3).mean(),
    }[target]
    if target == "gain":
        found = fit(observations(TIME[0], covariates={"arm": ARM[0]}), method="empirical", by="arm")
    elif target == "sigma":  # A table of counts stands for its single units.
        counts = np.resize([1, 3, 2], 20)
        found = fit(observations(groups[0], count=counts), "normal", resampling="cases")
        groups = (np.repeat(groups[0], counts),)
    else:
        found, groups = fit(groups[0], method="empirical"), groups[:1]
    earlier = stats.bootstrap(groups, statistic, n_resamples=2, method="percentile")
    earlier.bootstrap_distribution = resampled(found, target, resampling="cases")
    expected = stats.bootstrap(
        groups, statistic, n_resamples=0, bootstrap_result=earlier, method="bca"
    )
    assert found.interval(target, "bca") == pytest.approx(tuple(expected.confidence_interval))


def test_cases_are_drawn_evenly_with_replacement():
    x = TIME[0]
    means = resampled(fit(x, method="empirical"), "mean", resamples=20_000)
    assert (means.mean(), means.std()) == pytest.approx(
        (x.mean(), x.std() / np.sqrt(40)), rel=0.015
    )


def test_a_quantile_that_a_resample_does_not_reach_lies_beyond_the_others():
    found = fit(observations(np.arange(1, 21), np.arange(20) < 12), method="kaplan_meier")
    assert found.interval("median", "bootstrap")[1] == np.inf


def test_a_bootstrap_selects_again():
    both = fit(TIME[1], families=["weibull", "lognormal"])
    chosen = fit(TIME[1], both.family)
    assert both["q0.01"] == pytest.approx(chosen["q0.01"])
    assert resampled(both, "q0.01").std() > 1.05 * resampled(chosen, "q0.01").std()
