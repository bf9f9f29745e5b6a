"""The power that an efficiency refers to."""

import numpy as np
import pytest
from pytest import approx

import labrig
from labrig.formats.config import cellfile
from labrig.physics.circuit.cell import Cell, Subcell
from tests.analysis.synthetic import TRIPLE
from tests.workflow.conftest import save


@pytest.fixture
def analyze(lab, no_report):
    return lambda **options: (
        labrig.analyze(eqe=lab.eqe, light_iv=lab.iv, out=lab.out, **options).json
    )


@pytest.fixture
def cell(tmp_path):
    cellfile.write(Cell("one", 1.0, 298.15, (Subcell("cell", 1.6, 1e-21),)), tmp_path / "one.toml")
    return tmp_path / "one.toml"


def test_a_spectrum_that_is_cut_off_gives_an_efficiency_only_with_its_total(analyze, lab):
    found = analyze(spectrum=lab.cut)
    assert found["measured"]["efficiency"] is None
    (warning,) = (each for each in found["warnings"] if "--irradiance" in each)
    assert "cut.csv ends at 1100 nm" in warning
    for found in (
        analyze(spectrum=lab.cut, irradiance_W_m2=1000),
        analyze(spectrum=lab.whole),
        analyze(spectrum=lab.bare, spectrum_unit="uW/cm2/nm"),
    ):
        assert found["measured"]["efficiency"] == approx(lab.pmax_mW_cm2 / 100, rel=1e-3)
        assert not any("--irradiance" in each for each in found["warnings"])


def test_the_irradiance_scales_a_standard_spectrum_and_never_a_file(analyze, lab):
    def photocurrent(found):
        return found["eqe"]["subcells"][0]["photocurrent_mA_cm2"]

    dim = analyze(irradiance_W_m2=500)
    assert photocurrent(dim) == approx(photocurrent(analyze()) * 500 / 1000.37, rel=1e-5)
    assert any("AM1.5G is scaled" in each for each in dim["assumptions"])
    bright = analyze(spectrum=lab.whole, irradiance_W_m2=1250)
    assert photocurrent(bright) == photocurrent(analyze(spectrum=lab.whole))
    assert bright["measured"]["efficiency"] == approx(lab.pmax_mW_cm2 / 125, rel=1e-3)
    assert any("looks complete" in each for each in bright["warnings"])
    with pytest.raises(labrig.InputError, match="alone holds"):
        analyze(spectrum=lab.cut, irradiance_W_m2=100)


def test_no_method_gives_a_share_of_an_unknown_power(lab, tmp_path):
    measured = TRIPLE.measurements()
    nm = measured.eqe[0].wavelength_nm
    eqe = save(tmp_path / "eqe3.csv", "", nm, *(each.eqe for each in measured.eqe))
    header = ",".join(["nm", *(f"{1e3 * el.j_A_cm2:.6g} mA/cm2" for el in measured.el)])
    el = save(tmp_path / "el.csv", header, nm, *(el.photons_per_nm for el in measured.el))
    analysis = labrig.analyze(
        eqe=eqe, el=el, el_unit="photons/s/cm2/nm", spectrum=lab.cut, out=lab.out
    )
    for method in analysis.json["methods"].values():
        assert method["stack"]["efficiency"] is method["stack_sigma"]["efficiency"] is None
    assert analysis.json["methods"]["absolute-el"]["energy_sheet"]["transmission"] is None
    assert " nan" not in analysis.report.read_text(encoding="utf-8")


def test_a_prediction_refers_to_the_total_times_the_suns(cli, cell, lab):
    def stack(*options):
        return cli("predict", cell, *options, "--suns", 10, "--json").json["stack"]

    under = ("--eqe", lab.eqe, "--spectrum")
    assert stack(*under, lab.cut)["efficiency"] is None
    assert "cut.csv ends at 1100 nm" in cli("predict", cell, *under, lab.cut).err
    for found in (
        stack(*under, lab.whole),
        stack(*under, lab.cut, "--irradiance", 1000),
        stack("--photocurrents", 20, "--irradiance", 1000),
    ):
        assert found["efficiency"] == approx(found["pmax_mW_cm2"] / 1000)


def test_each_of_many_spectra_is_judged_on_its_own(cell, lab):
    nm = np.arange(300.0, 1101, 5)
    spectra = (nm, [np.ones(nm.size), np.exp(-(((nm - 600) / 20) ** 2))])
    found = labrig.predict_many(cell, eqe=lab.eqe, spectra=spectra)
    assert np.isnan(found["efficiency"]).tolist() == [True, False]
    with pytest.raises(labrig.InputError, match="total of one spectrum"):
        labrig.predict_many(cell, eqe=lab.eqe, spectra=spectra, irradiance_W_m2=1000)
    with pytest.raises(labrig.InputError, match="is one number"):
        labrig.predict_many(cell, eqe=lab.eqe, spectra=spectra, irradiance_W_m2=[1000, 500])
