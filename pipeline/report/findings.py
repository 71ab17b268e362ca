"""Write the findings that open the report. Each sentence is computed from the results."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from pipeline.model.study import BAND, SET, Scenario
from pipeline.model.text import counted, listed, short, span
from pipeline.report.content import Content, describe, factor_level, level_words
from pipeline.report.numbers import with_error
from pipeline.report.tables import HEAVY
from pipeline.summarise import overview
from pipeline.summarise.intervals import verdict_clauses
from pipeline.summarise.verdict import Misses

# A bias is reported only beyond so many MCSEs, which chance rarely reaches in 1,000 cells.
_CLEAR_BIAS = 4
# A level is named as a place of wins if its excess (see `_where_it_wins`) is marked. A slight
# excess is enough for a level that holds most of the wins.
_MARKED_EXCESS = 0.3
_SLIGHT_EXCESS = 0.01
_MOST_OF_THE_WINS = 0.75


@dataclass(frozen=True)
class Standing:
    """One contender's wins for one target."""

    target: str
    label: str
    wins: int
    clear: int  # So many of the wins have no tie.
    out_of: int  # So many scenarios have two or more contenders.
    efficiency: str  # This is the median and range of re_mse, over the scenarios won.
    where: str  # This names the factor levels at which the wins are concentrated.


def standings(content: Content) -> Iterator[Standing]:
    """Yield a standing for each target and each contender that wins it, with most wins first."""
    study = content.study
    for target in content.targets(study.scenarios):
        decided = [each for each in content.counted if (each.id, target) in content.contests]
        won: dict[str, list[Scenario]] = {}
        for scenario in decided:
            if winner := content.contests[scenario.id, target]["winner"]:
                won.setdefault(winner, []).append(scenario)
        for label, scenarios in sorted(won.items(), key=lambda item: -len(item[1])):
            clear = sum(not content.contests[each.id, target]["tied"] for each in scenarios)
            gains = [x for each in scenarios if (x := content.get(each, label, target, "re_mse"))]
            if label == study.baseline:
                efficiency = "baseline"
            else:
                efficiency = _median_and_range([x.value for x in gains])
                if any(x.heavy_tail for x in gains):
                    efficiency += HEAVY
            yield Standing(
                target=target,
                label=label,
                wins=len(scenarios),
                clear=clear,
                out_of=len(decided),
                efficiency=efficiency,
                where=_where_it_wins(content, scenarios, decided),
            )


def _median_and_range(values: Sequence[float]) -> str:
    """Return text such as "1.20 (1.05 to 1.40)", or one figure if both ends read the same."""
    if not values:
        return "–"
    low, middle, high = (short(pick(values)).replace("inf", "∞") for pick in (min, median, max))
    return middle if low == high else f"{middle} ({low} to {high})"


def _where_it_wins(content: Content, won: list[Scenario], decided: list[Scenario]) -> str:
    """Describe the factor levels at which an estimator's wins are concentrated.

    A level's excess is (its rate of wins − the overall rate)/(1 − the overall rate): 0 if the level
    makes no difference, and 1 if the estimator always wins there. The three factors with the
    highest excess are named.
    """
    if len(won) == len(decided):
        return "everywhere" if len(won) > 1 else "–"
    if len(won) <= 2:
        return "; ".join(describe(each, content.factors) for each in won)
    places, share = [], len(won) / len(decided)
    for factor in content.factors:
        sizes = Counter(factor_level(each, factor) for each in decided)
        wins = Counter(factor_level(each, factor) for each in won)
        excess = {
            level: (wins[level] / size - share) / (1 - share) for level, size in sizes.items()
        }
        levels = []
        for level in sizes:
            has_most = wins[level] >= _MOST_OF_THE_WINS * len(won)
            if excess[level] >= (_SLIGHT_EXCESS if has_most else _MARKED_EXCESS):
                levels.append(level)
        if levels:
            score = f"{sum(wins[x] for x in levels)} of {sum(sizes[x] for x in levels)}"
            places.append(
                (-max(excess.values()), f"{level_words(factor, ', '.join(levels))} ({score})")
            )
    return "; ".join(text for _, text in sorted(places)[:3]) or "scattered over the grid"


def answer(content: Content, table: Sequence[Standing]) -> Iterator[str]:
    """Yield the paragraphs that open the report. `table` holds the result of `standings`."""
    yield from overview.provenance(content.study)
    yield from overview.dropped_fits(content.study, content.run.summary, content.run.failures)
    yield from (each.answer for each in content.intervals)
    yield from overview.rejections(content.study, content.run.summary)
    for target in content.targets(content.study.scenarios):
        contests = (content.contests.get((each.id, target)) for each in content.counted)
        undecided = sum(not row["winner"] for row in contests if row)
        if rows := [row for row in table if row.target == target]:
            yield " ".join(_winner_sentences(content, rows))
        if undecided:
            yield overview.no_winner(target, undecided)
        elif not rows:
            yield from _without_a_rival(content, target)
        if rows:
            yield from _largest_bias(content, target)
    yield from _outsiders(content)
    yield from _region_coverage(content)
    yield from overview.inexact_levels(content.study)
    yield from _region_widths(content)
    if using_truth := [
        label for label, each in content.study.estimators.items() if each.uses_truth
    ]:
        verb = "uses" if len(using_truth) == 1 else "use"
        yield f"Note that {listed(using_truth)} {verb} the true parameters, which no analyst has."


def _winner_sentences(content: Content, rows: list[Standing]) -> Iterator[str]:
    """Yield the sentences on who wins one target, by how much, and how clearly.

    `rows` holds the standings of that target, with most wins first.
    """
    top, target, baseline = rows[0], rows[0].target, content.study.baseline
    contests = [
        (scenario, row)
        for scenario in content.counted
        if (row := content.contests.get((scenario.id, target))) and row["winner"]
    ]
    leaders = [row.label for row in rows if row.wins == top.wins]
    share = "the only scenario" if top.out_of == 1 else f"{top.wins} of {top.out_of} scenarios"
    uncontested = content.winners.keys() - content.contests.keys()
    if any(each == target for _, each in uncontested):
        share += " with two or more contenders"
    verb = "has" if len(leaders) == 1 else "each have"
    yield f"For {target}, {listed(leaders)} {verb} the lowest MSE in {share}."
    if any(content.some_failed(scenario, target) for scenario, _ in contests):
        yield "Where fits failed, each pair is compared on the replicates that it shares."

    usable = [
        (x, row) for x, row in contests if not content.mostly_failed(x, row["winner"], target)
    ]
    gains = [
        (found, scenario, row["winner"])
        for scenario, row in usable
        if (found := content.get(scenario, row["winner"], target, "re_mse"))
        and found.value > 1
        and not found.heavy_tail
    ]
    leads = [1 + row["lead"] for _, row in usable if not math.isnan(row["lead"])]
    if gains:
        found, scenario, label = max(gains, key=lambda gain: gain[0].value)
        place = f" at {where}" if (where := describe(scenario, content.factors)) else ""
        aside = ", heavy tails aside," if content.run.efficiency["heavy_tail"].any() else ""
        yield (
            f"The largest gain over {baseline}{aside} is by {label}{place}: "
            f"{with_error(found.value, found.mcse)} times as efficient."
        )
    elif set(leads) == {1}:
        yield "The runner-up gives the same estimates."
        return
    elif leads:
        yield f"The runner-up's MSE is {_median_and_range(leads)} times the winner's."
    yield _closeness(len(contests) - sum(row.clear for row in rows), len(contests))
    if mostly_failed := len(contests) - len(usable):
        yield f"In {counted(mostly_failed, 'scenario')} most of the winner's fits failed."


def _closeness(close: int, contests: int) -> str:
    """Return a sentence on how many of the leads are within Monte Carlo error."""
    if contests == 1:
        return f"The lead is {'within' if close else 'beyond'} Monte Carlo error."
    if not close:
        return "Every lead is beyond Monte Carlo error."
    return f"Whoever wins, the lead is within Monte Carlo error in {close} of the {contests}."


def _without_a_rival(content: Content, target: str) -> Iterator[str]:
    """Yield the range of each contender's RMSE, for a target where no two contenders met."""
    for label in content.contenders:
        scenarios = content.study.scenarios
        if found := [x for each in scenarios if (x := content.get(each, label, target, "rmse"))]:
            ends = (
                with_error(x.value, x.mcse) + (HEAVY if x.heavy_tail else "")
                for x in (min(found), max(found))
            )
            rmse = " to ".join(dict.fromkeys(ends))
            if content.repeats:
                yield f"For {target}, the estimates behind these intervals have an RMSE of {rmse}."
            else:
                yield f"For {target}, {label} has no rival. Its RMSE is {rmse}."


def _largest_bias(content: Content, target: str) -> Iterator[str]:
    """Yield a sentence on the clear bias that is largest relative to the empirical SE.

    It is reported because a winner can owe its low MSE to shrinkage, and be the most biased of all.
    """
    found = [
        (abs(bias.value) / spread.value, bias, label, scenario)
        for scenario in content.counted
        for label in content.contenders
        if (bias := content.get(scenario, label, target, "bias")) and not bias.heavy_tail
        if (spread := content.get(scenario, label, target, "empirical_se")) and spread.value
        if abs(bias.value) > _CLEAR_BIAS * bias.mcse
        if not content.mostly_failed(scenario, label, target)
    ]
    if found:
        share, bias, label, scenario = max(found, key=lambda each: each[0])
        place = f" at {where}" if (where := describe(scenario, content.factors)) else ""
        yield (
            f"For {target}, the bias is largest beside the spread for {label}{place}: "
            f"{with_error(bias.value, bias.mcse)}, or {short(share)} times the empirical SE."
        )


def _outsiders(content: Content) -> Iterator[str]:
    """Yield a sentence on whether the estimators that do not compete beat the winners."""
    excluded = {*content.contenders, *content.regions, *content.repeats}
    outsiders = [label for label in content.study.estimators if label not in excluded]
    rows = [
        row
        for scenario in content.counted
        for target in scenario.truth
        if (row := content.winners.get((scenario.id, target))) and row["winner"]
    ]
    wins = Counter(label for row in rows for label in row["beaten_by"])
    if counts := [f"{label} in {wins[label]}" for label in outsiders if wins[label]]:
        yield (
            f"Outside the contest, a clearly lower MSE than the winner's is reached by "
            f"{listed(counts)} of the {counted(len(rows), 'pair')} of scenario and target."
        )
    elif outsiders and rows:
        yield f"Outside the contest, {listed(outsiders)} did not clearly beat the winner anywhere."


def _region_coverage(content: Content) -> Iterator[str]:
    """Yield each region's coverage and its verdict, at each confidence level."""
    for label in content.regions:
        target = SET if label in content.labels(content.study.scenarios, SET, "coverage") else BAND
        by_level: dict[float, list[tuple[float, Misses]]] = {}
        for scenario in content.study.scenarios:
            found = content.get(scenario, label, target, "coverage")
            if found and (misses := content.misses(scenario, label, target)):
                by_level.setdefault(content.level(scenario, label), []).append(
                    (found.value, misses)
                )
        for level, own in by_level.items():
            coverage = span((x for x, _ in own), ".3f")
            (clause,) = verdict_clauses({"it": [x for _, x in own]})
            yield f"The {target} of {label} covers {coverage} at level {level:g}: {clause}."


def _region_widths(content: Content) -> Iterator[str]:
    """Yield the sentences on which of several regions gives the narrowest intervals."""
    if len(content.regions) < 2:
        return
    ratios: dict[str, list[float]] = {label: [] for label in content.regions}
    narrowest, close = Counter[str](), 0
    for scenario in content.study.scenarios:
        for target in scenario.truth:
            found = {
                x: w
                for x in content.regions
                if (w := content.get(scenario, x, target, "median_width"))
            }
            order = sorted(found, key=lambda label: found[label].value)
            if len(order) > 1 and 0 < (best := found[order[0]]).value < math.inf:
                narrowest[order[0]] += 1
                second = found[order[1]]
                if second.value - best.value <= 2 * math.hypot(best.mcse, second.mcse):
                    close += 1
                for label, width in found.items():
                    ratios[label].append(width.value / best.value)
    if narrowest:
        wins = listed([f"{label} in {count}" for label, count in narrowest.most_common()])
        yield (
            f"Of {counted(narrowest.total(), 'pair')} of scenario and target, the narrowest "
            f"interval comes from {wins}. {_closeness(close, narrowest.total())}"
        )
        relative = [
            f"{_median_and_range(values)} for {label}" for label, values in ratios.items() if values
        ]
        yield f"As a multiple of the narrowest, the median width (and range) is {listed(relative)}."
