"""Other labs' files in which one subcell's voltage drifts during the EL sweep."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import labrig
from labrig.analysis.uncertainty.drift import effects
from labrig.data.measurements import IvCurve, LightIv, Measurements
from labrig.virtual.bench import load_cell
from sim_instruments.truth import Truth

TRUTH = Truth(load_cell("perovskite-si"))
NM = np.arange(600.0, 1300.0, 2.0)
UP_MA_CM2 = [0.5, 1, 2, 4, 8, 16, 32, 64]
KT_V = 0.025693


def write(path, headings, *columns):
    np.savetxt(path, np.column_stack(columns), "%.7g", ",", header=",".join(headings), comments="")
    return path


def analyzed(folder, currents_mA_cm2, drifts_V, *, as_peaks=False, **more):
    random, spectra = np.random.default_rng(0), []
    for j, age in zip(currents_mA_cm2, np.linspace(0, 1, len(currents_mA_cm2)), strict=True):
        bands = TRUTH.emission_A_cm2_nm(NM, j / 1e3) * 1e12
        spectra.append(random.normal(1, 0.002, NM.size) * (np.exp(age * drifts_V / KT_V) @ bands))
    if as_peaks:
        tops = TRUTH.emission_A_cm2_nm(NM, 0.01).argmax(axis=1)
        headings = ["J (mA/cm2)", *(f"peak {nm:g} nm" for nm in NM[tops])]
        el = write(folder / "el.csv", headings, currents_mA_cm2, np.array(spectra)[:, tops])
    else:
        headings = ["Wavelength (nm)", *(f"{j:g} mA/cm2" for j in currents_mA_cm2)]
        el = write(folder / "el.csv", headings, NM, *spectra)
    eqe_nm = np.arange(300.0, 1300.0, 5.0)
    headings = ["Wavelength (nm)", "EQE top", "EQE bottom"]
    eqe = write(folder / "eqe.csv", headings, eqe_nm, *TRUTH.eqe(eqe_nm))
    voc_V = float(TRUTH.voc_V().sum())
    options = {"el_unit": "photons", "spectrum": "am0", "temperature_K": 298.15, "out": folder}
    return labrig.analyze(eqe=eqe, el=el, voc_V=voc_V, **options, **more).json


def assert_is_corrected(results, drifted):
    flags = results["agreement"]["flags"]
    assert [flag["subject"] for flag in flags if flag["cause"] == "drift"] == drifted
    for method in ("relative-el", results["headline"]):
        found_V = [each["voc_V"] for each in results["methods"][method]["subcells"]]
        assert found_V == approx(TRUTH.voc_V(), abs=1e-3)


@pytest.mark.parametrize(
    ("currents", "drifts_V", "as_peaks", "drifted"),
    [
        ([0.5, 2, 8, 32, 64, 32, 8, 2], [0.03, 0], False, ["top"]),
        (UP_MA_CM2[::-1], [0, -0.02], True, ["bottom"]),
        (UP_MA_CM2, [0, 0], True, []),
        (UP_MA_CM2, [0, 0], False, []),
    ],
)
def test_a_return_shows_the_drift_of_each_subcell(tmp_path, currents, drifts_V, as_peaks, drifted):
    results = analyzed(tmp_path, [*currents, currents[0]], np.array(drifts_V), as_peaks=as_peaks)
    assert_is_corrected(results, drifted)
    sigmas_V = [each["voc_sigma_V"] for each in results["methods"]["relative-el"]["subcells"]]
    for sigma_V, drift_V in zip(sigmas_V, drifts_V, strict=True):
        assert abs(drift_V) / 2 < sigma_V < math.hypot(drift_V / 2, 0.005)


def test_without_a_return_the_dark_iv_shows_the_drift(tmp_path):
    j_A_cm2 = np.geomspace(1e-5, 0.064, 50)
    columns = TRUTH.dark_iv_V(j_A_cm2), 1e3 * j_A_cm2
    dark = write(tmp_path / "dark.csv", ["V (V)", "J (mA/cm2)"], *columns)
    assert_is_corrected(analyzed(tmp_path, UP_MA_CM2, np.array([0.02, 0]), dark_iv=dark), ["top"])


def test_scans_that_differ_in_fill_factor_alone_leave_the_steady_voc_open():
    v_V = np.linspace(0, 2.0, 101)
    scans = tuple(
        LightIv(IvCurve(v_V, 0.02 * ((v_V / 1.9) ** power - 1)), None, direction=way)
        for way, power in (("forward", 10), ("reverse", 30))
    )
    tandem = SimpleNamespace(subcells=[None, None], pseudo=True)
    ((_, effect),) = effects(tandem, Measurements("slow", 298.15, light_ivs=scans))
    assert effect["stack.voc_V"] > 0.03 and effect["subcells.0.voc_V"] > 0.015
