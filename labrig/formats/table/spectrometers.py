"""Princeton Instruments .spe and Andor .sif files as tab-separated text, one table per region.

The libraries parse the files. The wavelengths are computed here, because each library also
returns an axis for files that have no calibration, or whose pixels it does not account for.
"""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.polynomial.polynomial import polyval

from labrig.data.measurements import Array
from labrig.errors import InputError

MAX_TRACKS = 8
"""A frame with more rows than this is an image, and not a few tracks or fibres."""
MAX_VALUES = 5_000_000

_SIF_MARK = b"Andor Technology Multi-Channel File"
_SPE_HEADER_BYTES = 4100
_SPE_MARK_AT, _SPE_MARK = 2996, (0x01234567).to_bytes(4, "little")
_SPE_UNITS = {4: "Wavelength (nm)", 5: "Wavenumber (1/cm)", 7: "Energy (eV)"}
"""WinSpec's codes for the unit of its calibration polynomial."""
_SPE_RAMAN = 6
_EXPORT = "Export it as text, against wavelength, from the program that wrote it."


@dataclass(frozen=True, eq=False)
class _Region:
    axis: Array
    counts: Array
    """Shape (frame, row, pixel)."""


@dataclass(frozen=True)
class _Recording:
    regions: list[_Region]
    exposure_s: float
    """Of one frame, with all the accumulations that were summed into it; 0 if unknown."""
    axis_heading: str = "Wavelength (nm)"
    heading: str = "Counts"


def is_recording(data: bytes, path: Path) -> bool:
    is_named = path.suffix.lower() == ".spe" and data[:_SPE_HEADER_BYTES].count(0) > 100
    return data.startswith(_SIF_MARK) or data.startswith(_SPE_MARK, _SPE_MARK_AT) or is_named


def tables(data: bytes, path: Path) -> tuple[dict[str, str], tuple[str, ...]]:
    """The text of each region of the detector by its name, and notes on the file."""
    recording = _parsed(_sif if data.startswith(_SIF_MARK) else _spe, data, path)
    if sum(region.counts.size for region in recording.regions) > MAX_VALUES:
        raise InputError(f"{path} has more than {MAX_VALUES:,} values. Save the frames you need.")
    texts = {
        f"ROI {number}": _text(recording, region, path)
        for number, region in enumerate(recording.regions, 1)
    }
    notes = ["The lines that are named here count the pixels, from line 3."]
    if sum(len(region.counts) * region.counts.shape[1] for region in recording.regions) > 1:
        notes.append("Each region, frame and track is a spectrum of its own; none are averaged.")
    return texts, tuple(notes)


def _parsed(read: Callable[[bytes, Path], _Recording], data: bytes, path: Path) -> _Recording:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern the libraries' own dependencies.
            recording = read(data, path)
        if not all(region.counts.size for region in recording.regions):
            raise EOFError
        return recording
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"{path} is a spectrometer's own file, which needs an optional part of labrig. "
            'Run `pip install ".[spectra]"` in the checkout of labrig, or export it as text.'
        ) from None
    except Exception as error:  # A damaged file fails in many ways within the libraries.
        raise InputError(
            f"{path} is damaged, or of a version that cannot be read ({type(error).__name__}). "
            f"{_EXPORT}"
        ) from None


def _text(recording: _Recording, region: _Region, path: Path) -> str:
    frames, tracks, pixels = region.counts.shape
    if tracks > MAX_TRACKS:
        raise InputError(
            f"{path} is an image of {tracks} rows, not a spectrum. Bin the rows that hold the "
            "light in the spectrometer's program, and save it again."
        )
    if not np.isfinite(region.axis).all():
        raise _uncalibrated(path)
    steps = np.diff(region.axis)
    counts_pixels = np.array_equal(region.axis - np.arange(pixels), np.full(pixels, region.axis[0]))
    if (counts_pixels and region.axis[0] <= 1) or not ((steps > 0).all() or (steps < 0).all()):
        raise _uncalibrated(path)
    headings = [
        recording.heading + f" frame {frame + 1}" * (frames > 1) + f" track {n + 1}" * (tracks > 1)
        for frame, n in np.ndindex(frames, tracks)
    ]
    text = io.StringIO()
    text.write(f"Exposure: {recording.exposure_s:.6g} s\n" if recording.exposure_s > 0 else "\n")
    text.write("\t".join([recording.axis_heading, *headings]) + "\n")
    values = np.column_stack([region.axis, region.counts.reshape(-1, pixels).T])
    np.savetxt(text, values, fmt="%.10e", delimiter="\t")
    return text.getvalue()


def _uncalibrated(path: Path) -> InputError:
    return InputError(
        f"{path} has no wavelength calibration. Calibrate it in the spectrometer's program, and "
        "save it again."
    )


def _raman(path: Path) -> InputError:
    return InputError(
        f"{path} has an axis of Raman shifts. Set the axis to wavelength in the spectrometer's "
        "program, and save it again."
    )


def _polynomial_axis(coefficients: Any, pixels: int, detector_pixels: int, path: Path) -> Array:
    """Both makers count pixels from 1. A spectrum that was glued is wider than the detector."""
    if pixels < detector_pixels:
        raise InputError(
            f"{path} is cropped or binned to {pixels} of {detector_pixels} pixels, and does not "
            f"say which of them its calibration counts. {_EXPORT}"
        )
    return np.asarray(polyval(np.arange(1.0, pixels + 1), list(coefficients)))


def _spe(data: bytes, path: Path) -> _Recording:
    from spexread.structdef import EnumDataType, SPEInfoHeader

    header = SPEInfoHeader.from_buffer_copy(data)
    if header.file_header_ver >= 3:
        return _lightfield(data, header.XMLOffset, path)
    calibration = header.xcalibration
    if calibration.calib_valid and calibration.polynom_unit == _SPE_RAMAN:
        raise _raman(path)
    if not calibration.calib_valid or calibration.polynom_unit not in _SPE_UNITS:
        raise _uncalibrated(path)
    coefficients = calibration.polynom_coeff[: calibration.polynom_order + 1]
    axis = _polynomial_axis(coefficients, header.xdim, header.xDimDet, path)
    shape = (header.NumFrames, header.ydim, header.xdim)
    kind = np.dtype(EnumDataType(header.datatype).name).newbyteorder("<")
    counts = np.frombuffer(data, kind, int(np.prod(shape)), _SPE_HEADER_BYTES).reshape(shape)
    exposure_s = header.exp_sec * max(header.lavgexp, 1)
    return _Recording([_Region(axis, counts)], exposure_s, _SPE_UNITS[calibration.polynom_unit])


def _lightfield(data: bytes, footer_at: int, path: Path) -> _Recording:
    """Version 3 lists its wavelengths, in nm whatever axis was displayed."""
    from spexread.parsing import parse_spe_data, parse_spe_metadata

    info = parse_spe_metadata(path)
    calibration = info.Calibrations.WavelengthCalib
    if calibration is None:
        raise _uncalibrated(path)
    if _SPE_HEADER_BYTES + info.FrameInfo.count * info.FrameInfo.stride > footer_at:
        raise EOFError
    if calibration.orientation != info.Calibrations.SensorInformation.orientation:
        raise InputError(f"{path} was flipped or rotated after its calibration. {_EXPORT}")
    regions = []
    arrays = parse_spe_data(path, info, with_calibration=False)
    for region, array in zip(info.FrameInfo.ROIs, arrays, strict=True):
        axis_nm = np.asarray(calibration.wavelength)
        if len(axis_nm) != region.width:  # The list is of the whole sensor.
            place = region.sensor_mapping
            binned = axis_nm[place.x : place.x + region.width * place.xBin]
            axis_nm = binned.reshape(region.width, place.xBin).mean(axis=1)
        regions.append(_Region(axis_nm, array.to_numpy()))
    return _Recording(regions, _lightfield_exposure_s(ElementTree.fromstring(data[footer_at:])))


def _lightfield_exposure_s(footer: ElementTree.Element) -> float:
    exposure_ms = float(footer.findtext(".//{*}ShutterTiming/{*}ExposureTime") or 0)
    is_summed = footer.findtext(".//{*}FrameCombination/{*}Method") == "Sum"
    frames = int(footer.findtext(".//{*}FrameCombination/{*}FramesCombined") or 1)
    return exposure_ms / 1e3 * (frames if is_summed else 1)


class _EndingFile(io.BufferedReader):
    """sif_parser would wait forever for the next character of a header that is cut off."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and not data:
            raise EOFError
        return data


def _sif(_: bytes, path: Path) -> _Recording:
    from sif_parser import np_open

    with _EndingFile(io.FileIO(path)) as file:
        counts, info = np_open(file)
    if counts.size != info["TotalLength"]:  # The library gives every track the last one's width.
        raise InputError(f"{path} has tracks of different sizes, or is damaged. {_EXPORT}")
    axis_name = info["FrameAxis"].decode("latin-1").lower()
    if "raman" in axis_name:
        raise _raman(path)
    if "wavelength" not in axis_name:
        raise _uncalibrated(path)
    shared, width = info.get("Calibration_data"), info["DetectorDimensions"][0]
    if shared:
        regions = [_Region(_polynomial_axis(shared, counts.shape[2], width, path), counts)]
    else:  # The grating was moved between the frames.
        own = (info[f"Calibration_data_for_frame_{n + 1}"] for n in range(len(counts)))
        axes = (_polynomial_axis(each, counts.shape[2], width, path) for each in own)
        regions = [_Region(axis, frame[None]) for axis, frame in zip(axes, counts, strict=True)]
    exposure_s = info["ExposureTime"] * max(info["AccumulatedCycles"], 1)
    heading = " ".join(info["DataType"].decode("latin-1").split()).replace(" per second", "/s")
    # Solis does not store the unit of its wavelengths, so their range has to show it.
    return _Recording(regions, exposure_s, "Wavelength", heading or "Counts")
