"""From a rig file to a connected rig, which is held, guarded, and switched off at the end."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibration.curve import Calibration, CalibrationError
from calibration.spectra import REFERENCE_NAMES, Spectrum, reference_spectrum
from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.connected import FluxTable
from instruments.errors import InstrumentError, LimitError, NoAnswer
from instruments.rig import Rig
from instruments.roles import Ask, Prompt
from instruments.safety import make_safe, sources_of, unconfirmed_sentence
from instruments.spec import RigSpec, SampleSpec
from instruments.transcript import Transcript
from labrig.acquisition import transcripts
from labrig.acquisition.prompts import NEEDS_INPUT
from labrig.data.events import Notice, Notify, Prompted, ignore
from labrig.errors import InputError, MeasurementError
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.links import close_link, start_time
from labrig.safety import lock
from labrig.safety.guardian import Guardian

if TYPE_CHECKING:
    from labrig.virtual.bench import Bench


@dataclass(eq=False)
class Session:
    path: Path
    """Of the rig file."""
    rig: Rig
    calibrations: Mapping[tuple[str, str], Calibration]
    spectra: Mapping[str, Spectrum]
    """Of the solar simulators and the lights that have a `line_shape`, by the light's name."""
    bench: "Bench | None"
    """Where it runs in this process."""
    notify: Notify
    can_ask: bool
    """Whether anybody, or the bench, answers prompts."""
    guardian: Guardian | None = None
    drivers: dict[str, Any] = field(default_factory=dict)
    """Of every instrument, also of those that did not answer."""
    transcript: Transcript = field(init=False)
    _has_other_cell: bool = False
    _snapshots: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.transcript = Transcript(self.rig.clock)

    @property
    def complete_rig(self) -> Rig:
        """The rig as if every instrument had answered. It is only for checking steps against."""
        rig = copy.copy(self.rig)
        rig.instruments, rig.absent = self.drivers | dict(rig.instruments), {}
        return rig

    def connect(self, name: str) -> None:
        """An instrument that never identifies itself is left out, and the rig works without it.

        One that fails after that is switched off, and its error is raised.
        """
        driver = self.drivers[name]
        try:
            driver.connect()
        except InstrumentError as error:
            if getattr(driver, "has_identified_itself", False):
                with self.rig.clock.shielded():
                    unconfirmed = make_safe(sources_of(self.rig.spec, {name: driver}))
                if unconfirmed:
                    _tell_of(unconfirmed_sentence(unconfirmed), error, self.notify)
                raise
            if not isinstance(error, NoAnswer):
                raise
            self.rig.absent[name] = str(error)
            self.send_off(name)
        else:
            self.rig.absent.pop(name, None)
            self.rig.instruments = {**self.rig.instruments, name: self.drivers[name]}

    def send_off(self, name: str) -> None:
        """A silent instrument may still obey, so it is told to switch off if it has a link."""
        driver = self.drivers[name]
        if getattr(driver, "is_unreachable", False):
            return
        with self.rig.clock.shielded():
            for source in sources_of(self.rig.spec, {name: driver}).values():
                with suppress(Exception):  # it is reported as not confirmed off in any case
                    source.off()

    def absent_sources(self) -> dict[str, str]:
        """Why, for each source that cannot be confirmed off because its instrument is silent."""
        silent = {name: self.drivers[name] for name in self.rig.absent}
        return dict.fromkeys(sources_of(self.rig.spec, silent), "it does not answer")

    def why_absent(self, instruments: Iterable[str]) -> str:
        """A sentence on each of these that did not answer. Empty if all of them did."""
        absent = self.rig.absent
        return " ".join(absent[name] for name in sorted(instruments) if name in absent)

    def snapshots(self) -> dict[str, dict[str, Any]]:
        """An instrument that does not answer is noted so: the step may not need it."""
        for name, instrument in self.rig.instruments.items():
            try:
                self._snapshots[name] = instrument.snapshot()
            except InstrumentError as error:
                identity = self._snapshots.get(name, {}).get("identity", "unknown")
                self._snapshots[name] = {"identity": identity, "unread": str(error)}
        return dict(self._snapshots)

    def mount(self, sample: SampleSpec, sample_path: Path) -> None:
        """On a bench in this process, put the cell that plays this sample on the stage."""
        if self.bench and sample.pixel:
            self.bench.mount_pixels(sample, self.cell_of(sample, sample_path), sample_path.parent)
            self._has_other_cell = True
        elif self.bench and (sample.virtual_cell or self._has_other_cell):
            self.bench.mount(self.cell_of(sample, sample_path))
            self._has_other_cell = bool(sample.virtual_cell)

    def cell_of(self, sample: SampleSpec, sample_path: Path) -> Path:
        from labrig.virtual.bench import cell_path

        for pixel in sample.pixel:  # a wrong name is refused before anything is measured
            if pixel.virtual_cell:
                cell_path(pixel.virtual_cell, sample_path.parent)
        if sample.virtual_cell:
            return cell_path(sample.virtual_cell, sample_path.parent).resolve()
        assert self.rig.spec.bench
        return cell_path(str(self.rig.spec.bench.cell), self.path.parent).resolve()

    def need_operator(self, prompts: list[str]) -> None:
        if prompts and not self.can_ask:
            raise InputError(
                f'This needs an operator, first for the prompt "{prompts[0]}", but standard input '
                f"is closed, so nobody can answer. {NEEDS_INPUT}"
            )

    def keep_guarded(self) -> None:
        if self.guardian and not self.guardian.is_alive:
            self.guardian.close(is_safe=True)
            self.guardian = Guardian(self.rig.spec)


@contextmanager
def open_rig(
    rig_path: Path,
    ask: Ask | None = None,
    notify: Notify = ignore,
    clock: Clock | None = None,
    connect: bool = True,
    transcript: Path | None = None,
) -> Iterator[Session]:
    """`ask` reaches the operator; a bench in this process then plays the operator's hands.

    Pass a `clock` to be able to stop while the rig is still being opened. Without `connect` the
    rig is not held and nothing is sent to it, which is enough to check steps against it.
    """
    with named_errors(rig_path), ExitStack() as links:
        session = _prepare(rig_path, ask, notify, clock or Clock())
        rig, is_safe = session.rig, True

        def release_guardian() -> None:
            if session.guardian:
                session.guardian.close(is_safe)

        if connect:
            links.enter_context(
                transcripts.writing(session.transcript, transcript, rig.spec, rig_path, notify)
            )
        if connect and not session.bench:
            links.enter_context(lock.hold(rig.spec, rig.clock.request_stop))
            session.guardian = Guardian(rig.spec)
            links.callback(release_guardian)
        for name in rig.spec.instruments:
            rig.clock.raise_if_stopped()
            session.drivers[name] = _open_link(session, name)
            links.callback(close_link, session.drivers[name])
            if connect:
                session.transcript.listen_to(
                    name, rig.spec.instruments[name], session.drivers[name]
                )
                session.connect(name)
        if not connect:
            rig.instruments = session.drivers
            yield session
            return
        is_safe, failure = False, None
        try:
            _warn_of_absent_sources(session)
            yield session
        except BaseException as error:
            failure = error
            raise
        finally:
            doubts = rig.make_safe()
            is_safe = not doubts
            for name in rig.absent:
                session.send_off(name)
            with suppress(Exception):  # the output may be closed by now
                _warn_of_absent_sources(session)
            if doubts:
                _tell_of(unconfirmed_sentence(doubts), failure, notify)


@contextmanager
def named_errors(place: object) -> Iterator[None]:
    """Turn the lower packages' errors into labrig's own."""
    try:
        yield
    except (LimitError, CalibrationError) as error:
        opening = "" if str(error).startswith(f"{place} ") else f"{place}: "
        raise InputError(f"{opening}{error}") from error
    except InstrumentError as error:
        raise MeasurementError(str(error)) from error


def _open_link(session: Session, name: str) -> Any:
    rig = session.rig
    library = session.bench.visa_library if session.bench else rig.spec.visa_library
    return open_instrument(name, rig.spec.instruments[name], rig.clock, rig.ask, library)


def _prepare(rig_path: Path, ask: Ask | None, notify: Notify, clock: Clock) -> Session:
    spec = tomlfile.load(rig_path, RigSpec)
    calibrations = calibration.read_folder(tomlfile.resolve(rig_path, spec.calibration_folder))
    spectra = read_spectra(spec, rig_path)
    bench = start_time(spec, rig_path, clock)

    def ask_operator(prompt: Prompt) -> None:
        notify(Prompted(prompt.text))
        if ask:
            ask(prompt)
        elif not bench:
            raise MeasurementError(f'Nobody is there to answer the prompt "{prompt.text}"')
        if bench and prompt.subject:
            bench.operate(prompt.subject, prompt.value)

    rig = Rig(spec, {}, clock, ask_operator, flux_tables(calibrations.values()))
    return Session(rig_path, rig, calibrations, spectra, bench, notify, can_ask=bool(ask or bench))


def flux_tables(calibrations: Iterable[Calibration]) -> dict[str, FluxTable]:
    return {each.name: (each.x, each.y) for each in calibrations if each.kind == "source"}


def read_spectra(spec: RigSpec, rig_path: Path) -> dict[str, Spectrum]:
    def read(light: str, name: str) -> Spectrum:
        if name.lower() in REFERENCE_NAMES:
            return reference_spectrum(name.lower())
        from labrig.formats import files

        try:
            return files.spectrum(tomlfile.resolve(rig_path, name))
        except InputError as error:
            raise InputError(f"{rig_path}, [lights.{light}]: {error}") from error

    named = {name: light.spectrum or light.line_shape for name, light in spec.lights.items()}
    return {light: read(light, name) for light, name in named.items() if name}


def _warn_of_absent_sources(session: Session) -> None:
    if silent := session.absent_sources():
        session.notify(Notice(f"Warning: {unconfirmed_sentence(silent)}"))


def _tell_of(doubt: str, failure: BaseException | None, notify: Notify) -> None:
    """Beside whatever else went wrong, never in its place."""
    if failure is None:
        raise MeasurementError(doubt)
    if doubt not in str(failure):
        failure.add_note(doubt)
    with suppress(Exception):
        notify(Notice(doubt))
