"""The answer, as text and tables that the page and the terminal share."""

import re

from labrig.analysis.pipeline import Results
from labrig.analysis.results import PREFERENCE, MethodResult
from labrig.data.measurements import Figures
from labrig.physics.constants import thermal_voltage_V
from labrig.report.numbers import UNKNOWN, plus_minus, quote
from labrig.report.page import Table

FIGURES = {
    "Voc (V)": ("voc_V", ".4f", 1.0),
    "Jsc (mA/cm²)": ("jsc_A_cm2", ".2f", 1e3),
    "Pmax (mW/cm²)": ("pmax_W_cm2", ".2f", 1e3),
    "FF (%)": ("ff", ".1f", 100.0),
    "Efficiency (%)": ("efficiency", ".2f", 100.0),
}
"""Each heading's attribute, its format and its factor."""
FIGURES_HEADER = tuple(FIGURES)
_FIGURES = FIGURES.values()


def spectrum_name(name: str) -> str:
    return name.upper() if name in ("am0", "am1.5g", "am1.5d") else name


def light(results: Results) -> str:
    """What the headline's curves are for. With no EQE, no method can know a spectrum's effect."""
    result = results.methods.get(results.headline or "")
    if result is not None and result.stack.efficiency is None:
        return "at the photocurrents of the steady Voc"
    return f"under {spectrum_name(results.options.spectrum.name)}"


def verdict(results: Results) -> str:
    """Which subcell limits, and what the stack gives."""
    sentences = []
    if (limiting := results.limiting) is not None:
        lowest, next_lowest = sorted(s.photocurrent_A_cm2 for s in results.eqe)[:2]
        margin = f", {100 - 100 * lowest / next_lowest:.1f} % below the next" if lowest > 0 else ""
        name = re.sub(r"^subcell (?=\d$)", "number ", limiting.name)
        sentences.append(
            f"Under {spectrum_name(results.options.spectrum.name)} the limiting subcell is "
            f"{name}, with {1e3 * lowest:.2f} mA/cm²{margin}."
        )
    if results.headline is None:
        return " ".join([*sentences, "This data gives no subcell I-V curves."])
    result = results.methods[results.headline]
    gives = f"a Voc of {quote(result, 'stack.voc_V', '.3f')} V"
    if result.stack.efficiency is not None:
        gives += f" and an efficiency of {quote(result, 'stack.efficiency', '.1f', 100)} %"
    where = "" if sentences else f" {light(results)}"
    return " ".join([*sentences, f"The stack gives {gives}{where} (method: {results.headline})."])


def subcell_table(results: Results) -> Table | None:
    result = results.methods.get(results.headline or "")
    names = [subcell.name for subcell in (result.subcells if result else results.eqe)]
    count = range(len(names))
    columns = {"Subcell": names}
    if len(results.eqe) == len(names):
        if results.limiting is not None:
            columns["Subcell"] = [
                s.name + " (limits)" * (s is results.limiting) for s in results.eqe
            ]
        columns["Gap (eV)"] = [quote(results, f"eqe.{i}.bandgap_eV", ".3f") for i in count]
        columns["Photocurrent (mA/cm²)"] = [
            quote(results, f"eqe.{i}.photocurrent_A_cm2", ".2f", 1e3) for i in count
        ]
    if result is not None:
        columns["Voc (V)"] = [quote(result, f"subcells.{i}.voc_V", ".4f") for i in count]
        if len(results.eqe) == len(names):
            columns["Gap − Voc (V)"] = [
                f"{optics.bandgap_eV - subcell.voc_V:.3f}"
                for optics, subcell in zip(results.eqe, result.subcells, strict=True)
            ]
    return Table(list(columns), list(zip(*columns.values(), strict=True))) if names else None


def stack_table(results: Results) -> Table | None:
    rows = [
        [name, *(quote(result, f"stack.{key}", spec, scale) for key, spec, scale in _FIGURES)]
        for name in PREFERENCE
        if (result := results.methods.get(name)) is not None
    ]
    if results.measured is not None:
        rows.append(["measured I-V", *figures_row(results.measured)])
    return Table(("Stack", *FIGURES_HEADER), rows).without_empty_columns() if rows else None


def figures_row(figures: Figures) -> list[str]:
    values = ((getattr(figures, key), spec, scale) for key, spec, scale in _FIGURES)
    return [plus_minus(value and value * scale, None, spec) for value, spec, scale in values]


def deviation(predicted: float | None, measured: float | None) -> str:
    return f"{100 * (predicted / measured - 1):+z.2f} %" if predicted and measured else UNKNOWN


def deviation_row(predicted: Figures, measured: Figures) -> list[str]:
    return [deviation(getattr(predicted, key), getattr(measured, key)) for key, _, _ in _FIGURES]


def diode_table(result: MethodResult) -> Table:
    def row(i: int) -> list[str]:
        subcell, path = result.cell.subcells[i], f"cell.subcells.{i}"
        second = subcell.j02_A_cm2 > 0
        return [
            subcell.name,
            quote(result, f"subcells.{i}.voc_V", ".4f"),
            quote(result, f"{path}.j01_A_cm2", ".2e"),
            quote(result, f"{path}.j02_A_cm2", ".2e") if second else UNKNOWN,
            quote(result, f"{path}.n2", ".2f") if second else UNKNOWN,
            quote(result, f"{path}.shunt_ohm_cm2", ".3g").replace("∞", UNKNOWN),
            quote(result, f"{path}.coupling", ".3f") if subcell.coupling else UNKNOWN,
        ]

    kT_mV = 1e3 * thermal_voltage_V(result.cell.temperature_K)
    return Table(
        (
            "Subcell",
            "Voc (V)",
            "J01 (A/cm²)",
            "J02 (A/cm²)",
            "n2",
            "Shunt (Ω\u00a0cm²)",
            "Coupling",
        ),
        [row(i) for i in range(len(result.subcells))],
        f"The fitted diodes, with kT/q = {kT_mV:.2f} mV. Only what the data shows is listed.",
    ).without_empty_columns()
