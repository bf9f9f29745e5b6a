"""The light under which a run's points were taken."""

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import Array
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM


def spectrum_of(run: Run, drives_A: Array) -> tuple[Spectrum, float]:
    """For one row of the "drives_A" column: the spectrum, and its relative uncertainty."""
    pairs = zip(run.rig["lights"], np.atleast_1d(drives_A), strict=True)
    lit = {name: drive_A for name, drive_A in pairs if drive_A}
    if simulators := lit.keys() & run.spectra.keys():
        name = simulators.pop()
        return run.spectra[name], run.rig["lights"][name]["spectrum_uncertainty"]
    if not all(("source", name) in run.calibrations for name in lit):
        raise AnalysisError(
            "the flux of its lights is not calibrated. Run `labrig calibrate source`, and "
            "measure again"
        )
    return _lines(run, lit), max(run.calibrations["source", name].uncertainty for name in lit)


def _lines(run: Run, drives_A: dict[str, float]) -> Spectrum:
    """The narrowband sources as a spectrum: a triangle 2 nm wide at the base for each."""
    points = []
    for name, drive_A in drives_A.items():
        nm = run.rig["lights"][name]["wavelength_nm"]
        power_W_m2 = float(run.calibrations["source", name](drive_A)) * HC_EV_NM / nm * 1e4
        points += [(nm - 1, 0.0), (nm, power_W_m2), (nm + 1, 0.0)]
    wavelength_nm, irradiance_W_m2_nm = np.array(sorted(points)).T
    total_W_cm2 = 1e-4 * float(irradiance_W_m2_nm.sum())
    return Spectrum("narrowband sources", wavelength_nm, irradiance_W_m2_nm, total_W_cm2)
