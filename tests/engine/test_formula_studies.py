"""Studies with `define`: their results, constants, identity, replay and report."""

import json
import re

import numpy as np
import pytest
import yaml
from support.data import FLUID, ROOT
from support.formulas import GIE
from support.runs import assert_same_tables, censim, partitions, stored_rows

from estimators import InputError, RightCensored, fit
from estimators.families import FAMILIES
from estimators.methods.bayes.lattice import Posterior
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

CQ = "(quantile(0.5) - 2) / (quantile(0.75) - quantile(0.25))"
MANUAL = (ROOT / "docs" / "formulas.md").read_text("utf-8")
MLE = {"estimators": {"mle": "mle"}, "baseline": "mle"}
FIRST_FAILURES = {"scheme": "progressive", "n": 50, "r": 25, "group_size": 2}


def gie_study(study_file, cdf=GIE["cdf"], cq=CQ, removals="last", **changes):
    return study_file(
        define={"families": {"gie": GIE | {"cdf": cdf}}, "targets": {"cq": cq}},
        factors={"family": "gie", "alpha": 5, "lam": 2, **FIRST_FAILURES, "removals": removals},
        **MLE | {"targets": ["cq", "alpha"]} | changes,
    )


def test_the_published_study_of_the_gie(run, study_file):
    """The figures are those of coskunkus/quantile-lpi-gie-pffc, from 2,000 replicates."""
    study = gie_study(study_file, replicates=4000)
    assert load_study(study).study.scenarios[0].truth["cq"] == pytest.approx(-1.425595, abs=1e-6)
    cq = run(study).summary.query("target == 'cq'").set_index("measure")
    for measure, printed in {"bias": -0.307, "coverage": 0.940}.items():
        # The source's Monte Carlo variance is twice ours.
        assert abs(cq.value[measure] - printed) < 3 * np.sqrt(3) * cq.mcse[measure]
    assert cq.n_failed["bias"] == 0


def test_an_edit_recomputes_and_a_change_of_spacing_does_not(run, study_file, tmp_path):
    run(gie_study(study_file))
    before = partitions(tmp_path / "run")
    run(gie_study(study_file, cdf="1-(1-EXP(-lam / x))**alpha", cq=CQ.replace(" ", "")))
    assert partitions(tmp_path / "run") == before
    for index, edit in enumerate([{"cq": "quantile(0.5)"}, {"cdf": "1 - exp(-lam*x^alpha)"}]):
        run(gie_study(study_file, **edit))
        run(gie_study(study_file, **edit), out=f"fresh{index}")
        assert_same_tables(tmp_path / "run", tmp_path / f"fresh{index}")


def test_replay_and_the_report_need_only_the_run(run, study_file, tmp_path):
    done = run(gie_study(study_file), "report=true")
    assert "gie" not in FAMILIES
    shown = censim("replay", tmp_path / "run", done.scenarios["scenario"][0], 7).out
    stored = stored_rows(tmp_path / "run").query("replicate == 7 and target == 'cq'")
    assert f"{stored['estimate'].item():.12g}" in shown
    assert "as stored" not in shown
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert f"F(x) = {GIE['cdf']}" in page
    assert CQ in page


def test_a_constant_is_swept_as_a_factor(run, study_file):
    study = study_file(
        define={
            "families": {"known": {"parameters": ["rate"], "sf": "exp(-rate*x^k)"}},
            "targets": {"alive": "sf(tau)"},
        },
        factors={"family": "known", "rate": 0.5, "k": [1, 2], "tau": [1, 1.5], "n": 20},
        targets=["rate", "alive"],
        **MLE,
    )
    loaded, done = load_study(study).study, run(study)
    rows = stored_rows(done.path)
    assert len({each.design.key for each in loaded.scenarios}) == 2  # tau changes no sample
    for scenario in loaded.scenarios:
        k, tau = scenario.factors["k"], scenario.factors["tau"]
        assert scenario.truth["alive"] == pytest.approx(np.exp(-0.5 * tau**k))
        rate = 20 / (Sampler(loaded, scenario).draw(0).time[:120] ** k).sum(axis=1)
        alive = rows[(rows["scenario"] == scenario.id) & (rows["target"] == "alive")]
        assert alive["estimate"].to_numpy() == pytest.approx(np.exp(-rate * tau**k))


def test_a_true_parameter_never_reaches_an_estimator_as_a_constant(study_file):
    study = load_study(
        study_file(
            define={"targets": {"spread": "1/shape", "cv": "sd/mean"}},
            factors={"family": ["weibull", "lognormal"], "shape": 2, "n": 20},
            targets=["spread", "cv"],
            estimators={"mle": "mle", "other": {"method": "mle", "family": "gamma"}},
            baseline="mle",
        )
    ).study
    weibull, lognormal = ({*map(tuple, study.cells(each))} for each in study.scenarios)
    assert lognormal == {("mle", "cv"), ("other", "cv")}
    assert weibull == {("mle", "spread"), *lognormal}


def test_cox_is_scored_on_a_hazard_ratio(run, study_file):
    study = study_file(
        define={"targets": {"hr": "exp(beta_z)", "gain": "rmst(2, z=1) - rmst(2, z=0)"}},
        covariates={"z": {"levels": [0, 1]}},
        factors={"family": "exponential", "effect": "hazard", "beta_z": -0.5, "n": 60},
        targets=["beta_z", "hr", "gain"],
        estimators={"mle": "mle", "cox": "cox"},
        baseline="mle",
    )
    assert load_study(study, ["factors.effect=time", "targets=[hr]"]).study.cautions
    hr = np.exp(-0.5)
    truth = load_study(study).study.scenarios[0].truth
    assert truth["gain"] == pytest.approx(-np.expm1(-2 * hr) / hr + np.expm1(-2))
    cox = stored_rows(run(study).path).query("estimator == 'cox'")
    wide = cox.pivot(index="replicate", columns="target", values="estimate")
    assert list(wide) == ["beta_z", "hr"]
    assert wide["hr"].to_numpy() == pytest.approx(np.exp(wide["beta_z"]))


def test_a_plug_in_of_formulas_serves_fit_and_a_study(run, study_file, tmp_path):
    plugin = tmp_path / "mine.yaml"
    weibull = {"parameters": ["k", "s"], "sf": "exp(-(x/s)^k)"}
    plugin.write_text(
        yaml.safe_dump({"define": {"families": {"w": weibull}, "targets": {"cq": CQ}}})
    )
    words = "fit", FLUID, "--plugin", plugin, "--target", "cq", "--family"
    ours, theirs = (json.loads(censim(*words, x, "--json").out)["fits"] for x in ("w", "weibull"))
    assert ours["mle"]["intervals"]["cq"] == pytest.approx(theirs["mle"]["intervals"]["cq"], 1e-4)
    censim(*words, "w", "--study", tmp_path / "own.yaml")
    assert yaml.safe_load((tmp_path / "own.yaml").read_text())["define"]["families"].keys() == {"w"}
    study = study_file(factors={"family": "w", "k": 2, "s": 1, "n": 20}, **MLE)
    assert set(run(study, plugins=[plugin]).summary["target"]) == {"k", "s"}
    assert "'define' alone" in censim("list", "--plugin", study, status=2).err


def test_a_missing_constant_is_shown_in_its_formula(study_file):
    for changes in ({"cdf": "1 - (1 - exp(-lam/x))^(alpha*tau)"}, {"cq": "2*rmst(tau)"}):
        with pytest.raises(InputError, match=r"'tau' is not a param.*\n.*tau.*\n +\^$"):
            load_study(gie_study(study_file, **changes))


def test_losses_share_one_posterior(monkeypatch):
    from estimators.methods.bayes.general import bayes

    samples = RightCensored.smallest(np.random.default_rng(1).weibull(2, (3, 30)), 25)
    alone = fit(samples, "weibull", "bayes", loss="linex")["shape"]
    with np.errstate(all="ignore"):
        bayes(samples, FAMILIES["weibull"], ["shape"])
        monkeypatch.delattr(Posterior, "_integrate")
        shared = bayes(samples, FAMILIES["weibull"], ["shape"], loss="linex")
    assert (shared.values["shape"] == alone).all()


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", MANUAL, re.S), ids=len)
def test_the_manuals_studies_run(run, tmp_path, text):
    (study := tmp_path / "study.yaml").write_text(text, "utf-8")
    assert (stored_rows(run(study, "replicates=20").path)["status"] == "ok").mean() > 0.9
