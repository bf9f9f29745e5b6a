"""A figure as SVG and PNG from one pass over its artists, where `savefig` makes one per format."""

import io
import struct
import zlib
from typing import Any, cast

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox, Transform, TransformedPath

from labrig.report.drawing import glyphs, ticks

_POINTS_PER_INCH = 72
_PNG_DPI = 150
_PIXELS_PER_POINT = _PNG_DPI / _POINTS_PER_INCH
_TO_PIXELS = np.diag([_PIXELS_PER_POINT, _PIXELS_PER_POINT, 1])
_METADATA = {"Date": None, "Creator": None}
_INCH_M = 0.0254


def in_one_pass(figure: Figure) -> dict[str, bytes]:
    """The files by suffix, for a figure without images. Nothing can be added to it afterwards."""
    figure.set_dpi(_POINTS_PER_INCH)
    for axes in figure.axes:
        ticks.simplify(axes)
    svg = io.StringIO()
    width_in, height_in = figure.get_size_inches()
    renderer = _SvgAndPixels(width_in, height_in, svg)
    figure.draw(renderer)
    renderer.svg.finalize()
    return {"svg": svg.getvalue().encode(), "png": _png(np.asarray(renderer.agg.buffer_rgba()))}


def with_savefig(figure: Figure) -> dict[str, bytes]:
    """The files by suffix, for any figure."""
    svg, png = io.BytesIO(), io.BytesIO()
    figure.savefig(svg, format="svg", metadata=_METADATA)
    figure.savefig(png, format="png", dpi=_PNG_DPI, pil_kwargs={"compress_level": 2})
    return {"svg": svg.getvalue(), "png": png.getvalue()}


class _SvgAndPixels(RendererBase):
    """Takes coordinates in points, and passes each primitive to Matplotlib's two renderers."""

    def __init__(self, width_in: float, height_in: float, svg: io.StringIO) -> None:
        super().__init__()
        self._size_pt = (width_in * _POINTS_PER_INCH, height_in * _POINTS_PER_INCH)
        self.svg = RendererSVG(*self._size_pt, svg, metadata=_METADATA)
        self.agg = RendererAgg(round(width_in * _PNG_DPI), round(height_in * _PNG_DPI), _PNG_DPI)

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size_pt

    def open_group(self, s: str, gid: Any = None) -> None:
        self.svg.open_group(s, gid)

    def close_group(self, s: str) -> None:
        self.svg.close_group(s)

    def draw_path(
        self, gc: GraphicsContextBase, path: Path, transform: Transform, rgbFace: Any = None
    ) -> None:
        self.svg.draw_path(gc, path, transform, rgbFace)
        self.agg.draw_path(_clipped_in_pixels(gc), path, _in_pixels(transform), rgbFace)

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Path,
        marker_trans: Transform,
        path: Path,
        trans: Transform,
        rgbFace: Any = None,
    ) -> None:
        self.svg.draw_markers(gc, marker_path, marker_trans, path, trans, rgbFace)
        marker, places = (marker_path, _in_pixels(marker_trans)), (path, _in_pixels(trans))
        self.agg.draw_markers(_clipped_in_pixels(gc), *marker, *places, rgbFace)

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        if ismath or (line := glyphs.outline(s, prop)) is None:
            return self.svg.get_text_width_height_descent(s, prop, ismath)
        size_pt = prop.get_size_in_points()
        return size_pt * line.width, size_pt * (line.ascent + line.descent), size_pt * line.descent

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        """Unlike a path's, this y counts from the top."""
        self.svg.draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        gc = _clipped_in_pixels(gc)
        # A baseline between two rows of pixels would be blurred.
        x, y = round(x * _PIXELS_PER_POINT), round(y * _PIXELS_PER_POINT)
        if ismath or (line := glyphs.outline(s, prop)) is None:
            self.agg.draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        place = Affine2D().scale(prop.get_size_in_points() * _PIXELS_PER_POINT).rotate_deg(angle)
        gc.set_linewidth(0)
        gc.set_snap(False)
        self.agg.draw_path(gc, line.path, place.translate(x, self.agg.height - y), gc.get_rgb())


def _in_pixels(transform: Transform) -> Affine2D:
    return Affine2D(_TO_PIXELS @ transform.get_matrix())


def _clipped_in_pixels(gc: GraphicsContextBase) -> GraphicsContextBase:
    """A copy. Its widths and dashes stay in points, which Agg converts."""
    copy = GraphicsContextBase()
    copy.copy_properties(gc)
    if (box := gc.get_clip_rectangle()) is not None:
        copy.set_clip_rectangle(Bbox(box.get_points() * _PIXELS_PER_POINT))
    path, transform = cast(tuple[Path | None, Transform | None], gc.get_clip_path())
    if path is not None and transform is not None:
        copy.set_clip_path(TransformedPath(path, _in_pixels(transform)))
    return copy


def _png(rgba: np.ndarray) -> bytes:
    """With unfiltered rows (ISO/IEC 15948). Pillow tries each filter on each row, which is slow."""
    height, width, channels = rgba.shape
    rows = np.zeros((height, 1 + width * channels), np.uint8)  # each starts with filter type 0
    rows[:, 1:] = rgba.reshape(height, -1)
    bit_depth, rgba_type, in_metres, per_m = 8, 6, 1, round(_PNG_DPI / _INCH_M)
    chunks = (
        b"IHDR" + struct.pack(">IIBB3x", width, height, bit_depth, rgba_type),
        b"pHYs" + struct.pack(">IIB", per_m, per_m, in_metres),
        b"IDAT" + zlib.compress(rows.data, level=2),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
