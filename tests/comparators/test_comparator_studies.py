"""The comparators and the wrapping options inside studies, and in the command."""

import json

import numpy as np
import pytest
from support.data import DATA
from support.runs import assert_same_tables, censim

import censim as api
from pipeline.study.load import load_study

TRIAL = {
    "define": {"targets": {"gain": "rmst(2, arm=1) - rmst(2, arm=0)", "hr": "exp(beta_arm)"}},
    "covariates": {"arm": {"bernoulli": 0.5}},
    "factors": {"family": "weibull", "shape": 1.5, "beta_arm": -0.4, "effect": "hazard", "n": 60, "scheme": "type1", "time": 2},
    "targets": ["gain", "hr", "shape", "q0.25", "hazard1"],
    "baseline": "mle",
}  # fmt: skip


def measure(result, name, **where):
    rows = result.summary[result.summary["measure"] == name]
    for column, level in where.items():
        rows = rows[rows[column] == level]
    assert len(rows) == 1
    return rows.iloc[0]


def is_near(row, expected, slack=0):
    return abs(row["value"] - expected) < 4 * row["mcse"] + slack


def test_the_tobit_example(study_file, run):
    factors = {"family": "normal", "mu": -9, "sigma": 4, "beta_x": 1, "n": 200}
    estimators = {
        x: {"method": "mle", "preprocess": x} for x in ("none", "ignore_censoring", "drop_censored")
    }
    study = study_file(
        replicates=2000,
        covariates={"x": {"uniform": [0, 20]}},
        factors=factors | {"scheme": "detection_limit", "limits": [0]},
        targets=["beta_x"],
        estimators=estimators,
        baseline="none",
    )
    result = run(study)
    # The book's naive slopes, 0.543 and 0.585, belong to one fixed draw of x, and vary by 0.013
    # from draw to draw. Here x is drawn anew, so least squares on a million units is the reference.
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 20, 1_000_000)
    y = rng.normal(x - 9, 4)
    naive = np.polyfit(x, np.maximum(y, 0), 1)[0], np.polyfit(x[y > 0], y[y > 0], 1)[0]
    for label, slope in zip(estimators, (1.004, *naive), strict=True):
        assert is_near(measure(result, "mean", estimator=label), slope, slack=0.003)


def test_the_bootstrap_of_the_progressive_example(study_file, run):
    define = {
        "families": {"gie": {"parameters": ["alpha", "lam"], "cdf": "1 - (1 - exp(-lam/x))^alpha"}},
        "targets": {"cq": "(quantile(0.5) - 2) / (quantile(0.75) - quantile(0.25))"},
    }
    factors = {"family": "gie", "alpha": 5, "lam": 2, "scheme": "progressive", "n": 50, "r": 25}
    study = study_file(
        replicates=300,
        define=define,
        factors=factors | {"removals": "first", "group_size": 2},
        targets=["cq"],
        estimators={"mle": {"interval": "bootstrap_normal", "resamples": 200, "method": "mle"}},
        baseline="mle",
    )
    assert is_near(measure(run(study), "mean_width"), 2.04, slack=0.02)


@pytest.mark.parametrize(
    "design",
    [
        {"scheme": "type2", "r": 10},
        {"scheme": "random_uniform", "p": 0.4},
        {"scheme": "progressive", "removals": "first", "r": 10},
        {"scheme": "inspection", "times": [0.5, 1], "withdrawn": 0.3},
        {"scheme": "grouped", "bounds": [0.5, 1, 2]},
        {"scheme": "detection_limit", "p": 0.5},
        {"scheme": "custom", "end": "where(x > 1, 0.2, inf)"},  # This censoring is informative.
    ],
    ids=lambda design: design["scheme"],
)
def test_full_data_is_a_complete_sample_of_the_same_units(study_file, run, design):
    @api.estimator(data="any")
    def smallest(sample):
        seen = sample.intervals()
        return {"q0.1": seen.upper[seen.count > 0].min()}

    estimators = {
        "full": {"method": "empirical", "preprocess": "full_data"},
        "seen": {"method": "smallest"},
        "hidden": {"method": "smallest", "preprocess": "full_data"},
    }
    factors = {"family": "exponential", "n": 20} | design
    result = run(
        study_file(
            replicates=1500,
            factors=factors,
            targets=["mean", "q0.1"],
            estimators=estimators,
            baseline="full",
        )
    )
    assert is_near(measure(result, "bias", estimator="full", target="mean"), 0)
    assert is_near(measure(result, "variance", estimator="full", target="mean"), 1 / 20)
    least = result.replicates.query("target == 'q0.1'").pivot(
        index="replicate", columns="estimator", values="estimate"
    )
    assert (least["hidden"] <= least["seen"]).all()
    assert set(result.winners["winner"]) == {"seen"}


def test_full_data_keeps_truncation_and_covariates(study_file, run):
    factors = TRIAL["factors"] | {
        "scheme": "custom",
        "time": None,
        "entry": "uniform(0, 1)",
        "n": 400,
    }
    estimators = {"mle": {"method": "mle", "preprocess": "full_data"}}
    changes = {"factors": factors | {"end": "where(x > 1.5, entry, inf)"}, "estimators": estimators}
    result = run(study_file(**TRIAL | changes, replicates=400))
    for target in ("shape", "hr"):
        assert is_near(measure(result, "bias", target=target), 0, slack=0.01)


def test_each_estimator_is_scored_on_what_it_estimates_and_grows_exactly(study_file, run, tmp_path):
    estimators = {
        "mle": "mle",
        "curves": {"method": "kaplan_meier", "by": "arm", "interval": "bca", "resamples": 30},
        "pooled": {"method": "mle", "covariates": [], "interval": "bootstrap", "resamples": 30},
        "chosen": {"method": "mle", "families": ["weibull", "gamma"], "interval": "profile"},
        "complete_cases": {"method": "cox", "preprocess": "drop_censored"},
        "logrank": "logrank",
    }
    study = study_file(**TRIAL, estimators=estimators)
    whole = run(study, "replicates=30", out="whole")
    assert whole.summary.groupby("estimator")["target"].agg(set).to_dict() == {
        "mle": set(TRIAL["targets"]),
        "curves": {"gain", "q0.25"},
        "pooled": {"gain", "shape", "q0.25", "hazard1"},
        "chosen": {"gain", "hr", "q0.25", "hazard1"},
        "complete_cases": {"hr"},
        "logrank": {"hr"},
    }
    assert whole.failures.empty
    run(study, "replicates=7")
    assert_same_tables(run(study, "replicates=30").path, whole.path)
    assert "differ" not in censim("replay", tmp_path / "run", "n=60", 11).out


def test_the_options_sweep(study_file, run):
    factors = {
        "family": "weibull",
        "shape": 2,
        "n": 12,
        "scheme": "detection_limit",
        "p": 0.3,
        "c": [1, 2],
    }
    factors |= {"preprocess": ["none", "substitute"], "fraction": [0.5, 1]}
    factors |= {"adjust": [None, {"shape": "shape*(n - c)/n"}]}
    result = run(
        study_file(factors=factors, targets=["shape"], estimators={"mle": "mle"}, baseline="mle")
    )
    means = result.summary.query("measure == 'mean'").assign(adjust=lambda x: x["adjust"].notna())
    means = means.set_index(["preprocess", "fraction", "adjust", "c"])["value"]
    assert means["none", 0.5, True, 2] == pytest.approx(means["none", 1, False, 1] * 10 / 12)
    assert means["substitute", 1, False, 1] > 1.1 * means["substitute", 0.5, False, 1]


def test_the_shares_of_each_choice_are_reported(study_file, run):
    define = {"families": {"own": {"parameters": ["s"], "sf": "exp(-(x/s)^2)"}}}
    estimators = {"best": {"method": "mle", "families": ["own", "exponential"]}}
    factors = {"family": "weibull", "shape": [0.7, 3], "n": 40}
    study = study_file(
        define=define, factors=factors, targets=["mean"], estimators=estimators, baseline="best"
    )
    result = run(study, "report=true")
    assert [measure(result, "chosen_own", shape=x)["value"] for x in (0.7, 3)] == [0, 1]
    assert set(result.replicates["choice"]) == {0, 1}
    page = " ".join((result.path / "report.html").read_text().split())
    assert "in which best prefers each family" in page
    assert "ignore the selection" in page
    assert not load_study(study, ["+estimators.best.interval=bootstrap"]).study.cautions


def test_a_quantile_that_is_not_reached_has_no_estimate_and_keeps_its_interval(study_file, run):
    factors = {"family": "exponential", "n": 30, "scheme": "type1", "p": 0.5}
    result = run(
        study_file(
            replicates=1000,
            factors=factors,
            targets=["q0.5", "sf0.5"],
            estimators={"km": "kaplan_meier"},
            baseline="km",
        )
    )
    assert list(result.failures["status"]) == ["no_estimate"]
    assert is_near(measure(result, "failure_rate", target="q0.5"), 0.428)  # P(binomial(30, ½) < 15)
    assert measure(result, "failure_rate", target="sf0.5")["value"] == 0
    assert measure(result, "coverage", target="q0.5")["n_used"] == 1000


@pytest.mark.parametrize("form", ["array", "frame", "dict"])
def test_a_mechanism_is_resampled_by_its_rows(study_file, run, form):
    @api.mechanism
    class Pairs(api.Mechanism):
        def draw(self, rng):
            import pandas as pd

            x = rng.normal(size=40)
            columns = {0: x, 1: x + rng.normal(size=40) / 10}
            return {
                "array": np.array([*columns.values()]).T,
                "frame": pd.DataFrame(columns),
                "dict": columns,
            }[form]

        def truth(self):
            return {"gap": 0}

    @api.estimator(data="pairs")
    def gap(pairs):
        pairs = pairs.T if form == "array" else pairs
        return {"gap": np.mean(pairs[1]) - np.mean(pairs[0])}

    estimators = {"gap": {"method": "gap", "interval": "bootstrap_normal", "resamples": 50}}
    result = run(
        study_file(
            replicates=20, factors={"mechanism": "pairs"}, estimators=estimators, baseline="gap"
        )
    )
    assert is_near(measure(result, "mean_width"), 2 * 1.96 * 0.1 / np.sqrt(40), slack=0.002)


def test_plug_ins_that_differ_only_in_their_interval_are_no_rivals(study_file, run, capsys):
    from pipeline.cli.closing import show_closing

    @api.estimator(data="complete")
    def average(sample, *, z: float = 1.96):
        mean, se = sample.time.mean(), sample.time.std() / np.sqrt(sample.n)
        return api.Estimate({"mean": mean}, interval={"mean": (mean - z * se, mean + z * se)})

    estimators = {
        "narrow": {"method": "average"},
        "wide": {"method": "average", "z": 2.3},
        "gls": "gls",
    }
    factors = {"family": "lognormal", "n": 10}
    result = run(
        study_file(factors=factors, targets=["mean"], estimators=estimators, baseline="narrow")
    )
    assert "wide" not in result.winners.to_string()
    show_closing(result._stored, with_report=False)
    printed = capsys.readouterr().out
    assert "same estimates" not in printed
    assert "wide" in printed.partition("Intervals.")[2]


@pytest.mark.parametrize(
    ("design", "estimator", "words"),
    [
        ({"scheme": "detection_limit", "p": 0.3}, {"method": "empirical"}, "needs complete data"),
        ({"scheme": "type1", "p": 0.3}, {"method": "empirical", "preprocess": "substitute"}, "needs complete data"),
        ({"scheme": "type1", "p": 0.3}, {"method": "ros"}, "left-censored"),
        ({"scheme": "custom", "end": 2, "floor": 1}, {"method": "kaplan_meier"}, "turnbull"),
        ({"scheme": "custom", "ceiling": 2}, {"method": "kaplan_meier"}, "cannot handle"),
        ({"scheme": "grouped", "bounds": [1, 2]}, {"method": "mle", "preprocess": "drop_censored"}, "leave nothing"),
        ({}, {"method": "mle", "adjust": {"shape": "k*shape"}}, "'k' is not an estimate"),
        ({}, {"method": "mle", "fraction": 0.2}, "needs preprocess"),
        ({}, {"method": "mle", "families": ["weibull", "gamma"], "start": "truth"}, "true parameters"),
        ({}, {"method": "mle", "adjust": {"shape": "shape/2"}, "interval": "pivotal"}, "not exact after"),
        ({}, {"method": "kaplan_meier", "interval": "profile"}, "interval of mle"),
    ],
)  # fmt: skip
def test_a_label_that_does_not_suit_its_data_is_refused(study_file, design, estimator, words):
    study = study_file(
        factors={"family": "weibull", "n": 20} | design,
        targets=["mean"],
        estimators={"it": estimator},
        baseline="it",
    )
    with pytest.raises(api.InputError, match=words):
        load_study(study)


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        ({"scheme": "delayed_entry", "entry": 1}, {"method": "cvm", "preprocess": "ignore_truncation"}),
        ({"scheme": "custom", "end": 2, "floor": 0.3}, {"method": "kaplan_meier", "preprocess": "substitute"}),
        ({"scheme": "custom", "end": 2, "ceiling": 3}, {"method": "mps", "preprocess": "ignore_truncation"}),
        ({"scheme": "inspection", "times": [1, 2]}, {"method": "gls", "preprocess": "substitute"}),
        ({"scheme": "grouped", "deductible": 0.1, "bounds": [1, 2]}, {"method": "turnbull"}),
        ({"scheme": "losses", "deductible": 0.1, "limit": 2}, {"method": "kaplan_meier"}),
        ({"family": "gamma", "shape": 2, "scheme": "detection_limit", "p": 0.2}, {"method": "ros"}),
    ],
)  # fmt: skip
def test_a_label_is_judged_on_the_data_that_it_sees(study_file, run, design, estimator):
    study = study_file(
        factors={"family": "weibull", "n": 50} | design,
        targets=["mean"],
        estimators={"it": estimator},
        baseline="it",
    )
    assert measure(run(study), "failure_rate")["value"] == 0


def test_the_shipped_trial_holds_its_size_and_has_power(run):
    result = run("trial_rmst", "factors.n=400", "replicates=1000")
    rates = result.summary.query("measure == 'rejection_rate'")
    assert all(is_near(row, 0.05) for _, row in rates.query("beta_treated == 0").iterrows())
    # Schoenfeld's formula, with 64% of 400 units failing, gives Φ(0.4·√(256/4) − 1.96) = 0.893.
    assert is_near(measure(result, "rejection_rate", estimator="logrank", beta_treated=-0.4), 0.893)


def test_the_shipped_nondetects_show_the_price_of_a_wrong_family(run):
    result = run("nondetects", "factors.n=200", "factors.p=0.4", "replicates=500")
    assert is_near(measure(result, "bias", estimator="mle", family="lognormal"), 0, slack=0.03)
    assert measure(result, "relative_bias", estimator="mle", family="gamma")["value"] > 0.1
    # With one limit, Kaplan-Meier is substitution at that limit.
    curve, naive = (
        measure(result, "mean", estimator=x, family="gamma") for x in ("kaplan_meier", "at_limit")
    )
    assert curve["value"] == pytest.approx(naive["value"])


def test_the_command_needs_no_family_and_prints_ratios():
    path = DATA / "survival" / "cox_entry_a.csv"
    words = ["fit", path, "--covariate", "marker", "--method", "cox"]
    cox = json.loads(censim(*words, "--json").out)["fits"]["cox"]
    assert cox["ratios"]["beta_marker"] == pytest.approx(np.exp(0.7330617632))
    assert cox["p_values"]["beta_marker"] == pytest.approx(0.00047, rel=0.02)  # as coxph prints it
    printed = censim(*words, "--family", "weibull").out
    assert "hazard ratio" in printed
    assert "time ratio" in printed
    curve = censim("fit", path, "--method", "kaplan_meier", "--target", "sf80").out
    assert "sf80" in curve
    assert "--family" in censim("fit", path, status=2).err
