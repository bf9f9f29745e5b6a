"""What a spectrum gives a subcell."""

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import Array, EqeCurve
from labrig.physics.constants import HC_EV_NM


def photocurrent_A_cm2(eqe: EqeCurve, spectrum: Spectrum) -> float:
    """Both curves are taken as linear between their points, and as zero beyond their ends."""
    wavelength_nm, absorbed_W_cm2_nm = _absorbed(eqe, spectrum)
    return float(np.trapezoid(absorbed_W_cm2_nm * wavelength_nm / HC_EV_NM, wavelength_nm))


def absorbed_W_cm2(eqe: EqeCurve, spectrum: Spectrum) -> float:
    """The power of the photons that make up the photocurrent."""
    wavelength_nm, absorbed_W_cm2_nm = _absorbed(eqe, spectrum)
    return float(np.trapezoid(absorbed_W_cm2_nm, wavelength_nm))


def _absorbed(eqe: EqeCurve, spectrum: Spectrum) -> tuple[Array, Array]:
    """On the points of both grids, so that neither a narrow line nor a band edge is lost."""
    grid_nm = np.union1d(eqe.wavelength_nm, spectrum.wavelength_nm)
    first_nm = max(eqe.wavelength_nm[0], spectrum.wavelength_nm[0])
    last_nm = min(eqe.wavelength_nm[-1], spectrum.wavelength_nm[-1])
    grid_nm = grid_nm[(grid_nm >= first_nm) & (grid_nm <= last_nm)]
    irradiance_W_m2_nm = np.interp(grid_nm, spectrum.wavelength_nm, spectrum.irradiance_W_m2_nm)
    return grid_nm, np.interp(grid_nm, eqe.wavelength_nm, eqe.eqe) * irradiance_W_m2_nm * 1e-4
