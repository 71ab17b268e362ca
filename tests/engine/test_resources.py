"""Threads, open files and disk."""

import re
import resource
import shutil
from types import SimpleNamespace

import threadpoolctl
from support.runs import censim, partitions

from censim import estimator
from pipeline.execute.resources import one_blas_thread


def test_one_tasks_end_does_not_lift_anothers_limit():
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2):
        before = threads()
        one_blas_thread.__enter__()
        with one_blas_thread:
            one_blas_thread.__exit__()
            assert threads() == {1}
        assert threads() == before


def test_a_low_limit_on_open_files_is_raised(processes, study_file):
    def lower():
        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 1000))

    done = processes.censim("run", study_file(report=False), "cluster.workers=4", preexec_fn=lower)
    assert "Results are in" in done.out


def test_the_disk_is_estimated_and_a_shortage_is_named(run, study_file, monkeypatch, capsys):
    study = study_file(replicates=5000)
    estimate = float(re.search(r"about (\S+) MB", censim("run", study, "--dry-run").out)[1])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    used = sum(path.stat().st_size for path in partitions(run(study, progress=True).path))
    assert 0.7 < estimate * 1e6 / used < 1.4
    assert "its disk has 0.001 MB free" in capsys.readouterr().err


def test_an_estimator_runs_on_one_thread_and_leaves_a_shared_worker_as_it_was(
    run, study_file, client
):
    def threads():
        return max(each["num_threads"] for each in threadpoolctl.threadpool_info())

    @estimator
    def counting(sample):
        return {"shape": threads()}

    def allow(count):
        threadpoolctl.threadpool_limits(count)
        return threads()

    run(study_file(), out="warm")  # which loads every library
    before = client.run(threads)
    try:
        assert set(client.run(allow, 2).values()) == {2}
        found = run(
            study_file(estimators=["counting"], baseline=None, targets=["shape"], replicates=5)
        )
        assert set(found.replicates["estimate"]) == {1}
        assert set(client.run(threads).values()) == {2}
    finally:
        client.run(allow, min(before.values()))
