"""Text from cached glyph outlines. Matplotlib loads each glyph anew to measure and to draw it."""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path

_LOADED_PT = 1000
"""So large that hinting does not change an outline."""
_FIXED_POINT = 65536
"""FreeType gives an unhinted advance in 16.16 fixed point."""
_UNSHAPED = {"L", "EN", "ES", "ET", "CS", "WS", "ON"}
"""Unicode's bidirectional classes without right-to-left scripts, combining marks and controls."""


@dataclass(frozen=True)
class Outline:
    """A line of text that starts at the origin, in units of the font size."""

    path: Path
    width: float
    ascent: float
    descent: float


def outline(text: str, font: FontProperties) -> Outline | None:
    """None if the text needs shaping, or a glyph that the font lacks."""
    return _line(text, findfont(font)) if text else None


@lru_cache(maxsize=4096)
def _line(text: str, font_file: str) -> Outline | None:
    points, codes, width = [], [], 0.0
    for character in text:
        if (glyph := _glyph(character, font_file)) is None:
            return None
        points.append(np.add(glyph.vertices, (width, 0)))
        codes.append(glyph.codes)
        width += glyph.advance
    vertices = np.concatenate(points)
    heights = vertices[:, 1]
    path = Path(vertices, np.concatenate(codes))
    return Outline(path, width, heights.max(initial=0), -heights.min(initial=0))


@dataclass(frozen=True)
class _Glyph:
    vertices: np.ndarray
    codes: np.ndarray
    advance: float


@lru_cache(maxsize=4096)
def _glyph(character: str, font_file: str) -> _Glyph | None:
    face = _face(font_file)
    is_unshaped = unicodedata.bidirectional(character) in _UNSHAPED
    if not is_unshaped or not face.get_char_index(ord(character)):
        return None
    advance = face.load_char(ord(character)).linearHoriAdvance / _FIXED_POINT
    vertices, codes = face.get_path()
    return _Glyph(vertices / _LOADED_PT, codes, advance / _LOADED_PT)


@lru_cache(maxsize=16)
def _face(font_file: str) -> FT2Font:
    """Not Matplotlib's shared face, whose size and rotation change with every text."""
    face = FT2Font(font_file)
    face.set_size(_LOADED_PT, 72)
    return face
