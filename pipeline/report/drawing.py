"""Draw charts and winner maps.

Margins and tick labels are placed here: Matplotlib's layout engines and tick objects would take
several times as long as the curves themselves.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from estimators.basics.arrays import Array
from pipeline.report.charts import CurveFigure, Grid, Panel, WinnerMap
from pipeline.report.style import label_text, linear_ticks, log_ticks, look, saved, styled

_WIDTH = 7.2  # inches, as all lengths here
_WIDEST = 5.0  # of a panel
_CHARACTER, _LINE = 0.066, 0.15


def draw(chart: CurveFigure | WinnerMap, kinds: Sequence[str]) -> list[bytes]:
    """The figure as a file of each kind."""
    with styled(), np.errstate(all="ignore"):
        figure = _curves(chart) if isinstance(chart, CurveFigure) else _winners(chart)
        if chart.partial:
            figure.text(0.005, 0.995, "Partial results", va="top", size=7, weight="bold")
        return [saved(figure, kind) for kind in kinds]


@dataclass(frozen=True)
class _PanelGrid:
    figure: Figure
    axes: list[Axes]
    columns: int


def _sheet(chart: CurveFigure | WinnerMap, left: float, height: float) -> _PanelGrid:
    """Titled panels in rows, with the x axis's name and the legend below them."""
    count = len(chart.panels)
    columns = 3 if count in (5, 6, 9) else min(count, 4)
    if not isinstance(chart, CurveFigure) or chart.x_values is None:  # every category must be named
        name = max(len(label_text(level, 20)) for level in chart.x_levels) + 1
        columns = max(
            min(columns, int((_WIDTH - left) / (_CHARACTER * name * len(chart.x_levels)))), 1
        )
    rows, width = math.ceil(count / columns), min((_WIDTH - left) / columns, _WIDEST)
    titles = [_wrapped(x.title, int(width / _CHARACTER)) for x in chart.panels]
    above, below = _LINE * max(map(len, titles)) + 0.12, 0.26
    labels = [label_text(label) for label in chart.styles]
    across = max(min(int(_WIDTH / (0.62 + _CHARACTER * max(map(len, labels)))), len(labels)), 1)
    foot = 0.3 + 0.175 * math.ceil(len(labels) / across)
    tall = rows * (above + height + below) + foot
    left += (_WIDTH - left - columns * width) / 2

    figure, axes = Figure(figsize=(_WIDTH, tall)), []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        x, y = left + column * width, tall - (row + 1) * (above + height + below) + below
        axes.append(figure.add_axes((x / _WIDTH, y / tall, (width - 0.16) / _WIDTH, height / tall)))
        axes[-1].set_axis_off()
        centre = (x + (width - 0.16) / 2) / _WIDTH
        figure.text(centre, (y + height + 0.06) / tall, "\n".join(title), ha="center", va="bottom")
    middle = (left + (columns * width - 0.16) / 2) / _WIDTH
    figure.text(middle, foot / tall, label_text(chart.x_name), ha="center", va="top")
    if isinstance(chart, CurveFigure):
        centre = (tall - above + foot + below) / 2 / tall
        figure.text(
            (left - 0.62) / _WIDTH, centre, chart.y_name, rotation=90, ha="center", va="center"
        )
    line: dict[str, Any] = (
        {} if isinstance(chart, CurveFigure) else {"linestyle": "none", "markersize": 6}
    )
    handles = [
        Line2D([], [], **look(index, chart.paired, **line)) for index in chart.styles.values()
    ]
    figure.legend(
        handles, labels, loc="lower center", ncols=across, handlelength=2.8, borderaxespad=0.1
    )
    return _PanelGrid(figure, axes, columns)


def _wrapped(title: str, width: int) -> list[str]:
    """Lines that break between factors, and not inside "limit = 1000"."""
    lines = textwrap.wrap(label_text(title, 120).replace(" = ", "\xa0=\xa0"), width)
    return [line.replace("\xa0", " ") for line in lines]


def _curves(chart: CurveFigure) -> Figure:
    """A logarithmic axis is a linear one over logarithms, named in the original units."""
    sheet = _sheet(chart, left=0.75, height=2.3 if len(chart.panels) <= 4 else 1.6)
    x = np.array(chart.x_values or range(len(chart.x_levels)), dtype=float)
    if chart.x_values and x[0] > 0 and x[-1] >= 5 * x[0] and np.ptp(np.diff(x)) > 1e-9 * x[-1]:
        x = np.log(x)
    pad = 0.07 * np.ptp(x) if chart.x_values else 0.5
    named = _spaced(
        x, chart.x_levels, sheet.axes[0].get_position().width * _WIDTH / (np.ptp(x) + 2 * pad)
    )
    ticks = log_ticks(*chart.limits) if chart.logarithmic else linear_ticks(*chart.limits)
    span, (low, high) = (x[0] - pad, x[-1] + pad), _height(chart, np.array(chart.limits))
    heights = _height(chart, np.array(ticks))
    for index, (axes, panel) in enumerate(zip(sheet.axes, chart.panels, strict=True)):
        axes.set(xlim=span, ylim=(low, high))
        rules = [[(span[0], y), (span[1], y)] for y in heights]
        axes.add_collection(
            LineCollection(rules, colors="#e4e4e4", linewidths=0.5, zorder=0), False
        )
        frame = [[(span[0], high), (span[0], low), (span[1], low)]]
        frame += [[(at, low), (at, low - 0.018 * (high - low))] for at in x]
        axes.add_collection(
            LineCollection(frame, colors="black", linewidths=0.6, clip_on=False), False
        )
        _name_x(axes, {x[k]: chart.x_levels[k] for k in named})
        if index % sheet.columns == 0:
            _name_y(
                axes,
                {
                    y: f"{tick:.6g}".replace("-", "−")
                    for y, tick in zip(heights, ticks, strict=True)
                },
            )
        _draw_panel(axes, chart, panel, x[panel.x], pad)
    return sheet.figure


def _name_x(axes: Axes, names: Mapping[float, str]) -> None:
    below = offset_copy(
        axes.get_xaxis_transform(), axes.get_figure(root=True), y=-12, units="points"
    )
    for at, name in names.items():
        axes.text(at, 0, label_text(name, 20), transform=below, ha="center", size=7)


def _name_y(axes: Axes, names: Mapping[float, str]) -> None:
    beside = offset_copy(
        axes.get_yaxis_transform(), axes.get_figure(root=True), x=-4, units="points"
    )
    for at, name in names.items():
        axes.text(
            0, at, label_text(name, 48), transform=beside, ha="right", va="center_baseline", size=7
        )


def _height(chart: CurveFigure, values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300)) if chart.logarithmic else values


def _draw_panel(axes: Axes, chart: CurveFigure, panel: Panel, x: Array, pad: float) -> None:
    low, high = _height(chart, np.array(chart.limits))
    shapes, colours = [], []
    for band in panel.expected:
        centre, half = np.array([band[0], *band, band[-1]]).T
        wide = np.r_[x[0] - pad, x, x[-1] + pad]
        axes.add_line(Line2D(wide, _height(chart, centre), color="#777777", linewidth=0.7))
        shapes.append(_outline(wide, _height(chart, centre - half), _height(chart, centre + half)))
        colours.append("#555555")
    for position, (label, points) in enumerate(panel.curves.items()):
        style = look(chart.styles[label], chart.paired)
        value, mcse, heavy = np.array(points, dtype=float).T
        y, at = _height(chart, value), x
        ends = [np.clip(_height(chart, value + sign * 1.96 * mcse), low, high) for sign in (-1, 1)]
        inside = (y >= low) & (y <= high)
        sure = inside & (heavy == 0) & np.isfinite(mcse)
        if chart.x_values:
            runs = np.split(
                np.flatnonzero(sure), np.flatnonzero(np.diff(np.flatnonzero(sure)) > 1) + 1
            )
            shapes += [_outline(x[run], ends[0][run], ends[1][run]) for run in runs if len(run) > 1]
            colours += [style["color"]] * (len(shapes) - len(colours))
        else:  # categories: the estimators stand side by side, each with a bar
            at, style["linestyle"] = x + 0.8 * ((position + 0.5) / len(panel.curves) - 0.5), "none"
            axes.vlines(at[sure], ends[0][sure], ends[1][sure], color=style["color"], linewidth=1)
        drawn = np.clip(
            y, low - (high - low), high + (high - low)
        )  # leaves the panel, but finitely
        axes.add_line(Line2D(at, drawn, markevery=inside.tolist(), **style))
        for beyond, edge, arrow in ((y > high, high, "↑"), (y < low, low, "↓")):
            shift = 1.6 * pad * ((position + 0.5) / len(panel.curves) - 0.5) * bool(chart.x_values)
            for each in at[beyond]:
                anchor = "top" if edge == high else "bottom"
                axes.text(each + shift, edge, arrow, color=style["color"], ha="center", va=anchor)
    alpha = min(0.15, 0.7 / len(panel.curves))  # many bands together must not turn to mud
    axes.add_collection(
        PolyCollection(shapes, facecolors=colours, linewidths=0, alpha=alpha), False
    )


def _outline(x: Array, lower: Array, upper: Array) -> Array:
    return np.column_stack([np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]])


def _spaced(x: Array, levels: Sequence[str], inches_per_unit: float) -> list[int]:
    """The levels that can be named without their names touching, the last one included."""
    kept = [len(x) - 1]
    for index in range(len(x) - 2, -1, -1):
        room = (min(len(levels[index]), 20) + min(len(levels[kept[-1]]), 20) + 1) / 2.2 * _CHARACTER
        if (x[kept[-1]] - x[index]) * inches_per_unit > room:
            kept.append(index)
    return kept[::-1]


def _winners(chart: WinnerMap) -> Figure:
    names = [label_text(row, 48) for grid in chart.panels for row in grid.rows]
    most = max(len(grid.rows) for grid in chart.panels)
    alike = all(grid.rows == chart.panels[0].rows for grid in chart.panels)
    left = 0.15 + 0.9 * _CHARACTER * max(map(len, names))
    sheet = _sheet(chart, left=left if alike else 0.1, height=max(0.2 * most, 0.35))
    for index, (axes, grid) in enumerate(zip(sheet.axes, chart.panels, strict=True)):
        if not alike:  # each panel makes room for row names of its own
            box = axes.get_position()
            shift = min(left / _WIDTH, 0.7 * box.width)
            axes.set_position((box.x0 + shift, box.y0, box.width - shift, box.height))
        named = grid.rows if not alike or index % sheet.columns == 0 else []
        axes.set(xlim=(-0.5, len(chart.x_levels) - 0.5), ylim=(most - 0.5, -0.5))
        columns = np.arange(len(chart.x_levels))
        kept = _spaced(columns, chart.x_levels, axes.get_position().width * _WIDTH / len(columns))
        _name_x(axes, {k: chart.x_levels[k] for k in kept})
        _name_y(axes, dict(enumerate(named)))
        _draw_grid(axes, chart, grid)
    return sheet.figure


def _draw_grid(axes: Axes, chart: WinnerMap, grid: Grid) -> None:
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    cells = [square + np.array([column, row]) for row, column, _, _ in grid.cells]
    fills = [
        look(chart.styles[winner], chart.paired)["color"] + "48" if clear else "#ffffff"
        for _, _, winner, clear in grid.cells
    ]
    axes.add_collection(
        PolyCollection(
            cells, facecolors=fills, edgecolors="#cccccc", linewidths=0.5, clip_on=False
        ),
        False,
    )
    for label, index in chart.styles.items():
        places = [(column, row) for row, column, winner, _ in grid.cells if winner == label]
        if places:
            style = look(index, chart.paired, linestyle="none", markersize=6)
            axes.add_line(Line2D([x for x, _ in places], [y for _, y in places], **style))
