"""Index a run's results for the report, and choose how its factors are laid out.

One factor goes on the x axis, some split the scenarios into groups with their own tables and
figures, and the rest go down the side of a table.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipeline.model.columns import POINT_MEASURES
from pipeline.model.study import Scenario, Study
from pipeline.model.text import level_text
from pipeline.results.run import Run, StoredRun
from pipeline.summarise import overview
from pipeline.summarise.intervals import Comparison, comparisons
from pipeline.summarise.measures import Measure
from pipeline.summarise.verdict import Misses

_MEASURES_OF_THE_ESTIMATE = {*POINT_MEASURES, "failure_rate"} - {"rejection_rate"}
_MOST_ROWS = 48  # A table with more rows is split by further factors.


def varying(scenarios: Sequence[Scenario], factors: Sequence[str]) -> list[str]:
    """Return the factors that take more than one level among the scenarios."""
    return [name for name in factors if len({factor_level(each, name) for each in scenarios}) > 1]


def factor_level(scenario: Scenario, factor: str) -> str:
    """Return a scenario's level of a factor as text, or a dash if it does not have the factor."""
    return level_text(scenario.factors.get(factor, "–"))


def describe(scenario: Scenario, factors: Sequence[str]) -> str:
    """Describe a scenario by its levels of these factors, such as "weibull, n = 20"."""
    named = (name for name in factors if name in scenario.factors)
    return ", ".join(level_words(name, factor_level(scenario, name)) for name in named)


def level_words(factor: str, level: str) -> str:
    """Return text such as "n = 20". A family, scheme or mechanism is given by its name alone."""
    return level if factor in ("family", "scheme", "mechanism") else f"{factor} = {level}"


def grouped_by(scenarios: Sequence[Scenario], factors: Sequence[str]) -> list[list[Scenario]]:
    """Group the scenarios by their levels of these factors, in order of first appearance."""
    groups: dict[tuple[str, ...], list[Scenario]] = {}
    for scenario in scenarios:
        groups.setdefault(tuple(factor_level(scenario, name) for name in factors), []).append(
            scenario
        )
    return list(groups.values())


@dataclass(frozen=True)
class ScenarioGroup:
    """The scenarios that share a table."""

    title: str
    side: list[str]  # These factors label the rows: those that vary, and then the x factor.
    scenarios: list[Scenario]


class Content:
    """A run's results, indexed by scenario, estimator label, target and measure.

    `winners` maps a scenario id and a target to a row of the winners table. `contests` keeps the
    rows with two or more contenders. `counted` lists the scenarios that count in tallies of wins,
    and `partial` says whether the run is unfinished.
    """

    def __init__(self, stored: StoredRun) -> None:
        self.manifest, self.run = stored.manifest, Run(stored)
        self.study: Study = overview.with_repeats_marked(stored.study, self.run.summary)
        self._measures: dict[tuple[str, ...], Measure] = {}
        self.n_used: dict[tuple[str, ...], int] = {}
        self._n_failed: dict[tuple[str, ...], int] = {}
        for table in (self.run.summary, self.run.efficiency):
            names = [
                "scenario",
                "estimator",
                "target",
                "measure",
                "value",
                "mcse",
                "heavy_tail",
                "n_used",
                "n_failed",
            ]
            for *key, value, mcse, heavy, used, failed in zip(
                *(table[x].tolist() for x in names), strict=True
            ):
                if not math.isnan(value):
                    self._measures[tuple(key)] = Measure(value, mcse, heavy)
                    self.n_used[tuple(key)], self._n_failed[tuple(key)] = used, failed
        self.winners: Mapping[tuple[str, str], Any] = {
            (row["scenario"], row["target"]): row
            | {name: json.loads(row[name]) for name in ("tied", "beaten_by")}
            | {name: None for name in ("winner", "runner_up") if not isinstance(row[name], str)}
            for row in self.run.winners.to_dict("records")
        }
        # Where only one contender gives an estimate, it has won nothing.
        self.contests = {k: x for k, x in self.winners.items() if x["runner_up"] or not x["winner"]}
        distinct = overview.distinct_contests(self.study)
        self.counted = [each for each in self.study.scenarios if each.id in distinct]
        self.partial = not self.run.complete

    def get(self, scenario: Scenario, label: str, target: str, measure: str) -> Measure | None:
        """Return a measure, or None if it is absent or NaN."""
        return self._measures.get((scenario.id, label, target, measure))

    def misses(self, scenario: Scenario, label: str, target: str) -> Misses | None:
        """Count the replicates whose interval missed or is missing, or None without a coverage."""
        key = (scenario.id, label, target, "coverage")
        if (coverage := self._measures.get(key)) is None:
            return None
        level = self.level(scenario, label)
        return Misses.of(
            coverage.value, n_used=self.n_used[key], n_failed=self._n_failed[key], level=level
        )

    def mostly_failed(self, scenario: Scenario, label: str, target: str) -> bool:
        """Return whether over half of the estimator's fits failed."""
        failures = self.get(scenario, label, target, "failure_rate")
        return failures is not None and failures.value > 0.5

    def some_failed(self, scenario: Scenario, target: str) -> bool:
        """Return whether any fit of any contender failed."""
        rates = (self.get(scenario, label, target, "failure_rate") for label in self.contenders)
        return any(rate and rate.value for rate in rates)

    def labels(self, scenarios: Sequence[Scenario], target: str, measure: str) -> list[str]:
        """Return the estimators that have the measure in any of the scenarios.

        A label that repeats another's estimates is left out of the measures of those estimates.
        """
        return [
            label
            for label in self.study.estimators
            if label not in self.repeats or measure not in _MEASURES_OF_THE_ESTIMATE
            if any(self.get(each, label, target, measure) for each in scenarios)
        ]

    def targets(self, scenarios: Sequence[Scenario]) -> list[str]:
        """Return the targets of these scenarios, looking at one scenario of each family."""
        examples = {each.design.family: each for each in scenarios}.values()
        return list(
            dict.fromkeys(cell.target for each in examples for cell in self.study.cells(each))
        )

    def level(self, scenario: Scenario, label: str) -> float:
        """Return an estimator's confidence level in a scenario."""
        return float(self.study.estimators[label].settings(scenario)["level"])

    @cached_property
    def contenders(self) -> list[str]:
        """The labels of the estimators that compete for the lowest MSE."""
        return [label for label, each in self.study.estimators.items() if each.contender]

    @cached_property
    def repeats(self) -> list[str]:
        """The labels that add only an interval to another's estimates."""
        return [label for label, each in self.study.estimators.items() if each.repeats]

    @cached_property
    def intervals(self) -> list[Comparison]:
        """The comparisons of intervals. There are none unless the study is about intervals."""
        if not self.study.compares_intervals:
            return []
        return list(comparisons(self.study, self.run.summary))

    @cached_property
    def choices(self) -> Mapping[str, Mapping[str, Mapping[str, Measure]]]:
        """The share of samples that chose each family, by estimator, scenario id and family."""
        found: dict[str, dict[str, dict[str, Measure]]] = {}
        for row in overview.choices(self.run.summary).to_dict("records"):
            shares = found.setdefault(row["estimator"], {}).setdefault(row["scenario"], {})
            shares[row["chosen"]] = Measure(row["value"], row["mcse"])
        return found

    @cached_property
    def regions(self) -> list[str]:
        """The labels of the methods that give a joint confidence region."""
        return [label for label, each in self.study.estimators.items() if each.region]

    @cached_property
    def factors(self) -> list[str]:
        """The factors that vary, except any whose level is determined by an earlier factor's."""
        scenarios, kept = self.study.scenarios, list[str]()
        for name in varying(scenarios, list(self.study.factors)):
            if not any(
                len(grouped_by(scenarios, [x, name])) == len(grouped_by(scenarios, [x]))
                for x in kept
            ):
                kept.append(name)
        return kept

    @cached_property
    def x(self) -> str:
        """The factor on the x axis.

        Unless the study's layout names one, it is chosen among the varying factors that do not
        split the tables: n, or else the last numeric one, or else the last.
        """
        if "x" in self.study.layout:
            return str(self.study.layout["x"])
        free = [
            name for name in self.factors if name not in self.study.layout.get("split", ["family"])
        ]
        numeric = [name for name in free if self.study.factors[name] in ("int", "float")]
        if "n" in free:
            return "n"
        if free:
            return (numeric or free)[-1]
        return "n" if "n" in self.study.factors else next(iter(self.study.factors), "scenario")

    @cached_property
    def groups(self) -> list[ScenarioGroup]:
        """The groups of scenarios, each of which has its own tables and figures.

        Unless the study's layout says otherwise, scenarios are split by family, and then by further
        factors while a table would be too long.
        """
        study, split = self.study, self.study.layout.get("split")
        if split is None:
            split = [] if self.x == "family" else ["family"]
            for name in (name for name in self.factors if name not in (*split, self.x)):
                if max(map(len, grouped_by(study.scenarios, split))) > _MOST_ROWS:
                    split.append(name)
        return list(self._groups(split))

    def _groups(self, split: list[str]) -> Iterator[ScenarioGroup]:
        order = [name for name in self.factors if name != self.x]
        for scenarios in grouped_by(self.study.scenarios, split):
            side = [*varying(scenarios, order), self.x]
            rows = [each for panel in grouped_by(scenarios, side[:-1]) for each in panel]
            yield ScenarioGroup(describe(scenarios[0], split) or "all scenarios", side, rows)
