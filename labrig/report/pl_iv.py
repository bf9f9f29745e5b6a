"""The report's section on lateral transport: the PL-based I-V beside the EL-based one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.el import pl_iv
from labrig.analysis.pipeline import Results
from labrig.analysis.results import MethodResult
from labrig.report.figures import GREY, Plot, color, log_axis
from labrig.report.page import Block, Section

_SCALES = ("relative-el", "absolute-el", "subcell-voltages", "coupling")
"""The methods whose dark curves can give the PL its voltage, the best first."""


def _scale(results: Results) -> MethodResult | None:
    return next((results.methods[name] for name in _SCALES if name in results.methods), None)


def _curves(results: Results) -> dict[int, pl_iv.PlIv]:
    scale, measurements = _scale(results), results.measurements
    found = {
        series.subcell: pl_iv.curve(
            series, scale.subcells[series.subcell].dark_curve, measurements.temperature_K
        )
        for series in measurements.pl
        if scale and series.spot_share < 1
    }
    return {subcell: curve for subcell, curve in found.items() if curve}


def _bending_mA_cm2(results: Results) -> float | None:
    measurements = results.measurements
    if measurements.grid is None:
        return None
    return 1e3 * pl_iv.bending_current_A_cm2(measurements.grid, measurements.temperature_K)


def as_json(results: Results) -> dict[str, Any]:
    names = results.measurements.subcell_names
    return {
        "el_bends_above_mA_cm2": _bending_mA_cm2(results),
        "pl_ivs": [
            {
                "subcell": names[subcell],
                "spot_curve": {"j_mA_cm2": 1e3 * curve.spot_A_cm2, "v_V": curve.v_V},
                "mesa_curve": {"j_mA_cm2": 1e3 * curve.mesa_A_cm2, "v_V": curve.v_V},
            }
            for subcell, curve in _curves(results).items()
        ],
    }


def section(results: Results) -> Section | None:
    scale, curves, bending_mA_cm2 = _scale(results), _curves(results), _bending_mA_cm2(results)
    blocks: list[Block] = []
    if bending_mA_cm2 and scale:
        blocks.append(_bending_sentence(bending_mA_cm2, scale))
    for series in results.measurements.pl:
        if series.spot_share < 1:
            name = results.measurements.subcell_names[series.subcell]
            blocks.append(_spot_sentence(name, series.spot_share, curves.get(series.subcell)))
    if scale and (curves or bending_mA_cm2):
        blocks.append(_plot(scale, curves, bending_mA_cm2))
    return Section("Lateral transport", blocks) if blocks else None


def _bending_sentence(bending_mA_cm2: float, scale: MethodResult) -> str:
    is_reached = 1e3 * scale.subcells[0].dark_curve.j_A_cm2[-1] > bending_mA_cm2
    return (
        f"With the sample's grid and sheet resistance, the top junction midway between two fingers "
        f"falls kT/q behind them at {bending_mA_cm2:,.0f} mA/cm². Above that, lateral transport "
        "bends the EL-based curve. "
        + ("Those currents are shaded." if is_reached else "The curves here end below it.")
    )


def _spot_sentence(name: str, share: float, curve: pl_iv.PlIv | None) -> str:
    if curve is None:
        return (
            f"The PL of {name} under the laser spot has no voltage scale. It needs the EL reading "
            "that ends pl-iv, and the subcell's dark curve from one of the methods."
        )
    ratios = curve.over_el[np.isfinite(curve.over_el)]
    sentence = f"The mesa has {1 / share:.2f} times the area of the laser spot on {name}."
    if ratios.size:
        sentence += (
            f" The PL-based current is {ratios[0]:.2f} times the EL-based one at the lowest "
            f"voltage that both reach, and {ratios[-1]:.2f} times at the highest. Where that "
            "ratio is the areas', the carriers spread over the mesa and the corrected curve holds."
        )
    return sentence


def _plot(scale: MethodResult, curves: dict[int, pl_iv.PlIv], bending_mA_cm2: float | None) -> Plot:
    def draw(axes: Axes) -> None:
        for k in curves or [0]:
            name, dark = scale.subcells[k].name, scale.subcells[k].dark_curve
            axes.plot(dark.v_V, 1e3 * dark.j_A_cm2, color=color(k), label=f"{name}, dark curve")
        for k, curve in curves.items():
            spot, mesa = 1e3 * curve.spot_A_cm2, 1e3 * curve.mesa_A_cm2
            axes.plot(curve.v_V, spot, "o", color=color(k), mfc="w", label="PL, over the spot")
            axes.plot(curve.v_V, mesa, "o", color=color(k), label="PL, over the mesa")
        log_axis(axes, "y")
        top_mA_cm2 = axes.get_ylim()[1]
        if bending_mA_cm2 and bending_mA_cm2 < top_mA_cm2:
            label = "EL bent by lateral transport"
            axes.axhspan(bending_mA_cm2, top_mA_cm2, color=GREY, alpha=0.2, lw=0, label=label)
            axes.set_ylim(top=top_mA_cm2)
        axes.set(xlabel="Junction voltage (V)", ylabel="Current (mA/cm²)")
        axes.legend(loc="lower right")

    caption = "The subcell's dark curve"
    caption += ", and the PL-based one before and after the area correction." if curves else "."
    return Plot("lateral-transport", caption, draw)
