"""Which columns belong together, which are picked, and which of them the notes speak of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.readers.series import Hints
from labrig.formats.table.sheets import write_xlsx
from labrig.workflow.inspect import inspect
from tests.formats.samples import BOTTOM, DARK_MA_CM2, GLOW, LIGHT_MA_CM2, NM, TOP, VOLTS, rows

SUN = 500 / NM
DARK_V = VOLTS - 0.1
J = LIGHT_MA_CM2
IV = {"v": DARK_V, "i": DARK_MA_CM2 / 1e3, "V": VOLTS, "I": J / 1e3, "T": 25 + VOLTS / 50}


def table(heading, columns):
    """Short columns end in empty cells."""
    length = max(map(len, columns))
    cells = [
        [*(f"{value:.10g}" for value in each), *[""] * (length - len(each))] for each in columns
    ]
    return (heading and heading + "\n") + rows(*cells, form=",".join(["{}"] * len(cells)))


def pick(path, numbers):
    return path.with_name(f"{path.name}#{numbers}")


@pytest.mark.parametrize("short", ["", "vi", "VI"])
@pytest.mark.parametrize(
    ("heading", "order"),
    [
        ("darkV,darkI,darkT,lightV,lightI,lightT", "viTVIT"),
        ("lighti,lightv,lightt,darki,darkv,darkt", "IVTivT"),
        ("darkV,lightV,lightI,darkI", "vVIi"),
        ("V1,V2,I1,I2", "vViI"),
        ("V,V,I,I", "vViI"),
        ("Va,Vb,I1,I2", "vViI"),
        ("V,I,I,V", "viIV"),
        ("I,V,V,I", "ivVI"),
        ("T,I,V,T,I,V,T", "TivTIVT"),
        ("V,I,T,sweep,I", "viTVI"),
        ("I,V,T,I,x", "ivTIV"),
        ("V,I,T,Vset,I", "viTVI"),
        ("Vd,Id,Td,Vl,Il,Tl", "viTVIT"),
        ("Vdark,Idark,Tdark,Vill,Iill,Till", "viTVIT"),
        ("V before,V after,I1,I2", "vViI"),
        ("", "viTVIT"),
        ("", "viVI"),
        ("", "ivIV"),
        ("", "ivTIVT"),
    ],
)
def test_a_current_keeps_its_own_voltages(save, heading, order, short):
    columns = [IV[key][: 126 if key in short else None] for key in order]
    path = save(table(heading, columns))
    found = files.measurements(files.FileSet(light_iv=path, dark_iv=path, current_unit="A/cm2"))
    for curve, (v, j) in ((found.light_ivs[0].curve, "VI"), (found.dark_iv, "vi")):
        assert_allclose(curve.v_V, columns[order.index(v)], atol=1e-9)
        assert_allclose(curve.j_A_cm2, columns[order.index(j)], atol=1e-9)


def test_currents_that_could_belong_to_either_voltage_are_refused(save):
    path = save(table("V,V,I,I,I", [IV[key] for key in "vViII"]))
    with pytest.raises(InputError, match="not clear which columns belong"):
        inspect(path)


STEADY = 25 + np.sin(1e3 * VOLTS) / 20
DROPPED_V = VOLTS - J / 200


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("V (V),J1,J2,Photodiode (V)", [VOLTS, J, J + 5, STEADY]),
        ("Monitor (V),V (V),J1,J2", [STEADY, VOLTS, J, J + 5]),
        ("V (V),Ref diode (V),J1,J2", [VOLTS, STEADY, J, J + 5]),
        ("V (V),J1,J2,V-IRs (V)", [VOLTS, J, J + 5, DROPPED_V]),
        ("V applied,V measured,J1,J2", [DROPPED_V, VOLTS, J, J + 5]),
        ("V (mV),V (V),J1,J2", [1e3 * VOLTS, VOLTS, J, J + 5]),
        ("V (V),J1,Field (MV/m),J2", [VOLTS, J, 2 * VOLTS, J + 5]),
        ("V (V),J1,J2,J+Jsc", [VOLTS, J, J + 5, J - J[0]]),
        ("X1,Y1,X2,Y2,T", [VOLTS, J, VOLTS, J + 5, STEADY]),
    ],
)
def test_a_column_beside_the_sweep_does_not_take_a_current(save, heading, columns):
    curves = inspect(save(table(heading, columns)), "iv", Hints(current_unit="mA/cm2")).curves
    assert_allclose([[c.x, c.y] for c in curves], [[VOLTS, J], [VOLTS, J + 5]], atol=1e-8)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("nm,EQE 1,EQE 2,Bandwidth (nm)", [NM, TOP, BOTTOM, 5 + NM / 900]),
        ("nm,EQE 1,EQE 2,Penetration depth (nm)", [NM, TOP, BOTTOM, NM**2 / 900]),
        ("nm,EQE 1,Motor,EQE 2", [NM, TOP, 2 * NM + 7, BOTTOM]),
    ],
)
def test_a_column_beside_the_wavelength_does_not_take_an_eqe(save, heading, columns):
    curves = inspect(save(table(heading, columns)), "eqe").curves
    assert_allclose([[c.x, c.y] for c in curves], [[NM, TOP], [NM, BOTTOM]])


SPECTRAL = {"x": NM, "y": TOP, "X": NM + 35, "Y": BOTTOM, "T": 25 + NM / 1e4}


@pytest.mark.parametrize("kind", ["eqe", "el", "spectrum"])
@pytest.mark.parametrize(
    ("heading", "order"),
    [
        ("nm,{0},Temp,nm,{0},Temp", "xyTXYT"),
        ("{0},nm,Temp,{0},nm,Temp", "yxTYXT"),
        ("nm,nm,{0},{0}", "xXyY"),
        ("nm,{0},{0},nm", "xyYX"),
        ("wlTop,wlBottom,bottom {0},top {0}", "xXYy"),
        ("Wavelength,{0},Temp,x2,{0}", "xyTXY"),
    ],
)
def test_a_spectral_curve_keeps_its_own_axis(save, kind, heading, order):
    name = {"eqe": "EQE", "el": "Counts", "spectrum": "W/m2/nm"}[kind]
    top, bottom = inspect(
        save(table(heading.format(name), [SPECTRAL[k] for k in order])), kind
    ).curves
    assert_allclose([top.x, top.y, bottom.x, bottom.y], [NM, TOP, NM + 35, BOTTOM])


def test_smooth_spectra_are_not_taken_for_axes(save):
    path = save(table("In mW/m2/nm\nnm,a,b,c", [NM, 1e3 * SUN, 900 * SUN, 800 * SUN]))
    assert_allclose([c.y for c in inspect(path, "spectrum").curves], np.outer([1, 0.9, 0.8], SUN))


@pytest.mark.parametrize("energy", ["E", "eV"])
def test_an_energy_axis_close_to_the_wavelengths_is_not_their_mirror(save, energy):
    path = save(table(f"nm,top,{energy},bottom", [NM, TOP, 1239.841984 / (NM + 3), BOTTOM]))
    assert_allclose(inspect(path, "eqe").curves[1].x, NM + 3)


@pytest.mark.parametrize("heading", ["Voltage,j_sc", "V,Jsc", "U (V),Jsc (mA/cm2)"])
def test_a_swept_current_may_be_headed_jsc(save, heading):
    (curve,) = inspect(save(table(heading, [VOLTS, J]))).curves
    assert_allclose(curve.y, J)


def test_a_logged_jsc_is_not_a_curve(save):
    (curve,) = inspect(save(table("V,Jsc,J", [VOLTS, 20 + VOLTS / 9, J]))).curves
    assert_allclose(curve.y, J)


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize(
    "order",
    [
        [*range(25, 116, 10), 110, 113, 120, 118, 122, 124],
        np.random.default_rng(0).permutation(131),
    ],
)
def test_a_bare_iv_may_be_in_any_order(save, order, is_swapped):
    columns = [VOLTS[order], J[order]]
    (curve,) = inspect(save(table("", columns[::-1] if is_swapped else columns)), "iv").curves
    assert_allclose([curve.x, curve.y], columns)


def test_unrelated_numbers_are_not_an_iv(save):
    with pytest.raises(InputError, match="no column is a swept voltage"):
        inspect(save(table("", np.random.default_rng(0).random((2, 30)))), "iv")


@pytest.mark.parametrize(
    ("kind", "heading", "columns"),
    [
        ("spectrum", "", [NM, SUN, SUN * NM * 5e15, 10 * SUN.cumsum()]),
        ("spectrum", "nm,W/m2/nm,lux", [NM, SUN, SUN]),
        ("eqe", "", [NM, TOP, GLOW]),
        ("eqe", "", [NM, TOP, TOP.cumsum()]),
        ("eqe", "nm,EQE,Wavelength (eV),EQE", [NM, TOP, NM, TOP]),
        ("iv", "V,J,J", [VOLTS, J, 100 * J]),
        ("iv", "V,J (mA/cm2),J (10^-3 A/cm2)", [VOLTS, J, J]),
        ("el", "nm,1 mA/cm2,2 mA/cm2 (W/m2/THz)", [NM, GLOW, GLOW]),
    ],
)
def test_columns_that_are_not_picked_change_nothing(save, kind, heading, columns):
    (curve,) = inspect(pick(save(table(heading, columns)), 1), kind).curves
    assert not curve.doubt
    assert_allclose(curve.y, columns[1])


@pytest.mark.parametrize(
    ("kind", "heading", "columns", "unit"),
    [
        ("el", "nm,Flux (photons/s/cm2/nm),,", [NM, GLOW, GLOW / 2, GLOW / 50], "photons/s/cm2/nm"),
        ("el", "nm,1 mA,2 mA\n,W/cm2/nm,", [NM, GLOW, 2 * GLOW], "W/cm2/nm"),
        ("el", "Wavelength,W/cm2/nm,\n,1 mA,2 mA", [NM, GLOW, 2 * GLOW], "W/cm2/nm"),
        ("el", "nm,1 mA,2 mA\n,W/cm2/nm,", [NM, np.sin(NM), 1e3 * GLOW], "W/cm2/nm"),
        ("el", "nm,1 mA (W/cm2/nm),2 mA", [NM, GLOW, 2 * GLOW], "W/cm2/nm"),
        ("eqe", "Wavelength (nm),EQE,", [NM, TOP, BOTTOM], "fraction"),
        ("spectrum", "nm,Irradiance (W/m2/nm),,", [NM, SUN, SUN / 2, 9 * SUN], "W/m2/nm"),
        ("iv", "V,I (A),", [VOLTS, J, DARK_MA_CM2], "A"),
        ("iv", "V,I (A),\n,light,dark", [VOLTS, J, DARK_MA_CM2], "A"),
        ("iv", ",I (A),\nV,light,dark", [VOLTS, J, DARK_MA_CM2], "A"),
    ],
)
def test_a_merged_heading_holds_for_all_its_columns(save, kind, heading, columns, unit):
    curves = inspect(save(table(heading, columns)), kind).curves
    assert {curve.y_unit for curve in curves} == {unit}
    assert_allclose([curve.y for curve in curves], columns[1:])


def test_a_heading_does_not_spread_to_another_quantity(save):
    assert len(inspect(save(table("V,I (A),,", [VOLTS, J, VOLTS * 9 + 2, VOLTS * 0]))).curves) == 1
    assert len(inspect(save(table("nm,EQE,", [NM, TOP, 25 + np.sin(NM)]))).curves) == 1


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        *(("V,I (A),", [VOLTS, J, y]) for y in (VOLTS * J, abs(J), J / 4, STEADY)),
        *(
            ("nm,EQE,", [NM, TOP, y])
            for y in (TOP * NM / 1240, TOP.cumsum() / TOP.sum(), TOP / 1e9)
        ),
    ],
)
def test_a_heading_does_not_spread_to_a_column_that_is_derived_from_it(save, heading, columns):
    (curve,) = inspect(save(table(heading, columns))).curves
    assert_allclose(curve.y, columns[1])


def test_a_whole_number_in_brackets_is_negative_except_in_the_headings(save):
    path = save("V (mV),J (mA/cm2)\n(100),(20)\n0,(20)\n300,(19)\n500,(8)\n600,12\n")
    (curve,) = inspect(path).curves
    assert_allclose([curve.x, curve.y], [[-0.1, 0, 0.3, 0.5, 0.6], [-20, -20, -19, -8, 12]])
    assert_allclose(inspect(save(table("nm,EQE\n(nm),(1)", [NM, TOP]))).curves[0].y, TOP)


def test_a_table_of_subcells_may_be_picked_only_as_a_whole(save):
    path = save("J (mA/cm2),V1 (V),V2 (V)\n1,1.3,0.9\n10,1.4,1.0\n")
    found = files.measurements(files.FileSet(subcell_voltages=pick(path, "1,2")))
    assert_allclose(found.subcell_voltages.v_V, [[1.3, 1.4], [0.9, 1.0]])
    with pytest.raises(InputError, match="read as a whole"):
        files.measurements(files.FileSet(subcell_voltages=pick(path, 2)))


def test_the_warnings_speak_only_of_the_picked_curve(save):
    body = table("V,I (A)", [VOLTS, J / 1e3])
    ivs = save(f"Area: 1 cm2\n{body}Area: 2 cm2\n{body}")
    el = save(table("nm,1 mA (photons),2 mA (W/cm2/nm)", [NM, GLOW, GLOW]), "el.csv")
    given = {"area_cm2": 1, "el": (pick(el, 1),), "el_unit": "photons"}
    assert not files.measurements(files.FileSet(light_iv=pick(ivs, 1), **given)).warnings
    (warning,) = files.measurements(files.FileSet(light_iv=pick(ivs, 2), **given)).warnings
    assert "an area of 2 cm²" in warning


def test_fields_may_be_padded_with_zero_bytes(save):
    body = rows(NM, GLOW, form="{}\0\0;{}\0\0\0").replace("600.0", "6\0\0.0")
    (curve,) = inspect(save("Probe: A1" + "\0" * 900 + "\nnm\0\0;Counts\0\n" + body)).curves
    assert_allclose([curve.x, curve.y], [NM[NM != 600], GLOW[NM != 600]])


def notes(**given):
    return " ".join(files.measurements(files.FileSet(**given)).assumptions)


def test_the_notes_of_a_dark_curve_stay_out_of_the_light_one(save):
    dark = [1e3 * DARK_V, -DARK_MA_CM2.clip(None, 50)]
    path = save(table("V,dark (mA/cm2),V (V),light (mA/cm2),Temp", [*dark, VOLTS, J, IV["T"]]))
    for word in ("sign", "compliance", "mV"):
        assert word in notes(dark_iv=path)
        assert word not in notes(light_iv=path)
    assert "Temp" not in notes(light_iv=path)
    assert "Temp" in " ".join(inspect(path).notes)


def test_the_notes_speak_only_of_the_picked_table(tmp_path):
    path = tmp_path / "book.xlsx"
    sheets = {
        "first": [("µm", "EQE"), *zip(NM / 1e3, 100 * TOP, strict=True)],
        "second": [("nm", "EQE"), *zip(NM, BOTTOM, strict=True)],
        "other": [("V", "J"), *zip(VOLTS, J, strict=True)],
    }
    write_xlsx(path, sheets)
    for word in ("first", "µm", "percent"):
        assert word in notes(eqe=(pick(path, 1),))
        assert word not in notes(eqe=(pick(path, 2),))
        assert word not in " ".join(inspect(pick(path, 2), "eqe").notes)
    assert "other" not in notes(eqe=(path,))
    assert "'first'" not in notes(light_iv=path)
