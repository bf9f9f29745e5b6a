"""From the runs of `labrig calibrate` to calibration curves."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from calibration.curve import Calibration, Kind, throughput_name
from calibration.spectra import Spectrum, lamp_spectrum
from labrig.analysis.reduce.common import Mask, calibration, route, true_wavelengths_nm
from labrig.data.measurements import Array
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM

_SCALE_MARGIN_NM = 20.0
_APERTURE_UNCERTAINTY = 0.01


@dataclass(frozen=True)
class Outcome:
    calibrations: list[Calibration]
    notes: list[str]


def _measured(run: Run, kind: Kind, name: str, x: Array, y: Array, sigma: float) -> Calibration:
    day = datetime.datetime.fromisoformat(run.started).date()
    expires = day + datetime.timedelta(days=365)
    origin = f"{run.path.name}{' (simulated)' if run.simulated else ''}"
    return Calibration(kind, name, tuple(x), tuple(y), float(sigma), day, expires, origin)


def wavelength_scales(run: Run) -> Outcome:
    """A straight line through each grating's lines. Its uncertainty is that at the worse end."""
    columns, scales, notes = run.columns, [], []
    start_nm = run.rig["optics"]["from_nm"]
    for grating in run.rig["optics"]["gratings"]:
        ends_nm = np.array([start_nm - _SCALE_MARGIN_NM, grating["up_to_nm"] + _SCALE_MARGIN_NM])
        start_nm, number = grating["up_to_nm"], grating["number"]
        points = run.trusted & (columns["grating"] == number)
        centres_nm = {
            line_nm: _centre_nm(run, points & (columns["line_nm"] == line_nm), grating)
            for line_nm in np.unique(columns["line_nm"][points])
        }
        notes += [
            f"The line at {nm:g} nm was not found." for nm, at in centres_nm.items() if not at
        ]
        found = np.array([(at, nm - at) for nm, at in centres_nm.items() if at]).reshape(-1, 2)
        if len(found) < 3:
            notes.append(f"Grating {number} shows {len(found)} lines; a calibration needs three.")
            continue
        indicated_nm, offset_nm = found.T
        line, covariance = np.polyfit(indicated_nm, offset_nm, 1, cov="unscaled")
        misses_nm = offset_nm - np.polyval(line, indicated_nm)
        if abs(misses_nm).max() > grating["bandwidth_nm"] / 4:
            worst_nm = found[abs(misses_nm).argmax()].sum()
            notes.append(
                f"The lines of grating {number} disagree by {abs(misses_nm).max():.1f} nm, most at "
                f"{worst_nm:g} nm. Leave that line out, or check which lamp this is."
            )
            continue
        scatter_nm = math.sqrt(misses_nm @ misses_nm / (len(found) - 2))
        leverage = max(np.array([end, 1]) @ covariance @ [end, 1] for end in ends_nm)
        sigma_nm = max(scatter_nm, grating["bandwidth_nm"] / 100) * math.sqrt(1 + leverage)
        true_nm = ends_nm + np.polyval(line, ends_nm)
        scales.append(_measured(run, "wavelength", f"g{number}", ends_nm, true_nm, sigma_nm))
        notes.append(
            f"Grating {number} is {offset_nm.mean():+.2f} nm off, from {len(found)} lines between "
            f"{indicated_nm[0]:.0f} and {indicated_nm[-1]:.0f} nm. Their straight line is "
            "continued over the rest of its range."
        )
    if not scales:
        raise AnalysisError(
            f"{run.path} calibrates no grating. {' '.join(notes)} Check that the lamp is lit, and "
            "that the monochromator is within 4 nm."
        )
    return Outcome(scales, notes)


def _centre_nm(run: Run, points: Mask, grating: dict[str, float]) -> float | None:
    """The centroid of a line that stands clear of the noise and of the ends of its scan."""
    wavelength_nm = run.columns["wavelength_nm"][points]
    value_V = (run.columns["x_V"] + 1j * run.columns["y_V"])[points]
    from_top_nm = abs(wavelength_nm - wavelength_nm[abs(value_V).argmax()])
    inside = from_top_nm < 1.3 * grating["bandwidth_nm"]
    if inside[0] or inside[-1]:
        return None
    signal_V = abs(value_V - value_V[~inside].mean())
    if signal_V.max() < 20 * signal_V[~inside].mean():
        return None
    return float(np.average(wavelength_nm[inside], weights=signal_V[inside]))


def throughputs(run: Run, lamp: Spectrum, lamp_uncertainty: float) -> Outcome:
    """Each detector's current over the lamp's spectrum.

    The lamp may drift while one detector scans. So each detector is scaled until its ratio to the
    one before is what the two gave when they read their overlap straight after each other.
    """
    columns, true_nm = run.columns, true_wavelengths_nm(run)
    irradiance = np.interp(true_nm, lamp.wavelength_nm, lamp.irradiance_W_m2_nm, np.nan, np.nan)
    usable = run.trusted & (irradiance > 0)
    curves, notes = [], []
    if lost := np.sum(run.trusted & ~usable):
        notes.append(
            f"{lost} points lie outside the lamp's certificate or the wavelength calibration, "
            "and were left out."
        )
    drift_at_join: dict[float, float] = {}
    for index in dict.fromkeys(columns["route"]):
        detector, here = route(run, index)["detector"], columns["route"] == index
        ratio = _current_A(run, here, detector) / np.where(usable, irradiance, np.nan)
        scanned = usable & here & (columns["dark"] == 0) & (columns["join"] == 0)
        joining, scale = usable & here & (columns["join"] == 1), 1.0
        for join_nm in np.unique(columns["set_wavelength_nm"][joining]):
            at_join = joining & (columns["set_wavelength_nm"] == join_nm)
            alike = scanned & _same_optics(run, np.flatnonzero(at_join)[0])
            in_scan = np.interp(true_nm[at_join][0], true_nm[alike], ratio[alike])
            drift = ratio[at_join].mean() / in_scan
            if join_nm in drift_at_join:
                scale = drift / drift_at_join[join_nm]
                notes.append(f"'{detector}' is joined at {join_nm:.0f} nm, by {scale - 1:+.1%}.")
            drift_at_join[join_nm] = drift / scale
        for first in np.flatnonzero(scanned):
            band = scanned & _same_optics(run, int(first))
            if first == np.flatnonzero(band)[0] and band.sum() > 1:
                parts = detector, int(columns["grating"][first]), int(columns["filter"][first])
                name, values = throughput_name(*parts), scale * ratio[band]
                sigma = math.hypot(lamp_uncertainty, _roughness(run, name, values), (scale - 1) / 2)
                x, y = _widened(true_nm[band], values)
                curves.append(_measured(run, "throughput", name, x, y, sigma))
    if not curves:
        raise AnalysisError(f"The certificate of {lamp.name} covers no part of the scan.")
    if not any(kind == "wavelength" for kind, _ in run.calibrations):
        notes.append(
            "No grating is calibrated. Run `labrig calibrate wavelength`, then this again."
        )
    return Outcome(curves, notes)


def _current_A(run: Run, here: Mask, detector: str) -> Array:
    value_V = run.columns["x_V"] + 1j * run.columns["y_V"]
    dark = here & run.trusted & (run.columns["dark"] == 1)
    offset_V = value_V[dark].mean() if dark.any() else 0.0
    return abs(value_V - offset_V) / run.rig["detectors"][detector]["gain_V_A"]


def _same_optics(run: Run, point: int) -> Mask:
    grating, position = run.columns["grating"], run.columns["filter"]
    return (grating == grating[point]) & (position == position[point])


def _roughness(run: Run, name: str, values: Array) -> float:
    """The relative noise of one point, from how it differs from its neighbours."""
    bends = np.diff(np.log(np.maximum(values, 1e-300)), 2)
    noise = float(np.median(abs(bends))) / 0.6745 / math.sqrt(6) if bends.size else 0.0
    if noise > 0.1:
        raise AnalysisError(
            f"{run.path} shows only noise for '{name}'. Check that the lamp is lit and in place."
        )
    return noise


def _widened(x: Array, y: Array) -> tuple[Array, Array]:
    """By half a step at each end, which is as far as the slit saw."""
    return (
        np.r_[1.5 * x[0] - 0.5 * x[1], x, 1.5 * x[-1] - 0.5 * x[-2]],
        np.r_[y[0] * (y[0] / y[1]) ** 0.5, y, y[-1] * (y[-1] / y[-2]) ** 0.5],
    )


def source_fluxes(run: Run) -> Outcome:
    """The photodiode's current over its area and its quantum efficiency."""
    columns, curves = run.columns, []
    for index in np.unique(columns["light"]):
        name, light = list(run.rig["lights"].items())[int(index)]
        points = run.trusted & (columns["light"] == index)
        diode = route(run, columns["route"][points][0])
        responsivity = calibration(run, "detector", diode["detector"])
        wavelength_nm = light["wavelength_nm"]
        efficiency = float(responsivity(wavelength_nm)) * HC_EV_NM / wavelength_nm
        if light.get("fwhm_nm") or name in run.spectra:  # the mean over a wide source's band
            lamp = lamp_spectrum(name, wavelength_nm, light.get("fwhm_nm"), run.spectra.get(name))
            nm, A_W = np.array(responsivity.x), np.array(responsivity.y)
            efficiency = lamp.photocurrent_A_cm2(nm, A_W * HC_EV_NM / nm)
        drive_A, current_A = columns["drive_A"][points], columns["current_A"][points]
        lit_A = (current_A - current_A[0]) * np.sign(current_A[-1] - current_A[0])
        # Below its threshold a laser is dark: the curve starts at the last drive that was.
        start = np.flatnonzero(lit_A <= 1e-4 * lit_A[-1])[-1]
        lit_A[start] = 0.0
        if len(lit_A) - start < 5 or not (np.diff(lit_A[start:]) > 0).all():
            raise AnalysisError(
                f"{run.path}: the photodiode's current does not rise with the drive of '{name}'. "
                "Check that the light falls on it, and that it is wired to the meter."
            )
        flux_A_cm2 = lit_A[start:] / efficiency / (math.pi * (diode["radius_mm"] / 10) ** 2)
        sigma = math.hypot(responsivity.uncertainty, _APERTURE_UNCERTAINTY)
        curves.append(_measured(run, "source", name, drive_A[start:], flux_A_cm2, sigma))
    return Outcome(curves, [])
