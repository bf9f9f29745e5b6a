"""An EQE run to one curve per subcell: the cell's current over the reference detector's."""

from dataclasses import replace

import numpy as np

from labrig.analysis.reduce import common
from labrig.data.measurements import EqeCurve, Measurements, SkippedSubcell, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM

_DARK, _SIGNAL, _REFERENCE = 1, 2, -1


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns = run.columns
    if run.status != "finished":
        raise AnalysisError("its reference scan, which comes last, is not complete")
    wavelength_nm, place_nm = common.true_wavelengths_nm(run), columns["set_wavelength_nm"]
    lit, dark = (run.trusted & (columns["kind"] == kind) for kind in (_SIGNAL, _DARK))

    # The lamp's photon flux at each wavelength, as the current at an EQE of 1.
    flux_A, flux_error = np.full((2, run.points), np.nan)
    is_reference = columns["subcell"] == _REFERENCE
    for index in np.unique(columns["route"][lit & is_reference]):
        on_route, detector = columns["route"] == index, common.route(run, index)["detector"]
        points, curve = lit & on_route, common.calibration(run, "detector", detector)
        signal_V, sigma_V = common.lockin_signal_V(run, points, dark & on_route)
        signal_V = np.where(signal_V > 10 * sigma_V, signal_V, np.nan)
        nm = wavelength_nm[points]
        power_W = (
            signal_V / run.rig["detectors"][detector]["gain_V_A"] / common.where_covered(curve, nm)
        )
        for at_nm, value_A, error in zip(
            place_nm[points], power_W * nm / HC_EV_NM, sigma_V / signal_V, strict=True
        ):
            flux_A[place_nm == at_nm], flux_error[place_nm == at_nm] = value_A, error
        systematic = Systematic("detector", detector, curve.uncertainty, common.band(nm))
        so_far = common.with_systematics(so_far, systematic)

    curves, skipped, usable = [], [], np.isfinite(flux_A)
    bandwidths_nm = {g["number"]: g["bandwidth_nm"] for g in run.rig["optics"]["gratings"]}
    for subcell, stated in enumerate(run.sample["subcell"]):
        own = columns["subcell"] == subcell
        if not np.any(own & (columns["kind"] == _SIGNAL)):
            skipped.append(SkippedSubcell(stated["name"], stated["bandgap_eV"]))
            continue
        points = np.flatnonzero(lit & own & usable)
        if len(points) < 5:
            raise AnalysisError("the reference detector saw no light that its calibration covers")
        signal_V, sigma_V = common.lockin_signal_V(run, lit & own & usable, dark & own)
        full_V = flux_A[points] * common.route(run, columns["route"][points[0]])["gain_V_A"]
        eqe = signal_V / full_V
        sigma = np.hypot(sigma_V / full_V, eqe * flux_error[points])
        width_nm = np.array([bandwidths_nm[grating] for grating in columns["grating"][points]])
        order = np.argsort(wavelength_nm[points])
        curves.append(EqeCurve(*(a[order] for a in (wavelength_nm[points], eqe, sigma, width_nm))))
    if not curves:
        raise AnalysisError("it has the EQE of no subcell")
    so_far = common.with_wavelength_scale(run, so_far)
    so_far = common.left_out(run, so_far, lit & ~is_reference & ~usable)
    return replace(so_far, eqe=tuple(curves), without_eqe=tuple(skipped))
