"""What a run prints when it ends."""

import re

import pytest

from pipeline.cli.closing import show_closing
from pipeline.run import StoredRun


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
