"""EL runs to spectra of photon flux, on one arbitrary scale for all detectors."""

from dataclasses import replace

import numpy as np

from calibration.curve import throughput_name
from labrig.analysis.reduce import common
from labrig.data.measurements import Array, ElSpectrum, Measurements, Systematic
from labrig.data.run import Run

_UNKNOWN_THROUGHPUT = 0.3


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
    for set_A in np.unique(columns["set_current_A"][usable]):
        points = usable & (columns["set_current_A"] == set_A)
        j_A_cm2 = float(columns["current_A"][points].mean()) / run.sample["area_cm2"]
        curve = common.merged(wavelength_nm[points], photons[points], sigma[points])
        spectra.append(ElSpectrum(j_A_cm2, *curve, float(columns["voltage_V"][points].mean())))
    so_far = common.left_out(run, common.with_wavelength_scale(run, so_far), lit & ~usable)
    return replace(so_far, el=tuple(sorted((*so_far.el, *spectra), key=lambda s: s.j_A_cm2)))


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
