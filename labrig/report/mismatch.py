"""A simulator against the standard spectrum, as a table, sentences and JSON."""

from typing import Any

import numpy as np

from labrig.analysis import mismatch
from labrig.analysis.mismatch import Comparison
from labrig.analysis.pipeline import Results
from labrig.data.measurements import Array
from labrig.report.numbers import plus_minus
from labrig.report.overview import spectrum_name
from labrig.report.page import Section, Table

_CAPTION = (
    "The current ratio is the photocurrent under this light over that under {0}. The balance is "
    "that ratio over the ratio of the subcell that limits under {0}."
)


def table(found: Comparison, standard: str, ratios: Array, factors: Array | None = None) -> Table:
    """A ratio or a factor that is not known is NaN."""
    unknown = np.full(len(ratios), np.nan)
    columns = {
        "Mismatch factor": (unknown if factors is None else factors, ".4f"),
        "Current ratio": (ratios, ".4f"),
        "Balance": (found.balances if len(ratios) > 1 else unknown, ".4f"),
        f"{spectrum_name(standard)} (mA/cm²)": (1e3 * found.standard_A_cm2, ".2f"),
        "This light (mA/cm²)": (1e3 * found.standard_A_cm2 * ratios, ".2f"),
    }
    rows = [
        [name, *(plus_minus(values[i], None, spec) for values, spec in columns.values())]
        for i, name in enumerate(found.names)
    ]
    caption = _CAPTION.format(spectrum_name(standard))
    return Table(("Subcell", *columns), rows, caption).without_empty_columns()


def sentence(found: Comparison, standard: str) -> str:
    """Empty for a single junction."""
    if len(found.names) < 2:
        return ""
    light, usual = spectrum_name(found.light.name), spectrum_name(standard)
    if found.limiting == found.limiting_under_standard:
        if light == usual:
            return f"The limiting subcell is {found.limiting}."
        return f"The limiting subcell is {found.limiting} under both {light} and {usual}."
    return (
        f"The limiting subcell changes: it is {found.limiting} under {light}, but "
        f"{found.limiting_under_standard} under {usual}. So no single factor corrects the measured "
        "Jsc, and the FF differs too."
    )


def entry(found: Comparison, ratios: Array, factors: Array | None = None) -> dict[str, Any]:
    columns = {
        "mismatch_factor": factors,
        "current_ratio": ratios,
        "current_balance": found.balances,
    }
    return {
        "simulator": found.light.name,
        "subcells": [
            {"name": name}
            | {
                key: float(values[i]) if np.isfinite(values[i]) else None
                for key, values in columns.items()
                if values is not None
            }
            for i, name in enumerate(found.names)
        ],
        "limiting_subcell": found.limiting if len(found.names) > 1 else None,
        "limiting_changes": found.limiting != found.limiting_under_standard,
    }


def as_json(results: Results) -> list[dict[str, Any]]:
    unknown = dict.fromkeys(("limiting_subcell", "limiting_changes"))
    return [
        entry(each, each.current_ratios) | ({} if _is_whole(results) else unknown)
        for each in mismatch.of_other_lights(results)
    ]


def _is_whole(results: Results) -> bool:
    """Whether the EQE is complete enough to say which subcell limits."""
    return results.limiting is not None or len(results.eqe_by_subcell) == 1


def blocks(results: Results) -> list[str | Table]:
    standard = results.options.spectrum.name
    found: list[str | Table] = []
    for each in mismatch.of_other_lights(results):
        text = f"The cell was measured under {spectrum_name(each.light.name)}."
        found.append(f"{text} {sentence(each, standard) * _is_whole(results)}".strip())
        found.append(table(each, standard, each.current_ratios))
    return found


def section(results: Results) -> Section | None:
    return Section("Spectral mismatch", found) if (found := blocks(results)) else None
