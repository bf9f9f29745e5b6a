"""Spectra of the light that falls on a cell."""

import math
import re
from dataclasses import replace

import numpy as np

from labrig.data.measurements import Array
from labrig.formats.readers import spectral
from labrig.formats.readers.series import Curve, Reading
from labrig.formats.table import labels
from labrig.formats.table.labels import SpectralDensity
from labrig.formats.table.tables import Table
from labrig.physics.constants import HC_EV_NM, Q_C

_SUNLIGHT_W_M2 = (200, 2000)
"""The brightest spectrum of a file with no unit must be sunlight, or the unit is another."""
_FIX = "Put the unit in its heading, as in 'Irradiance (W/m2/nm)', or give --spectrum-unit."
_PHOTOMETRIC = r"(?<![a-z])(k?lux|k?lx|lm|lumens?|cd|candelas?)(?![a-z])"
_UNCALIBRATED = r"(?<![a-z])(a\. ?u|arb|counts?|cts|cps|normali[sz]ed|relative)(?![a-z])|\(%\)"
_BRACKET_AFTER_QUANTITY = (
    r"(?:irradiance|intensity|flux|power|density|spectrum|signal|^e) ?[(\[]([^\d].*)[)\]]$"
)


def curves(reading: Reading) -> list[Curve]:
    return reading.curves(_of_table)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    found = list(spectral.curves(reading, table, spectral.signals, is_sunlight=True))
    said = [_stating(curve) for curve in found]
    units = [labels.spectral_density(text) for text in said]
    if any(unit.scale and unit.per for unit in units):
        # Beside a spectrum, a column in W/m² is its running integral.
        kept = [n for n, unit in enumerate(units) if unit.per or not unit.scale]
        found, said = [found[n] for n in kept], [said[n] for n in kept]
    return [_converted(reading, c, text, found) for c, text in zip(found, said, strict=True)]


def _stating(curve: Curve) -> str:
    """The heading if it has a unit, or else the line of text that gives one for the table."""
    own = labels.spectral_density(curve.label)
    if own.scale or own.is_unknown or re.search(_PHOTOMETRIC, labels.plain(curve.label)):
        return curve.label
    for line in curve.text:
        unit = labels.spectral_density(line)
        if (unit.scale or unit.is_unknown) and unit.per:
            return line
    return curve.label


def _converted(reading: Reading, curve: Curve, said: str, table: list[Curve]) -> Curve:
    unit, hint = labels.spectral_density(said), reading.hints.spectrum_unit
    if unit.per_steradian or labels.has_multiplier(said):
        return _refused(
            curve, f"'{said}' is not a plain unit of irradiance. Convert it to W/m2/nm."
        )
    if hint:
        given = labels.spectral_density(hint)
        if _contradicts(unit, given) or re.search(_PHOTOMETRIC, labels.plain(said)):
            return _refused(
                curve,
                f"the spectrum's unit in '{said}' contradicts --spectrum-unit {hint}. Leave the "
                "option out, or correct the file.",
            )
        reading.note(f"The irradiance is taken as {hint}, as given.")
        return _in_W_m2_nm(curve, given)
    if unit.scale:
        reading.note("The irradiance is in the unit that the file states, converted to W/m²/nm.")
        return _in_W_m2_nm(curve, unit)
    if _has_another_unit(said):
        return _refused(curve, f"'{said}' is not in a known unit of spectral irradiance. {_FIX}")
    return _by_size(reading, curve, table)


def _contradicts(stated: SpectralDensity, given: SpectralDensity) -> bool:
    return (
        stated.is_power not in (None, given.is_power)
        or (stated.is_power is not None and stated.per not in (None, given.per))
        or (stated.scale is not None and not math.isclose(stated.scale, given.scale or 0))
    )


def _has_another_unit(label: str) -> bool:
    unit, text = labels.spectral_density(label), labels.plain(label)
    bracket = re.search(_BRACKET_AFTER_QUANTITY, text)
    return bool(
        unit.is_unknown
        or unit.is_power is False
        or re.search(rf"{_PHOTOMETRIC}|{_UNCALIBRATED}|/ ?(nm|um|ev)\b|m ?-?2\b", text)
        or (bracket and not labels.says(bracket[1], "irradiance"))
    )


def _by_size(reading: Reading, curve: Curve, table: list[Curve]) -> Curve:
    """A spectrum with no unit is in W/m² if that makes the brightest of its table sunlight."""
    # Against µm or eV, a file with no unit may be per unit of its axis, or still per nm.
    for per in dict.fromkeys([curve.axis_unit, "nm"]):
        powers_W_m2 = (float(np.trapezoid(spectral.per_nm(c.y, c.x, per), c.x)) for c in table)
        if _SUNLIGHT_W_M2[0] < (brightest := max(map(abs, powers_W_m2))) < _SUNLIGHT_W_M2[1]:
            reading.note(
                f"The irradiance states no unit, and is taken as W/m²/{per}: {brightest:.4g} W/m²."
            )
            return replace(curve, y=spectral.per_nm(curve.y, curve.x, per), y_unit="W/m2/nm")
    return _refused(
        curve, f"the spectrum states no unit, and in W/m²/nm it would not be near one sun. {_FIX}"
    )


def _refused(curve: Curve, reason: str) -> Curve:
    return replace(curve, y_unit="unknown", doubt=reason)


def _in_W_m2_nm(curve: Curve, unit: SpectralDensity) -> Curve:
    values: Array = spectral.per_nm(curve.y, curve.x, unit.per or curve.axis_unit)
    if not unit.is_power:
        values = values * Q_C * HC_EV_NM / curve.x
    return replace(curve, y=values * (unit.scale or 1) * 1e4, y_unit="W/m2/nm")
