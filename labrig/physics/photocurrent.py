"""What a spectrum gives a subcell."""

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import EqeCurve


def photocurrent_A_cm2(eqe: EqeCurve, spectrum: Spectrum) -> float:
    """Both curves are taken as linear between their points, and as zero beyond their ends."""
    return spectrum.photocurrent_A_cm2(eqe.wavelength_nm, eqe.eqe)


def absorbed_W_cm2(eqe: EqeCurve, spectrum: Spectrum) -> float:
    """The power of the photons that make up the photocurrent."""
    wavelength_nm, absorbed_W_cm2_nm = spectrum.absorbed_W_cm2_nm(eqe.wavelength_nm, eqe.eqe)
    return float(np.trapezoid(absorbed_W_cm2_nm, wavelength_nm))
