"""What each figure shows, as plain data that a worker can draw."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from pipeline.model.study import BAND, SET, Scenario
from pipeline.report.content import Content, ScenarioGroup, describe, grouped_by, level_of
from pipeline.report.tables import subject
from pipeline.summarise.measures import UNKNOWN, Measure

_MOST_PANELS = 12
_Z = 1.96
_AXES = {
    "re_mse": "Relative efficiency (MSE)",
    "bias": "Bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "truth_below": "Share with the truth below",
    "truth_above": "Share with the truth above",
    "median_width": "Median width",
    "rejection_rate": "Rejection rate",
}
_SIDES = ("truth_below", "truth_above")
_BANDED = ("coverage", *_SIDES)  # drawn with the range that an exact interval would stay in
_LOGARITHMIC = ("re_mse", "rmse", "median_width")
_WILD = 10  # times the best of its scenario, in RMSE or width: such a value sets no limit

Item = TypeVar("Item")


@dataclass(frozen=True)
class Panel:
    title: str
    x: list[int]  # positions in the chart's levels
    curves: dict[str, list[Measure]]
    # Where a value is expected, as (centre, half-width) at each x.
    expected: list[list[tuple[float, float]]] = field(default_factory=list)


@dataclass(frozen=True)
class CurveFigure:
    name: tuple[str, ...]
    caption: str
    styles: dict[str, int]  # each estimator keeps its look in every figure
    x_name: str
    x_levels: list[str]
    x_values: list[float] | None  # None where the levels are categories
    y_name: str
    logarithmic: bool
    limits: tuple[float, float]
    panels: list[Panel]
    paired: bool  # more estimators than colours
    partial: bool  # from an unfinished run


@dataclass(frozen=True)
class Grid:
    title: str
    rows: list[str]
    cells: list[tuple[int, int, str, bool]]  # row, column, winner, whether the win is clear


@dataclass(frozen=True)
class WinnerMap:
    name: tuple[str, ...]
    caption: str
    styles: dict[str, int]
    x_name: str
    x_levels: list[str]
    panels: list[Grid]
    paired: bool
    partial: bool


def _styles(content: Content, labels: Sequence[str]) -> tuple[dict[str, int], bool]:
    everyone = list(content.study.estimators)
    return {label: index for index, label in enumerate(everyone) if label in labels}, len(
        everyone
    ) > 7


def _x_axis(
    content: Content, scenarios: Sequence[Scenario]
) -> tuple[list[str], list[float] | None]:
    levels = list(dict.fromkeys(level_of(each, content.x) for each in scenarios))
    numeric = content.study.factors.get(content.x) in ("int", "float")
    if not numeric or len(levels) < 2 or any(content.x not in each.factors for each in scenarios):
        return levels, None
    levels.sort(key=float)
    return levels, list(map(float, levels))


def charts(content: Content, group: ScenarioGroup, target: str) -> Iterator[CurveFigure]:
    blocks = grouped_by(group.scenarios, group.side[:-1])
    levels, values = _x_axis(content, group.scenarios)
    for measure, y_name in _AXES.items():
        labels = content.labels(group.scenarios, target, measure)
        if measure in _SIDES and not content.intervals:
            continue
        if measure in _BANDED and target not in (SET, BAND):
            labels = [label for label in labels if label not in content.regions]
        comparative = measure == "re_mse" or (measure == "median_width" and not content.regions)
        if len(labels) < (2 if comparative else 1):
            continue
        styles, paired = _styles(content, labels)
        alike = _by_scale(content, blocks, labels, target) if measure == "bias" else [blocks]
        for page, shown in enumerate(page for each in alike for page in _pages(each)):
            panels = [
                _panel(content, group, block, levels, labels, target, measure) for block in shown
            ]
            limits = _limits(
                content, [x for block in shown for x in block], labels, target, measure, panels
            )
            if limits is None:
                continue
            name = (group.title, target, measure, *[str(page + 1)] * bool(page))
            caption = _caption(content, group, target, measure, panels, limits, values is not None)
            logarithmic = measure in _LOGARITHMIC
            axis = f"{y_name}, {target}"
            yield CurveFigure(
                name,
                caption,
                styles,
                content.x,
                levels,
                values,
                axis,
                logarithmic,
                limits,
                panels,
                paired,
                content.partial,
            )


def _pages(panels: list[Item]) -> list[list[Item]]:
    return [panels[at : at + _MOST_PANELS] for at in range(0, len(panels), _MOST_PANELS)]


def _by_scale(
    content: Content, blocks: list[list[Scenario]], labels: list[str], target: str
) -> Iterator[list[list[Scenario]]]:
    """Panels share an axis, and on a linear one the largest errors would flatten the smallest."""

    def scale(block: list[Scenario]) -> float:
        sizes = (_point(content, x, label, target, "rmse").value for x in block for label in labels)
        return min((size for size in sizes if size > 0), default=math.inf)

    left = [(scale(block), block) for block in blocks]
    while left:
        most = _WILD**2 * min(size for size, _ in left)
        yield [block for size, block in left if size <= most or size == math.inf]
        left = [(size, block) for size, block in left if most < size < math.inf]


def _panel(
    content: Content,
    group: ScenarioGroup,
    block: list[Scenario],
    levels: list[str],
    labels: list[str],
    target: str,
    measure: str,
) -> Panel:
    block = sorted(block, key=lambda each: levels.index(level_of(each, content.x)))
    curves = {x: [_point(content, each, x, target, measure) for each in block] for x in labels}
    expected = {"re_mse": [[(1.0, 0.0)] * len(block)], "bias": [[(0.0, 0.0)] * len(block)]}.get(
        measure, []
    )
    if measure in _BANDED:
        used = [
            max(content.n_used.get((each.id, x, target, measure), 1) for x in labels)
            for each in block
        ]
        nominal = dict.fromkeys(
            tuple(content.level(each, label) for each in block) for label in labels
        )
        shares = ([(1 - p) / 2 if measure in _SIDES else p for p in row] for row in nominal)
        expected = [
            [(p, _Z * math.sqrt(p * (1 - p) / n)) for p, n in zip(row, used, strict=True)]
            for row in shares
        ]
        curves = {label: [x._replace(mcse=math.nan) for x in row] for label, row in curves.items()}
    x = [levels.index(level_of(each, content.x)) for each in block]
    return Panel(describe(block[0], group.side[:-1]), x, curves, expected)


def _point(content: Content, scenario: Scenario, label: str, target: str, measure: str) -> Measure:
    """The survivors of many failures are a biased selection, so they are not drawn."""
    if content.mostly_failed(scenario, label, target):
        return UNKNOWN
    return content.get(scenario, label, target, measure) or UNKNOWN


def _limits(
    content: Content,
    scenarios: list[Scenario],
    labels: list[str],
    target: str,
    measure: str,
    panels: list[Panel],
) -> tuple[float, float] | None:
    """Wide enough for every value that is in the running, and no wider."""
    yardstick = "median_width" if measure == "median_width" else "rmse"
    floor = 0 if measure in _LOGARITHMIC else -math.inf
    tame, fallback = list[float](), list[float]()
    for scenario in scenarios:
        sizes = {label: _point(content, scenario, label, target, yardstick) for label in labels}
        best = min((each.value for each in sizes.values() if each.value >= 0), default=math.inf)
        for label, size in sizes.items():
            found = _point(content, scenario, label, target, measure)
            if not floor < found.value < math.inf:
                continue
            if measure in (*_BANDED, "rejection_rate") or not size.value > _WILD * best:
                reach = 0 if measure in _BANDED or not found.mcse < math.inf else _Z * found.mcse
                lowest = max(found.value - reach, found.value / 3 if floor == 0 else floor)
                (fallback if found.heavy_tail else tame).extend([lowest, found.value + reach])
    if not (values := tame or fallback):
        return None
    bands = [point for panel in panels for band in panel.expected for point in band]
    values += [centre + sign * half for centre, half in bands for sign in (1, -1)]
    low, high = min(values), max(values)
    if measure in _LOGARITHMIC:
        pad = max((high / low) ** 0.08, 1.02)
        return low / pad, high * pad
    pad = 0.08 * (high - low) or 0.1
    return low - pad, high + pad


def _caption(
    content: Content,
    group: ScenarioGroup,
    target: str,
    measure: str,
    panels: list[Panel],
    limits: tuple[float, float],
    banded: bool,
) -> str:
    along = "its true value" if content.x == target else content.x
    caption = f"{_AXES[measure]} for {subject(target)} against {along}: {group.title}."
    if measure == "re_mse":
        caption += f" Above 1 is better than {content.study.baseline}."
    if measure in _BANDED:
        caption += (
            "" if target in (SET, BAND) or content.intervals else " The intervals are Wald's."
        )
        caption += " In grey, what an exact interval gives, and its range in 95% of simulations."
    else:
        caption += f" {'Bands' if banded else 'Bars'} are ±{_Z} MCSE."
    points = [point for panel in panels for curve in panel.curves.values() for point in curve]
    if any(point.value < limits[0] or point.value > limits[1] for point in points):
        caption += " Arrows mark values off the scale."
    if any(math.isnan(point.value) for point in points):
        caption += " There is no point where most fits failed, or none is stored."
    if any(point.heavy_tail for point in points):
        caption += " Values that a few replicates decide are drawn without their error."
    return caption


def winner_maps(content: Content, target: str) -> Iterator[WinnerMap]:
    levels, grids = _x_axis(content, content.study.scenarios)[0], []
    for group in content.groups:
        blocks = grouped_by(group.scenarios, group.side[:-1])
        cells = [
            (row, levels.index(level_of(each, content.x)), found["winner"], not found["tied"])
            for row, block in enumerate(blocks)
            for each in block
            if (found := content.contests.get((each.id, target))) and found["winner"]
        ]
        if cells:
            grids.append(
                Grid(group.title, [describe(x[0], group.side[:-1]) for x in blocks], cells)
            )
    for page, shown in enumerate(_pages(grids)):
        styles, paired = _styles(content, [cell[2] for grid in shown for cell in grid.cells])
        caption = (
            f"The contender with the lowest MSE for {target}. A shaded cell is a clear win; "
            "in a white one, another contender is within two MCSEs. An empty one has no winner."
        )
        name = ("winners", target, *[str(page + 1)] * bool(page))
        yield WinnerMap(name, caption, styles, content.x, levels, shown, paired, content.partial)
