"""Each fault is real, and each run must end with the tables of an undisturbed one."""

import io
import os
import random
import re
import resource
import shutil
import signal
import time
from contextlib import redirect_stderr

import psutil
import pytest
import yaml
from support.processes import Cluster, wait_for
from support.runs import SMALL, assert_same_tables, censim, partitions, stored_fits, stored_rows

from pipeline import IncompleteRun, open_run, run_study

# It takes its orders from a folder, so that one source serves every fault and the clean run.
PLUGIN = """
import os, pathlib, time
from estimators import estimator, fit

@estimator(batched=True)
def unreliable(samples):
    orders = pathlib.Path(os.environ.get("ORDERS", "no orders"))
    if (orders / "slow").exists():
        (orders / f"worker{os.getpid()}").touch()
        time.sleep(0.12)
    while (orders / "hold").exists() or (samples.n == 30 and (orders / "hold the end").exists()):
        (orders / "holding").touch()
        time.sleep(0.02)
    if (orders / "poison").exists() and float((orders / "poison").read_text()) in samples.time:
        os.kill(os.getpid(), 9)
    return fit(samples, "weibull", "gls").estimates
"""
STUDY = SMALL | {"replicates": 400, "report": False}
STUDY["factors"] = SMALL["factors"] | {"n": [10, 15, 20, 30]}
STUDY["estimators"] = SMALL["estimators"] | {"unreliable": {"method": "unreliable"}}


class Scene:
    def __init__(self, folder, processes, clean):
        self.orders, self.out, self.processes, self.clean = (
            folder / "orders",
            folder / "run",
            processes,
            clean,
        )
        self.orders.mkdir()
        self.env = {"ORDERS": str(self.orders)}

    def order(self, name, content=""):
        (self.orders / name).write_text(content)

    def start(self, *overrides, **options):
        files = [self.clean / "study.yaml", "--plugin", self.clean / "plugin.py", "--out", self.out]
        return self.processes.start(
            "censim", "run", *files, "cluster.workers=2", *overrides, env=self.env, **options
        )

    def start_slowly(self, *overrides):
        """The run cannot finish before `let_finish`, however slow the test itself is."""
        self.order("slow")
        self.order("hold the end")
        process = self.start(*overrides)
        wait_for(lambda: len(partitions(self.out)) >= 3 and self.workers())
        return process

    def let_finish(self):
        (self.orders / "hold the end").unlink()

    def workers(self):
        return [int(path.name.removeprefix("worker")) for path in self.orders.glob("worker*")]

    def resume(self, client):
        """Returns whether it kept every fit that any reader could see."""
        kept, said = stored_fits(self.out), io.StringIO()
        with redirect_stderr(said):
            plugins = [self.clean / "plugin.py"]
            run_study(self.clean / "study.yaml", out=self.out, client=client, plugins=plugins)
        self.said = said.getvalue()
        self.assert_undisturbed()
        left = int(re.search(r"([\d,]+) fits? to compute", self.said)[1].replace(",", ""))
        return left <= stored_fits(self.out) - kept

    def assert_undisturbed(self):
        assert_same_tables(self.out, self.clean / "run")
        assert stored_rows(self.out).equals(stored_rows(self.clean / "run"))


@pytest.fixture(scope="session")
def clean(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    (folder / "plugin.py").write_text(PLUGIN)
    (folder / "study.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
    run_study(
        folder / "study.yaml", out=folder / "run", client=client, plugins=[folder / "plugin.py"]
    )
    return folder


@pytest.fixture
def scene(tmp_path, processes, clean):
    return Scene(tmp_path, processes, clean)


def all_gone(children):
    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_for(lambda: all(map(gone, children)))


@pytest.mark.slow
def test_one_worker_gives_the_tables_of_two(scene):
    (deep := scene.orders / ("a long temporary path " * 5)).mkdir()
    scene.env["TMPDIR"] = str(deep)
    process = scene.start("cluster.workers=1").finished()
    scene.assert_undisturbed()
    assert "Efficiency" in process.out
    assert "\x1b" not in process.err + process.out


def test_a_worker_is_killed_and_nothing_listens_beyond_loopback(scene):
    process = scene.start_slowly()
    family = [psutil.Process(process.pid), *process.descendants()]
    listening = {
        x.laddr.ip for each in family for x in each.net_connections() if x.status == "LISTEN"
    }
    os.kill(scene.workers()[0], signal.SIGKILL)
    scene.let_finish()
    assert "Traceback" not in process.finished().err
    assert listening == {"127.0.0.1"}
    scene.assert_undisturbed()


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_an_interrupt_gives_a_hint_and_the_run_resumes(scene, client, number):
    process = scene.start_slowly()
    children = process.descendants()
    assert "running" in censim("status", scene.out, status=1).out
    process.signal_group(number)  # as a terminal or a batch system sends it
    lines = [
        line
        for line in process.finished(130).err.splitlines()
        if "fits" not in line and "worker died" not in line
    ]
    assert lines == [
        "censim: interrupted. What finished is stored: run the same command again to resume."
    ]
    assert all_gone(children)
    assert not open_run(scene.out).complete
    assert scene.resume(client)


def test_an_interrupt_while_the_cluster_starts_is_as_quiet(scene):
    scene.order("hold")
    process = scene.start("--overwrite")
    wait_for((scene.out / ".censim-lock").exists)
    time.sleep(0.05)
    for _ in range(2):
        process.signal_group(signal.SIGINT)
    assert process.finished(130).err.splitlines()[-1].endswith("without --overwrite to resume.")
    assert "Traceback" not in process.err


def test_an_interrupt_that_lands_in_a_destructor_is_not_lost(processes, tmp_path):
    (tmp_path / "unlucky.py").write_text(
        "import signal, time\n"
        "class Unlucky:\n    def __del__(self): signal.raise_signal(signal.SIGTERM)\n"
        "Unlucky()\nfor _ in range(600): time.sleep(0.1)"
    )
    done = processes.censim("list", "--plugin", "unlucky.py", status=130)
    assert done.err == "censim: interrupted.\n"


@pytest.mark.slow
def test_a_report_of_the_unfinished_run_does_not_outlive_it(scene):
    process = scene.start_slowly()
    assert "partial" in censim("report", scene.out).out
    scene.let_finish()
    process.finished()
    assert not (scene.out / "report.html").exists()


KILLS_IN_SMALL_SAMPLES = """
import os, estimators

@estimators.estimator
def fatal(sample, up_to: int):
    return {"shape": 1} if sample.n > up_to else os._exit(1)
"""


@pytest.mark.parametrize(
    ("up_to", "words"), [(19, "The rest finished"), (99, "killed its worker wherever it was tried")]
)
@pytest.mark.slow
def test_killing_workers_stops_the_run_only_if_it_happens_across_the_grid(
    processes, study_file, tmp_path, up_to, words
):
    (tmp_path / "fatal.py").write_text(KILLS_IN_SMALL_SAMPLES)
    study = study_file(
        factors=SMALL["factors"] | {"n": list(range(10, 22))},
        estimators={"fatal": {"method": "fatal", "up_to": up_to}},
        baseline=None,
        replicates=5,
    )
    done = processes.censim("run", study, "cluster.workers=1", "--plugin", "fatal.py", status=1)
    assert words in done.err


@pytest.mark.slow
def test_code_that_always_kills_its_worker_in_one_scenario_costs_that_scenario(
    processes, study_file, tmp_path
):
    source = "import os, estimators\n@estimators.estimator\ndef fatal(sample):\n    return {'shape': 1} if sample.n > 10 else os._exit(1)"
    (tmp_path / "fatal.py").write_text(source)
    study = study_file(estimators=["mle", "fatal"], baseline="mle", replicates=2000)
    message = processes.censim("run", study, "--plugin", "fatal.py", "--out", "run", status=1).err
    assert "n=10): replicates 0 to 4 of fatal" in message
    assert list(open_run(tmp_path / "run").scenarios["complete"]) == [False, True]


LOGS_AND_DIES_ONCE = """
import os, pathlib, estimators

@estimators.estimator(batched=True)
def logged(samples, folder: str):
    if samples.n == 30 and not (died := pathlib.Path(folder, "died")).exists():
        died.touch()
        os.kill(os.getpid(), 9)
    with open(f"{folder}/calls", "a") as calls:
        print(samples.n, len(samples), file=calls)
    return {"shape": samples.time[:, 0]}
"""


def test_what_a_task_stored_before_its_worker_died_is_kept(processes, study_file, tmp_path):
    (tmp_path / "logged.py").write_text(LOGS_AND_DIES_ONCE)
    factors = SMALL["factors"] | {"n": list(range(10, 110))}
    estimators = {"logged": {"folder": str(tmp_path), "method": "logged"}}
    study = study_file(
        factors=factors, estimators=estimators, baseline=None, replicates=10, report=False
    )
    done = processes.censim("run", study, "cluster.workers=1", "--plugin", "logged.py")
    assert "A worker died" in done.err
    calls = [line.split() for line in (tmp_path / "calls").read_text().splitlines()]
    assert sorted(int(n) for n, rows in calls if rows == "10") == factors["n"]


def test_the_client_is_killed_with_its_own_workers(scene, client):
    process = scene.start_slowly()
    children = process.descendants()
    process.kill()
    assert all_gone(children)
    assert scene.resume(client)


@pytest.mark.slow
def test_the_client_is_killed_at_many_random_moments(scene, processes):
    """Its tasks live on in the cluster, and finish while the next client is at work."""
    cluster, rng = Cluster(processes, workers=2, env=scene.env), random.Random(6)
    scene.order("slow")
    kept = 0
    for _ in range(6):
        process = scene.start(f"cluster.address={cluster.address}")
        if rng.random() < 0.8:
            wait_for(lambda process=process: process.err or process.poll() is not None)
        time.sleep(rng.uniform(0, 0.5))
        process.kill()
        process.wait()
        if (scene.out / "manifest.json").exists():
            assert kept <= (kept := len(open_run(scene.out).replicates))
    scene.start(f"cluster.address={cluster.address}").finished()
    scene.assert_undisturbed()


@pytest.mark.slow
def test_the_scheduler_is_killed(scene, processes, client):
    cluster = Cluster(processes, workers=1, env=scene.env)
    process = scene.start_slowly(f"cluster.address={cluster.address}")
    cluster.scheduler.kill()
    message = process.finished(1).err
    assert "scheduler was lost" in message
    assert "Traceback" not in message
    assert scene.resume(client)


@pytest.mark.slow
def test_the_scheduler_stops_answering(scene, processes):
    cluster = Cluster(processes, workers=1, env=scene.env)
    process = scene.start_slowly(f"cluster.address={cluster.address}", "cluster.timeout=5")
    cluster.scheduler.send_signal(signal.SIGSTOP)
    assert "the cluster gave no answer for 5 s" in process.finished(1).err


# The scheduler dies as it is asked one thing, so the client learns of it inside that very call.
DIES_WHEN_ASKED = """
import os

def dask_setup(scheduler):
    handlers = scheduler.handlers if {0!r} in scheduler.handlers else scheduler.stream_handlers
    assert {0!r} in handlers
    handlers[{0!r}] = lambda **_: os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("question", ["ncores", "broadcast", "update-graph", "gather"])
@pytest.mark.slow
def test_the_scheduler_is_killed_inside_each_call_to_it(scene, processes, question):
    scene.order("preload.py", DIES_WHEN_ASKED.format(question))
    preload = ["--preload", scene.orders / "preload.py"]
    cluster = Cluster(processes, workers=1, scheduler_flags=preload)
    message = scene.start(f"cluster.address={cluster.address}").finished(1).err
    assert "censim: the connection to the scheduler was lost" in message
    assert "Traceback" not in message


def test_a_second_run_is_refused_and_an_orphan_adds_no_rows(scene, processes, client):
    cluster = Cluster(processes, workers=1, env=scene.env)
    scene.order("hold")
    first = scene.start(f"cluster.address={cluster.address}")
    wait_for((scene.orders / "holding").exists)
    assert "another run is using" in scene.start().finished(2).err

    first.kill()
    first.wait()
    assert scene.resume(client)  # no stale lock
    stored = partitions(scene.out)
    (scene.orders / "hold").unlink()
    with cluster.client() as other:
        other.submit(int).result()  # the one thread is free, so the orphan has finished
    assert partitions(scene.out) == stored


@pytest.mark.slow
def test_a_block_that_kills_its_worker_is_named(scene, client):
    scenario = open_run(scene.clean / "run").scenarios["scenario"][1]
    scene.order(
        "poison",
        censim("replay", scene.clean / "run", scenario, 270).out.splitlines()[3].split()[0],
    )
    message = scene.start().finished(1).err
    assert f"scenario {scenario} " in message
    assert "replicates 250 to 299 of unreliable" in message
    assert len(stored_rows(scene.out)) == len(stored_rows(scene.clean / "run")) - 50 * 2
    assert list(open_run(scene.out).scenarios["complete"]) == [True, False, True, True]
    assert scene.resume(client)


def test_a_full_disk_gives_a_clear_error(scene, client):
    def limit_file_size():  # the kernel then refuses a write part-way, as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    scene.env["PYTHONDONTWRITEBYTECODE"] = "1"  # Python would keep bytecode that was cut short
    message = scene.start(preexec_fn=limit_file_size).finished(1).err
    assert "cannot write" in message
    assert "Traceback" not in message
    assert scene.resume(client)


def test_an_unwritable_output_gives_a_clear_error(run, study_file, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(IncompleteRun, match=r"cannot .*file/run"):
        run(study_file(), out="file/run")


def _flip(at):
    def damage(path):
        data = bytearray(path.read_bytes())
        data[int(at * len(data))] ^= 1
        path.write_bytes(data)

    return damage


DAMAGE = {
    "truncated": (lambda path: path.write_bytes(path.read_bytes()[:-200]), "1 damaged file"),
    "emptied": (lambda path: path.write_bytes(b""), "1 damaged file"),
    "bit in a page": (_flip(0.3), "1 damaged file"),
    "bit in the footer": (_flip(0.98), "1 damaged file"),
    "deleted": (lambda path: path.unlink(), "already stored"),
    "folder deleted": (lambda path: shutil.rmtree(path.parent), "already stored"),
    "copied": (lambda path: shutil.copy(path, path.with_name("copy.parquet")), "1 stray file"),
    "misfiled": (
        lambda path: shutil.copy(path, max(path.parent.parent.iterdir())),
        "1 outdated file",
    ),
    "stray": (lambda path: path.with_name(".part.tmp").write_bytes(b"PAR1"), "1 stray file"),
    "left over": (
        lambda path: path.with_name(".1.censim-tmp").write_bytes(b"PAR1"),
        "1 temporary file",
    ),
    "manifest deleted": (
        lambda path: (path.parents[2] / "manifest.json").unlink(),
        "0 fits to compute",
    ),
    "table damaged": (
        lambda path: (path.parents[2] / "summary.parquet").write_text("?"),
        "0 fits to compute",
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_found_reported_and_repaired(scene, client, kind):
    shutil.copytree(scene.clean / "run", scene.out)
    damage, words = DAMAGE[kind]
    victim, *others = partitions(scene.out).items()
    damage(victim[0])
    scene.resume(client)
    assert words in scene.said
    assert {x for x in others if x[0].parent != victim[0].parent} <= partitions(scene.out).items()
    assert not list((scene.out / "replicates").rglob("*tmp"))
