"""The fast way to draw a figure, against Matplotlib's own."""

import io
import re
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.image import imread
from PIL import Image
from scipy.ndimage import gaussian_filter

from labrig.report.drawing import renderer
from labrig.report.figures import Plot, band, log_axis, render

X = np.linspace(0.1, 3, 30)


def curves(axes):
    axes.plot(X, np.sin(X), "o-", label="top")
    axes.plot(X, 2 * np.cos(X), "--", label="Zelle Ä/β")
    band(axes, X, np.sin(X), 0.2, "red")
    axes.set(xlabel="Voltage (V)", ylabel="Current (mA/cm²)", ylim=(-1, 1.5))
    axes.set_title("A curve that leaves its panel")
    axes.legend(loc="lower left")


def logarithmic(axes):
    axes.plot(X, np.exp(-9 * X), "s", mfc="w")
    log_axis(axes, "xy")
    axes.set(xlabel="x", ylabel="y")


def bars(axes):
    axes.bar_label(axes.bar([0, 1, 2], [3, 1, 2], hatch="/"), label_type="center")
    axes.set_xticks([0, 1, 2], ["top", " ", "not absorbed"])
    axes.grid(False, axis="x")


def reversed_axes(axes):
    axes.errorbar(X, X**2, 0.5)
    axes.set(xlim=(3, 0), ylim=(9, -1))


def common_factor(axes):
    axes.plot(X, 1e-12 * X)


def unusual_ticks(axes):
    axes.plot(X, X)
    axes.set_xticks([1, 2], ["two\nlines", "one"])
    axes.minorticks_on()


def fixed_aspect(axes):
    axes.plot(X, X)
    axes.set_aspect("equal", adjustable="datalim")


def other_scripts(axes):
    axes.text(0.2, 0.5, "電池 שלום e\u0301")


def nothing(axes):
    axes.set_axis_off()


@pytest.fixture(
    scope="module",
    params=[
        *(curves, logarithmic, bars, reversed_axes, common_factor),
        *(unusual_ticks, fixed_aspect, other_scripts, nothing),
    ],
)
def both(request):
    plot = Plot("plot", "", request.param)
    # Hinting changes the size of a text, and with it the layout of a legend.
    with pytest.MonkeyPatch.context() as patch, mpl.rc_context({"text.hinting": "none"}):
        fast = render(plot)
        patch.setattr(renderer, "in_one_pass", renderer.with_savefig)
        return fast, render(plot)


def test_the_png_looks_like_matplotlibs(both):
    """The blur forgives text that is a pixel or two off, but not a missing or misplaced mark."""
    fast, usual = (imread(io.BytesIO(files["png"])) for files in both)
    assert fast.shape == usual.shape
    assert abs(gaussian_filter(fast - usual, (4, 4, 0))).max() < 0.15


def test_the_png_states_its_resolution(both):
    assert Image.open(io.BytesIO(both[0]["png"])).info["dpi"] == pytest.approx((150, 150), abs=0.1)


def texts(svg):
    """Each with its alignment and its place in points."""
    for text in ElementTree.fromstring(svg).iterfind(".//{*}text"):
        anchor = re.search(r"text-anchor: (\w+)", text.get("style"))
        place = [text.get("x"), text.get("y")]
        if None in place:
            place = re.search(r"translate\((\S+) (\S+)\)", text.get("transform")).groups()
        yield text.text, anchor[1] if anchor else "start", *map(float, place)


def test_the_svg_has_matplotlibs_texts_in_their_places(both):
    fast, usual = (sorted(texts(files["svg"])) for files in both)
    assert [each[:2] for each in fast] == [each[:2] for each in usual]
    for ours, theirs in zip(fast, usual, strict=True):
        assert ours[2:] == pytest.approx(theirs[2:], abs=1)


def test_an_image_reaches_both_files():
    files = render(Plot("map", "", lambda axes: axes.imshow([[[1.0, 0.0, 0.0]]])))
    assert b"<image" in files["svg"]
    assert (imread(io.BytesIO(files["png"])) == (1, 0, 0, 1)).all(axis=2).mean() > 0.2
