"""The power that an efficiency refers to: what `--irradiance` does, and the warnings without it."""

import math
from dataclasses import replace

from calibration.spectra import PARTIAL_SHARE, Spectrum, is_reference
from labrig.errors import InputError

_SAME_POWER = 0.02
"""A radiometer and a spectrum's integral agree to about this share."""
_NOTABLE_SHARE = 0.003
"""A missing share of the power that shows in the first decimal of an efficiency in percent."""


def check_irradiance(irradiance_W_m2: float | None) -> None:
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
        f"starts at {spectrum.wavelength_nm[0]:.0f} nm": below,
        f"ends at {spectrum.wavelength_nm[-1]:.0f} nm": above,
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
