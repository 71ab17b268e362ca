"""The style of all figures: a colour-blind-safe palette, with shapes that work in greyscale."""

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

# This is Okabe and Ito's palette, without its pale yellow.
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
    "text.parse_math": False,  # A label with dollar signs is plain text.
}
_SETTINGS_LOCK = Lock()  # Matplotlib's settings are global.


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style's Matplotlib settings, to one thread at a time."""
    with _SETTINGS_LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(index: int, paired: bool = False, **changes: Any) -> dict[str, Any]:
    """Return the Matplotlib line properties of the estimator at `index`, with any `changes`.

    `paired` is for studies with more estimators than colours. After the first estimator, each two
    neighbours then share a colour and a marker, one filled and the other hollow.
    """
    shape, hollow = divmod(index + 1, 2) if paired and index else (index, 0)
    if paired and shape >= len(_COLOURS):
        # The colours are used up. Index 13 takes the hollow form of the first estimator's style,
        # which is still free, and later pairs start at even indices.
        shape, hollow = (0, 1) if index == 13 else divmod(index, 2)
    colour = _COLOURS[shape % len(_COLOURS)]
    dashes = hollow + 2 * (shape // len(_COLOURS)) if paired else index
    return {
        "color": colour,
        "marker": _MARKERS[shape % len(_MARKERS)],
        "markerfacecolor": "white" if hollow else colour,
        "markeredgewidth": 0.8,
        "markersize": 4,
        "linewidth": 1,
        "linestyle": _DASHES[dashes % len(_DASHES)],
        **changes,
    }


def label_text(text: str, most: int = 40) -> str:
    """Return the text on one printable line, cut in the middle if it exceeds `most` characters."""
    text = " ".join(printable(text).split())
    return text if len(text) <= most else f"{text[: most - 13]}…{text[-12:]}"


def linear_ticks(low: float, high: float) -> list[float]:
    """Return round tick values between `low` and `high`."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    # A tick that is zero up to rounding must print as 0.
    return [0.0 if abs(x) < 1e-9 * (high - low) else float(x) for x in ticks if low <= x <= high]


def log_ticks(low: float, high: float) -> list[float]:
    """Return round tick values for a logarithmic axis. A wider range gets fewer per decade."""
    if high < 4 * low:
        return linear_ticks(low, high)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if high < 20 * low:
        steps = [1, 2, 3, 5]
    elif high < 300 * low:
        steps = [1, 2, 5]
    else:
        steps = [1]
    ticks = [x for power in decades for step in steps if low <= (x := step * 10.0**power) <= high]
    return ticks[:: len(ticks) // 9 + 1]  # Keep at most nine.


def saved(figure: Figure, kind: str) -> bytes:
    """Return the figure as the bytes of a file of this kind, such as svg.

    The file carries no date, so that the same results give the same bytes.
    """
    metadata: Any = {
        "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=metadata.get(kind), dpi=150)
    return buffer.getvalue()
