"""The methods side by side, and what each one's uncertainty is made of."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.diagnostics.agreement import NO_DISAGREEMENT
from labrig.analysis.diagnostics.heating import Heating
from labrig.analysis.pipeline import Results
from labrig.analysis.results import MethodResult, Uncertainty
from labrig.report.figures import GREY, Plot, band, color, log_axis
from labrig.report.numbers import UNKNOWN, plus_minus, quote, sigma_at
from labrig.report.page import Block, Section, Table

_STYLES = {"relative-el": ("o", "-"), "absolute-el": ("s", "--"), "coupling": ("^", ":")}
_OTHER_STYLE = ("D", "-.")


def section(results: Results) -> Section | None:
    if results.headline is None:
        return None
    best = results.methods[results.headline]
    names = [subcell.name for subcell in best.subcells]
    methods = {n: each for n, each in results.methods.items() if len(each.subcells) == len(names)}
    differences = results.agreement.differences
    blocks: list[Block] = []
    if differences:
        rows = [
            [name, *(quote(result, f"subcells.{i}.voc_V", ".4f") for i in range(len(names)))]
            for name, result in methods.items()
        ]
        for pair in dict.fromkeys(each.methods for each in differences):
            found = (each for each in differences if each.methods == pair)
            cells = [plus_minus(1e3 * d.difference_V, 1e3 * d.sigma_V, ".1f") for d in found]
            rows.append([f"{pair[0]} − {pair[1]} (mV)", *cells])
        caption = (
            "Each subcell's Voc in V. Errors that two methods share drop out of their difference."
        )
        has_tension = any(flag.cause not in NO_DISAGREEMENT for flag in results.agreement.flags)
        blocks += [
            "The warnings at the top say where the measurements disagree, and why."
            if has_tension
            else "The methods agree within their uncertainty.",
            Table(("Method", *names), rows, caption),
            _plot(methods, results.headline, names),
        ]
    if (heating := results.agreement.heating) is not None:
        blocks.append(_heating_sentence(heating))
    blocks.append(
        Table(
            ("Number", "Uncertainty", "Largest parts"),
            list(_budget_rows(methods, results.headline)),
            "Every ± in this report is one standard uncertainty; twice it covers about 95 %. The "
            "parts add in quadrature. Each single method is shown by its least certain subcell.",
            numeric=False,
        )
    )
    return Section("Agreement and uncertainty" if differences else "Uncertainty", blocks)


def _heating_sentence(heating: Heating) -> str:
    if heating.rise_K < 2 * heating.sigma_K:
        return (
            f"The EL bands show no self-heating: at {1e3 * heating.j_A_cm2:.0f} mA/cm² it is below "
            f"{max(heating.rise_K, 0) + 2 * heating.sigma_K:.1f} K."
        )
    return (
        f"From the shift and the high-energy tail of its EL bands, the cell was "
        f"{plus_minus(heating.rise_K, heating.sigma_K)} K warmer at {1e3 * heating.j_A_cm2:.0f} "
        "mA/cm² than at low current."
    )


def _budget_rows(methods: dict[str, MethodResult], headline: str) -> Iterator[list[str]]:
    best = methods[headline]
    for i, subcell in enumerate(best.subcells):
        known = best.uncertainty.get(f"subcells.{i}.voc_V")
        yield _budget_row(f"Voc of {subcell.name} ({headline})", known, 1e3, "mV")
    yield _budget_row(f"Pmax ({headline})", best.uncertainty.get("stack.pmax_W_cm2"), 1e3, "mW/cm²")
    for name, result in methods.items():
        if name != headline:
            paths = [f"subcells.{i}.voc_V" for i in range(len(result.subcells))]
            i = int(np.argmax([sigma_at(result, path) for path in paths]))
            what = f"Voc of {result.subcells[i].name} ({name})"
            yield _budget_row(what, result.uncertainty.get(paths[i]), 1e3, "mV")


def _budget_row(what: str, known: Uncertainty | None, scale: float, unit: str) -> list[str]:
    if known is None:
        return [what, UNKNOWN, UNKNOWN]
    largest = list(budget(known).items())[:3]
    parts = "; ".join(f"{label} ({scale * part:.2f})" for label, part in largest)
    return [what, f"{scale * known.sigma:.2f}\u00a0{unit}", parts]


def budget(known: Uncertainty | None) -> dict[str, float]:
    """The parts that count, largest first."""
    if known is None:
        return {}
    parts = sorted(known.budget.items(), key=lambda item: -item[1])
    return {label: float(part) for label, part in parts if part > 0.02 * known.sigma}


def _plot(methods: dict[str, MethodResult], headline: str, names: Sequence[str]) -> Plot:
    best = methods[headline]
    others = {name: result for name, result in methods.items() if name != headline}

    def draw(at_voc: Axes, along: Axes) -> None:
        for k, (name, result) in enumerate(others.items()):
            marker, line = _STYLES.get(name, _OTHER_STYLE)
            at_voc.plot([], [], marker + line, color=GREY, label=name)
            for i, (subcell, reference) in enumerate(
                zip(result.subcells, best.subcells, strict=True)
            ):
                at_voc.errorbar(
                    i + 0.18 * (k - (len(others) - 1) / 2),
                    1e3 * (subcell.voc_V - reference.voc_V),
                    2e3 * sigma_at(result, f"subcells.{i}.voc_V"),
                    marker=marker,
                    color=color(i),
                    capsize=2,
                )
                curve, known = subcell.dark_curve, reference.dark_curve
                read = curve.j_A_cm2 >= max(subcell.extrapolated_below_A_cm2, 5e-4)
                read &= curve.j_A_cm2 <= known.j_A_cm2[-1]
                known_V = np.interp(np.log(curve.j_A_cm2[read]), np.log(known.j_A_cm2), known.v_V)
                along.plot(
                    1e3 * curve.j_A_cm2[read],
                    1e3 * (curve.v_V[read] - known_V),
                    line,
                    color=color(i),
                )
        for i in range(len(names)):
            sigma_mV = 2e3 * sigma_at(best, f"subcells.{i}.voc_V")
            band(at_voc, np.array([i - 0.4, i + 0.4]), np.zeros(2), sigma_mV, color(i))
        low, high = at_voc.get_ylim()
        at_voc.set_xticks(range(len(names)), names)
        at_voc.set(ylabel=f"Voc − {headline} (mV)", ylim=(low, high + 0.2 * (high - low)))
        at_voc.legend(loc="upper center", ncols=3)
        log_axis(along, "x")
        along.set(xlabel="Injected current (mA/cm²)", ylabel=f"Voltage − {headline} (mV)")

    caption = (
        f"Each method less {headline}. Left: the subcells' Voc with 95 % intervals; the shading is "
        f"that of {headline}. Right: along the dark curves."
    )
    return Plot("agreement", caption, draw, columns=2)


def as_json(results: Results) -> dict[str, Any]:
    agreement, heating = results.agreement, results.agreement.heating
    return {
        "differences": [asdict(each) for each in agreement.differences],
        "flags": [asdict(each) for each in agreement.flags],
        "self_heating": heating
        and {
            "j_mA_cm2": 1e3 * heating.j_A_cm2,
            "rise_K": heating.rise_K,
            "sigma_K": heating.sigma_K,
        },
    }
