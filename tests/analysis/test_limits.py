"""The voltage losses, and results that physics or the other inputs rule out."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import labrig
from calibration.spectra import Spectrum, reference_spectrum
from labrig.data.measurements import EqeCurve, IvCurve, LightIv, Measurements
from labrig.physics import detailed_balance
from labrig.report import overview, summary
from labrig.report.results_json import as_json
from tests.analysis.synthetic import SINGLE, TANDEM, TRIPLE, analyze

AM15G = reference_spectrum("am1.5g")
NM = np.arange(300.0, 2100.0, 5.0)


def eqe(stack, nm=NM, scale=1.0):
    return tuple(EqeCurve(nm, scale * row) for row in stack.eqe(nm))


def diode(jsc_mA_cm2, voc_V, bump=0.0):
    v_V = np.linspace(0, voc_V + 0.02, 150)
    delivered = (1 + bump * v_V / voc_V) * -np.expm1((v_V - voc_V) / 0.03)
    return (LightIv(IvCurve(v_V, -1e-3 * jsc_mA_cm2 * delivered)),)


def analysed(spectrum=AM15G, **fields):
    results = analyze(Measurements("cell", 298.15, **fields), spectrum)
    return as_json(results), overview.verdict(results)


def checks(content):
    return {each["check"] for each in content["implausible"]}


@pytest.mark.parametrize(
    ("gap_eV", "jsc_mA_cm2", "voc_V", "efficiency"),
    [(1.34, 35.01, 1.082, 0.337), (1.12, 43.82, 0.877, 0.334), (1.6, 25.47, 1.325, 0.305)],
)
def test_the_detailed_balance_limit_has_its_well_known_values(
    gap_eV, jsc_mA_cm2, voc_V, efficiency
):
    """For AM1.5G, 25 °C and a perfect rear mirror."""
    lit = detailed_balance.above_gaps_A_cm2([gap_eV], AM15G)
    j0 = detailed_balance.j0_A_cm2(gap_eV, 298.15)
    assert 1e3 * lit[0] == approx(jsc_mA_cm2, abs=0.06)
    assert detailed_balance.voc_V(lit[0], j0, 298.15) == approx(voc_V, abs=0.003)
    assert 10 * detailed_balance.pmax_W_cm2([gap_eV], lit, 298.15) == approx(efficiency, abs=0.002)


@pytest.mark.parametrize("stack", [SINGLE, TANDEM, TRIPLE])
def test_an_eqe_and_a_voc_give_the_voltage_losses(stack):
    voc_V, radiative_V = stack.open_circuit(AM15G).sum(), np.log(stack.photocurrents(AM15G))
    radiative_V = stack.kT * (radiative_V - np.log(stack.j0_rad))
    content, verdict = analysed(eqe=eqe(stack), voc_V=voc_V)
    subcells, whole = content["eqe"]["subcells"], content["voltage_losses"]["stack"]
    assert [each["voc_rad_V"] for each in subcells] == approx(radiative_V, abs=5e-4)
    assert whole["non_radiative_loss_V"] == approx(radiative_V.sum() - voc_V, abs=1e-3)
    assert 0.002 < whole["sigma"]["non_radiative_loss_V"] < 0.01
    parts = ("thermodynamic", "photocurrent", "edge", "non_radiative")
    gaps_eV = sum(each["bandgap_eV"] for each in subcells)
    assert sum(whole[f"{part}_loss_V"] for part in parts) == approx(gaps_eV - voc_V)
    is_split = content["voltage_losses"]["subcells"][0]["voc_V"] is not None
    assert is_split == (stack is SINGLE)
    assert f"{whole['non_radiative_loss_V']:.3f}" in verdict
    assert not content["warnings"]


def test_the_losses_of_a_logistic_edge_have_their_closed_forms():
    (layer,), (content, _) = SINGLE.layers, analysed(eqe=eqe(SINGLE))
    losses, x = content["voltage_losses"]["stack"], np.pi * layer.urbach_eV / SINGLE.kT
    assert losses["photocurrent_loss_V"] == approx(-SINGLE.kT * np.log(0.9 * 0.99), abs=3e-4)
    assert losses["edge_loss_V"] == approx(SINGLE.kT * np.log(0.9 * x / np.sin(x)), abs=8e-4)


def test_with_el_each_subcell_has_its_own_non_radiative_loss():
    results = analyze(TRIPLE.relative(step_nm=8.0))
    limits_V = TRIPLE.kT * np.log(TRIPLE.photocurrents() / TRIPLE.j0_rad)
    found = as_json(results)["voltage_losses"]["subcells"]
    lost_V = [each["non_radiative_loss_V"] for each in found]
    assert lost_V == approx(limits_V - TRIPLE.open_circuit(), abs=1e-3)
    assert all(each["sigma"]["non_radiative_loss_V"] > 0 for each in found)
    assert not results.failures


@pytest.mark.parametrize(
    ("fields", "failed", "withheld"),
    [
        ({"light_ivs": diode(27, 1.05)}, set(), []),
        ({"light_ivs": diode(20, 1.05)}, {"jsc-eqe"}, []),
        ({"light_ivs": diode(38, 0.8)}, {"jsc-eqe", "jsc"}, ["jsc_mA_cm2"]),
        ({"light_ivs": diode(60, 1.05)}, {"jsc-eqe", "jsc", "efficiency"}, ["jsc_mA_cm2"]),
        ({"light_ivs": diode(27, 1.2)}, {"voc"}, ["voc_V"]),
        ({"light_ivs": diode(26, 0.9, bump=0.3)}, {"ff"}, ["ff"]),
    ],
)
def test_a_light_iv_is_checked_against_the_eqe(fields, failed, withheld):
    content, verdict = analysed(eqe=eqe(SINGLE), **fields)
    assert checks(content) == failed
    nulls = {key for key, value in content["measured"].items() if value is None}
    assert nulls == ({*withheld, "pmax_mW_cm2", "efficiency"} if withheld else set())
    assert content["light_ivs"][0]["measured"] == content["measured"]
    assert verdict.startswith("The Voc") == (not failed)
    assert len(content["warnings"]) == len(failed)


@pytest.mark.parametrize(
    ("jsc_mA_cm2", "voc_V", "is_possible"),
    [
        (42.7, 0.75, True),
        (20.5, 1.98, True),
        (8.5, 5.55, True),
        (38, 1.2, False),
        (105, 1.1, False),
    ],
)
def test_without_an_eqe_the_efficiency_is_checked_against_all_gaps(jsc_mA_cm2, voc_V, is_possible):
    content, _ = analysed(light_ivs=diode(jsc_mA_cm2, voc_V))
    assert (content["measured"]["efficiency"] is not None) == is_possible
    assert content["measured"]["jsc_mA_cm2"] == approx(jsc_mA_cm2)


def test_a_voc_above_the_radiative_limit_gives_no_voltages():
    results = analyze(replace(SINGLE.relative(step_nm=8.0), voc_V=1.25))
    content = as_json(results)
    for method in content["methods"].values():
        assert method["stack"]["voc_V"] is method["subcells"][0]["voc_V"] is None
        assert method["stack"]["efficiency"] is None
    assert content["voltage_losses"]["stack"]["non_radiative_loss_V"] is None
    assert not any(map(str.isdigit, overview.verdict(results)))


def test_a_photocurrent_beyond_all_the_light_is_withheld():
    content, _ = analysed(eqe=eqe(SINGLE, scale=1.4))
    assert content["eqe"]["subcells"][0]["photocurrent_mA_cm2"] is None


@pytest.mark.parametrize("droop", [0.0, 0.6], ids=["on its plateau", "falling slowly"])
def test_an_eqe_that_stops_before_its_edge_gives_bounds(droop):
    nm = NM[NM <= 1000]
    top, bottom = TANDEM.eqe(nm)
    bottom = bottom * np.interp(nm, [780, 930, 1000], [1, 1 - droop * 0.95, 1 - droop])
    content, verdict = analysed(eqe=(EqeCurve(nm, top), EqeCurve(nm, bottom)), voc_V=1.9)
    entry = content["eqe"]["subcells"][1]
    assert entry["bandgap_eV"] is entry["bandgap_sigma_eV"] is entry["voc_rad_V"] is None
    assert entry["bounds"]["bandgap_eV"] == approx([0, 1.23984], abs=1e-5)
    assert entry["bounds"]["photocurrent_mA_cm2"][0] < 1e3 * TANDEM.photocurrents(AM15G)[1]
    assert content["limiting_subcell"] is None
    assert "is unknown" in verdict
    assert content["voltage_losses"]["stack"]["non_radiative_loss_V"] is None


def test_a_lower_bound_above_another_photocurrent_leaves_that_one_limiting():
    content, _ = analysed(eqe=eqe(TRIPLE, NM[NM <= 1650]))
    assert content["limiting_subcell"] == "middle"


def test_a_spectrum_that_ends_inside_a_band_names_no_limiting_subcell():
    kept = AM15G.wavelength_nm <= 1100
    short = Spectrum("short", AM15G.wavelength_nm[kept], AM15G.irradiance_W_m2_nm[kept])
    content, _ = analysed(short, eqe=eqe(TRIPLE))
    assert content["limiting_subcell"] is None
    assert "photocurrent_mA_cm2" in content["eqe"]["subcells"][2]["bounds"]


def test_zeros_after_the_end_of_a_scan_are_no_edge_but_an_ideal_step_is():
    top, bottom = TANDEM.eqe(NM)
    content, _ = analysed(eqe=(EqeCurve(NM, top), EqeCurve(NM, bottom * (NM <= 1000))))
    assert content["eqe"]["subcells"][1]["bandgap_eV"] is content["limiting_subcell"] is None
    nm = np.arange(280.0, 1200.0)
    content, _ = analysed(eqe=(EqeCurve(nm, 1.0 * (nm <= 925)),))
    assert content["voltage_losses"]["stack"]["voc_rad_V"] == approx(1.082, abs=0.003)
    assert "delete the zeros" in content["warnings"][0]


def test_an_eqe_that_starts_late_makes_no_sound_light_iv_impossible():
    content, _ = analysed(eqe=eqe(SINGLE, NM[NM >= 700]), light_ivs=diode(28, 1.13))
    losses = content["voltage_losses"]["stack"]
    true_V = SINGLE.kT * np.log(SINGLE.photocurrents(AM15G) / SINGLE.j0_rad)[0]
    assert not content["implausible"]
    assert losses["voc_rad_V"] == approx(true_V, abs=2 * losses["sigma"]["voc_rad_V"])


@pytest.mark.parametrize(("scan", "failed"), [(diode(26, 1.4), "voc"), (diode(12, 1), "jsc-eqe")])
def test_the_bounds_of_a_short_eqe_still_check_a_light_iv(scan, failed):
    content, _ = analysed(eqe=eqe(SINGLE, NM[NM <= 840]), light_ivs=scan)
    assert failed in checks(content)


def test_an_impossible_fit_leaves_no_cell_file(tmp_path):
    nm, currents = NM[NM < 1000], [0.003, 0.03, 0.3]
    np.savetxt(tmp_path / "eqe.txt", np.c_[nm, SINGLE.eqe(nm)[0]])
    el = np.column_stack([nm, *(SINGLE.emitted(j, nm)[0] for j in currents)])
    heading = ",".join(["nm", *(f"{j} A/cm2" for j in currents)])
    np.savetxt(tmp_path / "el.csv", el, delimiter=",", header=heading, comments="")
    files = {"eqe": tmp_path / "eqe.txt", "el": tmp_path / "el.csv", "el_unit": "photons"}
    found = labrig.analyze(**files, voc_V=np.float64(1.3), out=tmp_path).json
    assert not (tmp_path / "cell.toml").exists()
    assert summary.row("", found, "")["status"] == "implausible"


def test_zeros_after_the_end_of_a_spectrum_make_it_no_more_complete():
    nm = AM15G.wavelength_nm
    padded = Spectrum("padded", nm, AM15G.irradiance_W_m2_nm * (nm <= 1100))
    content, _ = analysed(padded, eqe=eqe(TRIPLE), light_ivs=diode(12, 2.5))
    assert content["measured"]["efficiency"] is content["limiting_subcell"] is None
