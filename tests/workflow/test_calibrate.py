import datetime

import numpy as np
import pytest
from pytest import approx

from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.planning.starter import write_toml, write_virtual
from labrig.workflow import calibrate
from sim_instruments import optics
from tests.virtual import reopen

FLAWS = {"wavelength_offset_nm": 1.5, "throughput_tilt": 1.5, "throughput": {"ext-gainas": 0.5}}


def stored(folder):
    return calibration.read_folder(folder / "calibration")


def edit_rig(folder, change):
    rig = tomlfile.read(folder / "rig.toml")
    change(rig)
    write_toml(folder / "rig.toml", rig)


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    write_virtual(folder)
    return stored(folder)


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flawed")
    write_virtual(folder, errors=FLAWS, calibrated=False)
    assert {kind for kind, _ in stored(folder)} == {"detector"}
    for measure in (calibrate.wavelength, calibrate.throughput, calibrate.source):
        measure(folder / "rig.toml")
    return folder


def test_every_calibration_that_the_bench_comes_with_can_be_measured(calibrated, exact):
    assert stored(calibrated).keys() == exact.keys()


@pytest.mark.parametrize("name", ["g1", "g2"])
def test_the_line_lamp_finds_a_wavelength_offset(calibrated, name):
    curve = stored(calibrated)["wavelength", name]
    assert np.subtract(curve.y, curve.x) == approx(1.5, abs=0.03)
    assert curve.uncertainty < 0.15
    assert "simulated" in curve.origin


def test_the_standard_lamp_puts_all_detectors_on_one_scale(calibrated, exact):
    ratios = []
    for (kind, name), curve in stored(calibrated).items():
        if kind == "throughput":
            nm = np.array(curve.x)
            truth = exact[kind, name](nm) * (nm / 1000) ** 1.5 * (0.5 if "ext" in name else 1)
            ratios += list((curve.y / truth)[nm > 400])
    assert ratios / np.median(ratios) == approx(1, abs=0.008)


def test_each_sources_flux_is_found_against_its_drive(calibrated, exact):
    for name in ("led-405", "laser-803", "laser-975", "spot"):
        drives_A = np.linspace(0.15, 0.9, 9)
        assert stored(calibrated)["source", name](drives_A) == approx(
            exact["source", name](drives_A), rel=2e-3
        )


def test_detectors_are_joined_on_their_overlap_when_the_lamp_drifts(tmp_path, monkeypatch):
    write_virtual(tmp_path, "perovskite-si")
    exact, steady, dimmed = stored(tmp_path), optics.standard_lamp_A_cm2_nm, []

    def lamp(wavelength_nm):
        """It loses a tenth once the Si detector has scanned to its end."""
        if wavelength_nm[5] > 999:
            dimmed.append(False)
        elif dimmed and wavelength_nm[5] < 990:
            dimmed.append(True)
        return steady(wavelength_nm) * (0.9 if any(dimmed) else 1)

    monkeypatch.setattr(optics, "standard_lamp_A_cm2_nm", lamp)
    outcome = calibrate.throughput(tmp_path / "rig.toml")
    si, ingaas = (
        stored(tmp_path)["throughput", name](nm) / exact["throughput", name](nm)
        for name, nm in (("si-g1-f2", 700), ("ingaas-g2-f3", 1200))
    )
    assert ingaas / si == approx(1, abs=0.006)
    assert "joined" in " ".join(outcome.notes)


def test_a_hand_operated_rig_is_calibrated_too(cli, tmp_path):
    write_virtual(tmp_path, "perovskite-si", kind="partial", errors={"wavelength_offset_nm": -3.0})
    result = cli("calibrate", "wavelength", "--rig", tmp_path / "rig.toml", "--json").json
    assert [row["name"] for row in result["calibrations"]] == ["g1", "g2"]
    assert stored(tmp_path)["wavelength", "g1"](600) == approx(597, abs=0.03)


def test_lines_that_are_not_there_leave_the_old_calibration(cli, tmp_path, exact):
    write_virtual(tmp_path)
    outcome = cli(
        "calibrate", "wavelength", "--rig", tmp_path / "rig.toml", "--lines", "600,620,640"
    )
    assert outcome.status == 1 and "600 nm was not found" in outcome.err
    assert stored(tmp_path) == exact


def test_a_damaged_calibration_can_be_measured_again(cli, tmp_path):
    write_virtual(tmp_path)
    (tmp_path / "calibration" / "source-spot.toml").write_text("kind =", encoding="utf-8")
    assert cli("calibrate", "source", "--rig", tmp_path / "rig.toml", "--name", "spot").status == 0
    assert "calibrate-source" in stored(tmp_path)["source", "spot"].origin


def test_a_laser_needs_permission_even_to_be_calibrated(cli, tmp_path):
    write_virtual(tmp_path)
    edit_rig(tmp_path, lambda rig: rig.update(allow_lasers=False))
    outcome = cli("calibrate", "source", "--rig", tmp_path / "rig.toml")
    assert outcome.status == 2 and "allow_lasers" in outcome.err
    assert not list(tmp_path.rglob("*.h5"))


def test_the_certificates_in_the_folder_are_imported(cli, tmp_path, exact):
    write_virtual(tmp_path)
    for path in (tmp_path / "calibration").glob("detector-*"):
        path.unlink()
    assert cli("calibrate", "detector", "--rig", tmp_path / "rig.toml").status == 0
    assert stored(tmp_path)["detector", "ext-gainas"].y == exact["detector", "ext-gainas"].y


def test_a_makers_certificate_is_imported_with_its_date_and_range(cli, tmp_path, real_data):
    cli("init", tmp_path)
    outcome = cli(
        *("calibrate", "detector", "--rig", tmp_path / "rig.toml", "--name", "ext-gainas"),
        *("--certificate", real_data / "responsivity" / "thorlabs_fga21_ingaas.xlsx"),
        *("--date", "2020-02-29", "--uncertainty", "0.05"),
    )
    curve = stored(tmp_path)["detector", "ext-gainas"]
    assert (curve.x[0], curve.x[-1], curve(1590)) == approx((800, 1800, 0.855))
    assert (curve.uncertainty, curve.expires) == (0.05, datetime.date(2021, 2, 28))
    assert "is used from 900 to 2500 nm" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["detector"], "Save the certificates there as si.csv"),
        (["detector", "--name", "ge"], "si, ext-gainas"),
        (["detector", "--uncertainty", "2"], "0.02 for 2 %"),
        (["detector", "--date", "2999-01-01"], "today or earlier"),
        (["throughput"], "standard-lamp.csv"),
    ],
)
def test_what_is_missing_is_named_before_any_instrument_is_opened(cli, tmp_path, arguments, words):
    cli("init", tmp_path)
    outcome = cli("calibrate", *arguments, "--rig", tmp_path / "rig.toml")
    assert outcome.status == 2 and words in outcome.err


def test_calibrating_mends_the_voltages_of_a_flawed_rig(calibrated, tmp_path):
    def voc_errors_V(folder):
        with reopen(folder) as virtual:
            results = virtual.analyzed("light-iv", "eqe", "el-sweep")
        found_V = [subcell.voc_V for subcell in results.methods["relative-el"].subcells]
        return abs(found_V - virtual.bench.truth.voc_V("am0"))

    write_virtual(tmp_path, errors=FLAWS)
    assert voc_errors_V(tmp_path).max() > 2 * 0.003
    assert voc_errors_V(calibrated).max() < 0.003
