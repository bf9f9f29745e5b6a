"""The light of an analysis or a prediction, and the power that an efficiency refers to."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from calibration.spectra import PARTIAL_SHARE, Spectrum, is_reference, reference_spectrum
from labrig.analysis import iv
from labrig.data.measurements import LightIv, Measurements
from labrig.data.tracking import Tracking
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.files import FileSet
from labrig.formats.readers.series import Hints
from labrig.physics.photocurrent import photocurrent_A_cm2
from labrig.workflow.simulator import remarked, under_simulator

NO_SPECTRUM = "No spectrum was given, so AM1.5G is assumed; --spectrum sets it."
_SAME_POWER = 0.02
"""A radiometer and a spectrum's integral agree to about this share."""
_NOTABLE_SHARE = 0.003
"""A missing share of the power that shows in the first decimal of an efficiency in percent."""
_Lit = TypeVar("_Lit", LightIv, Tracking)


def illuminated(
    measurements: Measurements,
    name_or_path: Path | str | None,
    unit: str | None,
    irradiance_W_m2: float | None,
    stated: FileSet,
) -> tuple[Spectrum, Measurements]:
    """The light of the analysis. The scans that were taken under it share its total power."""
    check_irradiance(irradiance_W_m2)
    given, assumed = _spectrum(name_or_path, unit, measurements)
    light, notes, warnings = with_irradiance(given, irradiance_W_m2)
    has_file = name_or_path is not None and not is_reference(given)
    warnings += idle_unit(unit, has_file or stated.simulator is not None)

    def restated(each: _Lit) -> _Lit:
        if each.spectrum is None:
            return each
        if name_or_path is None and not each.lamps and iv.is_under(each, given):
            return replace(each, spectrum=replace(light, name=each.spectrum.name))
        if not iv.is_under(each, light):
            fix = "Name it with --spectrum, and give its total power with --irradiance."
            warnings.extend(incomplete(each.spectrum, fix))
        elif light.incident_W_cm2:
            return replace(each, spectrum=replace(each.spectrum, stated_W_cm2=light.incident_W_cm2))
        return each

    scans = tuple(map(restated, measurements.light_ivs))
    trackings = tuple(map(restated, measurements.trackings))
    if measurements.matching and "standard_A_cm2" not in measurements.from_files:
        aimed_A_cm2 = (photocurrent_A_cm2(eqe, light) for eqe in measurements.matching.eqe)
        measurements = replace(measurements, standard_A_cm2=tuple(aimed_A_cm2))
    measurements = replace(measurements, light_ivs=scans, trackings=trackings)
    lit = remarked(measurements, [*assumed, *notes], warnings)
    return light, under_simulator(lit, light, stated, unit)


def _spectrum(
    name_or_path: Path | str | None, unit: str | None, measurements: Measurements
) -> tuple[Spectrum, list[str]]:
    """The light of the analysis, and what was assumed of it."""
    if name_or_path is not None:
        return files.spectrum_with_assumptions(name_or_path, unit)
    for light in measurements.light_ivs:
        if light.spectrum is not None:
            return light.spectrum, []
    for tracking in measurements.trackings:
        return tracking.spectrum, []
    if measurements.matching:
        return measurements.matching.standard, []
    matters = measurements.eqe or measurements.light_ivs
    return reference_spectrum("am1.5g"), [NO_SPECTRUM] if matters else []


def idle_unit(unit: str | None, has_file: bool) -> list[str]:
    """The warning about a --spectrum-unit that no file needs."""
    if unit is None or has_file:
        return []
    Hints(spectrum_unit=unit)  # It refuses what is not a unit.
    return [
        "--spectrum-unit had no effect: it is for a spectrum that --spectrum reads from a file."
    ]


def check_irradiance(irradiance_W_m2: float | None) -> None:
    if irradiance_W_m2 is not None and np.ndim(irradiance_W_m2):
        raise InputError(
            "irradiance_W_m2 is one number. With many lights, leave it out and divide each Pmax "
            "by its own total."
        )
    if irradiance_W_m2 is not None and not 0 < irradiance_W_m2 < math.inf:
        raise InputError(f"--irradiance is {irradiance_W_m2:g}. Give the total in W/m², above 0.")


def with_irradiance(
    spectrum: Spectrum, irradiance_W_m2: float | None
) -> tuple[Spectrum, list[str], list[str]]:
    """The spectrum with its stated total, the notes and the warnings.

    A standard spectrum is a shape, and is scaled. Any other is a measurement, and never is.
    """
    if irradiance_W_m2 is None:
        return spectrum, [], incomplete(spectrum)
    own_W_m2, stated = 1e4 * spectrum.power_W_cm2, f"--irradiance is {irradiance_W_m2:g} W/m²"
    with_total = replace(spectrum, stated_W_cm2=1e-4 * irradiance_W_m2)
    ratio = irradiance_W_m2 / own_W_m2 if own_W_m2 > 0 else math.inf
    if is_reference(spectrum):
        scaled = replace(with_total, irradiance_W_m2_nm=ratio * spectrum.irradiance_W_m2_nm)
        note = f"{stated}, so {spectrum.name.upper()} is scaled to it from {own_W_m2:.1f} W/m²."
        return scaled, [note], []
    if ratio < 1 - _SAME_POWER:
        raise InputError(
            f"{stated}, but the spectrum {spectrum.name} alone holds {own_W_m2:.5g} W/m². Check "
            "both units: 100 mW/cm² is 1000 W/m². A spectrum from a file is never rescaled."
        )
    if ratio > 1 + _SAME_POWER + PARTIAL_SHARE and spectrum.incident_W_cm2 is not None:
        warning = (
            f"{stated}, but the spectrum {spectrum.name} looks complete and holds "
            f"{own_W_m2:.5g} W/m². The efficiency refers to --irradiance, and the photocurrents "
            "to the spectrum, which is not rescaled."
        )
        return with_total, [], [warning]
    return with_total, [], []


def incomplete(
    spectrum: Spectrum, fix: str = "Give the total power in W/m² with --irradiance."
) -> list[str]:
    """The warning about a spectrum that lacks some of its power, if this one does."""
    below, above = spectrum.missing_shares
    if spectrum.stated_W_cm2 is not None or below + above < _NOTABLE_SHARE:
        return []
    ends = {
        f"starts at {spectrum.range_nm[0]:.0f} nm": below,
        f"ends at {spectrum.range_nm[1]:.0f} nm": above,
    }
    cuts = " and ".join(end for end, share in ends.items() if share >= _NOTABLE_SHARE / 2)
    if spectrum.incident_W_cm2 is None:
        effect = (
            f"so its {1e4 * spectrum.power_W_cm2:.4g} W/m² are only part of the incident power, "
            "and no efficiency is given"
        )
    else:
        effect = f"so the efficiency may be too high by {below + above:.1%} of its value"
    return [f"The spectrum {spectrum.name} {cuts}, before its light has died out, {effect}. {fix}"]
