"""The tables boiled down across scenarios, for the closing output and the report."""

import json
import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from estimators.fitting.boundary import BEST_FIT_IS
from estimators.intervals.regions.calibration import level_kind
from pipeline.model.study import Study, digest
from pipeline.model.text import counted, listed, span
from pipeline.summarise.contest import NO_WINNER
from pipeline.summarise.rows import message_kind

_MANY_DROPPED = 0.05  # dropping such a share can move a median by 0.06 standard deviations


def distinct_contests(study: Study) -> set[str]:
    """The ids of the scenarios that count once each, when wins and efficiencies are tallied.

    A swept option that changes no estimate, such as `level`, repeats a scenario's contest.
    """
    points = [each for each in study.estimators.values() if each.contender]
    firsts: dict[str, str] = {}
    for scenario in study.scenarios:
        options = {
            name: value
            for name, value in scenario.swept.items()
            if any(each.estimates_depend_on(name) for each in points)
        }
        firsts.setdefault(digest(scenario.design.key, options), scenario.id)
    return set(firsts.values())


def contests(study: Study, winners: pd.DataFrame) -> pd.DataFrame:
    """The rows of `winners` in which two or more contenders met, with `tied` as a list."""
    met = winners["runner_up"].notna() | winners["winner"].isna()
    rows = winners[met & winners["scenario"].isin(distinct_contests(study))]
    return rows.assign(tied=rows["tied"].map(json.loads))


def provenance(study: Study) -> Iterator[str]:
    yield from study.cautions
    for why in study.uncorrected():
        yield f"Running the study again corrects some of these results: {why}."
    if study.imported:
        yield "These replicates were imported, so the run cannot be grown or replayed."
    if not study.paired:
        yield (
            "No replicate column was given, so nothing is paired: efficiencies and ties take the "
            "estimators as independent."
        )


def no_winner(target: str, scenarios: int) -> str:
    return f"For {target}, there is no winner in {counted(scenarios, 'scenario')}: {NO_WINNER}."


def standings(study: Study, efficiency: pd.DataFrame, winners: pd.DataFrame) -> pd.DataFrame:
    """By target and estimator: the spread of re_mse over scenarios, its clear wins and its ties.

    The survivors of many failures are a biased selection, so those scenarios have no re_mse here.
    """
    found = efficiency[efficiency["measure"] == "re_mse"]
    sound = found["n_used"] >= found["n_failed"]
    found = found.assign(value=found["value"].where(sound), heavy_tail=found["heavy_tail"] & sound)
    rows = found.groupby(["target", "estimator"], sort=False)
    table = rows["value"].agg(["median", "min", "max"])
    table["heavy_tail"] = rows["heavy_tail"].any()
    wins, ties = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for row in contests(study, winners).to_dict("records"):
        (ties if row["tied"] else wins).update(
            (row["target"], label) for label in (row["winner"], *row["tied"])
        )
    table["wins"], table["ties"] = ([tally[key] for key in table.index] for tally in (wins, ties))
    return table.reset_index()


def inexact_levels(study: Study) -> Iterator[str]:
    """A sentence for each confidence set whose level is not exact in some scenario."""
    for label, candidate in study.estimators.items():
        if not candidate.region or "critical" not in candidate.defaults:
            continue
        kinds = Counter(
            level_kind(
                (dict(candidate.defaults) | candidate.settings(each))["critical"],
                each.design.plan,
            )
            for each in study.scenarios
        )
        total = counted(len(study.scenarios), "scenario")
        if count := kinds["asymptotic"]:
            yield (
                f"The level of {label} is only asymptotic in {count} of {total}: its critical "
                "value comes from χ², and small samples can cover less often."
            )
        if count := kinds["given"]:
            yield (
                f"The level of {label} is only nominal in {count} of {total}: its critical "
                "value was given, and does not follow from the level."
            )


def rejections(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    """A sentence for each target that is tested: its size, and then its power."""
    truths = {each.id: each.truth for each in study.scenarios}
    rows = summary[(summary["measure"] == "rejection_rate") & (summary["n_used"] > 0)]
    for key, own in rows.groupby("target", sort=False):
        target, null = str(key), study.hypothesis.get(str(key))
        holds = own["scenario"].map(
            lambda x, t=target, h=null: h is not None and math.isclose(truths[x][t], h)
        )
        for is_true, part in reversed(list(own.groupby(holds))):
            rates = part.groupby("estimator", sort=False)["value"]
            spans = listed([f"{span(values, '.3f')} for {label}" for label, values in rates])
            what = f"{target} = {null:g}" if null is not None else f"the hypothesis on {target}"
            where = "" if null is None else " where it is true" if is_true else " where it is false"
            yield f"The rate of rejecting {what}{where} is {spans}."


def with_levels(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Add `nominal`, the confidence level behind each row."""
    scenarios = {scenario.id: scenario for scenario in study.scenarios}
    pairs = zip(rows["scenario"], rows["estimator"], strict=True)
    levels = [study.estimators[label].settings(scenarios[key])["level"] for key, label in pairs]
    return rows.assign(nominal=pd.Series(levels, index=rows.index, dtype=float))


def failure_tally(study: Study, failures: pd.DataFrame) -> pd.DataFrame:
    """Failures by estimator and reason, each with a scenario and replicate that shows it."""
    failures = _without_repeats(study, failures)
    kinds = failures["message"].map(message_kind).rename("kind")
    tally = failures.groupby(["estimator", "status", kinds], sort=False).agg(
        message=("message", "first"),
        n_failed=("n_failed", "sum"),
        scenarios=("scenario", "nunique"),
        scenario=("scenario", "first"),
        replicate=("replicate", "first"),
    )
    return tally.reset_index().sort_values("n_failed", ascending=False, kind="stable")


def heavy_tails(study: Study, summary: pd.DataFrame) -> pd.DataFrame:
    """By estimator and target: in how many scenarios a few replicates decide the means."""
    flagged = summary[summary["heavy_tail"] & (summary["measure"] == "variance")]
    grouped = _without_repeats(study, flagged).groupby(["estimator", "target"], sort=False)[
        "scenario"
    ]
    return grouped.agg(scenarios="nunique", example="first").reset_index()


def _dropped_shares(study: Study, summary: pd.DataFrame) -> "pd.Series[float]":
    """Give the highest share of replicates that the medians lack, for each estimator with many."""
    rows = _without_repeats(study, summary[summary["measure"] == "median_bias"])
    shares = rows["n_failed"] / (rows["n_used"] + rows["n_failed"])
    highest = shares.groupby(rows["estimator"], sort=False).max()
    return highest[highest >= _MANY_DROPPED]


def dropped_fits(study: Study, summary: pd.DataFrame, failures: pd.DataFrame) -> Iterator[str]:
    """Warn of the estimators whose measures rest on a selection of the samples."""
    if (shares := _dropped_shares(study, summary)).empty:
        return
    lost = listed([f"{share:.0%} for {label}" for label, share in shares.items()])
    warning = (
        f"Many fits are dropped: in some scenario, {lost}. Every measure, the medians too, "
        "describes the other samples alone, and a bias can even change its sign."
    )
    at_limit = set(failures.loc[failures["message"].str.startswith(BEST_FIT_IS), "estimator"])
    if labels := [str(x) for x in shares.index if x in at_limit and not study.imported]:
        warning += f" To keep the fits at a limit, give {listed(labels)} the option at_limit: use."
    yield warning


def advice_on_heavy_tails(study: Study, summary: pd.DataFrame) -> str:
    """Recommend the medians, but not for an estimator that has dropped many fits."""
    flagged = list(heavy_tails(study, summary)["estimator"].unique())
    sound = [label for label in flagged if label not in _dropped_shares(study, summary)]
    where = "there" if sound == flagged else f"for {listed(sound)}"
    return f"Read median_bias and median_absolute_error {where}." if sound else ""


def _without_repeats(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Labels that add only an interval would list the same fits again."""
    return rows[
        ~rows["estimator"].isin([x for x, each in study.estimators.items() if each.repeats])
    ]
