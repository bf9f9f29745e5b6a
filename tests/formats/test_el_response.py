"""Raw counts from two detectors, and the response that makes photons of them again."""

import numpy as np
import pytest
from pytest import approx

from labrig.analysis.el import peaks
from labrig.errors import InputError
from labrig.formats import files
from tests.workflow.conftest import save

NM = np.arange(550.0, 1400.0)
PEAKS_NM = (700.0, 1150.0)
PER_PHOTON = "response (counts/photon)"


def photons(nm):
    return sum(np.exp(-(((nm - peak_nm) / 25) ** 2)) for peak_nm in PEAKS_NM) + bridge(nm)


def bridge(nm):
    """Light where the detectors meet, which shows a step that was smeared."""
    return 0.2 * np.exp(-(((nm - 1000) / 40) ** 2))


def ccd(nm):
    return 3 - nm / 400


def ingaas(nm):
    return nm / 8000


def both(nm):
    return np.where(nm < 1000, ccd(nm), ingaas(nm))


@pytest.fixture
def corrected(tmp_path):
    """The measurements from EL files, each (axis, counts), and a response (wavelength, values)."""

    def read(els, response, heading=PER_PHOTON, el_heading="nm,10 mA/cm2", **options):
        paths = (save(tmp_path / f"el{k}.csv", el_heading, *el) for k, el in enumerate(els))
        path = save(tmp_path / "response.csv", f"Wavelength (nm),{heading}", *response)
        return files.measurements(files.FileSet(el=tuple(paths), el_response=path, **options))

    return read


def assert_right(found, least_points=800):
    (el,) = found.el
    assert found.el_unit_is_stated
    assert len(el.wavelength_nm) >= least_points
    assert el.photons_per_nm / el.photons_per_nm.max() == approx(
        photons(el.wavelength_nm), abs=2e-3
    )


RAW = [(NM, photons(NM) * both(NM))]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        (PER_PHOTON, both(NM)),
        ("QE (%)", 10 * both(NM)),
        ("Relative response per watt", both(NM) * NM),
        ("Responsivity (A/W)", both(NM) * NM),
        ("Sensitivity (counts/(W/m2/nm))", both(NM) * NM),
        ("Sensitivity (counts/(photons/s/eV))", both(NM) / NM**2),
        ("Ratio (counts/eV per photon/eV)", both(NM)),
        ("Calibration (W/eV/count)", NM / both(NM)),
        ("Correction factor (photons/count)", 1 / both(NM)),
        ("Calibration (uJ/count)", 1 / both(NM) / NM),
    ],
)
def test_the_heading_says_what_the_response_is(corrected, heading, values):
    assert_right(corrected(RAW, (NM, values), heading))


@pytest.mark.parametrize("el_unit", ["photons", "power"])
def test_the_el_unit_converts_nothing_twice(corrected, el_unit):
    assert_right(corrected(RAW, (NM, both(NM) * NM), "counts/W", el_unit=el_unit))


def test_a_step_is_never_smeared(corrected):
    coarse = np.arange(540.0, 1420, 20)
    found = corrected(RAW, (coarse, both(coarse)))
    assert_right(found)
    assert any("981 to 999 nm is left out" in note for note in found.assumptions)
    short, long = np.array([540.0, 800, 1000]), np.array([1000.0, 1200, 1420])
    assert_right(corrected(RAW, (np.r_[short, long], np.r_[ccd(short), ingaas(long)])))


@pytest.mark.parametrize("response_overlaps", [False, True])
def test_each_detectors_file_gets_its_own_response(corrected, response_overlaps):
    short, long = NM[NM < 1050], NM[NM > 950]
    els = [(short, photons(short) * ccd(short)), (long, photons(long) * ingaas(long))]
    overlapping = np.r_[short, long], np.r_[ccd(short), ingaas(long)]
    assert_right(corrected(els, overlapping if response_overlaps else (NM, both(NM))), len(NM))


def test_a_step_on_the_falling_end_of_a_ccd_is_found(corrected):
    def falling(nm):
        return 0.4 / (1 + np.exp((nm - 990) / 22))

    short, long, grid = NM[NM < 1050], NM[NM > 950], np.arange(548.0, 1405, 5)
    els = [(short, photons(short) * falling(short)), (long, photons(long) * ingaas(long))]
    found = corrected(els, (grid, np.where(grid < 1000, falling(grid), ingaas(grid))))
    assert_right(found)


def test_zeros_beside_a_detectors_range_are_not_part_of_it(corrected):
    short, long = NM[NM < 1050], NM[NM > 950]
    els = [(short, photons(short) * ccd(short)), (long, photons(long) * ingaas(long))]
    response = NM, ccd(NM) * (NM < 1050), ingaas(NM) * (NM > 950)
    found = corrected(els, response, "Si (counts/photon),InGaAs (counts/photon)")
    assert_right(found, len(NM))
    assert not found.warnings


def test_a_detector_keeps_its_response_where_the_other_one_was_not_read(tmp_path):
    short, long = NM[NM < 1050], NM[NM > 950]
    raw = photons(short) * ccd(short)
    els = (
        save(tmp_path / "si.csv", "nm,1 mA/cm2,10 mA/cm2", short, raw, raw),
        save(tmp_path / "ingaas.csv", "nm,10 mA/cm2", long, photons(long) * ingaas(long)),
    )
    response = save(tmp_path / "response.csv", f"nm,{PER_PHOTON}", NM, both(NM))
    for el in files.measurements(files.FileSet(el=els, el_response=response)).el:
        assert el.photons_per_nm == approx(photons(el.wavelength_nm), abs=2e-3)


def test_detectors_that_disagree_in_their_overlap_get_a_warning(corrected):
    short, long = NM[NM < 1050], NM[NM > 950]
    els = [(short, photons(short) * ccd(short)), (long, 2 * photons(long) * ingaas(long))]
    found = corrected(els, (np.r_[short, long], np.r_[ccd(short), ingaas(long)]))
    assert "differ by a factor of 2.00 from 951 to 1049 nm" in found.warnings[0]


def test_noise_that_a_weak_response_amplifies_is_not_a_peak(corrected):
    nm, random = np.arange(500.0, 1150, 2), np.random.default_rng(0)
    response = 1 / (1 + np.exp((nm - 1010) / 18))
    light = 3e4 * np.exp(-(((nm - 700) / 20) ** 2)) * response
    counts = light + random.normal(600, 4, (60, nm.size))
    heading = ",".join(["nm", *(f"{k + 1} mA/cm2" for k in range(len(counts)))])
    for el in corrected([(nm, *counts)], (nm, response), el_heading=heading).el:
        assert [peak.wavelength_nm for peak in peaks.find([el], [])] == [approx(700, abs=1)]


def test_dark_levels_and_a_dead_range_do_no_harm(corrected):
    response = both(NM) * np.clip((1380 - NM) / 50, 0, 1)
    counts = photons(NM) * response + np.where(NM < 1000, 0.05, 0.02)
    found = corrected([(NM, counts)], (NM[20:], response[20:]))
    assert_right(found)
    assert found.el[0].wavelength_nm[[0, -1]].tolist() == [570, 1379]


def test_a_dark_level_is_found_under_tails_that_stand_clear_of_the_noise(corrected):
    nm = np.arange(560.0, 860)
    light = np.exp(-np.abs(nm - 700) / 15)
    (el,) = corrected([(nm, light * ccd(nm) + 0.5)], (nm, ccd(nm))).el
    assert el.photons_per_nm == approx(light, abs=1e-3)


def test_a_noisy_response_is_one_piece(corrected):
    for seed in range(10):
        response = ccd(NM[:400]) * np.random.default_rng(seed).normal(1, 0.03, 400)
        found = corrected([(NM[:400], photons(NM[:400]))], (NM[:400], response))
        assert not any("separate pieces" in note for note in found.assumptions)


def test_counts_against_energy_are_per_energy_unless_stated(corrected):
    eV, counts, heading = 1239.842 / NM, RAW[0][1], "Energy (eV),10 mA/cm2"
    found = corrected([(eV, counts * NM**2)], (NM, both(NM)), el_heading=heading)
    assert_right(found)
    assert "--el-unit photons/nm" in found.warnings[0]
    assert_right(
        corrected([(eV, counts)], (NM, both(NM)), PER_PHOTON, heading, el_unit="photons/nm")
    )
    assert_right(corrected([(eV, counts)], (NM, both(NM)), "counts/(photons/nm)", heading))


def test_a_table_of_peaks_is_corrected_at_each_peak(corrected):
    j = np.array([1.0, 10])
    table = [(j, *(j * both(nm) for nm in PEAKS_NM))]
    found = corrected(table, (NM, both(NM)), el_heading="J (mA/cm2),top 700 nm,bottom 1150 nm")
    assert found.el_peaks.photons_per_nm == approx(np.array([j, j]))
    with pytest.raises(InputError, match="each peak's wavelength"):
        corrected(table, (NM, both(NM)), el_heading="J (mA/cm2),top,bottom")


@pytest.mark.parametrize(
    ("nm", "options", "words"),
    [
        (NM, {"heading": "response"}, "per photon or per watt"),
        (NM, {"heading": "correction factor per photon"}, "multiplies"),
        (NM, {"el_unit": "W/cm2/nm"}, "calibrated already"),
        (NM + 1000, {}, "does not cover the EL from 550"),
        (NM[NM < 1060], {}, "does not cover the band at 11[45]"),
    ],
)
def test_what_would_give_a_wrong_spectrum_is_refused(corrected, nm, options, words):
    with pytest.raises(InputError, match=words):
        corrected(RAW, (nm, both(nm)), **options)
