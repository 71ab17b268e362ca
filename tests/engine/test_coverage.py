import numpy as np
import pytest
from scipy import stats

REGIONS = {name: {"method": name} for name in ("kolmogorov", "ellipse", "likelihood_ratio")}


@pytest.mark.parametrize(
    ("factors", "regions"),
    [
        ({"family": "weibull", "shape": 3, "n": [5, 17], "level": 0.95}, REGIONS),
        ({"family": "logistic", "n": 8, "level": 0.9}, REGIONS),
        (
            {"family": "lognormal", "n": 14, "scheme": "type2", "p": 0.6, "level": 0.95},
            ["likelihood_ratio"],
        ),
    ],
)
@pytest.mark.slow
def test_sets_cover_at_their_level(run, study_file, factors, regions):
    study = study_file(
        factors=factors, estimators=regions, baseline=None, replicates=20_000, targets=["q0.5"]
    )
    found = run(study)
    coverage = (
        found.summary.query("measure == 'coverage'")
        .set_index(["target", "n", "estimator"])
        .sort_index()
    )
    sets = coverage.loc["set"]
    assert ((sets["value"] - factors["level"]).abs() < 4 * sets["mcse"]).all()
    assert (coverage.loc["band", "value"] >= sets["value"]).all()
    assert (coverage.loc["q0.5", "value"] >= coverage.loc["band", "value"]).all()
    assert (found.summary["n_failed"] == 0).all()


def test_empty_and_unbounded_sets_are_outcomes_and_not_failures(run, study_file):
    factors = {"family": "weibull", "n": [3, 40], "level": [0.05, 0.99]}
    found = run(study_file(factors=factors, estimators=["kolmogorov"], baseline=None))
    shares = found.summary.query("target == 'set'").set_index(["n", "level", "measure"])["value"]
    assert shares[3, 0.99, "unbounded_share"] == 1
    assert 0.01 < shares[40, 0.05, "empty_share"] < 0.5
    empty = found.replicates.query("extent == 'empty'")
    assert (empty["status"] == "ok").all()
    assert not empty["covered"].any()


def test_wald_coverage_of_a_normal_mean_is_students(run, study_file):
    factors = {"family": "normal", "n": 6, "level": 0.9}
    found = run(study_file(factors=factors, estimators=["mle"], baseline=None, replicates=20_000))
    rows = found.summary.query("target == 'mu'").set_index("measure")
    exact = 2 * stats.t.cdf(stats.norm.ppf(0.95) * np.sqrt(5 / 6), 5) - 1
    coverage = rows.loc["coverage"]
    assert abs(coverage["value"] - exact) < 4 * coverage["mcse"]
    assert rows.loc["percent_error", "value"] == pytest.approx(
        100 * (coverage["value"] - 0.9) / 0.9
    )
    assert rows.loc["coverage_z", "value"] == pytest.approx(
        (coverage["value"] - 0.9) / np.sqrt(0.09 / 20_000)
    )
