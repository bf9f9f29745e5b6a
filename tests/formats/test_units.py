"""Units of light in their many spellings, and numbers in a heading that are not its unit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.readers.series import Hints
from labrig.workflow.inspect import inspect
from tests.formats.samples import GLOW, LIGHT_MA_CM2, NM, PULSE_V, SECONDS, TOP, VOLTS, rows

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
    "µmolm-2s-1nm-1": MICROMOLES,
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
    for head in ("nm,Irradiance ({})", "nm,Irradiance / {}", "Y unit: {}\nnm,Lamp"):
        with pytest.raises(InputError, match="not in a known unit"):
            files.spectrum(save(head.format(unit) + "\n" + rows(NM, SUN)))


@pytest.mark.parametrize("unit", ["mW/m2/nm", "W/m2/um", "µmol/m2/s/nm", "lux", "photons"])
def test_a_hint_does_not_overrule_the_unit_of_a_spectrum(save, unit):
    path = save(f"nm,Irradiance ({unit})\n" + rows(NM, SUN))
    (curve,) = inspect(path, "spectrum", Hints(spectrum_unit="W/m2/nm")).curves
    assert "contradicts --spectrum-unit" in curve.doubt


@pytest.mark.parametrize("unit", [*UNKNOWN, "W/m2", "W/m2/nm/sr", "1e-3 W/m2/nm", ""])
def test_a_hint_must_be_a_unit_of_spectral_irradiance(unit):
    with pytest.raises(InputError, match="--spectrum-unit"):
        Hints(spectrum_unit=unit)


@pytest.mark.parametrize("unit", ["photons/s/cm2/eV", "µmol/m2/s/nm", "W/m²/µm", "µE m-2 s-1 nm-1"])
def test_el_takes_the_same_absolute_units(save, unit):
    body = rows(NM, IN_UNIT[unit])
    for heading, hint in ((f"10 mA/cm2 ({unit})", None), ("10 mA/cm2", unit)):
        found = files.measurements(files.FileSet(el=(save(f"nm,{heading}\n{body}"),), el_unit=hint))
        assert found.el_is_absolute
        assert_allclose(found.el[0].photons_per_nm, PHOTONS / 1e4, rtol=1e-6)


@pytest.mark.parametrize("unit", ["Wh/m2/nm", "W/m2/THz", "cd/m2/nm"])
def test_an_unknown_unit_of_el_is_refused(save, unit):
    path = save(f"nm,10 mA/cm2 ({unit})\n" + rows(NM, GLOW))
    with pytest.raises(InputError, match=r"not in a known unit.*--el-unit"):
        files.measurements(files.FileSet(el=(path,)))


@pytest.mark.parametrize("unit", ["photons/cm2/min/nm", "photons/cm2/nm/pulse"])
def test_el_per_another_time_keeps_its_shape_but_is_not_absolute(save, unit):
    found = files.measurements(
        files.FileSet(el=(save(f"nm,1 mA/cm2 ({unit})\n" + rows(NM, GLOW)),))
    )
    assert not found.el_is_absolute
    assert "cannot be converted" in " ".join(found.assumptions)
    assert_allclose(found.el[0].photons_per_nm, GLOW)


@pytest.mark.parametrize(
    ("head", "values"),
    [
        ("nm,Irradiance (measured)", SUN),
        ("nm,Spectrum (Xe lamp)", SUN),
        ("nm,W/sm/nm", SUN),
        ("nm,W/m2/nm run-1", SUN),
        ("nm,w/o filter (mW/m2/nm)", 1e3 * SUN),
        ("nm,Site W (umol/m2/s/nm)", MICROMOLES),
        ("Units: SI\nUnit ID: 12\nnm,Lamp", SUN),
        ("Detector area 1 cm2, step in nm\nnm,Lamp", SUN),
        ("PPFD (umol/m2/s) 400-700 nm: 2000\nnm,Lamp", SUN),
        ("Irradiance (mW/cm2) 300-1100 nm: 80\nnm,Lamp", SUN),
    ],
)
def test_a_description_or_a_total_is_not_the_unit_of_a_spectrum(save, head, values):
    (curve,) = inspect(save(f"{head}\n{rows(NM, values)}"), "spectrum").curves
    assert not curve.doubt
    assert_allclose(curve.y, SUN, rtol=1e-6)


@pytest.mark.parametrize("heading", ["Intensity (a.u.)", "Normalized irradiance"])
def test_a_relative_spectrum_is_read_only_if_it_sums_to_one_sun(save, heading):
    one_sun = 1000 * SUN / np.trapezoid(SUN, NM)
    found, notes = files.spectrum_with_assumptions(save(f"nm,{heading}\n{rows(NM, one_sun)}"))
    assert found.power_W_cm2 == pytest.approx(0.1)
    assert "sums to one sun" in " ".join(notes)
    with pytest.raises(InputError, match="--spectrum-unit"):
        files.spectrum(save(f"nm,{heading}\n{rows(NM, SUN / SUN.max())}"))


J = LIGHT_MA_CM2
WITH_VALUES = [
    ("eqe", "Wavelength (nm),Absorber (500 nm thick)", NM, TOP, NM, TOP),
    ("eqe", "Wavelength (nm),EQE (5% Cs)", NM, TOP, NM, TOP),
    ("eqe", "Wavelength (nm),film_500nm", NM, TOP, NM, TOP),
    ("eqe", "Wavelength (nm),PVK-500nm", NM, TOP, NM, TOP),
    ("eqe", "Wavelength (nm),thickness (nm) 500", NM, TOP, NM, TOP),
    ("iv", "Voltage,Sample 2021 A/cm2", VOLTS, J / 1e3, VOLTS, J),
    ("eqe", "Energy (eV) with 5 nm slit,EQE at 0.5 V", EV, TOP, NM, TOP),
    ("eqe", "Wavelength (µm; 10 nm steps),cell (2 mA LED)", NM / 1e3, TOP, NM, TOP),
    ("iv", "Voltage (10 mV steps),J (mA/cm2)", VOLTS, J, VOLTS, J),
    ("iv", "V (100 mA limit),J (mA/cm2) 500 nm", VOLTS, J, VOLTS, J),
    ("iv", "Voltage (50 mV/s),J (LED at 2 A)", VOLTS, J, VOLTS, J),
    ("iv", "Voltage,J (100 mW/cm2)", VOLTS, J, VOLTS, J),
    ("iv", "Voltage,J in A/cm2 (after 1.2 V soak)", VOLTS, J / 1e3, VOLTS, J),
    ("iv", "Voltage,Cell 101\nV,A/cm2", VOLTS, J / 1e3, VOLTS, J),
    ("iv", "Voltage 1 mV,Cell 1 A/cm2", VOLTS * 1e3, J / 1e3, VOLTS, J),
    ("spectrum", "nm,Lamp at 550 nm (W/m2/eV)", NM, SUN * NM / EV, NM, SUN),
    ("spectrum", "nm,Lamp (100 mW/cm2)", NM, SUN, NM, SUN),
    ("spectrum", "Set to 100 mW/cm2 with a slit of 5 nm\nnm,Lamp", NM, SUN, NM, SUN),
    ("spectrum", "nm,On 4 cm2 (W/m2/nm)", NM, SUN, NM, SUN),
    ("trace", "Time (2 us steps),CH1 (20 mA pulse)", SECONDS, PULSE_V, SECONDS, PULSE_V),
    ("trace", "Time (ms),CH1 (200 mV range)", SECONDS * 1e3, PULSE_V, SECONDS, PULSE_V),
    ("responsivity", "nm,SR (A/W) with 5% ND,Signal", NM, TOP / EV, NM, TOP / EV),
]


@pytest.mark.parametrize("case", WITH_VALUES, ids=lambda case: case[1])
def test_a_value_in_a_heading_is_not_the_unit_of_its_column(save, case):
    kind, head, x, y, right_x, right_y = case
    (curve,) = inspect(save(f"{head}\n{rows(x, y)}"), kind).curves
    assert not curve.doubt
    assert_allclose(curve.x, right_x, rtol=1e-6, atol=1e-12)
    assert_allclose(curve.y, right_y, rtol=1e-6, atol=1e-9)


AREAS = [
    "Size [cm2]\t4",
    "CellArea (mm^2): 400",
    "Aperture: 4.0 sq cm",
    "Mask,4,cm²",
    "Area / m2 = 4e-4",
    "Surface : 4,0 cm2",
    "Zellfläche;4;cm²",
    "# A = 4 cm2",
    "Area 1: 4 cm2",
    "Area: 2 x 2 cm2",
    "Cell size: 10 mm × 40 mm",
    "Area (µm²)\t4e8",
    "Area: 0.620001 in2",
    "Light: 100 mW/cm2, area: 4 cm2, T: 25 C",
    "Spot size: 1 mm2\nReference cell area: 2 cm2\nStep size: 0.01\nDevice size: 4 cm2",
    "Size: 25 cm2\nActive area: 4 cm2",
    "Aperture area: 4 cm2\nCell area: 5 cm2",
    "Total area: 5 cm2\nActive area: 4 cm2",
    "Area: 4 cm2\nBusbar area: 0.1 cm2\nArea error: 0.01 cm2\nArea resistance (Ohm cm2): 2",
    "Ref area: 2 cm2\tArea: 4 cm2",
    "Substrate: ITO  Area: 4 cm2",
    "Area: 4 ± 0.1 cm2",
    "Area of pixel 2 (cm2): 4",
    "AREA\tQUANT\t4.00000E+000\tSample &Area (cm^2)",
    "Perovskite cell size: 4 cm2",
]
NO_AREAS = [
    "Area: 4, irradiance: 100 mW/cm2",
    "Area 4 Jsc 20 mA cm-2",
    "Buffer size: 4",
    "Beam size: 4 cm2",
    "Area 1: 4 cm2\nArea 2: 1 cm2",
    "Area (cm2)\t4\t1",
    "Area (cm2): unknown, pixel 3",
    "Glass size: 25 x 25 mm",
    "Pixel size: 26 x 26 um",
    "Lamp aperture: 5 x 5 cm",
    "Surface resistance (ohm cm2): 3",
]
AMPERES = "V [V]\tI [A]\n" + rows(VOLTS, 4e-3 * J, between="\t")


@pytest.mark.parametrize("line", AREAS)
def test_the_area_has_many_names_and_units(save, line):
    assert_allclose(files.iv(save(f"{line}\n{AMPERES}")).j_A_cm2, J / 1e3, rtol=1e-5)


def test_the_area_may_be_a_column(save):
    path = save("V,I (A),Area (cm2)\n" + rows(VOLTS, 4e-3 * J, 0 * J + 4))
    assert_allclose(files.iv(path).j_A_cm2, J / 1e3)


@pytest.mark.parametrize("line", NO_AREAS)
def test_an_area_is_not_guessed(save, line):
    with pytest.raises(InputError, match="--area"):
        files.iv(save(f"{line}\n{AMPERES}"))
