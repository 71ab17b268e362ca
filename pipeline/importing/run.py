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
    """Turn a table of replicates that were computed elsewhere into a run.

    The run has the same tables and report as any other, but cannot be extended or replayed.

    Parameters
    ----------
    table : DataFrame, str or path-like
        The table, or a file such as CSV, xlsx or Parquet, with a row for each replicate and
        estimator.
    estimate : str
        The column of estimates. A missing estimate counts as a failure.
    estimator : str
        The column that names the estimator.
    truth : str or float
        The column of true values, or the true value itself.
    out : str or path-like
        The folder or URL in which to store the run.
    se : str, optional
        The column of standard errors. Without `lower` and `upper`, these give Wald intervals.
    lower, upper : str, optional
        The columns of confidence limits. Give both or neither.
    replicate : str, optional
        The column that identifies the data set, and so pairs the estimators. Without it, they are
        compared as independent runs.
    factors : sequence of str, optional
        The columns that tell the scenarios apart.
    target : str, optional
        The column that names the target, or the name itself. The default is the name of the column
        of estimates.
    baseline : str, optional
        The estimator against which efficiency is measured. The default is the first.
    hypothesis : float, optional
        The target's value under a null hypothesis, which adds the rejection rate.
    level : float, default 0.95
        The confidence level of the intervals.
    overwrite : bool, default False
        Whether to replace a run that `out` holds.
    report : bool, default True
        Whether to write the HTML report.

    Returns
    -------
    Run
        The tables of results.

    Raises
    ------
    InputError
        If a column is missing or invalid, two rows have the same key, or `out` cannot be used.

    Examples
    --------
    >>> import pandas as pd
    >>> import censim
    >>> table = pd.DataFrame({"method": ["a"] * 3 + ["b"] * 3, "slope": [1, 2, 3, 2, 3, 4]})
    >>> imported = censim.import_replicates(
    ...     table, estimate="slope", estimator="method", truth=2, out="imported", report=False
    ... )
    >>> bias = imported.summary.query("measure == 'bias'")
    >>> print(bias[["estimator", "value", "mcse"]].round(3).to_string(index=False))
    estimator  value  mcse
            a    0.0 0.577
            b    1.0 0.577
    """
    factors = [factors] if isinstance(factors, str) else factors
    roles = Roles(
        estimate=estimate,
        estimator=estimator,
        truth=truth,
        se=se,
        lower=lower,
        upper=upper,
        replicate=replicate,
        factors=factors,
        target=target,
    )
    rows, levels = read_replicates(table, roles, notes=[], decimal=None, sheet=None)
    name = "imported" if isinstance(table, pd.DataFrame) else Path(table).stem
    study = imported_study(
        name,
        rows,
        levels,
        paired=replicate is not None,
        baseline=baseline,
        hypothesis=hypothesis,
        level=level,
    )
    command = "censim.import_replicates(…)"
    return Run(write_run(study, rows, Folder.at(out), command, overwrite=overwrite, report=report))


def imported_study(
    name: str,
    rows: pd.DataFrame,
    levels: pd.DataFrame,
    paired: bool,
    baseline: str | None,
    hypothesis: Any,
    level: Any,
) -> Study:
    """Describe imported replicates as a study, with a scenario for each row of `levels`."""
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
        design = Design(
            family="",
            parameters=(),
            n=0,
            scheme="",
            options={},
            key=digest("imported", factors),
            block=1,
            plan=None,
            code_digest="",
        )
        truth = {
            str(x): float(value)
            for x, value in own.groupby("target", sort=False)["truth"].first().items()
        }
        scenarios.append(Scenario("s" + design.key[:12], factors, design, swept={}, truth=truth))
    null = (
        {}
        if hypothesis is None
        else dict.fromkeys(targets, coerce(hypothesis, float, "--hypothesis"))
    )
    candidate = Candidate(
        method="imported",
        options={},
        defaults=defaults,
        contender=True,
        region=False,
        uses_truth=False,
        summary="Computed elsewhere.",
        code_digest="",
    )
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
    """Return a NumPy scalar as a Python one, and any other value as it is."""
    return value.item() if isinstance(value, np.generic) else value


def write_run(
    study: Study, rows: pd.DataFrame, folder: Folder, command: str, overwrite: bool, report: bool
) -> StoredRun:
    """Store the replicates in place of any that the folder holds, and write the tables."""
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
                cell = Cell(str(label), str(target))
                level = study.estimators[str(label)].defaults["level"]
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
        manifest = replace(manifest, complete=True)
        manifest.write(folder)
        run = StoredRun.of(folder, manifest)
        if report:
            write_report(run)
    return run


def _series(rows: pd.DataFrame, size: int, scenario: Scenario, target: str, level: float) -> Series:
    """Score one estimator's rows for one target. A replicate that has no row is a failure."""
    filled = rows.set_index("replicate").reindex(range(size))
    given: Mapping[str, Any] = {
        x: filled[x].to_numpy(float, copy=True)
        for x in ("estimate", "se", "lower", "upper")
        if x in rows and rows[x].notna().any()
    }
    value = given.get("estimate", np.full(size, np.nan))
    se, bounds = given.get("se"), None
    if "lower" in given and "upper" in given:
        bounds = np.array([given["lower"], given["upper"]])
    elif se is not None:
        bounds = value + ndtri(0.5 + level / 2) * np.array([[-1], [1]]) * se
    outcome = Outcome(
        value=value,
        se=se,
        limits=bounds,
        p_value=None,
        failed_resamples=None,
        failures={MISSING: np.isnan(value)},
    )
    return score_estimate(outcome, Estimate({target: value}), scenario, target, size)
