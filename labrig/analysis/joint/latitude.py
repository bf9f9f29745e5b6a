"""What the joint fit leaves open, beyond and including its posterior."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labrig.analysis import iv
from labrig.analysis.fitting import spread
from labrig.analysis.fitting.circuit import key
from labrig.analysis.fitting.parameters import Values
from labrig.analysis.fitting.selection import Selection
from labrig.analysis.joint.data import Data
from labrig.analysis.joint.errors import Errors
from labrig.analysis.joint.findings import Finding
from labrig.analysis.joint.fit import JointModel
from labrig.analysis.points import without_spikes
from labrig.analysis.results import NOISE, Latitude, MethodResult, Numbers, Spread, Variant
from labrig.data.measurements import Figures, IvCurve, LightIv
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import Series
from labrig.physics.circuit.solver import Circuit

MISFIT = "misfit of the circuit"
_GROSS_FACTOR = 2.0


def of_fit(
    selection: Selection,
    model: JointModel,
    misfit_V: Sequence[float],
    found: Sequence[Finding],
    inherited: Sequence[tuple[str, int, float]],
) -> Latitude:
    """The circuit is stated at the given temperature. What the fit makes of that is an error.

    `inherited` are further errors of a subcell's voltage: the label, the subcell and the size.
    """
    values, errors = selection.best.values, model.errors
    as_fitted = _variant(model, 0.0, values)
    variant_for = partial(_variant, model, errors.data.temperature_K - as_fitted.cell.temperature_K)
    others = [("temperature", as_fitted)]
    for label, i, step_V in (*_voltage_doubts(misfit_V, found), *inherited):
        name = key(i, "voltage")
        others.append((label, variant_for({**values, name: values[name] + step_V})))
    labels, variants = zip(*others, strict=True)
    named = errors.labels | dict.fromkeys(model.bends.shapes, MISFIT)
    named |= {each.name: NOISE for each in model.settings.parameters}
    further = Latitude((Spread(variants, np.eye(len(labels)), labels),))
    return spread.latitude(selection, variant_for, named) + further


def of_result(
    result: MethodResult, errors: Errors, scans: Sequence[tuple[LightIv, IvCurve]]
) -> Latitude:
    """Each scan comes with its fitted curve."""
    misses = [_light_miss(*each, result.stack, len(scans)) for each in scans]
    misses.append(_resistance_doubt(result.cell, errors.readings.j_A_cm2.max()))
    rivals = _as_measured(Variant(result.cell, result.photocurrents_A_cm2), errors.data)
    return Latitude(rivals=rivals, misses=tuple((MISFIT, each) for each in misses))


def _variant(model: JointModel, shift_K: float, values: Values) -> Variant:
    now = model.errors.corrected(values)
    cell = model.circuit.cell(values, now.temperature_K + shift_K)
    return Variant(cell, tuple(now.photocurrents_A_cm2.tolist()))


def _as_measured(variant: Variant, data: Data) -> tuple[Variant, ...]:
    """However the fit explains a gross change of a photocurrent, the EQE may still be right."""
    factors = np.array(variant.photocurrents_A_cm2) / data.photocurrents_A_cm2
    measured = replace(variant, photocurrents_A_cm2=tuple(data.photocurrents_A_cm2.tolist()))
    return (measured,) if factors.min() < 1 / _GROSS_FACTOR else ()


def _voltage_doubts(
    misfit_V: Sequence[float], found: Sequence[Finding]
) -> Iterator[tuple[str, int, float]]:
    """Each one's label, its subcell, and its standard uncertainty."""
    for i, miss_V in enumerate(misfit_V):
        if miss_V:
            yield MISFIT, i, miss_V
        for finding in found:
            if finding.doubt_V:
                yield finding.cause.words, i, finding.doubt_V / 2


def _resistance_doubt(cell: Cell, highest_A_cm2: float) -> Numbers:
    """Only its formula tells a non-linear series element from a resistor at the highest current."""
    bare = tuple(
        replace(s, elements=tuple(e for e in s.elements if not isinstance(e, Series)))
        for s in cell.subcells
    )
    with_them, without = (
        Circuit(each, [0.0] * len(bare)).at_current(highest_A_cm2)[2]
        for each in (cell, replace(cell, subcells=bare, elements=()))
    )
    return {"cell.series_resistance_ohm_cm2": float(with_them - without) / 3}


def _light_miss(scan: LightIv, curve: IvCurve, own: Figures, count: int) -> Numbers:
    """The shares by which the circuit misses a scan's figures may be missed in its own too."""
    read = scan.curve
    smooth_A_cm2 = curve.j_A_cm2 + without_spikes(read.j_A_cm2 - curve.j_A_cm2)
    measured, fitted = iv.figures(IvCurve(read.v_V, smooth_A_cm2)), iv.figures(curve)
    if measured is None or fitted is None:
        return {}
    shares = {
        name: getattr(fitted, name) / getattr(measured, name) - 1
        for name in ("voc_V", "jsc_A_cm2", "pmax_W_cm2", "ff")
    }
    if scan.correction:  # two standard uncertainties reach the Jsc as it was scanned
        shares["jsc_A_cm2"] = (scan.correction.jmp * (1 + shares["jsc_A_cm2"]) - 1) / 2
        shares["ff"] = shares["pmax_W_cm2"] - shares["voc_V"] - shares["jsc_A_cm2"]
    shares["efficiency"] = shares["pmax_W_cm2"]
    return {
        f"stack.{name}": share * (getattr(own, name) or 0.0) / math.sqrt(count)
        for name, share in shares.items()
    }
