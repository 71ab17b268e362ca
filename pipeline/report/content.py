"""A run's results, arranged by the factors that split tables and go on the x axis."""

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

_OF_THE_ESTIMATE = {*POINT_MEASURES, "failure_rate"} - {"rejection_rate"}
_MOST_ROWS = 48  # of a table, beyond which further factors split it


def varying(scenarios: Sequence[Scenario], factors: Sequence[str]) -> list[str]:
    return [name for name in factors if len({level_of(each, name) for each in scenarios}) > 1]


def level_of(scenario: Scenario, factor: str) -> str:
    return level_text(scenario.factors.get(factor, "–"))


def describe(scenario: Scenario, factors: Sequence[str]) -> str:
    """Such as "weibull, n = 20". A family or scheme is its own name."""
    named = (name for name in factors if name in scenario.factors)
    return ", ".join(level_words(name, level_of(scenario, name)) for name in named)


def level_words(factor: str, level: str) -> str:
    return level if factor in ("family", "scheme", "mechanism") else f"{factor} = {level}"


def grouped_by(scenarios: Sequence[Scenario], factors: Sequence[str]) -> list[list[Scenario]]:
    groups: dict[tuple[str, ...], list[Scenario]] = {}
    for scenario in scenarios:
        groups.setdefault(tuple(level_of(scenario, name) for name in factors), []).append(scenario)
    return list(groups.values())


@dataclass(frozen=True)
class ScenarioGroup:
    """The scenarios that share a table."""

    title: str
    side: list[str]  # the factors that vary within it, with the x factor last
    scenarios: list[Scenario]


class Content:
    def __init__(self, stored: StoredRun) -> None:
        self.manifest, self.run = stored.manifest, Run(stored)
        self.study: Study = stored.study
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
        return self._measures.get((scenario.id, label, target, measure))

    def misses(self, scenario: Scenario, label: str, target: str) -> Misses | None:
        """Count the replicates whose interval missed, or was missing. None without coverage."""
        if (
            coverage := self._measures.get(key := (scenario.id, label, target, "coverage"))
        ) is None:
            return None
        level = self.level(scenario, label)
        return Misses.of(coverage.value, self.n_used[key], self._n_failed[key], level)

    def mostly_failed(self, scenario: Scenario, label: str, target: str) -> bool:
        failures = self.get(scenario, label, target, "failure_rate")
        return failures is not None and failures.value > 0.5

    def some_failed(self, scenario: Scenario, target: str) -> bool:
        rates = (self.get(scenario, label, target, "failure_rate") for label in self.contenders)
        return any(rate and rate.value for rate in rates)

    def labels(self, scenarios: Sequence[Scenario], target: str, measure: str) -> list[str]:
        """The estimators that have the measure in any of the scenarios."""
        return [
            label
            for label in self.study.estimators
            if label not in self.repeats or measure not in _OF_THE_ESTIMATE
            if any(self.get(each, label, target, measure) for each in scenarios)
        ]

    def targets(self, scenarios: Sequence[Scenario]) -> list[str]:
        kinds = {each.design.family: each for each in scenarios}.values()
        return list(dict.fromkeys(cell.target for each in kinds for cell in self.study.cells(each)))

    def level(self, scenario: Scenario, label: str) -> float:
        return float(self.study.estimators[label].settings(scenario)["level"])

    @cached_property
    def contenders(self) -> list[str]:
        return [label for label, each in self.study.estimators.items() if each.contender]

    @cached_property
    def repeats(self) -> list[str]:
        """The labels that add only an interval to another's estimates."""
        return [label for label, each in self.study.estimators.items() if each.repeats]

    @cached_property
    def intervals(self) -> list[Comparison]:
        wanted = self.study.compares_intervals
        return list(comparisons(self.study, self.run.summary)) if wanted else []

    @cached_property
    def regions(self) -> list[str]:
        return [label for label, each in self.study.estimators.items() if each.region]

    @cached_property
    def factors(self) -> list[str]:
        """Those that vary, less any that is determined by one before it, as a linked one is."""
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
        if "x" in self.study.layout:
            return str(self.study.layout["x"])
        free = [
            name for name in self.factors if name not in self.study.layout.get("split", ["family"])
        ]
        numeric = [name for name in free if self.study.factors[name] in ("int", "float")]
        usual = "n" if "n" in self.study.factors else next(iter(self.study.factors), "scenario")
        return "n" if "n" in free else (numeric or free or [usual])[-1]

    @cached_property
    def groups(self) -> list[ScenarioGroup]:
        study, split = self.study, self.study.layout.get("split")
        if split is None:
            split = [name for name in ("family",) if name != self.x]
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
