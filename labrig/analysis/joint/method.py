"""One coupled circuit, fitted to all the data at hand together with their errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis import iv
from labrig.analysis.el import difference
from labrig.analysis.el.absolute import AbsoluteResult
from labrig.analysis.fitting.optimiser import Fit
from labrig.analysis.joint import latitude, misfit, series, set_lights
from labrig.analysis.joint.data import Block, Data
from labrig.analysis.joint.errors import Errors
from labrig.analysis.joint.findings import Finding, findings
from labrig.analysis.joint.fit import JointModel, search
from labrig.analysis.joint.misfit import Misfit
from labrig.analysis.prediction import predicted
from labrig.analysis.results import PREFERENCE, Evaluation, Latitude, MethodResult, Variant
from labrig.analysis.trials import Trial
from labrig.data.measurements import Array, IvCurve, LightIv
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell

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

    def pair(self) -> tuple[LightIv, IvCurve]:
        """The scan and the fitted curve."""
        assert self.block.scan
        return self.block.scan, self.curve(self.block.scan.curve.v_V)


@dataclass(frozen=True, eq=False)
class Basis:
    """What the fit rests on, and what it found beyond the circuit."""

    misfits: tuple[Misfit, ...]
    lights: Mapping[LightIv, FittedLight]
    series: tuple[set_lights.FittedSeries, ...]
    is_coupling_guessed: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class JointResult(MethodResult):
    """Its photocurrents are the EQE's, corrected by the fit."""

    findings: tuple[Finding, ...]
    readings: Basis


def is_worthwhile(results: Evaluation) -> bool:
    """Not if all that is known of a subcell is one Voc, which its method has already used."""
    if series.subcell_count(results.measurements):
        return True
    if len(results.methods) != 1 or results.measurements.light_ivs:
        return bool(results.methods)
    (single,) = results.methods.values()
    terminals = single.terminals if isinstance(single, AbsoluteResult) else None
    return terminals is None or terminals.dark_points.size > 0


def analyze(results: Evaluation, trials: Sequence[Trial]) -> JointResult:
    """It starts from the best single method. Without one, there must be a series."""
    count = series.subcell_count(results.measurements)
    count = count or len(results.methods[str(results.headline)].subcells)
    named = (results.methods.get(name) for name in PREFERENCE)
    singles = [each for each in named if each and len(each.subcells) == count]
    data = Data(results, count)
    series.require_plausible_currents([b.readings for b in data.blocks if b.is_series_iv])
    if singles:
        start = singles[0].cell
    else:
        parts = [block.readings for block in data.blocks if block.series]
        start = series.first_cell(results, data.photocurrents_A_cm2, parts)
    model = JointModel(start, Errors(data, trials), is_guess=not singles)
    try:
        selection = search(model)
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise AnalysisError("No circuit could be fitted to all the data together.") from error
    best, errors = selection.best, model.errors
    misses_V = best.misses[: errors.owners.size] * errors.readings.sigma_V
    misses_V -= model.bends.total_V(best.values)
    misfits = tuple(Misfit(b, misses_V[errors.owners == k]) for k, b in enumerate(data.blocks))
    misfit_V = [misfit.near_V(misfits, i, j) for i, j in enumerate(model.circuit.reference_A_cm2)]
    warnings = tuple(misfit.judged(misfits, misfit_V, [each.name for each in start.subcells]))

    lit_A_cm2 = errors.corrected(best.values).photocurrents_A_cm2
    variant = Variant(model.circuit.cell(best.values), tuple(lit_A_cm2.tolist()))
    fitted = tuple(set_lights.fitted(best, model))
    lowest = [[s.extrapolated_below_A_cm2 for s in each.subcells] for each in singles]
    lowest += [set_lights.lowest_read_A_cm2(fitted)] if fitted else []
    incident_W_cm2 = _incident_W_cm2(results, singles, count)
    whole_V = set_lights.whole_V(fitted, variant)
    plain = predicted(variant, incident_W_cm2, _DARK_A_CM2, np.min(lowest, axis=0), whole_V)

    if singles and all(each.subcells[-1].by_difference for each in singles):
        plain = plain.with_bottom_by_difference()

    lights = list(_lights(best, model))
    others = [*(x.photocurrents_A_cm2 for x in lights), *set_lights.extremes_A_cm2(fitted)]
    found = tuple(findings(selection, model, [lit_A_cm2, *others]))
    inherited = [each for single in singles[:1] for each in _inherited(single)]
    left_open = latitude.of_fit(selection, model, misfit_V, found, inherited)
    left_open += latitude.of_result(plain, errors, [each.pair() for each in lights])
    missed = (latitude.MISFIT, set_lights.misses(fitted, plain))
    left_open += Latitude(misses=(missed, *set_lights.shares(model.unseparated, plain)))
    groups = [g for g in iv.opposed(results.measurements.light_ivs) if iv.figures(g[0].curve)]
    by_scan = {scan: light for group, light in zip(groups, lights, strict=False) for scan in group}
    warnings += (*set_lights.judged(fitted), *set_lights.warnings(fitted, plain))
    if set_lights.never_limiting(fitted, plain):
        plain = replace(plain, matching=None)
    plain = replace(plain, warnings=warnings, pseudo=not (lights or whole_V), latitude=left_open)
    basis = Basis(misfits, by_scan, fitted, data.guessed_A_cm2.size > 0)
    return JointResult(**vars(plain), findings=found, readings=basis)


def _incident_W_cm2(
    results: Evaluation, singles: Sequence[MethodResult], count: int
) -> float | None:
    """Without an EQE, only a manifest can say which photocurrents the spectrum gives."""
    if "standard_A_cm2" in results.measurements.from_files or series.whole_eqe(results, count):
        return results.options.spectrum.incident_W_cm2
    return singles[-1].stack.incident_W_cm2 if singles else None


def _inherited(single: MethodResult) -> Iterator[tuple[str, int, float]]:
    """No fit can tell more of a subcell that only the dark voltage shows."""
    if isinstance(single, AbsoluteResult) and single.terminals and not single.terminals.has_voc:
        sigma_V = difference.series_sigma_V(single, single.terminals)
        yield difference.SERIES, len(single.subcells) - 1, sigma_V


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
