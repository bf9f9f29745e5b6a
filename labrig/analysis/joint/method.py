"""One coupled circuit, fitted to all the data at hand together with their errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labrig.analysis import iv
from labrig.analysis.fitting import spread
from labrig.analysis.fitting.circuit import key
from labrig.analysis.fitting.optimiser import Fit
from labrig.analysis.fitting.parameters import Values
from labrig.analysis.joint import misfit
from labrig.analysis.joint.data import Block, Data
from labrig.analysis.joint.errors import Errors
from labrig.analysis.joint.findings import Finding, findings
from labrig.analysis.joint.fit import JointModel, search
from labrig.analysis.joint.misfit import Misfit
from labrig.analysis.points import without_spikes
from labrig.analysis.prediction import predicted
from labrig.analysis.results import Evaluation, Latitude, MethodResult, Numbers, Spread, Variant
from labrig.analysis.trials import Trial
from labrig.data.measurements import Array, Figures, IvCurve, LightIv
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import Series
from labrig.physics.circuit.solver import Circuit

_MISFIT = "misfit of the circuit"
_GROSS_FACTOR = 2.0
_DARK_A_CM2 = np.geomspace(1e-5, 1.0, 101)


@dataclass(frozen=True, eq=False)
class FittedLight:
    """The circuit as it was during a light I-V, and how the meter then read it."""

    block: Block
    cell: Cell
    photocurrents_A_cm2: Array
    offset_V: float
    current_factor: float

    def curve(self, v_V: Array) -> IvCurve:
        j_A_cm2 = stack.current_A_cm2(self.cell, self.photocurrents_A_cm2, v_V + self.offset_V)
        return IvCurve(v_V, j_A_cm2 / self.current_factor)


@dataclass(frozen=True, eq=False)
class Basis:
    """What the fit rests on, and what it found beyond the circuit."""

    misfits: tuple[Misfit, ...]
    lights: Mapping[LightIv, FittedLight]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointResult(MethodResult):
    """Its photocurrents are the EQE's, corrected by the fit."""

    findings: tuple[Finding, ...]
    readings: Basis


def analyze(results: Evaluation, trials: Sequence[Trial]) -> JointResult:
    """It starts from the best single method, so there must be one."""
    single = results.methods[str(results.headline)]
    data = Data(results, len(single.subcells))
    model = JointModel(single.cell, Errors(data, trials))
    try:
        selection = search(model)
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise AnalysisError("No circuit could be fitted to all the data together.") from error
    best, errors = selection.best, model.errors
    misses_V = best.misses[: errors.owners.size] * errors.readings.sigma_V
    misses_V -= model.bends.total_V(best.values)
    misfits = tuple(Misfit(b, misses_V[errors.owners == k]) for k, b in enumerate(data.blocks))
    misfit_V = [misfit.near_V(misfits, i, j) for i, j in enumerate(model.circuit.reference_A_cm2)]
    warnings = tuple(misfit.judged(misfits, misfit_V, [each.name for each in single.subcells]))

    # The circuit is stated at the given temperature. What the fit makes of that counts as an error.
    as_fitted = _variant(model, 0.0, best.values)
    variant_for = partial(_variant, model, data.temperature_K - as_fitted.cell.temperature_K)
    variant = replace(as_fitted, cell=model.circuit.cell(best.values))
    singles = [each for each in results.methods.values() if len(each.subcells) == len(misfit_V)]
    lowest = np.min([[s.extrapolated_below_A_cm2 for s in m.subcells] for m in singles], axis=0)
    plain = predicted(variant, singles[-1].stack.incident_W_cm2, _DARK_A_CM2, lowest)

    lights = list(_lights(best, model))
    lit_A_cm2 = [np.array(variant.photocurrents_A_cm2), *(x.photocurrents_A_cm2 for x in lights)]
    found = tuple(findings(selection, model, lit_A_cm2))
    others = [("temperature", as_fitted)]
    for label, i, step_V in _voltage_doubts(misfit_V, found):
        name = key(i, "voltage")
        others.append((label, variant_for({**best.values, name: best.values[name] + step_V})))
    labels, variants = zip(*others, strict=True)
    named = errors.labels | dict.fromkeys(model.bends.shapes, _MISFIT)
    misses = [_light_miss(each, plain.stack, len(lights)) for each in lights]
    misses.append(_resistance_doubt(variant.cell, errors.readings.j_A_cm2.max()))
    latitude = spread.latitude(selection, variant_for, named) + Latitude(
        (Spread(variants, np.eye(len(labels)), labels),),
        rivals=_as_measured(variant, data),
        misses=tuple((_MISFIT, each) for each in misses),
    )
    groups = [g for g in iv.opposed(results.measurements.light_ivs) if iv.figures(g[0].curve)]
    by_scan = {scan: light for group, light in zip(groups, lights, strict=False) for scan in group}
    plain = replace(plain, warnings=warnings, pseudo=not lights, latitude=latitude)
    return JointResult(**vars(plain), findings=found, readings=Basis(misfits, by_scan))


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
            yield _MISFIT, i, miss_V
        for finding in found:
            if finding.cause.may_be_one_subcell and finding.error:
                yield finding.cause.words, i, abs(finding.error) / 2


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


def _lights(best: Fit, model: JointModel) -> Iterator[FittedLight]:
    errors = model.errors
    now = errors.corrected(best.values)
    cell = model.circuit.cell(best.values, now.temperature_K)
    for k, block in enumerate(errors.data.blocks):
        if block.scan:
            first, read = now.readings.taken(errors.owners == k), block.readings
            yield FittedLight(
                block,
                cell,
                first.photocurrents_A_cm2[:, 0],
                float(first.v_V[0] - read.v_V[0]),
                float(first.j_A_cm2[0] / read.j_A_cm2[0]),
            )


def _light_miss(light: FittedLight, own: Figures, count: int) -> Numbers:
    """The shares by which the circuit misses a scan's figures may be missed in its own too."""
    assert light.block.scan
    read = light.block.scan.curve
    curve = light.curve(read.v_V)
    smooth_A_cm2 = curve.j_A_cm2 + without_spikes(read.j_A_cm2 - curve.j_A_cm2)
    measured, fitted = iv.figures(IvCurve(read.v_V, smooth_A_cm2)), iv.figures(curve)
    if measured is None or fitted is None:
        return {}
    shares = {
        name: getattr(fitted, name) / getattr(measured, name) - 1
        for name in ("voc_V", "jsc_A_cm2", "pmax_W_cm2", "ff")
    }
    shares["efficiency"] = shares["pmax_W_cm2"]
    return {
        f"stack.{name}": share * (getattr(own, name) or 0.0) / math.sqrt(count)
        for name, share in shares.items()
    }
