"""Princeton .spe and Andor .sif files, written here byte by byte."""

import struct
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats import files
from labrig.workflow.inspect import inspect

needs_the_extra = pytest.mark.skipif(
    not (find_spec("spexread") and find_spec("sif_parser")), reason="labrig[spectra] is absent"
)
PIXELS = np.arange(1, 129)
POLYNOMIAL = (600.0, 1.5, -1e-3)
NM = 600 + 1.5 * PIXELS - 1e-3 * PIXELS**2
COUNTS = np.round(30000 * np.exp(-(((NM - 700) / 15) ** 2)) + 5)
ONE = COUNTS[None, None]


def spe_header(counts, version):
    header = bytearray(4100)
    frames, height, width = counts.shape
    for form, offset, value in (
        ("H", 6, len(PIXELS)),
        ("H", 42, width),
        ("h", 108, 3),
        ("H", 656, height),
        ("i", 1446, frames),
        ("f", 1992, version),
        ("i", 2996, 0x01234567),
    ):
        struct.pack_into(f"<{form}", header, offset, value)
    return header


def winspec(counts=ONE, exposure_s=0.5, sums=1, is_calibrated=True, unit=4):
    header = spe_header(counts, 2.5)
    struct.pack_into("<f", header, 10, exposure_s)
    struct.pack_into("<i", header, 668, sums)
    struct.pack_into("4b", header, 3098, is_calibrated, unit, unit, 2)
    struct.pack_into("<3d", header, 3263, *POLYNOMIAL)
    return bytes(header) + counts.astype("<u2").tobytes()


def lightfield(counts=ONE, exposure_s=0.5, sums=1, is_calibrated=True, second=None):
    """`second` is the first pixel, the binning and the counts of another region."""
    regions = [(0, 1, counts), *([second] if second else [])]
    blocks = mappings = ""
    for n, (x, binning, values) in enumerate(regions, 3):
        _, height, width = values.shape
        blocks += (
            f'<DataBlock type="Region" count="1" width="{width}" height="{height}" '
            f'size="{2 * width * height}" stride="{2 * width * height}" calibrations="2,{n}"/>'
        )
        mappings += (
            f'<SensorMapping id="{n}" x="{x}" y="0" width="{width * binning}" height="{height}" '
            f'xBinning="{binning}" yBinning="1"/>'
        )
    frames = np.hstack([values.reshape(len(counts), -1) for *_, values in regions]).astype("<u2")
    wavelengths = (
        '<WavelengthMapping id="1" orientation="Normal">'
        f"<Wavelength>{','.join(map(str, NM))}</Wavelength></WavelengthMapping>"
    )
    footer = (
        '<SpeFormat version="3.0" xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat>'
        f'<DataBlock type="Frame" count="{len(counts)}" pixelFormat="MonochromeUnsigned16" '
        f'size="{frames[0].nbytes}" stride="{frames[0].nbytes}" calibrations="1">{blocks}'
        f"</DataBlock></DataFormat><Calibrations>{wavelengths * is_calibrated}"
        f'<SensorInformation id="2" orientation="Normal" width="128" height="100"/>{mappings}'
        f"</Calibrations><ShutterTiming><ExposureTime>{1e3 * exposure_s}</ExposureTime>"
        "</ShutterTiming><FrameCombination><Method>Sum</Method>"
        f"<FramesCombined>{sums}</FramesCombined></FrameCombination></SpeFormat>"
    )
    header = spe_header(counts, 3.0)
    struct.pack_into("<Q", header, 678, 4100 + frames.nbytes)
    return bytes(header) + frames.tobytes() + footer.encode()


def solis(counts=ONE, exposure_s=0.5, sums=1, is_calibrated=True, axis="Wavelength"):
    frames, height, width = counts.shape
    polynomial = " ".join(map(str, POLYNOMIAL if is_calibrated else (0, 1, 0)))
    header = (
        "Andor Technology Multi-Channel File\n65538 1\n"
        f"65565 0 0 1 1500000000 -60 {' ' * 10}0 {exposure_s} 1 1 {sums} \0 1 1e-06 0 1 0 0 0 0 "
        f"{'0 ' * 16}500 0\nDU401\n128 100 5\na.sif \n65538 1\n \n65538 {' ' * 8}0 0\n"
        + "0\n"
        * 15
        + f"65539 {polynomial} 0\n0 1 0 0\n0 1 0 0\n422\n13\n13\n1\n"
        f"{len(axis)}\n{axis}6\nCounts12\nPixel number65541 1 100 128 1 "
        f"{frames} 1 {counts.size} {height * width}\n65538 1 {height} {width} 1 1 1 0\n"
        + "0\n"
        * (frames + 1)
    )
    return header.encode() + counts.astype("<f4").tobytes()


WRITERS = pytest.mark.parametrize("write", [winspec, lightfield, solis])


@pytest.fixture
def store(tmp_path):
    def store(data, name="cell"):
        path = tmp_path / f"{name}.{'sif' if data.startswith(b'Andor') else 'spe'}"
        path.write_bytes(data)
        return path

    return store


@needs_the_extra
@WRITERS
def test_a_series_is_brought_to_one_exposure(store, write):
    paths = (
        store(write(exposure_s=0.5, sums=4), "el_1mAcm-2"),
        store(write(exposure_s=0.1), "el_10mAcm-2"),
    )
    low, high = files.measurements(files.FileSet(el=paths)).el
    assert_allclose([low.j_A_cm2, high.j_A_cm2], [1e-3, 1e-2])
    assert_allclose(low.wavelength_nm, NM)
    assert_allclose([low.photons_per_nm, high.photons_per_nm], [COUNTS / 2, COUNTS / 0.1])


@needs_the_extra
@WRITERS
def test_each_frame_and_track_is_a_spectrum_to_pick(store, write):
    path = store(write(COUNTS + np.arange(6).reshape(3, 2, 1)), "el_1mAcm-2")
    found = inspect(path)
    assert (found.kind, found.curves[3].name) == ("el", "Counts frame 2 track 2")
    assert_allclose([curve.y for curve in found.curves], COUNTS + np.arange(6)[:, None])
    with pytest.raises(InputError, match="#1"):
        files.measurements(files.FileSet(el=(path,)))
    (picked,) = files.measurements(files.FileSet(el=(path.with_name(f"{path.name}#4"),))).el
    assert_allclose(picked.photons_per_nm, COUNTS + 3)


@needs_the_extra
def test_a_binned_region_has_the_wavelengths_of_its_own_pixels(store):
    whole, part = inspect(store(lightfield(second=(40, 2, ONE[..., 50:80])))).curves
    assert_allclose([whole.x, whole.y], [NM, COUNTS])
    assert_allclose([part.x, part.y], [(NM[40:100:2] + NM[41:100:2]) / 2, COUNTS[50:80]])


@needs_the_extra
@WRITERS
def test_what_is_not_a_calibrated_spectrum_is_refused(store, write):
    for data, message in (
        (write(is_calibrated=False), "no wavelength calibration"),
        (write(ONE.repeat(20, axis=1)), "an image of 20 rows"),
        (write()[:-100], "damaged"),
        (write()[:150], "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            inspect(store(data))


@needs_the_extra
def test_an_axis_that_cannot_be_trusted_is_refused(store):
    for data, message in (
        (winspec(unit=6), "Raman"),
        (solis(axis="Raman shift"), "Raman"),
        (solis(axis="Pixel number"), "no wavelength calibration"),
        (winspec(ONE[..., :64]), "cropped or binned"),
        (solis(ONE[..., :64]), "cropped or binned"),
        (solis().replace(b" 1 128 128\n", b" 1 192 192\n"), "tracks of different sizes"),
        (lightfield().replace(b'"Frame" count="1"', b'"Frame" count="2"'), "damaged"),
        (winspec().replace(struct.pack("<d", 600), struct.pack("<d", np.inf)), "no wavelength"),
    ):
        with pytest.raises(InputError, match=message):
            inspect(store(data))


@WRITERS
def test_without_the_libraries_the_error_names_the_extra(store, write, monkeypatch):
    for module in ("spexread.structdef", "sif_parser"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install.*\[spectra\]"):
        inspect(store(write()))
