"""Studies that once gave a wrong number, or a wrong message, without a word of warning."""

import json

import numpy as np
import pytest
from scipy import stats
from support.data import FLUID
from support.runs import SMALL, censim

from censim import InputError, RightCensored, Scheme, fit, observations, scheme, target
from pipeline.study.load import load_study

MLE = {"estimators": {"mle": {"method": "mle"}}, "baseline": "mle"}
TRIAL = MLE | {"covariates": {"arm": {"bernoulli": 0.5}}, "targets": ["beta_arm"]}


def value(run, measure, **where):
    rows = run.summary[run.summary["measure"] == measure]
    (found,) = rows[(rows[list(where)] == list(where.values())).all(axis=1)].to_dict("records")
    return found


def test_a_target_that_rests_on_an_infinite_one_has_no_estimate():
    @target
    def steadiness(distribution):
        return distribution["mean"] / distribution["sd"]

    @target
    def cv(distribution):
        return distribution["sd"] / distribution["mean"]

    @target
    def has_variance(distribution):
        return np.isfinite(distribution["sd"]) * 1.0

    found = fit(stats.lomax.ppf((np.arange(50) + 0.5) / 50, [[1.6], [4]]), "pareto")
    assert found["sd"][0] == found["cv"][0] == np.inf
    assert found["steadiness"] == pytest.approx([np.nan, 1 / found["cv"][1]], nan_ok=True)
    assert list(found["has_variance"]) == [0, 1]


def own_scheme(observe, data="right_censored"):
    parts = {"takes_covariates": True, "data": data, "observe": lambda _, source: observe(source)}
    scheme(type("Mine", (Scheme,), parts | {"__module__": "__main__"}))
    return {"family": "weibull", "shape": 2, "beta_arm": 0.7, "n": 100, "scheme": "mine"}


@pytest.mark.parametrize("way", ["sorted", "smallest", "twice"])
def test_sorting_keeps_the_covariates_with_their_units(run, study_file, way):
    def observe(source):
        life, end = source.lifetimes(), 4 * source.uniforms()
        life = source.ordered(life) if way == "twice" else life
        if way == "smallest":
            return RightCensored.smallest(life, 80)
        return RightCensored.sorted(np.minimum(life, end), life <= end)

    found = run(study_file(**TRIAL, factors=own_scheme(observe)))
    assert value(found, "mean")["value"] == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(
    "observe",
    [
        lambda x, end: RightCensored(np.sort(x), x > 0),
        lambda x, end: RightCensored.sorted(np.minimum(np.sort(x), end), np.sort(x) <= end),
        lambda x, end: observations(lower=np.floor(np.sort(x)), upper=np.ceil(np.sort(x))),
    ],
)
def test_a_scheme_that_parts_them_is_refused(study_file, observe):
    factors = own_scheme(lambda source: observe(*source.lifetimes_and_uniforms()), "interval")
    with pytest.raises(InputError, match="parts the units from their covariates"):
        load_study(study_file(**TRIAL, factors=factors))


def test_a_coefficient_on_another_scale_is_named_in_the_output_and_the_report(
    run, study_file, capsys
):
    factors = {"family": "weibull", "shape": 2, "beta_arm": 0.7, "n": 30}
    estimators = {"mle": {}, "lognormal": {"method": "mle", "family": "lognormal"}}
    estimators["tobit"] = {"method": "mle", "family": "normal"}
    found = run(study_file(**TRIAL | {"estimators": estimators}, factors=factors), "report=true")
    for text in capsys.readouterr().err, (found.path / "report.html").read_text():
        assert "tobit estimates additive effects on time" in text
        assert "lognormal estimates" not in text


def test_a_list_with_a_null_is_not_taken_for_two_scenarios(study_file):
    def loaded(floors):
        factors = {"family": "weibull", "n": 20, "scheme": "per_unit", "floors": floors}
        return load_study(study_file(**MLE, factors=factors)).study

    with pytest.raises(InputError, match=r"one list with a gap.*\[null, \[1\]\]"):
        loaded([None, 1])
    assert [len(loaded(each).scenarios) for each in ([None, [1]], [0, 1])] == [2, 1]


def test_a_linked_level_can_fix_the_parameter_that_it_sets(study_file):
    levels = [{"shape": shape, "fixed": {"shape": shape}} for shape in (2, 3)]
    factors = {"family": "weibull", "n": 20, "known": levels}
    scenarios = load_study(study_file(**MLE, factors=factors)).study.scenarios
    assert [(x.truth["shape"], x.swept["fixed"]["shape"]) for x in scenarios] == [(2, 2), (3, 3)]


def test_the_median_is_a_target_of_fit():
    shown = censim("fit", FLUID, "--family", "weibull", "--target", "median", "--json")
    estimates = json.loads(shown.out)["fits"]["mle"]["estimates"]
    assert estimates["q0.5"] == pytest.approx(estimates["scale"] * np.log(2) ** estimates["sigma"])


def test_a_fit_with_targets_of_the_users_is_counted_once(run, study_file, capsys):
    @target
    def twice(distribution):
        return 2 * distribution["mean"]

    run(study_file(targets=["shape", "twice"]))
    assert ": 480 fits to compute\n" in capsys.readouterr().err


def test_an_interval_stands_where_the_posterior_mean_is_infinite(run, study_file):
    estimators = {"bayes": {"interval": "credible"}}
    factors = {"family": "exponential", "scheme": "type1", "time": 1, "n": 3}
    found = run(
        study_file(
            factors=factors, estimators=estimators, baseline="bayes", targets=["rate", "scale"]
        )
    )
    rate, scale = (value(found, "coverage", target=each) for each in ("rate", "scale"))
    assert (rate["value"], rate["n_used"]) == (scale["value"], scale["n_used"])
    assert value(found, "mean", target="scale")["n_used"] < 0.9 * scale["n_used"]


@pytest.mark.parametrize("method", ["mle", "bayes"])
@pytest.mark.parametrize("held", ["shape", "rate"])
def test_a_parameter_that_is_fixed_at_its_truth_is_covered(run, study_file, method, held):
    factors = {"family": "weibull", "shape": 1.3, "rate": 0.7, "n": 10}
    interval = "credible" if method == "bayes" else "profile"
    estimators = {"known": {"method": method, "fixed": {held: factors[held]}, "interval": interval}}
    found = run(study_file(factors=factors, estimators=estimators, baseline="known", replicates=20))
    assert value(found, "coverage", target=held)["value"] == 1


def test_a_start_at_the_truth_finds_the_local_peak_and_is_no_contender(run, study_file):
    factors = SMALL["factors"] | {"family": "exp_weibull", "power": 2, "p": 0, "n": 20}
    estimators = {"mle": {}, "mps": {}, "local": {"method": "mle", "start": "truth"}}
    found = run(study_file(factors=factors, estimators=estimators, baseline="mle", replicates=60))
    assert "local" not in {*found.winners["winner"], *found.winners["runner_up"]}
    shapes = found.replicates.query("target == 'shape'").pivot(
        index="replicate", columns="estimator", values="estimate"
    )
    both = shapes.dropna(subset="mle")
    assert both["local"].to_numpy() == pytest.approx(both["mle"].to_numpy(), rel=1e-3)
    assert shapes["local"].count() > shapes["mle"].count()

    swept = study_file(**MLE, factors=factors | {"start": ["data", "truth"]}, replicates=5)
    assert set(run(swept, out="swept").winners["start"]) == {"data"}
