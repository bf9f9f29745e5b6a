"""Subcell I-V and balance sheets from absolute EL, with no measured voltage (Chen et al., 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis import iv
from labrig.analysis.el import balance, curves, difference, emission_bands, junctions, photodiodes
from labrig.analysis.el.balance import CarrierRow, EnergySheet
from labrig.analysis.el.curves import ElResult, EmittingCell, State
from labrig.analysis.eqe.subcells import lacking, photocurrents_A_cm2
from labrig.analysis.prediction import predicted
from labrig.analysis.results import Latitude, Options, Spread, SubcellEqe, Variant, numbers
from labrig.data.measurements import Array, Figures, IvCurve, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V
from labrig.physics.photocurrent import absorbed_W_cm2

_MOST_UNSPLIT = 0.05
"""The share of a photodiode's current that may be another subcell's. It is worth 1.3 mV."""


@dataclass(frozen=True, eq=False)
class Row:
    """One subcell, as in the paper's Table 1 and Figs. 1d and 2a."""

    ideal_voc_V: float
    """With the whole stack in the radiative limit."""
    delta_voc_V: float
    vmp_V: float
    """When the stack is at maximum power."""
    ff: float | None
    """Of the subcell's own light curve."""
    efficiency: float
    """Its part of the stack's."""
    yield_at_voc: float
    """Photons out of the front per recombining pair."""
    gain: float
    """The efficiency that the stack would win if this subcell alone recombined only radiatively."""
    led_efficiency: Array
    """Photons out of the front per injected electron, along the dark curve."""
    solar_yield: Array
    """Along the stack's light curve."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsoluteResult(ElResult):
    rows: tuple[Row, ...]
    limit: Figures
    limit_curve: IvCurve
    energy: EnergySheet
    carriers_at_maximum_power: tuple[CarrierRow, ...]
    carriers_at_open_circuit: tuple[CarrierRow, ...]
    terminals: difference.Terminals | None = None
    """What the bottom subcell rests on, if it is found by difference."""


def lacks(measurements: Measurements) -> list[str]:
    has_table = measurements.el_is_absolute and emission_bands.has_sweep(measurements)
    needs = {
        "absolute EL at two or more currents (an absolute-el run, or --el with --el-unit)": (
            measurements.photodiodes or has_table
        ),
    }
    return lacking(measurements) + [what for what, is_there in needs.items() if not is_there]


def analyze(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: AbsoluteResult | None = None,
) -> AbsoluteResult:
    """Without the bottom subcell if it has neither EL nor a voltage at the terminals."""
    bands = spectral = emission_bands.bands(measurements, eqe)
    injected_A_cm2 = emission_bands.injected_A_cm2(measurements)
    if measurements.photodiodes:
        bands = photodiodes.absolute(bands, measurements)
        injected_A_cm2 = np.concatenate([diode.j_A_cm2 for diode in measurements.photodiodes])
    if near:
        lacks_bottom = near.terminals is not None or len(near.subcells) < len(eqe)
    else:
        lacks_bottom = len(bands) > 1 and difference.is_unseen(bands[-1])
    bands = bands[: len(bands) - lacks_bottom]
    readings = [
        emission_bands.require_seen(b).reading(1.0, measurements.temperature_K) for b in bands
    ]
    # The measured band holds the tail that the EQE could only continue.
    seen = (
        replace(subcell, j0_rad_A_cm2=band.emission.j0_rad_A_cm2)
        for subcell, band in zip(eqe, bands, strict=False)
    )
    eqe = (*seen, *eqe[len(bands) :])
    before = near.circuit if near else None
    circuit, warnings = junctions.build(readings, measurements, options, eqe, before)
    yields = [] if near else curves.highest_yields(circuit, readings)
    for subcell, highest in zip(eqe, yields, strict=False):
        if highest > 1:
            raise AnalysisError(
                f"The luminescence yield of {subcell.name} would be {highest:.3g}, and a yield "
                "above 1 is impossible. Check the EL's unit, the area, the geometry and the "
                "detector's calibration."
            )
    warnings += emission_bands.doubts(bands, measurements.temperature_K)
    terminals = None
    if lacks_bottom:
        last = (near.circuit.emitters[-1].fit, near.terminals) if near and near.terminals else None
        if found := difference.completed(circuit, readings, measurements, options, eqe, last):
            circuit, reading, terminals = found
            readings.append(reading)
            warnings.insert(0, difference.explanation(circuit, terminals))
        else:
            warnings.insert(0, difference.missing(eqe[-1].name))
            eqe = eqe[:-1]
    if near is None:
        warnings += _unsplit_light(spectral, measurements, circuit, readings[-1].j_A_cm2)
    lit_A_cm2 = photocurrents_A_cm2(eqe, options.spectrum)
    plain = curves.result(
        circuit,
        readings,
        measurements,
        lit_A_cm2,
        options,
        warnings,
        injected_A_cm2,
        near,
        has_resistance=False,
    )
    if terminals is None:
        return _with_sheets(plain, eqe, options, near)
    plain = plain.with_bottom_by_difference()
    result = replace(_with_sheets(plain, eqe, options, near), terminals=terminals)
    if near:
        return result
    for label, cell, weight in difference.alternatives(plain, terminals):
        more = _latitude(result, label, cell, weight, eqe, options)
        result = replace(result, latitude=result.latitude + more)
    return result


def _latitude(
    result: AbsoluteResult,
    label: str,
    cell: Cell,
    weight: float,
    eqe: Sequence[SubcellEqe],
    options: Options,
) -> Latitude:
    """`weight` times the step to another circuit. A variant alone would not reach the sheets."""
    variant = Variant(cell, result.photocurrents_A_cm2)
    injected_A_cm2 = result.subcells[0].dark_curve.j_A_cm2
    plain = predicted(variant, result.stack.incident_W_cm2, injected_A_cm2, [0.0] * len(eqe))
    other = ElResult(**vars(plain), readings=(), circuit=replace(result.circuit, cell=cell))
    theirs = numbers(_with_sheets(other, eqe, options, result))
    changes = {
        path: np.nan_to_num(weight * (theirs[path] - value))
        for path, value in numbers(result).items()
        if path.startswith(("rows", "energy", "carriers")) and path in theirs
    }
    spread = Spread((variant,), np.full((1, 1), weight), (label,))
    return Latitude((spread,), misses=((label, changes),))


def _with_sheets(
    plain: ElResult, eqe: Sequence[SubcellEqe], options: Options, near: AbsoluteResult | None
) -> AbsoluteResult:
    circuit, lit_A_cm2 = plain.circuit, np.array(plain.photocurrents_A_cm2)
    # Every share of an unknown power is NaN.
    incident_W_cm2, jmp_A_cm2 = options.spectrum.incident_W_cm2 or np.nan, plain.stack.jmp_A_cm2
    ideal = radiative_limit(plain.cell, circuit, range(len(eqe)))
    at_maximum = circuit.state(lit_A_cm2, -jmp_A_cm2)
    absorbed = np.array([absorbed_W_cm2(subcell.curve, options.spectrum) for subcell in eqe])
    gaps_eV = [subcell.bandgap_eV for subcell in eqe]
    return AbsoluteResult(
        **vars(plain),
        rows=_rows(plain, ideal, lit_A_cm2, incident_W_cm2),
        limit=stack.figures(ideal, lit_A_cm2, options.spectrum.incident_W_cm2),
        limit_curve=near.limit_curve if near else stack.subcell_curves(ideal, lit_A_cm2)[-1],
        energy=balance.energy_sheet(
            at_maximum, jmp_A_cm2, lit_A_cm2, absorbed * (lit_A_cm2 > 0), gaps_eV, incident_W_cm2
        ),
        carriers_at_maximum_power=balance.carrier_sheet(at_maximum, jmp_A_cm2, lit_A_cm2),
        carriers_at_open_circuit=balance.carrier_sheet(
            circuit.state(lit_A_cm2, 0.0), 0.0, lit_A_cm2
        ),
    )


def _unsplit_light(
    bands: Sequence[emission_bands.Band],
    measurements: Measurements,
    circuit: EmittingCell,
    j_A_cm2: Array,
) -> list[str]:
    """Refuse a photodiode that took the bottom subcell's light for another's, or warn of it."""
    warnings, bottom = [], bands[-1].name
    excitation = np.expm1(circuit.dark(j_A_cm2).v_V / thermal_voltage_V(measurements.temperature_K))
    for name, gains_A in photodiodes.unsplit(bands, measurements):
        opening = f"The photodiode {name} also sees {bottom}, which no EL spectrum shows."
        fix = f"Measure spectra that reach {bands[-1].emission.peak_nm:.0f} nm, or block that band."
        if len(excitation) < len(bands):
            warnings.append(f"{opening} The upper subcells' voltages may be too high. {fix}")
            continue
        share = np.median(gains_A[-1] * excitation[-1] / (gains_A @ excitation))
        if share > _MOST_UNSPLIT:
            raise AnalysisError(f"{opening} That is {share:.0%} of its current or more. {fix}")
    return warnings


def radiative_limit(cell: Cell, circuit: EmittingCell, which: Sequence[int]) -> Cell:
    """The cell with these subcells losing carriers only to emission and to coupling."""
    subcells = list(cell.subcells)
    for i in which:
        emitter = circuit.emitters[i]
        j01_A_cm2 = emitter.j0_rad_A_cm2 + emitter.j0_coupled_A_cm2
        coupling = emitter.j0_coupled_A_cm2 / j01_A_cm2
        subcells[i] = Subcell(
            subcells[i].name, subcells[i].bandgap_eV, j01_A_cm2, coupling=coupling
        )
    return replace(cell, subcells=tuple(subcells))


def _rows(
    result: ElResult, ideal: Cell, lit_A_cm2: Array, incident_W_cm2: float
) -> tuple[Row, ...]:
    circuit, jmp_A_cm2 = result.circuit, result.stack.jmp_A_cm2
    ideal_V = stack.subcell_vocs_V(ideal, lit_A_cm2)
    vmp_V = circuit.state(lit_A_cm2, -jmp_A_cm2).v_V
    injected_A_cm2 = result.subcells[0].dark_curve.j_A_cm2
    led_efficiency = circuit.dark(injected_A_cm2).emitted / injected_A_cm2
    solar_yield = _yield(circuit.state(lit_A_cm2, result.stack_curve.j_A_cm2))
    yield_at_voc = _yield(circuit.state(lit_A_cm2, 0.0))
    today_W_cm2 = result.stack.pmax_W_cm2
    rows = []
    for i, subcell in enumerate(result.subcells):
        own = iv.figures(subcell.light_curve)
        mended = stack.figures(radiative_limit(result.cell, circuit, [i]), lit_A_cm2)
        rows.append(
            Row(
                ideal_voc_V=float(ideal_V[i]),
                delta_voc_V=float(ideal_V[i]) - subcell.voc_V,
                vmp_V=float(vmp_V[i]),
                ff=None if own is None else own.ff,
                efficiency=float(vmp_V[i]) * jmp_A_cm2 / incident_W_cm2,
                yield_at_voc=float(yield_at_voc[i]),
                gain=(mended.pmax_W_cm2 - today_W_cm2) / incident_W_cm2,
                led_efficiency=led_efficiency[i],
                solar_yield=solar_yield[i],
            )
        )
    return tuple(rows)


def _yield(state: State) -> Array:
    return state.emitted / np.maximum(state.recombining, 1e-300)
