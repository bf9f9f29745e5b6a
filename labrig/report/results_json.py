"""Results as the JSON that users script against. What is unknown is null."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from labrig.analysis.el.absolute import AbsoluteResult
from labrig.analysis.joint.method import JointResult
from labrig.analysis.pipeline import Results
from labrig.analysis.results import MethodResult, SubcellEqe
from labrig.data.measurements import Figures, IvCurve
from labrig.physics import detailed_balance
from labrig.report import (
    agreement,
    circuit,
    coupling,
    mismatch,
    pl_iv,
    power_losses,
    series,
    stabilised,
    voltage_losses,
)
from labrig.report.numbers import sigma_at

FORMAT_VERSION = 1
# Each figure's key, its attribute, and the factor between them.
_FIGURES = (
    ("voc_V", "voc_V", 1.0),
    ("jsc_mA_cm2", "jsc_A_cm2", 1e3),
    ("pmax_mW_cm2", "pmax_W_cm2", 1e3),
    ("ff", "ff", 1.0),
    ("efficiency", "efficiency", 1.0),
)
_EQE_NUMBERS = (
    ("photocurrent_mA_cm2", "photocurrent_sigma_mA_cm2", "photocurrent_A_cm2", 1e3),
    ("bandgap_eV", "bandgap_sigma_eV", "bandgap_eV", 1.0),
    ("j0_rad_A_cm2", "j0_rad_sigma_A_cm2", "j0_rad_A_cm2", 1.0),
)


def figures(values: Figures | None, results: Results | None = None) -> dict[str, Any] | None:
    """Without those that `results` knows to be impossible."""
    if values is None:
        return None
    return {key: _possible(results, values, name, scale) for key, name, scale in _FIGURES}


def _possible(results: Results | None, part: object, name: str, scale: float = 1.0) -> float | None:
    is_impossible = results is not None and results.is_impossible(part, name)
    return None if is_impossible else _times(getattr(part, name), scale)


def curve(values: IvCurve) -> dict[str, Any]:
    return {"j_mA_cm2": values.j_A_cm2 * 1e3, "v_V": values.v_V}


def _absolute_el(result: AbsoluteResult) -> dict[str, Any]:
    def named(rows: Any) -> list[dict[str, Any]]:
        pairs = zip(result.subcells, rows, strict=True)
        return [{"name": subcell.name, **asdict(row)} for subcell, row in pairs]

    return {
        "luminescence": named(result.rows),
        "radiative_limit": {"stack": figures(result.limit), "curve": curve(result.limit_curve)},
        "energy_sheet": {
            "subcells": named(result.energy.subcells),
            "transmission": result.energy.transmission,
        },
        "carrier_sheets": {
            "maximum_power": named(result.carriers_at_maximum_power),
            "open_circuit": named(result.carriers_at_open_circuit),
        },
    }


EXTRAS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "absolute-el": _absolute_el,
    "coupling": coupling.as_json,
}
"""The further keys of a method's entry."""


def as_json(results: Results) -> dict[str, Any]:
    measurements = results.measurements
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "sample": measurements.name,
            "simulated": measurements.simulated,
            "temperature_K": measurements.temperature_K,
            "spectrum": results.options.spectrum.name,
            "rig_time_s": measurements.rig_time_s,
            "incomplete_runs": measurements.incomplete_runs,
            "warnings": results.warnings,
            "implausible": [
                {"check": each.check, "message": each.message, "withheld": bool(each.impossible)}
                for each in results.failures
            ],
            "assumptions": measurements.assumptions,
            "headline": results.headline,
            "limiting_subcell": results.limiting and results.limiting.name,
            "eqe": {
                "subcells": [_eqe(results, *each) for each in results.eqe_by_subcell],
                "not_measured": [subcell.name for subcell in measurements.without_eqe],
            },
            "voltage_losses": voltage_losses.as_json(results),
            "power_losses": power_losses.as_json(results),
            "el_peaks": [
                {"subcell": p.subcell, "wavelength_nm": p.wavelength_nm, "energy_eV": p.energy_eV}
                for p in results.peaks
            ],
            "measured": figures(results.measured, results),
            "light_ivs": [
                {
                    "file": check.source,
                    "spectrum": check.spectrum.name,
                    "direction": check.direction,
                    "rate_V_s": check.rate_V_s,
                    "measured": figures(check.measured, results),
                    "predicted": {n: figures(each, results) for n, each in check.predicted.items()},
                    "curve": curve(check.curve),
                    "fitted_curve": check.fitted_curve and curve(check.fitted_curve),
                }
                for check in results.light_ivs
            ],
            **series.as_json(results),
            "stabilised": stabilised.as_json(results),
            "simulators": mismatch.as_json(results),
            "methods": _methods(results),
            "agreement": agreement.as_json(results),
            "lateral_transport": pl_iv.as_json(results),
            "refused": dict(results.refusals),
        }
    )


def _eqe(results: Results, name: str, i: int | None) -> dict[str, Any]:
    """A subcell that was not measured keeps its place in the list, with nulls."""
    entry: dict[str, Any] = {"name": name}
    subcell = None if i is None else results.eqe[i]
    for key, sigma_key, attribute, scale in _EQE_NUMBERS:
        entry[key] = subcell and _possible(results, subcell, attribute, scale)
        entry[sigma_key] = _times(sigma_at(results, f"eqe.{i}.{attribute}"), scale)
    entry |= {
        "voc_rad_V": None if i is None else results.voltage_losses.subcells[i].voc_rad_V,
        "voc_rad_sigma_V": sigma_at(results, f"voltage_losses.subcells.{i}.voc_rad_V"),
        "bounds": subcell and {},
        "subgap": subcell and _subgap(subcell, results.measurements.temperature_K),
    }
    if subcell and subcell.tail is None:
        entry["bandgap_eV"], entry["bounds"]["bandgap_eV"] = None, (0.0, subcell.bandgap_eV)
    if subcell and subcell.is_photocurrent_bound:
        entry["bounds"]["photocurrent_mA_cm2"] = (entry["photocurrent_mA_cm2"], None)
    return entry


def _subgap(subcell: SubcellEqe, temperature_K: float) -> dict[str, Any] | None:
    """None if there is no response below the gap. The other choice is given if it may be right."""
    tail = subcell.tail
    if tail is None or not tail.matters:
        return None
    j0 = tail.other.j0_rad_A_cm2 if tail.other else math.nan
    return {
        "kept": tail.is_kept,
        "other_j0_rad_A_cm2": j0,
        "other_voc_rad_V": detailed_balance.voc_V(subcell.photocurrent_A_cm2, j0, temperature_K),
    }


def _methods(results: Results) -> dict[str, Any]:
    entries = {name: _method(results, name, each) for name, each in results.methods.items()}
    for name, each in results.partial.items():
        entries[name] = _partial(_method(results, name, each), results.eqe[-1].name)
    return entries


def _method(results: Results, name: str, result: MethodResult) -> dict[str, Any]:
    return {
        "pseudo": result.pseudo,
        "subcells": [_subcell(results, result, i) for i in range(len(result.subcells))],
        "stack": figures(result.stack, results),
        "stack_sigma": {
            key: _times(sigma_at(result, f"stack.{attribute}"), scale)
            for key, attribute, scale in _FIGURES
        },
        "light_curve": curve(result.stack_curve),
        "current_matching": series.matching_json(result),
        **circuit.stack_json(result, nulls=isinstance(result, JointResult)),
        **(EXTRAS[name](result) if name in EXTRAS else {}),
    }


def _partial(entry: dict[str, Any], bottom: str) -> dict[str, Any]:
    """A method's entry, with null for the bottom subcell and for all that depends on it."""

    def completed(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [*rows, dict.fromkeys(rows[0]) | {"name": bottom}]

    in_the_stack = dict.fromkeys(("vmp_V", "efficiency", "gain", "solar_yield"))
    return dict.fromkeys(entry) | {
        "pseudo": entry["pseudo"],
        "subcells": completed(entry["subcells"]),
        "stack": dict.fromkeys(entry["stack"]),
        "stack_sigma": dict.fromkeys(entry["stack_sigma"]),
        "bounds": {},
        "luminescence": completed([row | in_the_stack for row in entry["luminescence"]]),
    }


def _subcell(results: Results, result: MethodResult, i: int) -> dict[str, Any]:
    subcell = result.subcells[i]
    return {
        "name": subcell.name,
        "by_difference": subcell.by_difference,
        "voc_V": _possible(results, subcell, "voc_V"),
        "voc_sigma_V": sigma_at(result, f"subcells.{i}.voc_V"),
        "voc_budget_V": agreement.budget(result.uncertainty.get(f"subcells.{i}.voc_V")),
        "photocurrent_mA_cm2": 1e3 * result.photocurrents_A_cm2[i],
        "photocurrent_sigma_mA_cm2": _times(sigma_at(result, f"photocurrents_A_cm2.{i}"), 1e3),
        **circuit.subcell_json(result, i, nulls=isinstance(result, JointResult)),
        "extrapolated_below_mA_cm2": subcell.extrapolated_below_A_cm2 * 1e3,
        "dark_curve": curve(subcell.dark_curve),
        "light_curve": curve(subcell.light_curve),
        "whole_curve": series.whole_curve_json(result, i),
    }


def _times(value: float | None, scale: float) -> float | None:
    return None if value is None else value * scale


def _plain(value: Any) -> Any:
    """With lists for arrays and tuples, and None for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
