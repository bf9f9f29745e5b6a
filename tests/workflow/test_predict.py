import csv

import numpy as np
import pytest
from pytest import approx

from calibration.spectra import Spectrum, reference_spectrum
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.config import cellfile
from labrig.physics.photocurrent import photocurrent_A_cm2
from labrig.workflow.predict import predict, predict_many
from tests.physics.cells import AREA_CM2, NESSWETTER


@pytest.fixture
def cell(tmp_path):
    cellfile.write(NESSWETTER, tmp_path / "cell.toml")
    return tmp_path / "cell.toml"


@pytest.fixture
def eqe(tmp_path):
    nm = np.arange(300.0, 2001, 7)
    edges = [0 * nm] + [0.9 / (1 + np.exp((nm - edge) / 5)) for edge in (660, 880, 1850)]
    np.savetxt(tmp_path / "eqe.csv", np.column_stack([nm, *np.diff(edges, axis=0)]), delimiter=",")
    return tmp_path / "eqe.csv"


@pytest.fixture
def day(tmp_path):
    nm = np.arange(305.0, 2500, 10)
    sun = reference_spectrum("am1.5g")
    noon = np.interp(nm, sun.wavelength_nm, sun.irradiance_W_m2_nm)
    rows = np.array([noon, 0.3 * noon * nm / 900, 0 * nm])
    header = "wavelength (nm),noon,=evening,night"
    np.savetxt(tmp_path / "day.csv", np.c_[nm, rows.T], delimiter=",", header=header, comments="")
    return tmp_path / "day.csv", nm, rows


def per_area(*currents_A):
    return ",".join(str(1e3 * each / AREA_CM2) for each in currents_A)


def test_the_command_gives_the_papers_voltages_and_a_curve_in_both_directions(cli, cell):
    found = cli("predict", cell, "--photocurrents", per_area(0.475, 0.5, 1.342), "--json").json
    assert [each["voc_V"] for each in found["subcells"]] == approx(
        [1.3805, 1.0222, 0.256], abs=1e-4
    )
    assert found["stack"]["efficiency"] is None
    curve = found["curve"]
    assert curve["v_V"][0] < 0 < curve["j_mA_cm2"][-1]
    assert np.interp(0, curve["v_V"], curve["j_mA_cm2"]) == approx(-475 / AREA_CM2)


def test_coupling_gains_what_the_paper_says_at_1000_suns(cli, cell):
    arguments = (
        "predict",
        cell,
        "--photocurrents",
        per_area(0.5, 0.5, 0.4),
        "--suns",
        1000,
        "--json",
    )
    on, off = cli(*arguments).json["stack"], cli(*arguments, "--no-coupling").json["stack"]
    assert on["pmax_mW_cm2"] / off["pmax_mW_cm2"] == approx(1.0771, abs=5e-5)


def test_darkness_is_no_error(cli, cell):
    found = cli("predict", cell, "--photocurrents", "0,0,0", "--json").json
    assert (found["stack"]["pmax_mW_cm2"], found["stack"]["ff"]) == (0, None)


def test_efficiency_counts_the_concentrated_light(cell, eqe):
    found = predict(cell, eqe=eqe, spectrum="am0", suns=10)["stack"]
    assert found["efficiency"] == approx(found["pmax_mW_cm2"] / 1366.1, rel=1e-4)


def test_many_spectra_equal_their_photocurrents_one_by_one(cell, eqe, day):
    _, nm, rows = day
    many = predict_many(cell, eqe=eqe, spectra=(nm, rows))
    for k, row in enumerate(rows):
        lit = [1e3 * photocurrent_A_cm2(curve, Spectrum("", nm, row)) for curve in files.eqe(eqe)]
        assert many["pmax_mW_cm2"][k] == approx(predict(cell, lit)["stack"]["pmax_mW_cm2"])
    assert np.isnan(many["ff"][2])


def test_a_file_of_many_spectra_gives_a_row_each(cli, cell, eqe, day, tmp_path):
    arguments = ("predict", cell, "--eqe", eqe, "--spectrum", day[0])
    found = cli(*arguments, "--json", "--csv", tmp_path / "out.csv").json["spectra"]
    assert [each["name"] for each in found] == ["noon", "=evening", "night"]
    expected = predict_many(cell, eqe=eqe, spectra=day[1:])["voc_V"]
    assert [each["stack"]["voc_V"] for each in found] == approx(expected)
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert [row["spectrum"] for row in csv.DictReader(file)] == ["noon", "'=evening", "night"]
    assert "3 spectra" in cli(*arguments).out
    assert cli(*arguments, "--spice", tmp_path / "cell.cir").status == 2


def test_the_netlist_is_written(cli, cell, tmp_path):
    outcome = cli("predict", cell, "--photocurrents", "10,10,10", "--spice", tmp_path / "a.cir")
    assert "Jsc 10 mA/cm²" in outcome.out
    assert "Ilight0 n1 n0 0.302\n" in (tmp_path / "a.cir").read_text(encoding="ascii")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either"),
        (["--spectrum", "am0"], "either"),
        (["--photocurrents", "1,2,3", "--spectrum", "am0"], "either"),
        (["--photocurrents", "1,2"], "3 subcells"),
        (["--photocurrents", "1;2;3"], "Give numbers"),
        (["--photocurrents", "1,-2,3"], "-2 mA"),
        (["--photocurrents", "1,nan,3"], "finite"),
        (["--photocurrents", "1,2,3", "--suns", "nan"], "--suns"),
        (["--photocurrents", "1,2,3", "--suns", "1e300"], "--suns"),
    ],
)
def test_bad_light_is_refused(cli, cell, arguments, words):
    outcome = cli("predict", cell, *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_an_input_is_never_overwritten(cli, cell):
    assert cli("predict", cell, "--photocurrents", "1,2,3", "--csv", cell).status == 2
    assert len(cellfile.read(cell).subcells) == 3


def test_spectra_in_columns_are_refused(cell, eqe, day):
    with pytest.raises(InputError, match="as many values"):
        predict_many(cell, eqe=eqe, spectra=(day[1], day[2].T))


def test_photocurrents_that_need_more_than_the_irradiance_are_refused(cell):
    with pytest.raises(InputError, match="--irradiance is 100"):
        predict(cell, [15.7, 16.6, 44.4], irradiance_W_m2=100)
