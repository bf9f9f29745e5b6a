"""The layer model's tables and plots: those of Lin's Table 1 and Figures 1 to 5."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from calibration.spectra import Spectrum
from labrig.analysis.devices.layers import LayersFit
from labrig.physics.circuit import stack
from labrig.physics.layers.device import Device
from labrig.physics.layers.model import COHERENT_UP_TO_NM, PROBE_CM_S, Case, Model
from labrig.report import estimates
from labrig.report.figures import GREY, INK, Plot, color, log_axis
from labrig.report.numbers import plus_minus
from labrig.report.page import Notes, Section, Table

_VELOCITIES_CM_S = np.logspace(2, 8, 19)
_FACES = ("front", "back")


def ranking(cases: Sequence[Case], own: Case) -> Table:
    """`cases` starts with the one without recombination."""
    perfect, *others = cases
    ranked = sorted(others, key=lambda case: -case.figures.pmax_W_cm2)
    rows = [
        (
            case.name,
            f"{case.figures.voc_V:.3f}",
            f"{case.figures.jsc_A_cm2 * 1e3:.2f}",
            _percent(case.figures.ff),
            _percent(case.figures.efficiency),
        )
        for case in (perfect, *ranked, own)
    ]
    return Table(
        ("Interface", "Voc (V)", "Jsc (mA/cm²)", "FF (%)", "Efficiency (%)"),
        rows,
        f"One interface at a time recombines at {PROBE_CM_S:.0e} cm/s, from the least harmful to "
        f"the most. The last row has all the velocities {own.name}.",
    )


def subcell_table(own: Case) -> Table:
    rows = [
        (
            subcell.name,
            *(f"{velocity:.3g}" for velocity in own.velocities_cm_s[2 * i : 2 * i + 2]),
            f"{own.photocurrents_A_cm2[i] * 1e3:.2f}",
            f"{subcell.j01_A_cm2:.2e}",
            f"{subcell.j02_A_cm2:.2e}",
        )
        for i, subcell in enumerate(own.cell.subcells)
    ]
    header = ("Front (cm/s)", "Back (cm/s)", "Jph (mA/cm²)", "J01 (A/cm²)", "J02 (A/cm²)")
    return Table(("Subcell", *header), rows, f"The subcells, with the velocities {own.name}.")


def sections(
    model: Model, spectrum: Spectrum, cases: Sequence[Case], own: Case, fit: LayersFit | None
) -> list[Section]:
    def draw(left: Axes, right: Axes) -> None:
        _draw_iv(left, cases)
        _draw_light(right, model, own)

    overview = Plot(
        "layers-iv",
        "The knee of the I-V with recombination at one interface, and where the light goes with "
        f"the velocities {own.name}.",
        draw,
        columns=2,
    )
    return [
        *([_fit_section(fit, own)] if fit else []),
        Section("What each interface costs", [ranking(cases, own), overview, subcell_table(own)]),
        Section(
            "Each subcell",
            [_subcell_plot(model, spectrum, cases, i) for i in range(len(model.responses))],
        ),
        Section("Structure", [_structure(model.device)]),
    ]


def _fit_section(fit: LayersFit, own: Case) -> Section:
    def draw(axes: Axes) -> None:
        for i, (data, curve) in enumerate(zip(fit.measured, own.eqe, strict=True)):
            label = f"{own.cell.subcells[i].name}, model × {fit.scales[i]:.3f}"
            axes.plot(data.wavelength_nm, data.eqe, ".", color=color(i), alpha=0.45)
            axes.plot(curve.wavelength_nm, fit.scales[i] * curve.eqe, color=color(i), label=label)
        axes.set(xlabel="Wavelength (nm)", ylabel="EQE")
        axes.legend()

    caption = (
        "Measured (points) and fitted EQE. The factors allow for calibration and the grid's "
        "shadow; the other results are without them."
    )
    return Section(
        "Fit",
        [
            Notes("Warnings", fit.warnings, warning=True),
            estimates.table(fit.velocities),
            Plot("layers-fit", caption, draw),
        ],
    )


def _draw_iv(axes: Axes, cases: Sequence[Case]) -> None:
    for number, case in enumerate(cases):
        curve = stack.light_curve(case.cell, case.photocurrents_A_cm2)
        subcell, face = divmod(number - 1, 2)
        style = (color(subcell), ("-", "--")[face]) if number else (INK, "-")
        axes.plot(curve.v_V, -1e3 * curve.j_A_cm2, style[1], color=style[0], label=case.name)
    best = cases[0].figures
    axes.set(xlabel="Voltage (V)", ylabel="Current delivered (mA/cm²)")
    if best.voc_V > 0:
        axes.set(xlim=(0.6 * best.voc_V, 1.02 * best.voc_V), ylim=(0, 1.08e3 * best.jsc_A_cm2))
    axes.legend(loc="lower left")


def _draw_light(axes: Axes, model: Model, own: Case) -> None:
    for i, (curve, subcell) in enumerate(zip(own.eqe, own.cell.subcells, strict=True)):
        axes.plot(curve.wavelength_nm, curve.eqe, color=color(i), label=subcell.name)
    axes.plot(model.wavelength_nm, model.light.reflected, ":", color=GREY, label="reflected")
    axes.set(xlabel="Wavelength (nm)", ylabel="EQE, or share reflected", ylim=(0, 1.15))
    axes.legend(ncols=4, loc="upper center")


def _subcell_plot(model: Model, spectrum: Spectrum, cases: Sequence[Case], index: int) -> Plot:
    name, perfect = model.device.junctions[index].name, cases[0]
    total_W_cm2 = spectrum.incident_W_cm2
    merit, unit = ("Efficiency", "%") if total_W_cm2 else ("Pmax", "mW/cm²")
    scale = 100 / total_W_cm2 if total_W_cm2 else 1e3

    def draw(eqe: Axes, current: Axes, efficiency: Axes) -> None:
        ideal = perfect.eqe[index].eqe
        band = np.flatnonzero(ideal >= 0.01 * ideal.max())
        shown = slice(max(band[0] - 5, 0), band[-1] + 6)
        wavelength_nm = model.wavelength_nm[shown]
        eqe.plot(wavelength_nm, ideal[shown], color=INK, label="none")
        for face, (label, line) in enumerate(zip(_FACES, ("-", "--"), strict=True)):
            interface = 2 * index + face
            harmed = cases[1 + interface].eqe[index].eqe[shown]
            eqe.plot(wavelength_nm, harmed, line, color=color(index), label=label)
            sweep = [model.alone(interface, float(s), spectrum) for s in _VELOCITIES_CM_S]
            for axes, values in (
                (current, [1e3 * case.photocurrents_A_cm2[index] for case in sweep]),
                (efficiency, [scale * case.figures.pmax_W_cm2 for case in sweep]),
            ):
                axes.plot(_VELOCITIES_CM_S, values, line, color=color(index), label=label)
        eqe.set(xlabel="Wavelength (nm)", ylabel="EQE", ylim=(0, 1), title=name)
        eqe.legend()
        for axes, label in ((current, "Photocurrent (mA/cm²)"), (efficiency, f"{merit} ({unit})")):
            log_axis(axes, "x")
            axes.set(xlabel="Recombination velocity (cm/s)", ylabel=label)

    caption = (
        f"{name}: its EQE with {PROBE_CM_S:.0e} cm/s at its front or back, and its photocurrent "
        f"and the stack's {'efficiency' if total_W_cm2 else 'Pmax'} against that velocity."
    )
    return Plot(f"layers-subcell-{index + 1}", caption, draw, columns=3)


def _structure(device: Device) -> Table:
    rows: list[tuple[str, ...]] = []
    for each in device.junctions:
        rows += [(layer.material.name, f"{layer.thickness_nm:g}", "") for layer in each.above]
        for role, part in (("emitter", each.emitter), ("base", each.base)):
            rows.append((f"{each.name} {role}", f"{part.thickness_nm:g}", f"{part.doping_cm3:.2g}"))
        rows += [(layer.material.name, f"{layer.thickness_nm:g}", "") for layer in each.below]
    caption = f"From the light down. Above {COHERENT_UP_TO_NM:g} nm a material is incoherent."
    return Table(("Layer", "Thickness (nm)", "Doping (1/cm³)"), rows, caption)


def _percent(fraction: float | None) -> str:
    return plus_minus(None if fraction is None else 100 * fraction, spec=".2f")
