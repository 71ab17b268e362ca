"""How figures look: a colour-blind-safe palette, with shapes that work in greyscale too."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.model.text import printable

# Okabe and Ito's palette, without its pale yellow.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
_SETTINGS: Any = {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 8,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "censim",
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": False,  # a label with dollar signs is text
}
_drawing = Lock()  # Matplotlib's settings are global


@contextmanager
def styled() -> Iterator[None]:
    with _drawing, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(index: int, paired: bool = False, **changes: Any) -> dict[str, Any]:
    """With `paired`, neighbours after the first share a colour and shape, filled and hollow."""
    shape, hollow = divmod(index + 1, 2) if paired and index else (index, 0)
    if paired and shape >= len(_COLOURS):  # the first had no partner
        shape, hollow = (0, 1) if index == 13 else divmod(index, 2)
    colour = _COLOURS[shape % len(_COLOURS)]
    return {
        "color": colour,
        "marker": _MARKERS[shape % len(_MARKERS)],
        "markerfacecolor": "white" if hollow else colour,
        "markeredgewidth": 0.8,
        "markersize": 4,
        "linewidth": 1,
        "linestyle": _DASHES[
            (hollow + 2 * (shape // len(_COLOURS)) if paired else index) % len(_DASHES)
        ],
        **changes,
    }


def label_text(text: str, most: int = 40) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= most else f"{text[: most - 13]}…{text[-12:]}"


def linear_ticks(low: float, high: float) -> list[float]:
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [0.0 if abs(x) < 1e-9 * (high - low) else float(x) for x in ticks if low <= x <= high]


def log_ticks(low: float, high: float) -> list[float]:
    if high < 4 * low:
        return linear_ticks(low, high)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 3, 5) if high < 20 * low else (1, 2, 5) if high < 300 * low else (1,)
    ticks = [x for power in decades for step in steps if low <= (x := step * 10.0**power) <= high]
    return ticks[:: len(ticks) // 9 + 1]


def saved(figure: Figure, kind: str) -> bytes:
    """Without a date, so that the same results give the same file."""
    metadata: Any = {
        "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
        "pdf": {"CreationDate": None},
    }
    figure.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata.get(kind), dpi=150)
    return buffer.getvalue()
