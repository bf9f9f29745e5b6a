"""Units of light in their many spellings, and numbers in a heading that are not its unit."""

import pytest
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.readers.series import Hints
from labrig.workflow.inspect import inspect
from tests.formats.samples import NM, rows

EV = 1239.841984 / NM
SUN = 500 / NM
PHOTONS = SUN / EV / 1.602176634e-19
MICROMOLES = PHOTONS / 6.02214076e17
IN_UNIT = {
    "W/m2/nm": SUN,
    "mW/cm²/nm": SUN / 10,
    "W/m²/µm": SUN * 1e3,
    "µW cm-2 nm-1": SUN * 100,
    "kW/(m2 micron)": SUN,
    "watts per square metre per nanometre": SUN,
    "J/s/m2/nm": SUN,
    "erg/s/cm2/Å": SUN * 100,
    "W/m2/eV": SUN * NM / EV,
    "W/m2/meV": SUN * NM / EV / 1e3,
    "µmol/m2/s/nm": MICROMOLES,
    "umol photons m-2 s-1 nm-1": MICROMOLES,
    "mol/(m2 s nm)": MICROMOLES / 1e6,
    "µE m-2 s-1 nm-1": MICROMOLES,
    "microeinstein/m2/s/nm": MICROMOLES,
    "photons/s/cm2/eV": PHOTONS / 1e4 * NM / EV,
    "m-2 s-1 nm-1": PHOTONS,
    "#/cm2/s/nm": PHOTONS / 1e4,
}
UNKNOWN = ["lux/nm", "Wh/m2/nm", "W/ft2/nm", "W/m2/THz", "mol/m2/day/nm", "cal/cm2/min/nm", "W/nm"]


@pytest.mark.parametrize("unit", IN_UNIT)
def test_a_unit_of_irradiance_reads_alike_in_a_heading_in_a_title_and_as_a_hint(save, unit):
    body = rows(NM, IN_UNIT[unit])
    for head, hint in (
        (f"Wavelength (nm),Irradiance ({unit})\n", None),
        (f"Wavelength,Irradiance\nnm,{unit}\n", None),
        (f"Irradiance in {unit}\n", None),
        ("Wavelength (nm),Lamp\n", unit),
        (f"Wavelength (nm),Irradiance ({unit})\n", unit),
    ):
        (curve,) = inspect(save(head + body), "spectrum", Hints(spectrum_unit=hint)).curves
        assert_allclose(curve.y, SUN, rtol=1e-6, err_msg=head)


@pytest.mark.parametrize("unit", [*UNKNOWN, "a.u.", "counts", "photons", "langleys"])
def test_an_unknown_unit_of_irradiance_is_never_taken_for_watts(save, unit):
    with pytest.raises(InputError, match="not in a known unit"):
        files.spectrum(save(f"Wavelength (nm),Irradiance ({unit})\n" + rows(NM, SUN)))


@pytest.mark.parametrize("unit", ["mW/m2/nm", "W/m2/um", "µmol/m2/s/nm", "lux", "photons"])
def test_a_hint_does_not_overrule_the_unit_of_a_spectrum(save, unit):
    path = save(f"nm,Irradiance ({unit})\n" + rows(NM, SUN))
    (curve,) = inspect(path, "spectrum", Hints(spectrum_unit="W/m2/nm")).curves
    assert "contradicts --spectrum-unit" in curve.doubt


@pytest.mark.parametrize("unit", [*UNKNOWN, "W/m2", "W/m2/nm/sr", "1e-3 W/m2/nm", ""])
def test_a_hint_must_be_a_unit_of_spectral_irradiance(unit):
    with pytest.raises(InputError, match="--spectrum-unit"):
        Hints(spectrum_unit=unit)
