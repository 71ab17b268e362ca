"""Replicates made elsewhere."""

import numpy as np
import pandas as pd
import pytest
from support.data import DATA, dataset
from support.runs import censim

from censim import InputError, import_replicates, open_run

ROLES = {"estimate": "b", "estimator": "method", "truth": 1, "report": False}
FLAGS = "--estimate", "b", "--estimator", "method"
TABLE = pd.DataFrame(
    {"id": [1, 2, 3, 4] * 2, "method": [*"aaaabbbb"], "b": [0, 1, 2, 5, 1, np.nan, 2, 3]}
)


def cells(run):
    both = pd.concat([run.summary, run.efficiency])
    return both.set_index(["estimator", "measure"]).sort_index()


def test_every_figure_of_simsum_is_reproduced(tmp_path):
    flags = "--se", "se", "--truth", 0.5, "--replicate", "dataset", "--baseline", "CC"
    censim(
        "import", dataset("real/MIsim.csv"), *FLAGS, *flags, "--hypothesis", 0, "--out", tmp_path
    )
    found = cells(open_run(tmp_path))
    measures = {"empse": "empirical_se", "modelse": "model_se", "cover": "coverage"}
    measures |= {
        "power": "rejection_rate",
        "relprec": "re_variance",
        "relerror": "relative_se_error",
    }
    for row in pd.read_csv(DATA / "expected_MIsim.csv").itertuples():
        value, mcse = found.loc[(row.method, measures.get(row.stat, row.stat)), ["value", "mcse"]]
        if row.stat == "relprec":
            value, mcse = 100 * (value - 1), 100 * mcse
        assert value == pytest.approx(row.est, rel=1e-5), row
        # For the others simsum assumes normal estimates, and censim does not.
        exact = row.stat in ("bias", "mse", "cover", "power")
        assert mcse == pytest.approx(np.nan_to_num(row.mcse), rel=1e-3 if exact else 0.15), row
    assert "MI_LOGT" in (tmp_path / "report.html").read_text()


def test_rsimsums_vignette_is_reproduced(tmp_path):
    roles = {"estimate": "theta", "estimator": "model", "se": "se", "replicate": "dataset"}
    roles |= {"truth": -0.5, "hypothesis": 0, "factors": ["n", "baseline"]}
    run = import_replicates(pd.read_csv(dataset("real/relhaz.csv")), out=tmp_path, **roles)
    found = run.summary.query("n == 50 and baseline == 'Weibull'")
    found = found.pivot_table("value", "estimator", "measure")
    measures = ["bias", "empirical_se", "model_se", "coverage", "rejection_rate"]
    printed = [[-0.0282, 0.3115, 0.3052, 0.97, 0.43], [0.1509, 0.2041, 0.2888, 0.99, 0.09]]
    np.testing.assert_allclose(found.loc[["Cox", "Exp"], measures], printed, atol=5e-5)


def test_a_missing_estimate_is_a_failure_and_pairs_leave_it_out(tmp_path):
    found = cells(import_replicates(TABLE, replicate="id", out=tmp_path, **ROLES))["value"]
    assert found["b", "failure_rate"] == 0.25
    assert found["b", "re_mse"] == pytest.approx((1 + 1 + 16) / (0 + 1 + 4))


def test_without_a_replicate_column_nothing_is_paired(tmp_path):
    TABLE.to_csv(file := tmp_path / "made.csv", sep=";", decimal=",", na_rep="NA", index=False)
    shown = censim("import", file, *FLAGS, "--truth", 1, "--out", tmp_path / "run")
    assert "paired" in shown.out
    found = cells(open_run(tmp_path / "run"))["value"]
    assert found["b", "re_mse"] == pytest.approx((18 / 4) / (5 / 3))


def test_duplicate_keys_are_refused_with_their_lines(tmp_path):
    pd.concat([TABLE, TABLE[2:3]]).to_csv(file := tmp_path / "made.csv", index=False)
    flags = "--truth", 1, "--replicate", "id", "--out", tmp_path / "run"
    assert "lines 4 and 10" in censim("import", file, *FLAGS, *flags, status=2).err
    assert not (tmp_path / "run").exists()


def test_an_imported_run_is_not_grown_replayed_or_replaced(run, study_file, tmp_path):
    done = import_replicates(TABLE, replicate="id", out=tmp_path / "run", **ROLES)
    assert "imported" in censim("replay", done.path, done.scenarios["scenario"][0], 0, status=2).err
    with pytest.raises(InputError, match="imported"):
        run(study_file())
    with pytest.raises(InputError, match="overwrite"):
        import_replicates(TABLE[:4], out=tmp_path / "run", **ROLES)
    assert len(open_run(done.path).replicates) == len(TABLE)
