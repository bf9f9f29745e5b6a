"""Other labs' files as the curves that the analysis works on."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration.spectra import REFERENCE_NAMES, Spectrum, reference_spectrum
from labrig.data.measurements import Array, EqeCurve, IvCurve, Measurements, SteadyVoc
from labrig.errors import InputError
from labrig.formats import hints, raw_el
from labrig.formats.config.manifest import FileSet, manifest
from labrig.formats.readers import (
    el,
    el_response,
    irradiance,
    light_series,
    optical,
    per_subcell,
    response,
)
from labrig.formats.readers.iv import iv_curve, light_ivs
from labrig.formats.readers.series import Curve, Hints, Reading, ascending, open_reading
from labrig.formats.table import labels

__all__ = [
    "FileSet",
    "check_stated",
    "eqe",
    "iv",
    "manifest",
    "measurements",
    "responsivity",
    "spectra",
    "spectrum",
    "spectrum_with_assumptions",
    "standard_spectrum",
    "subcell_names",
    "temperature_K",
]

_ROOM_K, _ZERO_C_K = 298.15, 273.15
_COLDEST_K, _HOTTEST_K = 50.0, 800.0


def temperature_K(text: str) -> float:
    found = re.fullmatch(rf"({labels.NUMBER}) ?(?:°|º|deg)? ?([kc])", labels.plain(text))
    if not found:
        raise InputError(f"Give the temperature with its unit, as 298.15K or 25C, not '{text}'.")
    return _checked_K(labels.to_float(found[1]) + (_ZERO_C_K if found[2] == "c" else 0))


def _checked_K(kelvin: float) -> float:
    if not _COLDEST_K <= kelvin <= _HOTTEST_K:
        raise InputError(
            f"A temperature of {kelvin:g} K is outside {_COLDEST_K:g} to {_HOTTEST_K:g} K. Check "
            "its unit: 25 °C is 298.15 K."
        )
    return kelvin


def spectrum(name_or_path: str | Path) -> Spectrum:
    return spectrum_with_assumptions(name_or_path)[0]


def spectrum_with_assumptions(
    name_or_path: str | Path, unit: str | None = None
) -> tuple[Spectrum, list[str]]:
    if reference := standard_spectrum(name_or_path):
        return reference, []
    opened = _Opened(Hints(spectrum_unit=unit))
    reading = opened("Spectrum", Path(name_or_path))
    curve = reading.one_of(irradiance.curves(reading), "spectra")
    return _spectrum(curve, reading, reading.path.name), opened.assumptions()


def spectra(path: str | Path, unit: str | None = None) -> list[Spectrum]:
    """One per column, named by its heading. A spectrum may be dark, as at night."""
    if reference := standard_spectrum(path):
        return [reference]
    reading = open_reading(Path(path), Hints(spectrum_unit=unit))
    curves = irradiance.curves(reading)
    if len(curves) == 1:
        return [_spectrum(curves[0], reading, reading.path.name)]
    return [Spectrum(c.name, *ascending(reading.certain(c).x, c.y)) for c in curves]


def standard_spectrum(name_or_path: str | Path) -> Spectrum | None:
    name = re.sub(r"[\s_-]", "", str(name_or_path).lower())
    if name in REFERENCE_NAMES:
        return reference_spectrum(name)
    if re.fullmatch(r"[\w.]*", name) and not Path(name_or_path).is_file():
        raise InputError(
            f"The spectrum '{name_or_path}' is no file, and none of {', '.join(REFERENCE_NAMES)}. "
            "Give one of those, or check the file's name."
        )
    return None


def _spectrum(curve: Curve, reading: Reading, name: str) -> Spectrum:
    found = Spectrum(name, *ascending(reading.certain(curve).x, curve.y))
    if not found.power_W_cm2 > 0:
        raise InputError(f"{reading.path}: the spectrum holds no light. Check its column.")
    return found


def eqe(path: Path) -> tuple[EqeCurve, ...]:
    return tuple(EqeCurve(curve.x, curve.y) for curve in _subcell_eqes([open_reading(path)]))


def _subcell_eqes(readings: list[Reading]) -> list[Curve]:
    return response.subcell_eqes([(r, c) for r in readings for c in response.eqe_curves(r)])


def iv(path: Path, area_cm2: float | None = None) -> IvCurve:
    return iv_curve(open_reading(path, Hints(area_cm2)), lit=None)


def responsivity(path: Path) -> tuple[Array, Array]:
    """Wavelength in nm, ascending, and A/W."""
    reading = open_reading(path)
    curve = reading.one_of(response.responsivity_curves(reading), "responsivities")
    return ascending(curve.x, curve.y)


def measurements(files: FileSet, base: Measurements | None = None) -> Measurements:
    """What the files hold, in place of the same things in `base`."""
    if base is not None and not files:
        return base
    if files.el_response and not files.el and base and base.el:
        raise InputError(
            "--el-response is for EL from files, and this EL is from runs, which the rig's own "
            "calibration corrects. Leave it out; `labrig calibrate throughput` calibrates the rig."
        )
    area_cm2 = base.area_cm2 if base and files.area_cm2 is None else files.area_cm2
    opened = _Opened(Hints(area_cm2, files.current_unit, files.axis_unit, files.el_unit))
    found = _stated(files) | _electrical(files, opened) | _spectral(files, opened)
    found |= _optical(files, opened) | _under_set_lights(files, opened, base, found)
    if files.subcells:
        found["subcell_names"] = files.subcells
    readings = [reading for _, reading in opened.readings]
    idle = hints.idle(files, readings, has_runs=base is not None)
    # A manifest describes the sample, so a key that is not needed is worth only a note.
    (opened.notes if files.manifest else opened.warnings).extend(idle)
    opened.warnings += hints.other_areas(area_cm2, readings)
    if base is not None:
        base = _without_stale(base, found, opened)
    if base is None:
        lead = files.light_iv or next(iter(files.eqe or files.el), files.subcell_voltages)
        name = Path(lead).stem if lead else "sample"
        base = Measurements(name, _ROOM_K)
        if files.temperature_K is None:
            opened.notes.append(
                "No temperature was given, so 25 °C is assumed; --temperature sets it."
            )
    elif base.subcell_names and not files.subcells:
        found.pop("subcell_names", None)
    elif "eqe" not in found:
        renamed = dict(zip(base.subcell_names, files.subcells, strict=False))
        found["without_eqe"] = tuple(
            replace(each, name=renamed.get(each.name, each.name)) for each in base.without_eqe
        )
    result = replace(
        base,
        **found,
        from_files=tuple(found),
        assumptions=(*base.assumptions, *opened.assumptions()),
        warnings=tuple(dict.fromkeys((*base.warnings, *opened.warnings))),
        provenance=(*base.provenance, *opened.provenance()),
    )
    _check_subcells(result)
    return result


def _without_stale(base: Measurements, found: dict[str, Any], opened: "_Opened") -> Measurements:
    """Drop what the runs know that does not hold for the files which join them."""
    if found.get("el_is_absolute") and base.photodiodes:
        opened.notes.append("The absolute EL from files takes the place of the absolute-el run.")
        kept = (each for each in base.systematics if each.kind != "geometry")
        base = replace(base, photodiodes=(), systematics=tuple(kept))
    if "eqe" in found or "el" in found:
        # The rig's wavelength calibration says nothing of another instrument's.
        kept = (each for each in base.systematics if each.kind != "wavelength")
        base = replace(base, systematics=tuple(kept))
    return base


class _Opened:
    """The files that were read for one sample, for its assumptions and its provenance."""

    def __init__(self, hints: Hints) -> None:
        self.hints = hints
        self.readings: list[tuple[str, Reading]] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def __call__(self, what: str, path: Path) -> Reading:
        self.readings.append((what, open_reading(path, self.hints)))
        return self.readings[-1][1]

    def assumptions(self) -> list[str]:
        """What holds for many files is said once."""
        names: dict[str, dict[str, None]] = {}
        for _, reading in self.readings:
            for note in reading.notes:
                names.setdefault(note, {})[reading.path.name] = None
        return [f"{', '.join(files)}: {note}" for note, files in names.items()] + self.notes

    def provenance(self) -> list[tuple[str, str]]:
        return [
            (what, f"{r.path.name}, SHA-256 {r.source.sha256[:16]}") for what, r in self.readings
        ]


def check_stated(files: FileSet) -> None:
    """Refuse values that no sample can have."""
    Hints(files.area_cm2, files.current_unit, files.axis_unit, files.el_unit)
    if files.voc_V is not None and not 0 < files.voc_V < 20:
        raise InputError(f"A Voc of {files.voc_V:g} V cannot be a cell's. Give --voc in volts.")
    if files.temperature_K is not None:
        _checked_K(files.temperature_K)


def _stated(files: FileSet) -> dict[str, Any]:
    check_stated(files)
    keys = ("name", "area_cm2", "temperature_K", "voc_V", "refractive_index")
    return {key: getattr(files, key) for key in keys if getattr(files, key) is not None}


def _electrical(files: FileSet, opened: _Opened) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if files.subcell_voltages:
        reading = opened("Subcell voltages", files.subcell_voltages)
        found["subcell_voltages"] = per_subcell.subcell_voltages(reading)
    if files.light_iv:
        scans = light_ivs(opened("Light I-V", files.light_iv))
        found["light_ivs"] = tuple(replace(each, source=files.light_iv.name) for each in scans)
    if files.dark_iv:
        found["dark_iv"] = iv_curve(opened("Dark I-V", files.dark_iv), lit=False)
    return found


def _spectral(files: FileSet, opened: _Opened) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if files.eqe:
        curves = _subcell_eqes([opened("EQE", path) for path in files.eqe])
        found["eqe"] = tuple(EqeCurve(curve.x, curve.y) for curve in curves)
        found |= {"subcell_names": subcell_names(curves), "without_eqe": ()}
    readings = [opened("EL", path) for path in files.el]
    counts_per = None
    if files.el_response and readings:
        counts_per = el_response.read(opened("EL response", files.el_response))
        opened.warnings += (w for r in readings for w in raw_el.expect_counts(r, counts_per))
    if len(readings) == 1 and per_subcell.is_peak_table(readings[0]):
        peaks = per_subcell.peaks(readings[0])
        peaks = raw_el.peaks(readings[0], peaks, counts_per) if counts_per else peaks
        found |= {"el_peaks": peaks, "el": (), "el_is_absolute": False}
        found["el_unit_is_stated"] = per_subcell.states_unit(readings[0])
    elif readings:
        given = {path: _injection(files, text) for path, text in files.injections}
        read = [
            (r, el.read(r, given.get(path), is_only_file=len(readings) == 1))
            for path, r in zip(files.el, readings, strict=True)
        ]
        if counts_per:
            read, warnings = raw_el.spectra(read, counts_per)
            opened.warnings += warnings
        found |= {"el": el.combined(read), "el_is_absolute": read[0][1].is_absolute}
        found["el_unit_is_stated"] = all(file.states_unit for _, file in read)
    opened.warnings += hints.other_el_units(files.el_unit, readings)
    return found


def _injection(files: FileSet, text: str) -> el.Injection:
    if found := labels.injection(text):
        return found
    raise InputError(
        f'{files.manifest}: write the injection "{text}" as in "10 mA/cm2" or "40 mA".'
    )


def subcell_names(curves: list[Curve]) -> tuple[str, ...]:
    """The headings, if each says more than that it is an EQE."""
    unit = r"[(\[](%|-|1|a/w|a\.u\.|)[)\]]|%"
    noise = rf"(?i)(?<![a-z])(e?qe|ipce|sr|percent|pct|fraction)(?![a-z])|{unit}"
    names = [re.sub(r"\(\)|\[\]", "", re.sub(noise, "", c.label)).strip(" _-:/,") for c in curves]
    are_names = all(re.search(r"[^\W\d]", name) for name in names) and len(set(names)) == len(names)
    return tuple(names) if are_names and len(names) > 1 else ()


def _optical(files: FileSet, opened: _Opened) -> dict[str, Any]:
    if (files.coupling or files.pulse) and not files.steady_voc:
        raise InputError(
            f"{files.manifest}: coupling series and pulses need the Voc with every subcell lit. "
            "Add [[steady_voc]], with photocurrents_mA_cm2 and voc_V."
        )
    counts = {len(entry.photocurrents_mA_cm2) for entry in files.steady_voc}
    counts |= {len(entry.photocurrents_mA_cm2) for entry in files.pulse}
    needed = [entry.subcell + 1 for entry in files.coupling] + [each.subcell for each in files.pl]
    if len(counts) > 1 or max(needed, default=0) > max(counts, default=6):
        raise InputError(
            f"{files.manifest}: its tables differ in the number of subcells. List every subcell "
            "in photocurrents_mA_cm2, and count subcell from 1 at the top; a coupling series "
            "names the lit subcell, above the dark one."
        )
    pl = []
    for entry in files.pl:
        if entry.file:
            pl.append(optical.pl_table(opened("PL series", files.resolve(entry.file)), entry))
        else:
            series, note = optical.pl_frames(files.manifest or Path(), entry)
            pl.append(series)
            opened.notes.append(note)
    steady = [
        SteadyVoc(tuple(j / 1e3 for j in entry.photocurrents_mA_cm2), entry.voc_V)
        for entry in sorted(files.steady_voc, key=lambda entry: entry.voc_V)
    ]
    found = {
        "coupling": tuple(
            optical.coupling(opened("Coupling", files.resolve(entry.file)), entry, max(counts))
            for entry in files.coupling
        ),
        "pl": tuple(pl),
        "pulses": tuple(
            optical.pulse(opened("Pulse", files.resolve(entry.file)), entry)
            for entry in files.pulse
        ),
        "steady_voc": steady[-1] if steady else None,
        "voc_series": tuple(steady[:-1]),
    }
    return {key: value for key, value in found.items() if value}


def _under_set_lights(
    files: FileSet, opened: _Opened, base: Measurements | None, found: dict[str, Any]
) -> dict[str, Any]:
    if not (files.iv_series or files.suns_voc):
        return {}
    of_runs = len(base.subcell_names) if base else 0
    count = len(found.get("eqe", ())) or of_runs or len(files.bandgaps_eV)
    if not count:
        raise InputError(
            f"{files.manifest}: without an EQE, [[iv_series]] and [[suns_voc]] need the subcells' "
            "nominal gaps. Add them top first, as in bandgaps_eV = [1.68, 1.12], above the tables."
        )
    lists = {f"photocurrents_mA_cm2 of {e.file}": e.photocurrents_mA_cm2 for e in files.iv_series}
    lists["bandgaps_eV"] = list(files.bandgaps_eV)
    lists["standard_photocurrents_mA_cm2"] = list(files.standard_photocurrents_mA_cm2)
    for key, values in lists.items():
        if values and len(values) != count:
            raise InputError(
                f"{files.manifest}: {key} has {len(values)} value(s), but the cell has {count} "
                "subcell(s). Give one for each, top first."
            )
    if not (files.standard_photocurrents_mA_cm2 or "eqe" in found or base):
        opened.notes.append(
            "The results are for the brightest light in the middle of the series. For those under "
            "the standard spectrum, and an efficiency, give standard_photocurrents_mA_cm2."
        )
    if files.standard_photocurrents_mA_cm2 and (found.get("eqe") or (base and base.eqe)):
        opened.notes.append("standard_photocurrents_mA_cm2 is not used, since the EQE gives them.")
    names = files.subcells or found.get("subcell_names", ())
    series = {
        "iv_series": tuple(
            curve
            for entry in files.iv_series
            for curve in light_series.series_ivs(
                opened("I-V series", files.resolve(entry.file)), entry
            )
        ),
        "suns_voc": tuple(
            light_series.suns_voc(opened("Suns-Voc", files.resolve(entry.file)), count, names)
            for entry in files.suns_voc
        ),
        "bandgaps_eV": files.bandgaps_eV,
        "standard_A_cm2": tuple(j / 1e3 for j in files.standard_photocurrents_mA_cm2),
    }
    return {key: value for key, value in series.items() if value}


def _check_subcells(found: Measurements) -> None:
    counts = {
        "the EQE": len(found.eqe) + len(found.without_eqe),
        "the subcell voltages": len(found.subcell_voltages.v_V) if found.subcell_voltages else 0,
        "the EL peaks": len(found.el_peaks.wavelength_nm) if found.el_peaks else 0,
        "the steady Voc": len(found.steady_voc.photocurrents_A_cm2) if found.steady_voc else 0,
    }
    if found.under_set_lights:
        first = found.under_set_lights[0]
        counts[first.source] = len(first.light.photocurrents_A_cm2)
    if len(found.subcell_names) not in counts.values():
        counts["the subcells' names"] = len(found.subcell_names)
    counts = {what: count for what, count in counts.items() if count}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{count} in {what}" for what, count in counts.items())
        raise InputError(
            f"The files differ in their number of subcells: {listed}. Give one column or file "
            "per subcell; `labrig inspect` shows how each file is read."
        )
