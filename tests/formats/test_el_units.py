"""EL that nothing calls photons or power is marked, since it may be raw counts."""

import pytest

from labrig.formats import files
from tests.formats.samples import GLOW, NM, rows


def spectrum(unit, injection="1 mA/cm2"):
    return f"Wavelength (nm),{injection} {unit}\n" + rows(NM, GLOW)


def peaks(unit):
    heading = f"J (mA/cm2),top 680 nm {unit},bottom 890 nm {unit},V (V)\n"
    return heading + "1,0.8,11,2.1\n10,21,240,2.3\n"


def named_peaks(unit):
    return f"J (mA/cm2),top {unit},bottom {unit}\n1,0.8,11\n10,21,240\n"


@pytest.mark.parametrize("layout", [spectrum, peaks, named_peaks])
@pytest.mark.parametrize(
    ("unit", "option", "is_stated"),
    [
        ("", None, False),
        ("(counts)", None, False),
        ("(a.u.)", None, False),
        ("(photon counts)", None, False),
        ("photons (a.u.)", None, True),
        ("(photons/s/cm2/nm)", None, True),
        ("(counts)", "photons", True),
    ],
)
def test_the_unit_is_stated_by_a_heading_or_the_option(save, layout, unit, option, is_stated):
    found = files.measurements(files.FileSet(el=(save(layout(unit)),), el_unit=option))
    assert found.el_unit_is_stated is is_stated
    assert any("raw counts" in note for note in found.assumptions) is not is_stated


def test_one_file_without_a_unit_marks_the_whole_set(save):
    paths = (save(spectrum("power"), "a.csv"), save(spectrum("", "10 mA/cm2"), "b.csv"))
    assert files.measurements(files.FileSet(el=paths[:1])).el_unit_is_stated
    assert not files.measurements(files.FileSet(el=paths)).el_unit_is_stated
