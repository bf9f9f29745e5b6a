"""From junction voltages measured in the dark to the stack under any light.

What EL measures of a subcell is its voltage against the current that recombines in it: the
injected current plus what is coupled from above. Under light that current is the photocurrent plus
the coupled one minus the delivered one, and the same curve applies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis.results import MethodResult, Options, SubcellResult
from labrig.data.measurements import Array, Figures, IvCurve, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V

# The shares of the short-circuit current that are not delivered, along a light curve.
_UNDELIVERED = np.concatenate(
    [[0.0], np.geomspace(1e-6, 0.1, 90, endpoint=False), np.linspace(0.1, 1.3, 49)]
)


@dataclass(frozen=True, eq=False)
class Reading:
    """One subcell's junction voltage at each injected current where it was seen, ascending."""

    j_A_cm2: Array
    v_V: Array
    sigma_V: Array


@dataclass(frozen=True, eq=False)
class Junction:
    """A subcell's fitted diodes, plus whatever the readings show beyond them."""

    subcell: Subcell
    temperature_K: float
    log_j: Array
    departure_V: Array
    j0_rad_A_cm2: float
    j0_coupled_A_cm2: float = 0.0
    """Times exp(qV/kT) - 1, the current that the next subcell down collects."""
    coupling_is_estimate: bool = False

    def voltage_V(self, recombining_A_cm2: Array) -> Array:
        alone = Cell("", 1.0, self.temperature_K, (self.subcell,))
        fitted_V = stack.junction_voltages_V(alone, [0.0], recombining_A_cm2)[0]
        log_j = np.log(np.maximum(recombining_A_cm2, 1e-300))
        # The departure fades out towards 0 V, where the current must vanish.
        fade = np.clip(fitted_V / 0.05, 0, 1)
        return fitted_V + fade * np.interp(log_j, self.log_j, self.departure_V)


@dataclass(frozen=True, eq=False)
class State:
    """Each array is (subcell, ...) and each current is in A/cm²."""

    v_V: Array
    recombining: Array
    emitted: Array
    coupled: Array
    """To the next subcell down."""


@dataclass(frozen=True, eq=False)
class Circuit:
    junctions: tuple[Junction, ...]
    series_resistance_ohm_cm2: float = 0.0

    @classmethod
    def of(cls, cell: Cell) -> "Circuit":
        """The cell's diodes alone. What it emits at the front is unknown, and taken as nothing."""
        nil = np.zeros(1)
        junctions = (
            Junction(each, cell.temperature_K, nil, nil, 1e-250, each.coupling * each.j01_A_cm2)
            for each in cell.subcells
        )
        return cls(tuple(junctions), cell.series_resistance_ohm_cm2)

    def state(self, photocurrents_A_cm2: Array, j_A_cm2: Array | float) -> State:
        rows, coupled = [], np.zeros(np.shape(j_A_cm2))
        for junction, photocurrent in zip(self.junctions, photocurrents_A_cm2, strict=True):
            recombining = j_A_cm2 + photocurrent + coupled
            v_V = junction.voltage_V(recombining)
            excitation = np.expm1(np.maximum(v_V, 0) / thermal_voltage_V(junction.temperature_K))
            # No more can shine than recombines.
            j0_A_cm2 = junction.j0_rad_A_cm2 + junction.j0_coupled_A_cm2
            excitation = np.minimum(excitation, np.maximum(recombining, 0) / j0_A_cm2)
            coupled = junction.j0_coupled_A_cm2 * excitation
            rows.append((v_V, recombining, junction.j0_rad_A_cm2 * excitation, coupled))
        return State(*np.swapaxes(np.array(rows), 0, 1))

    def dark(self, j_A_cm2: Array) -> State:
        return self.state(np.zeros(len(self.junctions)), j_A_cm2)

    def light_curves(self, photocurrents_A_cm2: Array) -> list[IvCurve]:
        """Each subcell's, as it works in the stack but down to its own 0 V; then the stack's."""
        j_A_cm2 = np.outer(self._short_circuits(photocurrents_A_cm2), _UNDELIVERED - 1)
        v_V = self._own_voltages_V(photocurrents_A_cm2, j_A_cm2)
        v_V[:, 0] = 0.0
        return [IvCurve(np.maximum(v, 0), j) for v, j in zip(v_V, j_A_cm2, strict=True)]

    def figures(self, photocurrents_A_cm2: Array, incident_W_cm2: float | None) -> Figures:
        jsc_A_cm2 = float(self._short_circuits(photocurrents_A_cm2)[-1])
        delivered = np.linspace(0, jsc_A_cm2, 101)[:-1]
        voc_V = float(self._terminal_V(photocurrents_A_cm2, np.zeros(1))[0])
        for _ in range(3):
            v_V = self._terminal_V(photocurrents_A_cm2, -delivered)
            best = int(np.argmax(delivered * np.maximum(v_V, 0)))
            vmp_V, jmp_A_cm2 = float(v_V[best]), float(delivered[best])
            step = delivered[1] - delivered[0]
            delivered = np.linspace(max(jmp_A_cm2 - step, 0), jmp_A_cm2 + step, 61)
        return Figures(voc_V, jsc_A_cm2, vmp_V, jmp_A_cm2, incident_W_cm2)

    def _terminal_V(self, photocurrents_A_cm2: Array, j_A_cm2: Array) -> Array:
        junctions_V = self.state(photocurrents_A_cm2, j_A_cm2).v_V.sum(axis=0)
        return junctions_V + self.series_resistance_ohm_cm2 * j_A_cm2

    def _own_voltages_V(self, photocurrents_A_cm2: Array, j_A_cm2: Array) -> Array:
        """Row i of the currents goes with subcell i, and the last row with the terminals."""
        v_V = self.state(photocurrents_A_cm2, j_A_cm2).v_V
        terminal_V = v_V[:, -1].sum(axis=0) + self.series_resistance_ohm_cm2 * j_A_cm2[-1]
        return np.vstack([v_V.diagonal().T, terminal_V])

    def _short_circuits(self, photocurrents_A_cm2: Array) -> Array:
        """The delivered current at which each subcell, and then the stack, is at 0 V."""
        low, width = np.zeros(len(self.junctions) + 1), 1.01 * float(np.sum(photocurrents_A_cm2))
        for _ in range(6):
            width /= 32
            trial = low[:, None] + width * np.arange(1, 32)
            low += width * np.sum(self._own_voltages_V(photocurrents_A_cm2, -trial) > 0, axis=1)
        return low


@dataclass(frozen=True, eq=False, kw_only=True)
class ElResult(MethodResult):
    readings: tuple[Reading, ...]
    circuit: Circuit


def dark_excess(
    circuit: Circuit, readings: Sequence[Reading], measurements: Measurements
) -> IvCurve:
    """The measured dark voltage less the sum of the junctions', where all of them were read."""
    curve = measurements.dark_iv
    if curve is None:
        terminal = [(el.v_V, el.j_A_cm2) for el in measurements.el if el.v_V is not None]
        curve = IvCurve(*np.reshape(terminal, (-1, 2)).T)
    lowest = max(reading.j_A_cm2[0] for reading in readings)
    highest = min(reading.j_A_cm2[-1] for reading in readings)
    shared = (curve.j_A_cm2 >= lowest) & (curve.j_A_cm2 <= 1.05 * highest)
    v_V, j_A_cm2 = curve.v_V[shared], curve.j_A_cm2[shared]
    return IvCurve(v_V - circuit.dark(j_A_cm2).v_V.sum(axis=0) if shared.any() else v_V, j_A_cm2)


def with_series_resistance(
    circuit: Circuit, readings: Sequence[Reading], measurements: Measurements
) -> Circuit:
    """From how the measured dark voltage outgrows the sum of the junctions'."""
    excess = dark_excess(circuit, readings, measurements)
    if len(np.unique(excess.j_A_cm2)) < 4:
        return circuit
    # The free intercept keeps an error of the EL's scale out of the slope.
    (slope, _), covariance = np.polyfit(excess.j_A_cm2, excess.v_V, 1, cov=True)
    shows = slope > 2 * np.sqrt(covariance[0, 0])
    return replace(circuit, series_resistance_ohm_cm2=float(slope) if shows else 0.0)


def result(
    circuit: Circuit,
    readings: Sequence[Reading],
    measurements: Measurements,
    photocurrents_A_cm2: Array,
    options: Options,
    warnings: Sequence[str],
    injected_A_cm2: Array,
) -> ElResult:
    """The circuit under the spectrum, with its dark curves at the injected currents."""
    if not np.any(photocurrents_A_cm2 > 0):
        raise AnalysisError(f"The spectrum {options.spectrum.name} gives no subcell any light.")
    *light_curves, stack_curve = circuit.light_curves(photocurrents_A_cm2)
    open_V = circuit.state(photocurrents_A_cm2, 0.0).v_V
    injected_A_cm2 = distinct(injected_A_cm2)
    dark_V = circuit.dark(injected_A_cm2).v_V
    subcells = tuple(
        SubcellResult(
            junction.subcell.name,
            float(open_V[i]),
            IvCurve(dark_V[i], injected_A_cm2),
            light_curves[i],
            float(readings[i].j_A_cm2[0]),
        )
        for i, junction in enumerate(circuit.junctions)
    )
    cell = Cell(
        measurements.name,
        measurements.area_cm2 or 1.0,
        measurements.temperature_K,
        tuple(junction.subcell for junction in circuit.junctions),
        circuit.series_resistance_ohm_cm2,
    )
    return ElResult(
        cell=cell,
        subcells=subcells,
        stack=circuit.figures(photocurrents_A_cm2, options.spectrum.power_W_cm2),
        stack_curve=stack_curve,
        warnings=(*warnings, *_extrapolations(circuit, readings, photocurrents_A_cm2)),
        readings=tuple(readings),
        circuit=circuit,
    )


def highest_yields(circuit: Circuit, readings: Sequence[Reading]) -> list[float]:
    """Per subcell, the most photons out of the front per recombining pair, less their noise."""
    yields = []
    for i, (junction, reading) in enumerate(zip(circuit.junctions, readings, strict=True)):
        least_kT = (reading.v_V - 3 * reading.sigma_V) / thermal_voltage_V(junction.temperature_K)
        emitted_A_cm2 = junction.j0_rad_A_cm2 * np.expm1(least_kT)
        yields.append(float(np.max(emitted_A_cm2 / circuit.dark(reading.j_A_cm2).recombining[i])))
    return yields


def implausible_yields(circuit: Circuit, readings: Sequence[Reading]) -> list[str]:
    return [
        f"The voltage of {junction.subcell.name} is above its radiative limit: it would emit "
        f"{highest:.2g} photons per electron. Check the Voc, the temperature and the EL's unit."
        for junction, highest in zip(
            circuit.junctions, highest_yields(circuit, readings), strict=True
        )
        if highest > 1.2
    ]


def distinct(j_A_cm2: Array) -> Array:
    """The forward currents, ascending, without repeats of one setting."""
    ascending = np.sort(j_A_cm2[j_A_cm2 > 0])
    return ascending[np.diff(np.log(ascending), prepend=-np.inf) > 0.005]


def _extrapolations(
    circuit: Circuit, readings: Sequence[Reading], photocurrents_A_cm2: Array
) -> list[str]:
    return [
        f"The EL of {junction.subcell.name} was seen only from "
        f"{1e3 * reading.j_A_cm2[0]:.3g} to {1e3 * reading.j_A_cm2[-1]:.3g} mA/cm², so its Voc, "
        f"at {1e3 * photocurrent:.3g} mA/cm², is extrapolated."
        for junction, reading, photocurrent in zip(
            circuit.junctions, readings, photocurrents_A_cm2, strict=True
        )
        if not reading.j_A_cm2[0] / 1.2 < photocurrent < 1.2 * reading.j_A_cm2[-1]
    ]
