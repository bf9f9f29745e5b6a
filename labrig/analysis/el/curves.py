"""From junction voltages measured in the dark to the stack under any light.

What EL measures of a subcell is its voltage against the current that recombines in it: the
injected current plus what is coupled from above. Under light that current is the photocurrent plus
the coupled one minus the delivered one, and the same curve applies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labrig.analysis.el.diodes import Reading, SubcellFit
from labrig.analysis.fitting import spread
from labrig.analysis.fitting.parameters import ORDINARY, USUAL, Values
from labrig.analysis.fitting.selection import is_demanded
from labrig.analysis.prediction import predicted
from labrig.analysis.results import NOISE, Latitude, MethodResult, Options, Spread, Variant
from labrig.data.measurements import Array, IvCurve, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.solver import Circuit
from labrig.physics.constants import thermal_voltage_V

_NOTABLE_BEND = 0.2


@dataclass(frozen=True, eq=False)
class Emitter:
    """A fitted subcell and its light. Each J0 is multiplied by exp(qV/kT) - 1."""

    fit: SubcellFit
    j0_rad_A_cm2: float
    j0_coupled_A_cm2: float = 0.0
    """Of the current that the next subcell down collects."""
    coupling_is_estimate: bool = False

    def coupled(self, subcell: Subcell) -> Subcell:
        return replace(subcell, coupling=min(self.j0_coupled_A_cm2 / subcell.j01_A_cm2, 1.0))


@dataclass(frozen=True, eq=False)
class State:
    """Each array is (subcell, ...) and each current is in A/cm²."""

    v_V: Array
    recombining: Array
    emitted: Array
    coupled: Array
    """To the next subcell down."""


@dataclass(frozen=True, eq=False)
class EmittingCell:
    cell: Cell
    emitters: tuple[Emitter, ...]

    def above(self, emitter: Emitter) -> "EmittingCell":
        """With one more subcell at the bottom."""
        subcells = (*self.cell.subcells, emitter.coupled(emitter.fit.subcell))
        return EmittingCell(replace(self.cell, subcells=subcells), (*self.emitters, emitter))

    def state(self, photocurrents_A_cm2: Array, j_A_cm2: Array | float) -> State:
        circuit = Circuit(self.cell, list(photocurrents_A_cm2))
        point, _, _ = circuit.at_current(np.asarray(j_A_cm2, float))
        rows, coupled = [], 0.0 * point.j_A_cm2
        for (junction, photocurrent), emitter, v in zip(
            circuit.lit, self.emitters, point.internal_V, strict=True
        ):
            recombining = j_A_cm2 + photocurrent + coupled
            v_V, coupled = junction.contact_V(v, j_A_cm2), np.maximum(junction.dark(v)[2], 0)
            emitted = emitter.j0_rad_A_cm2 * junction.excitation(np.maximum(v_V, 0))
            # No more can shine than recombines.
            emitted = np.minimum(emitted, np.maximum(recombining - coupled, 0))
            rows.append((v_V, recombining, emitted, coupled))
        return State(*np.swapaxes(np.array(rows), 0, 1))

    def dark(self, j_A_cm2: Array) -> State:
        return self.state(np.zeros(len(self.emitters)), j_A_cm2)


@dataclass(frozen=True, eq=False, kw_only=True)
class ElResult(MethodResult):
    readings: tuple[Reading, ...]
    circuit: EmittingCell


def dark_excess(cell: Cell, readings: Sequence[Reading], measurements: Measurements) -> IvCurve:
    """The measured dark voltage less the sum of the junctions', where all of them were read."""
    curve = dark_curve(measurements)
    lowest = max(reading.j_A_cm2[0] for reading in readings)
    highest = min(reading.j_A_cm2[-1] for reading in readings)
    shared = (curve.j_A_cm2 >= lowest) & (curve.j_A_cm2 <= 1.05 * highest)
    v_V, j_A_cm2 = curve.v_V[shared], curve.j_A_cm2[shared]
    junctions_V = stack.junction_voltages_V(cell, [0.0] * len(cell.subcells), j_A_cm2)
    return IvCurve(v_V - junctions_V.sum(axis=0), j_A_cm2)


def dark_curve(measurements: Measurements) -> IvCurve:
    """The dark I-V, or else the voltages at the terminals during the EL."""
    terminal = [(el.v_V, el.j_A_cm2) for el in measurements.el if el.v_V is not None]
    return measurements.dark_iv or IvCurve(*np.reshape(terminal, (-1, 2)).T)


def with_series_resistance(
    cell: Cell, readings: Sequence[Reading], measurements: Measurements, near: Cell | None
) -> tuple[Cell, float]:
    """From how the measured dark voltage outgrows the sum of the junctions'. Also its sigma."""
    excess = dark_excess(cell, readings, measurements)
    if len(np.unique(excess.j_A_cm2)) < 4 or (near and not near.series_resistance_ohm_cm2):
        return cell, 0.0
    # The free intercept keeps an error of the EL's scale out of the slope.
    (slope, _), covariance = np.polyfit(excess.j_A_cm2, excess.v_V, 1, cov=True)
    sigma = float(np.sqrt(covariance[0, 0]))
    if slope <= 0 or not (near or not sigma or is_demanded((slope / sigma) ** 2, ORDINARY)):
        return cell, 0.0
    if _is_curved(excess, slope):
        sigma = max(sigma, slope / 2)
    return replace(cell, series_resistance_ohm_cm2=float(slope)), float(sigma)


def _is_curved(excess: IvCurve, slope_ohm_cm2: float) -> bool:
    """Whether much of the slope may be that of a series element that is no resistor."""
    j_A_cm2, v_V = excess.j_A_cm2, excess.v_V
    design = np.column_stack([j_A_cm2**0, j_A_cm2, np.sqrt(j_A_cm2)])
    fitted = np.linalg.lstsq(design, v_V)[0]
    left = np.sum((v_V - design @ fitted) ** 2)
    straight = np.sum((v_V - np.polyval(np.polyfit(j_A_cm2, v_V, 1), j_A_cm2)) ** 2)
    gain = (v_V.size - 3) * (straight / max(left, 1e-30) - 1)
    return is_demanded(gain, USUAL) and abs(fitted[1] / slope_ohm_cm2 - 1) > _NOTABLE_BEND


def resistance_latitude(variant: Variant, sigma_ohm_cm2: float) -> Latitude:
    higher = variant.cell.series_resistance_ohm_cm2 + sigma_ohm_cm2
    moved = replace(variant, cell=replace(variant.cell, series_resistance_ohm_cm2=higher))
    return Latitude((Spread((moved,), np.ones((1, 1)), (NOISE,)),))


def result(
    circuit: EmittingCell,
    readings: Sequence[Reading],
    measurements: Measurements,
    photocurrents_A_cm2: Array,
    options: Options,
    warnings: Sequence[str],
    injected_A_cm2: Array,
    near: ElResult | None,
    *,
    has_resistance: bool = True,
) -> ElResult:
    """The circuit under the spectrum, with its dark curves at the injected currents."""
    if not np.any(photocurrents_A_cm2 > 0):
        raise AnalysisError(f"The spectrum {options.spectrum.name} gives no subcell any light.")
    cell, sigma_ohm_cm2 = circuit.cell, 0.0
    if has_resistance:
        cell, sigma_ohm_cm2 = with_series_resistance(
            cell, readings, measurements, near.cell if near else None
        )
    circuit = replace(circuit, cell=cell)
    variant = Variant(cell, tuple(photocurrents_A_cm2.tolist()))
    lowest_A_cm2 = [reading.j_A_cm2[0] for reading in readings]
    plain = predicted(
        variant, options.spectrum.incident_W_cm2, distinct(injected_A_cm2), lowest_A_cm2
    )
    if near is None:
        latitude = resistance_latitude(variant, sigma_ohm_cm2)
        for emitter in circuit.emitters:
            latitude += spread.latitude(emitter.fit.selection, partial(_varied, variant, emitter))
        warnings = (*warnings, *_extrapolations(cell, readings, photocurrents_A_cm2))
        plain = replace(plain, warnings=warnings, latitude=latitude)
    return ElResult(**vars(plain), readings=tuple(readings), circuit=circuit)


def _varied(variant: Variant, emitter: Emitter, values: Values) -> Variant:
    subcells = list(variant.cell.subcells)
    subcells[emitter.fit.index] = emitter.coupled(emitter.fit.subcell_for(values))
    return replace(variant, cell=replace(variant.cell, subcells=tuple(subcells)))


def highest_yields(circuit: EmittingCell, readings: Sequence[Reading]) -> list[float]:
    """Per subcell, the most photons out of the front per recombining pair, less their noise."""
    yields, kT_V = [], thermal_voltage_V(circuit.cell.temperature_K)
    for i, (emitter, reading) in enumerate(zip(circuit.emitters, readings, strict=True)):
        emitted_A_cm2 = emitter.j0_rad_A_cm2 * np.expm1((reading.v_V - 3 * reading.sigma_V) / kT_V)
        yields.append(float(np.max(emitted_A_cm2 / circuit.dark(reading.j_A_cm2).recombining[i])))
    return yields


def implausible_yields(circuit: EmittingCell, readings: Sequence[Reading]) -> list[str]:
    return [
        f"The voltage of {subcell.name} is above its radiative limit: it would emit "
        f"{highest:.2g} photons per electron. Check the Voc, the temperature and the EL's unit."
        for subcell, highest in zip(
            circuit.cell.subcells, highest_yields(circuit, readings), strict=True
        )
        if highest > 1.2
    ]


def distinct(j_A_cm2: Array) -> Array:
    """The forward currents, ascending, without repeats of one setting."""
    ascending = np.sort(j_A_cm2[j_A_cm2 > 0])
    return ascending[np.diff(np.log(ascending), prepend=-np.inf) > 0.005]


def _extrapolations(
    cell: Cell, readings: Sequence[Reading], photocurrents_A_cm2: Array
) -> list[str]:
    return [
        f"The {'EL' if reading.is_el else 'voltage'} of {subcell.name} was seen only from "
        f"{1e3 * reading.j_A_cm2[0]:.3g} to {1e3 * reading.j_A_cm2[-1]:.3g} mA/cm², so its Voc, "
        f"at {1e3 * photocurrent:.3g} mA/cm², is extrapolated."
        for subcell, reading, photocurrent in zip(
            cell.subcells, readings, photocurrents_A_cm2, strict=True
        )
        if not reading.j_A_cm2[0] / 1.2 < photocurrent < 1.2 * reading.j_A_cm2[-1]
    ]
