"""Forward and reverse scans of a light I-V stay apart, and different cells stay refused."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats import files
from labrig.workflow.inspect import inspect
from tests.formats.samples import DARK_MA_CM2, VOLTS, rows

HEAD = "V (V),J (mA/cm2)\n"
VOC_V = {"forward": 0.72, "reverse": 1.04}
BOTH = ("forward", "reverse")


def current(v_V, direction):
    return 20 * np.expm1((v_V - VOC_V[direction]) / 0.15)


UP, DOWN = VOLTS, VOLTS[::-1]
F, R = current(UP, "forward"), current(DOWN, "reverse")
FORWARD, REVERSE = rows(UP, F), rows(DOWN, R)
LOOP_V, LOOP_J = np.r_[UP, DOWN], np.r_[F, R]
SIDE_BY_SIDE = rows(UP, F, DOWN, R)


def read(path):
    return files.measurements(files.FileSet(light_iv=path)).light_ivs


def assert_scans(lights, directions):
    assert tuple(light.direction for light in lights) == directions
    for light in lights:
        assert_allclose(light.curve.v_V, VOLTS, atol=1e-9)
        assert_allclose(1e3 * light.curve.j_A_cm2, current(VOLTS, light.direction), atol=1e-6)


LAYOUTS = {
    "forward": (HEAD + FORWARD, ("forward",)),
    "reverse": (HEAD + REVERSE, ("reverse",)),
    "reverse, leads swapped": (HEAD + rows(-DOWN, -R), ("reverse",)),
    "sorted, but headed": ("V,J_rev (mA/cm2)\n" + rows(UP, R[::-1]), ("reverse",)),
    "sorted, but titled": ("Scan direction:,Reverse\n" + HEAD + rows(UP, R[::-1]), ("reverse",)),
    "other text": ("Firmware rev 2\nReverse sweep: off\n" + HEAD + FORWARD, ("forward",)),
    "forward bias": ("Forward bias (V),J (mA/cm2)\n" + REVERSE, ("reverse",)),
    "loop": (HEAD + FORWARD + REVERSE, BOTH),
    "loop, reverse first": (HEAD + REVERSE + FORWARD, BOTH[::-1]),
    "loop, no headings": (FORWARD + REVERSE, BOTH),
    "loop, photocurrent positive": (HEAD + rows(LOOP_V, -LOOP_J), BOTH),
    "loop, leads swapped": (HEAD + rows(-LOOP_V, -LOOP_J), BOTH),
    "loop, voltage turned": (HEAD + rows(-LOOP_V, LOOP_J), BOTH),
    "loop, magnitude": (HEAD + rows(LOOP_V, abs(LOOP_J)), BOTH),
    "loop, twice": (HEAD + 2 * (FORWARD + REVERSE), 2 * BOTH),
    "loop, compliance": (HEAD + FORWARD + "1.2,300\n1.3,300\n1.2,300\n" + REVERSE, BOTH),
    "loop beside a dark one": (
        "V,dark (mA/cm2),light (mA/cm2)\n"
        + rows(LOOP_V, np.r_[DARK_MA_CM2, DARK_MA_CM2[::-1]], LOOP_J),
        BOTH,
    ),
    "a return that stops early": (HEAD + FORWARD + rows(DOWN[:40], R[:40]), ("forward",)),
    "reverse bias afterwards": (
        HEAD + rows(UP[20:], F[20:]) + rows(UP[19::-1], F[19::-1]),
        BOTH[:1],
    ),
    "side by side": ("V,J (mA/cm2),V,J (mA/cm2)\n" + SIDE_BY_SIDE, BOTH),
    "side by side, numbered": ("V1,J1 (mA/cm2),V2,J2 (mA/cm2)\n" + SIDE_BY_SIDE, BOTH),
    "side by side, named above": (
        "Pixel 1 reverse,,Pixel 1 forward,\nV,J (mA/cm2),V,J (mA/cm2)\n" + rows(UP, R[::-1], UP, F),
        BOTH[::-1],
    ),
    "one axis": ("V,Jrev (mA/cm2),Jfwd (mA/cm2)\n" + rows(UP, R[::-1], F), BOTH[::-1]),
    "blocks": (f"Cell 7\n{HEAD}{REVERSE}\n{HEAD}{FORWARD}", BOTH[::-1]),
    "sorted blocks": (
        f"Forward scan\n{HEAD}{FORWARD}\nReverse scan\n{HEAD}" + rows(UP, R[::-1]),
        BOTH,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_scan_comes_back_with_its_direction(save, layout):
    text, directions = LAYOUTS[layout]
    assert_scans(read(save(text)), directions)


def test_the_names_of_sheets_give_the_directions(tmp_path):
    book = openpyxl.Workbook()
    for name in BOTH:
        sheet = book.create_sheet(name.title())
        for row in [HEAD.strip().split(","), *zip(UP, current(UP, name), strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "iv.xlsx")
    assert_scans(read(tmp_path / "iv.xlsx"), BOTH)


def test_a_turning_point_that_is_listed_once_belongs_to_both_scans(save):
    forward, reverse = read(save(HEAD + FORWARD + rows(DOWN[1:], R[1:])))
    assert_allclose([forward.curve.v_V, reverse.curve.v_V], [VOLTS, VOLTS])
    assert_allclose(1e3 * reverse.curve.j_A_cm2, [*R[:0:-1], F[-1]], atol=1e-6)


@pytest.mark.parametrize(("reverse_V", "forward_V"), [(DOWN[:-20], UP), (DOWN, UP[20:])])
def test_a_second_scan_that_starts_elsewhere_keeps_its_own_rows(save, reverse_V, forward_V):
    text = rows(reverse_V, current(reverse_V, "reverse"))
    reverse, forward = read(save(HEAD + text + rows(forward_V, current(forward_V, "forward"))))
    assert (reverse.direction, forward.direction) == ("reverse", "forward")
    assert_allclose(reverse.curve.v_V, reverse_V[::-1])
    assert_allclose(forward.curve.v_V, forward_V)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("directions", [BOTH[:1], BOTH])
def test_noise_in_the_voltage_does_not_split_a_scan(save, seed, directions):
    """The noise is as large as the step, so a quarter of the steps go backwards."""
    up_V = np.arange(-0.1, 1.1, 0.003)
    sweeps = [up_V if way == "forward" else up_V[::-1] for way in directions]
    v_V, j = np.concatenate(sweeps), np.concatenate(list(map(current, sweeps, directions)))
    lights = read(save(HEAD + rows(v_V + np.random.default_rng(seed).normal(0, 0.003, len(j)), j)))
    assert tuple(light.direction for light in lights) == directions
    assert_allclose([len(light.curve.v_V) for light in lights], len(up_V), atol=4)


@pytest.mark.parametrize("every", [1, 10])
def test_rows_in_no_order_are_one_curve_with_no_direction(save, every):
    for seed in range(20):
        shuffled = np.random.default_rng(seed).permutation(np.c_[UP, F][::every])
        (light,) = read(save(HEAD + rows(*shuffled.T)))
        assert light.direction is None
        assert_allclose(light.curve.v_V, VOLTS[::every])


AMBIGUOUS = {
    "same direction": HEAD + FORWARD + rows(UP, R[::-1]),
    "pixels": "Pixel 1,,Pixel 2,\nV,J (mA/cm2),V,J (mA/cm2)\n" + SIDE_BY_SIDE,
    "pixels with directions": "V,px1_fwd (mA/cm2),px2_rev (mA/cm2)\n" + rows(UP, F, R[::-1]),
    "cells in blocks": f"Cell A\n{HEAD}{FORWARD}\nCell B\n{HEAD}{REVERSE}",
    "other names": "V,J control (mA/cm2),V,J treated (mA/cm2)\n" + SIDE_BY_SIDE,
    "two loops": "V,J1 (mA/cm2),J2 (mA/cm2)\n" + rows(LOOP_V, LOOP_J, 0.9 * LOOP_J),
    "two pairs": rows(UP, F, DOWN, R, UP, 0.9 * F, DOWN, 0.9 * R),
}


@pytest.mark.parametrize("layout", AMBIGUOUS)
def test_curves_that_may_be_of_different_cells_are_refused(save, layout):
    with pytest.raises(InputError, match=r"lit I-V curves.*data.txt#1"):
        read(save(AMBIGUOUS[layout]))


def test_one_pair_is_picked_from_several(save):
    path = save(AMBIGUOUS["two pairs"])
    assert_scans(read(path.with_name(f"{path.name}#1,2")), BOTH)


@pytest.mark.parametrize("missing", ["n/a", "NaN", "#N/A"])
def test_a_first_row_without_a_reading_is_not_taken_for_the_units(save, missing):
    path = save(f"{HEAD}-0.21,{missing}\n{FORWARD}{REVERSE}")
    found = files.measurements(files.FileSet(light_iv=path, area_cm2=0.25))
    assert_scans(found.light_ivs, BOTH)
    assert any("Line 2 has no reading" in note for note in found.assumptions)


@pytest.mark.parametrize("missing", ["n/a", "NaN", "inf", "#DIV/0!", "", "about -0.21"])
@pytest.mark.parametrize("layout", ["reverse", "one axis", "side by side"])
def test_a_first_row_without_a_voltage_is_not_taken_for_the_headings(save, layout, missing):
    text, directions = LAYOUTS[layout]
    heading, first, rest = text.split("\n", 2)
    damaged = ",".join([missing, *first.split(",")[1:]])
    path = save("\n".join([heading, damaged, first, rest]))
    found = files.measurements(files.FileSet(light_iv=path, area_cm2=0.25))
    assert_scans(found.light_ivs, directions)
    assert not any("No heading" in note for note in found.assumptions)


def test_a_sheet_whose_scan_cannot_be_read_is_named(tmp_path):
    book = openpyxl.Workbook()
    for name, voltages in zip(BOTH, ([f"{v_V:.2f} V" for v_V in UP], UP), strict=True):
        sheet = book.create_sheet(name)
        for row in [HEAD.strip().split(","), *zip(voltages, current(UP, name), strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "iv.xlsx")
    found = files.measurements(files.FileSet(light_iv=tmp_path / "iv.xlsx"))
    assert_scans(found.light_ivs, ("reverse",))
    (note,) = (each for each in found.assumptions if "is skipped" in each)
    assert "Sheet 'forward'" in note


def test_a_dark_loop_is_averaged(save):
    text = HEAD + rows(UP, 0.99 * DARK_MA_CM2) + rows(DOWN, 1.01 * DARK_MA_CM2[::-1])
    dark = files.measurements(files.FileSet(dark_iv=save(text))).dark_iv
    assert_allclose(1e3 * dark.j_A_cm2, DARK_MA_CM2, rtol=1e-6)


def test_inspect_gives_the_figures_of_each_scan(save):
    found = inspect(save(LAYOUTS["loop"][0]))
    assert [len(curve.x) for curve in found.curves] == [len(LOOP_V)]
    assert found.figures[0]["voc_V"] == pytest.approx(VOC_V["forward"], abs=1e-4)
    for note, direction in zip(found.notes[-2:], BOTH, strict=True):
        assert f"Voc is {VOC_V[direction]:.4f} V" in note
        assert f"{direction} scan" in note
