"""Print the summary with which a run ends."""

import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from pipeline.cli.terminal import percent, say, show_table, without_empty_columns
from pipeline.model.columns import CHOSEN
from pipeline.model.study import BAND, SET, Study
from pipeline.model.text import command_line, counted, listed, short, span
from pipeline.results.run import StoredRun
from pipeline.store.folder import Folder
from pipeline.summarise import intervals, overview

_TARGETS_SIDE_BY_SIDE = 2
_MOST_LINES = 8
_MOST_SHARES = 24
_WIDTH = 100


def show_closing(run: StoredRun, with_report: bool) -> None:
    """Print the main results, the failures, the warnings and where the files are."""
    measures = run.table("summary", pc.field("measure").isin(overview.MEASURES_OF_REPEATS))
    study = overview.with_repeats_marked(run.study, measures)
    run = replace(run, manifest=replace(run.manifest, study=study))
    say(f"{study.name}: {study.size_in_words}")
    for sentence in overview.provenance(study):
        say(textwrap.fill(sentence, _WIDTH))
    _show_censored_shares(run)
    if sum(not each.region and not each.repeats for each in study.estimators.values()) > 1:
        _show_efficiency(run)
    elif study.baseline:
        _show_errors(run, study.baseline)
    if study.compares_intervals:
        _show_intervals(run)
    _show_rejections(run)
    _show_choices(run)
    if any(candidate.region for candidate in study.estimators.values()):
        _show_regions(run)
    show_failures(run, failures := run.table("failures"))
    _show_warnings(run)
    spread = run.table("summary", pc.field("measure").isin(["variance", "median_bias"]))
    for warning in overview.dropped_fits(study, spread, failures):
        say(f"\n{textwrap.fill(warning, _WIDTH)}")
    _show_heavy_tails(study, spread)
    show_precision(run)
    files = "summary, efficiency and winners (.csv, .parquet), replicates/"
    if with_report:
        files = f"report.html, {files}"
    say(f"\nResults are in {shown_path(run.folder)}: {files}")


def shown_path(folder: Folder) -> str:
    """Return the folder's path, relative to the working folder if it lies within that."""
    path = folder.url
    with suppress(ValueError, OSError):
        path = str(Path(path).relative_to(Path.cwd()))
    return command_line([path])


def _show_censored_shares(run: StoredRun) -> None:
    """Print each scenario's censored share. Many scenarios are told by the factors that matter."""
    summary = run.table("summary", pc.field("measure") == "censored_share")
    factors, shares = overview.censored_shares(run.study, summary, most=_MOST_LINES)
    if not any(shares.values()):
        return
    if not factors:
        say(f"\nCensored: {percent(shares[()])} of a sample, on average.")
    elif len(shares) > _MOST_SHARES:
        ends = f"{percent(min(shares.values()))} to {percent(max(shares.values()))}"
        say(f"\nCensored: {ends} of a sample. summary.csv has each scenario's censored_share.")
    else:
        say("\nThe share of a sample that was censored, on average.\n")
        rows = [
            [*(level[: _WIDTH // 2] for level in levels), percent(x)]
            for levels, x in shares.items()
        ]
        show_table([[*factors, "censored"], *rows], left=len(factors))


def _show_efficiency(run: StoredRun) -> None:
    """Print each estimator's efficiency against the baseline, with its wins and ties."""
    study = run.study
    efficiency = run.table("efficiency", pc.field("measure") == "re_mse")
    winners = run.table("winners")
    table = overview.standings(study, efficiency, winners)
    cells = {(row["target"], row["estimator"]): row for row in table.to_dict("records")}

    def columns(target: str, label: str) -> list[str]:
        if (row := cells.get((target, label))) is None:
            return ["", "", "", ""]
        middle = short(row["median"]) + ("!" if row["heavy_tail"] else "")
        ends = f"{short(row['min'])} to {short(row['max'])}" if row["min"] < row["max"] else ""
        tally = [
            str(row[x]) if study.estimators[label].contender else "-" for x in ("wins", "ties")
        ]
        return [middle, ends, *tally]

    say(f"\nEfficiency: the MSE of {study.baseline} over each estimator's, so above 1 is better.")
    say("Its median and range over the scenarios; how many of them each contender wins clearly,")
    say("and in how many it ties for the lead within Monte Carlo error.")
    if (efficiency["n_used"] < efficiency["n_failed"]).any():
        say("The median and range leave out the scenarios where most fits failed.")
    targets, labels = list(table["target"].unique()), list(table["estimator"].unique())
    labels = [label for label in labels if not study.estimators[label].repeats]
    for at in range(0, len(targets), _TARGETS_SIDE_BY_SIDE):
        shown = targets[at : at + _TARGETS_SIDE_BY_SIDE]
        head = ["", *(word for target in shown for word in (target, "range", "wins", "ties"))]
        body = [
            [label, *(x for target in shown for x in columns(target, label))] for label in labels
        ]
        say()
        show_table(without_empty_columns([head, *body]))
    undecided = overview.contests(study, winners).query("winner.isna()")
    for target, count in undecided["target"].value_counts(sort=False).items():
        say(f"  {overview.no_winner(str(target), count)}")
    for label, own in table[table["estimator"] != study.baseline].groupby("estimator", sort=False):
        is_same = (own[["min", "max"]] == 1).all(axis=None)
        if label in labels and is_same and _fails_as_often(run, str(label)):
            say(f"  {label} gives the same estimates as {study.baseline}: check its options.")
    one_of_each_family = {x.design.family: x for x in study.scenarios}.values()
    wanted = {cell for scenario in one_of_each_family for cell in study.cells(scenario)}
    points = [label for label, each in study.estimators.items() if not each.region]
    if unmatched := sorted({x for own, x in wanted if own in points} - {*targets}):
        say(f"  No efficiency for {', '.join(unmatched)}: {study.baseline} has no estimates.")
    for label in points:
        if absent := [x for x in targets if (label, x) in wanted and (x, label) not in cells]:
            say(f"  {label} has no efficiency for {', '.join(absent)}: there are no estimates.")


def _fails_as_often(run: StoredRun, label: str) -> bool:
    """Tell whether an estimator has as many failed fits as the baseline."""
    failed = run.table("failures").groupby("estimator")["n_failed"].sum()
    return bool(failed.get(label, 0) == failed.get(run.study.baseline, 0))


def _show_errors(run: StoredRun, label: str) -> None:
    """Print the range of the bias and the RMSE, for a study with only one estimator."""
    wanted = pc.field("measure").isin(["bias", "rmse"]) & (pc.field("estimator") == label)
    table = [["", "bias", "RMSE"]]
    for target, rows in run.table("summary", wanted).groupby("target", sort=False):
        table.append([str(target), *(span(x, ".3g") for _, x in rows.groupby("measure")["value"])])
    is_shared = any(each.repeats for each in run.study.estimators.values())
    say(f"\nThe errors of {'the estimates' if is_shared else label}, over the scenarios.\n")
    show_table(table)


def _show_intervals(run: StoredRun) -> None:
    summary = run.table("summary", pc.field("measure").isin(intervals.MEASURES))
    if comparisons := list(intervals.comparisons(run.study, summary)):
        say(f"\n{textwrap.fill(f'Intervals. {intervals.LEGEND}', _WIDTH)}")
    for each in comparisons:
        say(f"\n{textwrap.fill(each.answer, _WIDTH)}\n")
        show_table(without_empty_columns(each.table))


def _show_rejections(run: StoredRun) -> None:
    rows = run.table("summary", pc.field("measure") == "rejection_rate")
    for sentence in overview.rejections(run.study, rows):
        say(f"\n{textwrap.fill(sentence, _WIDTH)}")


def _show_choices(run: StoredRun) -> None:
    rows = overview.choices(run.table("summary", pc.starts_with(pc.field("measure"), CHOSEN)))
    for label, own in rows.groupby("estimator", sort=False):
        shares = own.groupby("chosen", sort=False)["value"]
        words = listed([f"{family} in {span(values, '.0%')}" for family, values in shares])
        say(f"\n{textwrap.fill(f'{label} prefers {words} of the samples.', _WIDTH)}")


def _show_regions(run: StoredRun) -> None:
    """Print the coverage of each confidence region, and the widths of its intervals."""
    regions = [label for label, each in run.study.estimators.items() if each.region]
    wanted = pc.field("measure").isin(["coverage", "median_width"]) & pc.field("estimator").isin(
        regions
    )
    rows = overview.with_levels(run.table("summary", wanted), run.study)
    widths = list(rows.loc[rows["measure"] == "median_width", "target"].unique())[:3]
    table = [["", "level", "set coverage", "band coverage", *(f"width of {x}" for x in widths)]]
    for (level, label), own in rows.groupby(["nominal", "estimator"], sort=False):
        values = dict(iter(own.groupby(["measure", "target"])["value"]))
        spans = [values.get(("coverage", target)) for target in (SET, BAND)]
        middles = [values.get(("median_width", target)) for target in widths]
        table.append(
            [
                str(label),
                f"{level:g}",
                *("" if x is None else span(x, ".3f") for x in spans),
                *("" if x is None else short(x.median()) for x in middles),
            ]
        )
    say("\nCoverage over the scenarios, and the median of each interval's median width.\n")
    show_table(table)
    for sentence in overview.inexact_levels(run.study):
        say(f"  {sentence}")


def show_failures(run: StoredRun, failures: pd.DataFrame) -> None:
    """Print the commonest reasons for failure, each with the command that replays an example."""
    tally = [] if failures.empty else overview.failure_tally(run.study, failures).to_dict("records")
    if not tally:
        return
    total = sum(row["n_failed"] for row in tally)
    say(f"\n{counted(total, 'fit')} failed: counted in n_failed, and never averaged in.")
    for row in tally[:_MOST_LINES]:
        where = f"{row['n_failed']:,} {row['status']} in {counted(row['scenarios'], 'scenario')}"
        say(f"  {row['estimator']}: {where}: {row['message']}")
        if not run.study.imported:
            say(f"    censim replay {shown_path(run.folder)} {row['scenario']} {row['replicate']}")
    if len(tally) > _MOST_LINES:
        say(f"  and {len(tally) - _MOST_LINES} more reasons: see failures.csv")


def _show_warnings(run: StoredRun) -> None:
    """Print the commonest warnings of the user's code, each with a replicate to replay."""
    if (warnings := run.table("warnings")).empty:
        return
    tally = overview.warning_tally(run.study, warnings).to_dict("records")
    say("\nSome fits warned. They count like any other.")
    for row in tally[:_MOST_LINES]:
        where = f"{counted(row['n_warned'], 'fit')} in {counted(row['scenarios'], 'scenario')}"
        say(f"  {row['estimator']}: {where}: {row['message']}")
        say(f"    censim replay {shown_path(run.folder)} {row['scenario']} {row['replicate']}")
    if len(tally) > _MOST_LINES:
        say(f"  and {len(tally) - _MOST_LINES} more: see warnings.csv")


def _show_heavy_tails(study: Study, summary: pd.DataFrame) -> None:
    flagged = overview.heavy_tails(study, summary)
    if flagged.empty:
        return
    say("\n! Heavy tails: the variance and MSE may not exist, or a few replicates decide them, for")
    for label, own in flagged.groupby("estimator", sort=False):
        counts = zip(own["target"], own["scenarios"], strict=True)
        say(f"  {label}: " + ", ".join(f"{x} in {counted(k, 'scenario')}" for x, k in counts))
    advice = overview.advice_on_heavy_tails(study, summary)
    say(f"  Those rows have heavy_tail set. {advice}".rstrip())


def show_precision(run: StoredRun) -> None:
    """Print how many scenarios met the precision goal, if the study has one."""
    if (goal := run.study.precision) is None:
        return
    table = run.table("scenarios")
    capped = set(table.loc[table["precision_met"].eq(False), "scenario"])
    counts = f"{span(table['replicates'], ',')} replicates"
    met = int(table["precision_met"].eq(True).sum())
    say(f"\nPrecision: {met} of {len(table)} scenarios met the goal ({counts}).")
    if unchecked := len(table) - met - len(capped):
        say(f"In {unchecked}, no chosen estimator and target has the measure '{goal.measure}'.")
    if capped:
        say(
            f"{len(capped)} hit the cap of {goal.max_replicates:,} first, as scenarios.csv records:"
        )
        for scenario in [each for each in run.study.scenarios if each.id in capped][:_MOST_LINES]:
            say(f"  {scenario.id}  {scenario}")
