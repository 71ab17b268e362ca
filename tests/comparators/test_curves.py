"""Kaplan-Meier, Turnbull, the empirical distribution, ROS, Cox with entry, and the log-rank test."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import data
from support.data import DATA

import censim
from censim import InputError, fit, observations
from estimators.solver.isotonic import rising_fit

UNITS = pd.read_csv(DATA / "survival" / "units.csv")
FIGURES = pd.read_csv(DATA / "survival" / "figures.csv")
COVARIATES = {"kaplan_meier": [], "cox": ["arm", "marker"], "logrank": ["arm"]}


def sample_of(number, covariates=(), merged=False):
    units = UNITS[UNITS["sample"] == number].assign(count=1)
    if merged:
        units = units.groupby(["entry", "time", "event", *covariates], as_index=False)[
            "count"
        ].sum()
    columns = {name: units[name] for name in covariates} or None
    return observations(
        units["time"],
        units["event"],
        entry=units["entry"],
        count=units["count"],
        covariates=columns,
    )


@pytest.mark.parametrize("merged", [False, True], ids=["units", "counts"])
@pytest.mark.parametrize(("number", "method"), FIGURES.groupby(["sample", "method"]).groups)
def test_small_tied_unsorted_samples_agree_with_r(number, method, merged):
    found = fit(sample_of(number, COVARIATES[method], merged), method=method)
    for row in FIGURES.query("sample == @number and method == @method").itertuples():
        assert found[row.target] == pytest.approx(row.value, abs=1e-7, nan_ok=True), row.target
        if not np.isnan(row.se):
            assert found.standard_error(row.target) == pytest.approx(row.se, abs=1e-7), row.target
        for kind in ("wald", "log_wald"):
            expected = np.array([getattr(row, f"{kind}_{end}") for end in ("lower", "upper")])
            if not np.isnan(expected).all() and 0 < row.value != 1:
                limits = found.interval(row.target, kind)
                if limits[0] == 0 and row.target == "q0.25":  # It may lie before every value.
                    assert 0.75 ** (UNITS["sample"] == number).sum() > 0.025 or number > 6
                    expected[0] = 0
                assert limits == pytest.approx(np.nan_to_num(expected, nan=np.inf), abs=1e-7), row


def test_the_worked_examples():
    lung = fit(data.observations(data.dataset("real/lung.csv")), method="kaplan_meier")
    assert (lung["sf365"], lung.standard_error("sf365")) == pytest.approx((0.40924162, 0.03582364))
    assert lung.interval("sf365", "log_wald") == pytest.approx([0.33871427, 0.47838077])
    assert (lung["median"], lung["rmst365"]) == pytest.approx((310, 263.221866))
    assert lung.standard_error("rmst365") == pytest.approx(7.798859)
    home = fit(data.observations(data.dataset("real/channing.csv")), method="kaplan_meier")
    assert (home["sf1000"], home.standard_error("sf1000")) == pytest.approx(
        (0.45739465, 0.07153575)
    )
    wells = data.observations(data.dataset("real/manganese.csv"))
    for family in ("lognormal", None):
        found = fit(wells, family, "ros")
        assert (found["mean"], found["sd"]) == pytest.approx((19.827673, 25.869663))
    assert fit(wells, method="empirical", preprocess="substitute")["mean"] == pytest.approx(19.768)


def test_cox_takes_entry_times():
    table = pd.read_csv(DATA / "survival" / "cox_entry_a.csv")
    sample = observations(
        table["time"], table["dead"], entry=table["entry"], covariates={"marker": table["marker"]}
    )
    assert fit(sample, method="cox")["beta_marker"] == pytest.approx(0.7330617632, abs=1e-8)


def test_cutting_follow_up_into_start_stop_rows_changes_nothing():
    units = UNITS[UNITS["sample"] == 2]
    early, late = units.assign(time=units["time"].clip(upper=2.5)), units[units["time"] > 2.5]
    rows = pd.concat(
        [early.assign(event=units["event"] * (units["time"] < 2.5)), late.assign(entry=2.5)]
    )
    cut = observations(
        rows["time"], rows["event"], entry=rows["entry"], covariates={"arm": rows["arm"]}
    )
    for method in ("cox", "logrank"):
        whole, parted = (fit(x, method=method) for x in (sample_of(2, ["arm"]), cut))
        assert parted.estimates == pytest.approx(whole.estimates)
        assert parted.interval("beta_arm") == pytest.approx(whole.interval("beta_arm"), rel=1e-4)


def test_cox_with_entry_finds_no_coefficient_for_a_group_without_failures():
    rng = np.random.default_rng(1)
    entry, arm = rng.random((200, 20)), np.resize([0.0, 1.0], (200, 20))
    time = entry + rng.exponential(1, entry.shape)
    found = fit(observations(time, 1 - arm, entry=entry, covariates={"arm": arm}), method="cox")
    assert (found.status == "no_estimate").all()


def test_cox_keeps_its_digits_where_a_covariate_rises_steeply_with_time():
    rng = np.random.default_rng(8)
    z = rng.normal(size=(150, 1)) + np.zeros(10)
    life, period = rng.exponential(5 * np.exp(-z[:, :1])).round(1) + 0.05, np.arange(10.0) + 0 * z
    rows = life > period
    time, event = np.minimum(life, period + 1)[rows], (life <= period + 1)[rows]
    # All who are at risk together share the trend, so it cancels from the partial likelihood.
    level, steep = (
        fit(
            observations(
                time, event, entry=period[rows], covariates={"z": (z + trend * period)[rows]}
            ),
            method="cox",
        )
        for trend in (0, 8)
    )
    assert steep["beta_z"] == pytest.approx(level["beta_z"], rel=1e-6)
    assert steep.interval("beta_z") == pytest.approx(level.interval("beta_z"), rel=1e-4)


@pytest.mark.parametrize("kind", ["wald", "log_wald"])
def test_the_interval_of_a_far_quantile_covers_on_the_side_where_the_curve_starts(kind):
    x = np.random.default_rng(9).lognormal(size=(1000, 30))
    found = fit(
        observations(lower=np.where(x > 0.6, x, np.nan), upper=np.maximum(x, 0.6)),
        method="kaplan_meier",
    )
    lower, upper = found.interval("q0.95", kind).T
    assert np.mean((lower < np.exp(1.645)) & (np.exp(1.645) < upper)) > 0.93


def test_a_negative_value_in_another_row_does_not_move_turnbull():
    batch = observations(lower=[[np.nan, 2], [np.nan, -2]], upper=[[1, 2], [-1, -2]])
    assert fit(batch, method="turnbull")["mean"][0] == pytest.approx(1.25)


def test_left_censoring_is_the_mirror_of_right_censoring():
    units = UNITS[UNITS["sample"] == 5]
    time, event = units["time"].to_numpy(float), units["event"].to_numpy(bool)
    right = fit(observations(time, event), method="kaplan_meier")
    left = fit(
        observations(lower=np.where(event, 100 - time, np.nan), upper=100 - time),
        method="kaplan_meier",
    )
    pairs = {"cdf95.5": right["sf4.5"], "mean": 100 - right["mean"], "sd": right["sd"]}
    for target, expected in (pairs | {"q0.7": 100 - right["q0.3"]}).items():
        assert left[target] == pytest.approx(expected)
    for target, mirror in {"cdf95.5": "sf4.5", "mean": "mean", "sd": "sd", "q0.7": "q0.3"}.items():
        assert left.standard_error(target) == pytest.approx(right.standard_error(mirror))
    assert left.interval("q0.7") == pytest.approx(100 - right.interval("q0.3")[::-1])
    assert left["rmst95"] == pytest.approx(95 - right["mean"] + right["rmst5"])


def test_empirical_gives_the_samples_own_statistics():
    x = np.random.default_rng(2).normal(size=(5, 23)).round(1)
    found = fit(x, method="empirical")
    assert found["mean"] == pytest.approx(x.mean(axis=1))
    assert found.standard_error("mean") == pytest.approx(stats.sem(x, axis=1))
    assert found["sd"] == pytest.approx(x.std(axis=1, ddof=1))
    assert found["cdf0"] == pytest.approx((x <= 0).mean(axis=1))
    assert found["rmst0.3"] == pytest.approx(np.minimum(x, 0.3).mean(axis=1))
    for p in (0.01, 0.25, 0.5, 0.9):
        assert found[f"q{p}"] == pytest.approx(np.quantile(x, p, axis=1))
    assert fit(np.arange(10.0), method="empirical")["tvar0.75"] == pytest.approx((3.5 + 17) / 2.5)


@pytest.mark.parametrize(
    "target", ["mean", "sd", "q0.3", "sf1", "rmst1", "tvar0.8", "spread_ratio"]
)
def test_standard_errors_match_the_spread_in_large_samples(target):
    censim.target("spread_ratio")(lambda each: (each.quantile(0.6) - each["q0.2"]) / each["rmst2"])
    rng = np.random.default_rng(3)
    x, end = rng.weibull(2, (1500, 400)), rng.exponential(4, (1500, 400))
    found = fit(observations(np.minimum(x, end), x <= end), method="kaplan_meier")
    assert np.sqrt(np.mean(found.standard_error(target) ** 2)) == pytest.approx(
        found[target].std(), rel=0.08
    )


def interval_sample(rng, n, with_entry):
    x, entry = rng.weibull(1.5, n) + 0.3, rng.choice([0, 0, 0.25], n) * with_entry
    lower = np.maximum(np.floor((x - rng.exponential(0.4, n)) * 8) / 8, entry)
    upper = np.where(rng.random(n) < 0.2, np.inf, np.ceil((x + rng.exponential(0.4, n)) * 8) / 8)
    is_exact = rng.random(n) < 0.1
    return *(np.where(is_exact, np.ceil(x * 8) / 8, end) for end in (lower, upper)), entry


@pytest.mark.parametrize("with_entry", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_no_generic_optimiser_beats_turnbull(seed, with_entry):
    lower, upper, entry = interval_sample(np.random.default_rng(seed), 25, with_entry)
    points = np.arange(1, 16 * 8) / 16  # Mass can stand at each bound, and between every two.
    holds = (points > lower[:, None]) & (points <= upper[:, None]) | (points == upper[:, None])
    seen = points > entry[:, None]

    def loss(mass):
        inside, window = holds @ mass + 1e-300, seen @ mass
        return np.log(window / inside).sum(), seen.T @ (1 / window) - holds.T @ (1 / inside)

    best = optimize.minimize(
        loss, np.ones(len(points)), jac=True, bounds=[(1e-12, None)] * len(points), tol=1e-15
    )
    found = fit(observations(lower=lower, upper=upper, entry=entry), method="turnbull")
    sf = np.array([1, *(found[f"sf{x}"] for x in points[:-1]), 0])
    assert found.status == "ok"
    assert loss(-np.diff(sf))[0] == pytest.approx(best.fun, abs=1e-5)
    assert loss(-np.diff(sf))[0] <= best.fun + 1e-7


def test_turnbull_is_linear_within_its_intervals():
    found = fit(
        observations(lower=[np.nan, 2, 6], upper=[2, 6, 6], count=[2, 1, 1]), method="turnbull"
    )
    # (2, 6] holds the exact 6, which takes its mass. The other half is even on (0, 2].
    assert [found[x] for x in ("sf1", "q0.25", "q0.5", "mean", "rmst1")] == pytest.approx(
        [0.75, 1, 4, 3.5, 0.875]
    )
    assert found["sd"] == pytest.approx(np.sqrt(4 / 6 + 18 - 3.5**2))


@pytest.mark.parametrize("number", [1, 5, 8, 11])
def test_turnbull_is_kaplan_meier_on_right_censored_data(number):
    general, product = (fit(sample_of(number), method=x) for x in ("turnbull", "kaplan_meier"))
    for target in ("sf4.5", "rmst7", "q0.5", "mean", "sd"):
        assert general[target] == pytest.approx(product[target], abs=1e-8, nan_ok=True)


def test_a_row_of_turnbull_depends_on_that_row_alone_to_the_bit():
    rng = np.random.default_rng(4)
    lower, upper, entry = np.swapaxes([interval_sample(rng, 30, True) for _ in range(9)], 0, 1)
    batch = observations(lower=lower, upper=upper, entry=entry)
    assert list(fit(batch, method="turnbull")["mean"]) == [
        fit(batch[x], method="turnbull")["mean"] for x in range(9)
    ]


def test_isotonic_regression_agrees_with_scipy():
    values, weights = np.random.default_rng(5).random((2, 4, 30))
    expected = [
        optimize.isotonic_regression(y, weights=w).x for y, w in zip(values, weights, strict=True)
    ]
    found = rising_fit(values.ravel(), weights.ravel(), np.repeat(np.arange(4), 30))
    assert found == pytest.approx(np.ravel(expected))


def literal_ros(x, is_detected):
    """Follow Helsel and Cohn's recipe, limit by limit."""
    limits, positions, above = [-np.inf, *np.unique(x[~is_detected]), np.inf], np.empty(len(x)), 0
    for low, high in zip(limits[-2::-1], limits[:0:-1], strict=True):
        band = np.flatnonzero(is_detected & (x >= low) & (x < high))
        n_below = np.sum(np.where(is_detected, x < low, x <= low))
        exceeds = above + len(band) / max(len(band) + n_below, 1) * (1 - above)
        ranks = stats.rankdata(x[band], "ordinal")
        positions[band] = 1 - exceeds + (exceeds - above) * ranks / (len(band) + 1)
        under = np.flatnonzero(~is_detected & (x == low))
        positions[under] = (1 - exceeds) * np.arange(1, len(under) + 1) / (len(under) + 1)
        above = exceeds
    z = stats.norm.ppf(positions)
    line = np.polyfit(z[is_detected], np.log(x[is_detected]), 1)
    return np.where(is_detected, x, np.exp(np.polyval(line, z)))


def test_ros_follows_the_recipe_with_ties_and_several_limits():
    rng = np.random.default_rng(6)
    x, limit = np.ceil(rng.lognormal(1.5, 1, (20, 30))), rng.choice([2, 3, 4, 40], (20, 30))
    found = fit(
        observations(lower=np.where(x >= limit, x, np.nan), upper=np.maximum(x, limit)),
        method="ros",
    )
    filled = np.array(
        [literal_ros(np.maximum(a, b), a >= b) for a, b in zip(x, limit, strict=True)]
    )
    assert found["mean"] == pytest.approx(filled.mean(axis=1))
    assert found["q0.1"] == pytest.approx(np.quantile(filled, 0.1, axis=1))


def test_a_plug_in_can_return_a_curve():
    @censim.estimator(can=("nonparametric", "standard_errors"))
    def own_product_limit(sample):
        time, first = np.unique(sample.time, return_index=True)
        failed, at_risk = np.add.reduceat(sample.event * 1.0, first), sample.n - first
        sf = np.cumprod(1 - failed / at_risk)
        return censim.Curve(
            time, sf, sf * np.sqrt(np.cumsum(failed / at_risk / (at_risk - failed)))
        )

    rng = np.random.default_rng(7)
    batch = observations(rng.integers(1, 15, (6, 25)), rng.random((6, 25)) < 0.7)
    own, built_in = (fit(batch, method=x) for x in ("own_product_limit", "kaplan_meier"))
    for target in ("mean", "q0.4", "sf6", "rmst9"):
        assert own[target] == pytest.approx(built_in[target])
        assert own.interval(target) == pytest.approx(built_in.interval(target))


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (([2, 1], [0.5, 0.2]), "rising order"),
        (([1, 2], [0.2, 0.5]), "never rise"),
        (([1], [0.5, 0]), "at each time"),
    ],
)
def test_an_impossible_curve_is_an_error(curve, words):
    censim.estimator("impossible")(lambda sample: censim.Curve(*curve))
    found = fit([1, 2], method="impossible")
    assert found.status == "error"
    assert words in found.reason


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit([1, 2, 3]), "mle needs a family"),
        (lambda: fit([1, 2, 3], "kaplan_meier"), "Write method='kaplan_meier'"),
        (lambda: fit([1, 2, 3], method="kaplan_meier")["hazard2"], "does not estimate"),
        (lambda: fit([1, 2, 3], "gamma", "ros"), "does not fit the gamma"),
        (lambda: fit(observations(lower=[1, 2], upper=[3, 2]), method="kaplan_meier"), "turnbull"),
        (lambda: fit(observations([1, 2], ceiling=5), method="turnbull"), "truncated on the right"),
        (lambda: fit(sample_of(1, ["marker"]), method="logrank"), "0 or 1"),
        (lambda: fit(sample_of(1, ["arm", "marker"]), method="logrank"), "two groups"),
        (lambda: fit(sample_of(1, ["arm"]), method="kaplan_meier"), "without by or covariates"),
    ],
)
def test_what_does_not_apply_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_value_of_zero_counts():
    assert fit([0, 0, 3], method="empirical")["mean"] == pytest.approx(1)
    assert fit(observations([0, 0, 3], [1, 0, 1]), method="kaplan_meier")["sf1"] == pytest.approx(
        2 / 3
    )
