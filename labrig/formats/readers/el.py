"""EL spectra, each with its injection, as photons per nm."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, ElSpectrum
from labrig.errors import InputError
from labrig.formats.readers import currents, series, spectral
from labrig.formats.readers.series import Curve, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.grid import number
from labrig.formats.table.labels import CurrentUnit, SpectralDensity
from labrig.formats.table.spelling import without_values
from labrig.formats.table.tables import Column, Table
from labrig.physics.constants import HC_EV_NM, Q_C

Injection = tuple[float, CurrentUnit]
EXPOSURE = r"(?:exposure|integration)(?: ?time)?|integrationszeit"
RETURN_NOTE = "The last injection repeats the first, so it is taken as a check for drift."
_SAME_INJECTION = 1e-3
_MOST_A_CM2 = 1e6
"""No diode survives more."""
_UNIT_FIX = "Give --el-unit as photons, power, or an absolute unit such as W/cm2/nm."


@dataclass(frozen=True)
class ElFile:
    spectra: tuple[ElSpectrum, ...]
    is_absolute: bool
    exposure_s: float | None
    """As the file states it, unless the values are already per second."""
    states_unit: bool


def curves(reading: Reading) -> list[Curve]:
    """With the values as the file has them; `y_unit` says what they are taken for."""
    return reading.curves(_of_table)


def _pick(columns: Sequence[Column]) -> list[Column]:
    headed = [column for column in columns if labels.injection(column.label)]
    signals = [c for c in columns if not (labels.is_current(c.label) and _is_stepped(c))]
    corrected = [c for c in signals if re.search("correct|subtr|korrig", c.label.lower())]
    varying = [column for column in signals if np.ptp(column.known) > 0]
    return headed or corrected or spectral.signals(varying or signals, "dark")


def _is_stepped(column: Column) -> bool:
    return bool(np.count_nonzero(np.diff(column.known)) <= len(column.known) / 4)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    found = list(spectral.curves(reading, table, _pick))
    # In a long table the spectra follow each other, and a column holds their injection.
    for column in table.columns:
        if labels.is_current(column.label) and _is_stepped(column):
            levels = column.known[np.append(True, np.diff(column.known) != 0)]
            if len(levels) == len(found) and not labels.injection(column.label):
                names = [f"{column.label} = {level:.10g}" for level in levels]
                pairs = zip(found, names, strict=True)
                found = [replace(c, name=name, text=(name, *c.text)) for c, name in pairs]
    if _unit_heads_first_only(found):
        reading.note(f"The unit in '{found[0].label}' is taken for the spectra beside it too.")
        text = (found[0].label, *table.text)
        found = [replace(curve, text=text) for curve in found]
    return reading.each(found, lambda curve: _with_unit(reading, curve))


def _unit_heads_first_only(found: Sequence[Curve]) -> bool:
    """As in "1 mA (W/cm2/nm)", "2 mA" and "5 mA"."""
    are_bare = (labels.injection(c.label) and not without_values(c.label) for c in found[1:])
    return len(found) > 1 and bool(labels.spectral_density(found[0].label).scale) and all(are_bare)


def _with_unit(reading: Reading, curve: Curve) -> Curve:
    if _is_unreadable(_unit(reading, curve.label, curve.text)):
        doubt = f"'{curve.name}' is not in a known unit of EL. {_UNIT_FIX}"
        return replace(curve, y_unit="unknown", doubt=doubt)
    return replace(curve, y_unit=_unit_name(reading, curve))


def unit_of(reading: Reading, label: str, text: Sequence[str]) -> SpectralDensity:
    unit = _unit(reading, label, text)
    if _is_unreadable(unit):
        raise InputError(f"{reading.path}: '{label}' is not in a known unit of EL. {_UNIT_FIX}")
    if unit.is_unknown:
        reading.note("The EL's unit cannot be converted to a flux, so its scale is arbitrary.")
    if not states_unit(reading, label, text):
        reading.note(
            "The EL states no unit of photons or power, so it may be raw counts. It is taken as "
            "photons on an arbitrary scale, per unit of the axis. If it is calibrated, give "
            "--el-unit photons or power; the two differ by tens of mV between the subcells."
        )
    return unit


def states_unit(reading: Reading, label: str, text: Sequence[str]) -> bool:
    """Whether the values are said to be photons or power. "Photon counts" are still counts."""
    unit = _unit(reading, label, text)
    if unit.is_power or unit.scale or reading.hints.el_unit:
        return True
    return unit.is_power is not None and not labels.says(label, "counts")


def _unit(reading: Reading, label: str, text: Sequence[str]) -> SpectralDensity:
    if reading.hints.el_unit:
        return labels.spectral_density(reading.hints.el_unit)
    unit = labels.spectral_density(label)
    if unit.is_power is None and not unit.is_unknown and (line := labels.flux_line(tuple(text))):
        unit = labels.spectral_density(line)
    return unit


def _is_unreadable(unit: SpectralDensity) -> bool:
    """Photons per minute or per pulse have no known scale, but their shape is still right."""
    return unit.is_unknown and (unit.is_power is None or unit.per is None)


def _unit_name(reading: Reading, curve: Curve) -> str:
    unit = unit_of(reading, curve.label, curve.text)
    per = unit.per or curve.axis_unit
    if unit.scale is None:
        return f"{'power' if unit.is_power else 'photons'}/{per}, arbitrary scale"
    factor = "" if unit.scale == 1 else f"{unit.scale:g} "
    return f"{factor}{'W' if unit.is_power else 'photons/s'}/cm2/{per}{'/sr' * unit.per_steradian}"


def photons_per_nm(values: Array, wavelength_nm: Array, unit: SpectralDensity, per: str) -> Array:
    values = spectral.per_nm(values, wavelength_nm, unit.per or per) * (unit.scale or 1)
    if unit.is_power:
        values = values * wavelength_nm / HC_EV_NM / (Q_C if unit.scale else 1)
    return values * np.pi if unit.per_steradian else values


def injection(reading: Reading, curve: Curve, *, is_alone: bool) -> Injection | None:
    """From the heading; for the only spectrum of a table, also from its text or the file's name."""
    if found := labels.injection(curve.label):
        return found
    value = number(re.sub(r"^[IJij] ?=", "", curve.label))
    if value and np.isfinite(value) and (unit := currents.stated_unit(reading, "")):
        return abs(value), unit
    for line in curve.text if is_alone else ():
        words = re.sub(r"\d+(?:[.,]\d+)?(?<!m2)(?<!-2)(?<!\^2)", " ", line)
        is_about_it = labels.is_current(words) and not labels.says(words, "setting", "dark")
        if is_about_it and (found := labels.injection(line)):
            reading.note(f"The injection is read from '{' '.join(line.split())[:60]}'.")
            return found
    name = re.sub(r"\.[A-Za-z]+$", "", reading.path.name)
    name = re.sub(r"(?<![^\W_])0[_-](?=\d)", "0.", name)
    name = re.sub(r"(?<![\d.,p-])\d+A(?![\W_]*cm)", "", name)  # As in the sample's name "3A".
    if is_alone and (found := labels.injection(name)):
        reading.note("The injection is read from the file's name.")
        return found
    return None


def read(reading: Reading, given: Injection | None, *, is_only_file: bool) -> ElFile:
    found = curves(reading)
    if given:
        reading.one_of(found, "spectra")
    spectra, used, absolute, is_stated = [], [], set(), True
    in_table = Counter(id(curve.text) for curve in found)
    for curve in found:
        is_alone = len(found) == 1 or (bool(curve.text) and in_table[id(curve.text)] == 1)
        if stated := given or injection(reading, curve, is_alone=is_alone):
            j_A_cm2 = stated[0] * currents.to_A_cm2(reading, stated[1], curve.text, "the injection")
        elif is_only_file and len(found) == 1:
            j_A_cm2 = np.nan
            reading.note("The spectrum states no injection, so it gives peaks but no voltages.")
        else:
            raise InputError(
                f"{reading.path}: the spectrum '{curve.name}' has no injection. Head each one with "
                "it, as in '10 mA/cm2' or '40 mA'; for bare numbers give --current-unit. A file "
                "with one spectrum may have it in its name, or in a manifest; of several, pick "
                f"one as in {reading.path.name}#1."
            )
        if j_A_cm2 > _MOST_A_CM2:
            raise InputError(
                f"{reading.path}: '{curve.name}' would be at {j_A_cm2:g} A/cm². Check the unit of "
                "its injection, and the area."
            )
        if j_A_cm2 <= 0:
            continue
        used.append(reading.certain(curve))
        unit = unit_of(reading, curve.label, curve.text)
        if unit.scale and not reading.hints.el_unit and labels.has_multiplier(curve.label):
            raise InputError(f"{reading.path}: '{curve.label}' holds a power of ten. Take it out.")
        absolute.add(unit.scale is not None)
        is_stated &= states_unit(reading, curve.label, curve.text)
        reading.note(f"The EL is taken as {curve.y_unit}.")
        if unit.per_steradian and unit.scale:
            reading.note("The emission is taken as Lambertian: the hemisphere gets π times it.")
        if (saturated := _saturated(curve.y)).any():
            reading.note(
                f"'{curve.name}' has a flat top, as from a saturated detector. Those "
                f"{saturated.sum()} points are left out."
            )
        wavelength_nm, values = curve.x[~saturated], curve.y[~saturated]
        photons = photons_per_nm(values, wavelength_nm, unit, curve.axis_unit)
        spectra.append(ElSpectrum(j_A_cm2, *ascending(wavelength_nm, photons)))
    if len(absolute) != 1:
        raise InputError(
            f"{reading.path} needs spectra at an injection above zero, all in one unit. Check the "
            "headings, or give --el-unit."
        )
    reading.used = used
    return ElFile(tuple(spectra), absolute.pop(), _exposure_s(used[0]), is_stated)


def _saturated(values: Array) -> NDArray[np.bool_]:
    """The points at the maximum, if the spectrum runs into it steeply and stays there."""
    highest = values.max()
    at_top = values == highest
    arrivals = 1 + np.flatnonzero(at_top[1:-2] & at_top[2:-1] & at_top[3:] & ~at_top[:-3])
    # Two points back, since the last step before the limit may be a small one.
    is_steep = values[np.maximum(arrivals - 2, 0)] < 0.97 * highest
    return at_top & bool(highest > 0 and is_steep.any() and at_top.mean() < 0.5)


def _exposure_s(curve: Curve) -> float | None:
    found = series.stated(curve.text, EXPOSURE)
    if not found or found[0] <= 0 or re.search(r"cps|/ ?s\b|s ?-1", labels.plain(curve.label)):
        return None
    return found[0] * (labels.seconds(re.sub(r"[()\[\]]", " ", found[1])) or 1)


def combined(files: Sequence[tuple[Reading, ElFile]]) -> tuple[ElSpectrum, ...]:
    """One spectrum per injection, by rising injection, from all the files.

    A return to the first injection at the end of a sweep stays a spectrum of its own.
    """
    first = files[0][0]
    if len({file.is_absolute for _, file in files}) > 1:
        raise InputError(f"{first.path} and the other EL files differ in unit. Give --el-unit.")
    exposures = {file.exposure_s for _, file in files}
    in_order = []
    for reading, file in files:
        scale = 1.0
        if len(exposures - {None}) > 1 and not file.is_absolute:
            if file.exposure_s is None:
                raise InputError(
                    f"{reading.path} states no exposure, and the other EL files differ in theirs. "
                    "Bring them to one scale, and head the values 'counts/s'."
                )
            scale = 1 / file.exposure_s
            reading.note(
                f"The files' exposures differ, so this one is divided by its {file.exposure_s:g} "
                "s. If that was done already, head the values 'counts/s'."
            )
        in_order += [replace(s, photons_per_nm=s.photons_per_nm * scale) for s in file.spectra]
    by_injection: dict[tuple[str, bool], list[ElSpectrum]] = {}
    for spectrum in _aged(in_order):
        by_injection.setdefault((f"{spectrum.j_A_cm2:.6g}", spectrum.age == 1), []).append(spectrum)
    if any(is_return for _, is_return in by_injection):
        first.note(RETURN_NOTE)
    if any(len(parts) > 1 for parts in by_injection.values()):
        first.note("Spectra at one injection are joined, as on one scale; overlaps are averaged.")
    return tuple(sorted(map(_joined, by_injection.values()), key=lambda each: each.j_A_cm2))


def _aged(spectra: Sequence[ElSpectrum]) -> list[ElSpectrum]:
    """With their ages, if the spectra of each detector end with a return."""
    by_range: dict[float, list[ElSpectrum]] = {}
    for each in spectra:
        by_range.setdefault(round(float(each.wavelength_nm.mean()), -2), []).append(each)
    aged = []
    for sweep in by_range.values():
        if (ages := ages_of(np.array([each.j_A_cm2 for each in sweep]))) is None:
            return list(spectra)
        aged += [replace(each, age=age) for each, age in zip(sweep, ages.tolist(), strict=True)]
    return aged


def ages_of(j_A_cm2: Array) -> Array | None:
    """From 0 to 1 in the order given, if only the last injection repeats the first."""
    is_first = np.isclose(j_A_cm2, j_A_cm2[:1], rtol=_SAME_INJECTION, atol=0)
    has_return = j_A_cm2.size > 2 and is_first[-1] and is_first.sum() == 2
    return np.linspace(0, 1, j_A_cm2.size) if has_return else None


def _joined(parts: Sequence[ElSpectrum]) -> ElSpectrum:
    grid_nm = np.unique(np.concatenate([part.wavelength_nm for part in parts]))
    each = [np.interp(grid_nm, p.wavelength_nm, p.photons_per_nm, np.nan, np.nan) for p in parts]
    ages = [part.age for part in parts if part.age is not None]
    age = sum(ages) / len(ages) if ages else None
    return ElSpectrum(parts[0].j_A_cm2, grid_nm, np.nanmean(each, axis=0), age=age)
