"""The report's section on absolute EL: Chen et al.'s tables and figures, from this cell."""

from dataclasses import astuple, fields

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.el import difference, emission_bands
from labrig.analysis.el.absolute import AbsoluteResult
from labrig.analysis.el.balance import CarrierRow, EnergyRow
from labrig.analysis.pipeline import Results
from labrig.physics.constants import HC_EV_NM, Q_C
from labrig.report import circuit, el, eqe, overview
from labrig.report.figures import GREY, INK, Plot, band, color, log_axis
from labrig.report.numbers import UNKNOWN, plus_minus, quote, sigma_at, value_at
from labrig.report.page import Block, Section, Table

_OPENING = (
    "After Chen et al. (2015). The number of photons that each subcell emits gives its voltage."
)
_LABELS = {
    "absorbed": "Absorbed",
    "coupled_in": "Coupled in",
    "thermalisation": "Thermalisation",
    "emission": "Emission",
    "coupled_out": "Coupled out",
    "non_radiative": "Non-radiative",
    "junction": "Junction",
    "output": "Output",
}
_BAR_COLORS = {
    "output": "#2f7d4f",
    "junction": "#8fb8de",
    "non_radiative": "#c8452d",
    "emission": "#f0d24b",
    "coupled_out": "#cc79a7",
    "thermalisation": "#f0b27a",
}


def section(results: Results, result: AbsoluteResult) -> Section:
    has_power = result.stack.efficiency is not None
    energy: list[Block] = [_energy_plot(result), _energy_table(result)] if has_power else []
    return Section(
        "Absolute EL",
        [
            f"{_OPENING} {_voltages_used(result)} "
            f"{el.coupling_sentence(results, result)} {_disagreement(results, result)}",
            *([_most_to_win(result)] if has_power else []),
            _subcell_table(result),
            _stack_table(results, result),
            *circuit.tables(result),
            _led_plot(results, result),
            _solar_plot(results, result),
            *energy,
            _carrier_table(result, "carriers_at_maximum_power", "maximum power"),
            _carrier_table(result, "carriers_at_open_circuit", "open circuit"),
        ],
    )


def partial_section(results: Results) -> Section | None:
    """For a stack whose bottom subcell has neither EL nor a voltage at the terminals."""
    result = results.partial.get("absolute-el")
    if not isinstance(result, AbsoluteResult):
        return None

    def draw(axes: Axes) -> None:
        for i, subcell in enumerate(result.subcells):
            curve = subcell.light_curve
            axes.plot(curve.v_V, -1e3 * curve.j_A_cm2, color=color(i), label=subcell.name)
        axes.set(xlabel="Voltage (V)", ylabel="Delivered current (mA/cm²)")
        axes.set(xlim=(0, None), ylim=(0, 1.2 * axes.get_ylim()[1]))
        el.light_legend(axes)

    return Section(
        "Absolute EL",
        [
            f"{_OPENING} These voltages do not depend on {results.eqe[-1].name}, whose EL was not "
            f"measured. {el.coupling_sentence(results, result)}",
            _subcell_table(result, without=("Vm (V)", "Efficiency (%)")),
            *circuit.tables(result),
            Plot("absolute-el-upper", f"The pseudo-J-V curves {overview.light(results)}.", draw),
            _led_plot(results, result),
        ],
    )


def _voltages_used(result: AbsoluteResult) -> str:
    if result.terminals is None:
        return "No measured voltage is used, so the curves have no series resistance."
    explanation = difference.explanation(result.circuit, result.terminals)
    return f"{explanation} The curves have no series resistance."


def _disagreement(results: Results, result: AbsoluteResult) -> str:
    if (relative := results.methods.get("relative-el")) is None:
        return ""
    differences = ", ".join(
        f"{1e3 * (ours.voc_V - theirs.voc_V):+z.1f} mV in {ours.name}"
        for ours, theirs in zip(result.subcells, relative.subcells, strict=True)
    )
    return f"In Voc the absolute method differs from the relative one by {differences}."


def _most_to_win(result: AbsoluteResult) -> str:
    best = int(np.argmax([row.gain for row in result.rows]))
    to_limit = (result.limit.efficiency or 0) - (result.stack.efficiency or 0)
    return (
        f"The most efficiency is to be won in {result.subcells[best].name}: without its "
        f"non-radiative recombination the stack would gain {100 * result.rows[best].gain:.1f} "
        f"points, of the {100 * to_limit:.1f} that lie between it and the radiative limit. These "
        "figures are for this method's pseudo-J-V and its own limit, so they differ from those "
        "under Losses."
    )


def _subcell_table(result: AbsoluteResult, without: tuple[str, ...] = ()) -> Table:
    entries = {
        "Voc (V)": ("subcells.{}.voc_V", ".3f", 1),
        "Ideal Voc (V)": ("rows.{}.ideal_voc_V", ".3f", 1),
        "ΔVoc (V)": ("rows.{}.delta_voc_V", ".3f", 1),
        "Vm (V)": ("rows.{}.vmp_V", ".3f", 1),
        "Pseudo-FF (%)": ("rows.{}.ff", ".1f", 100),
        "Efficiency (%)": ("rows.{}.efficiency", ".2f", 100),
        "Yield at Voc (%)": ("rows.{}.yield_at_voc", ".3g", 100),
    }
    names = [each.name + " (by difference)" * each.by_difference for each in result.subcells]
    rows = [
        [title, *(quote(result, path.format(i), spec, scale) for i in range(len(names)))]
        for title, (path, spec, scale) in entries.items()
        if title not in without
    ]
    return Table(
        ("Subcell", *names),
        rows,
        "The ideal Voc is that of the whole stack in the radiative limit. Unlike the radiative "
        "Voc of a subcell alone, it allows for the light that is coupled down the stack.",
    )


def _stack_table(results: Results, result: AbsoluteResult) -> Table:
    entries = {
        **overview.FIGURES,
        "Vm (V)": ("vmp_V", ".3f", 1),
        "Jm (mA/cm²)": ("jmp_A_cm2", ".2f", 1e3),
    }
    header, rows = ["Stack", "Radiative limit", "From absolute EL"], []
    for title, (key, spec, scale) in entries.items():
        title = f"Pseudo-{title}" if key == "ff" else title
        row = [title, *(quote(result, f"{of}.{key}", spec, scale) for of in ("limit", "stack"))]
        if (measured := value_at(results.measured, key)) is not None:
            deviation = overview.deviation(value_at(result.stack, key), measured)
            row += [format(measured * scale, spec), deviation]
        rows.append(row)
    return Table(header + ["Measured I-V", "Deviation"] * (results.measured is not None), rows)


def _percent(share: float, sigma: float | None = None) -> str:
    if 0 < share < 1e-4:
        return "< 0.01"
    return plus_minus(100 * share, sigma and 100 * sigma, ".2f") if share else "0"


def _share(result: AbsoluteResult, path: str) -> str:
    return _percent(value_at(result, path), sigma_at(result, path))


def _energy_table(result: AbsoluteResult) -> Table:
    """The subcells are its columns, since there are fewer of them than of the entries."""
    count = range(len(result.subcells))
    totals = np.sum([astuple(row) for row in result.energy.subcells], axis=0)
    rows = [
        [
            _LABELS[entry.name],
            *(_share(result, f"energy.subcells.{i}.{entry.name}") for i in count),
            _percent(total),
        ]
        for entry, total in zip(fields(EnergyRow), totals, strict=True)
    ]
    rows.append(["Not absorbed", *(UNKNOWN for _ in count), _share(result, "energy.transmission")])
    return Table(
        ("Energy", *(subcell.name for subcell in result.subcells), "Total"),
        rows,
        "The energy sheet at maximum power, in % of the incident power. The first two rows "
        "come in, and the others go out.",
    )


def _carrier_table(result: AbsoluteResult, sheet: str, state: str) -> Table:
    names = [entry.name for entry in fields(CarrierRow)]
    rows = [
        [subcell.name, *(_share(result, f"{sheet}.{i}.{name}") for name in names)]
        for i, subcell in enumerate(result.subcells)
    ]
    caption = f"The carrier sheet at {state}, in % of each subcell's own photocurrent."
    return Table(("Carriers", *(_LABELS[name] for name in names)), rows, caption)


def _led_plot(results: Results, result: AbsoluteResult) -> Plot:
    spectra = [each for each in eqe.whole_spectra(results) if each.j_A_cm2 > 0]

    def draw(*panels: Axes) -> None:
        if spectra:
            scale = _absolute_scale(results, result)
            per_electron = [
                scale * Q_C * s.photons_per_nm * s.wavelength_nm**2 / HC_EV_NM / s.j_A_cm2
                for s in spectra
            ]
            energies_eV = [HC_EV_NM / each.wavelength_nm for each in spectra]
            eqe.draw_spectra(panels[0], spectra, energies_eV, per_electron)
            panels[0].set(xlabel="Photon energy (eV)", ylabel="Photons per electron and eV")
        axes = panels[-1]
        for i, (subcell, row) in enumerate(zip(result.subcells, result.rows, strict=True)):
            j_mA_cm2 = 1e3 * subcell.dark_curve.j_A_cm2
            is_read = j_mA_cm2 >= 999 * subcell.extrapolated_below_A_cm2
            (dashed,) = axes.plot(j_mA_cm2, row.led_efficiency, "--", color=color(i))
            if subcell.by_difference:
                dashed.set_label(f"{subcell.name} (inferred)")
            else:
                read = j_mA_cm2[is_read], row.led_efficiency[is_read]
                axes.plot(*read, "o-", color=color(i), label=subcell.name)
            sigma = sigma_at(result, f"rows.{i}.led_efficiency")
            if sigma is not None:
                sigma = np.minimum(sigma, 0.9 * row.led_efficiency)
            band(axes, j_mA_cm2, row.led_efficiency, sigma, color(i))
        log_axis(axes, "xy")
        axes.set(xlabel="Injected current (mA/cm²)", ylabel="LED efficiency")
        axes.legend(loc="best")

    caption = (
        "Absolute EL spectra per injected electron, and " if spectra else "The cell as an LED: "
    )
    caption += "each subcell's photons out of the front per injected electron."
    return Plot("absolute-el-led", caption, draw, columns=1 + bool(spectra))


def _absolute_scale(results: Results, result: AbsoluteResult) -> float:
    """What takes the EL spectra to photons/s/cm²/nm, by the band that was seen best."""
    if not results.measurements.photodiodes:
        return 1.0
    bands = emission_bands.bands(results.measurements, results.eqe)[: len(result.subcells)]
    i, best = max(enumerate(bands), key=lambda each: np.sum(1 / each[1].relative_sigma))
    if not best.j_A_cm2.size:
        return 1.0
    emitted_A_cm2 = result.circuit.dark(best.j_A_cm2).emitted[i]
    return float(np.median(emitted_A_cm2 / best.emission.j0_rad_A_cm2 / best.excitation))


def _solar_plot(results: Results, result: AbsoluteResult) -> Plot:
    def draw(yields: Axes, light: Axes) -> None:
        delivered_mA_cm2 = -1e3 * result.stack_curve.j_A_cm2
        shown = (delivered_mA_cm2 >= 0) & (delivered_mA_cm2 < 998 * result.stack.jsc_A_cm2)
        for i, (subcell, row) in enumerate(zip(result.subcells, result.rows, strict=True)):
            values = np.where(row.solar_yield > 0, row.solar_yield, np.nan)
            yields.plot(delivered_mA_cm2[shown], values[shown], color=color(i), label=subcell.name)
        yields.axvline(1e3 * result.stack.jmp_A_cm2, color=GREY, linestyle="--", label="Jm")
        if any(np.any(row.solar_yield[shown] > 0) for row in result.rows):
            log_axis(yields, "y")
        yields.set(xlabel="Delivered current (mA/cm²)", ylabel="External luminescence yield")
        yields.margins(y=0.3)
        yields.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1.4)
        el.draw_result(light, results, result)
        limit = result.limit_curve
        light.plot(limit.v_V, -1e3 * limit.j_A_cm2, "--", color=INK, label="radiative limit")
        light.set_xlim(0, max(1.04 * result.limit.voc_V, light.get_xlim()[1]))
        el.light_legend(light)

    caption = "As a solar cell: the luminescence yields, and the I-V curves that follow from them."
    return Plot("absolute-el-solar", caption, draw, columns=2)


def _energy_plot(result: AbsoluteResult) -> Plot:
    caption = "Where the incident power goes at the maximum-power point."
    return Plot("absolute-el-energy", caption, lambda axes: _draw_energy(axes, result))


def _draw_energy(axes: Axes, result: AbsoluteResult) -> None:
    places = np.arange(len(result.subcells))
    below = np.zeros(len(places))
    for name, shade in _BAR_COLORS.items():
        percent = np.array([100 * getattr(row, name) for row in result.energy.subcells])
        bars = axes.bar(places, percent, 0.7, below, color=shade, label=_LABELS[name])
        labels = [f"{each:.1f}" if each > 1.5 else "" for each in percent]
        ink = "white" if name in ("output", "non_radiative") else INK
        axes.bar_label(bars, labels, label_type="center", fontsize=8, color=ink)
        below = below + percent
    rest = axes.bar(len(places), 100 * result.energy.transmission, 0.7, color="#c9ced6")
    axes.bar_label(rest, fmt="%.1f", label_type="center", fontsize=8)
    axes.set_xticks([*places, len(places)], [*(s.name for s in result.subcells), "not absorbed"])
    axes.set(ylabel="Share of the incident power (%)", axisbelow=True)
    axes.set_ylim(top=1.3 * max(below.max(), 100 * result.energy.transmission))
    axes.grid(False, axis="x")
    axes.legend(loc="upper center", ncols=3)
