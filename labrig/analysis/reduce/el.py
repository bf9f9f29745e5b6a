"""EL runs to spectra of photon flux, on one arbitrary scale for all detectors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.curve import throughput_name
from labrig.analysis.el import drift
from labrig.analysis.points import scatter
from labrig.analysis.reduce import common
from labrig.data.measurements import Array, ElDrift, ElSpectrum, Measurements, Systematic
from labrig.data.run import Run
from labrig.physics.constants import thermal_voltage_V

_UNKNOWN_THROUGHPUT = 0.3
_NOTABLE_RISE_V, _AVERAGED = 3e-4, 3
"""Slow ions raise the voltage under injection. Heat lowers it, and has a check of its own."""
_BEYOND_SIGMAS = 6.0
_CLEAR = 0.1
"""The relative noise up to which a reading can show a drift."""


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns = run.columns
    wavelength_nm = common.true_wavelengths_nm(run)
    lit = run.trusted & (columns["set_current_A"] > 0)
    dark = run.trusted & (columns["set_current_A"] == 0)
    photons, sigma = np.full((2, run.points), np.nan)
    for index in np.unique(columns["route"][lit]):
        on_route = columns["route"] == index
        points, detector = lit & on_route, common.route(run, index)["detector"]
        signal_V, sigma_V = common.lockin_signal_V(run, points, dark & on_route)
        response, so_far = _response(run, so_far, detector, wavelength_nm, points)
        scale = wavelength_nm[points] / (run.rig["detectors"][detector]["gain_V_A"] * response)
        photons[points], sigma[points] = signal_V * scale, sigma_V * scale

    spectra = []
    usable = np.isfinite(photons)
    factors, drifted_V, drifts = _drifts(run, photons, sigma, so_far.temperature_K)
    photons, sigma, v_V = photons / factors, sigma / factors, columns["voltage_V"] - drifted_V
    so_far = replace(so_far, el_drifts=(*so_far.el_drifts, *drifts))
    so_far = common.with_warnings(so_far, *_unsteady(run, lit))
    for set_A in np.unique(columns["set_current_A"][usable]):
        points = usable & (columns["set_current_A"] == set_A)
        j_A_cm2 = float(columns["current_A"][points].mean()) / run.sample["area_cm2"]
        curve = common.merged(wavelength_nm[points], photons[points], sigma[points])
        spectra.append(ElSpectrum(j_A_cm2, *curve, float(v_V[points].mean())))
    so_far = common.left_out(run, common.with_wavelength_scale(run, so_far), lit & ~usable)
    return replace(so_far, el=tuple(sorted((*so_far.el, *spectra), key=lambda s: s.j_A_cm2)))


def _drifts(
    run: Run, photons: Array, sigma: Array, temperature_K: float
) -> tuple[Array, Array, list[ElDrift]]:
    """Each point's EL over what it was at the start, its voltage less that, and who drifted.

    Both are taken to change evenly between the readings at the highest current.
    """
    columns, subcells = run.columns, run.sample["subcell"]
    time_s, set_nm, set_A = (columns[c] for c in ("time_s", "set_wavelength_nm", "set_current_A"))
    factors, drifted_V, found = np.ones(run.points), np.zeros(run.points), []
    kT_V, has_waited = thermal_voltage_V(temperature_K), run.parameters.get("settle_s")
    usable = np.isfinite(photons)
    is_highest = usable & (set_A == set_A[usable].max(initial=0.0))
    clear = is_highest & (sigma < _CLEAR * photons)
    for i, (low_nm, high_nm) in enumerate(drift.bands_nm([s["bandgap_eV"] for s in subcells])):
        band = (set_nm > low_nm) & (set_nm <= high_nm)
        if not (same := _returned_to(set_nm, clear & band, usable & ~is_highest, photons)).size:
            continue
        log_ratios = np.log(photons[same] / photons[same[0]])
        before, after = sorted(same[[log_ratios.argmin(), log_ratios.argmax()]])
        change = float(np.log(photons[after] / photons[before]))
        noise = float(np.hypot(*(sigma[k] / photons[k] for k in (before, after))))
        moved_V = float(columns["voltage_V"][after] - columns["voltage_V"][before])
        each = ElDrift(i, subcells[i]["name"], change * kT_V, terminals_V=moved_V)
        # With two witnesses a smaller drift counts, unless it is what a wait has left.
        is_settling = drift.is_slow(each) and abs(moved_V) > _NOTABLE_RISE_V and not has_waited
        if (is_settling and abs(change) > 2 * noise) or drift.is_notable(
            change, noise, temperature_K
        ):
            found.append(each)
            if not drift.is_detectors(each):
                factors[band] = np.exp(np.interp(time_s[band], time_s[same], log_ratios))
    if found:
        highest_V = columns["voltage_V"][is_highest]
        drifted_V = np.interp(time_s, time_s[is_highest], highest_V - highest_V[0])
    return factors, drifted_V, found


def _returned_to(
    set_nm: Array, highest: common.Mask, lower: common.Mask, photons: Array
) -> NDArray[np.intp]:
    """The readings at the highest current of the brightest place that has them around a sweep."""
    for k in sorted(np.flatnonzero(highest), key=lambda k: -photons[k]):
        here = set_nm == set_nm[k]
        same = np.flatnonzero(highest & here)
        swept = np.flatnonzero(lower & here)
        if swept.size and same[0] < swept[-1] < same[-1]:
            return same
    return np.array([], int)


def _unsteady(run: Run, lit: common.Mask) -> Iterator[str]:
    """Warnings that the EL may not be that of the steady state."""
    if run.parameters.get("rest_s"):
        yield (
            f"{run.path.name} injected briefly, and rested the cell at "
            f"{run.parameters['rest_mA_cm2']:g} mA/cm². A slow subcell's EL is that of its state "
            "at rest, so its voltage at other currents and its ideality are not the steady ones."
        )
    set_A = run.columns["set_current_A"]
    v_V = run.columns["voltage_V"][lit & (set_A == set_A[lit].max(initial=0.0))]
    if v_V.size > 2 * _AVERAGED:
        highest_V = np.median(sliding_window_view(v_V, _AVERAGED), axis=1).max()
        rise_V = highest_V - np.median(v_V[:_AVERAGED])
        if rise_V > max(_NOTABLE_RISE_V, _BEYOND_SIGMAS * scatter(v_V)):
            yield (
                f"The voltage at the highest current rose by {1e3 * rise_V:.1f} mV during "
                f"{run.path.name}, so the cell or its temperature was not steady. A slow cell may "
                "still be tens of mV from its steady state. Measure it with settle_s and mpp, as "
                "the template 'perovskite' does."
            )


def _response(
    run: Run, so_far: Measurements, detector: str, wavelength_nm: Array, points: common.Mask
) -> tuple[Array, Measurements]:
    """Detector current per spectral power at these points, and what is known of its error."""
    columns = run.columns
    response = np.full(run.points, np.nan)
    # A calibrated path and a guessed one have no common scale, so it is all or none.
    is_calibrated = any(kind == "throughput" for kind, _ in run.calibrations)
    bandwidths_nm = {g["number"]: g["bandwidth_nm"] for g in run.rig["optics"]["gratings"]}
    settings = np.column_stack([columns["grating"], columns["filter"]])
    for grating, position in np.unique(settings[points].astype(int), axis=0):
        here = points & (settings == (grating, position)).all(axis=1)
        name = throughput_name(detector, grating, position)
        if is_calibrated:
            if (curve := run.calibrations.get(("throughput", name))) is None:
                continue
            response[here], sigma = (
                common.where_covered(curve, wavelength_nm[here]),
                curve.uncertainty,
            )
        else:
            curve, sigma = common.calibration(run, "detector", detector), _UNKNOWN_THROUGHPUT
            response[here] = (
                common.where_covered(curve, wavelength_nm[here]) * bandwidths_nm[grating]
            )
        band_nm = common.band(wavelength_nm[here])
        so_far = common.with_systematics(so_far, Systematic("throughput", name, sigma, band_nm))
    if not is_calibrated:
        so_far = common.with_warnings(
            so_far,
            "The throughput of the EL path is not calibrated, so gratings and filters were taken "
            "to be flat. Subcell voltages from relative EL may be off by 10 mV or more; "
            "`labrig calibrate throughput` mends this.",
        )
    return np.where(response > 0, response, np.nan)[points], so_far
