"""A program written for a release keeps working, and a run that it stored opens and resumes."""

import gzip
import json
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from support import answers, answers_1_1
from support.answers import RELEASED
from support.data import DATA
from support.runs import censim, partitions, stored_rows

import estimators
from pipeline import open_run
from pipeline.results.run import StoredRun
from pipeline.study.load import load_study

RECORDED, RECORDED_1_1 = (
    json.loads(gzip.decompress((release.RELEASED / "answers.json.gz").read_bytes()))
    for release in (answers, answers_1_1)
)
SHARES = ("coverage", "percent_error", "failure_rate", "empty_share", "unbounded_share")
OF_BAYES = r"^/absolute/|/credible$|/hpd$|'bayes'|^/winners/\('sddc0c2335959'.*(mse|mcse|lead)$"


def is_corrected(key, old, recorded):
    """The released results that were wrong. Each has a test of the right value."""
    row, _, column = key.rpartition("/")
    if column == "message":  # it did not say which limit was reached
        return old.startswith("the best fit is a limit of the family")
    if key == "/winners/('sf4c5875ebf18', 'shape')/beaten_by":  # a heavy tail tied with an MSE of 0
        return True
    if column == "mcse" and old == 0:  # a share of 0 or 1 was taken as exact
        return any(share in row for share in SHARES)
    if row.startswith("/winners"):  # MSEs over different replicates were compared
        scenario = re.search(r"s[0-9a-f]{12}", row)[0]
        return any(x.startswith("/failures") and scenario in x for x in recorded)
    return False


def assert_kept(recorded, found):
    def same(old, new, key):
        if np.asarray(old).dtype.kind != "f":
            # An argument that was required may gain a default, and no call is the worse for it.
            is_now_optional = re.sub(r"^<class 'inspect._empty'>", "None", str(old)) == new
            return old == new or is_now_optional
        # Standard errors of a numerical Hessian are good to 1e-4, and all else to 1e-6.
        if "relative_se_error" in key:  # in per cent of a standard error
            return np.allclose(new, old, 0, 100 * 1e-4, equal_nan=True)
        loose = re.search(r"/se/|model_se|width|interval_score|mcse", key)
        return np.allclose(new, old, 1e-4 if loose else 1e-6, 1e-9, equal_nan=True)

    # bayes is corrected, and has another lattice. Version 1.1 was good to 0.001 posterior standard
    # deviations at best, and `test_posteriors.py` holds today's to exact values.
    def is_within_lattice_error(old, new, key):
        return re.search(OF_BAYES, key) and np.allclose(new, old, 2e-3, 1e-3)

    assert [key for key in recorded if key not in found] == []
    changed = {key: (old, found[key]) for key, old in recorded.items()}
    changed = {key: pair for key, pair in changed.items() if pair[0] != pair[1]}
    assert {
        key: (old, new)
        for key, (old, new) in changed.items()
        if not same(old, new, key) and not is_corrected(key, old, recorded)
        if not is_within_lattice_error(old, new, key)
    } == {}


@pytest.mark.parametrize("part", ["names", "fits", "regions", "commands"])
def test_functions_and_flags_answer_as_released(part):
    assert_kept(RECORDED[part], getattr(answers, part)())


@pytest.mark.parametrize("study", answers.STUDIES)
def test_studies_and_plug_ins_answer_as_released(study, client, tmp_path):
    assert_kept(RECORDED[study], answers.tables(study, tmp_path, client))


@pytest.mark.parametrize(
    "part", ["names", "fits", "intervals", "posteriors", "regressions", "commands"]
)
def test_functions_and_flags_answer_as_version_1_1_did(part):
    assert_kept(RECORDED_1_1[part], getattr(answers_1_1, part)())


@pytest.mark.parametrize("study", answers_1_1.STUDIES)
def test_studies_and_plug_ins_answer_as_version_1_1_did(study, client, tmp_path):
    assert_kept(RECORDED_1_1[study], answers_1_1.tables(study, tmp_path, client))


def test_an_import_answers_and_opens_as_version_1_1_did(tmp_path):
    stored = open_run(answers_1_1.RELEASED / "imported_run")
    assert len(stored.replicates) == 80
    for run in (stored, answers_1_1.imported(tmp_path)):
        assert_kept(RECORDED_1_1["imported"], answers.flat_tables(run))


@pytest.mark.parametrize(
    ("stored", "study", "plugins", "is_corrected"),
    [
        ("format1/run", "format1/study.yaml", [], False),
        ("format2/run", "format2/study.yaml", [], False),
        ("format3/run", "format3/study.yaml", [], False),
        ("released/run", "released/study.yaml", [RELEASED / "plugin.py"], True),
        ("released_1_1/own_run", "released_1_1/own.yaml", [answers_1_1.PLUGIN], True),
        ("released_1_1/mechanism_run", "released_1_1/mechanism.yaml", [answers_1_1.PLUGIN], False),
    ],
)
def test_a_stored_run_opens_whole_and_resumes(run, tmp_path, stored, study, plugins, is_corrected):
    folder = shutil.copytree(DATA / stored, tmp_path / "run")
    old, before, rows = open_run(folder), partitions(folder), stored_rows(folder)
    assert old.complete
    assert len(old.replicates) == len(rows) > 0
    pd.testing.assert_frame_equal(old.summary, pd.read_parquet(folder / "summary.parquet"))
    is_old = "An earlier release wrote its tables" in censim("status", folder).out
    assert is_old != stored.startswith("format3")

    key = ["scenario", "estimator", "target", "measure"]
    summary = old.summary.set_index(key)["value"]
    rebuilt = run(DATA / study, plugins=plugins).summary.set_index(key)["value"]
    if is_corrected:  # the user's families are searched again, and these have one peak
        pd.testing.assert_series_equal(rebuilt[summary.index], summary, rtol=1e-4, atol=1e-2)
    else:
        pd.testing.assert_series_equal(rebuilt[summary.index], summary, rtol=1e-9)
        assert partitions(folder) == before

    # Equal to rounding on any machine, which also pins the random streams.
    grown, fresh = (
        run(DATA / study, "replicates=50", out=out, plugins=plugins) for out in ("run", "fresh")
    )
    assert "Found" not in censim("status", folder).out
    assert (folder / "set_aside").exists() == is_corrected
    pd.testing.assert_frame_equal(grown.replicates, fresh.replicates, rtol=1e-4, atol=1e-4)
    pd.testing.assert_series_equal(
        grown.replicates["estimate"], fresh.replicates["estimate"], rtol=1e-6
    )


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="compiled code differs by version")
def test_a_resumed_run_recomputes_what_was_corrected_and_nothing_else(processes, tmp_path):
    folder = shutil.copytree(RELEASED / "script_run", tmp_path / "run")
    old = open_run(folder)
    assert len(old.replicates) == 160
    assert not np.isinf(old.replicates["estimate"]).any()
    for fits in (80, 0):  # mle of the Pareto, and not the script's own lognormal fit
        done = processes.start("python", RELEASED / "script.py", folder).finished()
        assert f": {fits} fits to compute" in done.err
    assert np.isinf(open_run(folder).replicates["estimate"]).any()


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="compiled code differs by version")
def test_the_code_of_a_script_keeps_its_identity(processes, tmp_path):
    folder = shutil.copytree(answers_1_1.RELEASED / "script_run", tmp_path / "run")

    def digests():
        study = StoredRun.at(folder).study
        design = study.scenarios[0].design
        return study.estimators["own"].code_digest, study.target_digest, design.code_digest

    before = digests()
    processes.start("python", answers_1_1.RELEASED / "script.py", folder).finished()
    assert digests() == before
    assert all(before)


def test_a_correction_recomputes_what_it_touches_and_says_why(run, tmp_path, capsys):
    study, key = answers_1_1.RELEASED / "corrected.yaml", ["scenario", "estimator", "target"]
    folder = shutil.copytree(study.with_name("corrected_run"), tmp_path / "run")
    old, files = open_run(folder).replicates, {x.name: x.read_bytes() for x in partitions(folder)}
    assert len(old) == len(stored_rows(folder)) == 20 * 9
    assert "That also corrects some results: bayes lost" in censim("status", folder).out
    censim("report", folder)
    assert "Running the study again corrects" in (folder / "report.html").read_text()
    # bayes in both scenarios, and mle for the exponentiated Weibull.
    assert "60 of 120 fits left" in censim("run", study, "--dry-run", "--out", folder).out

    resumed = run(study)
    said = capsys.readouterr().err
    assert "60 fits to compute, 60 already stored" in said
    assert "computed again, because bayes lost samples with few failures" in said
    assert "computed again, because a fit could stop on a plateau" in said
    assert sorted(x.read_bytes() for x in (folder / "set_aside").iterdir()) == sorted(
        files.values()
    )
    assert len(stored_rows(folder)) == len(old)
    kept = [x.query("estimator == 'lognormal'").set_index(key) for x in (old, resumed.replicates)]
    pd.testing.assert_frame_equal(*kept, check_exact=True, check_dtype=False)
    pd.testing.assert_frame_equal(resumed.summary, run(study, out="fresh").summary, rtol=1e-6)
    run(study)
    assert ": 0 fits to compute" in capsys.readouterr().err


def test_an_estimator_that_calls_a_corrected_method_has_its_revision(study_file):
    def helper(sample):
        return estimators.fit(sample, "weibull", "bayes")

    source = "def nested(sample): return helper(sample)\ndef plain(sample): return {'shape': 1}"
    exec(source, space := {"__name__": "__main__", "helper": helper})
    helper.__module__ = "__main__"
    for name in ("nested", "plain"):
        estimators.estimator(space[name])
    study = load_study(study_file(estimators=["nested", "plain", "mle"], baseline="mle")).study
    assert [study.revision(study.scenarios[0], x) for x in study.estimators] == [[1], [], []]
