"""Whole studies of designs by formula: their identity, their output and the shipped ones."""

import re

import numpy as np
import pytest
from support.data import ROOT
from support.designs import WEIBULL, sampler_of
from support.runs import censim, partitions, stored_rows

from estimators.families import Distribution
from pipeline.cli.closing import show_closing
from pipeline.results.run import StoredRun
from pipeline.study.load import load_study

MLE = {"estimators": {"mle": "mle"}, "baseline": "mle"}
MANUAL = (ROOT / "docs" / "designs.md").read_text("utf-8")


def test_samples_depend_on_the_parsed_formulas_alone(run, study_file, tmp_path):
    def study(end, covariate="normal(0, 1)", **more):
        factors = WEIBULL | {"n": 30, "scheme": "custom", "entry": "uniform(0, 5)", "end": end}
        return study_file(factors=factors | more, covariates={"z": covariate}, **MLE)

    def key(*written, **more):
        return load_study(study(*written, **more)).study.scenarios[0].design.key

    assert key("entry + 9") == key("(entry+tau)", "Normal(0,1.0)", tau=9)
    assert len({key("entry + 9"), key("entry + 8"), key("entry + 9", "normal(0, 2)")}) == 3
    run(study("entry + 9"), "replicates=70")
    before = partitions(tmp_path / "run")
    run(study("entry+9"), "replicates=70")
    assert partitions(tmp_path / "run") == before
    grown, fresh = run(study("entry + 9")), run(study("entry + 9"), out="fresh")
    assert stored_rows(grown.path).equals(stored_rows(fresh.path))


def test_the_bootstrap_resamples_under_the_design(study_file):
    factors = {"scheme": "custom", "n": 40, "entry": "uniform(0, 5)", "end": "quantile(0.6)"}
    made = sampler_of(study_file, factors)
    truth = made.definitions.population(made.scenario.design)
    (longer,) = made.resamples(
        0, Distribution(truth.family, (3.0, 0.5)), 500, np.random.default_rng(1)
    )
    assert longer.lower.max() == pytest.approx(truth["q0.6"])
    assert longer.entry.max() < 5
    assert (longer.upper == np.inf).mean() > 0.7
    # No unit of this fit lives to enter.
    assert list(
        made.resamples(0, Distribution(truth.family, (-30.0, 0.5)), 20, np.random.default_rng(1))
    ) == [20]


def test_the_censored_share_is_shown_before_and_after_a_run(run, study_file, capsys):
    factors = WEIBULL | {"n": 200, "scheme": "random_uniform", "p": [0.3, 0.8], "spread": 0}
    study = study_file(factors=factors, **MLE)
    shown = censim("run", study, "--dry-run").out
    assert re.findall(r"\d+%", shown) == ["70%", "20%"]
    show_closing(StoredRun.at(run(study).path), with_report=False)
    assert re.search(r"p +censored\n +0.3 +70%\n +0.8 +20%", capsys.readouterr().out)


def test_the_report_says_what_was_solved_and_what_is_informative(run, study_file, tmp_path):
    factors = {"n": 30, "scheme": "custom", "end": "x*uniform(0, c)", "p": 0.25, "solve": "c"}
    run(study_file(factors=WEIBULL | factors, **MLE), "report=true")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "the censoring is informative" in page
    assert float(re.search(r"end: x\*uniform\(0, ([\d.]+)\)", page)[1]) == pytest.approx(4, 1e-3)


def test_stress_strength_estimates_the_chance_that_the_stress_is_lower(run):
    study = load_study("stress_strength", ["factors.beta_strength=-1.5"]).study
    rng = np.random.default_rng(1)
    stress, strength = np.sqrt(rng.exponential(size=(2, 400_000)) / [[1], [np.exp(-1.5)]])
    assert study.scenarios[0].truth["reliability"] == pytest.approx(
        (stress < strength).mean(), abs=2e-3
    )
    done = run("stress_strength", "replicates=100", "~estimators.bootstrap", "factors.time=1")
    assert (
        done.summary.query("target == 'reliability' and measure == 'bias'")["value"].abs().max()
        < 0.04
    )


def test_a_cured_share_needs_follow_up(run):
    done = run("cure_fraction", "replicates=150", "~estimators.profile", "factors.cure=0.5")
    rmse = done.summary.query("target == 'cure' and measure == 'rmse'").set_index("follow_up")[
        "value"
    ]
    # With long follow-up, the estimate is the share of 200 that never failed.
    assert rmse[4] == pytest.approx(0.5 / np.sqrt(200), rel=0.2)
    assert rmse[0.5] > 3 * rmse[4]


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", MANUAL, re.S), ids=len)
def test_the_manuals_studies_run(run, tmp_path, text):
    (study := tmp_path / "study.yaml").write_text(text, "utf-8")
    assert (stored_rows(run(study, "replicates=20").path)["status"] == "ok").mean() > 0.9
