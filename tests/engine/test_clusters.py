import os
import re
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import trustme
import yaml
from distributed import SchedulerPlugin
from support.data import ROOT
from support.processes import Cluster, free_port, is_listening, wait_for
from support.runs import assert_same_tables, censim, partitions

from pipeline import IncompleteRun, open_run, run_study

SLOW = """
import os, time
from estimators import estimator

@estimator
def process_id(sample, calls=[]):
    calls.append(time.sleep(0.05))
    while len(calls) > 20 and not os.path.exists("joined"):
        time.sleep(0.02)
    return {"shape": os.getpid(), "scale": 1}
"""
STUCK_AT_FIRST = """
import os, time
from estimators import estimator

@estimator
def stuck(sample, gate=""):
    while os.path.exists(gate):
        time.sleep(0.02)
        if len(sample.time) > 10:
            break
    return {"shape": 1, "scale": 1}
"""


def test_an_unreachable_scheduler_is_an_error_that_leaves_no_run(study_file, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(IncompleteRun, match=f"cannot reach the scheduler at {address}"):
            run_study(
                study_file(),
                [f"cluster.address={address}", "cluster.timeout=1"],
                out=tmp_path / "run",
            )
    assert not (tmp_path / "run" / "manifest.json").exists()


@pytest.mark.slow
def test_no_workers_then_one_with_other_code(processes, study_file, tmp_path):
    cluster, study = Cluster(processes, workers=0), study_file()
    with cluster.client() as idle, pytest.raises(IncompleteRun, match="no workers for 3 s"):
        run_study(study, ["cluster.timeout=3"], out=tmp_path / "run", client=idle)

    other = tmp_path / "other"
    for name in ("estimators", "pipeline"):
        shutil.copytree(ROOT / name, other / name)
    with (other / "estimators" / "graphical.py").open("a") as file:
        file.write("# edited\n")
    cluster.add_workers(env={"PYTHONPATH": str(other)})
    with pytest.raises(IncompleteRun, match=r"worker tcp.* runs censim 1\.\S+ \(source"):
        run_study(study, [f"cluster.address={cluster.address}"], out=tmp_path / "run")
    assert not partitions(tmp_path / "run")


def test_workers_that_are_slow_to_load_a_plug_in_are_not_called_lost(processes, study_file):
    cluster = Cluster(processes, workers=1, env={"NAP": "60"})
    (processes.folder / "slow.py").write_text(SLOW + "time.sleep(int(os.getenv('NAP', 0)))")
    study = study_file(estimators=["process_id"], baseline=None)
    with cluster.client() as client, pytest.raises(IncompleteRun, match=r"^the cluster gave no"):
        run_study(
            study,
            ["cluster.timeout=1"],
            out=processes.folder / "run",
            client=client,
            plugins=[processes.folder / "slow.py"],
        )


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs /proc")  # noqa: PTH110
def test_workers_that_do_not_share_the_disk_are_refused(client, study_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # this path then leads each process to a different folder
    with pytest.raises(IncompleteRun, match="does not see this run"):
        run_study(study_file(), out="/proc/self/cwd/run", client=client)


@pytest.mark.slow
def test_slow_code_reaches_and_spreads_over_a_worker_that_joins_late(
    processes, study_file, tmp_path
):
    cluster = Cluster(processes, workers=1)
    (plugin := tmp_path / "slow.py").write_text(SLOW)
    study = study_file(estimators=["process_id"], baseline=None, replicates=200, report=False)
    words = [
        "run",
        study,
        "factors.n=10",
        f"cluster.address={cluster.address}",
        "--plugin",
        plugin,
        "--out",
        "run",
    ]
    process = processes.start("censim", *words)
    wait_for(lambda: partitions(tmp_path / "run"))
    plugin.unlink()
    cluster.add_workers()
    (tmp_path / "joined").touch()
    assert re.search(r"\d+% of 200 fits, about \S+ left", process.finished().err)
    assert (
        open_run(tmp_path / "run").replicates.query("target == 'shape'")["estimate"].nunique() == 2
    )


def test_the_tasks_in_flight_are_bounded(client, run, study_file):
    class Watch(SchedulerPlugin):
        name = "watch"

        def update_graph(self, scheduler, **_):
            scheduler.most_tasks = max(getattr(scheduler, "most_tasks", 0), len(scheduler.tasks))

    client.register_plugin(Watch())
    run(study_file(replicates=3), f"factors.n={list(range(10, 110))}")
    client.unregister_scheduler_plugin("watch")
    assert 1 < client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.most_tasks) < 20


@pytest.mark.slow
def test_few_scenarios_run_ahead_of_one_that_is_stuck(run, study_file, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.execute.sweep._MOST_WAITING", 5)
    (plugin := tmp_path / "stuck.py").write_text(STUCK_AT_FIRST)
    (gate := tmp_path / "gate").touch()
    stuck = {"stuck": {"method": "stuck", "gate": str(gate)}}
    study = study_file(estimators=stuck, baseline=None, replicates=5)
    with ThreadPoolExecutor() as thread:
        running = thread.submit(run, study, f"factors.n={list(range(10, 70))}", plugins=[plugin])
        try:
            wait_for(lambda: partitions(tmp_path / "run"))
            ahead = 0
            while ahead < (ahead := len(partitions(tmp_path / "run"))):
                time.sleep(1.5)
        finally:
            gate.unlink()
    assert ahead < 40
    assert list(running.result().summary["n"].unique()) == list(range(10, 70))


@pytest.mark.slow
def test_mutual_tls(processes, run, study_file, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, issuer in (("member", authority), ("stranger", trustme.CA())):
        issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    flags = ["--tls-ca-file", "ca.pem", "--tls-cert", "member.pem", "--tls-key", "member.pem"]
    cluster, study = Cluster(processes, workers=1, flags=flags), study_file(report=False)

    def connect(name, *more):
        files = {"ca_file": "ca", "cert": name, "key": name}
        tls = [f"cluster.tls.{key}='{tmp_path / file}.pem'" for key, file in files.items()]
        return run_study(
            study, [f"cluster.address={cluster.address}", *tls, *more], out=tmp_path / name
        )

    assert cluster.address.startswith("tls://")
    assert_same_tables(connect("member").path, run(study).path)
    with pytest.raises(IncompleteRun, match="cannot reach"):
        connect("stranger", "cluster.timeout=1")


@pytest.mark.slow
def test_a_run_on_s3_resumes_and_heals(processes, run, study_file, s3):
    study = study_file(report=False)
    processes.censim("run", study, "replicates=50", "--out", "s3://runs/a")
    s3.pipe_file(s3.glob("runs/a/replicates/*/*.parquet")[0], b"broken")
    done = processes.censim("run", study, "report=true", "--out", "s3://runs/a")
    assert "1 damaged file" in done.err
    assert "complete" in censim("status", "s3://runs/a").out
    assert open_run("s3://runs/a").summary.equals(run(study).summary)
    assert len(s3.glob("runs/a/replicates/*/*")) == 2
    assert s3.exists("runs/a/report.html")


@pytest.mark.slow
def test_the_compose_services_work_as_local_processes(processes, tmp_path):
    file = ROOT / "docker-compose.yml"
    processes.start("check-jsonschema", "--builtin-schema", "vendor.compose-spec", file).finished()
    services = yaml.safe_load(file.read_text())["services"]
    assert [port for each in services.values() for port in each.get("ports", ())] == [
        "127.0.0.1:8787:8787"
    ]
    assert [name for name, each in services.items() if "build" in each] == ["scheduler"]
    assert len({each["image"] for each in services.values()}) == 1
    assert re.search(r"^USER (?!root)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)

    local = {"0.0.0.0": "127.0.0.1", "//scheduler": "//127.0.0.1", "/outputs": str(tmp_path)}
    local |= {port: str(free_port()) for port in ("8786", "8787", "8790")}

    def start(words):
        words = [re.sub(r"\$\{\w+:-(\w+)\}", r"\1", word) for word in words]
        pattern = "|".join(map(re.escape, local))
        words = [re.sub(pattern, lambda match: local[match[0]], word) for word in words]
        return processes.start(*words, env={"NO_PROXY": "127.0.0.1"})

    for name, port in (("scheduler", "8787"), ("worker", "8790")):
        start(services[name]["command"])
        wait_for(lambda port=port: is_listening(int(local[port])))
        start(services[name]["healthcheck"]["test"][1:]).finished()
    start(
        [*services["runner"]["command"], "replicates=20", "factors.family=sev", "report=false"]
    ).finished()
    assert open_run(tmp_path / "type2_graphical").complete


ADAPTIVE = """
import os, sys, time
from distributed import Client, LocalCluster
from censim import estimator, run_study

@estimator
def slow(sample):
    time.sleep(0.03)
    return {"shape": os.getpid(), "scale": 1}

if __name__ == "__main__":
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms", target_duration="1s", wait_count=50)
        overrides = ["+estimators.slow.method=slow", "report=false"]
        run = run_study(sys.argv[1], overrides, out="run", client=Client(cluster))
    print(run.replicates.query("estimator == 'slow' and target == 'shape'")["estimate"].nunique())
"""


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_workers_and_grows(processes, study_file, tmp_path):
    (script := tmp_path / "adaptive.py").write_text(ADAPTIVE)
    assert processes.start("python", script, study_file(replicates=150)).finished().out == "2\n"
