"""Estimators and mechanisms in R."""

import json
import signal

import numpy as np
import pandas as pd
import pytest
from support.data import ROOT
from support.processes import Cluster, wait_for
from support.r import guests, needs_r
from support.runs import assert_same_tables, censim

import censim as api
from pipeline.plugins.r import finding
from pipeline.study.plugin import load_plugin

pytestmark = needs_r

SURVREG = """
    estimator("own", covariates = TRUE, function(sample, family) {
      fit <- survival::survreg(survival::Surv(time, event) ~ ., sample, dist = family, rel.tolerance = 1e-12)
      list(estimate = c(mu = coef(fit)[[1]], sigma = fit$scale), se = c(mu = sqrt(vcov(fit)[1, 1])))
    })
"""


def alone(study_file, **changes):
    return study_file(
        **{"estimators": {"own": "own"}, "baseline": "own", "targets": ["shape"]} | changes
    )


def estimates(result):
    return result.replicates.pivot(
        index=["scenario", "target", "replicate"], columns="estimator", values="estimate"
    )


def test_survreg_sees_the_samples_of_mle(run, study_file, code):
    study = study_file(
        estimators={"mle": "mle", "own": "own"},
        baseline="mle",
        targets=["mu", "q0.1"],
        replicates=30,
    )
    result = run(study, plugins=[code("own.R", SURVREG)])
    assert estimates(result)["own"].to_numpy() == pytest.approx(estimates(result)["mle"], rel=1e-6)
    errors = result.replicates.query("target == 'mu'").groupby("estimator")["se"].agg(list)
    assert errors["own"] == pytest.approx(errors["mle"], rel=1e-5)


def test_the_example_runs(run):
    result = run(
        ROOT / "examples" / "shrunk.yaml", "replicates=20", plugins=[ROOT / "examples" / "shrunk.R"]
    )
    found = estimates(result).xs("shape", level="target")
    assert set((found["by_two"] / found["mle"]).round(4)) == {round(9 / 11, 4), round(26 / 28, 4)}


def test_doubles_options_and_columns_arrive_exactly(code):
    load_plugin(
        code(
            "own.R",
            """
        estimator("first", data = "any", covariates = TRUE, function(sample, lambda = 1, conf.level = 0.9, how = c("a", "b"), w = c(1, 2), k = nrow(sample)) {
          stopifnot(identical(names(sample), c("lower", "upper", "count", "entry", "ceiling", "größe")), sample$upper[2] == Inf)
          c(mu = sample$lower[1] * lambda, sigma = conf.level + (match.arg(how) == "b") + sum(w) + k)
        })
    """,
        )
    )
    x = np.array([[0.1 + 0.2], [5e-324], [1.7976931348623157e308], [np.pi]])
    data = api.observations(
        np.c_[x, np.full(4, np.finfo(float).max)], [1, 0], covariates={"größe": [0, 1]}
    )
    assert list(api.fit(data, "normal", "first")["mu"]) == list(x[:, 0])
    options = {"lambda": 2, "conf.level": 0.5, "how": "b", "w": [10, 20]}
    found = api.fit(data[3], "normal", "first", **options)
    assert (found["mu"], found["sigma"]) == (2 * np.pi, 33.5)
    with pytest.raises(api.InputError, match="'a' or 'b'"):
        api.fit(data, "normal", "first", how="c")


def test_every_kind_of_result(code):
    load_plugin(
        code(
            "own.R",
            """
        estimator("own", function(sample, kind = "") switch(kind,
          curve = survival::survfit(survival::Surv(time, event) ~ 1, sample),
          full = list(estimate = c(mean = 2), se = 0.5, lower = 1, upper = 4, p_value = 0.2),
          list = list(shape = 2, scale = 3),
          none = failure("no_estimate", "too few"),
          missing = c(shape = NA, scale = 1),
          unnamed = c(1, 2),
          misnamed = c(shape = c(x = 1), scale = 1),
          half = list(estimate = c(mean = 2), lower = 1)))
    """,
        )
    )
    data = api.observations([3, 5, 5, 8, 12, 20], [1, 1, 0, 1, 1, 0])

    def fit(kind):
        return api.fit(data, "weibull", "own", kind=kind)

    curve, built_in = fit("curve"), api.fit(data, method="kaplan_meier")
    assert curve.interval("rmst10") == pytest.approx(built_in.interval("rmst10"))
    assert list(fit("full").interval("mean")) == [1, 4]
    assert fit("list")["scale"] == 3
    assert (fit("none").status, fit("none").reason) == ("no_estimate", "too few")
    for kind, words in {
        "missing": "NaN",
        "unnamed": "named vector",
        "misnamed": "shape.x",
        "half": "only one",
    }.items():
        assert fit(kind).status == "error"
        assert words in fit(kind).reason


def test_random_r_code_is_wrapped_and_resampled_and_grows_exactly(run, study_file, code):
    file = code(
        "own.R",
        """
        set.seed(1)
        estimator("own", data = "complete", function(sample) c(mean = mean(sample$time) + rnorm(1)))
    """,
    )
    own = {
        "method": "own",
        "preprocess": "drop_censored",
        "interval": "bca",
        "resampling": "cases",
        "resamples": 20,
    }
    study = alone(study_file, targets=["mean"], estimators={"own": own})
    whole = run(study, "replicates=60", plugins=[file], out="whole")
    run(study, "replicates=13", plugins=[file])
    assert_same_tables(run(study, "replicates=60", plugins=[file]).path, whole.path)
    assert whole.replicates["estimate"].nunique() == 120
    assert whole.replicates["lower"].notna().mean() > 0.8


def test_an_edit_to_a_sourced_file_recomputes_and_workers_need_no_files(
    run, study_file, code, tmp_path
):
    file = code(
        "own.R",
        """
        source(paste0("help", "er.R"))
        estimator("own", function(sample) { source("late.R", local = TRUE); c(shape = k * late) })
    """,
    )
    study = alone(study_file, replicates=5)
    for k, late in ((2, 1), (3, 1), (3, 5)):
        code("helper.R", f"k <- {k}"), code("late.R", f"late <- {late}")
        load_plugin(file)
        (tmp_path / "helper.R").unlink(), (tmp_path / "late.R").unlink()
        assert set(run(study).replicates["estimate"]) == {k * late}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ('stop("no good: ", 1)', "R error: no good: 1"),
        ("quit()", "quit() was called"),
        ('base::quit("no", 3)', "R quit with status 3"),
        ("tools::pskill(Sys.getpid(), 11); Sys.sleep(9)", "R crashed"),
    ],
)
def test_a_fault_costs_that_replicate_alone(run, study_file, code, tmp_path, fault, words):
    file = code(
        "own.R",
        f'estimator("own", function(sample) {{ if (sample$time[1] > 3) {{ {fault} }}; c(shape = sample$time[1]) }})',
    )
    api.estimator("least")(lambda sample: {"shape": sample.time[0]})
    study = alone(study_file, estimators={"own": "own", "least": "least"})
    result = run(study, "factors.n=10", plugins=[file])
    found = estimates(result)
    assert 0 < (found["least"] > 3).sum() < 10
    assert found["own"].equals(found["least"].where(found["least"] <= 3))
    (row,) = result.failures.itertuples()
    assert words in row.message
    assert words in censim("replay", result.path, row.scenario, row.replicate, "--plugin", file).out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("library(notapackage)", "no package called .notapackage"),
        ('estimator("own", function(sample) notapackage::f())', "no package called .notapackage"),
        ('estimator("own", function(sample) {', "unexpected end of input"),
        ('source("absent.R")', "cannot source 'absent.R'"),
        ('estimator("mle", function(sample) 1)', "is built in"),
        ('estimator("own", function(sample, k) 1)', "k is missing"),
    ],
)
def test_what_can_never_work_stops_the_run_by_name(run, study_file, code, text, words):
    with pytest.raises(api.InputError, match=words):
        run(alone(study_file, replicates=1_000_000), plugins=[code("own.R", text)])


def test_r_out_of_memory_is_never_stored(run, study_file, code, tmp_path):
    file = code(
        "own.R",
        'estimator("own", function(sample) c(shape = if (sample$time[1] > 3) sum(numeric(1e14)) else 1))',
    )
    with pytest.raises(api.IncompleteRun, match=r"out of memory.*cannot allocate"):
        run(alone(study_file), plugins=[file])
    assert api.open_run(tmp_path / "run").failures.empty


MECHANISMS = """
    mechanism("in_r",
      draw = function(n, effect = 0) {
        if (runif(1) < 0.1) stop("unlucky")
        data.frame(y = rnorm(n, effect), arm = factor(rep(c("b", "a"), length.out = n), c("b", "a")), ok = c(NA, rep(TRUE, n - 1)))
      },
      truth = function(n, effect) c(effect = effect))
    estimator("by_r", data = c("in_r", "in_python"), function(sample) {
      stopifnot(is.data.frame(sample), identical(levels(sample$arm), c("b", "a")), is.na(sample$ok[1]), sample$ok[2])
      c(effect = sample$y[sample$arm == "a"][1])
    })
"""


def test_each_language_analyses_the_others_data_frame(run, study_file, code):
    @api.mechanism(name="in_python")
    class InPython(api.Mechanism):
        n: int

        def draw(self, rng):
            arm = pd.Categorical(np.resize(["b", "a"], self.n), ["b", "a"])
            return pd.DataFrame(
                {
                    "y": rng.normal(size=self.n),
                    "arm": arm,
                    "ok": pd.array([None] + [True] * (self.n - 1)),
                }
            )

        def truth(self):
            return {"effect": 0}

    @api.estimator(data=("in_r", "in_python"))
    def by_python(sample):
        return {"effect": sample["y"][sample["arm"] == "a"].iloc[0]}

    factors = {"mechanism": ["in_r", "in_python"], "n": [4, 6], "effect": [0, 10.5]}
    study = study_file(
        factors=factors, estimators={"by_r": "by_r", "by_python": "by_python"}, baseline="by_r"
    )
    result = run(study, plugins=[code("own.R", MECHANISMS)])
    found = estimates(result)
    assert found["by_r"].equals(found["by_python"])
    assert found["by_r"].dropna().is_unique
    assert result.summary.query("measure == 'bias'")["value"].abs().max() < 0.4
    assert set(result.failures["message"]) == {"in the mechanism: R error: unlucky"}
    assert result.failures["n_failed"].between(3, 25).all()


@pytest.mark.parametrize(
    "value",
    [
        "1.5",
        "c(a = 1, b = NA)",
        "matrix(1:6 / 2, 2)",
        "cbind(x = c(1, 2), y = 3)",
        'list(x = c(1, 2), names = c("é", NA), flag = TRUE, none = NULL, inner = list(1, "a"))',
        'data.frame(day = as.Date("2020-01-01") + 0:1, x = c(1, 2))',
        'ordered(c("low", "high"), c("low", "high"))',
        "survival::Surv(c(1, 2), c(1, 0))",
    ],
)
def test_a_mechanisms_value_comes_back_to_r_as_it_was(code, value):
    from estimators.contract.mechanism import MECHANISMS
    from estimators.contract.method import METHODS

    text = f"""
        mechanism("any_value", draw = function() {value}, truth = function() c(same = 1))
        estimator("own", data = "any_value", function(sample) c(same = identical(sample, {value})))
    """
    load_plugin(code("own.R", text))
    rng = np.random.default_rng(0)
    ((_, result),) = (
        METHODS["own"].function([MECHANISMS["any_value"]().draw(rng)], rng=[rng]).results
    )
    assert result.values["same"] == 1


def test_r_warnings_are_tallied_and_its_output_is_logged(run, study_file, code):
    file = code(
        "own.R",
        """
        estimator("own", function(sample) {
          cat("printed"); message("messaged")
          if (sample$time[1] > 2) warning("large: ", sample$time[1])
          c(shape = sample$time[1])
        })
    """,
    )
    result = run(alone(study_file), "factors.n=10", plugins=[file])
    large = result.replicates.query("estimate > 2")["replicate"]
    assert result.warnings[["n_warned", "replicate"]].to_numpy().tolist() == [
        [len(large), large.min()]
    ]
    log = (result.path / "printed.log").read_text()
    assert (log.count("printed"), log.count("messaged")) == (120, 120)


def test_time_limit_ends_r_code(run, study_file, code):
    file = code(
        "own.R",
        'estimator("own", function(sample) { while (sample$time[1] > 3.3) {}; c(shape = survival::Surv(2)[1, 1][[1]]) })',
    )
    result = run(alone(study_file, time_limit=0.5), "factors.n=10", plugins=[file])
    (row,) = result.failures.itertuples()
    assert "time_limit of 0.5 s" in row.message
    assert 0 < row.n_failed < 5


STUCK = 'estimator("own", function(sample) { file.create(Sys.getenv("SIGN")); repeat {} })'


@pytest.mark.parametrize("how", ["interrupt", "kill the client", "kill the group", "on a cluster"])
def test_no_r_process_outlives_its_run(processes, study_file, code, tmp_path, how):
    env, words = {"SIGN": str(tmp_path / "sign")}, ["cluster.workers=1"]
    if how == "on a cluster":
        words = [f"cluster.address={Cluster(processes, 1, env=env).address}"]
    process = processes.start(
        "censim", "run", alone(study_file), "--plugin", code("own.R", STUCK), *words, env=env
    )
    wait_for((tmp_path / "sign").exists)
    assert guests(tmp_path)
    if how == "interrupt":
        process.signal_group(signal.SIGINT)
    elif how == "kill the group":
        process.kill_all()
    else:
        process.kill()
    wait_for(lambda: not guests(tmp_path), 30)


def test_a_finished_run_leaves_no_r_on_a_cluster(run, client, study_file, code):
    run(alone(study_file, replicates=10), plugins=[code("own.R", SURVREG)])

    def children():
        import psutil

        return len(psutil.Process().children())

    assert set(client.run(children).values()) == {0}


def test_the_command_fits_by_r(code):
    file = code(
        "own.R",
        'print("loading"); estimator("own", function(sample) { print(1); c(mean = mean(sample$time)) })',
    )
    done = censim(
        "fit",
        ROOT / "examples" / "insulating_fluid.csv",
        "--method",
        "own",
        "--plugin",
        file,
        "--json",
    )
    assert json.loads(done.out)["fits"]["own"]["estimates"]["mean"] == pytest.approx(
        14.359, abs=1e-3
    )


def test_r_is_looked_for_where_windows_puts_it(monkeypatch, tmp_path, code):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(finding, "_USUAL_FOLDERS", ())
    for name in ("R_HOME", "LOCALAPPDATA", "ProgramFiles(x86)"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("ProgramFiles", str(tmp_path))
    with pytest.raises(api.InputError, match="Rscript was not found"):
        finding.rscript()
    for version in ("4.9.1", "4.10.0"):
        (folder := tmp_path / "R" / f"R-{version}" / "bin").mkdir(parents=True)
        (folder / "Rscript").touch(0o755)
    assert "R-4.10.0" in finding.rscript()
