"""The tables boiled down across scenarios, for the closing output and the report."""

import json

import pandas as pd

from pipeline.model import Study
from pipeline.summarise.rows import message_kind


def standings(efficiency: pd.DataFrame, winners: pd.DataFrame) -> pd.DataFrame:
    """By target and estimator: the spread of re_mse over scenarios, and how often it is best."""
    rows = efficiency[efficiency["measure"] == "re_mse"].groupby(
        ["target", "estimator"], sort=False
    )
    table = rows["value"].agg(["median", "min", "max"])
    table["heavy_tail"] = rows["heavy_tail"].any()
    outcomes = winners.assign(clear=winners["tied"] == "[]", tied=winners["tied"].map(json.loads))
    wins = outcomes.groupby(["target", "winner"])["clear"]
    ties = outcomes.explode("tied").groupby(["target", "tied"]).size()
    for name, counts in {"wins": wins.size(), "clear_wins": wins.sum(), "ties": ties}.items():
        found = counts.to_dict()
        table[name] = [int(found.get(key, 0)) for key in table.index]
    return table.reset_index()


def with_levels(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Add `nominal`, the confidence level behind each row."""
    scenarios = {scenario.id: scenario for scenario in study.scenarios}
    pairs = zip(rows["scenario"], rows["estimator"], strict=True)
    levels = [study.estimators[label].settings(scenarios[key])["level"] for key, label in pairs]
    return rows.assign(nominal=pd.Series(levels, index=rows.index, dtype=float))


def failure_tally(failures: pd.DataFrame) -> pd.DataFrame:
    """Failures by estimator and reason, each with a scenario and replicate that shows it."""
    kinds = failures["message"].map(message_kind).rename("kind")
    tally = failures.groupby(["estimator", "status", kinds], sort=False).agg(
        message=("message", "first"),
        n_failed=("n_failed", "sum"),
        scenarios=("scenario", "nunique"),
        scenario=("scenario", "first"),
        replicate=("replicate", "first"),
    )
    return tally.reset_index().sort_values("n_failed", ascending=False, kind="stable")


def heavy_tails(summary: pd.DataFrame) -> pd.DataFrame:
    """By estimator and target: in how many scenarios a few replicates decide the means."""
    flagged = summary[summary["heavy_tail"] & (summary["measure"] == "variance")]
    grouped = flagged.groupby(["estimator", "target"], sort=False)["scenario"]
    return grouped.agg(scenarios="nunique", example="first").reset_index()
