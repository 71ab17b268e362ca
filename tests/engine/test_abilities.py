"""A user's estimator can declare whatever a built-in one does."""

import numpy as np
import pandas as pd
import pytest

from censim import Estimate, InputError, estimator, fit
from estimators.contract.method import METHODS
from pipeline.study.load import load_study

FACTORS = {"family": "weibull", "shape": 2, "n": 15, "scheme": "type2", "r": 12}


@pytest.mark.parametrize(
    ("method", "ability", "interval", "batched"),
    [
        ("mle", "profile", "profile", False),
        ("mle", "profile", "profile", True),
        ("gls", "equivariant", "pivotal", True),
        ("bayes", "posterior", "hpd", True),
    ],
)
def test_a_declared_ability_gives_the_built_in_methods_interval(
    run, study_file, method, ability, interval, batched
):
    def wrapped(sample, family):
        return fit(sample, family, method)

    estimators = {x: {"method": x, "interval": interval} for x in (method, "wrapped")}
    study = study_file(
        factors=FACTORS,
        estimators=estimators,
        baseline=method,
        targets=["shape", "q0.1"],
        replicates=6,
    )
    estimator(batched=batched)(wrapped)
    with pytest.raises(InputError, match=f"wrapped cannot have interval: '{interval}'"):
        load_study(study)
    estimator(batched=batched, can=[ability])(wrapped)
    rows = run(study).replicates.set_index(["estimator", "target", "replicate"])[["lower", "upper"]]
    assert rows.notna().all(axis=None)
    pd.testing.assert_frame_equal(rows.loc["wrapped"], rows.loc[method], rtol=1e-5)


def test_an_estimator_is_told_the_targets_only_if_it_asks(run, study_file):
    @estimator(can="targets")
    def told(sample, targets):
        return {x: np.quantile(sample.time, float(x[1:])) for x in targets if x.startswith("q")}

    @estimator
    def untold(sample, targets: float = 0.3):
        return {"q0.2": np.quantile(sample.time, 0.2), "q0.3": np.quantile(sample.time, targets)}

    study = study_file(
        factors=FACTORS,
        estimators=["told", "untold"],
        baseline="told",
        targets=["q0.2", "q0.3"],
        replicates=5,
    )
    estimates = run(study).replicates.groupby("estimator")["estimate"].agg(list)
    assert estimates["told"] == estimates["untold"]
    assert np.isfinite(estimates["told"]).all()


def test_its_check_and_its_fixed_parameters_are_tried_before_the_run(study_file):
    def only_weibull(family, options, kinds):
        if family.name != "weibull":
            raise InputError(f"{family.name} will not do for {kinds[0]} data")

    @estimator(can=["fixed"], check=only_weibull)
    def own(sample, family, fixed=None):
        return fit(sample, family, fixed=fixed)

    for options, words in [
        ({"family": "lognormal"}, "estimators.own: lognormal will not do for type2 data"),
        ({"fixed": {"shap": 1}}, "Did you mean 'shape'"),
        ({"interval": "log_wald"}, "needs standard errors"),
    ]:
        with pytest.raises(InputError, match=words):
            load_study(
                study_file(
                    factors=FACTORS, estimators={"own": options}, baseline="own", targets=["q0.1"]
                )
            )
    assert fit([1, 2, 4], "weibull", "own", fixed={"SHAPE": 2}).aic == pytest.approx(
        fit([1, 2, 4], "weibull", fixed={"shape": 2}).aic
    )


def test_an_unknown_ability_is_named():
    with pytest.raises(InputError, match="Did you mean 'profile'"):
        estimator(can=["profil"])(lambda sample: {})


def test_a_built_in_method_can_return_whatever_a_users_can():
    def method(samples):
        ones = np.ones(len(samples))
        return Estimate({"mu": ones, "sigma": ones}, joint_se=(0.3 * ones, 0 * ones, 0.4 * ones))

    estimator(batched=True)(method)
    method.__module__ = "estimators.methods.example"
    assert METHODS["method"].is_built_in
    # One sigma above the mean, the variance is 0.3² + 0.4².
    assert fit([1, 2, 3], "normal", "method").standard_error("q0.8413447") == pytest.approx(0.5)
