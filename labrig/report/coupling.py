"""The report's section on the coupling method, with the figures of Nesswetter et al. (2015)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.coupling.method import BIAS_DOUBT_V, CouplingResult
from labrig.analysis.pipeline import Results
from labrig.physics.circuit import stack
from labrig.physics.constants import thermal_voltage_V
from labrig.report import circuit
from labrig.report.figures import GREY, INK, Plot, color, log_axis
from labrig.report.numbers import quote
from labrig.report.page import Block, Section, Table


def section(results: Results, result: CouplingResult) -> Section:
    blocks: list[Block] = [
        "After Nesswetter et al. (2015), from light alone. The current that each subcell couples "
        "into the next, and the bottom subcell's PL, give the ratio of its two diodes. Pulsed and "
        "steady open-circuit voltages give their scale. Only the series resistance is taken from "
        "the dark I-V.",
        *circuit.tables(result),
    ]
    if result.pairs:
        blocks.append(_pair_table(result))
    return Section("Optical coupling and pulsed Voc", [*blocks, _plot(results, result)])


def as_json(result: CouplingResult) -> dict[str, Any]:
    return {
        "pairs": [
            {
                "exciting": result.subcells[pair.exciting].name,
                "alpha": pair.alpha,
                "beta": pair.beta,
                "shunt_doubt": pair.shunt_doubt,
            }
            for pair in result.pairs
        ],
        "pulses": [
            {
                "subcell": result.subcells[pulse.subcell].name,
                "photocurrents_mA_cm2": 1e3 * np.array(pulse.photocurrents_A_cm2),
                "voc_V": plateau.voc_V,
            }
            for pulse, plateau in result.readings.plateaus
        ],
    }


def _pair_table(result: CouplingResult) -> Table:
    names = [subcell.name for subcell in result.subcells]
    return Table(
        ("Pair", "α", "β", "Shunt's share (%)"),
        [
            [
                f"{names[pair.exciting]} → {names[pair.exciting + 1]}",
                quote(result, f"pairs.{i}.alpha"),
                quote(result, f"pairs.{i}.beta", ".3g"),
                f"{100 * pair.shunt_doubt:.2f}",
            ]
            for i, pair in enumerate(result.pairs)
        ],
        "Photocurrent = α·J + β·J^(1/n2) for a coupled current J, both in A/cm². The last column "
        f"is what a bias error of {BIAS_DOUBT_V} V would add to the highest J through the dark "
        "subcell; the fit corrects for it.",
    )


def _plot(results: Results, result: CouplingResult) -> Plot:
    measurements, readings = results.measurements, result.readings
    panels = [
        (_draw_coupling, measurements.coupling, "Coupled current against photocurrent (Eq. 12)"),
        (_draw_pl, readings.pl, "Open-circuit PL (Eq. 20)"),
        (_draw_pulses, readings.plateaus, "The brightest pulses, taken back to their start"),
        (_draw_suns_voc, True, "Suns-Voc: one light dimmed (dots), pulsed (squares)"),
        (_draw_subsets, measurements.coupling, "Predicted I-V with some subcells dark"),
        (_draw_dark, True, "Predicted dark I-V"),
    ]
    shown = [(draw_panel, title) for draw_panel, data, title in panels if data]

    def draw(*all_axes: Axes) -> None:
        for axes, (draw_panel, title) in zip(all_axes, shown, strict=False):
            draw_panel(axes, results, result)
            axes.set_title(title)
        for axes in all_axes[len(shown) :]:
            axes.set_axis_off()

    caption = (
        "Dots are readings and lines are the fitted circuit. The coupled currents are shown "
        "without what the shunts add. A dark I-V tests the diodes, since they are not fitted to it."
    )
    return Plot("coupling", caption, draw, columns=2, rows=(len(shown) + 1) // 2)


def _draw_coupling(axes: Axes, _: Results, result: CouplingResult) -> None:
    for number, pair in enumerate(result.pairs):
        k, names = pair.exciting, [subcell.name for subcell in result.subcells]
        if pair.alpha is None or pair.beta is None:
            continue
        generated, coupled = result.readings.fit.coupled_A_cm2(number)
        if not (seen := coupled > 0).any():
            continue
        label = f"{names[k]} → {names[k + 1]}"
        axes.plot(1e3 * generated[seen], 1e3 * coupled[seen], "o", color=color(k), label=label)
        j_A_cm2 = np.geomspace(coupled[seen].min(), coupled.max(), 50)
        fitted = pair.alpha * j_A_cm2 + pair.beta * j_A_cm2 ** (1 / result.cell.subcells[k].n2)
        axes.plot(1e3 * fitted, 1e3 * j_A_cm2, color=color(k))
    axes.set(xlabel="Exciting photocurrent (mA/cm²)", ylabel="Coupled current (mA/cm²)")
    if axes.lines:
        log_axis(axes, "xy")
        axes.legend(loc="upper left")
    else:
        axes.text(0.5, 0.5, "No coupling was seen", ha="center", transform=axes.transAxes)


def _draw_pl(axes: Axes, _: Results, result: CouplingResult) -> None:
    cell = result.cell
    for series in result.readings.pl:
        k, lit_A_cm2 = series.subcell, np.sort(series.photocurrent_A_cm2)
        signal = series.signal[np.argsort(series.photocurrent_A_cm2)]
        alone = np.outer(np.arange(len(cell.subcells)) == k, lit_A_cm2)
        v_V = stack.junction_voltages_V(cell, alone, 0.0)[k]
        fitted = np.expm1(v_V / thermal_voltage_V(cell.temperature_K))
        axes.plot(1e3 * lit_A_cm2, signal, "o", color=color(k), label=cell.subcells[k].name)
        axes.plot(1e3 * lit_A_cm2, fitted * np.median(signal / fitted), color=color(k))
    log_axis(axes, "xy")
    axes.set(xlabel="Photocurrent (mA/cm²)", ylabel="PL (relative)")
    axes.legend(loc="upper left")


def _draw_pulses(axes: Axes, _: Results, result: CouplingResult) -> None:
    by_voltage = sorted(result.readings.plateaus, key=lambda each: each[1].voc_V)
    for k, (pulse, plateau) in {each[0].subcell: each for each in by_voltage}.items():
        lit = result.subcells[k].name + (" and below" if k < len(result.subcells) - 1 else "")
        label = f"{lit}: {plateau.voc_V:.4f} V"
        axes.plot(1e3 * pulse.time_s, pulse.v_V, color=color(k), label=label)
        axes.plot(0, plateau.voc_V, "o", color=color(k), markersize=7, markerfacecolor="w")
    axes.set(xlabel="Time (ms)", ylabel="Voltage (V)")
    axes.set_ylim(top=(1 + 0.1 * len(result.subcells)) * axes.get_ylim()[1])
    axes.legend(loc="upper left")


def _draw_suns_voc(axes: Axes, results: Results, result: CouplingResult) -> None:
    brightest = results.measurements.steady_voc
    assert brightest
    for k in range(len(result.subcells)):
        pulsed = [
            (pulse.photocurrents_A_cm2, plateau.voc_V)
            for pulse, plateau in result.readings.plateaus
            if pulse.subcell == k
        ]
        steady = [
            (each.photocurrents_A_cm2, each.voc_V)
            for each in (brightest, *results.measurements.voc_series)
            if each is brightest or each.photocurrents_A_cm2[k] < brightest.photocurrents_A_cm2[k]
        ]
        for points, marker, label in (
            (steady, "o", result.subcells[k].name),
            (pulsed, "s", None),
        ):
            if points:
                lit_A_cm2 = np.transpose([lit for lit, _ in points])
                own_mA_cm2, v_V = 1e3 * lit_A_cm2[k], np.array([voc_V for _, voc_V in points])
                axes.plot(own_mA_cm2, 1e3 * (v_V - v_V.max()), marker, color=color(k), label=label)
                fitted_V = stack.terminal_voltage_V(result.cell, lit_A_cm2, 0.0)
                axes.plot(own_mA_cm2, 1e3 * (fitted_V - v_V.max()), color=color(k), linewidth=0.9)
    log_axis(axes, "x")
    axes.set(xlabel="Photocurrent (mA/cm²)", ylabel="Voc less its highest (mV)")
    axes.legend(loc="lower right", handletextpad=0.2)


def _draw_subsets(axes: Axes, results: Results, result: CouplingResult) -> None:
    """The paper's Figs. 2 and 11a, through the brightest reading of each coupling series."""
    for series in results.measurements.coupling:
        k = series.exciting
        exciting_A_cm2 = series.photocurrents_A_cm2[k]
        top = np.flatnonzero(exciting_A_cm2 == exciting_A_cm2.max())
        curve = stack.light_curve(result.cell, series.photocurrents_A_cm2[:, top[0]])
        label = f"{result.subcells[k + 1].name} dark"
        axes.plot(curve.v_V, _magnitude_mA_cm2(curve.j_A_cm2), color=color(k), label=label)
        axes.plot(
            series.v_V[top], _magnitude_mA_cm2(series.external_A_cm2[top]), "o", color=color(k)
        )
    assert results.measurements.steady_voc
    lit_A_cm2 = results.measurements.steady_voc.photocurrents_A_cm2
    curve = stack.light_curve(result.cell, lit_A_cm2)
    axes.plot(curve.v_V, _magnitude_mA_cm2(curve.j_A_cm2), color=INK, label="all lit")
    log_axis(axes, "y")
    top_mA_cm2 = 3e3 * max(lit_A_cm2)
    axes.set(xlabel="Voltage (V)", ylabel="|Current| (mA/cm²)")
    axes.set(xlim=(0, None), ylim=(top_mA_cm2 / 1e5, top_mA_cm2))
    axes.legend(loc="lower left")


def _magnitude_mA_cm2(j_A_cm2: np.ndarray) -> np.ndarray:
    return np.maximum(1e3 * np.abs(j_A_cm2), 1e-9)


def _draw_dark(axes: Axes, results: Results, result: CouplingResult) -> None:
    j_A_cm2 = result.subcells[0].dark_curve.j_A_cm2
    for k, subcell in enumerate(result.subcells):
        axes.plot(subcell.dark_curve.v_V, 1e3 * j_A_cm2, color=color(k), label=subcell.name)
    total_V = np.sum([subcell.dark_curve.v_V for subcell in result.subcells], axis=0)
    axes.plot(total_V, 1e3 * j_A_cm2, color=INK, label="their sum")
    if (measured := results.measurements.dark_iv) is not None:
        shown = measured.j_A_cm2 >= j_A_cm2[0]
        v_V, j_mA_cm2 = measured.v_V[shown], 1e3 * measured.j_A_cm2[shown]
        axes.plot(v_V, j_mA_cm2, "o", color=GREY, fillstyle="none", zorder=1.9, label="measured")
    log_axis(axes, "y")
    axes.set(xlabel="Voltage (V)", ylabel="Injected current (mA/cm²)", xlim=(0, None))
    axes.set_ylim(top=40 * axes.get_ylim()[1])
    axes.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1.4)
