"""Targets, intervals and tests in a study."""

import numpy as np
import pytest
from scipy import stats
from support.runs import SMALL, assert_same_tables

from estimators import InputError
from estimators.fitting import censored, censored_mle
from pipeline.cli.closing import show_closing
from pipeline.model.study import Piece
from pipeline.results.run import StoredRun
from pipeline.simulate.kernel import Kernel
from pipeline.study.load import load_study

PLUGIN = """
import numpy as np
from scipy import stats
from estimators import *

@target
def cv(distribution):
    return {factor} * distribution["sd"] / distribution["mean"]

@estimator(batched=True, data="complete")
def student(samples, level=0.95):
    mean, se = samples.time.mean(axis=1), stats.sem(samples.time, axis=1)
    interval = stats.t.interval(level, samples.n - 1, mean, se)
    p = 2 * stats.t.sf(abs(mean / se), samples.n - 1)
    return Estimate({{"mu": mean}}, {{"mu": se}}, interval={{"mu": interval}}, p_value={{"mu": p}})

@estimator(data="complete")
def middle(sample):
    return {{"q0.5": np.median(sample.time)}}
"""


@pytest.fixture
def plugin(tmp_path):
    def write(factor=1):
        (path := tmp_path / "mine.py").write_text(PLUGIN.format(factor=factor))
        return [path]

    return write


def measures(run, label, target):
    rows = run.summary[(run.summary["estimator"] == label) & (run.summary["target"] == target)]
    return rows.set_index("measure")


def test_power_matches_the_noncentral_t_and_the_interval_measures_their_definitions(
    run, study_file, plugin
):
    study = study_file(
        factors={"family": "normal", "mu": 0.8, "n": 8},
        estimators={"t": "student", "exact": {"method": "mle", "interval": "pivotal"}},
        baseline="t",
        targets=["mu"],
        hypothesis={"mu": 0},
        replicates=4000,
    )
    found, critical = run(study, plugins=plugin()), stats.t.ppf(0.975, 7)
    power = 1 - np.ptp(stats.nct.cdf([-critical, critical], 7, 0.8 * 8**0.5))
    for label in ("t", "exact"):  # by its p-value, and by its interval
        rate = measures(found, label, "mu").loc["rejection_rate"]
        assert abs(rate["value"] - power) < 3 * rate["mcse"]

    rows = found.replicates.query("estimator == 't'")
    width, miss = (
        rows["upper"] - rows["lower"],
        np.maximum(rows["lower"] - 0.8, 0.8 - rows["upper"]).clip(0),
    )
    assert (width / rows["se"]).to_numpy() == pytest.approx(2 * critical)
    expected = {
        "mean_width": width.mean(),
        "truth_below": (rows["lower"] > 0.8).mean(),
        "truth_above": (rows["upper"] < 0.8).mean(),
        "interval_score": (width + 40 * miss).mean(),
        "rejection_rate": (rows["p_value"] < 0.05).mean(),
        "relative_se_error": 100 * (np.sqrt((rows["se"] ** 2).mean()) / rows["estimate"].std() - 1),
    }
    assert measures(found, "t", "mu")["value"][list(expected)].to_dict() == pytest.approx(expected)


def test_the_answer_names_the_intervals_that_hold_their_level(run, study_file, capsys):
    factors = {"family": "normal", "n": [4, 6], "interval": ["wald", "pivotal", "profile"]}
    study = study_file(
        factors=factors, estimators=["mle"], baseline=None, targets=["sigma"], replicates=2000
    )
    found = run(study, "report=true")
    capsys.readouterr()
    show_closing(StoredRun.at(found.path), with_report=True)
    for text in (capsys.readouterr().out, (found.path / "report.html").read_text("utf-8")):
        text = " ".join(text.split())
        assert "mle (pivotal) holds its level; mle (wald) (miss rate up to 0." in text
        assert "and mle (profile) (miss rate up to 0.1" in text
    assert (found.path / "figures" / "normal-sigma-coverage.svg").exists()


def test_resamples_do_not_depend_on_how_the_work_is_cut(run):
    small = ["factors.n=10", "factors.p=0.8", "factors.resamples=40"]
    run("interval_methods", *small, "replicates=23", "~estimators.bootstrap")
    grown, fresh = (
        run("interval_methods", *small, "replicates=70", out=x) for x in ("run", "fresh")
    )
    assert_same_tables(grown.path, fresh.path)

    rows = fresh.replicates.query(
        "estimator == 'bootstrap' and target == 'shape' and status == 'ok'"
    )
    assert list(rows["lower"].isna()) == list(rows["failed_resamples"] > 0.2)
    assert 0 < (lost := rows["lower"].isna().sum()) < len(rows)
    own, wald = (measures(fresh, label, "shape") for label in ("bootstrap", "wald"))
    assert own.loc["bias", "value"] == wald.loc["bias", "value"]
    assert own.loc["coverage", "n_failed"] == wald.loc["coverage", "n_failed"] + lost
    assert own.loc["interval_failure_rate", "value"] == lost / len(rows)


def test_five_kinds_of_interval_share_one_fit_and_one_set_of_resamples(monkeypatch):
    study, fitted = (
        load_study("interval_methods", ["factors.n=40", "factors.resamples=30"]).study,
        [],
    )
    monkeypatch.setattr(
        censored_mle, "fit_censored", lambda x: fitted.append(len(x.y)) or censored.fit_censored(x)
    )
    Kernel(study, study.scenarios[0]).compute(Piece(study.cells(study.scenarios[0]), 0, 4))
    assert sum(fitted) == 4 + 4 * 30


@pytest.mark.parametrize(
    "scheme",
    [
        {"scheme": "type1", "p": 0.5},
        {"scheme": "random_uniform", "p": 0.5, "around": "population"},
        {"scheme": "random_exponential", "p": 0.5},
    ],
)
def test_a_resample_keeps_the_true_designs_censoring(study_file, scheme):
    study = load_study(study_file(factors={"family": "weibull", "n": 50} | scheme)).study
    kernel = Kernel(study, study.scenarios[0])
    truth = kernel.definitions.population(study.scenarios[0].design)
    immortal = type(truth)(truth.family, (30.0, 1.0))
    (drawn,) = kernel.sampler.resamples(0, immortal, 200, np.random.default_rng(0))
    assert not drawn.event.any()
    assert np.median(drawn.time) == pytest.approx(np.log(2), rel=0.05)


def test_an_estimator_of_one_target_can_be_bootstrapped(run, study_file, plugin):
    own = {"method": "middle", "interval": "bootstrap", "resamples": 200}
    study = study_file(
        factors={"family": "normal", "n": 101},
        estimators={"own": own},
        baseline=None,
        targets=["q0.5"],
        replicates=10,
    )
    width = measures(run(study, plugins=plugin()), "own", "q0.5").loc["mean_width", "value"]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(np.pi / 2 / 101), rel=0.1)


def test_a_users_target_crosses_families_and_follows_an_edit(run, study_file, plugin, capsys):
    estimators = {"right": "mle", "wrong": {"method": "mle", "family": "exponential"}}
    factors = {"family": "gamma", "shape": 4, "n": 30}
    study = study_file(factors=factors, estimators=estimators, baseline="right", targets=["sf4"])
    run(study)
    for factor in (1, 2):
        capsys.readouterr()
        found = run(study, "targets=[sf4,cv]", plugins=plugin(factor))
        assert measures(found, "wrong", "cv").loc["bias", "value"] == pytest.approx(
            factor * (1 - 0.5)
        )
    assert set(found.summary.query("estimator == 'wrong'")["target"]) == {"cv", "sf4"}
    assert "Found 1 outdated file" in capsys.readouterr().err  # that of cv, and not that of sf4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"factors": {"family": "pareto", "shape": 2, "n": 9}, "targets": ["sd"]},
            "'sd' is infinite",
        ),
        (
            {"factors": {"family": "scipy.cauchy", "n": 9}, "targets": ["mean"]},
            "'mean' does not exist",
        ),
        (
            {"factors": SMALL["factors"] | {"interval": "profile"}},
            "estimators.ge cannot have interval: 'profile'",
        ),
        (
            {
                "factors": {
                    "family": "weibull",
                    "n": 9,
                    "scheme": "type1",
                    "p": 0.2,
                    "interval": "pivotal",
                }
            },
            "Type II",
        ),
        (
            {"factors": SMALL["factors"] | {"interval": "pivotal"}, "targets": ["mean"]},
            "not for 'mean'",
        ),
        ({"hypothesis": {"shap": 1}}, "Did you mean 'shape'"),
        (
            {"estimators": {"ge": {"method": "bayes", "priors": {"q": {"gamma": [1, 1]}}}}},
            "estimators.ge: priors",
        ),
        (
            {"estimators": {"ge": "mle", "set": "likelihood_ratio"}, "targets": ["sd"]},
            "no limits for the target 'sd'",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(study_file, changes, words):
    with pytest.raises(InputError, match=words):
        load_study(study_file(**changes))


def test_fixed_and_priors_can_be_swept(run, study_file):
    factors = {"family": "weibull", "shape": 2, "scale": 5, "n": 10}
    factors["fixed"] = [{"shape": 3}, {"shape": 4}]
    factors["priors"] = [{"scale": {"gamma": [2, rate]}} for rate in (0.1, 10)]
    estimators = {"mle": {"method": "mle"}, "bayes": {"method": "bayes"}}
    study = study_file(factors=factors, estimators=estimators, baseline="mle", replicates=20)
    done = run(study, "+targets=[shape,scale]", "report=true")
    bias = done.summary.query("measure == 'bias'").set_index(["estimator", "target"]).sort_index()
    assert sorted(bias.loc["mle", "shape"]["value"]) == pytest.approx([1, 1, 2, 2])
    assert set(bias["fixed"]) == {"{shape: 3}", "{shape: 4}"}
    assert bias.loc["bayes", "scale"]["value"].nunique() == 4
