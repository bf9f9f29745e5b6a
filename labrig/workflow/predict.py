"""The I-V of a cell file under given light, for one spectrum or for many at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.spectra import PARTIAL_SHARE, Spectrum, is_reference, missing_shares, widths_nm
from labrig.data.measurements import Array, EqeCurve, Measurements
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.config import cellfile
from labrig.physics.circuit import spice, stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import HC_EV_NM
from labrig.workflow.light import check_irradiance, idle_unit, incomplete, with_irradiance

Spectra = str | Path | tuple[ArrayLike, ArrayLike]
_MOST_A_CM2 = 1e4


@dataclass(frozen=True, eq=False)
class LitCell:
    """A cell under one or more lights."""

    cell: Cell
    photocurrents_A_cm2: Array
    """Shape (subcell, light)."""
    incident_W_cm2: Array
    """NaN where it is unknown, as with photocurrents alone or a partial spectrum."""
    names: Sequence[str] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def table(self) -> dict[str, Array]:
        """The figures of every light. An undefined ratio is NaN."""
        voc_V, jsc, vmp_V, jmp = stack.batch_figures(self.cell, self.photocurrents_A_cm2)
        subcell_V = stack.junction_voltages_V(self.cell, self.photocurrents_A_cm2, 0.0)
        with np.errstate(invalid="ignore"):
            return {
                "voc_V": voc_V,
                "jsc_mA_cm2": 1e3 * jsc,
                "pmax_mW_cm2": 1e3 * vmp_V * jmp,
                "ff": vmp_V * jmp / (voc_V * jsc),
                "efficiency": vmp_V * jmp / self.incident_W_cm2,
                "subcell_voc_V": subcell_V.T,
            }

    def json(self) -> dict[str, Any]:
        """One light has its curve too, and many are listed under "spectra"."""
        table = self.table()
        subcell_V = table.pop("subcell_voc_V").tolist()
        lights = [
            {
                "stack": {k: None if math.isnan(v) else v for k, v in zip(table, row, strict=True)},
                "subcells": [
                    {"name": subcell.name, "voc_V": voc_V}
                    for subcell, voc_V in zip(self.cell.subcells, voltages_V, strict=True)
                ],
            }
            for row, voltages_V in zip(
                np.transpose([*table.values()]).tolist(), subcell_V, strict=True
            )
        ]
        marked = {"pseudo": self.cell.pseudo, "warnings": list(self.warnings)}
        if len(lights) > 1:
            named = zip(self.names, lights, strict=True)
            return {"spectra": [{"name": name} | light for name, light in named], **marked}
        curve = stack.light_curve(self.cell, self.single_A_cm2())
        points = {"j_mA_cm2": (1e3 * curve.j_A_cm2).tolist(), "v_V": curve.v_V.tolist()}
        return lights[0] | {"curve": points, **marked}

    def netlist(self) -> str:
        return spice.netlist(self.cell, self.single_A_cm2())

    def single_A_cm2(self) -> list[float]:
        if (count := self.photocurrents_A_cm2.shape[1]) != 1:
            raise InputError(f"A curve or a netlist is for one light, not {count}. Give only one.")
        return self.photocurrents_A_cm2[:, 0].tolist()


def predict(
    cell: str | Path,
    photocurrents_mA_cm2: ArrayLike | None = None,
    *,
    eqe: str | Path | None = None,
    spectrum: Spectra | None = None,
    suns: float = 1.0,
    coupling: bool = True,
    irradiance_W_m2: float | None = None,
    spectrum_unit: str | None = None,
) -> dict[str, Any]:
    """What `labrig predict --json` prints for one light: its figures and its curve.

    Give the photocurrents, top first, or an EQE table and a spectrum. A spectrum is a name, a
    file, or the pair (wavelength in nm, irradiance in W/m²/nm). The efficiency refers to
    `irradiance_W_m2`, or else to the spectrum's integral. It is None if the spectrum is cut off.
    """
    lit = illuminate(
        cell, photocurrents_mA_cm2, eqe, spectrum, suns, coupling, irradiance_W_m2, spectrum_unit
    )
    lit.single_A_cm2()
    return lit.json()


def predict_many(
    cell: str | Path,
    photocurrents_mA_cm2: ArrayLike | None = None,
    *,
    eqe: str | Path | None = None,
    spectra: Spectra | None = None,
    suns: float = 1.0,
    coupling: bool = True,
    irradiance_W_m2: float | None = None,
    spectrum_unit: str | None = None,
) -> dict[str, Array]:
    """The figures under many lights, solved together, as arrays with one row per light.

    The photocurrents, or the irradiance in the pair `spectra`, have one row per light. The keys
    are voc_V, jsc_mA_cm2, pmax_mW_cm2, ff, efficiency and subcell_voc_V. What is undefined, such
    as the fill factor at night, is NaN.
    """
    return illuminate(
        cell, photocurrents_mA_cm2, eqe, spectra, suns, coupling, irradiance_W_m2, spectrum_unit
    ).table()


def illuminate(
    cell_path: str | Path,
    photocurrents_mA_cm2: ArrayLike | None,
    eqe_path: str | Path | None,
    spectra: Spectra | None,
    suns: float,
    coupling: bool,
    irradiance_W_m2: float | None = None,
    spectrum_unit: str | None = None,
) -> LitCell:
    if not 0 <= suns < math.inf:
        raise InputError(f"--suns is {suns}. Give a concentration of 0 or more.")
    check_irradiance(irradiance_W_m2)
    cell = cellfile.read(Path(cell_path))
    idle = []
    if not coupling:
        if not any(each.coupling for each in cell.subcells):
            idle.append(f"--no-coupling had no effect: {Path(cell_path).name} has no coupling.")
        cell = replace(cell, subcells=tuple(replace(each, coupling=0.0) for each in cell.subcells))

    if photocurrents_mA_cm2 is not None and eqe_path is None and spectra is None:
        source = "--photocurrents"
        currents = 1e-3 * _rows(photocurrents_mA_cm2, source).T
        lit = LitCell(
            cell, currents, np.full(currents.shape[1], 1e-4 * (irradiance_W_m2 or np.nan))
        )
        _require_power(lit)
        idle += idle_unit(spectrum_unit, has_file=False)
    elif photocurrents_mA_cm2 is None and eqe_path is not None and spectra is not None:
        source = str(eqe_path)
        lights = _read_spectra(spectra, spectrum_unit)
        lit = _under_spectra(cell, Path(eqe_path), lights, irradiance_W_m2)
        idle += idle_unit(spectrum_unit, has_file=not is_reference(lights[0]))
    else:
        raise InputError("Give the light either as --photocurrents, or as --eqe with --spectrum.")

    currents = suns * lit.photocurrents_A_cm2
    if len(currents) != len(cell.subcells):
        raise InputError(
            f"{cell_path} has {len(cell.subcells)} subcells, but {source} has {len(currents)}. "
            "Give one for each subcell, top first."
        )
    if (wrong := currents[~((currents >= 0) & (currents <= _MOST_A_CM2))]).size:
        raise InputError(
            f"{source} gives a photocurrent of {1e3 * wrong[0]:g} mA/cm². Each must be from 0 to "
            f"{1e3 * _MOST_A_CM2:g}, with --suns included."
        )
    lit = replace(lit, warnings=(*lit.warnings, *idle))
    return replace(lit, photocurrents_A_cm2=currents, incident_W_cm2=suns * lit.incident_W_cm2)


def _require_power(lit: LitCell) -> None:
    """Each electron takes a photon of about its subcell's gap or more."""
    pairs = zip(lit.cell.subcells, lit.photocurrents_A_cm2, strict=False)
    least_W_cm2 = np.sum([subcell.bandgap_eV * row for subcell, row in pairs], axis=0)
    if np.any(least_W_cm2 > lit.incident_W_cm2):
        raise InputError(
            f"These photocurrents need at least {1e4 * least_W_cm2.max():.4g} W/m² of light, but "
            f"--irradiance is {1e4 * lit.incident_W_cm2[0]:g}. Give it in W/m², for the same light."
        )


def _rows(values: ArrayLike, what: str) -> Array:
    try:
        rows = np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size or not np.isfinite(rows).all():
        raise InputError(f"{what} must hold finite numbers, in rows of one length.")
    return rows


def _under_spectra(
    cell: Cell, eqe_path: Path, spectra: list[Spectrum], irradiance_W_m2: float | None
) -> LitCell:
    # Imported here, because its SciPy would double the time of a prediction from photocurrents.
    from labrig.analysis.eqe import subcells as eqe
    from labrig.analysis.results import Options

    notes: list[str] = []
    of_light: list[str] = []
    if irradiance_W_m2 is not None:
        if len(spectra) > 1:
            raise InputError(
                f"--irradiance is the total of one spectrum, but there are {len(spectra)}. Give "
                "one spectrum, or leave --irradiance out and divide each Pmax by its own total."
            )
        light, notes, of_light = with_irradiance(spectra[0], irradiance_W_m2)
        spectra = [light]
    names, tables = [each.name for each in spectra], _tables(spectra)
    if irradiance_W_m2 is None:
        incident_W_cm2, of_light = _totals_W_cm2(spectra, tables)
    else:
        incident_W_cm2 = np.array([1e-4 * irradiance_W_m2])
    first = Spectrum(names[0], tables[0][0], tables[0][1].mean(axis=0))
    measured = Measurements(
        cell.name,
        cell.temperature_K,
        subcell_names=tuple(subcell.name for subcell in cell.subcells),
        eqe=files.eqe(eqe_path),
    )
    subcells, warnings = eqe.analyze(measured, Options(first))
    if any(subcell.is_photocurrent_bound for subcell in subcells):
        warnings += ("With a photocurrent that is too low, Jsc and Pmax are only lower bounds.",)
    for subcell, circuit in zip(subcells, cell.subcells, strict=False):
        if subcell.tail and abs(subcell.bandgap_eV - circuit.bandgap_eV) > 0.2:
            warnings += (
                f"The EQE given for {circuit.name} has a gap of {subcell.bandgap_eV:.2f} eV, but "
                f"the cell file says {circuit.bandgap_eV:.2f} eV. Check that they belong together.",
            )
    currents = [[rows @ _weights(each.curve, nm) for each in subcells] for nm, rows in tables]
    # The noise beyond a gap can sum to just below zero under light that the subcell cannot see.
    return LitCell(
        cell,
        np.hstack(currents).clip(0),
        incident_W_cm2,
        names,
        (*of_light, *warnings),
        tuple(notes),
    )


def _totals_W_cm2(
    spectra: Sequence[Spectrum], tables: Sequence[tuple[Array, Array]]
) -> tuple[Array, list[str]]:
    """`Spectrum.incident_W_cm2` of them all at once, and the warning about the least complete."""
    missing = np.hstack([missing_shares(nm, rows).sum(axis=0) for nm, rows in tables])
    totals_W_cm2 = np.hstack([1e-4 * rows @ widths_nm(nm) for nm, rows in tables])
    is_partial, worst = missing > PARTIAL_SHARE, spectra[int(np.argmax(missing))]
    if len(spectra) == 1:
        warnings = incomplete(worst)
    else:
        count = f"{is_partial.sum()} of the {len(spectra)} spectra give no efficiency. "
        fix = count * bool(is_partial.any()) + "--irradiance states the total of a single one."
        warnings = incomplete(worst, fix)
    return np.where(is_partial, np.nan, totals_W_cm2), warnings


def _read_spectra(spectra: Spectra, unit: str | None) -> list[Spectrum]:
    if isinstance(spectra, tuple):
        wavelength_nm = _rows(spectra[0], "The wavelengths").ravel()
        rows = _rows(spectra[1], "The irradiance")
        if rows.shape[1] != wavelength_nm.size or np.any(np.diff(wavelength_nm, prepend=0) <= 0):
            raise InputError(
                "Give ascending wavelengths in nm, and as many values in each spectrum."
            )
        if np.any(rows @ widths_nm(wavelength_nm) < 0):
            raise InputError("A spectrum has a negative power. Set the spectra of the night to 0.")
        if unit is not None:
            raise InputError("spectrum_unit is for a file. Give arrays in W/m²/nm, without it.")
        return [Spectrum(str(k), wavelength_nm, row) for k, row in enumerate(rows)]
    return files.spectra(spectra, unit)


def _tables(spectra: Sequence[Spectrum]) -> list[tuple[Array, Array]]:
    """The wavelengths and the rows of irradiance, for each run of spectra on one grid."""
    runs = [list(run) for _, run in groupby(spectra, key=lambda s: s.wavelength_nm.tobytes())]
    return [(run[0].wavelength_nm, np.array([s.irradiance_W_m2_nm for s in run])) for run in runs]


def _weights(eqe: EqeCurve, wavelength_nm: Array) -> Array:
    """The photocurrent per irradiance at each wavelength, so that many spectra are one product."""
    grid_nm = np.union1d(eqe.wavelength_nm, wavelength_nm)
    first_nm = max(eqe.wavelength_nm[0], wavelength_nm[0])
    last_nm = min(eqe.wavelength_nm[-1], wavelength_nm[-1])
    grid_nm = grid_nm[(grid_nm >= first_nm) & (grid_nm <= last_nm)]
    response = np.interp(grid_nm, eqe.wavelength_nm, eqe.eqe) * grid_nm / HC_EV_NM * 1e-4
    response *= widths_nm(grid_nm)
    count = len(wavelength_nm)
    share, below = np.modf(np.interp(grid_nm, wavelength_nm, np.arange(count)))
    index = below.astype(int)
    weights = np.zeros(count + 1)
    np.add.at(weights, index, response * (1 - share))
    np.add.at(weights, index + 1, response * share)
    return weights[:count]
