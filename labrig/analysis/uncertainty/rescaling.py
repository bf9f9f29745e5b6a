"""Measurements with some readings on another scale. Untouched parts stay the same objects."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from labrig.analysis.eqe import edge
from labrig.data.measurements import Array, EqeCurve, Measurements
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

Band = tuple[float, float]
EVERYWHERE: Band = (0.0, math.inf)


def inside(wavelength_nm: Array, band_nm: Band) -> Array:
    return np.where((wavelength_nm > band_nm[0]) & (wavelength_nm <= band_nm[1]), 1.0, 0.0)


def _times(values: Array | None, factor: Array | float) -> Array | None:
    return None if values is None else values * factor


def eqe(curve: EqeCurve, step: float, band_nm: Band = EVERYWHERE) -> EqeCurve:
    scale = np.exp(step * inside(curve.wavelength_nm, band_nm))
    if np.all(scale == 1):
        return curve
    return replace(curve, eqe=curve.eqe * scale, sigma=_times(curve.sigma, scale))


def el(
    m: Measurements, step: float, *, per_A_cm2: float = 0.0, band_nm: Band = EVERYWHERE
) -> Measurements:
    """The EL in a band times exp(step), and all EL times exp(per_A_cm2 · J)."""
    spectra = []
    for each in m.el:
        droop = per_A_cm2 * np.nan_to_num(each.j_A_cm2)  # A lone spectrum may state no current.
        scale = np.exp(step * inside(each.wavelength_nm, band_nm) + droop)
        photons, sigma = each.photons_per_nm * scale, _times(each.sigma, scale)
        spectra.append(replace(each, photons_per_nm=photons, sigma=sigma))
    if (peaks := m.el_peaks) is not None:
        # A peak without a wavelength is taken to be at its subcell's gap.
        peak_nm = [
            nm if np.isfinite(nm) else HC_EV_NM / edge.bandgap_eV(curve)
            for nm, curve in zip(peaks.wavelength_nm, m.eqe, strict=False)
        ]
        if len(peak_nm) == len(peaks.wavelength_nm):
            steps = step * inside(np.array(peak_nm), band_nm)[:, None] + per_A_cm2 * peaks.j_A_cm2
            peaks = replace(peaks, photons_per_nm=peaks.photons_per_nm * np.exp(steps))
    if (table := m.subcell_voltages) is not None:
        droop_V = thermal_voltage_V(m.temperature_K) * per_A_cm2 * table.j_A_cm2
        table = replace(table, v_V=table.v_V + droop_V)
    return replace(m, el=tuple(spectra), el_peaks=peaks, subcell_voltages=table)


def photodiodes(
    m: Measurements, step: float, *, per_A_cm2: float = 0.0, name: str | None = None
) -> Measurements:
    """The sweep of this name, or every sweep."""
    sweeps = []
    for sweep in m.photodiodes:
        if name in (None, sweep.name):
            scale = np.exp(step + per_A_cm2 * sweep.j_A_cm2)
            sweep = replace(sweep, current_A=sweep.current_A * scale, sigma_A=sweep.sigma_A * scale)
        sweeps.append(sweep)
    return replace(m, photodiodes=tuple(sweeps))


def photocurrents(m: Measurements, factor: float, subcell: int | None = None) -> Measurements:
    """Those that the lights give one subcell, or all of them, in the coupling method's data."""

    def lit(item: Any) -> Any:
        rows = [
            row * factor ** (subcell in (None, i)) for i, row in enumerate(item.photocurrents_A_cm2)
        ]
        return replace(
            item, photocurrents_A_cm2=np.array(rows) if np.ndim(rows) > 1 else tuple(rows)
        )

    return replace(
        m,
        coupling=tuple(map(lit, m.coupling)),
        pulses=tuple(map(lit, m.pulses)),
        steady_voc=m.steady_voc and lit(m.steady_voc),
        voc_series=tuple(map(lit, m.voc_series)),
    )
