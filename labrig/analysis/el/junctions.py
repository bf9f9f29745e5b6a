"""From each subcell's readings to a circuit: its diodes, its residuals and its coupling."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from labrig.analysis.el.curves import Circuit, Junction, Reading, distinct
from labrig.analysis.fitting import diodes
from labrig.analysis.points import scatter
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, CouplingSeries, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V

DEFAULT_REFRACTIVE_INDEX = 3.5
_NOTABLE_FALL_V = 0.003
_SMOOTHING = 0.8
"""The span in ln(current) over which a departure from the fit is taken to be smooth."""


def build(
    readings: Sequence[Reading],
    measurements: Measurements,
    options: Options,
    eqe: Sequence[SubcellEqe],
) -> tuple[Circuit, list[str]]:
    """Fit the subcells from the top down, since each adds light to the next. Also warnings."""
    index = measurements.refractive_index or DEFAULT_REFRACTIVE_INDEX
    junctions: list[Junction] = []
    warnings: list[str] = []
    for i, (reading, optics) in enumerate(zip(readings, eqe, strict=True)):
        _require_curve(reading, optics.name, measurements.temperature_K)
        recombining_A_cm2 = reading.j_A_cm2
        if junctions:
            from_above = Circuit(tuple(junctions)).dark(reading.j_A_cm2).coupled[-1]
            recombining_A_cm2 = recombining_A_cm2 + from_above
        is_last = i == len(eqe) - 1
        estimate = 0.0 if is_last else index**2 * optics.j0_rad_A_cm2
        blank = Subcell(optics.name, optics.bandgap_eV, optics.j0_rad_A_cm2 + estimate)
        junction = _junction(blank, recombining_A_cm2, reading, optics, measurements.temperature_K)

        measured: float | None
        if is_last:
            measured = 0.0
        elif options.measured_coupling is not None:
            measured = _from_cell(options.measured_coupling, i, junction, optics)
        else:
            measured = _from_series(measurements.coupling, Circuit((*junctions, junction)))
        j01_A_cm2 = junction.subcell.j01_A_cm2
        available = max(j01_A_cm2 - optics.j0_rad_A_cm2, 0.0)
        is_capped = measured is None and estimate > 1.1 * available
        warnings += _remarks(optics.name, index, is_capped, j01_A_cm2 == blank.j01_A_cm2)
        j0_coupled = min(estimate if measured is None else measured, available)
        subcell = replace(junction.subcell, coupling=j0_coupled / j01_A_cm2)
        junctions.append(
            replace(
                junction,
                subcell=subcell,
                j0_coupled_A_cm2=j0_coupled,
                coupling_is_estimate=measured is None,
            )
        )
    falls = (_fall(reading, each.name) for reading, each in zip(readings, eqe, strict=True))
    # One fault of the spectra shows in every subcell.
    warnings += islice(filter(None, falls), 1)
    return Circuit(tuple(junctions)), warnings


def _require_curve(reading: Reading, name: str, temperature_K: float) -> None:
    if len(distinct(reading.j_A_cm2)) < 2:
        raise AnalysisError(
            f"The voltage of {name} is known at fewer than two currents, which gives no curve. "
            "Inject more current or integrate for longer."
        )
    kT_V = thermal_voltage_V(temperature_K)
    slope_V = np.polyfit(np.log(reading.j_A_cm2), reading.v_V, 1)[0]
    if slope_V < 0.3 * kT_V and reading.v_V.max() < 4 * kT_V:
        raise AnalysisError(
            f"The voltage of {name} would stay below {1e3 * reading.v_V.max() + 1:.0f} mV. The "
            "EL's scale is far too low: check the Voc, or the unit of absolute EL (--el-unit)."
        )
    if slope_V < 0.3 * kT_V:
        raise AnalysisError(
            f"The voltage of {name} changes by {1e3 * np.log(10) * slope_V:z.0f} mV per decade of "
            "current, which no diode does. Check that the spectra share one scale, are headed "
            "by their own currents, and are not each normalised to their peak."
        )


def _fall(reading: Reading, name: str) -> str | None:
    """A warning if more current gave clearly less light."""
    noise_V = np.hypot(reading.sigma_V[1:], reading.sigma_V[:-1])
    beyond_noise_V = -np.diff(reading.v_V) - 5 * noise_V
    i = int(np.argmax(beyond_noise_V))
    if beyond_noise_V[i] < _NOTABLE_FALL_V:
        return None
    return (
        f"The voltage of {name} falls by {1e3 * (reading.v_V[i] - reading.v_V[i + 1]):.0f} mV "
        f"from {1e3 * reading.j_A_cm2[i]:.3g} to {1e3 * reading.j_A_cm2[i + 1]:.3g} mA/cm², which "
        "no diode does. Check that each spectrum is headed by its own current, and that all share "
        "one exposure."
    )


def _junction(
    blank: Subcell, j_A_cm2: Array, reading: Reading, optics: SubcellEqe, temperature_K: float
) -> Junction:
    kT_V = thermal_voltage_V(temperature_K)
    subcell = diodes.two_diodes(blank, j_A_cm2, reading.v_V, reading.sigma_V, kT_V)
    log_j = np.log(j_A_cm2)
    fine = np.linspace(log_j.min(), log_j.max(), 120)
    fitted = Junction(subcell, temperature_K, fine, np.zeros_like(fine), optics.j0_rad_A_cm2)
    residual_V = reading.v_V - fitted.voltage_V(j_A_cm2)
    return replace(fitted, departure_V=_smoothed(log_j, residual_V, reading.sigma_V, fine))


def _smoothed(x: Array, residual: Array, sigma: Array, at: Array) -> Array:
    """A Gaussian process, as large as the residuals are beyond their noise: often nothing."""
    variance = sigma**2 + max(scatter(residual) ** 2 - np.median(sigma) ** 2, 1e-10)
    excess = max(float(np.average(residual**2 - variance, weights=1 / variance)), 0.0)

    def covariance(other: Array) -> Array:
        distance = np.abs(other[:, None] - x) * np.sqrt(3) / (2 * _SMOOTHING)
        return excess * (1 + distance) * np.exp(-distance)

    return covariance(at) @ np.linalg.solve(covariance(x) + np.diag(variance), residual)


def _from_cell(measured: Cell, i: int, junction: Junction, optics: SubcellEqe) -> float:
    """J0 of the coupled current. It is matched at one current, so that no voltage carries over."""
    at = np.array([max(optics.photocurrent_A_cm2, 5e-3)])
    alone = Circuit.of(replace(measured, subcells=measured.subcells[i : i + 1]))
    excitation = np.expm1(junction.voltage_V(at) / thermal_voltage_V(junction.temperature_K))
    return float((alone.dark(at).coupled[0] / excitation)[0])


def _from_series(all_series: Sequence[CouplingSeries], upper: Circuit) -> float | None:
    """The same for the last of `upper`, from the current that it drove through a dark subcell."""
    count = len(upper.junctions)
    found = []
    for series in (each for each in all_series if each.exciting == count - 1):
        delivered_A_cm2 = series.external_A_cm2
        v_V = upper.state(series.photocurrents_A_cm2[:count], -delivered_A_cm2).v_V[-1]
        coupled_A_cm2 = delivered_A_cm2 - series.photocurrents_A_cm2[count]
        bright = coupled_A_cm2 > np.maximum(0.3 * coupled_A_cm2.max(), 10 * series.sigma_A_cm2)
        clear = bright & (v_V > 0)
        kT_V = thermal_voltage_V(upper.junctions[-1].temperature_K)
        found += list(coupled_A_cm2[clear] / np.expm1(v_V[clear] / kT_V))
    return float(np.median(found)) if found else None


def _remarks(name: str, index: float, is_capped: bool, j01_is_hidden: bool) -> Iterator[str]:
    if is_capped:
        yield (
            f"With a refractive index of {index:g}, {name} would pass more light down than "
            "recombines in it, so its coupling was capped. Check the index (--refractive-index), "
            "and the calibration or the Voc."
        )
    if j01_is_hidden:
        yield (
            f"The first diode of {name} does not show on its own in the EL, so its J01 is set to "
            "the least that its luminescence asks for. Its curves are not affected."
        )
