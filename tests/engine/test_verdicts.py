"""What a run concludes: whether an interval holds its level, who ties, and what it advises."""

import numpy as np
import pytest
from scipy import stats

from censim import Estimate, Failure, estimator
from pipeline.cli.closing import show_closing
from pipeline.results.run import StoredRun
from pipeline.summarise.contest import MseResult, decide
from pipeline.summarise.measures import mean
from pipeline.summarise.verdict import Misses


def closing(run, capsys):
    capsys.readouterr()
    show_closing(StoredRun.at(run.path), with_report=False)
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("replicates", [10, 60, 500, 2000])
def test_the_outcome_follows_the_exact_interval_of_the_miss_rate(replicates):
    for missed in range(min(replicates + 1, 200)):
        low, high = stats.binomtest(missed, replicates).proportion_ci()
        expected = "holds" if high < 0.075 else "fails" if low > 0.075 else "untold"
        assert Misses(missed, replicates, 0.05).outcome == expected


def test_a_coverage_of_0_913_next_to_never_holds_on_500_replicates():
    holding = [k for k in range(501) if Misses(k, 500, 0.05).outcome == "holds"]
    assert stats.binom.pmf(holding, 500, 0.087).sum() < 0.002


@pytest.mark.parametrize(("missed", "replicates"), [(0, 20), (10, 200), (44, 500)])
def test_the_number_that_is_named_would_tell(missed, replicates):
    misses = Misses(missed, replicates, 0.05)
    outcomes = [
        Misses(round(misses.rate * n), n, 0.05).outcome
        for n in (replicates, misses.needed // 2, misses.needed)
    ]
    assert [each == "untold" for each in outcomes] == [True, True, False]


def test_sentences_and_marks_agree_and_failed_fits_count(run, study_file, capsys):
    @estimator(data="complete")
    def z(sample, rng, *, below: float = 0.025, above: float = 0.025, lost: float = 0):
        if rng.random() < lost:
            return Failure("not_converged", "by chance")
        centre = sample.time.mean()
        limits = centre + np.array([stats.norm.ppf(below), stats.norm.isf(above)]) / sample.n**0.5
        return Estimate({"mu": centre}, interval={"mu": tuple(limits)})

    options = {
        "exact": {},
        "lopsided": {"below": 0.052, "above": 0.0001},
        "short": {"below": 0.06, "above": 0.06},
        "borderline": {"below": 0.0375, "above": 0.0375},
        "patchy": {"below": 0.001, "above": 0.001, "lost": 0.9},
    }
    estimators = {label: {"method": "z"} | each for label, each in options.items()}
    study = study_file(
        factors={"family": "normal", "n": 4}, estimators=estimators, baseline="exact"
    )
    found = run(study, "replicates=2000", "targets=[mu]", "report=true")
    for text in closing(found, capsys), " ".join((found.path / "report.html").read_text().split()):
        assert "exact and lopsided hold their level; short (miss rate up to 0.1" in text
        assert "and patchy (miss rate up to 0.9" in text
        assert "too few replicates to tell for borderline (" in text
        assert "The misses of lopsided are lopsided: the truth is too often below." in text
        assert "Of those that hold, exact is the shortest" in text
    (table,) = found.path.glob("tables/*-mu-coverage.md")
    row = next(x for x in table.read_text().splitlines() if x.startswith("| 4"))
    marks = [("*" in cell, "?" in cell) for cell in row.split("|")[2:-1]]
    assert marks == [(False, False), (False, False), (True, False), (False, True), (True, False)]


@pytest.mark.parametrize(
    ("wild", "size", "is_tied"), [(1, 1e11, False), (15, 100, False), (1, 300, True), (0, 0, True)]
)
def test_a_heavy_tail_does_not_make_a_far_worse_rival_a_tie(wild, size, is_tied):
    rng = np.random.default_rng(0)
    own = rng.normal(size=1000) ** 2
    rival = (own**0.5 + rng.normal(scale=0.05, size=1000)) ** 2
    rival[:wild] = size * np.logspace(0, 2, wild) if wild > 1 else size
    squares = {"own": own, "rival": rival}
    verdict = decide({k: MseResult(mean(x), 0) for k, x in squares.items()}, [], squares.get, True)
    assert (verdict.tied != "[]") == is_tied


def test_dropped_limits_are_named_with_the_option_that_keeps_them(run, study_file, capsys):
    def ran(at_limit):
        estimators = {"mle": {"at_limit": at_limit}}
        factors = {"family": "pareto", "shape": 5, "scale": 4, "n": 30}
        study = study_file(factors=factors, estimators=estimators, baseline="mle", replicates=1000)
        return run(study, "targets=[q0.99,shape]", out=at_limit)

    dropped, used = ran("fail"), ran("use")
    text = closing(dropped, capsys)
    assert "the exponential: shape rises without bound" in text
    assert "give mle the option at_limit: use" in text
    assert "Heavy tails" in text
    assert "Read median_bias" not in text
    assert "Many fits are dropped" not in closing(used, capsys)
    medians = used.summary.query("measure == 'median_bias'").set_index("target")
    assert list(medians["n_used"]) == [1000, 1000]
    assert medians["value"]["q0.99"] == pytest.approx(-0.76, abs=0.3)
