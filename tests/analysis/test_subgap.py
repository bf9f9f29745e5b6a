"""Absorption below the gap against floors of stray light, with the EQE alone and with EL."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from labrig.data.measurements import ElSpectrum, EqeCurve, Measurements
from labrig.report.results_json import as_json
from tests.analysis.synthetic import TRIPLE, Layer, Stack, analyze, evaluate, vocs

NM = np.arange(350.0, 1300.0, 4.0)


def shoulder(height, edge_eV, width_eV=0.008):
    return lambda eV: height * expit((eV - edge_eV) / width_eV)


def line(height, at_eV, width_eV):
    return lambda eV: height * np.exp(-0.5 * ((eV - at_eV) / width_eV) ** 2)


def dots(eV):
    fringes = 1 + 0.6 * np.sin(eV / 0.011)
    return shoulder(0.1, 1.34)(eV) + fringes * shoulder(6e-3, 1.14)(eV) * np.exp((eV - 1.3) / 0.06)


def cell(below_gap=np.zeros_like):
    return Stack((Layer(1.42, 2e-3, below_gap=lambda eV: below_gap(np.minimum(eV, 1.42))),))


PLAIN, WELLS, DOTS = cell(), cell(shoulder(4e-3, 1.25)), cell(dots)


def measured(stack, noise=0.0, floor=0.0, nm=NM, el=None, currents=(np.nan,), **fields):
    """`el` is the stack whose EL is given, on an arbitrary scale and with noise."""
    random = np.random.default_rng(1)
    rows = stack.eqe(nm) + floor + random.normal(0, noise, (len(stack.layers), nm.size))
    spectra = []
    for j in currents if el else ():
        photons = 1e-9 * el.emitted(np.nan_to_num(j, nan=0.02), NM).sum(axis=0)
        spectra.append(ElSpectrum(j, NM, photons + random.normal(0, 1e-4 * photons.max(), NM.size)))
    curves = tuple(EqeCurve(nm, row) for row in rows)
    return Measurements("cell", 298.15, eqe=curves, el=tuple(spectra), **fields)


def error_mV(results, stack):
    return 1e3 * stack.kT * np.log([s.j0_rad_A_cm2 for s in results.eqe] / stack.j0_rad)


@pytest.mark.parametrize(
    ("stack", "noise", "floor", "within_mV"),
    [
        (WELLS, 0.0, 0.0, 0.3),
        (WELLS, 1e-4, 0.0, 3),
        (WELLS, 2e-5, 3e-4, 3),
        (DOTS, 0.0, 0.0, 0.5),
        (cell(shoulder(0.05, 1.2)), 1e-3, 0.0, 3),
        (cell(line(2e-3, 1.2, 0.02)), 1e-5, 0.0, 2),
    ],
)
def test_absorption_that_ends_in_an_edge_of_its_own_is_kept(stack, noise, floor, within_mV):
    results = evaluate(measured(stack, noise, floor))
    assert error_mV(results, stack) == approx(0, abs=within_mV)
    assert results.eqe[0].tail.other is None


@pytest.mark.parametrize(
    "floor",
    [1e-4, 3e-3, -1e-3, 3e-4 * np.exp((NM - 870) / 200)],
    ids=["low", "high", "-", "rising"],
)
def test_a_floor_is_left_out_without_a_warning(floor):
    results = evaluate(measured(PLAIN, 1e-5, floor))
    assert error_mV(results, PLAIN) == approx(0, abs=1.5)
    assert results.eqe[0].tail.other is None


@pytest.mark.parametrize(
    ("floor", "why"),
    [(2e-3 * (NM < 1000), "change of filter"), (1e-3 * np.exp((870 - NM) / 200), "fades away")],
)
def test_a_floor_that_is_not_level_is_left_out_as_ambiguous(floor, why):
    results = evaluate(measured(PLAIN, 1e-5, floor))
    assert error_mV(results, PLAIN) == approx(0, abs=1.5)
    assert why in results.eqe[0].tail.ambiguity


def test_a_scan_that_ends_on_a_shoulder_gives_both_values_and_the_option_chooses():
    short = measured(WELLS, 1e-5, nm=NM[NM < 980])
    content = as_json(analyze(short))
    entry, kept = content["eqe"]["subcells"][0], analyze(short, keep_subgap=True)
    assert entry["j0_rad_A_cm2"] / PLAIN.j0_rad[0] == approx(1, rel=0.15)
    assert entry["subgap"]["other_j0_rad_A_cm2"] == kept.eqe[0].j0_rad_A_cm2
    (warning,) = content["warnings"]
    for text in (f"{entry['voc_rad_V']:.3f} V", f"{entry['subgap']['other_voc_rad_V']:.3f} V"):
        assert text in warning
    assert "--keep-subgap" in warning
    assert not any("ambiguous" in each for each in kept.warnings)


def test_the_option_leaves_clear_absorption_out():
    results = evaluate(measured(WELLS), keep_subgap=False)
    assert results.eqe[0].j0_rad_A_cm2 / PLAIN.j0_rad[0] == approx(1, rel=0.15)


def test_a_copy_of_the_next_subcell_is_not_taken_for_absorption():
    nm = np.arange(300.0, 2100.0, 5.0)
    top, middle, bottom = TRIPLE.eqe(nm)
    curves = tuple(EqeCurve(nm, row) for row in (top + 3e-3 * middle, middle, bottom))
    for given in (curves, curves[:1]):
        results = evaluate(Measurements("cell", 298.15, eqe=given), correct_eqe=False)
        assert results.eqe[0].j0_rad_A_cm2 / TRIPLE.j0_rad[0] == approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("stack", "noise", "last_nm"),
    [
        (WELLS, 1e-5, 980),
        (WELLS, 3e-3, 1300),
        (cell(line(0.01, 1.38, 0.07)), 2e-3, 1300),
        (Stack((Layer(1.42, 2e-3, urbach_eV=0.017),)), 1e-3, 890),
    ],
    ids=["ends on a shoulder", "shoulder in the noise", "charge-transfer tail", "ends in the edge"],
)
def test_one_el_spectrum_extends_the_tail(stack, noise, last_nm):
    nm = NM[last_nm > NM]
    results = evaluate(measured(stack, noise, nm=nm, el=stack))
    assert error_mV(results, stack) == approx(0, abs=1.5)


def test_el_that_lacks_the_emission_overrules_a_shoulder():
    results = evaluate(measured(WELLS, 1e-5, el=PLAIN))
    assert results.eqe[0].j0_rad_A_cm2 / PLAIN.j0_rad[0] == approx(1, rel=0.05)
    assert "the EL does not show" in results.eqe[0].tail.ambiguity


def test_el_that_the_eqe_rules_out_is_not_a_tail():
    assert error_mV(evaluate(measured(PLAIN, 1e-5, el=WELLS)), PLAIN) == approx(0, abs=1)


def test_a_defect_peak_that_saturates_is_not_a_tail():
    plain = measured(PLAIN, 3e-3, el=PLAIN, currents=(0.002, 0.02, 0.2))
    defect = 3 * plain.el[0].photons_per_nm.max() * np.exp(-0.5 * ((NM - 960) / 25) ** 2)
    el = [
        replace(s, photons_per_nm=s.photons_per_nm + defect * 4**k) for k, s in enumerate(plain.el)
    ]
    assert error_mV(evaluate(replace(plain, el=tuple(el))), PLAIN) == approx(0, abs=1.5)


def test_the_emission_of_dots_counts_in_the_yield_and_is_no_stray_light():
    el = tuple(ElSpectrum(j, NM, DOTS.emitted(j, NM)[0]) for j in np.geomspace(3e-3, 0.3, 4))
    results = analyze(replace(measured(DOTS), el=el, el_is_absolute=True))
    assert results.methods["absolute-el"].rows[0].yield_at_voc == approx(2e-3, rel=0.02)
    assert len(results.peaks) > 2
    assert not results.warnings


def test_wells_in_a_middle_subcell_leave_every_voltage_right():
    top, middle, bottom = TRIPLE.layers
    stack = Stack((top, replace(middle, below_gap=shoulder(4e-3, 1.2)), bottom))
    results = evaluate(stack.relative(eqe_noise=2e-5))
    assert error_mV(results, stack)[1] == approx(0, abs=2)
    assert vocs(results.best) == approx(stack.open_circuit(), abs=1e-3)


@pytest.mark.parametrize(("decimals", "within_mV"), [(3, 3), (4, 1.5)])
def test_rounded_values_make_no_step_of_an_edge(decimals, within_mV):
    stack = cell(shoulder(0.03, 1.27))
    rounded = EqeCurve(NM, stack.eqe(NM)[0].round(decimals))
    results = evaluate(Measurements("cell", 298.15, eqe=(rounded,)))
    assert error_mV(results, stack) == approx(0, abs=within_mV)
    assert results.eqe[0].tail.other is None


def test_the_slow_noise_of_a_lock_in_is_no_absorption():
    for seed in range(40):
        slow = gaussian_filter1d(np.random.default_rng(seed).normal(size=NM.size), 2)
        results = evaluate(measured(PLAIN, floor=3e-4 * slow / slow.std()))
        assert error_mV(results, PLAIN) == approx(0, abs=1.5)


def test_a_voc_that_only_the_main_edge_allows_rules_a_shoulder_out():
    results = analyze(measured(WELLS, voc_V=1.14))
    assert not results.failures
    assert results.eqe[0].j0_rad_A_cm2 / PLAIN.j0_rad[0] == approx(1, rel=0.15)
    assert "above the radiative limit" in results.eqe[0].tail.ambiguity


def test_el_without_an_injection_gives_the_error_bar_that_it_gives_with_one():
    lone, stated = (
        analyze(measured(WELLS, 3e-3, el=WELLS, currents=(j,))).uncertainty["eqe.0.j0_rad_A_cm2"]
        for j in (np.nan, 0.02)
    )
    assert lone.sigma / stated.sigma == approx(1, rel=0.02)


@pytest.mark.parametrize(("noise", "words"), [(1e-2, "V or less"), (1e-5, "J0,rad is too low")])
def test_el_that_ends_on_its_way_up_gives_only_a_bound(noise, words):
    plain = measured(WELLS, noise, nm=NM[NM < 980], el=WELLS)
    kept = NM < 990
    el = ElSpectrum(np.nan, NM[kept], plain.el[0].photons_per_nm[kept])
    (warning,) = analyze(replace(plain, el=(el,))).warnings
    assert words in warning


def test_a_shoulder_near_the_noise_is_kept_or_told_of():
    stack = cell(shoulder(3e-3, 1.27))
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 1e-3, NM.size)
        results = evaluate(measured(stack, floor=noise))
        assert abs(error_mV(results, stack)) < 10 or results.eqe[0].tail.other


def test_wells_are_kept_above_a_subcell_whose_eqe_stops_short():
    top, middle, bottom = TRIPLE.layers
    stack = Stack((top, replace(middle, below_gap=shoulder(0.02, 1.3)), bottom))
    results = evaluate(measured(stack, 1e-5, nm=NM[NM <= 1000]))
    assert error_mV(results, stack)[1] == approx(0, abs=1.5)
