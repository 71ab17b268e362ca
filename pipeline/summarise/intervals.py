"""Which intervals hold their level, which of those are balanced, and which is shortest.

The closing output and the report both take their answer from here.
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
    """How one interval of one target did, over the scenarios."""

    name: str
    coverage: tuple[float, ...]  # among the replicates that have an interval
    misses: Sequence[Misses]
    sides: Mapping[str, Sequence[Misses]]
    missing: float  # the highest share of replicates without an interval
    width: float  # over the narrowest interval's: the geometric mean of the scenarios' medians
    width_error: float  # the MCSE of its logarithm

    @property
    def outcome(self) -> Outcome:
        return overall({each.outcome for each in self.misses})

    @property
    def lopsided(self) -> list[str]:
        """The sides on which the truth lies too often."""
        return [x for x, own in self.sides.items() if any(each.outcome == "fails" for each in own)]

    def cells(self) -> list[str]:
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
    target: str
    level: float
    entries: Sequence[IntervalRecord]

    @property
    def table(self) -> list[list[str]]:
        head = ["", "coverage", "holds in", "truth below", "truth above", "width", "no interval"]
        rows = [head, *(entry.cells() for entry in self.entries)]
        return rows if any(x.missing for x in self.entries) else [row[:-1] for row in rows]

    @property
    def answer(self) -> str:
        return " ".join(self._sentences())

    def _sentences(self) -> Iterator[str]:
        """Total coverage comes first, then its balance, and then the width."""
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
    """Say which of these hold their level in all scenarios, which fail, and which are in doubt."""
    names: dict[Outcome, list[str]] = {"holds": [], "fails": [], "untold": []}
    for name, misses in intervals.items():
        names[overall({each.outcome for each in misses})].append(name)
    if held := names["holds"]:
        yield listed(held) + (" holds its level" if len(held) == 1 else " hold their level")
    if failed := names["fails"]:
        worst = [f"{x} (miss rate up to {max(m.rate for m in intervals[x]):.3f})" for x in failed]
        yield listed(worst) + (" fails" if len(failed) == 1 else " fail")
    if untold := names["untold"]:
        needs = [f"{name} ({_would_tell(intervals[name])})" for name in untold]
        yield f"there are too few replicates to tell for {listed(needs)}"


def _would_tell(misses: Sequence[Misses]) -> str:
    needed = max(each.needed for each in misses if each.outcome == "untold")
    return f"{'about' if needed < MOST_REPLICATES else 'over'} {needed:,} would"


def _shortest(holders: Sequence[IntervalRecord]) -> Iterator[str]:
    best, *others = holders
    if math.isfinite(best.width):
        tied = [
            x.name
            for x in others
            if math.log(x.width / best.width) < 2 * math.hypot(x.width_error, best.width_error)
        ]
        close = f", though within Monte Carlo error of {listed(tied)}" * bool(tied)
        yield f"Of those that hold, {best.name} is the shortest{close}."


def comparisons(study: Study, summary: pd.DataFrame) -> Iterator[Comparison]:
    """`summary` needs only the `MEASURES`. A swept interval is compared as a label would be."""
    points = [label for label, each in study.estimators.items() if not each.region]
    rows = summary[summary["measure"].isin(MEASURES) & summary["estimator"].isin(points)]
    rows = rows[
        ["scenario", "estimator", "target", "measure", "value", "mcse", "n_used", "n_failed"]
    ]
    rows = rows.merge(_names(study, points))
    rows = rows.drop_duplicates(["target", "level", "name", "place", "measure"])
    for _, own in rows.groupby(["target", "level"], sort=False):
        target, level = own["target"].iloc[0], own["level"].iloc[0]
        if entries := list(_entries(own, level)):
            yield Comparison(target, level, entries)


def _names(study: Study, labels: Sequence[str]) -> pd.DataFrame:
    """Each cell's interval, its level, and the place at which it meets the others."""
    records = []
    for scenario in study.scenarios:
        place = digest(scenario.design.key, {**scenario.swept, "interval": 0, "level": 0})
        for label in labels:
            candidate = study.estimators[label]
            is_swept = "interval" in {*candidate.interval_keys} & {*scenario.swept} - {
                *candidate.options
            }
            wanted = candidate.interval_options(scenario)
            name = f"{label} ({wanted.interval})" if is_swept else label
            records.append((scenario.id, label, name, wanted.level, place))
    return pd.DataFrame(records, columns=["scenario", "estimator", "name", "level", "place"])


def _entries(rows: pd.DataFrame, level: float) -> Iterator[IntervalRecord]:
    medians = rows[(rows["measure"] == "median_width") & (rows["n_used"] > 0)]
    # A parameter that is held fixed has limits that meet, and no interval to judge.
    medians = medians[medians.groupby("name")["value"].transform("max") > 0]
    widths, mcses = (
        medians.pivot(index="place", columns="name", values=x) for x in ("value", "mcse")
    )
    widths = widths.dropna()  # the places where all have one
    with np.errstate(all="ignore"):
        logs = widths.apply(np.log).mean()
        errors = ((mcses / widths) ** 2).sum() ** 0.5 / max(len(widths), 1)
    for name, own in rows[rows["name"].isin(widths.columns)].groupby("name", sort=False):
        by_measure = {str(measure): each for measure, each in own.groupby("measure")}
        coverage, failures = by_measure["coverage"], by_measure["failure_rate"]
        # Where every fit of a scenario has failed, there may be no row of coverage.
        lost = failures[(failures["n_used"] == 0) & ~failures["place"].isin(coverage["place"])]
        counts = pd.concat([coverage, lost]).query("n_used + n_failed > 0")
        yield IntervalRecord(
            name=str(name),
            coverage=tuple(coverage["value"].dropna()),
            misses=[
                Misses.of(row["value"], row["n_used"], row["n_failed"], level)
                for row in counts.to_dict("records")
            ],
            sides={side: _on_one_side(by_measure[x], level) for x, side in _SIDES.items()},
            missing=float((counts["n_failed"] / (counts["n_used"] + counts["n_failed"])).max()),
            width=math.exp(logs[str(name)] - logs.min()) if math.isfinite(logs.min()) else math.nan,
            width_error=float(errors[str(name)]),
        )


def _on_one_side(shares: pd.DataFrame, level: float) -> list[Misses]:
    return [
        Misses(round(share * count), count, (1 - level) / 2)
        for share, count in zip(shares["value"], shares["n_used"], strict=True)
        if count
    ]
