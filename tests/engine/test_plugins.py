import importlib
import re
import textwrap

import numpy as np
import pytest
from support.data import ROOT
from support.runs import SMALL, assert_same_tables, censim, partitions, stored_rows

from estimators import InputError, fit
from estimators.families import FAMILIES
from pipeline import IncompleteRun

HEAD = "import numpy as np\nfrom estimators import *\nfrom pipeline import Scheme, scheme\n"


@pytest.fixture
def plugin(tmp_path):
    def write(source, name="mine"):
        (path := tmp_path / f"{name}.py").write_text(HEAD + textwrap.dedent(source))
        return path

    return write


def with_own(study_file, *labels, **changes):
    return study_file(
        estimators={x: {"method": x} for x in labels} | SMALL["estimators"], **changes
    )


def estimates(run, label, target="shape"):
    return run.replicates.query("estimator == @label and target == @target")["estimate"].to_numpy()


def test_the_example_runs_and_its_random_streams_are_reproducible(run):
    files = ROOT / "examples" / "my_study.yaml", ROOT / "examples" / "my_estimators.py"
    small = ["factors.n=10", "factors.p=0.4"]
    run(files[0], *small, "replicates=37", plugins=files[1:])
    grown, fresh = (
        run(files[0], *small, "replicates=200", out=x, plugins=files[1:]) for x in ("run", "fresh")
    )
    assert_same_tables(grown.path, fresh.path)
    assert estimates(grown, "corrected") == pytest.approx(estimates(grown, "mle") * 4 / 6)
    assert grown.winners.set_index("target").loc["shape", "winner"] == "corrected"
    assert "coverage" in set(grown.summary.query("estimator == 'bagged'")["measure"])


def test_each_replicate_has_a_stream_of_its_own_batched_or_not(run, study_file, plugin):
    file = plugin("""
        @estimator
        def noise(sample, rng):
            return {"shape": rng.random()}
        @estimator(batched=True)
        def noises(samples, rng):
            return {"shape": [each.random() for each in rng]}
    """)
    found = run(with_own(study_file, "noise", "noises"), plugins=[file])
    assert len({*estimates(found, "noise"), *estimates(found, "noises")}) == 2 * 240
    assert set(found.summary.query("estimator == 'noise'")["target"]) == {"shape"}
    assert found.failures.empty


def test_an_edit_recomputes_that_files_estimators_alone(run, study_file, plugin, tmp_path, capsys):
    source = "import helper\n@estimator\ndef {}(sample):\n    return {{'shape': {} + helper.SHIFT, 'scale': 1}}"
    (tmp_path / "helper.py").write_text("SHIFT = 0")
    other = plugin("@estimator\ndef b(sample):\n    return {'shape': 5, 'scale': 1}", "other")
    study = with_own(study_file, "a", "b")
    run(study, plugins=[plugin(source.format("a", 1)), other])
    for value, shift in ((2, 0), (2, 1)):
        (tmp_path / "helper.py").write_text(f"SHIFT = {shift}")
        capsys.readouterr()
        found = run(study, plugins=[plugin(source.format("a", value)), other])
        assert "240 fits to compute" in capsys.readouterr().err
        assert set(
            stored_rows(found.path).query("estimator == 'a' and target == 'shape'")["estimate"]
        ) == {value + shift}


@pytest.mark.parametrize("batched", [False, True])
def test_a_fault_costs_one_replicate_of_one_estimator(run, study_file, plugin, batched):
    file = plugin(f"""
        @estimator(batched={batched})
        def fragile(sample):
            first = sample.time[..., 0].copy()
            sample.time[...] = -1
            if np.any(first < 0.4):
                raise ValueError(f"too early: {{first.min()}}")
            return {{"shape": np.where(first > 2.5, np.nan, first), "scale": first}}
        @estimator
        def first(sample):
            return {{"shape": sample.time[0], "scale": 1}}
    """)
    found = run(with_own(study_file, "fragile", "first"), plugins=[file])
    first = estimates(found, "first")
    np.testing.assert_array_equal(
        estimates(found, "fragile"), np.where((first < 0.4) | (first > 2.5), np.nan, first)
    )
    np.testing.assert_array_equal(
        estimates(found, "mle"), estimates(run(study_file(), out="alone"), "mle")
    )

    raised = found.failures[found.failures["message"].str.startswith("ValueError")]
    assert (len(raised), raised["n_failed"].sum()) == (2, (first < 0.4).sum())
    assert found.failures["n_failed"].sum() == ((first < 0.4) | (first > 2.5)).sum()
    assert "ValueError: too early" in censim("status", found.path).out
    shown = censim(
        "replay", found.path, *raised.iloc[0][["scenario", "replicate"]], "--plugin", file
    ).out
    assert "Traceback" in shown
    assert 'raise ValueError(f"too early' in shown


@pytest.mark.parametrize("root", ["np.ma.sqrt", "np.emath.sqrt"])
def test_a_masked_or_complex_estimate_is_a_failure(run, study_file, plugin, root):
    file = plugin(f"""
        @estimator(batched=True)
        def rooted(samples):
            return {{"shape": {root}(samples.time[:, 0] - 1), "scale": samples.time[:, 0]}}

        @estimator(batched=True)
        def first(samples):
            return {{"shape": samples.time[:, 0], "scale": samples.time[:, 0]}}
    """)
    found = run(with_own(study_file, "rooted", "first"), plugins=[file])
    np.testing.assert_array_equal(
        np.isnan(estimates(found, "rooted")), estimates(found, "first") < 1
    )
    assert set(found.failures["status"]) == {"error"}


def test_replay_runs_no_code_that_it_was_not_given(run, study_file, plugin, processes):
    file = plugin("""
        print("LOADED")
        @estimator
        def picky(sample):
            return {"shape": 1 / int(sample.time[0] > 1), "scale": 1}
    """)
    found = run(with_own(study_file, "picky"), plugins=[file])
    shown = processes.censim(
        "replay", found.path, *found.failures.iloc[0][["scenario", "replicate"]]
    ).out
    assert "LOADED" not in shown
    assert "in picky" in shown
    assert "ZeroDivisionError" in shown


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("import not_installed", "ModuleNotFoundError"),
        ("return 1, 2", "must return {'mu': ..., 'sigma': ...}"),
        ("return {'shap': 1, 'scale': 1}", "Did you mean 'shape'"),
        ("return {'q0.5': 1}", "returned q0.5, but the targets are shape, scale"),
        ("return Estimate({'shape': 1}, se={'shape': -1})", "negative standard error"),
        ("return {'shape': sample.time}", "one value per sample"),
        ("return {'shape': np.nan}", "NaN"),
        ("raise SystemExit", "SystemExit"),
    ],
)
def test_an_estimator_that_always_fails_stops_the_run(
    run, study_file, plugin, tmp_path, body, words
):
    file = plugin(f"@estimator\ndef broken(sample):\n    {body}")
    with pytest.raises(IncompleteRun, match="'broken' fails on every sample") as stopped:
        run(with_own(study_file, "broken", replicates=1_000_000), plugins=[file])
    assert words in str(stopped.value)


def test_one_message_with_two_statuses_is_tallied_alike_after_a_rerun(run, study_file, plugin):
    file = plugin("""
        @estimator
        def moody(sample):
            return Failure("no_estimate" if sample.time[0] > 1 else "not_converged", "bad fit")
    """)
    for _ in range(2):
        found = run(with_own(study_file, "moody"), plugins=[file])
        stored = found.replicates.query("estimator == 'moody' and target == 'shape'")["status"]
        assert found.failures.groupby("status")["n_failed"].sum().to_dict() == dict(
            stored.value_counts()
        )
        assert stored.nunique() == 2


def test_a_target_given_for_some_samples_counts_alike_however_the_run_grew(run, study_file, plugin):
    file = plugin(
        "@estimator\ndef some(sample):\n    return {'shape': 1} | ({'scale': 1} if sample.time[0] > 1.8 else {})"
    )
    study = with_own(study_file, "some", factors=SMALL["factors"] | {"n": 10})
    for replicates in (1, 7, 8, 33):
        grown = run(study, f"replicates={replicates}", plugins=[file])
    assert_same_tables(grown.path, run(study, "replicates=33", plugins=[file], out="fresh").path)
    assert grown.failures["n_failed"].sum() == np.isnan(estimates(grown, "some", "scale")).sum() > 0


def test_rows_that_depend_on_each_other_are_warned_of(run, study_file, plugin, capsys):
    file = plugin("""
        @estimator(batched=True)
        def pooled(samples):
            return {"shape": samples.time[:, 0] / samples.event.sum()}
        @estimator(batched=True)
        def sound(samples, family):
            return fit(samples, family)
    """)
    found = run(with_own(study_file, "pooled", "sound"), plugins=[file])
    assert re.findall(r"Warning: '(\w+)'", capsys.readouterr().err) == ["pooled"]
    assert (estimates(found, "sound") == estimates(found, "mle")).all()
    assert (
        "Other values are stored for pooled."
        in censim("replay", found.path, "n=10", 3, "--plugin", file).out
    )


def test_the_wrong_axis_is_warned_of_where_the_shapes_happen_to_fit(
    run, study_file, plugin, capsys
):
    file = plugin(
        "@estimator(batched=True)\ndef across(x):\n    return {'shape': x.time.mean(axis=0)}"
    )
    run(with_own(study_file, "across"), "factors.n=50", "replicates=100", plugins=[file])
    assert "Warning: 'across'" in capsys.readouterr().err


def test_a_worker_never_runs_another_editions_helper(run, study_file, plugin, tmp_path):
    file = plugin(
        "@estimator\ndef lazy(sample):\n    from tools.values import K\n    return {'shape': K}"
    )
    (tmp_path / "tools").mkdir()
    for step, value in enumerate((1, 2, 1)):
        (tmp_path / "tools" / "values.py").write_text(f"K = {value}")
        assert set(
            estimates(run(with_own(study_file, "lazy"), plugins=[file], out=str(step)), "lazy")
        ) == {value}


def test_failing_throughout_one_scenario_does_not_stop_the_run(run, study_file, plugin):
    file = plugin(
        "@estimator\ndef large(sample):\n    return {'shape': sample.time[20], 'scale': 1}"
    )
    rates = run(with_own(study_file, "large"), plugins=[file]).summary.query(
        "estimator == 'large' and measure == 'failure_rate'"
    )
    assert rates.groupby("n")["value"].max().to_dict() == {10: 1, 30: 0}


def test_a_misspecified_estimator_is_judged_on_shared_targets(run, study_file):
    estimators = {"right": {"method": "mle"}, "wrong": {"method": "mle", "family": "lognormal"}}
    factors = {"family": "weibull", "n": 5000}
    found = run(
        study_file(
            factors=factors, estimators=estimators, baseline="right", targets=["sigma", "q0.5"]
        )
    )
    bias = found.summary.query("estimator == 'wrong' and measure == 'bias'")
    assert list(bias["target"]) == ["q0.5"]
    # The lognormal median tends to exp(E[ln x]).
    assert (
        abs(bias["value"].item() - (np.exp(-np.euler_gamma) - np.log(2))) < 4 * bias["mcse"].item()
    )


def test_own_families_and_schemes(run, study_file, plugin):
    file = plugin("""
        from scipy import special

        @family(log=True)
        class MyLognormal(Standard):
            def log_pdf(self, z): return -z * z / 2 - np.log(2 * np.pi) / 2
            def log_sf(self, z): return special.log_ndtr(-z)
            def quantile(self, p): return special.ndtri(p)

        @family
        class Gamma(Family):
            parameters = ("shape", "scale")
            def log_pdf(self, x, k, s): return (k - 1) * np.log(x / s) - x / s - special.gammaln(k) - np.log(s)
            def log_sf(self, x, k, s): return np.log(special.gammaincc(k, x / s))
            def quantile(self, p, k, s): return s * special.gammaincinv(k, p)

        @scheme
        class Inspected(Scheme):
            data = "interval"
            every: float = 1.0
            def observe(self, source):
                seen = np.ceil(source.lifetimes() / self.every)
                return observations(lower=(seen - 1) * self.every, upper=seen * self.every)
    """)
    factors = {
        "family": "gamma",
        "shape": 3,
        "scale": 2,
        "n": 200,
        "scheme": "inspected",
        "every": 0.5,
    }
    estimators = {
        name: {"method": "mle", "family": name} for name in ("gamma", "mylognormal", "lognormal")
    }
    study = study_file(
        factors=factors, estimators=estimators, baseline="gamma", targets=["mean"], replicates=60
    )
    found = run(study, plugins=[file])
    assert estimates(found, "mylognormal", "mean") == pytest.approx(
        estimates(found, "lognormal", "mean")
    )
    rows = found.summary.query("estimator == 'gamma'").set_index("measure")
    assert abs(rows.loc["mean", "value"] - 6) < 4 * rows.loc["mean", "mcse"]
    assert rows.loc["model_se", "value"] == pytest.approx(np.sqrt(12 / 200), rel=0.05)


@pytest.mark.slow
def test_a_script_needs_no_guard_and_is_known_by_what_it_runs(processes, study_file, tmp_path):
    script = f"""
import functools, sys
import estimators, pipeline

@functools.cache
def constant():
    return float(sys.argv[0] and VALUE)

@estimators.estimator
def own(sample):
    return {{"shape": constant(), "scale": 1}}

VALUE = int(sys.argv[2])
run = pipeline.run_study({str(with_own(study_file, "own", report=False))!r}, [sys.argv[1], "cluster.workers=1"], out="run")
print(set(run.replicates.query("estimator == 'own' and target == 'shape'").estimate))
"""
    for edit, (replicates, value, fits) in enumerate([(20, 3, 120), (30, 3, 60), (30, 4, 60)]):
        (tmp_path / "script.py").write_text("\n" * edit + script)
        done = processes.start("python", "script.py", f"replicates={replicates}", value).finished()
        assert done.out == f"{{{value}.0}}\n"
        assert f": {fits} fits to compute" in done.err


def test_an_imported_module_reaches_workers_that_lack_it(
    run, study_file, plugin, tmp_path, monkeypatch
):
    (tmp_path / "my_tools.py").write_text("def seven(): return 7")
    plugin(
        "import my_tools\n@estimator\ndef imported(sample):\n    return {'shape': my_tools.seven(), 'scale': 1}",
        "my_module",
    )
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("my_module")
    found = run(with_own(study_file, "imported"))
    assert set(estimates(found, "imported")) == {7}
    before = partitions(found.path)
    assert partitions(run(with_own(study_file, "imported")).path) == before


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def f(:", "not valid Python"),
        ("1 / 0", "line 4: ZeroDivisionError"),
        ("@estimator\ndef mle(sample): pass", "'mle' is built in"),
        ("@estimator\ndef own(sample, *, k: int): pass", "estimators.own.k is missing"),
    ],
)
def test_a_bad_plug_in_is_named(run, study_file, plugin, source, words):
    with pytest.raises(InputError, match=words):
        run(with_own(study_file, "own"), plugins=[plugin(source)])


@pytest.mark.parametrize("annotation", ["list[int]", "list", "Sequence[int]", "tuple[int, ...]"])
def test_a_schemes_field_can_be_a_list(run, study_file, plugin, annotation):
    file = plugin(f"""
        from collections.abc import Sequence
        @scheme
        class Planned(Scheme):
            plan: {annotation}
            def observe(self, source):
                return RightCensored.smallest(source.lifetimes(), sum(self.plan))
    """)
    factors = {"family": "weibull", "n": 10, "scheme": "planned", "plan": [[1, 2], [4, 4]]}
    found = run(study_file(factors=factors), plugins=[file])
    shares = found.summary.query("measure == 'censored_share'").groupby("plan")["value"].max()
    assert shares.to_dict() == pytest.approx({"[1, 2]": 0.7, "[4, 4]": 0.2})


@pytest.mark.parametrize(
    ("hook", "condition"),
    [("observe", "True"), ("observe", "args[0].n == 10"), ("check", "True"), ("footprint", "True")],
)
@pytest.mark.parametrize("error", ["SystemExit", "KeyError"])
def test_whatever_a_scheme_raises_is_named(run, study_file, plugin, hook, condition, error):
    file = plugin(f"""
        class Sound(Scheme):
            def observe(self, source):
                return RightCensored.smallest(source.lifetimes(), 5)
        @scheme
        class Faulty(Sound):
            def {hook}(self, *args):
                if {condition}: raise {error}
                return super().{hook}(*args)
    """)
    study = study_file(factors={"family": "weibull", "n": [10, 20], "scheme": "faulty"})
    with pytest.raises(InputError, match=rf"'faulty'.* raised {error} \(mine.py, line 11\)"):
        run(study, plugins=[file])


def test_a_broken_estimator_is_not_to_be_run_again(study_file, plugin, processes):
    file = plugin("@estimator\ndef broken(sample):\n    return 1 / 0")
    study = with_own(study_file, "broken", cluster={"workers": 1})
    shown = processes.censim("run", study, "--plugin", file, status=1).err
    assert "Correct the code first" in shown
    assert "same command" not in shown


def test_a_different_word_is_not_offered_as_a_slip():
    with pytest.raises(InputError, match=r"is not known\. Choices"):
        fit([1, 2], "rayleigh")


def test_a_name_that_is_built_in_too_never_stands_for_both(run, study_file, plugin, processes):
    file = plugin("""
        @family
        class Gamma(Family):
            parameters = ("shape",)
            def pdf(self, x, k): return k * x ** (k - 1) * np.exp(-x**k)
            def cdf(self, x, k): return 1 - np.exp(-x**k)
    """)
    factors = {"family": "gamma", "shape": 9, "n": 50}
    study = study_file(factors=factors, estimators=["mle"], baseline="mle", targets=["mean"])
    own = run(study, plugins=[file])
    assert estimates(own, "mle", "mean").mean() == pytest.approx(0.947, abs=0.01)
    assert "Shown as stored" in processes.censim("replay", own.path, "n=50", 0).out

    FAMILIES._own.clear()
    FAMILIES.code.clear()
    with pytest.raises(InputError, match="your own is stored, and the built-in one is asked for"):
        run(study)
    # On the same workers, which have loaded the plug-in.
    assert estimates(run(study, out="other"), "mle", "mean").mean() == pytest.approx(9, abs=0.2)


def test_a_family_is_checked_at_the_truth_before_the_run(run, study_file, plugin, tmp_path):
    file = plugin("""
        @family
        class Odd(Family):
            parameters = ("b",)
            def pdf(self, x, b): return np.minimum(b, 5) * np.exp(-b * x)
            def cdf(self, x, b): return 1 - np.exp(-b * x)
    """)
    study = study_file(
        factors={"family": "odd", "b": [1, 9], "n": 5}, estimators=["mle"], baseline=None
    )
    with pytest.raises(InputError, match=r"'odd' has a density that is not the slope.*b = 9"):
        run(study, plugins=[file])
    assert not (tmp_path / "run").exists()
