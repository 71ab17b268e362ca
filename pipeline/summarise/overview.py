"""Condense the result tables across scenarios, for the closing output and the report."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from estimators.fitting.boundary import BEST_FIT_IS
from estimators.intervals.regions.calibration import level_kind
from pipeline.model.columns import CHOSEN
from pipeline.model.study import Study, digest
from pipeline.model.text import counted, level_text, listed, span
from pipeline.summarise.contest import NO_WINNER
from pipeline.summarise.rows import SAME_ESTIMATES, message_kind

_MANY_DROPPED = 0.05  # Dropping this share can move a median by 0.06 standard deviations.
_SAME_SHARE = 0.015  # Censored shares that are this close are shown as one.

_OF_ESTIMATES, _OF_INTERVALS = ("mean", "mse"), ("mean_width", "median_width", "rejection_rate")
MEASURES_OF_REPEATS = (*_OF_ESTIMATES, *_OF_INTERVALS)


def distinct_contests(study: Study) -> set[str]:
    """Return the ids of the scenarios to count when wins and efficiencies are tallied.

    Scenarios that differ only in an option that changes no contender's estimate, such as `level`,
    repeat the same comparison. Only the first of them is counted.
    """
    contenders = [each for each in study.estimators.values() if each.contender]
    firsts: dict[str, str] = {}
    for scenario in study.scenarios:
        options = {
            name: value
            for name, value in scenario.swept.items()
            if any(each.estimates_depend_on(name) for each in contenders)
        }
        firsts.setdefault(digest(scenario.design.key, options, scenario.constants), scenario.id)
    return set(firsts.values())


def contests(study: Study, winners: pd.DataFrame) -> pd.DataFrame:
    """Return the distinct rows of `winners` with two or more contenders, with `tied` as a list."""
    met = winners["runner_up"].notna() | winners["winner"].isna()
    rows = winners[met & winners["scenario"].isin(distinct_contests(study))]
    return rows.assign(tied=rows["tied"].map(json.loads))


def provenance(study: Study) -> Iterator[str]:
    """Yield the cautions that follow from how the results were produced."""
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


def censored_shares(
    study: Study, summary: pd.DataFrame, most: int
) -> tuple[list[str], dict[tuple[str, ...], float]]:
    """Return the factors that vary, and the censored share at each combination of their levels.

    With over `most` scenarios, a factor is left out if the share hardly changes with it.
    """
    share = dict(zip(summary["scenario"], summary["value"], strict=True))
    scenarios = [each for each in study.scenarios if each.id in share]

    def by_levels(factors: list[str]) -> dict[tuple[str, ...], list[float]]:
        groups: dict[tuple[str, ...], list[float]] = {}
        for each in scenarios:
            levels = tuple(level_text(each.factors.get(name, "")) for name in factors)
            groups.setdefault(levels, []).append(share[each.id])
        return groups

    factors = [name for name in study.factors if len(by_levels([name])) > 1]
    for name in factors[::-1] if len(scenarios) > most else ():
        others = [each for each in factors if each != name]
        if all(max(x) - min(x) < _SAME_SHARE for x in by_levels(others).values()):
            factors = others
    return factors, {levels: sum(x) / len(x) for levels, x in by_levels(factors).items()}


def no_winner(target: str, scenarios: int) -> str:
    """Return the sentence that says in how many scenarios a target has no winner."""
    return f"For {target}, there is no winner in {counted(scenarios, 'scenario')}: {NO_WINNER}."


def standings(study: Study, efficiency: pd.DataFrame, winners: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the median and range of re_mse, clear wins and ties, by target and estimator.

    A scenario's re_mse is left out if most of its replicates failed, because the rest are a biased
    selection.
    """
    found = efficiency[efficiency["measure"] == "re_mse"]
    usable = found["n_used"] >= found["n_failed"]
    found = found.assign(
        value=found["value"].where(usable), heavy_tail=found["heavy_tail"] & usable
    )
    rows = found.groupby(["target", "estimator"], sort=False)
    table = rows["value"].agg(["median", "min", "max"])
    table["heavy_tail"] = rows["heavy_tail"].any()
    wins, ties = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for row in contests(study, winners).to_dict("records"):
        tally = ties if row["tied"] else wins
        tally.update((row["target"], label) for label in (row["winner"], *row["tied"]))
    table["wins"] = [wins[key] for key in table.index]
    table["ties"] = [ties[key] for key in table.index]
    return table.reset_index()


def inexact_levels(study: Study) -> Iterator[str]:
    """Yield a sentence for each confidence set whose level is not exact in some scenario."""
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
    """Yield the rejection rates for each tested target: first the size, and then the power."""
    truths = {each.id: each.truth for each in study.scenarios}
    rows = summary[(summary["measure"] == "rejection_rate") & (summary["n_used"] > 0)]
    for key, own in rows.groupby("target", sort=False):
        target, null = str(key), study.hypothesis.get(str(key))
        null_is_true = own["scenario"].map(
            lambda x, t=target, h=null: h is not None and math.isclose(truths[x][t], h)
        )
        for is_true, part in reversed(list(own.groupby(null_is_true))):
            rates = part.groupby("estimator", sort=False)["value"]
            spans = listed([f"{span(values, '.3f')} for {label}" for label, values in rates])
            if null is None:
                what, where = f"the hypothesis on {target}", ""
            else:
                what = f"{target} = {null:g}"
                where = " where it is true" if is_true else " where it is false"
            yield f"The rate of rejecting {what}{where} is {spans}."


def with_levels(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the rows with a column `nominal`, the confidence level behind each."""
    scenarios = {scenario.id: scenario for scenario in study.scenarios}
    pairs = zip(rows["scenario"], rows["estimator"], strict=True)
    levels = [study.estimators[label].settings(scenarios[key])["level"] for key, label in pairs]
    return rows.assign(nominal=pd.Series(levels, index=rows.index, dtype=float))


def failure_tally(study: Study, failures: pd.DataFrame) -> pd.DataFrame:
    """Tally failures by estimator and reason, each with an example scenario and replicate."""
    return _tally(_without_repeats(study, failures), ["estimator", "status"], "n_failed")


def warning_tally(study: Study, warnings: pd.DataFrame) -> pd.DataFrame:
    """Tally warnings in the same way."""
    return _tally(_without_repeats(study, warnings), ["estimator"], "n_warned")


def _tally(rows: pd.DataFrame, keys: list[str], count: str) -> pd.DataFrame:
    kinds = rows["message"].map(message_kind).rename("kind")
    tally = rows.groupby([*keys, kinds], sort=False).agg(
        message=("message", "first"),
        count=(count, "sum"),
        scenarios=("scenario", "nunique"),
        scenario=("scenario", "first"),
        replicate=("replicate", "first"),
    )
    ordered = tally.reset_index().sort_values("count", ascending=False, kind="stable")
    return ordered.rename(columns={"count": count})


def heavy_tails(study: Study, summary: pd.DataFrame) -> pd.DataFrame:
    """Count the scenarios whose variance is flagged as heavy-tailed, by estimator and target."""
    flagged = summary[summary["heavy_tail"] & (summary["measure"] == "variance")]
    flagged = _without_repeats(study, flagged)
    grouped = flagged.groupby(["estimator", "target"], sort=False)["scenario"]
    return grouped.agg(scenarios="nunique", example="first").reset_index()


def _dropped_shares(study: Study, summary: pd.DataFrame) -> "pd.Series[float]":
    """Return each estimator's highest share of replicates left out of the medians, if large."""
    rows = _without_repeats(study, summary[summary["measure"] == "median_bias"])
    shares = rows["n_failed"] / (rows["n_used"] + rows["n_failed"])
    highest = shares.groupby(rows["estimator"], sort=False).max()
    return highest[highest >= _MANY_DROPPED]


def dropped_fits(study: Study, summary: pd.DataFrame, failures: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if some estimators fail so often that their measures may be biased."""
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
    """Return a sentence that recommends the medians, except for estimators that drop many fits."""
    flagged = list(heavy_tails(study, summary)["estimator"].unique())
    usable = [label for label in flagged if label not in _dropped_shares(study, summary)]
    where = "there" if usable == flagged else f"for {listed(usable)}"
    return f"Read median_bias and median_absolute_error {where}." if usable else ""


def _without_repeats(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows of labels that only add an interval to another label's estimates."""
    repeats = [label for label, each in study.estimators.items() if each.repeats]
    return rows[~rows["estimator"].isin(repeats)]


def with_repeats_marked(study: Study, summary: pd.DataFrame) -> Study:
    """Return the study, with the plug-ins that only add an interval to another's estimates marked.

    The study file cannot show that two functions give the same estimates, but their results can.
    """
    rows = summary[summary["measure"].isin(MEASURES_OF_REPEATS)]
    values = rows.pivot(
        index=["measure", "scenario", "target"], columns="estimator", values="value"
    )
    of_estimates = values.index.get_level_values("measure").isin(_OF_ESTIMATES)
    marked = dict(study.estimators)
    for first, second in combinations((x for x in marked if x in values), 2):
        one, two = marked[first], marked[second]
        if one.repeats or two.repeats or not one.may_be_repeated_by(two):
            continue
        agree = np.isclose(values[first], values[second], SAME_ESTIMATES, 0, equal_nan=True)
        if of_estimates.any() and agree[of_estimates].all() and not agree.all():
            marked[second] = replace(two, repeats=first, contender=False)
    return replace(study, estimators=marked)


def choices(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the share of the samples that chose each family, by scenario and estimator.

    All targets share the choice, so the one with the most estimates stands for them.
    """
    rows = summary[summary["measure"].str.startswith(CHOSEN) & (summary["n_used"] > 0)]
    fullest = rows.sort_values("n_used", ascending=False, kind="stable")
    rows = fullest.drop_duplicates(["scenario", "estimator", "measure"]).sort_index()
    return rows.assign(chosen=rows["measure"].str.removeprefix(CHOSEN))
