"""Decide what each figure shows, as plain data that a worker can draw with `drawing.py`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from pipeline.model.study import BAND, SET, Scenario
from pipeline.report.content import Content, ScenarioGroup, describe, factor_level, grouped_by
from pipeline.report.tables import subject
from pipeline.summarise.measures import UNKNOWN, Measure

_MOST_PANELS = 12
_N_COLOURS = 7  # The palette in style.py has so many, and importing it would load Matplotlib.
_Z = 1.96
_AXIS_NAMES = {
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
# These are drawn with the range that an exact interval would stay in, in 95% of simulations.
_WITH_NOMINAL_BAND = ("coverage", *_SIDES)
_LOGARITHMIC = ("re_mse", "rmse", "median_width")
# An estimator whose RMSE or width is over so many times its scenario's best sets no axis limit.
_OUTLYING = 10

Item = TypeVar("Item")


@dataclass(frozen=True)
class Panel:
    """One panel of a figure, with a curve for each estimator."""

    title: str
    x: list[int]  # These are positions in the figure's `x_levels`.
    curves: dict[str, list[Measure]]
    # Each reference band, such as the nominal coverage, has a (centre, half-width) at each x.
    expected: list[list[tuple[float, float]]] = field(default_factory=list)


@dataclass(frozen=True)
class CurveFigure:
    """A figure of one measure against the x factor, in panels that share their axes."""

    name: tuple[str, ...]  # These are the parts of the file name.
    caption: str
    styles: dict[str, int]  # An estimator has the same index for `style.look` in every figure.
    x_name: str
    x_levels: list[str]
    x_values: list[float] | None  # This is None if the levels are categories.
    y_name: str
    logarithmic: bool  # The y axis is logarithmic.
    limits: tuple[float, float]  # These are the ends of the y axis, in the measure's own units.
    panels: list[Panel]
    paired: bool  # There are more estimators than colours, so pairs of them share one.
    partial: bool  # The run is unfinished.


@dataclass(frozen=True)
class Grid:
    """One panel of a winner map. Its columns are the levels of the x factor."""

    title: str
    rows: list[str]
    # Each cell holds its row, its column, the winner, and whether the win is clear.
    cells: list[tuple[int, int, str, bool]]


@dataclass(frozen=True)
class WinnerMap:
    """A figure of the winner of each scenario for one target.

    The fields that it shares with `CurveFigure` have the same meanings.
    """

    name: tuple[str, ...]
    caption: str
    styles: dict[str, int]
    x_name: str
    x_levels: list[str]
    panels: list[Grid]
    paired: bool
    partial: bool


def _styles(content: Content, labels: Sequence[str]) -> tuple[dict[str, int], bool]:
    """Return each label's style index, and whether the study has more estimators than colours."""
    everyone = list(content.study.estimators)
    styles = {label: index for index, label in enumerate(everyone) if label in labels}
    return styles, len(everyone) > _N_COLOURS


def _x_axis(
    content: Content, scenarios: Sequence[Scenario]
) -> tuple[list[str], list[float] | None]:
    """Return the levels of the x factor as text, and as numbers unless they are categories."""
    levels = list(dict.fromkeys(factor_level(each, content.x) for each in scenarios))
    numeric = content.study.factors.get(content.x) in ("int", "float")
    if not numeric or len(levels) < 2 or any(content.x not in each.factors for each in scenarios):
        return levels, None
    levels.sort(key=float)
    return levels, list(map(float, levels))


def charts(content: Content, group: ScenarioGroup, target: str) -> Iterator[CurveFigure]:
    """Yield the figures of one group of scenarios and one target, measure by measure.

    The scenarios that differ only in the x factor form a block, which is drawn as one panel.
    """
    blocks = grouped_by(group.scenarios, group.side[:-1])
    levels, values = _x_axis(content, group.scenarios)
    for measure, y_name in _AXIS_NAMES.items():
        labels = content.labels(group.scenarios, target, measure)
        if measure in _SIDES and not content.intervals:
            continue
        if measure in _WITH_NOMINAL_BAND and target not in (SET, BAND):
            labels = [label for label in labels if label not in content.regions]
        comparative = measure == "re_mse" or (measure == "median_width" and not content.regions)
        if len(labels) < (2 if comparative else 1):
            continue
        styles, paired = _styles(content, labels)
        alike = (
            _grouped_by_scale(content, blocks, labels, target) if measure == "bias" else [blocks]
        )
        pages = [page for each in alike for page in _pages(each)]
        for page, shown in enumerate(pages):
            panels = [
                _panel(
                    content,
                    group,
                    block,
                    levels=levels,
                    labels=labels,
                    target=target,
                    measure=measure,
                )
                for block in shown
            ]
            limits = _limits(
                content,
                scenarios=[x for block in shown for x in block],
                labels=labels,
                target=target,
                measure=measure,
                panels=panels,
            )
            if limits is None:
                continue
            caption = _caption(
                content,
                group,
                target=target,
                measure=measure,
                panels=panels,
                limits=limits,
                numeric_x=values is not None,
            )
            yield CurveFigure(
                name=(group.title, target, measure, *_page_suffix(page)),
                caption=caption,
                styles=styles,
                x_name=content.x,
                x_levels=levels,
                x_values=values,
                y_name=f"{y_name}, {target}",
                logarithmic=measure in _LOGARITHMIC,
                limits=limits,
                panels=panels,
                paired=paired,
                partial=content.partial,
            )


def _page_suffix(page: int) -> tuple[str, ...]:
    """Return the last part of a figure's name: nothing on the first page, then "2" and so on."""
    return (str(page + 1),) if page else ()


def _pages(panels: list[Item]) -> list[list[Item]]:
    """Split the panels into as many figures as they need."""
    return [panels[at : at + _MOST_PANELS] for at in range(0, len(panels), _MOST_PANELS)]


def _grouped_by_scale(
    content: Content, blocks: list[list[Scenario]], labels: list[str], target: str
) -> Iterator[list[list[Scenario]]]:
    """Yield groups of blocks whose smallest RMSEs are within a factor of 100 of each other.

    The panels of a figure share an axis. On a linear one, large errors would flatten small ones.
    """

    def scale(block: list[Scenario]) -> float:
        sizes = (_point(content, x, label, target, "rmse").value for x in block for label in labels)
        return min((size for size in sizes if size > 0), default=math.inf)

    left = [(scale(block), block) for block in blocks]
    while left:
        most = _OUTLYING**2 * min(size for size, _ in left)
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
    """Return the panel of one block, with the reference lines of its measure."""
    block = sorted(block, key=lambda each: levels.index(factor_level(each, content.x)))
    curves = {x: [_point(content, each, x, target, measure) for each in block] for x in labels}
    expected: list[list[tuple[float, float]]] = []
    if measure == "re_mse":
        expected = [[(1.0, 0.0)] * len(block)]
    elif measure == "bias":
        expected = [[(0.0, 0.0)] * len(block)]
    elif measure in _WITH_NOMINAL_BAND:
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
        # The band around the nominal value takes the place of each curve's own error band.
        curves = {label: [x._replace(mcse=math.nan) for x in row] for label, row in curves.items()}
    x = [levels.index(factor_level(each, content.x)) for each in block]
    return Panel(describe(block[0], group.side[:-1]), x, curves, expected)


def _point(content: Content, scenario: Scenario, label: str, target: str, measure: str) -> Measure:
    """Return the measure to draw, or `UNKNOWN` if it is absent or most fits failed.

    The fits that survive many failures are a biased selection, so they are not drawn.
    """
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
    """Return the limits of the y axis, or None if there is nothing to draw.

    They cover the reference lines and the values with their error bars. Outlying estimators are
    ignored, except in shares such as coverage. Heavy-tailed values count only if there are no
    others.
    """
    size_measure = "median_width" if measure == "median_width" else "rmse"
    floor = 0 if measure in _LOGARITHMIC else -math.inf
    reliable, heavy_tailed = list[float](), list[float]()
    for scenario in scenarios:
        sizes = {label: _point(content, scenario, label, target, size_measure) for label in labels}
        best = min((each.value for each in sizes.values() if each.value >= 0), default=math.inf)
        for label, size in sizes.items():
            found = _point(content, scenario, label, target, measure)
            if not floor < found.value < math.inf:
                continue
            if (
                measure in (*_WITH_NOMINAL_BAND, "rejection_rate")
                or not size.value > _OUTLYING * best
            ):
                margin = (
                    0
                    if measure in _WITH_NOMINAL_BAND or not found.mcse < math.inf
                    else _Z * found.mcse
                )
                # On a logarithmic axis, an error bar counts only down to a third of its value.
                lowest = max(found.value - margin, found.value / 3 if floor == 0 else floor)
                ends = heavy_tailed if found.heavy_tail else reliable
                ends.extend([lowest, found.value + margin])
    if not (values := reliable or heavy_tailed):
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
    numeric_x: bool,
) -> str:
    """Return a figure's caption, which explains only the features that the figure has."""
    along = "its true value" if content.x == target else content.x
    caption = f"{_AXIS_NAMES[measure]} for {subject(target)} against {along}: {group.title}."
    if measure == "re_mse":
        caption += f" Above 1 is better than {content.study.baseline}."
    if measure in _WITH_NOMINAL_BAND:
        if target not in (SET, BAND) and not content.intervals:
            caption += " The intervals are Wald's."
        caption += " In grey, what an exact interval gives, and its range in 95% of simulations."
    else:
        caption += f" {'Bands' if numeric_x else 'Bars'} are ±{_Z} MCSE."
    points = [point for panel in panels for curve in panel.curves.values() for point in curve]
    if any(point.value < limits[0] or point.value > limits[1] for point in points):
        caption += " Arrows mark values off the scale."
    if any(math.isnan(point.value) for point in points):
        caption += " There is no point where most fits failed, or none is stored."
    if any(point.heavy_tail for point in points):
        caption += " Values that a few replicates decide are drawn without their error."
    return caption


def winner_maps(content: Content, target: str) -> Iterator[WinnerMap]:
    """Yield the maps of a target's winners, with a panel for each group of scenarios."""
    levels, _ = _x_axis(content, content.study.scenarios)
    grids = []
    for group in content.groups:
        blocks = grouped_by(group.scenarios, group.side[:-1])
        cells = [
            (row, levels.index(factor_level(each, content.x)), found["winner"], not found["tied"])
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
        yield WinnerMap(
            name=("winners", target, *_page_suffix(page)),
            caption=caption,
            styles=styles,
            x_name=content.x,
            x_levels=levels,
            panels=shown,
            paired=paired,
            partial=content.partial,
        )
