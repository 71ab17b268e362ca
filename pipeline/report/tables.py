"""Build the report's tables as plain data, with factors down the side and estimators across.

The page's template, `latex.py` and `formats.py` render them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pipeline.model.study import BAND, SET, Scenario
from pipeline.report.content import Content, ScenarioGroup, factor_level
from pipeline.report.numbers import rounded
from pipeline.summarise import verdict
from pipeline.summarise.contest import NO_WINNER
from pipeline.summarise.measures import Measure

TIED = "†"  # The value is within Monte Carlo error of the best.
HEAVY = "!"  # A few replicates decide the value.
OUTSIDE = "‡"  # The estimator is not a contender.
FAILED = "§"  # Most fits failed.

# Each measure has a heading and a score function. The lowest score is best, and with None no
# estimator is marked as best.
MEASURES: dict[str, tuple[str, Callable[[float], float] | None]] = {
    "re_mse": ("Relative efficiency by MSE", float.__neg__),
    "re_variance": ("Relative efficiency by variance", float.__neg__),
    "mse": ("Mean squared error", float),
    "rmse": ("Root mean squared error", float),
    "bias": ("Bias", abs),
    "variance": ("Variance", float),
    "mean": ("Mean estimate", None),
    "median_bias": ("Median bias", abs),
    "median_absolute_error": ("Median absolute error", float),
    "coverage": ("Coverage", None),
    "truth_below": ("Share of intervals with the truth below", None),
    "truth_above": ("Share of intervals with the truth above", None),
    "median_width": ("Median interval width", float),
    "interval_score": ("Interval score", float),
    "relative_se_error": ("Percent error of the model SE", None),
    "rejection_rate": ("Rejection rate", None),
    "interval_failure_rate": ("Share of estimates without an interval", None),
    "empty_share": ("Share of empty sets", None),
    "unbounded_share": ("Share of unbounded sets", None),
    "failure_rate": ("Share of failed fits", None),
}
_NO_WINNER_TEXT = "no winner"
_BY_MSE = ("re_mse", "mse", "rmse")
_SHOWN_IF_NOT_ZERO = ("empty_share", "unbounded_share", "failure_rate", "interval_failure_rate")
_SHOWN_IF_INTERVALS_COMPARED = ("truth_below", "truth_above", "interval_score", "relative_se_error")
_OF_INTERVALS = ("median_width", "interval_score")  # Every estimator competes in these.


@dataclass(frozen=True)
class TableCell:
    """One entry of a table, already rounded and turned into text."""

    text: str = ""
    mcse: str = ""
    best: bool = False
    marks: str = ""
    details: dict[str, str] = field(default_factory=dict)  # Examples are a test's z and p.


@dataclass(frozen=True)
class ReportTable:
    """A table of one measure or of the winners, with a row for each scenario."""

    name: tuple[str, ...]  # These are the parts of the file name.
    heading: str  # The page shows this short name when the table is collapsed.
    title: str
    side: list[str]  # These factors label the rows.
    columns: list[str]  # These are estimators or, in the table of winners, targets.
    rows: list[tuple[list[str], list[TableCell]]]  # Each row has its levels and its cells.
    note: str
    outside: frozenset[str] = frozenset()  # These columns do not compete.
    numeric: bool = True
    partial: bool = False  # The run is unfinished.

    @property
    def caption(self) -> str:
        return f"{self.title} (partial results)" if self.partial else self.title

    @property
    def side_headers(self) -> list[str]:
        """The headers of the factor columns. One that is also a target's column gets "true"."""
        return [f"true {x}" if x in self.columns and not self.numeric else x for x in self.side]

    def header(self, column: str) -> str:
        """Return a column's header, with a mark if its estimator does not compete."""
        return column + OUTSIDE if column in self.outside else column

    def sides(self) -> Iterator[tuple[list[str], bool]]:
        """Yield each row's levels with repeats left blank, and whether it starts a new block.

        A block is a run of rows that differ only in the last factor.
        """
        before: list[str] = []
        for levels, _ in self.rows:
            same = [levels[: k + 1] == before[: k + 1] for k in range(len(levels) - 1)]
            shown = ["" if blank else x for x, blank in zip(levels, [*same, False], strict=True)]
            yield shown, bool(before) and not all(same)
            before = levels


def subject(target: str) -> str:
    """Return the words for a target in a heading or caption."""
    return {SET: "the joint set", BAND: "the quantile band"}.get(target, target)


def measure_tables(content: Content, group: ScenarioGroup, target: str) -> Iterator[ReportTable]:
    """Yield a table for each measure that is worth showing for this group and target."""
    has_set = SET in content.targets(group.scenarios)
    for measure in MEASURES:
        labels = content.labels(group.scenarios, target, measure)
        if measure.startswith("re_") and len(labels) < 2:
            continue
        if measure in _SHOWN_IF_INTERVALS_COMPARED and not content.intervals:
            continue
        if (
            measure == "median_width"
            and len(labels) < 2
            and not content.regions
            and not content.intervals
        ):
            continue
        if measure in ("empty_share", "unbounded_share") and target != (SET if has_set else BAND):
            continue
        found = [
            [content.get(each, x, target, measure) for x in labels] for each in group.scenarios
        ]
        if not any(
            x and (x.value or measure not in _SHOWN_IF_NOT_ZERO) for row in found for x in row
        ):
            continue
        rows = [
            (
                [factor_level(scenario, name) for name in group.side],
                _row_cells(
                    content,
                    scenario,
                    target=target,
                    measure=measure,
                    found=dict(zip(labels, row, strict=True)),
                ),
            )
            for scenario, row in zip(group.scenarios, found, strict=True)
        ]
        heading, score = MEASURES[measure]
        outside = frozenset(labels) - _competitors(content, measure) if score else frozenset()
        failed = len(labels) > 1 and any(content.some_failed(x, target) for x in group.scenarios)
        entries = [entry for _, row in rows for entry in row]
        note = _note(content, measure, entries, outside=bool(outside), failed=failed)
        if (
            measure == "coverage"
            and not set(labels) & set(content.regions)
            and not content.intervals
        ):
            heading = "Coverage of Wald intervals"
        caption = f"{heading} for {subject(target)}: {group.title}"
        yield ReportTable(
            name=(group.title, target, measure),
            heading=heading,
            title=caption,
            side=group.side,
            columns=labels,
            rows=rows,
            note=note,
            outside=outside,
            partial=content.partial,
        )


def _competitors(content: Content, measure: str) -> set[str]:
    """Return the labels of the estimators that can be marked as best in this measure."""
    return set(content.study.estimators if measure in _OF_INTERVALS else content.contenders)


def _row_cells(
    content: Content,
    scenario: Scenario,
    target: str,
    measure: str,
    found: dict[str, Measure | None],
) -> list[TableCell]:
    """Return the cells of one scenario's row. `found` holds each estimator's measure."""
    best, tied = _best_and_tied(content, scenario, target=target, measure=measure, found=found)
    entries = []
    for label, each in found.items():
        if each is None:
            entries.append(TableCell("–"))
            continue
        failed = measure != "failure_rate" and content.mostly_failed(scenario, label, target)
        marks = _marks(tied=label in tied, heavy_tail=each.heavy_tail, mostly_failed=failed)
        details = {}
        # A projection of a joint set covers more often than its level by design, so it is not
        # tested against that level.
        if measure == "coverage" and (target in (SET, BAND) or label not in content.regions):
            z, p = (content.get(scenario, label, target, f"coverage_{x}") for x in ("z", "p_value"))
            assert z
            assert p
            details = {
                "z": f"{z.value:z.1f}",
                "p": f"{p.value:.2f}" if p.value >= 0.01 else "<0.01",
            }
        if measure == "coverage" and (misses := content.misses(scenario, label, target)):
            marks += verdict.MARKS[misses.outcome]
        text, mcse = rounded(each.value, each.mcse)
        entries.append(TableCell(text, mcse, best=label == best, marks=marks, details=details))
    return entries


def _marks(*, tied: bool, heavy_tail: bool, mostly_failed: bool) -> str:
    """Return the footnote marks that apply to a cell."""
    applies = {TIED: tied, HEAVY: heavy_tail, FAILED: mostly_failed}
    return "".join(mark for mark in applies if applies[mark])


def _best_and_tied(
    content: Content,
    scenario: Scenario,
    target: str,
    measure: str,
    found: dict[str, Measure | None],
) -> tuple[str | None, list[str]]:
    """Return the best estimator of a row and those tied with it, or (None, []) if none is best.

    Measures of MSE take both from the winners table. In other measures, a tie is a difference of at
    most two MCSEs, with the estimators taken as independent.
    """
    score, allowed = MEASURES[measure][1], _competitors(content, measure)
    rivals = {label: each for label, each in found.items() if each and label in allowed}
    if score is None or len(rivals) < 2:
        return None, []
    if measure in _BY_MSE:
        winner = content.winners.get((scenario.id, target))
        return (winner["winner"], winner["tied"]) if winner else (None, [])
    if measure == "median_width" and content.intervals:
        return None, []  # The narrowest interval is no better unless it holds its level.
    if len({content.n_used[scenario.id, label, target, measure] for label in rivals}) > 1:
        return None, []  # The values rest on different replicates.
    best = min(rivals, key=lambda label: score(rivals[label].value))
    first = rivals.pop(best)
    if math.isinf(first.value):
        return None, []
    return best, [
        label
        for label, each in rivals.items()
        if score(each.value) - score(first.value) <= 2 * math.hypot(each.mcse, first.mcse)
    ]


def _note(
    content: Content, measure: str, entries: list[TableCell], outside: bool, failed: bool
) -> str:
    """Return the note under a table, which explains the marks that it uses."""
    marks = "".join(entry.marks for entry in entries)
    bold = any(entry.best for entry in entries)
    paired = "in a paired comparison of MSE" if measure in _BY_MSE else "taken as independent"
    sentences = {
        f"Above 1 is better than {content.study.baseline}.": measure.startswith("re_"),
        "Monte Carlo standard errors (MCSE) are in parentheses.": True,
        "The best is in bold.": bold,
        "Where fits failed, it is the one that no other beats on the replicates that they share.": (
            bold and failed and measure in _BY_MSE
        ),
        "None is marked where the values rest on different replicates.": (
            failed
            and measure not in (*_BY_MSE, "median_width")
            and MEASURES[measure][1] is not None
        ),
        f"{TIED} Within Monte Carlo error of the best, {paired}.": TIED in marks,
        f"{OUTSIDE} Shown for comparison, and not a contender.": outside,
        f"{HEAVY} A heavy tail: a few replicates decide this value.": HEAVY in marks,
        f"{FAILED} Most fits failed, and this rests on the others.": FAILED in marks,
        "Below them, z and the p-value test coverage against its level.": any(
            entry.details for entry in entries
        ),
        verdict.RULE: measure == "coverage",
    }
    return _applicable(sentences)


def _applicable(sentences: dict[str, bool]) -> str:
    """Join the sentences whose condition is true."""
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def choice_tables(content: Content, group: ScenarioGroup) -> Iterator[ReportTable]:
    """Yield for each estimator that selects a family how often it chose each."""
    for label, by_scenario in content.choices.items():
        shares = [by_scenario.get(each.id, {}) for each in group.scenarios]
        if not (families := list({family: None for each in shares for family in each})):
            continue
        rows = [
            (
                [factor_level(scenario, name) for name in group.side],
                [
                    TableCell(*rounded(own[x].value, own[x].mcse)) if x in own else TableCell("–")
                    for x in families
                ],
            )
            for scenario, own in zip(group.scenarios, shares, strict=True)
        ]
        yield ReportTable(
            name=(group.title, label, "choices"),
            heading=f"Choices of {label}",
            title=f"Share of samples in which {label} prefers each family: {group.title}",
            side=group.side,
            columns=families,
            rows=rows,
            note="Monte Carlo standard errors (MCSE) are in parentheses.",
            partial=content.partial,
        )


def winners_table(content: Content, group: ScenarioGroup) -> ReportTable | None:
    """Return the winner of each scenario and target, or None if no two contenders ever met."""
    targets = [
        target
        for target in content.targets(group.scenarios)
        if any((each.id, target) in content.contests for each in group.scenarios)
    ]
    if not targets:
        return None

    def entry(scenario: Scenario, target: str) -> TableCell:
        if (row := content.contests.get((scenario.id, target))) is None:
            return TableCell("–")
        if not row["winner"]:
            return TableCell(_NO_WINNER_TEXT)
        details = {}
        if not math.isnan(row["lead"]):
            lead, mcse = rounded(100 * row["lead"], 100 * row["lead_mcse"])
            details = {"lead": f"{lead}% ({mcse or 0})", "over": row["runner_up"]}
        marks = _marks(
            tied=bool(row["tied"]),
            heavy_tail=row["heavy_tail"],
            mostly_failed=content.mostly_failed(scenario, row["winner"], target),
        )
        return TableCell(row["winner"], best=not row["tied"], marks=marks, details=details)

    rows = [
        (
            [factor_level(scenario, name) for name in group.side],
            [entry(scenario, x) for x in targets],
        )
        for scenario in group.scenarios
    ]
    marks = "".join(each.marks for _, row in rows for each in row)
    nobody = any(each.text == _NO_WINNER_TEXT for _, row in rows for each in row)
    note = _applicable(
        {
            "The contender with the lowest MSE, on the replicates that each pair shares.": True,
            "The lead is how much larger the runner-up's MSE is, with its MCSE.": True,
            f"There is no winner where {NO_WINNER}.": nobody,
            f"Bold is a clear win; {TIED} another contender is within Monte Carlo error.": True,
            f"{HEAVY} A few replicates decide the MSE.": HEAVY in marks,
            f"{FAILED} Most of the winner's fits failed, which flatters it.": FAILED in marks,
        }
    )
    caption = f"Winners: {group.title}"
    return ReportTable(
        name=(group.title, "winners"),
        heading="Winners",
        title=caption,
        side=group.side,
        columns=targets,
        rows=rows,
        note=note,
        numeric=False,
        partial=content.partial,
    )
