"""The files of a spectral mismatch: a simulator's spectrum, and responses of any scale."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import Array, EqeCurve
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.readers import irradiance, response, spectral
from labrig.formats.readers.series import Curve, Hints, Reading, ascending, open_reading
from labrig.formats.table import labels
from labrig.physics.constants import HC_EV_NM

_PEAKS = (1.0, 100.0)
"""A spectrum with no unit and one of these as its highest value was divided by its peak."""
_LEVEL = 5e-3
"""A response that varies by less than this share is an idealised step, and not a measurement."""
_NUDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Simulator:
    spectrum: Spectrum
    is_absolute: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    provenance: tuple[tuple[str, str], ...] = ()


def simulator(name_or_path: Path | str, unit: str | None = None) -> Simulator:
    """A spectrum whose unit is unknown is taken as relative, where any other reader refuses it."""
    if standard := files.standard_spectrum(name_or_path):
        return Simulator(standard, is_absolute=True)
    reading = open_reading(Path(name_or_path), Hints(spectrum_unit=unit))
    curves = irradiance.curves(reading)
    curve = reading.one_of([replace(each, doubt="") for each in curves], "spectra")
    if labels.says(curve.label, "eqe", "responsivity"):
        raise InputError(
            f"{reading.path}: '{curve.name}' is a cell's response, and not a spectrum of light. "
            "Check which file is given to --simulator."
        )
    if unit:
        reading.certain(curves[0])
    is_absolute = not curves[0].doubt and (bool(unit) or not _is_normalised(curve))
    notes, warnings = _notes(reading), []
    if not is_absolute:
        notes = [note for note in notes if "taken as W/m²" not in note]
        curve, kind = _as_power_per_nm(reading, curve)
        notes.append(f"{reading.path.name}: It has no absolute unit, and is taken as {kind}.")
    elif not (unit or _states_unit(curve)):
        warnings.append(
            f"{reading.path.name} states no absolute unit, and is taken as W/m²/nm, since it is "
            "near one sun. The current ratios rest on that: put its unit in its heading."
        )
    if not is_absolute and labels.says(curve.label, "counts"):
        warnings.append(
            f"{reading.path.name} holds counts. Unless they are corrected for the response of the "
            "spectrometer, they are not a spectrum of the light, and the results are wrong."
        )
    found = Spectrum(reading.path.name, *ascending(curve.x, curve.y))
    if not found.power_W_cm2 > 0:
        raise InputError(f"{reading.path}: the spectrum holds no light. Check its column.")
    origin = ("Simulator", f"{reading.path.name}, SHA-256 {reading.source.sha256[:16]}")
    return Simulator(found, is_absolute, tuple(notes), tuple(warnings), (origin,))


def _is_normalised(curve: Curve) -> bool:
    """Such a spectrum is often near one sun by chance, if it is read as W/m²/nm."""
    return _is_at_peak(curve) and not _states_unit(curve)


def _is_at_peak(curve: Curve) -> bool:
    return any(math.isclose(curve.y.max(), peak, rel_tol=1e-6) for peak in _PEAKS)


def _states_unit(curve: Curve) -> bool:
    return bool(labels.spectral_density(irradiance.stating(curve)).scale)


def _as_power_per_nm(reading: Reading, curve: Curve) -> tuple[Curve, str]:
    said = irradiance.stating(curve)
    unit = labels.spectral_density(said)
    if re.search(irradiance.PHOTOMETRIC, labels.plain(said)):
        raise InputError(
            f"{reading.path}: '{said}' is weighted by the eye's response. Export the spectral "
            "irradiance instead."
        )
    if unit.per is None and curve.axis_unit in ("eV", "meV", "1/cm"):
        raise InputError(
            f"{reading.path}: against {curve.axis_unit}, a spectrum may be per nm or per unit of "
            "energy. Say which in its heading, as in 'Power (a.u./eV)'."
        )
    values = spectral.per_nm(curve.y, curve.x, unit.per or "nm")
    if unit.is_power is False and not labels.says(said, "counts"):
        return replace(curve, y=values / curve.x), "a relative flux of photons"
    return replace(curve, y=values), "a relative irradiance (power, not photons)"


def subcells(paths: Sequence[Path]) -> tuple[tuple[str, ...], list[EqeCurve], list[str]]:
    """The names if the headings give any, the curves, and the notes."""
    readings = [open_reading(path) for path in paths]
    rows = [(r, _with_jumps(curve)) for r in readings for curve in response.eqe_curves(r)]
    curves = response.subcell_eqes(rows)
    notes = [note for reading in readings for note in _notes(reading)]
    steps = [_as_step(EqeCurve(each.x, each.y), f"'{each.name}'", notes) for each in curves]
    return files.subcell_names(curves), steps, notes


def reference(path: Path) -> tuple[EqeCurve, list[str], list[str]]:
    """A responsivity or an EQE of any scale, as an EQE, with the notes and the warnings."""
    reading, warnings = open_reading(path), []
    headings = [column.label for table in reading.source.tables for column in table.columns]
    is_eqe = any(labels.says(each, "eqe") for each in headings)
    if not (is_eqe or any(labels.says(each, "responsivity") for each in headings)):
        is_eqe = _is_unnamed_eqe(open_reading(path))
        warnings.append(
            f"{path.name} does not say what it holds. By its values it is taken as "
            f"{'an EQE' if is_eqe else 'a responsivity'}, and the results rest on that. Head its "
            "column 'EQE' or 'Responsivity'."
        )
    curves = (response.eqe_curves if is_eqe else response.responsivity_curves)(reading)
    curve = _with_jumps(reading.one_of([replace(each, doubt="") for each in curves], "responses"))
    nm, values = ascending(curve.x, curve.y)
    notes = _notes(reading)
    eqe = EqeCurve(nm, values if is_eqe else values * HC_EV_NM / nm)
    return _as_step(eqe, path.name, notes), notes, warnings


def _is_unnamed_eqe(reading: Reading) -> bool:
    """An EQE that is read as A/W is more than one electron per photon in the blue."""
    curves = response.eqe_curves(reading)
    curve = reading.one_of([replace(each, doubt="") for each in curves], "responses")
    if not response.responsivity_curves(reading)[0].doubt:
        return False
    if curves[0].doubt or (_is_at_peak(curve) and not is_level(curve.y[curve.y > 0])):
        raise InputError(
            f"{reading.path}: '{curve.name}' may be an EQE or a responsivity. Head the column "
            "'EQE' or 'Responsivity'."
        )
    return True


def is_level(eqe: Array) -> bool:
    return bool(np.ptp(eqe) <= _LEVEL * eqe.max())


def _notes(reading: Reading) -> list[str]:
    return [f"{reading.path.name}: {note}" for note in reading.notes]


def _with_jumps(curve: Curve) -> Curve:
    """Two rows at one wavelength, of which one is zero, draw a step, and must not be averaged."""
    x, is_zero = curve.x.copy(), curve.y == 0
    direction = np.sign(x[-1] - x[0])
    for k in np.flatnonzero((np.diff(curve.x) == 0) & (is_zero[1:] != is_zero[:-1])):
        row, outward = (k, -direction) if is_zero[k] else (k + 1, direction)
        x[row] *= 1 + outward * _NUDGE
    return replace(curve, x=x)


def _as_step(curve: EqeCurve, name: str, notes: list[str]) -> EqeCurve:
    """A level response between zeros ends at its own last rows, and has no ramps beyond them."""
    lit = np.flatnonzero(curve.eqe)
    if not 2 <= lit.size < curve.eqe.size:
        return curve
    band = slice(lit[0], lit[-1] + 1)
    nm, eqe = curve.wavelength_nm[band], curve.eqe[band]
    if not is_level(eqe):
        return curve
    notes.append(f"{name} is level, and is taken as a step from {nm[0]:g} to {nm[-1]:g} nm.")
    return EqeCurve(nm, eqe)
