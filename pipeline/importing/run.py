"""Store imported replicates, and summarise them as those of any run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.basics.errors import InputError, choose
from estimators.basics.options import Probability, coerce
from estimators.contract.results import Estimate, Failure
from estimators.intervals.inference import Outcome
from pipeline.importing.table import Roles, Source, read_replicates
from pipeline.model import limits
from pipeline.model.series import Results, Series
from pipeline.model.study import Candidate, Cell, Design, Piece, Scenario, Study, digest
from pipeline.report.build import write_report
from pipeline.results.run import Run, StoredRun
from pipeline.simulate.scores import score_estimate
from pipeline.store import ownership
from pipeline.store.folder import Folder
from pipeline.store.inventory import Inventory, store
from pipeline.store.manifest import Manifest
from pipeline.store.tables import TableWriter
from pipeline.study.load import factor_types
from pipeline.summarise.review import review

MISSING = Failure("no_estimate", "the estimate is missing from the imported table")


def import_replicates(
    table: Source,
    *,
    estimate: str,
    estimator: str,
    truth: str | float,
    out: str | os.PathLike[str],
    se: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    replicate: str | None = None,
    factors: Sequence[str] = (),
    target: str | None = None,
    baseline: str | None = None,
    hypothesis: float | None = None,
    level: float = 0.95,
    overwrite: bool = False,
    report: bool = True,
) -> Run:
    """Turn a DataFrame or a file, with a row for each replicate and estimator, into a run.

    The arguments name its columns. `truth` can be a number instead, and `target` a name.
    """
    factors = [factors] if isinstance(factors, str) else factors
    roles = Roles(estimate, estimator, truth, se, lower, upper, replicate, factors, target)
    rows, levels = read_replicates(table, roles, [], None, None)
    name = "imported" if isinstance(table, pd.DataFrame) else Path(table).stem
    study = imported_study(name, rows, levels, replicate is not None, baseline, hypothesis, level)
    return Run(
        write_run(study, rows, Folder.at(out), "censim.import_replicates(…)", overwrite, report)
    )


def imported_study(
    name: str,
    rows: pd.DataFrame,
    levels: pd.DataFrame,
    paired: bool,
    baseline: str | None,
    hypothesis: Any,
    level: Any,
) -> Study:
    labels, targets = list(rows["estimator"].unique()), list(rows["target"].unique())
    for what, count, most in (
        ("estimators", len(labels), limits.ESTIMATORS),
        ("targets", len(targets), limits.TARGETS),
        ("scenarios", len(levels), limits.SCENARIOS),
    ):
        if count > most:
            raise InputError(
                f"its {count:,} {what} are over the limit of {most:,}. Is that the right column?"
            )
    defaults = {"level": coerce(level, Probability, "--level")}
    scenarios = []
    for (_, own), index in zip(rows.groupby("scenario"), levels.index, strict=True):
        factors = {str(x): _plain(levels.at[index, x]) for x in levels}
        design = Design("", (), 0, "", {}, digest("imported", factors), 1, None, "")
        truth = {
            str(x): float(value)
            for x, value in own.groupby("target", sort=False)["truth"].first().items()
        }
        scenarios.append(Scenario("s" + design.key[:12], factors, design, {}, truth))
    null = (
        {}
        if hypothesis is None
        else dict.fromkeys(targets, coerce(hypothesis, float, "--hypothesis"))
    )
    candidate = Candidate("imported", {}, defaults, True, False, False, "Computed elsewhere.", "")
    return Study(
        name=name,
        description="",
        source="",
        seed=0,
        rng="numpy",
        replicates=int(rows["replicate"].max()) + 1,
        precision=None,
        factors=factor_types(scenarios),
        estimators=dict.fromkeys(labels, candidate),
        baseline=choose(baseline or labels[0], labels, "--baseline: the estimator"),
        layout={},
        scenarios=tuple(scenarios),
        hypothesis=null,
        imported=True,
        paired=paired,
    )


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def write_run(
    study: Study, rows: pd.DataFrame, folder: Folder, command: str, overwrite: bool, report: bool
) -> StoredRun:
    ownership.earlier_run(folder, study, overwrite)
    with (
        ownership.locked(folder),
        TableWriter(study) as writer,
        np.errstate(all="ignore"),
    ):
        folder, manifest = ownership.take_over(folder), Manifest(study, {}, command, {})
        ownership.remove_results(folder)
        manifest.write(folder)
        for scenario, (_, own) in zip(study.scenarios, rows.groupby("scenario"), strict=True):
            by_size: dict[int, dict[Cell, Series]] = {}
            for (label, target), each in own.groupby(["estimator", "target"], sort=False):
                size = int((own if study.paired else each)["replicate"].max()) + 1
                cell, level = (
                    Cell(str(label), str(target)),
                    study.estimators[str(label)].defaults["level"],
                )
                by_size.setdefault(size, {})[cell] = _series(
                    each, size, scenario, cell.target, level
                )
            for size, series in by_size.items():
                store(
                    folder,
                    study,
                    scenario,
                    Results(Piece(tuple(series), 0, size), series, np.full(size, np.nan)),
                )
            writer.append(scenario, review(Inventory.take(folder, study, scenario)).tables)
        writer.publish(folder)
        (manifest := replace(manifest, complete=True)).write(folder)
        run = StoredRun.of(folder, manifest)
        if report:
            write_report(run)
    return run


def _series(rows: pd.DataFrame, size: int, scenario: Scenario, target: str, level: float) -> Series:
    """A replicate that others have and this one lacks is missing too."""
    filled = rows.set_index("replicate").reindex(range(size))
    given: Mapping[str, Any] = {
        x: filled[x].to_numpy(float, copy=True)
        for x in ("estimate", "se", "lower", "upper")
        if x in rows and rows[x].notna().any()
    }
    value, se, limits = given.get("estimate", np.full(size, np.nan)), given.get("se"), None
    if "lower" in given and "upper" in given:
        limits = np.array([given["lower"], given["upper"]])
    elif se is not None:
        limits = value + ndtri(0.5 + level / 2) * np.array([[-1], [1]]) * se
    outcome = Outcome(value, se, limits, None, None, {MISSING: np.isnan(value)})
    return score_estimate(outcome, Estimate({target: value}), scenario, target, size)
