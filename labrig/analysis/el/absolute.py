"""Subcell I-V and balance sheets from absolute EL, with no measured voltage (Chen et al., 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis import iv
from labrig.analysis.el import balance, curves, emission_bands, junctions, photodiodes
from labrig.analysis.el.balance import CarrierRow, EnergySheet
from labrig.analysis.el.curves import ElResult, EmittingCell, State
from labrig.analysis.eqe.subcells import lacking, photocurrents_A_cm2
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, Figures, IvCurve, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.photocurrent import absorbed_W_cm2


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
    bands = emission_bands.bands(measurements, eqe)
    injected_A_cm2 = emission_bands.injected_A_cm2(measurements)
    if measurements.photodiodes:
        bands = photodiodes.absolute(bands, measurements)
        injected_A_cm2 = np.concatenate([diode.j_A_cm2 for diode in measurements.photodiodes])
    readings = [
        emission_bands.require_seen(b).reading(1.0, measurements.temperature_K) for b in bands
    ]
    # The measured band holds the tail that the EQE could only continue.
    eqe = tuple(
        replace(subcell, j0_rad_A_cm2=band.emission.j0_rad_A_cm2)
        for subcell, band in zip(eqe, bands, strict=True)
    )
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
