"""Look a rig over, switching nothing: its instruments, calibrations, and what it can measure."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calibration.curve import Calibration
from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.errors import InstrumentError, LimitError, NoAnswer
from instruments.rig import Rig
from instruments.safety import sources_of
from instruments.spec import RigSpec, SampleSpec
from instruments.transcript import Transcript
from labrig.acquisition import transcripts
from labrig.acquisition.session import flux_tables, read_spectra
from labrig.data.events import ignore, log
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.links import close_link, start_time
from labrig.planning.abilities import Ability, ability, lacking, working
from labrig.planning.sequence import Sample
from labrig.safety import lock
from procedures.catalog import PROCEDURES

_GUARDIAN_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class InstrumentCheck:
    model: str
    resource: str
    identity: str | None
    state: str


@dataclass
class RigCheck:
    spec: RigSpec
    instruments: dict[str, InstrumentCheck] = field(default_factory=dict)
    calibrations: list[Calibration] = field(default_factory=list)
    procedures: dict[str, Ability] = field(default_factory=dict)
    bad_input: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """These three are sentences, each with its mend."""


def check_rig(
    rig_path: Path, sample_path: Path | None = None, transcript: Path | None = None
) -> RigCheck:
    """Goes on past whatever is wrong, so that one look shows all of it."""
    found = RigCheck(tomlfile.load(rig_path, RigSpec))
    sample = Sample.load(sample_path).spec if sample_path else None
    _check_files(found, rig_path)
    for_all = ["the files that the errors name"] if found.bad_input else []
    rig, unusable = _check_instruments(found, rig_path, transcript)
    for_all += working(unusable)
    if sample and sample.pixel and not for_all:
        sample = _hardest_pixel(rig, sample)
    faulty = {n for n, each in found.instruments.items() if each.state in ("failed", "tripped")}
    for name, procedure in PROCEDURES.items():
        found.procedures[name] = (
            lacking(*procedure.missing(found.spec), *for_all)
            if for_all
            else ability(procedure, rig, sample, faulty)
        )
        found.warnings += [w for w in found.procedures[name].warnings if w not in found.warnings]
    return found


def _hardest_pixel(rig: Rig, sample: SampleSpec) -> SampleSpec:
    """One that cannot be connected, or else the largest, which needs the most current."""
    pixels = [sample.only(pixel) for pixel in sample.pixel]
    for pixel in pixels:
        try:
            rig.check_pixel(pixel)
        except LimitError:
            return pixel
    return max(pixels, key=lambda pixel: pixel.area_cm2)


def _check_files(found: RigCheck, rig_path: Path) -> None:
    spec = found.spec
    try:
        read_spectra(spec, rig_path)
    except InputError as error:
        found.bad_input.append(str(error))
    try:
        calibrations = calibration.read_folder(tomlfile.resolve(rig_path, spec.calibration_folder))
    except InputError as error:
        found.bad_input.append(str(error))
    else:
        found.calibrations = list(calibrations.values())
        found.warnings += calibration_warnings(spec, calibrations)


def calibration_warnings(
    spec: RigSpec,
    calibrations: Mapping[tuple[str, str], Calibration],
    route_names: Iterable[str] | None = None,
) -> Iterator[str]:
    """Of what has expired, and of what these routes lack. By default, all of the rig's."""
    routes = [spec.routes[name] for name in (spec.routes if route_names is None else route_names)]

    def detectors_for(*purposes: str) -> list[str]:
        return list(dict.fromkeys(str(r.detector) for r in routes if r.purpose in purposes))

    for each in calibrations.values():
        if each.expires < datetime.date.today():
            yield (
                f"The {each.title} expired on {each.expires}. "
                f"Renew it with `labrig calibrate {each.kind}`."
            )
    measured = {name.rsplit("-", 2)[0] for kind, name in calibrations if kind == "throughput"}
    unmeasured = [name for name in detectors_for("el") if name not in measured]
    for name in dict.fromkeys(detectors_for("reference", "photodiode") + unmeasured):
        detector, known = spec.detectors[name], calibrations.get(("detector", name))
        if known is None:
            yield (
                f"Detector '{name}' has no calibration, and what it measures without one can "
                "never be analysed. Import one first: `labrig calibrate detector`."
            )
        elif not known.covers([detector.from_nm, detector.to_nm]).all():
            yield (
                f"The {known.title} covers {known.x[0]:g} to {known.x[-1]:g} nm, less than the "
                f"detector is used for. Narrow from_nm and to_nm in [detectors.{name}]."
            )
    for name in unmeasured:
        yield (
            f"The EL path to detector '{name}' has no throughput calibration. "
            "Make one with `labrig calibrate throughput`."
        )
    for grating in spec.optics.gratings if spec.optics and detectors_for("el", "reference") else ():
        if ("wavelength", f"g{grating.number}") not in calibrations:
            yield (
                f"Grating {grating.number} has no wavelength calibration. "
                "Make one with `labrig calibrate wavelength`."
            )


def _check_instruments(
    found: RigCheck, rig_path: Path, transcript_path: Path | None
) -> tuple[Rig, set[str]]:
    """Returns a rig to check procedures against, and the instruments that keep it from opening."""
    spec, clock = found.spec, Clock()
    bench = start_time(spec, rig_path, clock)
    library = bench.visa_library if bench else spec.visa_library
    drivers: dict[str, Any] = {}
    unusable = set()
    with ExitStack() as stack:
        transcript = Transcript(clock)
        stack.enter_context(transcripts.writing(transcript, transcript_path, spec, rig_path, log))
        is_free = True
        try:
            if not bench:
                stack.enter_context(lock.hold(spec))
                stack.enter_context(lock.guard(spec, _GUARDIAN_TIMEOUT_S))
        except lock.RigInUse as error:
            found.faults.append(str(error))
            is_free = False
        for name, stated in spec.instruments.items():
            identity, state = None, "failed" if is_free else "in use"
            try:
                driver = drivers[name] = open_instrument(name, stated, clock, ignore, library)
                stack.callback(close_link, driver)
                if is_free:
                    transcript.listen_to(name, stated, driver)
                    driver.connect()
                    identity, state = _identity_and_state(found, name, driver)
            except LimitError as error:
                found.bad_input.append(f"{rig_path}: {error}")
                unusable.add(name)
            except NoAnswer as error:
                found.faults.append(str(error))
            except InstrumentError as error:
                found.faults.append(str(error))
                unusable.add(name)
            found.instruments[name] = InstrumentCheck(
                stated.model, stated.resource, identity, state
            )
    rig = Rig(spec, drivers, clock, ignore, flux_tables(found.calibrations))
    for name, light in spec.lights.items():
        try:
            if light.instrument in drivers:
                rig.check_light(name)
        except LimitError as error:
            found.warnings.append(str(error))
    return rig, unusable


def _identity_and_state(found: RigCheck, name: str, driver: Any) -> tuple[str, str]:
    snapshot = driver.snapshot()
    identity, sources = snapshot["identity"], sources_of(found.spec, {name: driver})
    if found.spec.instruments[name].model == "manual":
        return identity, "by hand"
    if trip := snapshot.get("trip"):
        found.faults.append(f"'{name}' has tripped: {trip}. Clear the cause.")
        return identity, "tripped"
    if lit := [each for each, source in sources.items() if source.is_on()]:
        found.warnings += [f"'{each}' is on. `labrig safe` switches it off." for each in lit]
        return identity, "on"
    return identity, "off" if sources else "ready"
