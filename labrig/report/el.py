"""The report's sections on subcell I-V from EL, and the I-V plots that other sections share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.diagnostics.light_checks import LightCheck
from labrig.analysis.el import junctions, relative
from labrig.analysis.el.curves import ElResult
from labrig.analysis.el.relative import RelativeResult
from labrig.analysis.eqe.subcells import photocurrents_A_cm2
from labrig.analysis.pipeline import Results
from labrig.analysis.results import MethodResult
from labrig.data.measurements import Array, IvCurve
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.constants import thermal_voltage_V
from labrig.report import circuit, overview
from labrig.report.figures import GREY, INK, Plot, color, log_axis
from labrig.report.numbers import sigma_at
from labrig.report.page import Block, Section


def relative_section(results: Results, result: RelativeResult) -> Section:
    _, voc_V = relative.reference(results.measurements, results.options, results.eqe)
    at = "the stack's Jsc" if results.options.kirchartz else "its own photocurrent"
    blocks: list[Block] = [
        f"After Roensch et al. (2011). EL and EQE give each junction's voltage up to one common "
        f"offset, which is fixed so that the subcells, each at {at}, add up to a Voc of "
        f"{voc_V:.4f} V. {coupling_sentence(results, result)} {_resistance_sentence(result)}",
        *circuit.tables(result),
        _dark_plot("relative-el-dark", results, result),
    ]
    if results.light_ivs and not results.options.kirchartz:
        blocks.append(_spectra_plot(results, result))
    return Section("Relative EL", blocks)


def voltages_section(results: Results, result: ElResult) -> Section:
    return Section(
        "Subcell voltages",
        [
            "The junction voltages are taken as the file gives them, with no offset. "
            f"{coupling_sentence(results, result)} {_resistance_sentence(result)}",
            *circuit.tables(result),
            _dark_plot("subcell-voltages-dark", results, result),
        ],
    )


def coupling_sentence(results: Results, result: ElResult) -> str:
    pairs = zip(result.subcells, result.circuit.emitters, strict=True)
    estimated = [subcell.name for subcell, emitter in pairs if emitter.coupling_is_estimate]
    if not estimated:
        return "The coupling between the subcells is the measured one." * (len(results.eqe) > 1)
    index = results.measurements.refractive_index or junctions.DEFAULT_REFRACTIVE_INDEX
    which = f" from {' and '.join(estimated)}" * (len(estimated) < len(results.eqe) - 1)
    return (
        f"The coupling{which} is not measured, but estimated as n² times the front emission, "
        f"with n = {index:g}."
    )


def draw_light(
    axes: Axes,
    names: Sequence[str],
    curves: Sequence[IvCurve],
    measured: IvCurve | None,
    *,
    pseudo: bool = True,
) -> None:
    """The subcells' curves and then the stack's, with delivered current upwards."""
    for i, (name, curve) in enumerate(
        zip([*names, "stack" + " (pseudo)" * pseudo], curves, strict=True)
    ):
        shade = INK if i == len(names) else color(i)
        axes.plot(curve.v_V, -1e3 * curve.j_A_cm2, color=shade, label=name)
    top_mA_cm2 = max(-1e3 * np.min(curve.j_A_cm2[curve.v_V >= 0], initial=0) for curve in curves)
    right_V = max(float(np.max(curves[-1].v_V[curves[-1].j_A_cm2 <= 0], initial=0)), 0.1)
    if measured is not None:
        shown = (measured.v_V >= 0) & (measured.j_A_cm2 <= 0)
        v_V, j_A_cm2 = measured.v_V[shown], measured.j_A_cm2[shown]
        _draw_measured(axes, v_V, -1e3 * j_A_cm2)
        top_mA_cm2 = max(top_mA_cm2, -1e3 * np.min(j_A_cm2, initial=0))
        right_V = max(right_V, np.max(v_V, initial=0))
    headroom = 1.3 + 0.1 * (len(names) > 3)  # for the legend
    axes.set(xlabel="Voltage (V)", ylabel="Delivered current (mA/cm²)")
    axes.set(xlim=(0, 1.04 * right_V), ylim=(0, headroom * top_mA_cm2 or 1.0))


def light_legend(axes: Axes) -> None:
    axes.legend(loc="upper right", ncols=3, columnspacing=1, handlelength=1.4)


def draw_result(axes: Axes, results: Results, result: MethodResult) -> None:
    """Under the spectrum of the analysis, with bands of one standard uncertainty."""
    curves = [*(subcell.light_curve for subcell in result.subcells), result.stack_curve]
    under = (check.curve for check in results.light_ivs if check.is_under_analysis_spectrum)
    names = [subcell.name for subcell in result.subcells]
    draw_light(axes, names, curves, next(under, None), pseudo=result.pseudo)
    for i, curve in enumerate(curves):
        is_stack = i == len(result.subcells)
        sigma_V = sigma_at(
            result, "stack_curve.v_V" if is_stack else f"subcells.{i}.light_curve.v_V"
        )
        _voltage_band(axes, curve.v_V, -1e3 * curve.j_A_cm2, sigma_V, INK if is_stack else color(i))


def _draw_measured(axes: Axes, v_V: Array, j_mA_cm2: Array) -> None:
    every = slice(None, None, 1 + len(v_V) // 120)
    (dots,) = axes.plot(v_V[every], j_mA_cm2[every], "o", color=GREY, label="measured")
    dots.set(fillstyle="none", markeredgewidth=0.7, zorder=1.9)


def _voltage_band(axes: Axes, v_V: Array, y: Array, sigma_V: Array | None, shade: str) -> None:
    if sigma_V is not None:
        # Where a curve is flat its voltage is all but unknown, and a band would be a streak.
        is_steep = sigma_V < 0.1
        low_V, high_V = v_V - sigma_V, v_V + sigma_V
        axes.fill_betweenx(y, low_V, high_V, list(is_steep), color=shade, alpha=0.2, linewidth=0)


def _resistance_sentence(result: ElResult) -> str:
    if not result.cell.series_resistance_ohm_cm2:
        return "No series resistance shows in this data, so the predicted I-V has none."
    resistance = circuit.parameter(result, circuit.RESISTANCE)
    return f"By the measured dark voltage, the series resistance is {resistance} Ω cm²."


def _dark_plot(name: str, results: Results, result: ElResult) -> Plot:
    def draw(emission: Axes, dark: Axes) -> None:
        kT_V = thermal_voltage_V(result.cell.temperature_K)
        injected = result.subcells[0].dark_curve.j_A_cm2
        j_A_cm2 = np.geomspace(injected[0] / 10, injected[-1], 80)
        state, j_mA_cm2 = result.circuit.dark(j_A_cm2), 1e3 * j_A_cm2
        for i, (subcell, reading) in enumerate(zip(result.subcells, result.readings, strict=True)):
            shade, read_mA_cm2 = color(i), 1e3 * reading.j_A_cm2
            emitted = result.circuit.emitters[i].j0_rad_A_cm2 * np.expm1(reading.v_V / kT_V)
            emission.plot(read_mA_cm2, 1e3 * emitted, "o", color=shade, label=subcell.name)
            dark.plot(reading.v_V, read_mA_cm2, "o", color=shade, markersize=3)
            is_read = j_A_cm2 >= subcell.extrapolated_below_A_cm2
            for part, style in ((is_read, "-"), (np.roll(~is_read, 1) | ~is_read, "--")):
                emission.plot(j_mA_cm2[part], 1e3 * state.emitted[i, part], style, color=shade)
                dark.plot(state.v_V[i, part], j_mA_cm2[part], style, color=shade)
            sigma_V = sigma_at(result, f"subcells.{i}.dark_curve.v_V")
            _voltage_band(dark, subcell.dark_curve.v_V, 1e3 * injected, sigma_V, shade)
            lit_A_cm2 = np.clip(results.eqe[i].photocurrent_A_cm2, j_A_cm2[0], j_A_cm2[-1])
            lit_V = np.interp(lit_A_cm2, j_A_cm2, state.v_V[i])
            dark.plot(lit_V, 1e3 * lit_A_cm2, "o", color=shade, markersize=8, markerfacecolor="w")
        dark.plot(state.v_V.sum(axis=0), j_mA_cm2, color=INK, label="sum of the subcells")
        if (measured := results.measurements.dark_iv) is not None:
            shown = measured.j_A_cm2 > j_A_cm2[0]
            _draw_measured(dark, measured.v_V[shown], 1e3 * measured.j_A_cm2[shown])
        log_axis(emission, "xy")
        log_axis(dark, "y")
        emission.set(xlabel="Injected current (mA/cm²)", ylabel="q × emitted photons (mA/cm²)")
        dark.set(xlabel="Voltage (V)", ylabel="Injected current (mA/cm²)", xlim=(0, None))
        dark.set_ylim(top=6 * dark.get_ylim()[1])
        emission.legend(loc="upper left")
        dark.legend(loc="upper left", ncols=2)

    caption = (
        "Left: each subcell's EL against injection, on the scale that its voltage implies. Right: "
        "the dark I-V curves. Dots are readings, dashed lines are extrapolated, and open circles "
        "in colour mark the photocurrents."
    )
    return Plot(name, caption, draw, columns=2)


def _spectra_plot(results: Results, result: RelativeResult) -> Plot:
    checks = results.light_ivs[:4]
    has_both_directions = len({check.direction for check in checks}) > 1
    coupling = results.methods["coupling"].cell if "coupling" in results.methods else None
    options = replace(results.options, kirchartz=True, measured_coupling=coupling)
    try:
        older = relative.analyze(results.measurements, options, results.eqe, result).cell
    except AnalysisError:
        older = None

    def panel(axes: Axes, check: LightCheck) -> None:
        lit_A_cm2 = photocurrents_A_cm2(results.eqe, check.spectrum)
        names = [subcell.name for subcell in result.subcells]
        draw_light(axes, names, stack.subcell_curves(result.cell, lit_A_cm2), check.curve)
        if older is not None:
            curve = stack.subcell_curves(older, np.full_like(lit_A_cm2, lit_A_cm2.min()))[-1]
            axes.plot(curve.v_V, -1e3 * curve.j_A_cm2, ":", color=INK, label="all at Jsc")
        _, _, _, ff, efficiency = overview.figures_row(check.predicted["relative-el"])
        name = overview.spectrum_name(check.spectrum.name)
        name += f", {check.direction}" if check.direction and has_both_directions else ""
        known = f", efficiency {efficiency} %" if check.spectrum.incident_W_cm2 else ""
        axes.set_title(f"{name}: pseudo-FF {ff} %{known}")
        light_legend(axes)

    def draw(*panels: Axes) -> None:
        for axes, check in zip(panels, checks, strict=False):
            panel(axes, check)
        for axes in panels[len(checks) :]:
            axes.set_axis_off()

    caption = (
        "The pseudo-J-V and the measured light I-V under each measured spectrum. The dotted curve "
        "gives every subcell the stack's Jsc in place of its own photocurrent, as Kirchartz et al. "
        "do."
    )
    return Plot("relative-el-light", caption, draw, min(len(checks), 2), (len(checks) + 1) // 2)
