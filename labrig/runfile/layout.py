"""Where each thing stands in the HDF5 file. It follows NeXus, so viewers plot it as it is."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from calibration.curve import Calibration, CalibrationError
from calibration.spectra import Spectrum
from labrig.errors import InputError
from labrig.runfile.record import (
    FORMAT_VERSION,
    Ending,
    Header,
    Record,
    calibration_from,
    refuse_newer,
)

_VALUES_PER_CHUNK = 512
"""HDF5 needs kilobytes for each chunk that it reads, so a short array shares one with others."""
_CALIBRATION_UNITS = {
    "detector": ("nm", "A/W"),
    "wavelength": ("nm", "nm"),
    "throughput": ("nm", ""),
    "source": ("A", "A/cm^2"),
}


def write_header(file: h5py.File, header: Header) -> None:
    file.attrs.update(default="entry", creator="labrig", format_version=FORMAT_VERSION)
    entry = _group(file, "entry", "NXentry", default="data")
    entry["title"] = header.procedure
    entry["start_time"] = header.started
    entry["program_name"] = "labrig"
    entry["program_name"].attrs["version"] = header.software_version
    entry["simulated"] = header.simulated
    for name in ("parameters", "sample", "rig", "instruments"):
        _write_note(entry, name, getattr(header, name))
    if header.responses:
        _write_note(entry, "responses", header.responses)
    calibrations = _group(entry, "calibrations", "NXcollection")
    for calibration in header.calibrations:
        _write_calibration(calibrations, calibration)
    spectra = _group(entry, "spectra", "NXcollection")
    for light, spectrum in header.spectra.items():
        group = _group(spectra, light, "NXdata", signal="irradiance", axes="wavelength")
        group.attrs["name"] = _text(spectrum.name)
        _write_values(group, "wavelength", spectrum.wavelength_nm, "nm")
        _write_values(group, "irradiance", spectrum.irradiance_W_m2_nm, "W/m^2/nm")
    _create_columns(entry, header)


def _create_columns(entry: h5py.Group, header: Header) -> None:
    x, y = header.axes
    data = _group(entry, "data", "NXdata", signal=y)
    if y not in header.lengths:
        data.attrs.update({"axes": x, f"{x}_indices": 0})
    elif x in header.lengths:
        # Each trace has an x of its own, which viewers cannot take as a dimension's axis.
        data.attrs.update({"axes": [".", "."], f"{x}_indices": [0, 1]})
    else:
        data.attrs.update({"axes": [x, "."], f"{x}_indices": 0})
    for name, unit in header.units.items():
        shape = header.row_type[name].shape
        column = data.create_dataset(
            name,
            shape=(0, *shape),
            maxshape=(None, *shape),
            chunks=(max(_VALUES_PER_CHUNK // max(math.prod(shape), 1), 1), *shape),
            dtype="<u4" if name == "flags" else "<f8",
            fletcher32=True,
        )
        column.attrs["units"] = unit
    data[y].attrs["interpretation"] = "spectrum"
    data["flags"].attrs.update(
        flag_meanings=" ".join(header.flag_bits), flag_masks=list(header.flag_bits.values())
    )


def append_rows(file: h5py.File, rows: NDArray[np.void]) -> None:
    for name, column in file["entry/data"].items():
        stored = len(column)
        column.resize(stored + len(rows), axis=0)
        column[stored:] = rows[name]


def write_ending(file: h5py.File, ending: Ending) -> None:
    entry = file["entry"]
    for name in ("error", "duration", "time_spent", "instruments_at_end", "status"):
        if name in entry:
            del entry[name]
    entry["error"] = _text(ending.error)
    _write_values(entry, "duration", ending.duration_s, "s")
    spent = _group(entry, "time_spent", "NXcollection")
    for activity, seconds in ending.time_spent_s.items():
        _write_values(spent, activity, seconds, "s")
    _write_note(entry, "instruments_at_end", ending.instruments)
    entry["status"] = ending.status


def _write_calibration(parent: h5py.Group, calibration: Calibration) -> None:
    group = _group(parent, f"{calibration.kind}_{len(parent)}", "NXdata", signal="y", axes="x")
    for name in ("kind", "name", "date", "expires", "origin", "checksum"):
        group.attrs[name] = _text(str(getattr(calibration, name)))
    group.attrs["uncertainty"] = calibration.uncertainty
    for name, unit in zip("xy", _CALIBRATION_UNITS[calibration.kind], strict=True):
        _write_values(group, name, getattr(calibration, name), unit)


def _group(parent: h5py.Group, name: str, nexus_class: str, **attributes: str) -> h5py.Group:
    group = parent.create_group(name, track_order=True)
    group.attrs.update(NX_class=nexus_class, **attributes)
    return group


def _write_values(group: h5py.Group, name: str, values: Any, unit: str) -> None:
    values = np.asarray(values, dtype=float)
    group.create_dataset(name, data=values, fletcher32=values.ndim > 0).attrs["units"] = unit


def _write_note(parent: h5py.Group, name: str, content: Mapping[str, Any]) -> None:
    note = _group(parent, name, "NXnote")
    note["type"] = "application/json"
    note["data"] = json.dumps(content, default=lambda value: value.tolist())


def _text(text: str) -> str:
    """HDF5 strings hold neither NUL nor lone surrogates, and a garbled reply may have both."""
    return text.replace("\0", "?").encode("utf-8", "replace").decode("utf-8")


def read(file: h5py.File, path: Path) -> Record:
    if file.attrs.get("creator") != "labrig":
        raise InputError(f"{path} is an HDF5 file, but not one of labrig's run files.")
    refuse_newer(path, int(file.attrs["format_version"]))
    entry = file["entry"]
    header = _read_header(entry)
    columns = dict(entry["data"].items())
    rows = np.empty(min(map(len, columns.values())), header.row_type)
    for name, column in columns.items():
        rows[name] = column[: len(rows)]
    ending = Ending(
        status=entry["status"].asstr()[()],
        error=entry["error"].asstr()[()],
        duration_s=float(entry["duration"][()]),
        time_spent_s={name: float(value[()]) for name, value in entry["time_spent"].items()},
        instruments=_read_note(entry, "instruments_at_end"),
    )
    return Record(header, rows, None if ending.status == "running" else ending)


def _read_header(entry: h5py.Group) -> Header:
    data, flags = entry["data"], entry["data/flags"].attrs
    x = next(key.removesuffix("_indices") for key in data.attrs if key.endswith("_indices"))
    return Header(
        procedure=entry["title"].asstr()[()],
        started=entry["start_time"].asstr()[()],
        software_version=entry["program_name"].attrs["version"],
        simulated=bool(entry["simulated"][()]),
        parameters=_read_note(entry, "parameters"),
        sample=_read_note(entry, "sample"),
        rig=_read_note(entry, "rig"),
        instruments=_read_note(entry, "instruments"),
        calibrations=tuple(map(_read_calibration, entry["calibrations"].values())),
        spectra={
            light: Spectrum(group.attrs["name"], group["wavelength"][()], group["irradiance"][()])
            for light, group in entry["spectra"].items()
        },
        units={name: column.attrs["units"] for name, column in data.items()},
        lengths={name: column.shape[1] for name, column in data.items() if column.ndim == 2},
        axes=(x, data.attrs["signal"]),
        flag_bits=dict(
            zip(flags["flag_meanings"].split(), flags["flag_masks"].tolist(), strict=True)
        ),
        responses=_read_note(entry, "responses") if "responses" in entry else {},
    )


def _read_calibration(group: h5py.Group) -> Calibration:
    calibration = calibration_from(group.attrs, group["x"][()], group["y"][()])
    if calibration.checksum != group.attrs["checksum"]:
        raise CalibrationError(f"the {calibration.title} does not match its checksum")
    return calibration


def _read_note(entry: h5py.Group, name: str) -> dict[str, Any]:
    return dict(json.loads(entry[name]["data"][()]))
