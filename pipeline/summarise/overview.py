"""The tables boiled down across scenarios, for the closing output and the report."""

import pandas as pd

from pipeline.model import Study
from pipeline.summarise.rows import message_kind


def standings(efficiency: pd.DataFrame, winners: pd.DataFrame) -> pd.DataFrame:
    """By target and estimator: the spread of re_mse over scenarios, and how often it is best.

    The survivors of many failures are a biased selection, so those scenarios are left out.
    """
    found = efficiency[efficiency["measure"] == "re_mse"]
    sound = found["n_used"] >= found["n_failed"]
    found = found.assign(value=found["value"].where(sound), heavy_tail=found["heavy_tail"] & sound)
    rows = found.groupby(["target", "estimator"], sort=False)
    table = rows["value"].agg(["median", "min", "max"])
    table["heavy_tail"] = rows["heavy_tail"].any()
    wins = winners.groupby(["target", "winner"]).size().to_dict()
    table["wins"] = [wins.get(key, 0) for key in table.index]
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
