"""The report's section and the JSON on I-V series and Suns-Voc, and the whole curves from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis import iv
from labrig.analysis.joint.method import JointResult
from labrig.analysis.joint.series import starved
from labrig.analysis.joint.set_lights import FittedSeries
from labrig.analysis.pipeline import Results
from labrig.analysis.results import MethodResult
from labrig.data.measurements import Array, SeriesIv, SunsVoc
from labrig.physics.circuit import stack
from labrig.report import circuit
from labrig.report.figures import GREY, INK, Plot, band, color, log_axis
from labrig.report.numbers import quote, sigma_at, value_at
from labrig.report.page import Block, Section, Table

_FITTED_POINTS = 150
_SAME_INTENSITY = 0.1


def _fitted(results: Results, kind: type) -> list[FittedSeries]:
    joint = results.methods.get("joint")
    found = joint.readings.series if isinstance(joint, JointResult) else ()
    return [each for each in found if isinstance(each.block.series, kind)]


def _source(each: FittedSeries) -> Any:
    return each.block.series


def as_json(results: Results) -> dict[str, Any]:
    return {
        "iv_series": [
            {
                "file": _source(each).source,
                "direction": _source(each).direction,
                "photocurrents_mA_cm2": 1e3 * each.photocurrents_A_cm2[:, 0],
                "v_V": (v_V := _source(each).curve.v_V),
                "j_mA_cm2": 1e3 * _source(each).curve.j_A_cm2,
                "fitted_j_mA_cm2": 1e3 * each.current_A_cm2(v_V),
            }
            for each in _fitted(results, SeriesIv)
        ],
        "suns_voc": [
            {
                "file": _source(each).source,
                "photocurrents_mA_cm2": 1e3 * each.photocurrents_A_cm2,
                "voc_V": each.block.readings.v_V,
                "fitted_voc_V": each.vocs_V(),
            }
            for each in _fitted(results, SunsVoc)
        ],
    }


def _with_sigma(result: MethodResult, path: str, stem: str, unit: str = "") -> dict[str, Any]:
    scale, sigma = 1e3 if unit.startswith("_m") else 1.0, sigma_at(result, path)
    return {
        f"{stem}{unit}": scale * value_at(result, path),
        f"{stem}_sigma{unit}": None if sigma is None else scale * sigma,
    }


def whole_curve_json(result: MethodResult, i: int) -> dict[str, Any] | None:
    if (whole := result.subcells[i].whole) is None:
        return None
    path = f"subcells.{i}.whole"
    return {
        "v_V": whole.iv.v_V,
        **_with_sigma(result, f"{path}.iv.j_A_cm2", "j", "_mA_cm2"),
        **_with_sigma(result, f"{path}.figures.pmax_W_cm2", "pmax", "_mW_cm2"),
        **_with_sigma(result, f"{path}.uncollected_share", "collection_loss"),
        **_with_sigma(result, f"{path}.breakdown_A_cm2", "breakdown", "_mA_cm2"),
    }


def matching_json(result: MethodResult) -> dict[str, Any] | None:
    if result.matching is None:
        return None
    paths = [f"matching.factors.{i}" for i in range(len(result.subcells))]
    return {
        "factors": result.matching.factors,
        "factors_sigma": [sigma_at(result, path) for path in paths],
        **_with_sigma(result, "matching.photocurrent_A_cm2", "photocurrent", "_mA_cm2"),
        **_with_sigma(result, "matching.figures.pmax_W_cm2", "pmax", "_mW_cm2"),
    }


def matching_sentence(result: MethodResult | None) -> str:
    if result is None or result.matching is None:
        return ""
    factors = ", ".join(
        f"{quote(result, f'matching.factors.{i}', '.3f')} for {subcell.name}"
        for i, subcell in enumerate(result.subcells)
    )
    matched = quote(result, "matching.photocurrent_A_cm2", ".2f", 1e3)
    return f"The photocurrents match, at {matched} mA/cm², with the light multiplied by {factors}."


def section(results: Results) -> Section | None:
    curves, suns = _fitted(results, SeriesIv), _fitted(results, SunsVoc)
    if not (curves or suns):
        return None
    result = results.methods["joint"]
    blocks: list[Block] = []
    if curves:
        blocks += [
            "Under a light that starves one subcell, the stack's current is that subcell's, from "
            "its maximum power into reverse bias. The joint fit takes each subcell's whole curve "
            f"from the I-V curves under set lights. {matching_sentence(result)}",
            _table(result),
            _curves_plot(result, curves),
        ]
        if len(result.subcells) == 2 and len(whole := _with_figures(curves)) > 2:
            blocks.append(_balance_plot(result, whole))
    if suns:
        blocks.append(_suns_voc_plot(suns))
    return Section("Whole curves" if curves else "Suns-Voc", blocks)


def _table(result: MethodResult) -> Table:
    def row(heading: str, path: str, spec: str, scale: float = 1.0) -> list[str]:
        return [heading, *(quote(result, path.format(i), spec, scale) for i in count)]

    def unless_absent(heading: str, name: str, absent: float, scale: float) -> list[str]:
        texts = row(heading, f"subcells.{{}}.whole.{name}", ".2f", scale)[1:]
        pairs = zip(texts, wholes, strict=True)
        return [heading, *(t if getattr(w, name) != absent else "none seen" for t, w in pairs)]

    count, wholes = range(len(result.subcells)), [s.whole for s in result.subcells if s.whole]
    shunts = (circuit.parameter(result, f"cell.subcells.{i}.shunt_ohm_cm2") for i in count)
    rows = [
        row("Photocurrent (mA/cm²)", "photocurrents_A_cm2.{}", ".2f", 1e3),
        row("Own Pmax (mW/cm²)", "subcells.{}.whole.figures.pmax_W_cm2", ".2f", 1e3),
        row("Own FF (%)", "subcells.{}.whole.figures.ff", ".1f", 100),
        ["Shunt (Ω cm²)", *shunts],
        unless_absent("Collection loss at its Pmax (%)", "uncollected_share", 0.0, 100),
        ["Lowest voltage reached (V)", *(f"{whole.iv.v_V[0]:.2f}" for whole in wholes)],
        unless_absent("Breakdown current there (mA/cm²)", "breakdown_A_cm2", 0.0, 1e3),
    ]
    caption = "The series resistance belongs to the stack, and is in no subcell's own figures."
    return Table(("Subcell", *(subcell.name for subcell in result.subcells)), rows, caption)


def _curves_plot(result: MethodResult, curves: Sequence[FittedSeries]) -> Plot:
    def draw(stacks: Axes, own: Axes) -> None:
        for each in curves:
            read, lit = _source(each).curve, each.photocurrents_A_cm2[:, 0]
            shade = color(int(lit.argmin()))
            shown = slice(None, None, 1 + read.v_V.size // 40)
            stacks.plot(read.v_V[shown], -1e3 * read.j_A_cm2[shown], ".", color=shade, markersize=3)
            v_V = np.linspace(read.v_V[0], read.v_V[-1], _FITTED_POINTS)
            stacks.plot(v_V, -1e3 * each.current_A_cm2(v_V), color=shade, linewidth=0.7)
        for i, subcell in enumerate(result.subcells):
            assert subcell.whole
            v_V, j_mA_cm2 = subcell.whole.iv.v_V, -1e3 * subcell.whole.iv.j_A_cm2
            own.plot(v_V, j_mA_cm2, color=color(i), label=subcell.name)
            sigma = sigma_at(result, f"subcells.{i}.whole.iv.j_A_cm2")
            # Beyond maximum power an error of the voltage would make the band a spike.
            flat = v_V <= subcell.whole.figures.vmp_V
            band(own, v_V[flat], j_mA_cm2[flat], 1e3 * sigma[flat], color(i))
        most_mA_cm2 = max(-1e3 * _source(each).curve.j_A_cm2.min() for each in curves)
        stacks.set(xlabel="Voltage of the stack (V)", ylim=(0, 1.1 * max(most_mA_cm2, 1e-3)))
        own.set(xlabel="Voltage of the subcell (V)", ylim=(0, 1.1 * own.get_ylim()[1]))
        own.axvline(0, color=GREY, linewidth=0.7)
        own.legend(loc="lower left")
        for axes in (stacks, own):
            axes.set_ylabel("Delivered current (mA/cm²)")

    caption = (
        "Left: the measured curves (dots) and the fitted circuit (lines), in the colour of the "
        "subcell that has the least light. Right: each subcell's whole curve, down to the lowest "
        "voltage that it reached, with one standard uncertainty up to its maximum power."
    )
    return Plot("whole-curves", caption, draw, columns=2)


def _with_figures(curves: Sequence[FittedSeries]) -> list[FittedSeries]:
    lit = (each for each in curves if not starved(each.photocurrents_A_cm2).any())
    return [each for each in lit if iv.figures(_source(each).curve)]


def _balance_plot(result: MethodResult, curves: Sequence[FittedSeries]) -> Plot:
    """Each light is I (1 + z) and I (1 - z) times the photocurrents of the results."""
    standard = np.array(result.photocurrents_A_cm2)[:, None]
    factors = np.transpose([each.photocurrents_A_cm2[:, 0] for each in curves]) / standard
    suns = factors.mean(axis=0)
    z = factors[0] / suns - 1
    read = [figures for each in curves if (figures := iv.figures(_source(each).curve))]
    measured = np.array([[f.voc_V, f.jsc_A_cm2, f.vmp_V, f.jmp_A_cm2] for f in read]).T

    def shown(figures: Array, intensity: Array | float) -> list[Array]:
        voc_V, jsc, vmp_V, jmp = figures
        power = vmp_V * jmp
        return [1e3 * jsc / intensity, 100 * power / (voc_V * jsc), 1e3 * power / intensity]

    def draw(*panels: Axes) -> None:
        fine, left = np.linspace(z.min(), z.max(), 81), np.ones(z.size, bool)
        for shade in (INK, color(2), color(3)):
            if not left.any():
                break
            own = left & (suns > (1 - _SAME_INTENSITY) * suns[left].max())
            intensity, left = float(suns[own].mean()), left & ~own
            lit = intensity * standard * np.array([1 + fine, 1 - fine])
            fitted = shown(stack.batch_figures(result.cell, lit), intensity)
            for axes, line, dots in zip(panels, fitted, shown(measured, suns), strict=True):
                axes.plot(fine, line, color=shade, label=f"I = {intensity:.2f}")
                axes.plot(z[own], dots[own], "o", color=shade, fillstyle="none")
        names = "Jsc / I (mA/cm²)", "FF (%)", "Pmax / I (mW/cm²)"
        for axes, name in zip(panels, names, strict=True):
            if result.matching:
                axes.axvline(result.matching.factors[0] - 1, color=GREY, linestyle=":")
            axes.set(xlabel="z", ylabel=name)
        panels[0].legend(loc="lower center")

    top, bottom = (subcell.name for subcell in result.subcells)
    caption = (
        f"With I (1 + z) times its photocurrent in {top}, and I (1 − z) in {bottom}. Circles are "
        "measured, lines are the circuit, and the dotted line marks current matching."
    )
    return Plot("spectrometric", caption, draw, columns=3)


def _suns_voc_plot(suns: Sequence[FittedSeries]) -> Plot:
    def draw(axes: Axes) -> None:
        for k, each in enumerate(suns):
            lit_mA_cm2 = 1e3 * each.photocurrents_A_cm2
            varied = lit_mA_cm2[np.ptp(lit_mA_cm2, axis=1).argmax()]
            order, shade = np.argsort(varied), color(k + 2)
            axes.plot(varied, each.block.readings.v_V, "o", color=shade, label=_source(each).source)
            axes.plot(varied[order], each.vocs_V()[order], color=shade, linewidth=0.8)
        log_axis(axes, "x")
        axes.set(xlabel="Photocurrent that is varied most (mA/cm²)", ylabel="Voc (V)")
        axes.legend(loc="best")

    return Plot("suns-voc", "Suns-Voc as measured (dots), and the fitted circuit (lines).", draw)
