"""What a run prints when it ends."""

import re

import numpy as np
import pytest

from pipeline.cli.closing import show_closing
from pipeline.results.run import StoredRun


@pytest.fixture
def closing(capsys):
    def text(run):
        capsys.readouterr()
        show_closing(StoredRun.at(run.path), with_report=False)
        return capsys.readouterr().out

    return text


def test_failures_and_heavy_tails_are_named(run, closing):
    levels = ["factors.shape=2", "factors.p=0.3", "factors.n=10"]
    shown = closing(run("random_censoring", "rng=r", "seed=1678", *levels))
    assert "mle: 3 no_estimate in 1 scenario: there are no failures" in shown
    assert re.search(r"Heavy tails.*lindley: scale in 1 scenario.*median_bias", shown, re.DOTALL)


def test_the_survivors_of_many_failures_have_no_efficiency(run, closing):
    levels = ["family=weibull", "deductible=1000", "limit=100000", "p=0.2", "n=100"]
    found = run("grouped_limited", *(f"factors.{level}" for level in levels))
    row = found.efficiency.query("estimator == 'mle_as_truncated' and measure == 're_mse'").iloc[0]
    assert 0 < row["n_used"] < row["n_failed"]
    assert re.search(r"mle_as_truncated +n/a", closing(found))


def test_an_option_without_effect_is_pointed_out(run, study_file, closing):
    estimators = {
        "ge": {"method": "graphical"},
        "idle": {"method": "graphical", "w": 4},
        "up": {"method": "graphical", "w": 4, "weights": "increasing"},
    }
    shown = closing(run(study_file(estimators=estimators)))
    assert re.findall(r"(\w+) gives the same estimates as ge", shown) == ["idle"]


def test_the_one_that_fails_most_is_not_the_winner(run, study_file, closing):
    factors = {
        "family": "weibull",
        "shape": 1.5,
        "scale": 100,
        "n": 20,
        "scheme": "type1",
        "p": 0.9,
    }
    study = study_file(
        seed=1,
        replicates=4000,
        factors=factors,
        estimators=["mle", "gls", "ls_adjusted"],
        targets=["q0.1", "scale"],
        baseline="mle",
    )
    found = run(study)
    winners = found.winners.set_index("target")
    assert (winners.loc["q0.1", "winner"], winners.loc["q0.1", "tied"]) == ("mle", "[]")
    efficiency = found.efficiency.query("measure == 're_mse'").set_index(["target", "estimator"])
    assert efficiency.loc[("scale", winners.loc["scale", "winner"]), "value"] >= 1
    assert re.search(r"gls +0\.48!? +0 +0", closing(found))


def test_ties_are_no_wins_and_a_swept_level_counts_once(run, study_file, closing):
    factors = {"family": "normal", "n": [10, 30], "level": [0.9, 0.95]}
    found = run(study_file(factors=factors, targets=["mu"]), "report=true")
    assert re.findall(r"(ge|mle) +1.00 +(\d) +(\d)", closing(found)) == [
        ("ge", "0", "2"),
        ("mle", "0", "2"),
    ]
    assert "in 2 of 2 scenarios" in (found.path / "report.html").read_text("utf-8")


def test_precision_goes_on_while_there_has_been_no_miss(run, study_file):
    factors = {"family": "normal", "n": [200, 300, 400, 500, 600], "level": 0.99}
    study = study_file(factors=factors, estimators=["mle"], baseline="mle", targets=["mu"])
    first = run(study, "replicates=100").summary.query("measure == 'coverage'")
    assert (first["value"] == 1).any()
    goal = "precision={measure:coverage,mcse:0.001,max_replicates:800}"
    assert not run(study, "replicates=100", goal).scenarios["precision_met"].any()


def test_medians_count_infinite_estimates(run, study_file, tmp_path):
    (plugin := tmp_path / "copied.py").write_text(
        "from estimators import *\n@estimator(batched=True)\ndef copied(x):\n"
        "    return {'mean': fit(x, 'pareto')['mean']}"
    )
    factors = {"family": "pareto", "shape": 1.2, "scale": 100, "n": 50}
    study = study_file(
        factors=factors,
        estimators=["mle", "copied"],
        baseline="mle",
        targets=["shape", "scale", "mean"],
        replicates=500,
    )
    found = run(study, plugins=[plugin])
    fits = found.replicates.query("estimator == 'mle'").pivot(
        index="replicate", columns="target", values="estimate"
    )
    fits = fits.dropna(subset="shape")
    errors = np.where(fits["shape"] > 1, fits["scale"] / (fits["shape"] - 1), np.inf) - 500
    assert np.isinf(errors).mean() > 0.15
    for label in ("mle", "copied"):
        rows = found.summary.query(f"target == 'mean' and estimator == '{label}'").set_index(
            "measure"
        )
        assert rows.loc["median_bias", "value"] == pytest.approx(np.median(errors))
        assert rows.loc["median_absolute_error", "value"] == pytest.approx(np.median(abs(errors)))
        assert list(rows.loc["median_bias", ["n_used", "n_failed"]]) == [len(fits), 500 - len(fits)]
        assert rows.loc["mse", "heavy_tail"]
        assert rows.loc["mse", "n_used"] == np.isfinite(errors).sum()


def test_a_level_that_is_not_exact_is_named(run, study_file, closing):
    factors = {"family": "weibull", "n": 8, "scheme": ["complete", "random_exponential"], "p": 0.5}
    estimators = {"lr": "likelihood_ratio", "own": {"method": "likelihood_ratio", "critical": 1}}
    study = study_file(factors=factors, estimators=estimators, baseline=None, replicates=20)
    found = run(study, "report=true", "factors.level=0.999")
    for text in (closing(found), (found.path / "report.html").read_text("utf-8")):
        assert "level of lr is only asymptotic in 1 of 2 scenarios" in text
        assert "level of own is only nominal in 2 of 2 scenarios" in text
