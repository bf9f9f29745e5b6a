"""Each element against published values and closed forms, and the solver on random mixtures."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import (
    Barrier,
    Breakdown,
    Collection,
    Diode,
    Transport,
    TunnelJunction,
)
from tests.physics.cells import NON_IDEAL, tandem

KT_V = 8.617333262e-5 * 298.15
LIT_A_CM2 = [0.02, 0.017]


def single(*elements, j01=1e-20):
    return Cell("", 1, 298.15, (Subcell("", 1.4, j01, elements=elements),))


def test_breakdown_gives_the_currents_of_pvcircuits_fourth_junction():
    cell = single(Breakdown(0.301e-3, 1.0, 1.1048))
    j_A_cm2 = stack.current_A_cm2(cell, [0.0], np.array([-0.5, -2.0, -3.0]))
    assert -1e3 * j_A_cm2 == approx([0.117, 1.044, 2.883], rel=0.003)


def test_collection_follows_hecht_relative_to_short_circuit():
    cell = single(Collection(1.0, 50.0, 1.0), j01=1e-200)
    j_A_cm2 = [cell.subcells[0].collection.share(50.0 - x, np)[0] for x in (1, 5, 10)]
    assert j_A_cm2 == approx(np.array([0.6321, 0.9063, 0.9516]) / 0.9901, abs=2e-4)
    assert stack.figures(cell, [0.02]).jsc_A_cm2 == approx(0.02, rel=1e-9)


@pytest.mark.parametrize("ideality", [2 / 3, 1.3])
def test_a_diode_of_any_ideality_has_greens_fill_factor(ideality):
    v = 0.72 / ideality / KT_V
    found = stack.figures(single(Diode(0.02 / math.expm1(v), ideality), j01=1e-60), [0.02])
    assert found.voc_V == approx(0.72, abs=1e-6)
    assert found.ff == approx((v - math.log(v + 0.72)) / (v + 1), abs=2e-4)


def test_transport_has_nehers_closed_form_and_leaves_voc_alone():
    # With one ideal diode, the density goes as the root of the recombination current.
    voc_V = KT_V * math.log(0.02 / 1e-20)
    j_A_cm2 = np.array([0.0, -0.01, -0.019])
    left = 1 + j_A_cm2 / 0.02
    expected_V = voc_V + KT_V * np.log(left) + 3.0 * j_A_cm2 / (np.sqrt(left) + 1e-5)
    found_V = stack.terminal_voltage_V(single(Transport(3.0, voc_V)), [0.02], j_A_cm2)
    assert found_V == approx(expected_V, abs=1e-7)


def test_a_barrier_is_a_resistor_at_low_current_and_a_diode_at_high_current():
    j_A_cm2 = np.array([-1e-6, 1e-6, 1.0, math.e])
    drop_V = stack.terminal_voltage_V(NON_IDEAL["barrier"], LIT_A_CM2, j_A_cm2)
    drop_V -= stack.terminal_voltage_V(tandem(), LIT_A_CM2, j_A_cm2)
    assert drop_V[:2] == approx(25 * j_A_cm2[:2], rel=1e-4)
    assert drop_V[3] - drop_V[2] == approx(0.05, rel=1e-4)


@pytest.mark.parametrize("reverse_V", [0.002, 0.05, 0.12, 30.0])
def test_a_barriers_drop_is_the_inverse_of_its_law(reverse_V):
    barrier, j0_A_cm2 = Barrier(25.0, 0.05, reverse_V), 1 / (25 * (1 / 0.05 + 1 / reverse_V))
    u_V = np.append(-reverse_V * np.geomspace(1e-6, 20, 40), 0.05 * np.geomspace(1e-6, 20, 40))
    j_A_cm2 = j0_A_cm2 * (np.expm1(u_V / 0.05) - np.expm1(-u_V / reverse_V))
    slope_S_cm2 = j0_A_cm2 * (np.exp(u_V / 0.05) / 0.05 + np.exp(-u_V / reverse_V) / reverse_V)
    drop_V, _, ohm_cm2 = barrier.drop(0.0, j_A_cm2, KT_V, np)
    assert drop_V == approx(u_V, rel=1e-9)
    assert ohm_cm2 == approx(1 / slope_S_cm2, rel=1e-7)
    highest_ohm_cm2 = barrier.drop(0.0, barrier.inflection_A_cm2, KT_V, np)[2]
    assert highest_ohm_cm2 >= ohm_cm2.max()


def test_a_subcell_that_collects_less_couples_less_by_the_same_factor():
    collection = Collection(1.0, 1.2, 0.2)
    top = Subcell("", 1, 1e-19, coupling=0.5, elements=(collection,))
    cell = Cell("", 1, 298.15, (top, Subcell("", 1, 1e-6)))
    top_V, bottom_V = stack.junction_voltages_V(cell, [0.0, 0.0], 0.01)
    x = np.array([1.2 - top_V, 1.2]) / 0.2
    here, at_zero = x * (1 - np.exp(-1 / x))
    coupled_A_cm2 = 1e-6 * math.expm1(bottom_V / KT_V) - 0.01
    assert coupled_A_cm2 == approx(0.5 * 0.01 * here / at_zero, rel=0.005)


def test_the_maximum_power_is_the_higher_of_two_peaks():
    for peak_A_cm2, is_below_the_peak in ((0.014, True), (0.008, False)):
        found = stack.figures(tandem(series=[TunnelJunction(peak_A_cm2, 0.6)]), LIT_A_CM2)
        assert (found.jmp_A_cm2 < peak_A_cm2) == is_below_the_peak


def test_the_maximum_power_is_found_just_before_a_kink():
    top = Subcell("", 1, 1.25e-19, elements=(Breakdown(0.01, 1.0, 1.0),))
    cell = Cell("", 1, 298.15, (top, Subcell("", 1, 4.4e-28)))
    for top_A_cm2 in np.linspace(0.0027, 0.0029, 21):
        lit, delivered = [top_A_cm2, 0.0078125], np.linspace(0.9, 1, 2000) * top_A_cm2
        best = np.max(delivered * stack.terminal_voltage_V(cell, lit, -delivered))
        assert stack.figures(cell, lit).pmax_W_cm2 >= (1 - 1e-9) * best


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


def some(*strategies):
    return st.tuples(*(st.none() | each for each in strategies)).map(
        lambda drawn: tuple(filter(None, drawn))
    )


@st.composite
def lit_cells(draw):
    subcells = []
    for _ in range(draw(st.integers(1, 4))):
        voc_V = draw(st.floats(0.2, 1.5))
        elements = some(
            st.builds(Diode, st.just(0.01 * math.exp(-1.5 * voc_V / KT_V)), st.just(2 / 3)),
            st.builds(Breakdown, decades(-6, -2), st.floats(0.3, 3), decades(-1.3, 0.5)),
            st.builds(Collection, st.floats(0.01, 1), st.floats(voc_V, 2), decades(-2, 1)),
            st.builds(Transport, decades(-1, 1.3), st.just(voc_V), st.floats(1.5, 4)),
        )
        subcell = Subcell("", 1, 0.01 * math.exp(-voc_V / KT_V), coupling=draw(st.floats(0, 0.9)))
        shunt = draw(st.just(math.inf) | decades(2, 7))
        subcells.append(replace(subcell, shunt_ohm_cm2=shunt, elements=draw(elements)))
    series = some(
        st.builds(Barrier, decades(0, 3), decades(-1.5, 0), decades(-1.5, 0)),
        st.builds(TunnelJunction, decades(-2.5, -1.5), st.floats(0.1, 1)),
    )
    cell = Cell("", 1, 298.15, tuple(subcells), draw(st.floats(0, 3)), draw(series))
    return cell, [draw(st.floats(0.002, 0.03)) for _ in subcells]


_SHARP_MAXIMUM = Cell(
    "",
    1,
    298.15,
    (Subcell("", 1, 2.1e-22, 0.0, 2.0, math.inf, 0.0, (Transport(0.56, 1.164, 1.5),)),),
    1.0,
    (Barrier(1.0, 1.0, 1.0), TunnelJunction(0.00316, 0.84375)),
)


@settings(max_examples=120)
@given(lit_cells())
@example((_SHARP_MAXIMUM, [0.017578125]))
def test_the_figures_of_any_mixture_lie_on_its_curve_and_no_point_beats_them(lit):
    cell, photocurrents = lit
    found = stack.figures(cell, photocurrents)

    def voltage_V(delivered):
        return stack.terminal_voltage_V(cell, photocurrents, -delivered)

    assert voltage_V(found.jsc_A_cm2 * (1 - 1e-7)) > 0 > voltage_V(found.jsc_A_cm2 * (1 + 1e-7))
    delivered = np.linspace(0, found.jsc_A_cm2, 2000, endpoint=False)
    assert max(delivered * voltage_V(delivered)) <= found.pmax_W_cm2 * (1 + 1e-6)
    curve = stack.light_curve(cell, photocurrents)
    margin_A_cm2 = 1e-7 * found.jsc_A_cm2
    below = curve.v_V < found.voc_V
    assert np.all(voltage_V(margin_A_cm2 - curve.j_A_cm2[below]) < curve.v_V[below])
    assert np.all(voltage_V(-margin_A_cm2 - curve.j_A_cm2[below]) > curve.v_V[below])
    batch = stack.batch_figures(cell, np.array(photocurrents)[:, None])[:, 0]
    assert batch == approx([found.voc_V, found.jsc_A_cm2, found.vmp_V, found.jmp_A_cm2], rel=1e-6)
    assert stack.subcell_curves(cell, photocurrents)[-1].j_A_cm2[0] == approx(-found.jsc_A_cm2)
