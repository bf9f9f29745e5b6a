"""Go on with a begun run file, or set it aside if its rows no longer follow from the settings."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from instruments.drivers.base import Settings
from instruments.errors import Aborted, LinkError
from instruments.spec import RigSpec, SampleSpec
from labrig.acquisition.changes import changes, checksums, with_defaults
from labrig.data.events import Notice, Notify
from labrig.errors import InputError, MeasurementError
from labrig.runfile.reader import rewrite, spare_name
from labrig.runfile.record import Header, Record, Snapshots
from procedures.base import RigProcedure, Row

_SAMPLE_LIMITS = ("max_current_A", "max_voltage_V", "min_voltage_V")
_NOT_IN_THE_READINGS = ("allow_lasers", "visa_library", "calibration_folder", "bench")
"""Keys of the rig file."""
_DIVERGED = "its stored points do not lead to a next one"


class Diverged(Aborted):
    """The procedure, given the stored rows, did not come to the first one that is missing."""


class Continuation:
    def __init__(self, path: Path, record: Record | None, notify: Notify) -> None:
        self.record = record
        """What the step goes on from. None if it starts from its first point."""
        self._path, self._notify = path, notify
        self._original: Path | None = None
        self._is_live = False

    def reconcile(self, header: Header, procedure: RigProcedure) -> None:
        """Set the file aside if a setting that its rows rely on has changed, or else update it."""
        if self.record is None:
            return
        stored = self.record.header
        if why := _conflict(stored, header, procedure):
            self.start_again(why)
            return
        _refuse_other_instruments(self._path, stored.instruments, header.instruments)
        names = ("parameters", "sample", "rig", "flag_bits")
        new = {n: getattr(header, n) for n in names if getattr(header, n) != getattr(stored, n)}
        if checksums(header.spectra) != checksums(stored.spectra):
            new["spectra"] = header.spectra
        if new:
            self.record = replace(self.record, header=replace(stored, **new))
            self._original = rewrite(self._path, self.record)

    def start_again(self, why: str = _DIVERGED) -> None:
        if self._original:  # it has the settings with which the rows were really taken
            self._original.replace(self._path)
        self.record = self._original = None
        set_aside(self._path, f"starts again, because {why}", self._notify)

    def rows(self) -> Iterator[Row]:
        rows = self.record.rows if self.record else ()
        for row in rows:
            self._is_live = False
            yield {c: np.array(row[c]) if row[c].ndim else float(row[c]) for c in row.dtype.names}
        self._is_live = not len(rows)

    @contextmanager
    def replaying(self, procedure: RigProcedure) -> Iterator[None]:
        """Around the procedure's work. Raises Diverged if that ends among the stored rows.

        Replaying touches no instrument, so such an error would come again at every resumption:
        either the procedure now asks for other points, or it rejects readings that were stored
        before the rig was put right.
        """

        def should_stop() -> bool:
            self._is_live = True  # every new point and every wait asks, and replaying never does
            return False

        self._is_live, procedure.should_stop = True, should_stop
        try:
            yield
        except (Aborted, LinkError, MeasurementError):
            raise
        except Exception as error:
            if self._is_live:
                raise
            raise self._diverged() from error
        if procedure.upcoming is not None:
            raise self._diverged()

    def _diverged(self) -> Diverged:
        before = self.record and self.record.ending and self.record.ending.error
        had_ended = f" It had ended with: {before}" if before else ""
        return Diverged(f"The stored points cannot be continued.{had_ended}")


def set_aside(path: Path, what_happens: str, notify: Notify) -> None:
    """Under a name that neither the analysis nor a later resumption looks at."""
    kept = path.rename(spare_name(path, "set-aside"))
    notify(Notice(f"{path.name} {what_happens}. The earlier attempt is kept as {kept}."))


def _conflict(stored: Header, now: Header, procedure: RigProcedure) -> str:
    """Why new rows would not belong with the stored ones. Empty if they would."""
    if (stored.units, stored.lengths) != (now.units, now.lengths):
        return "its file has other columns than this step now stores"
    change = next(changes(_relied_on(stored, procedure), _relied_on(now, procedure)), None)
    return str(change or "")


def _relied_on(header: Header, procedure: RigProcedure) -> dict[str, Any]:
    """The settings that must be the same for all rows of a file.

    In the dark the sample's limits only choose setpoints, which replaying compares one by one.
    Under light they also choose fluxes and biases, which it does not.
    """
    sample = with_defaults(SampleSpec, header.sample)
    lights, spectra = procedure.lights_used(), checksums(header.spectra)
    return {
        "parameters": {
            name: header.parameters.get(name, parameter.default)
            for name, parameter in procedure.parameters().items()
        },
        "sample": sample if lights else _without(sample, *_SAMPLE_LIMITS),
        "rig": _parts_used(with_defaults(RigSpec, header.rig), procedure),
        "calibration": {each.title: each.checksum[:12] for each in header.calibrations},
        "spectrum": {light: spectra.get(light) for light in lights},
    }


def _parts_used(rig: dict[str, Any], procedure: RigProcedure) -> dict[str, Any]:
    def numbered(table: str, names: list[str]) -> dict[str, Any]:
        """Rows name a route or a light by its place in the rig file."""
        places = enumerate(rig[table].items(), 1)
        return {n: _without(keys, "prompt") | {"place": i} for i, (n, keys) in places if n in names}

    used, routes = procedure.instruments_used(), numbered("routes", procedure.routes())
    detectors = {route["detector"] for route in routes.values()}
    return _without(rig, *_NOT_IN_THE_READINGS) | {
        "instruments": {
            name: {"model": keys["model"]} | _without(keys["settings"], *Settings.model_fields)
            for name, keys in rig["instruments"].items()
            if name in used
        },
        "optics": rig["optics"] if "monochromator" in used else None,
        "detectors": {name: keys for name, keys in rig["detectors"].items() if name in detectors},
        "lights": numbered("lights", procedure.lights_used()),
        "routes": routes,
    }


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _refuse_other_instruments(path: Path, then: Snapshots, now: Snapshots) -> None:
    for name in then.keys() & now.keys():
        was, is_now = then[name].get("identity"), now[name].get("identity")
        if was != is_now and "unknown" not in (was, is_now):
            raise InputError(
                f"{path} was begun with '{was}' as {name}, which is now '{is_now}'. "
                "Put that instrument back, or measure into a new folder."
            )
