"""An axis drawn from its first tick alone.

Matplotlib builds five artists for each tick and lays their labels out three times, which is half
of the time that a plot takes.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from labrig.data.measurements import Array

_ROUNDING = 1e-10
"""Of the axis's length: how far beyond its end a tick is still drawn, as in Matplotlib."""
_ASCENT, _DESCENT = 0.76, 0.24
"""Of the font size: a line of DejaVu Sans above and below its baseline."""


def simplify(axes: Axes) -> None:
    """Replace each plain axis by a faster artist. Call this when nothing more will be plotted."""
    # A fixed aspect may change the limits while the figure is drawn.
    if not axes.axison or axes.get_aspect() != "auto":
        return
    for axis in (axes.xaxis, axes.yaxis):
        if not _is_plain(axis):
            continue
        values = axis.get_majorticklocs()
        formatter = axis.get_major_formatter()
        labels = formatter.format_ticks(list(values))
        if not formatter.get_offset() and "\n" not in "".join(labels):
            axis.set_visible(False)
            axes.add_artist(_PlainAxis(axes, axis, values, labels))


def _is_plain(axis: XAxis | YAxis) -> bool:
    """Major ticks only, outside the bottom or left edge, with level labels."""
    tick = axis.majorTicks[0]
    return (
        axis.get_visible()
        and axis.get_label_position() in ("bottom", "left")
        and axis.get_ticks_position() in ("bottom", "left")
        and tick.get_tickdir() == "out"
        and not len(axis.get_minor_locator()())
        and not any(each.label1.get_rotation() for each in axis.majorTicks)
    )


class _PlainAxis(Artist):
    def __init__(
        self, axes: Axes, axis: XAxis | YAxis, values: Array, labels: Sequence[str]
    ) -> None:
        super().__init__()
        self.set_zorder(axis.get_zorder())
        self._panel, self._axis, self._tick = axes, axis, axis.majorTicks[0]
        self._is_x = isinstance(axis, XAxis)
        scale = axis.get_transform()
        start, end = scale.transform(axis.get_view_interval())
        shares = (scale.transform(np.asarray(values, float)) - start) / (end - start)
        shown = np.flatnonzero(abs(shares - 0.5) <= 0.5 + _ROUNDING)
        self._values, self._shares = np.asarray(values)[shown], shares[shown]
        self._labels = [labels[i] for i in shown.tolist()]

    def draw(self, renderer: RendererBase) -> None:
        self._draw_lines(renderer)
        outer = self._draw_labels(renderer) - _pixels(renderer, self._axis.labelpad)
        title = self._axis.label
        x, y = title.get_position()
        title.set_position((x, outer) if self._is_x else (outer, y))
        title.draw(renderer)

    def _draw_lines(self, renderer: RendererBase) -> None:
        """The first tick's mark and grid line stand for all. NaN parts the grid's lines."""
        count, order = len(self._values), 1 if self._is_x else -1
        grid = (np.repeat(self._values, 3), np.tile([0, 1, np.nan], count))
        marks = (self._values, np.zeros(count))
        for line, data in ((self._tick.gridline, grid), (self._tick.tick1line, marks)):
            line.set_data(*data[::order])
            line.draw(renderer)

    def _draw_labels(self, renderer: RendererBase) -> float:
        """Returns the coordinate of their outer edge."""
        box, text = self._panel.bbox, self._tick.label1
        font = text.get_fontproperties()
        size = _pixels(renderer, font.get_size_in_points())
        tick: Any = self._tick  # Matplotlib's stubs say that get_pad returns None
        gap = _pixels(renderer, tick.get_tick_padding() + tick.get_pad())
        inner = (box.y0 if self._is_x else box.x0) - gap
        # The SVG anchors a label by this, so that it stays aligned in a substitute font.
        anchor = Text(ha="center" if self._is_x else "right", transform=IdentityTransform())
        gc = renderer.new_gc()
        gc.set_foreground(text.get_color())
        _, canvas_height = renderer.get_canvas_width_height()
        widest = 0.0
        for share, label in zip(self._shares, self._labels, strict=True):
            if not label:
                continue
            width, _, _ = renderer.get_text_width_height_descent(label, font, False)
            if self._is_x:
                x, y = box.x0 + share * box.width, inner - _ASCENT * size
                left = x - width / 2
            else:
                x, y = inner, box.y0 + share * box.height - _ASCENT * size / 2
                left = x - width
            anchor.set_position((x, y))
            renderer.draw_text(gc, left, canvas_height - y, label, font, 0, False, anchor)
            widest = max(widest, width)
        return inner - ((_ASCENT + _DESCENT) * size if self._is_x else widest)


def _pixels(renderer: RendererBase, points: float) -> float:
    return cast(float, renderer.points_to_pixels(points))
