"""Spectra of the light that falls on a cell."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from itertools import compress, product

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
_ONE_SUN_W_M2, _ONE_SUN_SHARE = (1000, 1361), 0.015
"""A relative spectrum that comes this close to AM1.5G's or AM0's power was scaled to it."""
_FIX = "Put the unit in its heading, as in 'Irradiance (W/m2/nm)', or give --spectrum-unit."
PHOTOMETRIC = r"(?<![a-z])(k?lux|k?lx|lm|lumens?|cd|candelas?)(?![a-z])"
_UNCALIBRATED = r"(?<![a-z])(a\. ?u|arb|counts?|cts|cps|normali[sz]ed|relative)(?![a-z])|\(%\)"
_AFTER_THE_QUANTITY = (
    r"(?:irradiance|intensity|flux|power|density|spectrum|signal|^e) ?(?:[(\[/]|in ) ?([^\d ].*)$"
)
_OTHER_UNITS = r"/ ?(nm|um|ev)\b|m ?-?2\b|(?<![a-z])([mun]?mol|einsteins?|p?pfd)(?![a-z])"
_DESCRIPTION = (
    r"[a-z]{2,}[ ,]+(?!per\b)[a-z\d][a-z\d .,]*[)\]]?$"
    r"|(\w+ed|\w*lamp|sun\w*|sim\w*|xe\w*|halogen|led|diffuse|mean|average|[io]\w+doors?)\b"
)
_UNIT_LINE = (
    r"\W*(?:y|y.axis|irradiance|intensity|data|value)? ?units?\b\W+"
    r"(?!(id|serial|no|number|name|type|si|\d+)\b(?! ?/))\w"
)


def curves(reading: Reading) -> list[Curve]:
    return reading.curves(_of_table)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    found = list(spectral.curves(reading, table, spectral.signals, is_sunlight=True))
    units = [labels.spectral_density(stating(curve)) for curve in found]
    is_known = [bool(unit.scale and unit.per) for unit in units]
    if any(is_known) and not all(is_known):
        # Beside a spectrum, a column in W/m² is its running integral, and a bare one is an aside.
        others = [c.name for c, known in zip(found, is_known, strict=True) if not known]
        reading.skipped.append(f"Not in a unit of spectral irradiance: {', '.join(others[:6])}.")
        found = list(compress(found, is_known))

    @cache
    def brightest_W_m2(per: str) -> float:
        return max(_power_W_m2(curve, per) for curve in found if not curve.refusal)

    return reading.each(found, lambda curve: _converted(reading, curve, brightest_W_m2))


def stating(curve: Curve) -> str:
    """The heading if it has a unit, or else the line of text that gives one for the table."""
    own = labels.spectral_density(curve.label)
    if own.scale or own.is_unknown or _has(curve.label, PHOTOMETRIC):
        return curve.label
    return _unit_line(curve.text) or curve.label


def _has(label: str, pattern: str) -> bool:
    return bool(re.search(pattern, labels.plain(labels.without_serial(label))))


@lru_cache(maxsize=16)
def _unit_line(text: tuple[str, ...]) -> str | None:
    if line := labels.flux_line(text):
        return line
    named = (line for line in text if re.match(_UNIT_LINE, labels.plain(line)))
    return next((line for line in named if "/" in line or not labels.spectral_unit(line)), None)


def _converted(reading: Reading, curve: Curve, brightest_W_m2: Callable[[str], float]) -> Curve:
    said = stating(curve)
    unit, hint = labels.spectral_density(said), reading.hints.spectrum_unit
    if unit.per_steradian or labels.has_multiplier(said):
        return _refused(
            curve, f"'{said}' is not a plain unit of irradiance. Convert it to W/m2/nm."
        )
    if hint:
        given = labels.spectral_density(hint)
        if _contradicts(unit, given) or _has(said, PHOTOMETRIC):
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
    if _has(said, _UNCALIBRATED) and _is_one_sun(curve):
        reading.note(f"'{said}' names no absolute unit, but it sums to one sun in W/m²/nm.")
        return replace(curve, y_unit="W/m2/nm")
    if _has_another_unit(labels.without_serial(said)):
        return _refused(curve, f"'{said}' is not in a known unit of spectral irradiance. {_FIX}")
    return _by_size(reading, curve, brightest_W_m2)


def _contradicts(stated: SpectralDensity, given: SpectralDensity) -> bool:
    return (
        stated.is_power not in (None, given.is_power)
        or (stated.is_power is not None and stated.per not in (None, given.per))
        or (stated.scale is not None and not math.isclose(stated.scale, given.scale or 0))
    )


def _is_one_sun(curve: Curve) -> bool:
    """A spectrum that was divided by its peak can only be one sun by chance."""
    power_W_m2 = _power_W_m2(curve, "nm")
    is_near = any(math.isclose(power_W_m2, sun, rel_tol=_ONE_SUN_SHARE) for sun in _ONE_SUN_W_M2)
    return is_near and not math.isclose(curve.y.max(), 1, rel_tol=1e-3)


@lru_cache(maxsize=256)
def _has_another_unit(label: str) -> bool:
    unit, text = labels.spectral_density(label), labels.plain(label)
    beside = re.search(_AFTER_THE_QUANTITY, text)
    return bool(
        unit.is_unknown
        or unit.is_power is False
        or re.match(_UNIT_LINE, text)
        or re.search(rf"{PHOTOMETRIC}|{_UNCALIBRATED}|{_OTHER_UNITS}", text)
        or (
            beside
            and not (labels.says(beside[1], "irradiance") or re.match(_DESCRIPTION, beside[1]))
        )
    )


def _power_W_m2(curve: Curve, per: str) -> float:
    return abs(float(np.trapezoid(spectral.per_nm(curve.y, curve.x, per), curve.x)))


def _by_size(reading: Reading, curve: Curve, brightest_W_m2: Callable[[str], float]) -> Curve:
    """With no unit it is in W/m², if that makes it or the brightest of its table sunlight."""
    # Against µm or eV, a file with no unit may be per unit of its axis, or still per nm.
    for is_alone, per in product((False, True), (curve.axis_unit, "nm")):
        power_W_m2 = _power_W_m2(curve, per) if is_alone else brightest_W_m2(per)
        if _SUNLIGHT_W_M2[0] < power_W_m2 < _SUNLIGHT_W_M2[1]:
            reading.note(f"The irradiance states no unit, and is taken as W/m²/{per}.")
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
