"""The answer, as text and tables that the page and the terminal share."""

import re

from labrig.analysis.methods import listed
from labrig.analysis.pipeline import Results
from labrig.analysis.results import PREFERENCE, MethodResult
from labrig.data.measurements import Figures
from labrig.report import voltage_losses
from labrig.report.numbers import IMPOSSIBLE, UNKNOWN, plus_minus, quote
from labrig.report.page import Table
from labrig.report.series import matching_sentence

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
NOT_MEASURED = "not measured"
PSEUDO = (
    "A pseudo-J-V was not fitted to a light I-V. Its Jsc, FF and Pmax leave out what the other "
    "data do not show, such as losses in transport, collection or reverse bias."
)


def spectrum_name(name: str) -> str:
    return name.upper() if name in ("am0", "am1.5g", "am1.5d") else name


def light(results: Results) -> str:
    """What the headline's curves are for. With no EQE, no method can know a spectrum's effect."""
    result = results.methods.get(results.headline or "")
    if result is not None and len(result.subcells) != len(results.eqe):
        m = results.measurements
        if not m.under_set_lights:
            return "at the photocurrents of the steady Voc"
        if "standard_A_cm2" not in m.from_files:
            lit = listed([f"{1e3 * each:.2f}" for each in result.photocurrents_A_cm2])
            return f"at photocurrents of {lit} mA/cm²"
    return f"under {spectrum_name(results.options.spectrum.name)}"


def verdict(results: Results) -> str:
    """Whether the numbers are possible, which subcell limits, and what the stack gives."""
    sentences = [
        _caution(results),
        _limiting(results),
        _gives(results),
        matching_sentence(results.best),
    ]
    return " ".join(filter(None, sentences))


def _caution(results: Results) -> str:
    if any(failure.impossible for failure in results.failures):
        return "Some numbers are physically impossible, so an input is wrong: see the warnings."
    if results.failures:
        return "The measured Jsc contradicts the EQE, so the efficiency is not certain."
    return ""


def _limiting(results: Results) -> str:
    light = spectrum_name(results.options.spectrum.name)
    if skipped := [subcell.name for subcell in results.measurements.without_eqe]:
        return (
            f"The EQE of {listed(skipped)} was not measured, so the limiting subcell under "
            f"{light} is unknown."
        )
    if len(results.eqe) < 2:
        return ""
    lowest, second, *_ = sorted(results.eqe, key=lambda subcell: subcell.photocurrent_A_cm2)
    if results.limiting is None:
        return (
            f"The photocurrent of {lowest.name} is only a lower bound, so the limiting subcell "
            f"under {light} is unknown."
        ) * bool(lowest.unseen_A_cm2)
    name = re.sub(r"^subcell (?=\d$)", "number ", lowest.name)
    text = f"Under {light} the limiting subcell is {name}"
    if lowest.is_photocurrent_bound or results.is_impossible(lowest, "photocurrent_A_cm2"):
        return f"{text}."
    text += f", with {1e3 * lowest.photocurrent_A_cm2:.2f} mA/cm²"
    if lowest.photocurrent_A_cm2 <= 0 or second.is_photocurrent_bound:
        return f"{text}."
    margin = 1 - lowest.photocurrent_A_cm2 / second.photocurrent_A_cm2
    return f"{text}, {100 * margin:.1f} % below the next."


def _gives(results: Results) -> str:
    if results.partial and results.best is None:
        return f"The voltage of {results.eqe[-1].name} is unknown, and so is the stack's."
    if (result := results.best) is None:
        return f"{voltage_losses.sentence(results)} This data gives no subcell I-V curves.".strip()
    gives = []
    if not results.is_impossible(result.stack, "voc_V"):
        gives.append(f"a Voc of {quote(result, 'stack.voc_V', '.3f')} V")
    if result.stack.efficiency and not results.is_impossible(result.stack, "efficiency"):
        efficiency = "a pseudo-efficiency" if result.pseudo else "an efficiency"
        gives.append(f"{efficiency} of {quote(result, 'stack.efficiency', '.1f', 100)} %")
    where = "" if results.limiting else f" {light(results)}"
    return f"The stack gives {listed(gives)}{where} (method: {results.headline})." if gives else ""


def subcell_table(results: Results) -> Table | None:
    result, in_eqe = results.best, [name for name, _ in results.eqe_by_subcell]
    names = [subcell.name for subcell in result.subcells] if result else in_eqe
    columns = {"Subcell": names}
    if len(in_eqe) == len(names):
        if results.limiting is not None:
            columns["Subcell"] = [
                s.name + " (limits)" * (s is results.limiting) for s in results.eqe
            ]
        columns["Gap (eV)"] = eqe_column(results, "bandgap_eV", ".3f")
        columns["Photocurrent (mA/cm²)"] = eqe_column(results, "photocurrent_A_cm2", ".2f", 1e3)
    elif result is not None and result.subcells[0].whole:
        lit = (quote(result, f"photocurrents_A_cm2.{i}", ".2f", 1e3) for i in range(len(names)))
        columns["Photocurrent (mA/cm²)"] = list(lit)
    if result is not None:
        columns["Voc (V)"] = [
            quote(result, f"subcells.{i}.voc_V", ".4f")
            + " (by difference)" * subcell.by_difference
            + IMPOSSIBLE * results.is_impossible(subcell, "voc_V")
            for i, subcell in enumerate(result.subcells)
        ]
        if len(results.eqe) == len(names):
            columns["Gap − Voc (V)"] = [
                f"{optics.bandgap_eV - subcell.voc_V:.3f}" if optics.tail else UNKNOWN
                for optics, subcell in zip(results.eqe, result.subcells, strict=True)
            ]
    elif upper := results.partial.get("absolute-el"):
        known = (quote(upper, f"subcells.{i}.voc_V", ".4f") for i in range(len(upper.subcells)))
        columns["Voc (V)"] = [*known, NOT_MEASURED]
    return Table(list(columns), list(zip(*columns.values(), strict=True))) if names else None


def eqe_column(results: Results, attribute: str, spec: str, scale: float = 1.0) -> list[str]:
    """One of the EQE's numbers, for every subcell of the stack."""

    def cell(i: int) -> str:
        subcell, text = results.eqe[i], quote(results, f"eqe.{i}.{attribute}", spec, scale)
        if attribute == "bandgap_eV" and subcell.tail is None:
            return f"< {text}"
        if attribute == "photocurrent_A_cm2" and subcell.is_photocurrent_bound:
            return f"> {text}"
        return text + IMPOSSIBLE * results.is_impossible(subcell, attribute)

    return [NOT_MEASURED if i is None else cell(i) for _, i in results.eqe_by_subcell]


def stack_table(results: Results) -> Table | None:
    methods = {name: results.methods[name] for name in PREFERENCE if name in results.methods}
    rows = []
    for name, result in methods.items():
        row = [quote(result, f"stack.{key}", spec, scale) for key, spec, scale in _FIGURES]
        rows.append([name, *marked(labelled(row, result), result.stack, results)])
    if results.measured is not None:
        row = marked(figures_row(results.measured), results.measured, results)
        rows.append(["measured I-V", *row])
    caption = PSEUDO * any(result.pseudo for result in methods.values())
    return (
        Table(("Stack", *FIGURES_HEADER), rows, caption).without_empty_columns() if rows else None
    )


def labelled(row: list[str], result: MethodResult) -> list[str]:
    """A row of the figures, with a pseudo-FF marked."""
    return [
        f"pseudo\u00a0{text}" if result.pseudo and key == "ff" and text != UNKNOWN else text
        for text, (key, _, _) in zip(row, _FIGURES, strict=True)
    ]


def marked(row: list[str], figures: Figures, results: Results) -> list[str]:
    """A row of these figures, with the impossible ones marked."""
    return [
        text + IMPOSSIBLE * (text != UNKNOWN and results.is_impossible(figures, key))
        for text, (key, _, _) in zip(row, _FIGURES, strict=True)
    ]


def figures_row(figures: Figures) -> list[str]:
    values = ((getattr(figures, key), spec, scale) for key, spec, scale in _FIGURES)
    return [plus_minus(value and value * scale, None, spec) for value, spec, scale in values]


def deviation(predicted: float | None, measured: float | None) -> str:
    return f"{100 * (predicted / measured - 1):+z.2f} %" if predicted and measured else UNKNOWN


def deviation_row(predicted: Figures, measured: Figures) -> list[str]:
    return [deviation(getattr(predicted, key), getattr(measured, key)) for key, _, _ in _FIGURES]
