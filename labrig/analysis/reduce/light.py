"""The light under which a run's points were taken."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import Spectrum, combined, lamp_spectrum, reference_spectrum
from labrig.data.measurements import Array, EqeCurve, Illumination, Measurements
from labrig.data.run import Run
from labrig.errors import AnalysisError

_NORMALISED = 0.99
"""An EQE that reaches this has been scaled to its peak."""


def spectrum_of(run: Run, drives_A: Array) -> tuple[Spectrum, float]:
    """For one row of the "drives_A" column: the spectrum, and its relative uncertainty.

    Of matched lights it is the standard spectrum that they stand for.
    """
    lit = _lit(run, drives_A)
    if name := next((name for name in lit if run.rig["lights"][name]["spectrum"]), None):
        return run.spectra[name], run.rig["lights"][name]["spectrum_uncertainty"]
    if not _are_calibrated(run, lit):
        raise AnalysisError(
            "the flux of its lights is not calibrated. Run `labrig calibrate source`, and "
            "measure again"
        )
    sigma = max(run.calibrations["source", name].uncertainty for name in lit)
    if run.responses:
        return reference_spectrum(run.parameters["spectrum"]), sigma
    return _mixture(run, lit), sigma


def stand_in_of(run: Run, drives_A: Array) -> Spectrum | None:
    """What matched lights really shone. None for any other light."""
    return _mixture(run, _lit(run, drives_A)) if run.responses else None


def illumination(run: Run, points: NDArray[np.intp]) -> Illumination:
    """One setting for each of these rows. It has no lamps unless all of them are calibrated."""
    aimed_A_cm2 = run.columns["photocurrents_A_cm2"][points].T
    drives = zip(run.rig["lights"], run.columns["drives_A"][points].T, strict=True)
    lit = {name: drives_A for name, drives_A in drives if drives_A.any()}
    if not _are_calibrated(run, lit):
        return Illumination(aimed_A_cm2)
    levels = np.array([_fluxes_A_cm2(run, name, drives_A) for name, drives_A in lit.items()])
    return Illumination(aimed_A_cm2, tuple(_lamp(run, name) for name in lit), levels)


def stored_eqe(run: Run, key: str) -> tuple[EqeCurve, ...]:
    """The "curves" that set a run's lights, or those of its sample's EQE file, "as_read"."""
    curves = run.responses.get(key, ())
    return tuple(EqeCurve(np.array(c["wavelength_nm"]), np.array(c["eqe"])) for c in curves)


def with_eqe_file(runs: Sequence[Run], so_far: Measurements) -> Measurements:
    """Where no EQE was measured, that of the latest run whose lights were set from a file."""
    run = next((run for run in reversed(runs) if run.responses.get("as_read")), None)
    if so_far.eqe or run is None:
        return so_far
    eqe, source = stored_eqe(run, "as_read"), run.responses["source"]
    which = f"{source}, which set the lights of {run.path.name}"
    if max(curve.eqe.max() for curve in eqe) >= _NORMALISED:
        note = f"The analysis does not use {which}: it reaches 1, so it is taken to be relative."
        return replace(so_far, assumptions=(*so_far.assumptions, note))
    note = f"The analysis uses {which}, and takes it to be absolute. --eqe names another."
    # The rig's wavelength calibration says nothing of another instrument's.
    kept = tuple(each for each in so_far.systematics if each.kind != "wavelength")
    return replace(so_far, eqe=eqe, systematics=kept, assumptions=(*so_far.assumptions, note))


def _lit(run: Run, drives_A: Array) -> dict[str, float]:
    pairs = zip(run.rig["lights"], np.atleast_1d(drives_A), strict=True)
    return {name: drive_A for name, drive_A in pairs if drive_A}


def _are_calibrated(run: Run, lights: Iterable[str]) -> bool:
    return all(("source", name) in run.calibrations for name in lights)


def _fluxes_A_cm2(run: Run, light: str, drives_A: Array) -> Array:
    """A laser's calibration starts at its threshold, so it does not cover a drive of 0."""
    fluxes_A_cm2 = np.zeros(len(drives_A))
    fluxes_A_cm2[drives_A > 0] = run.calibrations["source", light](drives_A[drives_A > 0])
    return fluxes_A_cm2


def _lamp(run: Run, name: str) -> Spectrum:
    light = run.rig["lights"][name]
    return lamp_spectrum(name, light["wavelength_nm"], light.get("fwhm_nm"), run.spectra.get(name))


def _mixture(run: Run, drives_A: dict[str, float]) -> Spectrum:
    levels = [float(run.calibrations["source", name](drive)) for name, drive in drives_A.items()]
    return combined("narrowband sources", [_lamp(run, name) for name in drives_A], levels)
