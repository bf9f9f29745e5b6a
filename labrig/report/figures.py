"""One plotting style, and plots as SVG and PNG. No window is opened and pyplot is not used."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from labrig.data.measurements import Array
from labrig.report.drawing import renderer
from labrig.report.numbers import power_of_ten

INK = "#1c2330"
GREY = "#7b8494"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLORS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#7b8494")
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=_COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "grid.color": "#e8ebf0",
    "legend.edgecolor": "none",
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "labrig",
    # Users' names may hold a "$".
    "text.parse_math": False,
}
# More would only cover each other, and 100,000 make a page of 14 MB.
_MOST_MARKERS = 2000
# Matplotlib's settings are global.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Plot:
    name: str
    """The stem of its files."""
    caption: str
    draw: Callable[..., None]
    """Is given one Axes per panel, row by row."""
    columns: int = 1
    rows: int = 1


def color(index: int) -> str:
    """A subcell keeps its colour through the whole report."""
    return _COLORS[index % len(_COLORS)]


def log_axis(axes: Axes, which: str) -> None:
    """Make "x", "y" or "xy" logarithmic. Matplotlib's own log ticks are slow to draw."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_major_locator(_Decades(numticks=8))
        axis.set_major_formatter(FuncFormatter(_log_label))
        axis.set_minor_locator(NullLocator())


def band(axes: Axes, x: Array, y: Array, sigma: Array | float | None, shade: str) -> None:
    """Shade y ± sigma, if there is a sigma."""
    if sigma is not None:
        axes.fill_between(x, y - sigma, y + sigma, color=shade, alpha=0.22, linewidth=0)


def render(plot: Plot) -> dict[str, bytes]:
    """The plot's files, by suffix."""
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = _blank(plot)
        plot.draw(*figure.axes)
        for line in (line for axes in figure.axes for line in axes.lines):
            if (points := np.size(line.get_xdata())) > _MOST_MARKERS:
                line.set_markevery(math.ceil(points / _MOST_MARKERS))
        # An image, as in a colour bar, is resampled for each format's own resolution.
        if any(axes.images for axes in figure.axes) or len(figure.axes) > plot.rows * plot.columns:
            return renderer.with_savefig(figure)
        return renderer.in_one_pass(figure)


def _blank(plot: Plot) -> Figure:
    """With fixed margins, in inches: a layout engine would double the time to draw."""
    left, right, below, above = 0.78, 0.2, 0.52, 0.3
    panel_width, panel_height = (6.6 if plot.columns == 1 else 9.6 / plot.columns), 3.6
    width, height = panel_width * plot.columns, panel_height * plot.rows
    figure = Figure(figsize=(width, height))
    figure.subplots(
        plot.rows,
        plot.columns,
        gridspec_kw={
            "left": left / width,
            "right": 1 - right / width,
            "bottom": below / height,
            "top": 1 - above / height,
            "wspace": (left + right) / (panel_width - left - right),
            "hspace": (below + above) / (panel_height - below - above),
        },
    )
    return figure


class _Decades(LogLocator):
    """Whole decades, and 2 and 5 as well on an axis that spans few of them."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        narrow = vmin > 0 and vmax < 100 * vmin
        self.set_params(subs=(1.0, 2.0, 5.0) if narrow else (1.0,))
        return np.asarray(super().tick_values(vmin, vmax))


def _log_label(value: float, _position: int) -> str:
    if not 0 < value < math.inf or 1e-2 <= value <= 1e3:
        return f"{value:g}"
    mantissa, exponent = f"{value:.0e}".split("e")
    power = power_of_ten(int(exponent))
    return power if mantissa == "1" else f"{mantissa}×{power}"
