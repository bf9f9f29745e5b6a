"""From the files of a simulator, a cell and a reference cell to the spectral mismatch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.spectra import Spectrum, is_reference
from labrig.analysis import mismatch
from labrig.analysis.eqe import subcells
from labrig.analysis.mismatch import Comparison
from labrig.analysis.results import Options
from labrig.data.measurements import Array, EqeCurve, Measurements
from labrig.errors import InputError
from labrig.formats import files, simulator
from labrig.formats.files import FileSet
from labrig.physics.photocurrent import photocurrent_A_cm2
from labrig.workflow import inputs
from labrig.workflow.light import NO_SPECTRUM, idle_unit
from labrig.workflow.simulator import prepared

_ROOM_K = 298.15
_LEAST_MEASURED_POINTS = 12
"""A curve with fewer is an idealised one, in which no artefact can be seen."""
_MOST_RATIO = 2.0
"""A simulator that is further than this factor from the standard may be in another unit."""


@dataclass(frozen=True, eq=False)
class Mismatch:
    comparison: Comparison
    standard: Spectrum
    scale: str | None
    """What fixes the simulator's intensity: "absolute", "reference", or nothing."""
    reference_ratio: float | None
    """The reference cell's current under the simulator, over that under the standard."""
    simulated: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def factors(self) -> Array:
        return self.comparison.current_ratios / (self.reference_ratio or np.nan)

    @property
    def current_ratios(self) -> Array:
        return self.comparison.current_ratios * (1.0 if self.scale else np.nan)


def spectral_mismatch(
    eqe: Sequence[Path],
    simulator_file: Path | str,
    reference_file: Path | None,
    spectrum: Path | str | None,
    unit: str | None = None,
) -> Mismatch:
    standard, notes = files.spectrum_with_assumptions(spectrum or "am1.5g", unit)
    if spectrum is None:
        notes.append(NO_SPECTRUM)
    lamp = simulator.simulator(simulator_file, unit)
    cell = _cell(eqe, standard)
    names = subcells.subcell_names(cell, len(cell.eqe))
    responses = dict(zip(names, cell.eqe, strict=True))
    lamp, reference = prepared(lamp, standard, responses, reference_file)
    notes += [*cell.assumptions, *lamp.notes]
    light, warnings = lamp.spectrum, [*cell.warnings, *lamp.warnings]
    scale = "absolute" if lamp.is_absolute else "reference" if reference else None
    reference_ratio = None
    if reference:
        under, usual = (photocurrent_A_cm2(reference, each) for each in (light, standard))
        reference_ratio = under / usual
    found = mismatch.compare(names, cell.eqe, light, standard)
    warnings += idle_unit(unit, not (is_reference(standard) and is_reference(light)))
    warnings += _far_from_standard(found) if lamp.is_absolute else ()
    return Mismatch(
        found, standard, scale, reference_ratio, cell.simulated, tuple(notes), tuple(warnings)
    )


def _cell(paths: Sequence[Path], standard: Spectrum) -> Measurements:
    """With the EQE as an analysis would use it: without the artefacts that it would remove."""
    if all(path.is_dir() or path.suffix.lower() == ".h5" for path in paths):
        read = inputs.measurements(paths, FileSet(), ())
        if lacking := subcells.lacking(read):
            raise InputError(f"{paths[0]} lacks {lacking[0]}. Give the runs or files that hold it.")
    else:
        names, curves, notes = simulator.subcells(paths)
        read = Measurements("", _ROOM_K, None, names, eqe=tuple(curves), assumptions=tuple(notes))
    corrected, warnings = read.eqe, read.warnings
    if all(map(_is_measured, read.eqe)):
        found, more = subcells.analyze(read, Options(standard))
        corrected, warnings = tuple(each.curve for each in found), (*warnings, *more)
    return replace(read, eqe=corrected, warnings=warnings)


def _is_measured(curve: EqeCurve) -> bool:
    return curve.eqe.size >= _LEAST_MEASURED_POINTS and not simulator.is_level(curve.eqe)


def _far_from_standard(found: Comparison) -> Iterator[str]:
    ratios = found.current_ratios
    if ratios.min() > _MOST_RATIO or ratios.max() < 1 / _MOST_RATIO:
        yield (
            f"{found.light.name} gives about {ratios.mean():.2g} times the light of the standard. "
            "If it is meant to be one sun, check its unit. No mismatch factor depends on it."
        )
