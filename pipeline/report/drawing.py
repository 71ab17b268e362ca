"""Draw the figures that `charts.py` describes, with Matplotlib.

Margins and tick labels are placed by this module, because Matplotlib's layout engines and tick
objects would take several times as long as the curves themselves. Lengths are in inches.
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

_WIDTH = 7.2  # Every figure has this width.
_WIDEST_PANEL = 5.0
_PANEL_GAP = 0.16  # This separates panels that stand side by side.
_CHARACTER = 0.066  # This is the typical width of a character.
_LINE = 0.15  # This is the height of a line of text.
_LOG_X_RATIO = 5  # Unevenly spaced x values that span this ratio get a logarithmic axis.


def draw(chart: CurveFigure | WinnerMap, kinds: Sequence[str]) -> list[bytes]:
    """Return the figure as the bytes of a file of each kind, such as svg and pdf."""
    with styled(), np.errstate(all="ignore"):
        figure = _draw_curves(chart) if isinstance(chart, CurveFigure) else _draw_winner_map(chart)
        if chart.partial:
            figure.text(0.005, 0.995, "Partial results", va="top", size=7, weight="bold")
        return [saved(figure, kind) for kind in kinds]


@dataclass(frozen=True)
class _PanelGrid:
    """A figure with its empty panels, listed row by row."""

    figure: Figure
    axes: list[Axes]
    columns: int


def _lay_out_panels(chart: CurveFigure | WinnerMap, left: float, height: float) -> _PanelGrid:
    """Create a figure of empty, titled panels, with the axis names and the legend.

    `left` is the left margin, and `height` is the height of one panel.
    """
    count = len(chart.panels)
    columns = 3 if count in (5, 6, 9) else min(count, 4)
    if not isinstance(chart, CurveFigure) or chart.x_values is None:
        # Every category needs its label, so the panels must be wide enough for all of them.
        label_length = max(len(label_text(level, 20)) for level in chart.x_levels) + 1
        fitting = int((_WIDTH - left) / (_CHARACTER * label_length * len(chart.x_levels)))
        columns = max(min(columns, fitting), 1)
    rows = math.ceil(count / columns)
    width = min((_WIDTH - left) / columns, _WIDEST_PANEL)
    titles = [_wrapped(x.title, int(width / _CHARACTER)) for x in chart.panels]
    above = _LINE * max(map(len, titles)) + 0.12  # The title goes above each panel.
    below = 0.26  # The tick labels go below it.
    labels = [label_text(label) for label in chart.styles]
    legend_entry = 0.62 + _CHARACTER * max(map(len, labels))
    legend_columns = max(min(int(_WIDTH / legend_entry), len(labels)), 1)
    footer = 0.3 + 0.175 * math.ceil(len(labels) / legend_columns)
    figure_height = rows * (above + height + below) + footer
    left += (_WIDTH - left - columns * width) / 2

    figure, axes = Figure(figsize=(_WIDTH, figure_height)), []
    for index, title in enumerate(titles):
        row, column = divmod(index, columns)
        x = left + column * width
        y = figure_height - (row + 1) * (above + height + below) + below
        axes.append(
            figure.add_axes(
                (
                    x / _WIDTH,
                    y / figure_height,
                    (width - _PANEL_GAP) / _WIDTH,
                    height / figure_height,
                )
            )
        )
        axes[-1].set_axis_off()
        centre = (x + (width - _PANEL_GAP) / 2) / _WIDTH
        figure.text(
            centre, (y + height + 0.06) / figure_height, "\n".join(title), ha="center", va="bottom"
        )
    middle = (left + (columns * width - _PANEL_GAP) / 2) / _WIDTH
    figure.text(middle, footer / figure_height, label_text(chart.x_name), ha="center", va="top")
    if isinstance(chart, CurveFigure):
        centre = (figure_height - above + footer + below) / 2 / figure_height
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
        handles,
        labels,
        loc="lower center",
        ncols=legend_columns,
        handlelength=2.8,
        borderaxespad=0.1,
    )
    return _PanelGrid(figure, axes, columns)


def _wrapped(title: str, width: int) -> list[str]:
    """Wrap a panel's title to `width` characters, without breaking inside "limit = 1000"."""
    lines = textwrap.wrap(label_text(title, 120).replace(" = ", "\xa0=\xa0"), width)
    return [line.replace("\xa0", " ") for line in lines]


def _draw_curves(chart: CurveFigure) -> Figure:
    """Draw a figure of curves.

    A logarithmic axis is drawn as a linear axis of logarithms, labelled in the original units.
    """
    layout = _lay_out_panels(chart, left=0.75, height=2.3 if len(chart.panels) <= 4 else 1.6)
    x = np.array(chart.x_values or range(len(chart.x_levels)), dtype=float)
    if chart.x_values and x[0] > 0 and x[-1] >= _LOG_X_RATIO * x[0]:
        is_uneven = np.ptp(np.diff(x)) > 1e-9 * x[-1]
        if is_uneven:
            x = np.log(x)
    pad = 0.07 * np.ptp(x) if chart.x_values else 0.5
    inches_per_unit = layout.axes[0].get_position().width * _WIDTH / (np.ptp(x) + 2 * pad)
    labelled = _labelled_levels(x, chart.x_levels, inches_per_unit)
    ticks = log_ticks(*chart.limits) if chart.logarithmic else linear_ticks(*chart.limits)
    span = (x[0] - pad, x[-1] + pad)
    low, high = _y_coordinates(chart, np.array(chart.limits))
    heights = _y_coordinates(chart, np.array(ticks))
    for index, (axes, panel) in enumerate(zip(layout.axes, chart.panels, strict=True)):
        axes.set(xlim=span, ylim=(low, high))
        grid_lines = [[(span[0], y), (span[1], y)] for y in heights]
        axes.add_collection(
            LineCollection(grid_lines, colors="#e4e4e4", linewidths=0.5, zorder=0), autolim=False
        )
        axis_lines = [[(span[0], high), (span[0], low), (span[1], low)]]
        axis_lines += [[(at, low), (at, low - 0.018 * (high - low))] for at in x]
        axes.add_collection(
            LineCollection(axis_lines, colors="black", linewidths=0.6, clip_on=False), autolim=False
        )
        _label_x_ticks(axes, {x[k]: chart.x_levels[k] for k in labelled})
        if index % layout.columns == 0:
            _label_y_ticks(
                axes,
                {
                    y: f"{tick:.6g}".replace("-", "−")
                    for y, tick in zip(heights, ticks, strict=True)
                },
            )
        _draw_panel(axes, chart, panel, x[panel.x], pad)
    return layout.figure


def _label_x_ticks(axes: Axes, names: Mapping[float, str]) -> None:
    below = offset_copy(
        axes.get_xaxis_transform(), axes.get_figure(root=True), y=-12, units="points"
    )
    for at, name in names.items():
        axes.text(at, 0, label_text(name, 20), transform=below, ha="center", size=7)


def _label_y_ticks(axes: Axes, names: Mapping[float, str]) -> None:
    beside = offset_copy(
        axes.get_yaxis_transform(), axes.get_figure(root=True), x=-4, units="points"
    )
    for at, name in names.items():
        axes.text(
            0, at, label_text(name, 48), transform=beside, ha="right", va="center_baseline", size=7
        )


def _y_coordinates(chart: CurveFigure, values: Array) -> Array:
    """Return the positions of values on the y axis: their logarithms, if it is logarithmic."""
    return np.log(np.maximum(values, 1e-300)) if chart.logarithmic else values


def _draw_panel(axes: Axes, chart: CurveFigure, panel: Panel, x: Array, pad: float) -> None:
    """Draw a panel's reference bands and curves, and arrows for values that are off the scale.

    `x` holds the positions of the panel's points, and `pad` is the margin on each side of them.
    """
    low, high = _y_coordinates(chart, np.array(chart.limits))
    shapes, colours = [], []
    for band in panel.expected:
        centre, half = np.array([band[0], *band, band[-1]]).T
        wide = np.r_[x[0] - pad, x, x[-1] + pad]
        axes.add_line(Line2D(wide, _y_coordinates(chart, centre), color="#777777", linewidth=0.7))
        shapes.append(
            _outline(
                wide, _y_coordinates(chart, centre - half), _y_coordinates(chart, centre + half)
            )
        )
        colours.append("#555555")
    for position, (label, points) in enumerate(panel.curves.items()):
        style = look(chart.styles[label], chart.paired)
        value, mcse, heavy = np.array(points, dtype=float).T
        y, at = _y_coordinates(chart, value), x
        offset = (position + 0.5) / len(panel.curves) - 0.5  # This spreads the estimators sideways.
        ends = [
            np.clip(_y_coordinates(chart, value + sign * 1.96 * mcse), low, high)
            for sign in (-1, 1)
        ]
        inside = (y >= low) & (y <= high)
        has_error_bar = inside & (heavy == 0) & np.isfinite(mcse)
        if chart.x_values:
            # Each run of consecutive points that have an error bar gets one band.
            indices = np.flatnonzero(has_error_bar)
            runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
            shapes += [_outline(x[run], ends[0][run], ends[1][run]) for run in runs if len(run) > 1]
            colours += [style["color"]] * (len(shapes) - len(colours))
        else:  # Within a category, the estimators stand side by side, each with a bar.
            at = x + 0.8 * offset
            style["linestyle"] = "none"
            axes.vlines(
                at[has_error_bar],
                ends[0][has_error_bar],
                ends[1][has_error_bar],
                color=style["color"],
                linewidth=1,
            )
        # A curve may leave the panel, but its coordinates must stay finite.
        drawn = np.clip(y, low - (high - low), high + (high - low))
        axes.add_line(Line2D(at, drawn, markevery=inside.tolist(), **style))
        shift = 1.6 * pad * offset if chart.x_values else 0.0
        for beyond, edge, arrow in ((y > high, high, "↑"), (y < low, low, "↓")):
            for each in at[beyond]:
                anchor = "top" if edge == high else "bottom"
                axes.text(each + shift, edge, arrow, color=style["color"], ha="center", va=anchor)
    alpha = min(0.15, 0.7 / len(panel.curves))  # Many overlapping bands must each be fainter.
    axes.add_collection(
        PolyCollection(shapes, facecolors=colours, linewidths=0, alpha=alpha), autolim=False
    )


def _outline(x: Array, lower: Array, upper: Array) -> Array:
    """Return the vertices of the band between two curves, with shape (2·len(x), 2)."""
    return np.column_stack([np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]])


def _labelled_levels(x: Array, levels: Sequence[str], inches_per_unit: float) -> list[int]:
    """Return the indices of the levels whose labels fit without touching, always with the last."""
    kept = [len(x) - 1]
    for index in range(len(x) - 2, -1, -1):
        characters = min(len(levels[index]), 20) + min(len(levels[kept[-1]]), 20) + 1
        needed = characters / 2.2 * _CHARACTER
        if (x[kept[-1]] - x[index]) * inches_per_unit > needed:
            kept.append(index)
    return kept[::-1]


def _draw_winner_map(chart: WinnerMap) -> Figure:
    names = [label_text(row, 48) for grid in chart.panels for row in grid.rows]
    most = max(len(grid.rows) for grid in chart.panels)
    same_rows = all(grid.rows == chart.panels[0].rows for grid in chart.panels)
    left = 0.15 + 0.9 * _CHARACTER * max(map(len, names))
    layout = _lay_out_panels(chart, left=left if same_rows else 0.1, height=max(0.2 * most, 0.35))
    for index, (axes, grid) in enumerate(zip(layout.axes, chart.panels, strict=True)):
        if not same_rows:  # Each panel is narrowed to fit its own row labels.
            box = axes.get_position()
            shift = min(left / _WIDTH, 0.7 * box.width)
            axes.set_position((box.x0 + shift, box.y0, box.width - shift, box.height))
        named = grid.rows if not same_rows or index % layout.columns == 0 else []
        axes.set(xlim=(-0.5, len(chart.x_levels) - 0.5), ylim=(most - 0.5, -0.5))
        columns = np.arange(len(chart.x_levels))
        kept = _labelled_levels(
            columns, chart.x_levels, axes.get_position().width * _WIDTH / len(columns)
        )
        _label_x_ticks(axes, {k: chart.x_levels[k] for k in kept})
        _label_y_ticks(axes, dict(enumerate(named)))
        _draw_grid(axes, chart, grid)
    return layout.figure


def _draw_grid(axes: Axes, chart: WinnerMap, grid: Grid) -> None:
    """Draw one panel of a winner map: each winner's marker, on a shaded cell for a clear win."""
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    cells = [square + np.array([column, row]) for row, column, _, _ in grid.cells]
    # The suffix "48" is the colour's opacity, in hexadecimal.
    fills = [
        look(chart.styles[winner], chart.paired)["color"] + "48" if clear else "#ffffff"
        for _, _, winner, clear in grid.cells
    ]
    axes.add_collection(
        PolyCollection(
            cells, facecolors=fills, edgecolors="#cccccc", linewidths=0.5, clip_on=False
        ),
        autolim=False,
    )
    for label, index in chart.styles.items():
        places = [(column, row) for row, column, winner, _ in grid.cells if winner == label]
        if places:
            style = look(index, chart.paired, linestyle="none", markersize=6)
            axes.add_line(Line2D([x for x, _ in places], [y for _, y in places], **style))
