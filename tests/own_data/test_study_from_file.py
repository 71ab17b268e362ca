"""censim fit --study"""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from support.data import FLUID
from support.runs import censim

RNG = np.random.default_rng(4)
LIFE, END = 100 * RNG.weibull(2, (2, 60))
LIMIT, VISIT = np.resize([40, 70], 60), np.ceil(LIFE / 30) * 30
RIGHT = {"time": np.minimum(LIFE, END), "event": LIFE <= END}
FILES = {
    "complete": ({"time": LIFE}, "complete"),
    "type2": ({"time": np.minimum(LIFE, (r := np.sort(LIFE)[29])), "event": r >= LIFE}, "type2"),
    "type1": ({"time": np.minimum(LIFE, 90), "event": LIFE <= 90}, "type1"),
    "classes": ({"lower": VISIT - 30, "upper": VISIT}, "grouped"),
    "random": (RIGHT, "per_unit"),
    "truncated": (RIGHT | {"entry": RIGHT["time"] * RNG.random(60) / 2}, "per_unit"),
    "non-detects": ({"time": np.maximum(LIFE, LIMIT), "nondetect": LIFE < LIMIT}, "per_unit"),
    "inspected once": ({"time": END, "status": np.where(LIFE < END, "Left", "Right")}, "per_unit"),
    "inspected": (
        {"lower": np.minimum(VISIT - 30, 90), "upper": np.where(VISIT > LIMIT + 50, np.inf, VISIT)},
        "per_unit",
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_study_has_the_fit_as_its_truth_and_the_files_pattern(run, tmp_path, kind):
    (columns, scheme), study = FILES[kind], tmp_path / "mine.yaml"
    pd.DataFrame(columns).to_csv(file := tmp_path / "data.csv", index=False)
    shown = censim(
        "fit", file, "--family", "weibull", "--target", "q0.5", "--study", study, "--json"
    )
    assert f"censim run {study}" in shown.err
    mle, written = json.loads(shown.out)["fits"]["mle"], yaml.safe_load(study.read_text())
    (low, high), shapes = (
        mle["intervals"]["shape"],
        [x["shape"] for x in written["factors"]["truth"]],
    )
    assert shapes == pytest.approx([low, mle["estimates"]["shape"], high], rel=1e-4)
    assert (written["factors"]["scheme"], written["factors"]["n"]) == (scheme, 60)

    # Samples with the file's pattern carry as much information as it does.
    summary = run(study, "replicates=60").summary
    found = summary.query("estimator == 'mle' and target == 'q0.5' and shape == @shapes[1]")
    se = found.set_index("measure")["value"]["model_se"]
    assert se == pytest.approx(mle["se"]["q0.5"], rel=0.2)


def test_the_report_opens_with_the_answer_and_no_file_is_overwritten(run, tmp_path):
    words = "fit", FLUID, "--family", "gamma", "--study", (study := tmp_path / "mine.yaml")
    censim(*words)
    page = (run(study, "replicates=40", "report=true").path / "report.html").read_text()
    assert "lowest MSE" in page
    assert "mle_profile" in page
    study.write_text("mine")
    assert "never overwritten" in censim(*words, status=2).err
    assert study.read_text() == "mine"


@pytest.mark.parametrize("seed", range(12))
def test_the_study_of_a_young_fleet_expects_its_few_failures(tmp_path, seed):
    rng, study = np.random.default_rng(seed), tmp_path / "fleet.yaml"
    age, life = rng.lognormal(0, 1 + seed % 3 / 4, 5000), 45 * rng.weibull(2, 5000)
    columns = {"time": np.minimum(age, life), "event": life <= age}
    columns |= {"entry": columns["time"] * rng.random(5000) / 2} if seed % 2 else {}
    pd.DataFrame(columns).to_csv(file := tmp_path / "fleet.csv", index=False)
    censim("fit", file, "--family", "weibull", "--interval", "none", "--study", study)

    factors = yaml.safe_load(study.read_text())["factors"]
    shape, scale = factors["truth"][1].values()
    end, entry = (np.resize(factors.get(name, 0), 5000) / scale for name in ("ends", "entries"))
    expected = -np.expm1(entry**shape - end**shape).sum()
    assert expected == pytest.approx(columns["event"].sum(), rel=0.04)
