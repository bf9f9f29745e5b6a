"""The calibrations that a virtual bench comes with. They are exact unless flaws are planted."""

import datetime
from collections.abc import Iterable, Iterator

import numpy as np

from calibration.curve import Calibration, Kind, throughput_name
from instruments.spec import RigSpec
from procedures.calibration_bands import bands
from sim_instruments import optics, wiring

_MARGIN_NM = 12.0


def _stated(
    kind: Kind, name: str, x: Iterable[float], y: Iterable[float], uncertainty: float
) -> Calibration:
    today = datetime.date.today()
    xs, ys = (tuple(float(f"{value:.6g}") for value in values) for values in (x, y))
    expires = today + datetime.timedelta(days=365)
    return Calibration(kind, name, xs, ys, uncertainty, today, expires, "simulated")


def detector_calibrations(wired: wiring.Wiring) -> Iterator[Calibration]:
    for name, detector in wired.detectors.items():
        material = optics.material_for(detector.to_nm)
        wavelength_nm = np.arange(material.from_nm, material.to_nm + 1, 5.0)
        responsivity = material.responsivity_A_W(wavelength_nm)
        yield _stated("detector", name, wavelength_nm, responsivity, wiring.DETECTOR_UNCERTAINTY)


def rig_calibrations(spec: RigSpec, wired: wiring.Wiring) -> Iterator[Calibration]:
    """Those that `labrig calibrate` would measure."""
    for number, grating in wired.gratings.items():
        ends_nm = (250.0, grating.up_to_nm + 100)
        yield _stated(
            "wavelength", f"g{number}", ends_nm, ends_nm, wiring.WAVELENGTH_UNCERTAINTY_NM
        )
    for band in bands(spec):
        low_nm, high_nm = band.from_nm - _MARGIN_NM, band.to_nm + _MARGIN_NM
        wavelength_nm = np.linspace(low_nm, high_nm, int((high_nm - low_nm) / 4) + 2)
        material = optics.material_for(spec.detectors[band.detector].to_nm)
        throughput = (
            optics.transmission(wired, band.grating, band.filter, wavelength_nm)
            * wired.gratings[band.grating].bandwidth_nm
            * material.responsivity_A_W(wavelength_nm)
        )
        name = throughput_name(band.detector, band.grating, band.filter)
        yield _stated("throughput", name, wavelength_nm, throughput, wiring.THROUGHPUT_UNCERTAINTY)
    for name, light in wired.lights.items():
        if name in spec.lights and isinstance(light, wiring.Narrowband):
            shares = np.linspace(0, 1, 41) ** 2
            drives_A = light.threshold_A + shares * (light.max_drive_A - light.threshold_A)
            fluxes = map(light.flux_A_cm2, drives_A)
            yield _stated("source", name, drives_A, fluxes, wiring.SOURCE_UNCERTAINTY)
