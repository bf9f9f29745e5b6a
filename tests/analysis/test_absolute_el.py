from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.constants import e

from labrig.data.measurements import ElSpectrum, PhotodiodeSweep
from labrig.physics.geometry import collected_share
from tests.analysis.synthetic import (
    AM0,
    CURRENTS_A_CM2,
    EV_NM,
    FINE_NM,
    SIX,
    STRONGLY_COUPLED,
    TANDEM,
    TRIPLE,
    Layer,
    Stack,
    evaluate,
    vocs,
)


def solved(measurements):
    results = evaluate(measurements)
    assert not results.refusals
    return results.methods["absolute-el"]


def photodiode(name, first_nm, last_nm, cut_on_nm=0.0, error=1.0):
    """Facing TRIPLE, with a quantum efficiency that falls across its range."""
    nm = np.arange(first_nm, last_nm + 1.0, 10)
    responsivity_A_W = np.linspace(0.9, 0.5, len(nm)) * nm / EV_NM
    seen_A_W = np.interp(FINE_NM, nm, responsivity_A_W, 0, 0) * (cut_on_nm <= FINE_NM)
    j_A_cm2 = CURRENTS_A_CM2[:-1] * 1.2
    power = np.array([TRIPLE.emitted(j, FINE_NM).sum(0) for j in j_A_cm2]) * e * EV_NM / FINE_NM
    current_A = 4.0 * collected_share(4.0, 0.5, 0.4) * np.trapezoid(power * seen_A_W, FINE_NM)
    return PhotodiodeSweep(
        name,
        j_A_cm2,
        current_A,
        1e-3 * current_A,
        nm,
        error * responsivity_A_W,
        cut_on_nm,
        0.5,
        0.4,
    )


@pytest.fixture(scope="module")
def facing():
    diodes = photodiode("si", 350, 1100), photodiode("ingaas", 800, 2300, cut_on_nm=1500)
    return TRIPLE.relative(photodiodes=diodes, el_noise=0.01)


@pytest.mark.parametrize("stack", [TANDEM, STRONGLY_COUPLED, SIX])
@pytest.mark.parametrize("seed", range(3))
def test_noisy_absolute_spectra_give_each_voc_within_1_5_mV(stack, seed):
    measurements = stack.measurements(
        el_is_absolute=True, eqe_noise=0.003, el_noise=0.03, seed=seed
    )
    assert vocs(solved(measurements)) == approx(stack.open_circuit(), abs=1.5e-3)


def test_the_refractive_index_sets_the_coupling():
    stack = replace(STRONGLY_COUPLED, index=2.0)
    result = solved(stack.measurements(el_is_absolute=True, refractive_index=2.0))
    assert vocs(result) == approx(stack.open_circuit(), abs=1e-4)
    assert [s.coupling for s in result.cell.subcells] == approx([0.2, 0.24, 0], rel=0.01)


def test_no_measured_voltage_enters():
    plain = TRIPLE.measurements(el_is_absolute=True)
    resistive = replace(TRIPLE, resistance_ohm_cm2=2.0)
    told = replace(plain, voc_V=2.0, dark_iv=resistive.dark_iv())
    assert solved(told).stack == solved(plain).stack


def test_photodiode_currents_are_split_and_weighted_by_the_spectra(facing):
    assert vocs(solved(facing)) == approx(TRIPLE.open_circuit(), abs=2e-4)


def test_a_spheres_efficiency_stands_in_for_the_geometry(facing):
    sphere = {"radius_cm": None, "sphere_efficiency": collected_share(4.0, 0.5, 0.4)}
    diodes = tuple(replace(diode, **sphere) for diode in facing.photodiodes)
    assert vocs(solved(replace(facing, photodiodes=diodes))) == approx(vocs(solved(facing)))


def test_a_calibration_20_percent_off_moves_each_voltage_by_kT_ln_1_2(facing):
    diodes = tuple(
        replace(d, responsivity_A_W=d.responsivity_A_W / 1.2) for d in facing.photodiodes
    )
    moved_V = vocs(solved(replace(facing, photodiodes=diodes))) - vocs(solved(facing))
    assert moved_V == approx(TRIPLE.kT * np.log(1.2), abs=2.5e-4)


def test_a_yield_above_one_is_refused_by_name():
    bright = STRONGLY_COUPLED.measurements(el_is_absolute=True)
    el = tuple(replace(each, photons_per_nm=30 * each.photons_per_nm) for each in bright.el)
    reason = evaluate(replace(bright, el=el)).refusals["absolute-el"]
    assert "yield of top" in reason
    assert "above 1" in reason


def test_a_missing_geometry_is_refused_by_name(facing):
    si, ingaas = facing.photodiodes
    results = evaluate(replace(facing, photodiodes=(si, replace(ingaas, distance_cm=None))))
    assert "geometry of the photodiode ingaas is missing" in results.refusals["absolute-el"]
    assert "geometry" in results.warnings[0]
    assert "relative-el" in results.methods


def test_a_band_outside_the_calibration_is_refused_by_name(facing):
    diodes = photodiode("si", 350, 850), facing.photodiodes[1]
    reason = evaluate(replace(facing, photodiodes=diodes)).refusals["absolute-el"]
    assert "band of middle" in reason
    assert "outside the calibration" in reason


@pytest.fixture(scope="module")
def chen():
    """Tuned to the paper's gaps, photocurrents and yields at open circuit, and to nothing else.

    Half of the upper subcells' current is put into the second diode there.
    """
    layers = (Layer(1.81, 16e-4, 8.55e-3), Layer(1.40, 0.018, 9e-3), Layer(0.69, 7.4e-5))
    ratios = np.array([17.1e-3, 17.9e-3, 26.4e-3]) / Stack(layers).photocurrents()
    tuned = (replace(layer, plateau=0.9 * r) for layer, r in zip(layers, ratios, strict=True))
    return solved(
        Stack(tuple(tuned), 300.0, 3.6).measurements(el_is_absolute=True, refractive_index=3.6)
    )


def test_the_papers_yields_give_its_table_1(chen):
    assert [row.delta_voc_V for row in chen.rows] == approx([0.12, 0.07, 0.27], abs=0.01)


def test_the_papers_cell_gives_its_table_5(chen):
    rows = chen.carriers_at_open_circuit
    assert [row.emission for row in rows] == approx([8e-4, 0.009, 8e-5], rel=0.05)
    assert [row.coupled_in for row in rows] == approx([0, 0.01, 0.081], abs=0.003)
    assert [row.non_radiative for row in rows] == approx([0.989, 0.881, 1.081], abs=0.005)


def test_the_radiative_limit_has_the_closed_form_of_one_junction():
    stack = Stack((Layer(1.42, 0.02, 2e-3),))
    result = solved(stack.measurements(el_is_absolute=True))
    ideal_V = stack.kT * np.log(stack.photocurrents() / stack.j0_rad)[0]
    assert result.limit.voc_V == approx(ideal_V, abs=1e-4)
    assert result.rows[0].gain == approx(result.limit.efficiency - result.stack.efficiency, 1e-3)


@st.composite
def stacks(draw):
    steps_eV = draw(st.lists(st.floats(0.25, 0.5), max_size=3))
    gaps_eV = (draw(st.floats(0.66, 1.1)) + np.cumsum([0, *steps_eV]))[::-1]
    return Stack(
        tuple(
            Layer(
                gap_eV,
                10 ** draw(st.floats(-5, -1.13)),
                draw(st.floats(0, 0.03)),
                draw(st.floats(1.6, 2.8)),
                draw(st.floats(0.3, 0.98)),
                shunt_ohm_cm2=draw(st.sampled_from([np.inf, 1e5, 3e3])),
            )
            for gap_eV in gaps_eV
        )
    )


@settings(max_examples=25)
@given(stacks())
def test_every_sheet_sums_to_its_input_and_no_loss_is_negative(stack):
    result = solved(stack.measurements(el_is_absolute=True, el_noise=0.02))
    sheets = result.carriers_at_maximum_power + result.carriers_at_open_circuit
    for absorbed, coupled_in, *losses, output in map(astuple, result.energy.subcells + sheets):
        assert absorbed + coupled_in == approx(sum(losses) + output, abs=1e-9)
        assert min(losses) >= 0
    energy = result.energy
    assert energy.transmission >= 0
    assert sum(row.absorbed for row in energy.subcells) + energy.transmission == approx(1)
    efficiency = stack.jsc_and_pmax()[1] / AM0.power_W_cm2
    assert sum(row.output for row in energy.subcells) == approx(efficiency, rel=0.02)


def test_the_top_of_a_narrow_band_is_no_spike():
    """Else a current that is read at the peak alone seems a seventh too bright."""
    for gap_eV in np.linspace(1.90, 1.93, 7):
        stack = Stack((Layer(gap_eV, 0.01, urbach_eV=0.008),))
        whole = stack.measurements(step_nm=2.5, el_is_absolute=True)
        spectra = [replace(el, sigma=1e-3 * el.photons_per_nm) for el in whole.el]
        top = [np.argmax(spectra[-1].photons_per_nm)]
        spectra[:-1] = [
            ElSpectrum(el.j_A_cm2, el.wavelength_nm[top], el.photons_per_nm[top], el.sigma[top])
            for el in spectra[:-1]
        ]
        found = evaluate(replace(whole, el=tuple(spectra))).methods["absolute-el"]
        assert vocs(found) == approx(stack.open_circuit(), abs=3e-4)
