"""`import censim`, overrides as any shell passes them, and a run in a notebook."""

import subprocess
import sys

import pytest
from support.runs import SMALL

import censim
import estimators
import pipeline
from pipeline.study.load import load_study


def test_censim_has_every_public_name():
    homes = {name: each for each in (estimators, pipeline) for name in each.__all__}
    assert sorted(censim.__all__) == sorted(homes) == dir(censim)
    assert all(getattr(censim, name) is getattr(home, name) for name, home in homes.items())


def test_importing_it_loads_no_library():
    code = "import sys, censim; censim.__version__; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("override", "description"),
    [
        ("description=Étude de survie", "Étude de survie"),
        ("description=寿命 (days) = it's long; #1", "寿命 (days) = it's long; #1"),
        (r"description=C:\Études (2)\a.pem", r"C:\Études (2)\a.pem"),
        ("description='déjà, vu'", "déjà, vu"),
        ("'description=as cmd.exe passes it'", "as cmd.exe passes it"),
    ],
)
def test_any_text_can_be_an_override(run, study_file, override, description):
    assert run(study_file(replicates=2), override)._stored.study.description == description


def test_a_label_with_an_accent_can_be_set_and_dropped(study_file):
    study = study_file(estimators=SMALL["estimators"] | {"modèle": {"method": "gls"}})
    changes = ["estimators.Å={method: gls}", "baseline=Å", "estimators.modèle.position=blom"]
    found = load_study(study, changes).study
    assert (found.baseline, found.estimators["modèle"].options) == ("Å", {"position": "blom"})
    assert "modèle" not in load_study(study, ["~estimators.modèle"]).study.estimators


@pytest.mark.parametrize("override", ["factors.n=[10,", "factors.(n)=3", "description='open"])
def test_an_override_that_cannot_be_read_is_named(study_file, override):
    with pytest.raises(censim.InputError, match="cannot be read") as raised:
        load_study(study_file(), [override])
    assert override in str(raised.value)


def test_a_notebook_shows_the_efficiencies(run, study_file):
    labels = SMALL["estimators"] | {"<b>": {"method": "mle", "interval": "profile"}}
    found = run(study_file(estimators=labels))
    rows = found.efficiency.query(
        "estimator == 'mle' and measure == 're_mse' and target == 'scale'"
    )
    html = found._repr_html_()
    assert f"<td>{rows['value'].median():.2f}" in html
    assert "&lt;b&gt;" in html
    assert "too few replicates to tell" in html
    assert len(html) < 3000
    alone = run(study_file(estimators=["mle"], baseline=None), out="alone")
    assert "2 scenarios, 120 replicates, 1 estimator" in alone._repr_html_()
    bias = alone.summary.query("measure == 'bias' and target == 'scale'")["value"]
    assert f"<td>{bias.min():.3g} to {bias.max():.3g}</td>" in alone._repr_html_()


def test_an_override_that_cmd_cut_in_two_gets_the_remedy(study_file):
    with pytest.raises(censim.InputError, match="plain double"):
        load_study(study_file(), ["'factors.n=[10,", "20]'"])
