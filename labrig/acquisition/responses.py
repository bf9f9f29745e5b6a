"""Find the subcells' EQE for a step that matches its lights, and hand it to the procedure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from calibration.curve import CalibrationError
from calibration.matching import EqeTable
from calibration.spectra import reference_spectrum
from instruments.errors import MissingEquipment
from instruments.spec import SampleSpec
from labrig.acquisition.session import Session
from labrig.data.measurements import Measurements
from labrig.errors import AnalysisError, InputError
from labrig.formats.config import tomlfile
from labrig.runfile.reader import read_run, run_files
from labrig.runfile.record import Header
from procedures.base import RigProcedure
from procedures.lit import Lit, needs_eqe
from procedures.matching import Responses

_SAME_GAP_EV = 0.2
"""An EQE whose gap is further from the nominal one is that of another cell or subcell."""


@dataclass(frozen=True, eq=False)
class Earlier:
    """What comes before a step, and may give it the EQE."""

    folder: Path | None = None
    """With the runs that were measured."""
    begun: Header | None = None
    """Of the step's own file. Its later points need the same drives as its first."""
    has_eqe_step: bool = False
    """In a plan that has not begun."""


NOTHING_EARLIER = Earlier()


def is_matched(procedure: RigProcedure) -> TypeGuard[Lit]:
    return isinstance(procedure, Lit) and procedure.is_matched


def hand_over(
    session: Session, procedure: RigProcedure, sample_path: Path, earlier: Earlier
) -> None:
    if is_matched(procedure):
        procedure.shapes = session.spectra
        procedure.responses = _found(procedure, sample_path, earlier)


def copy(checked: RigProcedure, procedure: RigProcedure) -> None:
    if is_matched(checked) and is_matched(procedure):
        procedure.responses, procedure.shapes = checked.responses, checked.shapes


def to_store(procedure: RigProcedure) -> dict[str, Any]:
    if not is_matched(procedure):
        return {}
    used = procedure.matcher.responses
    return {"source": used.source, "curves": _listed(used.curves), "as_read": _listed(used.as_read)}


def _listed(curves: Sequence[EqeTable]) -> list[dict[str, list[float]]]:
    return [{"wavelength_nm": nm.tolist(), "eqe": eqe.tolist()} for nm, eqe in curves]


def require_calibrations(session: Session, procedure: RigProcedure) -> None:
    """An efficiency cannot rest on a light's nominal flux."""
    if is_matched(procedure) and procedure.NEEDS_EQE:
        lights = procedure.lights_used()
        if lacking := [light for light in lights if ("source", light) not in session.calibrations]:
            raise MissingEquipment(
                f"Matched light needs the calibrated flux of {', '.join(lacking)}. Run "
                "`labrig calibrate source`, or name only calibrated lights in sources."
            )


def _found(procedure: Lit, sample_path: Path, earlier: Earlier) -> Responses:
    sample, stored = procedure.sample, earlier.begun and earlier.begun.responses
    if stored and len(stored["curves"]) == len(sample.subcell):
        curves = [(np.array(c["wavelength_nm"]), np.array(c["eqe"])) for c in stored["curves"]]
        return Responses(stored["source"], curves)
    # The file is read in any case, so that a fault in it shows before the sequence starts.
    from_file = _from_file(sample, sample_path) if sample.eqe_file else None
    if earlier.has_eqe_step:
        return Responses.nominal(sample, is_provisional=True)
    faults = []
    for path in reversed(run_files(earlier.folder) if earlier.folder else []):
        try:
            if path.stem.endswith("-eqe"):
                return _from_run(sample, path)
        except (AnalysisError, InputError) as error:
            faults.append(f"{path.name} cannot serve: {str(error).rstrip('.')}.")
    if procedure.NEEDS_EQE and not from_file:
        raise needs_eqe(*faults[:1])
    return replace(from_file or Responses.nominal(sample), remark="".join(faults[:1]))


def _from_run(sample: SampleSpec, path: Path) -> Responses:
    from labrig.analysis.reduce import eqe  # the analysis is slow to load, and seldom needed here

    run, names = read_run(path), tuple(subcell.name for subcell in sample.subcell)
    if (run.procedure, run.sample["name"]) != ("eqe", sample.name):
        raise InputError(f"it is not an eqe run of sample '{sample.name}'")
    if run.status != "finished":
        raise AnalysisError("it has not finished")
    try:
        reduced = eqe.reduce(run, Measurements("", sample.temperature_K, subcell_names=names))
    except CalibrationError as error:
        raise AnalysisError(str(error)) from error
    if reduced.without_eqe:
        raise AnalysisError(f"it skipped subcell '{reduced.without_eqe[0].name}'")
    return Responses(f"the EQE in {path.name}", _corrected(reduced, sample))


def _from_file(sample: SampleSpec, sample_path: Path) -> Responses:
    from labrig.formats import files

    path = tomlfile.resolve(sample_path, str(sample.eqe_file))
    names = tuple(subcell.name for subcell in sample.subcell)
    try:
        read = Measurements("", sample.temperature_K, subcell_names=names, eqe=files.eqe(path))
        curves = _corrected(read, sample)
    except (AnalysisError, InputError) as error:
        raise InputError(f"{sample_path}, eqe_file: {error}") from error
    as_read = [(curve.wavelength_nm, curve.eqe) for curve in read.eqe]
    return Responses(f"the EQE in {path.name}", curves, as_read=as_read)


def _corrected(measured: Measurements, sample: SampleSpec) -> Sequence[EqeTable]:
    """Without artefacts, as the analysis will see it."""
    from labrig.analysis.eqe import subcells
    from labrig.analysis.results import Options

    if len(measured.eqe) != len(sample.subcell):
        raise AnalysisError(
            f"The sample has {len(sample.subcell)} subcells, but the number of EQE curves is "
            f"{len(measured.eqe)}. Give one for each, top first."
        )
    found, _ = subcells.analyze(measured, Options(reference_spectrum("am1.5g")))
    for eqe, stated in zip(found, sample.subcell, strict=True):
        if eqe.is_photocurrent_bound:
            raise AnalysisError(
                f"The EQE of {eqe.name} covers only part of its band, so its photocurrent is "
                "unknown. Measure it over the whole band."
            )
        if abs(eqe.bandgap_eV - stated.bandgap_eV) > _SAME_GAP_EV:
            raise AnalysisError(
                f"The EQE of {eqe.name} has a gap of {eqe.bandgap_eV:.2f} eV, but the sample file "
                f"states {stated.bandgap_eV:g} eV. Check that it is this cell's, top first."
            )
    return [(eqe.curve.wavelength_nm, eqe.curve.eqe) for eqe in found]
