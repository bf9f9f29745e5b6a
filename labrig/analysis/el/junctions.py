"""From each subcell's readings to a circuit: its diodes, its residuals and its coupling."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from labrig.analysis.el import diodes
from labrig.analysis.el.curves import Emitter, EmittingCell, distinct
from labrig.analysis.el.diodes import Reading
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import CouplingSeries, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V

DEFAULT_REFRACTIVE_INDEX = 3.5
_NOTABLE_FALL_V = 0.003
_HIDDEN_J01 = 1.02
"""Times the least that the luminescence asks for."""


def build(
    readings: Sequence[Reading],
    measurements: Measurements,
    options: Options,
    eqe: Sequence[SubcellEqe],
    near: EmittingCell | None = None,
) -> tuple[EmittingCell, list[str]]:
    """Fit the subcells from the top down, since each adds light to the next. Also warnings.

    Without the bottom subcell's reading, the circuit has only those above it.
    `near` is the circuit for slightly different readings, whose elements are then kept.
    """
    index = measurements.refractive_index or DEFAULT_REFRACTIVE_INDEX
    blank = blank_cell(measurements, eqe)
    upper = EmittingCell(replace(blank, subcells=()), ())
    warnings: list[str] = []
    for i, (reading, optics) in enumerate(zip(readings, eqe, strict=False)):
        if near is None:
            _require_curve(reading, optics.name, measurements.temperature_K)
        is_last = i == len(eqe) - 1
        estimate = 0.0 if is_last else index**2 * optics.j0_rad_A_cm2
        least_A_cm2 = optics.j0_rad_A_cm2 + estimate
        from_above = upper.dark(reading.j_A_cm2).coupled[-1] if i else 0.0
        own = replace(reading, j_A_cm2=reading.j_A_cm2 + from_above)
        fit = diodes.fit(blank, i, own, least_A_cm2, near.emitters[i].fit if near else None)

        emitter = Emitter(fit, optics.j0_rad_A_cm2)
        measured: float | None
        if is_last:
            measured = 0.0
        elif options.measured_coupling is not None:
            measured = _from_cell(options.measured_coupling, upper.above(emitter), optics)
        else:
            measured = _from_series(measurements.coupling, upper.above(emitter))
        j01_A_cm2 = fit.subcell.j01_A_cm2
        available = max(j01_A_cm2 - optics.j0_rad_A_cm2, 0.0)
        is_capped = measured is None and estimate > 1.1 * available
        is_hidden = fit.subcell.j02_A_cm2 > 0 and j01_A_cm2 < _HIDDEN_J01 * least_A_cm2
        warnings += _remarks(optics.name, index, is_capped, is_hidden and not is_capped)
        j0_coupled = min(estimate if measured is None else measured, available)
        upper = upper.above(Emitter(fit, optics.j0_rad_A_cm2, j0_coupled, measured is None))
    falls = (_fall(reading, each.name) for reading, each in zip(readings, eqe, strict=False))
    # One fault of the spectra shows in every subcell.
    warnings += islice(filter(None, falls), 1)
    return upper, warnings


def blank_cell(measurements: Measurements, eqe: Sequence[SubcellEqe]) -> Cell:
    subcells = tuple(Subcell(each.name, each.bandgap_eV, each.j0_rad_A_cm2) for each in eqe)
    return Cell(
        measurements.name, measurements.area_cm2 or 1.0, measurements.temperature_K, subcells
    )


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


def _from_cell(measured: Cell, upper: EmittingCell, optics: SubcellEqe) -> float:
    """J0 of the current that the last of `upper` couples down.

    It is matched at one current, so that no voltage carries over from the other method.
    """
    i, at_A_cm2 = len(upper.emitters) - 1, max(optics.photocurrent_A_cm2, 5e-3)
    theirs, ours = (
        np.expm1(
            stack.subcell_vocs_V(replace(cell, subcells=cell.subcells[i : i + 1]), [at_A_cm2])[0]
            / thermal_voltage_V(cell.temperature_K)
        )
        for cell in (measured, upper.cell)
    )
    return float(measured.subcells[i].coupling * measured.subcells[i].j01_A_cm2 * theirs / ours)


def _from_series(all_series: Sequence[CouplingSeries], upper: EmittingCell) -> float | None:
    """The same, from the current that it drove through a dark subcell."""
    count, kT_V = len(upper.emitters), thermal_voltage_V(upper.cell.temperature_K)
    found = []
    for series in (each for each in all_series if each.exciting == count - 1):
        delivered_A_cm2 = series.external_A_cm2
        v_V = upper.state(series.photocurrents_A_cm2[:count], -delivered_A_cm2).v_V[-1]
        coupled_A_cm2 = delivered_A_cm2 - series.photocurrents_A_cm2[count]
        bright = coupled_A_cm2 > np.maximum(0.3 * coupled_A_cm2.max(), 10 * series.sigma_A_cm2)
        clear = bright & (v_V > 0)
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
