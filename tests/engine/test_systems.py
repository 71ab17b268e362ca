"""The rules of Windows and macOS, simulated, and folders that hold files of the user's."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support.data import ROOT
from support.processes import wait_for
from support.runs import assert_same_tables, censim

from pipeline import open_run
from pipeline.model.text import command_line

HELD = """
import os, pathlib, time
from censim import estimator

@estimator
def held(sample):
    pathlib.Path(f"worker{os.getpid()}").touch()
    while not os.path.exists("go"):
        time.sleep(0.02)
    return {"shape": 1}
"""
simulated = pytest.mark.skipif(sys.platform != "linux", reason="it finds open files in /proc")


@pytest.fixture
def elsewhere(tmp_path):
    """The environment of another system, and the files that it refused to touch."""
    (log := tmp_path / "refusals").touch()
    env = {"PYTHONPATH": str(ROOT / "tests/support/other_systems"), "REFUSALS": str(log)}
    return env, lambda: {Path(line).name for line in log.read_text().splitlines()}


@simulated
@pytest.mark.slow
def test_a_run_ends_well_and_names_a_table_that_is_open(
    processes, run, study_file, tmp_path, elsewhere
):
    (env, refused), study = elsewhere, study_file(report=False)
    out = run(study, "replicates=60", out="my run").path
    words = ["run", study, "cluster.workers=1", "--out", out]
    with (out / "summary.csv").open():
        message = processes.censim(*words, env=env, status=1).err
    assert f"{out}/summary.csv" in message
    assert "spreadsheet" in message
    assert open_run(out).complete

    with (out / "summary.csv").open():  # as a virus scanner does, for a moment
        Path(env["REFUSALS"]).write_text("")
        process = processes.start("censim", *words, env=env)
        wait_for(refused)
    assert "240 already stored" in process.finished().err
    assert 'Results are in "my run"' in process.out
    assert refused() == {"summary.csv"}
    assert not list(tmp_path.glob("logs/censim-*"))
    assert_same_tables(out, run(study).path)


@simulated
@pytest.mark.slow
def test_ctrl_c_is_quiet_among_spawned_workers(processes, study_file, tmp_path, elsewhere):
    env, refused = elsewhere
    (plugin := tmp_path / "held.py").write_text(HELD)
    study = study_file(estimators=["held"], baseline=None)
    for moment in ("outputs/*/.censim-lock", "worker*"):  # as they start, and as they work
        process = processes.start(
            "censim", "run", study, "cluster.workers=2", "--plugin", plugin, env=env
        )
        wait_for(
            lambda moment=moment, process=process: (
                list(tmp_path.glob(moment)) and len(process.descendants()) > 2
            )
        )
        assert any("spawn_main" in " ".join(x.cmdline()) for x in process.descendants())
        process.signal_group(signal.SIGINT)
        lines = [line for line in process.finished(130).err.splitlines() if "fits" not in line]
        assert len(lines) == 1, lines
    assert not refused()
    assert not list(tmp_path.glob("logs/censim-*"))


SCRIPT = """
import os, sys
import censim
from censim import run_study
os.chdir("mine")
sys.path.insert(0, "")
print(run_study(sys.argv[1], ["report=false", "cluster.workers=1"], plugins=["estimators.py"]).complete)
"""


@pytest.mark.parametrize(
    "way", ["command", pytest.param("spawned script", marks=[simulated, pytest.mark.slow])]
)
def test_workers_import_what_the_client_does(processes, study_file, tmp_path, elsewhere, way):
    (mine := tmp_path / "mine").mkdir()
    for name in ("pipeline", "random", "numpy", "signal"):
        (mine / f"{name}.py").write_text(f"open('{name} was run', 'w')")
    (mine / "estimators.py").write_text(HELD)
    (mine / "go").touch()
    study = study_file(estimators=["held"], baseline=None, replicates=5, report=False)
    if way == "command":
        processes.censim("run", study, "cluster.workers=1", "--plugin", "estimators.py", cwd=mine)
    else:
        done = processes.start("python", "-c", SCRIPT, study, env=elsewhere[0]).finished()
        assert done.out == "True\n"
    assert not list(tmp_path.rglob("* was run"))


@pytest.mark.parametrize("name", ["pipeline", "estimators"])
def test_a_file_that_hides_a_package_is_named_and_not_run(processes, tmp_path, name):
    (tmp_path / f"{name}.py").write_text("print('run')")
    done = processes.start("python", "-c", "import censim").finished(1)
    assert f"{name}.py hides censim's own package" in done.err
    assert not done.out


WORDS = ["plain", "factors.n=[10,20]", "~estimators.gls", "my run", r"C:\My runs\é", "a={b: c}"]


def test_a_hint_has_double_quotes_and_a_shell_reads_it_back():
    assert "'" not in command_line(WORDS)
    words = [*WORDS, "it's", "$HOME", "`id`", 'say "x"', "ends\\", r"\\server", "a!b", "", "*"]
    script = "printf '%s\\n' " + command_line(words)
    assert subprocess.check_output(["sh", "-c", script], text=True).splitlines() == words


def test_the_hint_of_version_1_0_gets_double_quotes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format1/run", tmp_path / "run")
    text = (folder / "manifest.json").read_text()
    (folder / "manifest.json").write_text(text.replace('"censim run ', "\"censim run 'a b' "))
    assert 'censim run "a b" ' in censim("status", folder).out


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_refuses_an_old_python_and_replaces_what_one_left(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    (old := tmp_path / "old").write_text(
        f'#!/bin/sh\nexec {sys.executable} -c "import sys; sys.version_info = (3, 9); $2"'
    )
    old.chmod(0o755)

    def make(python):
        words = ["make", ".venv/.made", f"PYTHON={python}"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    assert "needs Python 3.11 or later" in make(old).stderr
    assert not (tmp_path / ".venv").exists()
    (tmp_path / ".venv/bin").mkdir(parents=True)
    shutil.copy(old, tmp_path / ".venv/bin/python")
    (new := tmp_path / "new").write_text(f'#!/bin/sh\nexec {sys.executable} "$@" --without-pip')
    new.chmod(0o755)
    assert make(new).returncode == 0
    assert (tmp_path / ".venv/bin/python").is_symlink()


def test_the_workflow_is_valid_and_covers_three_systems_and_pythons(processes):
    file = ROOT / ".github/workflows/tests.yml"
    processes.start(
        "check-jsonschema", "--builtin-schema", "vendor.github-workflows", file
    ).finished()
    matrix = yaml.safe_load(file.read_text())["jobs"]["test"]["strategy"]["matrix"]
    assert {name.partition("-")[0] for name in matrix["os"]} == {"ubuntu", "macos", "windows"}
    assert matrix["python"] == ["3.11", "3.12", "3.13"]
