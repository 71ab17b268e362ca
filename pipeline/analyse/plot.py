"""Draw the probability plot with its fitted lines and bands, and any confidence sets beside it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import expit, logit

from estimators import ConfidenceSet
from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.curves.positions import plotting_positions
from estimators.families import FAMILIES, Distribution, LocationScale
from estimators.families.standard import SmallestExtreme
from estimators.samples.batches import Intervals
from pipeline.analyse.analysis import Analysis
from pipeline.report.style import label_text, log_ticks, look, saved, styled

_MAX_POINTS = 600  # A larger sample is thinned to at most this many points.
_MAX_TICKS = 25  # Ticks on the probability axis are more than its height over this number apart.
# These are the candidate ticks on the probability axis.
_PERCENT = (
    1e-6,
    1e-5,
    1e-4,
    1e-3,
    0.01,
    0.1,
    1,
    2,
    5,
    10,
    20,
    50,
    80,
    90,
    95,
    99,
    99.9,
    99.99,
    99.999,
)


def check_plot_path(path: Path) -> None:
    """Raise InputError unless the path has a supported suffix and its folder exists."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {path}: the name must end in .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: the folder {path.parent} does not exist")


def write_plot(path: Path, analysis: Analysis, data: Intervals) -> None:
    """Draw the figure, and save it in the format that the path's suffix names."""
    with styled(), np.errstate(all="ignore"):
        figure = Figure(figsize=(9 if analysis.regions else 5.5, 4.4), layout="constrained")
        axes = figure.subplots(1, 2 if analysis.regions else 1, squeeze=False)[0]
        _probability_plot(axes[0], analysis, data)
        if analysis.regions:
            _confidence_sets_plot(axes[1], analysis)
        content = saved(figure, path.suffix.lower()[1:])
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"--plot {path}: {error.strerror}") from None


def _probability_plot(axes: Axes, analysis: Analysis, data: Intervals) -> None:
    """Draw the data, the line of each fit, and the band of each confidence set.

    The vertical scale is the quantile function of the family's standard distribution, so that a
    location-scale fit is a straight line. Other families use the smallest extreme value scale.
    """
    family, mle = FAMILIES[analysis.family], analysis.fits["mle"]
    standard = family.standard if isinstance(family, LocationScale) else SmallestExtreme()
    paper = standard.quantile
    x, p = plotting_positions(data)
    if mle.status == "ok":
        # The plotting positions are conditional on survival to the earliest entry. The fit
        # supplies the probability of that.
        fitted = Distribution(family, tuple(mle[name] for name in family.parameters))
        p = 1 - (1 - p) * np.exp(fitted.log_sf(data.entry.min()))
    z = paper(p)
    if len(x) > _MAX_POINTS:  # Thinning evenly along the axis keeps both tails.
        kept = np.unique(
            np.searchsorted(z, np.linspace(z[0], z[-1], _MAX_POINTS)).clip(0, len(x) - 1)
        )
        x, z = x[kept], z[kept]
    axes.plot(x, z, "o", color="#555555", markersize=3, label="data", zorder=3)

    grid = expit(np.linspace(logit(p.min(initial=0.05)) - 0.5, logit(p.max(initial=0.5)) + 1, 60))
    in_view = [x]  # The horizontal axis covers the data and the maximum likelihood line.
    for index, (label, found) in enumerate(analysis.fits.items()):
        if found.status == "ok" and analysis.has_parameters(label):
            line = np.array([found[f"q{each}"] for each in grid])
            axes.plot(line, paper(grid), label=label_text(label), **look(index, marker=None))
            if label == "mle":
                in_view.append(line)
    seen = family.transform(np.concatenate([*in_view, data.lower if not len(x) else []]))
    seen = seen[np.isfinite(seen)]
    low, high = (seen.min(), seen.max()) if len(seen) else (0, 1)
    pad = (high - low or 1) * (0.25 if analysis.regions else 0.05)
    # This bound on the transformed scale keeps the axis and its ticks from overflowing.
    largest = 600 if family.positive else 1e300
    # Bands can be infinite, so they are clipped well outside the limits of the axis.
    limits, beyond = (
        family.untransform(np.clip([low - k * pad, high + k * pad], -largest, largest))
        for k in (1, 9)
    )
    for index, (label, region) in enumerate(analysis.regions.items(), start=len(analysis.fits)):
        if region.extent in ("bounded", "unbounded"):
            band = np.clip(region.quantile_band(grid), *beyond)
            style = look(index, marker=None, linestyle="-", linewidth=0.7)
            axes.plot(band, paper(grid), **style)
            axes.fill_betweenx(
                paper(grid),
                *band.T,
                color=style["color"],
                alpha=0.12,
                linewidth=0,
                label=f"{label}, {_level_text(region)} band",
            )

    span = paper(grid[[0, -1]])
    ticks = _spaced_ticks(paper(np.array(_PERCENT) / 100), span)
    axes.set_yticks(paper(np.array(_PERCENT)[ticks] / 100), [f"{_PERCENT[k]:g}" for k in ticks])
    axes.set(xscale="log" if family.positive else "linear", xlim=limits, ylim=span)
    if family.positive:
        marks = log_ticks(*limits)
        axes.set_xticks(marks, [f"{mark:.6g}" for mark in marks])
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(
        xlabel="Time or amount",
        ylabel="Cumulative percent",
        title=f"Probability plot: {family.name}",
    )
    axes.grid(True)
    axes.legend(loc="upper left")


def _level_text(region: ConfidenceSet) -> str:
    """Return a confidence level for the legend, such as "95%" or "asymptotic 95%"."""
    return f"{'' if region.exact else 'asymptotic '}{100 * region.level:.4g}%"


def _spaced_ticks(heights: Array, span: Array) -> list[int]:
    """Return the indices of the `heights` within `span`, without those that would crowd."""
    kept: list[int] = []
    for index in np.flatnonzero((heights >= span[0]) & (heights <= span[1])):
        if not kept or heights[index] - heights[kept[-1]] > np.ptp(span) / _MAX_TICKS:
            kept.append(int(index))
    return kept


def _confidence_sets_plot(axes: Axes, analysis: Analysis) -> None:
    """Draw each confidence set and each point estimate in the (mu, sigma) plane."""
    for index, (label, region) in enumerate(analysis.regions.items(), start=len(analysis.fits)):
        points, style = region.boundary(), look(index, marker=None, linestyle="-")
        if region.extent == "unbounded":
            # The outline stays open. Points of very large sigma are dropped, to keep the scale.
            if len(points) > 100:
                points = points[points[:, 1] <= 5 * np.median(points[:, 1])]
        elif len(points):
            points = np.vstack([points, points[:1]])
            axes.fill(*points.T, color=style["color"], alpha=0.12, linewidth=0)
        note = "" if region.extent == "bounded" else f" ({region.extent or region.status})"
        axes.plot(*points.T, label=f"{label}, {_level_text(region)}{note}", **style)
    for index, (label, found) in enumerate(analysis.fits.items()):
        if found.status == "ok" and analysis.has_parameters(label):
            axes.plot(
                found["mu"],
                found["sigma"],
                label=label_text(label),
                **look(index, linestyle="none"),
            )
    axes.set(xlabel="mu", ylabel="sigma", title="Confidence sets")
    axes.grid(True)
    axes.legend(frameon=True, framealpha=0.9)
