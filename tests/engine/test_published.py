"""The printed tables, through the real pipeline."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.data import published

from pipeline import run_study
from pipeline.simulate.streams import r_uniforms

CELL = ["p", "n", "estimator", "target", "measure"]


def mismatches(cells, run, keys, tolerance):
    results = pd.concat([run.summary, run.efficiency]) if not isinstance(run, pd.DataFrame) else run
    merged = cells.merge(results, on=keys, how="left", validate="many_to_one")
    assert len(merged)
    return merged[~((merged["value"] - merged["printed"]).abs() <= tolerance * merged["digit"])]


def test_r_stream():
    assert r_uniforms(100, 2) == pytest.approx([0.3077661109, 0.2576725010], abs=1e-10)
    assert (r_uniforms(100, 5, skip=700) == r_uniforms(100, 705)[700:]).all()


def test_type2_graphical(client, tmp_path):
    overrides, keys = ["rng=r", "seed=100", "report=false"], ["family", *CELL]
    run = run_study("type2_graphical", overrides, out=tmp_path, client=client)
    cells = dict(iter(published("type2_graphical").groupby("erratum")))
    assert {code: len(rows) for code, rows in cells.items()} == {
        "": 5207,
        "baseline_duplicated": 200,
        "columns_swapped": 320,
        "joint_mle": 33,
    }
    assert mismatches(cells[""], run, keys, 0.51).empty

    swapped = cells["columns_swapped"]
    other = swapped["estimator"].map(lambda x: x[:-1] + {"2": "4", "4": "2"}[x[-1]])
    assert mismatches(swapped.assign(estimator=other), run, keys, 0.51).empty
    assert mismatches(cells["joint_mle"].assign(estimator="mle"), run, keys, 0.51).empty

    # The ge column repeats increasing_w2, and the efficiencies were divided by it.
    duplicated = cells["baseline_duplicated"].replace({"estimator": {"ge": "increasing_w2"}})
    rebased = run_study(
        "type2_graphical", [*overrides, "baseline=increasing_w2"], out=tmp_path, client=client
    )
    assert mismatches(duplicated, rebased, keys, 0.51).empty


def test_random_censoring(run):
    found, cells = run("random_censoring", "rng=r", "seed=1678"), published("random_censoring")
    sound = cells[cells["erratum"] == ""]
    assert len(sound) == 348
    assert mismatches(sound, found, ["shape", *CELL], 1.01).empty

    failed = (
        found.summary.query("shape == 2 and p == 0.3 and n == 10")
        .groupby("estimator")["n_failed"]
        .max()
    )
    assert (failed["mle"], failed["lindley"], failed["posterior_mean"]) == (3, 3, 0)
    assert set(found.failures["status"]) == {"no_estimate"}

    lindley = found.summary.query(
        "estimator == 'lindley' and target == 'scale' and shape == 1 and p == 0.3 and n == 10"
    )
    flags = lindley.set_index("measure")["heavy_tail"]
    assert flags[["mse", "bias"]].all()
    assert not flags[["median_bias", "median_absolute_error"]].any()
    assert not found.summary.query("n == 100 and p == 0.9")["heavy_tail"].any()


def test_weibull_coverage(run):
    cells, keys = (
        published("weibull_coverage"),
        ["level", "shape", "n", "estimator", "target", "measure"],
    )
    first = cells.query("level == 0.95 and n == 10 and shape == 1")
    common = ["rng=r", "seed=473", "~estimators.likelihood_ratio", "targets=[shape]"]
    row = [
        "factors.level=0.95",
        "factors.n=10",
        "factors.shape=1",
        "estimators.ellipse.critical=6.55",
    ]
    assert mismatches(
        first.assign(digit=1e-12), run("weibull_coverage", *common, *row, out="first"), keys, 1
    ).empty

    # The other rows came from unknown seeds, so they and we each have a binomial error.
    error = np.sqrt(2 * cells["level"] * (1 - cells["level"]) / 2000)
    assert mismatches(cells.assign(digit=error), run("weibull_coverage", *common), keys, 3.5).empty
    z = (cells["printed"] - cells["level"]) / (error / np.sqrt(2))
    assert (2 * stats.norm.sf(z.abs()) < 0.05).sum() == 8
