"""Python code that hangs, lacks memory, uses the global generators, warns or prints."""

import textwrap

import pytest
from support.processes import wait_for
from support.r import guests
from support.runs import assert_same_tables, censim, stored_rows

import censim as api

HEAD = "import os, random, re, sys, time, warnings\nimport numpy as np\nfrom censim import *\n"


@pytest.fixture
def plugin(code):
    return lambda text: code("own.py", HEAD + textwrap.dedent(text))


@pytest.fixture
def study(study_file):
    def write(**changes):
        factors = {"family": "weibull", "shape": 2, "scale": 5, "n": 10}
        return study_file(
            **{
                "factors": factors,
                "estimators": {"own": "own"},
                "baseline": "own",
                "targets": ["shape"],
            }
            | changes
        )

    return write


def least(result):
    return result.replicates.query("estimator == 'least'").set_index("replicate")["estimate"]


HANGS = """
    @estimator
    def least(sample):
        return {"shape": sample.time[0]}

    @estimator
    def own(sample):
        if sample.time[0] > 3 and not os.path.exists(__file__ + ".cured"):
            re.match("(a+)+$", "a" * 99 + "b")  # This holds the interpreter's lock for ever.
        return {"shape": sample.time[0]}
"""


def test_time_limit_ends_compiled_code_and_a_higher_one_tries_again(run, study, plugin, tmp_path):
    file, both = plugin(HANGS), study(estimators={"own": "own", "least": "least"})
    result = run(both, "time_limit=0.5", plugins=[file])
    rows = result.replicates.query("estimator == 'own'").set_index("replicate")
    assert rows["estimate"].equals(least(result).where(least(result) <= 3))
    assert set(rows.query("status == 'error'")["message"]) == {
        "it ran over the time_limit of 0.5 s"
    }
    (row,) = result.failures.itertuples()
    assert (
        "time_limit"
        in censim("replay", result.path, row.scenario, row.replicate, "--plugin", file).out
    )
    (tmp_path / "own.py.cured").touch()
    assert not run(both, "time_limit=0.5", plugins=[file]).failures.empty
    assert_same_tables(
        run(both, "time_limit=9", plugins=[file]).path, run(both, plugins=[file], out="plain").path
    )


def test_time_limit_covers_a_mechanism_and_a_crash_but_not_an_import(run, study_file, plugin, code):
    code(
        "slow_to_import.py",
        "import time\n"
        + "".join(f"time.sleep(0.3); import {x}\n" for x in ("wave", "sched", "netrc")),
    )
    file = plugin("""
        @mechanism
        class Rare(Mechanism):
            def draw(self, rng):
                u = rng.random()
                time.sleep(99 * (u < 0.05))
                return u
            def truth(self):
                return {"u": 0.5}

        @estimator(data="rare")
        def own(u):
            import slow_to_import
            return {"u": u} if u < 0.97 else os.abort()
    """)
    study = study_file(
        factors={"mechanism": "rare"},
        estimators={"own": "own"},
        baseline="own",
        time_limit=0.7,
        replicates=40,
    )
    result = run(study, plugins=[file])
    assert set(result.failures["message"]) == {
        "it ran over the time_limit of 0.7 s",
        "the process crashed with signal 6",
    }
    assert result.failures["n_failed"].sum() < 7


@pytest.mark.parametrize("stall", ["time.sleep(999)", 're.match("(a+)+$", "a" * 99 + "b")'])
@pytest.mark.slow
def test_overdue_work_is_named(processes, study, plugin, stall):
    file = plugin(f"@estimator\ndef own(sample):\n    {stall}")
    process = processes.start(
        "censim", "run", study(replicates=5), "--plugin", file, "cluster.workers=1"
    )
    wait_for(lambda: "waiting for overdue work" in process.err, 90)
    assert "Far overdue: replicates 0 to 4 of own, in scenario" in process.err
    assert "time_limit=SECONDS" in process.err


def test_a_timed_guest_dies_with_its_run(processes, study, plugin, tmp_path):
    file = plugin(
        "@estimator\ndef own(sample):\n    open(__file__ + '.sign', 'w')\n    time.sleep(999)"
    )
    process = processes.start(
        "censim", "run", study(time_limit=999), "--plugin", file, "cluster.workers=1"
    )
    wait_for((tmp_path / "own.py.sign").exists)
    assert guests(tmp_path)
    process.kill_all()
    wait_for(lambda: not guests(tmp_path), 30)


@pytest.mark.parametrize("limit", [None, 30])
def test_a_lack_of_memory_is_never_stored(run, study, plugin, tmp_path, limit):
    file = plugin("""
        @estimator
        def own(sample):
            if sample.time[0] > 3 and os.path.exists(__file__ + ".short"):
                np.empty(10**15)
            return {"shape": sample.time[0]}
    """)
    (tmp_path / "own.py.short").touch()
    with pytest.raises(api.IncompleteRun, match=r"(?s)out of memory.*replicates \d+ to \d+ of own"):
        run(study(time_limit=limit), plugins=[file])
    stored = stored_rows(tmp_path / "run")
    assert set(stored["status"]) == {"ok"}
    assert 80 < len(stored) < 120
    (tmp_path / "own.py.short").unlink()
    assert_same_tables(
        run(study(), plugins=[file]).path, run(study(), plugins=[file], out="whole").path
    )


def test_a_lack_of_memory_that_an_earlier_release_stored_is_computed_again(
    run, study, plugin, tmp_path
):
    file = plugin("""
        @estimator
        def own(sample):
            is_short = sample.time[0] > 3 and os.path.exists(__file__ + ".short")
            return Failure("error", "MemoryError: Unable to allocate") if is_short else {"shape": 1}
    """)
    (tmp_path / "own.py.short").touch()
    assert not run(study(), plugins=[file]).failures.empty
    (tmp_path / "own.py.short").unlink()
    assert run(study(), plugins=[file]).failures.empty


GLOBAL_DRAWS = {
    "numpy": "@estimator\ndef own(sample):\n    return {'shape': np.random.rand()}",
    "python": "@estimator\ndef own(sample):\n    return {'shape': random.random()}",
    "batched": "@estimator(batched=True)\ndef own(samples):\n    return {'shape': np.random.rand(len(samples))}",
}


@pytest.mark.parametrize("kind", [*GLOBAL_DRAWS, "mechanism", "scheme"])
def test_the_global_generators_are_seeded_for_each_replicate(run, study, plugin, kind):
    others = """
@mechanism
class Legacy(Mechanism):
    def draw(self, rng):
        return np.random.rand()
    def truth(self):
        return {"shape": 0.5}

@scheme
class Noisy(Scheme):
    def observe(self, source):
        return RightCensored.smallest(np.random.rand(source.size, source.n), 5)

@estimator(data=("legacy", "right_censored"))
def own(sample):
    return {"shape": sample.time[0] if hasattr(sample, "time") else sample}
"""
    file = plugin("np.random.seed(1)\nrandom.seed(1)\n" + GLOBAL_DRAWS.get(kind, others))
    designs = {
        "mechanism": {"mechanism": "legacy"},
        "scheme": {"family": "weibull", "n": 10, "scheme": "noisy"},
    }
    path = study(**({"factors": designs[kind]} if kind in designs else {}))
    whole = run(path, "replicates=1000", plugins=[file], out="whole")
    assert whole.replicates["estimate"].is_unique
    run(path, "replicates=333", plugins=[file])
    assert_same_tables(run(path, "replicates=1000", plugins=[file]).path, whole.path)


def test_a_generator_that_all_replicates_share_gets_a_warning(run, study, plugin, capsys):
    run(
        study(),
        plugins=[
            plugin(
                "rng = np.random.default_rng(1)\n@estimator\ndef own(sample):\n    return {'shape': rng.random()}"
            )
        ],
    )
    assert "random numbers not from rng" in capsys.readouterr().err


@pytest.mark.parametrize("batched", [False, True])
def test_warnings_are_tallied_by_kind_with_a_replicate_to_replay(run, study, plugin, batched):
    file = plugin(f"""
        @estimator
        def least(sample):
            return {{"shape": sample.time[0]}}

        @estimator(batched={batched})
        def own(sample):
            for x in np.atleast_1d(sample.time[..., 0]):
                if x > 2:
                    warnings.warn(f"a large value of {{x}}")
                if x > 3:
                    warnings.warn("very large", RuntimeWarning)
            return {{"shape": sample.time[..., 0]}}
    """)
    result = run(study(estimators={"own": "own", "least": "least"}), "report=true", plugins=[file])
    table, x = result.warnings, least(result)
    assert list(table.columns[-4:]) == ["estimator", "message", "n_warned", "replicate"]
    assert table[["n_warned", "replicate"]].to_numpy().tolist() == [
        [(x > k).sum(), (x > k).idxmax()] for k in (3, 2)
    ]
    assert "RuntimeWarning: very large" in (result.path / "report.html").read_text()
    replayed = censim(
        "replay", result.path, table["scenario"][0], table["replicate"][0], "--plugin", file
    )
    assert "own warned: RuntimeWarning: very large" in replayed.out


def test_a_warning_in_a_resample_counts_for_its_replicate(run, study, plugin):
    file = plugin("""
        @estimator
        def own(sample):
            if len(set(sample.time)) < sample.n:
                warnings.warn("ties")
            return {"shape": sample.time[0]}
    """)
    own = {"method": "own", "interval": "bootstrap", "resampling": "cases", "resamples": 20}
    assert list(
        run(study(estimators={"own": own}, replicates=12), plugins=[file]).warnings["n_warned"]
    ) == [12]


def test_what_is_printed_goes_to_a_bounded_log(processes, study, plugin, tmp_path):
    file = plugin("""
        print("noise on loading")

        @estimator
        def own(sample):
            print("noise " * 500)
            print("noise", file=sys.stderr)
            warnings.warn("loud")
            if sample.time[0] > 3.5:
                os.write(1, b"noise from compiled code")
            return {"shape": 1}
    """)
    done = processes.censim(
        "run", study(replicates=3000), "--plugin", file, "--out", "run", "report=false"
    )
    assert "noise" not in done.out
    assert len(done.err.splitlines()) < 20
    assert "own: 3,000 fits in 1 scenario: UserWarning: loud" in done.out
    log = (tmp_path / "run" / "printed.log").read_text()
    assert "of own, in scenario" in log
    assert 3000 < len(log) < 501_000
