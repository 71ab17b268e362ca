"""Compare a study's confidence intervals by coverage, balance of misses and width.

An interval holds its level if it passes the rule of `verdict.py` in every scenario. It is lopsided
if the same rule fails it on one side, where the nominal miss rate is (1 − level)/2. The shortest
has the lowest geometric mean of its median widths over the scenarios. The command line's closing
output and the report both take their answer from here.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.model.study import Study, digest
from pipeline.model.text import listed, short, span
from pipeline.summarise.verdict import MARKS, MOST_REPLICATES, RULE, Misses, Outcome, overall

MEASURES = ("coverage", "truth_below", "truth_above", "median_width", "failure_rate")
LEGEND = (
    f"Coverage is over the scenarios. {RULE} Beside it are the highest shares that miss on each "
    "side, with * where the same rule fails them. The width is the median one, as a multiple of "
    "the narrowest interval's."
)
_SIDES = {"truth_below": "below", "truth_above": "above"}


@dataclass(frozen=True)
class IntervalRecord:
    """The performance of one interval for one target, over all scenarios."""

    name: str
    coverage: tuple[float, ...]  # Each scenario's coverage counts only the intervals that exist.
    misses: Sequence[Misses]  # Each scenario's misses include the intervals that do not exist.
    sides: Mapping[str, Sequence[Misses]]  # The misses have the truth "below" or "above".
    missing: float  # This is the highest share of replicates without an interval.
    # The width is the geometric mean of the scenarios' medians, relative to the narrowest interval.
    width: float
    width_error: float  # This is the MCSE of the logarithm of that geometric mean.

    @property
    def outcome(self) -> Outcome:
        return overall({each.outcome for each in self.misses})

    @property
    def lopsided(self) -> list[str]:
        """The sides, "below" or "above", on which the truth lies too often in some scenario."""
        return [x for x, own in self.sides.items() if any(each.outcome == "fails" for each in own)]

    def cells(self) -> list[str]:
        """Return the texts of this interval's row in `Comparison.table`."""
        sides = (
            f"{max(each.rate for each in own):.3f}{MARKS['fails'] if x in self.lopsided else ''}"
            for x, own in self.sides.items()
        )
        held = sum(each.outcome == "holds" for each in self.misses)
        return [
            self.name,
            span(self.coverage, ".3f") + MARKS[self.outcome],
            f"{held} of {len(self.misses)}",
            *sides,
            short(self.width),
            f"{self.missing:.0%}" if self.missing else "",
        ]


@dataclass(frozen=True)
class Comparison:
    """All the intervals for one target at one confidence level."""

    target: str
    level: float
    entries: Sequence[IntervalRecord]

    @property
    def table(self) -> list[list[str]]:
        """The header and a row for each interval. The last column is left out if it is empty."""
        head = ["", "coverage", "holds in", "truth below", "truth above", "width", "no interval"]
        rows = [head, *(entry.cells() for entry in self.entries)]
        return rows if any(x.missing for x in self.entries) else [row[:-1] for row in rows]

    @property
    def answer(self) -> str:
        """The conclusion of the comparison, as a paragraph."""
        return " ".join(self._sentences())

    def _sentences(self) -> Iterator[str]:
        """Yield the sentences on coverage, then on the balance of misses, then on width."""
        verdicts = verdict_clauses({x.name: x.misses for x in self.entries})
        yield f"For {self.target} at level {self.level:g}, {'; '.join(verdicts)}."
        for each in self.entries:
            if each.outcome != "holds" and each.missing > (1 - self.level) / 2:
                yield f"Up to {each.missing:.0%} of {each.name}'s intervals are missing."
        holders = sorted((x for x in self.entries if x.outcome == "holds"), key=lambda x: x.width)
        for side in _SIDES.values():
            if names := [x.name for x in holders if side in x.lopsided]:
                yield f"The misses of {listed(names)} are lopsided: the truth is too often {side}."
        if len(holders) > 1:
            yield from _shortest(holders)


def verdict_clauses(intervals: Mapping[str, Sequence[Misses]]) -> Iterator[str]:
    """Yield clauses that say which intervals hold their level, fail, or are still in doubt.

    `intervals` maps each interval's name to its misses in each scenario.
    """
    names: dict[Outcome, list[str]] = {"holds": [], "fails": [], "untold": []}
    for name, misses in intervals.items():
        names[overall({each.outcome for each in misses})].append(name)
    if held := names["holds"]:
        yield listed(held) + (" holds its level" if len(held) == 1 else " hold their level")
    if failed := names["fails"]:
        worst = [f"{x} (miss rate up to {max(m.rate for m in intervals[x]):.3f})" for x in failed]
        yield listed(worst) + (" fails" if len(failed) == 1 else " fail")
    if untold := names["untold"]:
        needs = [f"{name} ({_replicates_needed(intervals[name])})" for name in untold]
        yield f"there are too few replicates to tell for {listed(needs)}"


def _replicates_needed(misses: Sequence[Misses]) -> str:
    """Return words such as "about 2,000 would", for the scenario that needs most replicates."""
    needed = max(each.needed for each in misses if each.outcome == "untold")
    return f"{'about' if needed < MOST_REPLICATES else 'over'} {needed:,} would"


def _shortest(holders: Sequence[IntervalRecord]) -> Iterator[str]:
    """Yield the sentence that names the shortest interval. `holders` is sorted by width."""
    best, *others = holders
    if math.isfinite(best.width):
        tied = [
            x.name
            for x in others
            if math.log(x.width / best.width) < 2 * math.hypot(x.width_error, best.width_error)
        ]
        close = f", though within Monte Carlo error of {listed(tied)}" if tied else ""
        yield f"Of those that hold, {best.name} is the shortest{close}."


def comparisons(study: Study, summary: pd.DataFrame) -> Iterator[Comparison]:
    """Yield a comparison for each target and confidence level.

    `summary` needs only the rows of `MEASURES`. If `interval` is a factor of the study, each of its
    levels is compared as if it were an estimator of its own.
    """
    point_estimators = [label for label, each in study.estimators.items() if not each.region]
    rows = summary[summary["measure"].isin(MEASURES) & summary["estimator"].isin(point_estimators)]
    rows = rows[
        ["scenario", "estimator", "target", "measure", "value", "mcse", "n_used", "n_failed"]
    ]
    rows = rows.merge(_interval_names(study, point_estimators))
    rows = rows.drop_duplicates(["target", "level", "name", "place", "measure"])
    for _, own in rows.groupby(["target", "level"], sort=False):
        target, level = own["target"].iloc[0], own["level"].iloc[0]
        if entries := list(_records(own, level)):
            yield Comparison(target, level, entries)


def _interval_names(study: Study, labels: Sequence[str]) -> pd.DataFrame:
    """Return the name, level and place of the interval of each scenario and estimator.

    Scenarios have the same `place` if they differ only in the factors `interval` and `level`.
    Widths are compared within a place.
    """
    records = []
    for scenario in study.scenarios:
        others = {**scenario.swept, "interval": 0, "level": 0}
        place = digest(scenario.design.key, others, scenario.constants)
        for label in labels:
            candidate = study.estimators[label]
            is_swept = (
                "interval" in candidate.interval_keys
                and "interval" in scenario.swept
                and "interval" not in candidate.options
            )
            options = candidate.interval_options(scenario)
            name = f"{label} ({options.interval})" if is_swept else label
            records.append((scenario.id, label, name, options.level, place))
    return pd.DataFrame(records, columns=["scenario", "estimator", "name", "level", "place"])


def _records(rows: pd.DataFrame, level: float) -> Iterator[IntervalRecord]:
    """Yield a record for each interval, from the summary rows of one target and level."""
    medians = rows[(rows["measure"] == "median_width") & (rows["n_used"] > 0)]
    # A parameter that is held fixed has a width of 0, and so no interval to judge.
    medians = medians[medians.groupby("name")["value"].transform("max") > 0]
    widths, mcses = (
        medians.pivot(index="place", columns="name", values=x) for x in ("value", "mcse")
    )
    widths = widths.dropna()  # Keep the places where every interval has a width.
    with np.errstate(all="ignore"):
        log_widths = widths.apply(np.log).mean()
        errors = ((mcses / widths) ** 2).sum() ** 0.5 / max(len(widths), 1)
    for name, own in rows[rows["name"].isin(widths.columns)].groupby("name", sort=False):
        by_measure = {str(measure): each for measure, each in own.groupby("measure")}
        coverage, failures = by_measure["coverage"], by_measure["failure_rate"]
        # Where every fit of a scenario has failed, there may be no row of coverage.
        all_failed = failures[
            (failures["n_used"] == 0) & ~failures["place"].isin(coverage["place"])
        ]
        counts = pd.concat([coverage, all_failed]).query("n_used + n_failed > 0")
        yield IntervalRecord(
            name=str(name),
            coverage=tuple(coverage["value"].dropna()),
            misses=[
                Misses.of(row["value"], row["n_used"], row["n_failed"], level)
                for row in counts.to_dict("records")
            ],
            sides={side: _one_sided_misses(by_measure[x], level) for x, side in _SIDES.items()},
            missing=float((counts["n_failed"] / (counts["n_used"] + counts["n_failed"])).max()),
            width=math.exp(log_widths[str(name)] - log_widths.min())
            if math.isfinite(log_widths.min())
            else math.nan,
            width_error=float(errors[str(name)]),
        )


def _one_sided_misses(shares: pd.DataFrame, level: float) -> list[Misses]:
    """Turn the rows of `truth_below` or `truth_above` into counts of misses."""
    return [
        Misses(round(share * count), count, (1 - level) / 2)
        for share, count in zip(shares["value"], shares["n_used"], strict=True)
        if count
    ]
