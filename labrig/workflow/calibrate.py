"""Make a rig's calibrations, and store them in its calibration folder."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from calibration.curve import Calibration, CalibrationError, Kind
from instruments.clock import Clock
from instruments.spec import RigSpec, SampleSpec
from labrig.acquisition.console import attended
from labrig.acquisition.folders import next_run_file
from labrig.acquisition.runner import Step, check_step, run_step
from labrig.acquisition.session import named_errors
from labrig.analysis import calibrations as analysis
from labrig.analysis.calibrations import Outcome
from labrig.data.events import Notify, ignore
from labrig.data.run import Run
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.planning.starter import CERTIFICATES, STANDARD_LAMP
from labrig.runfile.reader import read_run
from procedures.base import RigProcedure
from procedures.calibrate import SourceCalibration, ThroughputCalibration, WavelengthCalibration

# Its limits would refuse any use of the source-measure unit.
_NO_SAMPLE = SampleSpec.model_validate(
    {
        "name": "the rig",
        "area_cm2": 1.0,
        "max_current_A": 1e-12,
        "max_voltage_V": 1e-12,
        "subcell": [{"name": "none", "bandgap_eV": 1.0}],
    }
)


def detector(
    rig_path: Path,
    name: str | None = None,
    certificate: Path | None = None,
    uncertainty: float = 0.02,
    date: datetime.date | None = None,
    expires: datetime.date | None = None,
) -> Outcome:
    """Import one detector's certificate, or all that are in the certificates folder."""
    spec, folder = _rig(rig_path)
    if (name or certificate) and name not in spec.detectors:
        known = ", ".join(spec.detectors) or "none"
        raise InputError(f"Say with --name which detector of {rig_path} this is: {known}.")
    _check_uncertainty(uncertainty)
    today = datetime.date.today()
    date = date or today
    expires = expires or date + datetime.timedelta(days=365)
    if not date <= today or not date < expires:
        raise InputError(f"The date {date} has to be today or earlier, and before {expires}.")
    curves, notes = [], []
    for each in [name] if name else spec.detectors:
        if not (path := certificate or _certificate(folder, each)):
            notes.append(f"{folder / CERTIFICATES} has no file named after detector '{each}'.")
            continue
        x, y = (tuple(map(float, column)) for column in files.responsivity(path))
        try:
            curves.append(
                Calibration("detector", each, x, y, uncertainty, date, expires, path.name)
            )
        except CalibrationError as error:
            raise InputError(f"{path}: {error}") from None
        used = spec.detectors[each]
        if used.from_nm < x[0] or used.to_nm > x[-1]:
            notes.append(
                f"{path.name} covers {x[0]:g} to {x[-1]:g} nm, but '{each}' is used from "
                f"{used.from_nm:g} to {used.to_nm:g} nm. Narrow that in {rig_path.name}."
            )
    if not curves:
        if not spec.detectors:
            raise InputError(f"{rig_path} has no detectors. Add a [detectors.NAME] table for each.")
        wanted = ", ".join(f"{each}.csv" for each in ([name] if name else spec.detectors))
        raise InputError(
            f"{folder / CERTIFICATES} has no file named after a detector. Save the certificates "
            f"there as {wanted} (or .xlsx), or give --name and --certificate."
        )
    return _stored(Outcome(curves, notes), folder)


def wavelength(
    rig_path: Path, lines: str | None = None, notify: Notify = ignore, clock: Clock | None = None
) -> Outcome:
    parameters = {"lines_nm": lines} if lines else {}
    method = WavelengthCalibration, parameters, analysis.wavelength_scales
    return _measure(rig_path, "wavelength", *method, notify, clock)


def throughput(
    rig_path: Path,
    certificate: Path | None = None,
    uncertainty: float = 0.02,
    notify: Notify = ignore,
    clock: Clock | None = None,
) -> Outcome:
    _check_uncertainty(uncertainty)
    folder = _rig(rig_path)[1]
    if not (certificate := certificate or _certificate(folder, STANDARD_LAMP)):
        raise InputError(
            "The standard lamp's spectrum is needed. Give --certificate, or save it as "
            f"{folder / CERTIFICATES / STANDARD_LAMP}.csv."
        )
    lamp = files.spectrum(certificate)
    reduce = partial(analysis.throughputs, lamp=lamp, lamp_uncertainty=uncertainty)
    return _measure(rig_path, "throughput", ThroughputCalibration, {}, reduce, notify, clock)


def source(
    rig_path: Path, name: str | None = None, notify: Notify = ignore, clock: Clock | None = None
) -> Outcome:
    method = SourceCalibration, {"light": name or ""}, analysis.source_fluxes
    return _measure(rig_path, "source", *method, notify, clock)


def _measure(
    rig_path: Path,
    kind: Kind,
    procedure: type[RigProcedure],
    parameters: Mapping[str, str],
    reduce: Callable[[Run], Outcome],
    notify: Notify,
    clock: Clock | None,
) -> Outcome:
    spec, folder = _rig(rig_path)
    notes = _set_aside_damaged(folder, kind)
    step = Step(procedure, _NO_SAMPLE, parameters)
    with attended(rig_path, notify, clock) as session:
        routes = check_step(session, step, rig_path).routes()
        for name in (spec.routes[route].detector for route in routes if kind == "source"):
            if ("detector", name) not in session.calibrations:
                raise InputError(f"Calibrate '{name}' first, with `labrig calibrate detector`.")
        path = next_run_file(folder / "runs", procedure.NAME)
        run_step(session, step, path)
    with named_errors(path):
        outcome = reduce(read_run(path))
    return _stored(replace(outcome, notes=notes + outcome.notes), folder)


def _rig(rig_path: Path) -> tuple[RigSpec, Path]:
    spec = tomlfile.load(rig_path, RigSpec)
    return spec, tomlfile.resolve(rig_path, spec.calibration_folder)


def _check_uncertainty(uncertainty: float) -> None:
    if not 0 < uncertainty < 0.5:
        raise InputError(f"The uncertainty is a fraction, such as 0.02 for 2 %, not {uncertainty}.")


def _certificate(folder: Path, name: str) -> Path | None:
    found = sorted(path for path in (folder / CERTIFICATES).glob("*") if path.stem == name)
    if len(found) > 1:
        raise InputError(f"{found[0]} and {found[1].name} are both for '{name}'. Remove one.")
    return found[0] if found else None


def _set_aside_damaged(folder: Path, kind: Kind) -> list[str]:
    """A damaged calibration would keep the rig from opening to measure it again."""
    notes = []
    for path in sorted(folder.glob(f"{kind}-*.toml")):
        try:
            calibration.read(path)
        except InputError:
            notes.append(f"{path.name} was damaged, and is now {path.stem}.damaged.")
            path.replace(path.with_suffix(".damaged"))
    return notes


def _stored(outcome: Outcome, folder: Path) -> Outcome:
    for curve in outcome.calibrations:
        calibration.write(curve, folder)
    return outcome
