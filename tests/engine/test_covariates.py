"""Studies with covariates."""

import numpy as np
import pytest
from support.runs import SMALL, censim

from estimators import InputError

STUDY = {
    "covariates": {"dose": {"levels": [0, 0.5, 1]}, "age": {"normal": [50, 10]}},
    "factors": {"family": "gamma", "shape": 2, "scale": 5, "n": 150}
    | {"beta_dose": 0.6, "beta_age": -0.02},
    "targets": ["beta_dose", "beta_age", "shape"],
    "estimators": {"mle": {"method": "mle"}},
    "baseline": "mle",
}


def test_hazard_ratio_matches_the_published_replicates(run):
    summary = run("hazard_ratio", "factors.shape=1.5", "factors.beta_treated=-0.5").summary
    cells = summary.set_index(["measure", "estimator"])
    published = {
        "bias": (0.049, 0.005, 0.006),
        "empirical_se": (0.138, 0.152, 0.151),
        "coverage": (0.960, 0.956, 0.958),
    }
    for measure, values in published.items():
        for label, value in zip(("exponential", "weibull", "cox"), values, strict=True):
            found = cells.loc[measure, label]
            assert abs(found["value"] - value) < 3 * np.sqrt(2) * found["mcse"], (measure, label)


@pytest.mark.parametrize(
    "factors",
    [
        {"scheme": "type2", "p": 0.2},
        {"scheme": "random_exponential", "p": 0.3, "effect": "hazard"},
        {"scheme": "delayed_entry", "entry": 5},
    ],
)
def test_mle_finds_the_true_coefficients(run, study_file, factors):
    done = run(study_file(**STUDY | {"factors": STUDY["factors"] | factors}))
    cells = done.summary.set_index(["measure", "target"])["value"]
    for target in ("beta_dose", "beta_age"):
        assert abs(cells["bias", target]) < 0.4 * cells["empirical_se", target]
        assert cells["coverage", target] > 0.87
    assert "dose" in censim("replay", done.path, done.scenarios["scenario"][0], 3).out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": SMALL["estimators"]}, "covariates"),
        ({"covariates": {"dose": {"levels": [1, 1]}}}, "constant"),
        ({"covariates": {"dose": {"poisson": 1}}}, "poisson"),
        ({"covariates": {"dose": {"bernoulli": 0.5}}}, "beta_age"),
    ],
)
def test_a_study_that_cannot_work_is_refused(run, study_file, changes, message):
    with pytest.raises(InputError, match=message):
        run(study_file(**STUDY | changes))
