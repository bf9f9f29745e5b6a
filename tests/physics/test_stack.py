import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import lambertw

from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V
from tests.physics.cells import AREA_CM2, LEAKY, NESSWETTER


def paper(*currents_A, cell=NESSWETTER):
    return stack.figures(cell, np.array(currents_A) / AREA_CM2)


def test_open_circuit_voltages_of_nesswetters_cell():
    photocurrents = np.array([0.475, 0.5, 1.342]) / AREA_CM2
    voltages_V = stack.junction_voltages_V(NESSWETTER, photocurrents, 0.0)
    assert voltages_V == approx([1.3805, 1.0222, 0.2560], abs=5e-5)
    assert paper(0.475, 0.5, 1.342).voc_V == approx(2.6586, abs=1e-4)
    assert paper(0.475, 0, 0).voc_V == approx(2.2467, abs=5e-5)


def test_coupling_drives_current_through_a_dark_subcell():
    assert paper(0.475, 0, 1.342).jsc_A_cm2 * AREA_CM2 == approx(4.24e-3, abs=5e-6)
    assert paper(0.475, 0.5, 0).jsc_A_cm2 * AREA_CM2 == approx(137.5e-3, abs=5e-5)


def test_the_gain_from_coupling_is_the_papers():
    uncoupled = replace(
        NESSWETTER, subcells=tuple(replace(each, coupling=0) for each in NESSWETTER.subcells)
    )
    assert paper(0.5, 0.5, 0.4).pmax_W_cm2 * AREA_CM2 == approx(0.99217, abs=1e-5)
    assert paper(0.5, 0.5, 0.4, cell=uncoupled).pmax_W_cm2 * AREA_CM2 == approx(0.94024, abs=1e-5)
    on, off = paper(500, 500, 400), paper(500, 500, 400, cell=uncoupled)
    gains = [on.pmax_W_cm2 / off.pmax_W_cm2, on.jsc_A_cm2 / off.jsc_A_cm2, on.voc_V / off.voc_V]
    assert gains == approx([1.0771, 1.0793, 1.0039], abs=5e-5)


@pytest.mark.parametrize("j01", [1e-30, 1e-18, 1e-5])
@pytest.mark.parametrize("photocurrent", [1e-6, 0.015, 15.0])
def test_an_ideal_diode_matches_lamberts_function_to_a_microvolt(j01, photocurrent):
    found = stack.figures(Cell("", 1, 300, (Subcell("", 1, j01),)), [photocurrent])
    kT_V, ratio = thermal_voltage_V(300), 1 + photocurrent / j01
    assert found.voc_V == approx(kT_V * math.log(ratio), abs=1e-6)
    assert found.vmp_V == approx(kT_V * (lambertw(math.e * ratio).real - 1), abs=1e-6)
    assert found.jsc_A_cm2 == approx(photocurrent, rel=1e-7)


def test_a_dark_subcell_without_a_shunt_blocks():
    cell = Cell("", 1, 300, (Subcell("", 1.8, 1e-26), Subcell("", 0.7, 1e-6, 1e-5)))
    assert stack.terminal_voltage_V(cell, [0.015, 0], -2e-5) < -1e6
    assert stack.figures(cell, [0.015, 0]).jsc_A_cm2 == approx(1.1e-5)


def test_a_dark_stack_delivers_nothing_and_still_has_a_curve():
    assert stack.figures(LEAKY, [0] * 4).pmax_W_cm2 == 0
    curve = stack.light_curve(LEAKY, [0] * 4)
    assert np.all(np.sign(curve.j_A_cm2) == np.sign(curve.v_V))


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@st.composite
def lit_cells(draw):
    subcells, photocurrents, suns = [], [], draw(decades(-2, 3))
    for index in range(draw(st.integers(1, 6))):
        j01 = draw(decades(-30, -5))
        j02 = draw(st.just(0.0) | decades(-4, 0)) * math.sqrt(j01)
        shunt = draw(st.just(math.inf) | decades(1, 10))
        n2, coupling = draw(st.floats(1.2, 4)), draw(st.floats(0, 1))
        subcells.append(Subcell("", 1, j01, j02, n2, shunt, coupling))
        lit = index == 0 or draw(st.booleans()) or math.isinf(shunt)
        photocurrents.append(suns * draw(st.floats(0.001, 0.03)) * lit)
    resistance = draw(st.just(0.0) | decades(-3, 2))
    return Cell("", 1, draw(st.floats(200, 400)), tuple(subcells), resistance), photocurrents


@given(lit_cells(), st.floats(-1e-4, 30))
def test_every_junction_obeys_kirchhoff(lit, j_A_cm2):
    cell, photocurrents = lit
    kT_V, coupled = thermal_voltage_V(cell.temperature_K), 0.0
    voltages_V = stack.junction_voltages_V(cell, photocurrents, j_A_cm2)
    for each, photocurrent, v_V in zip(cell.subcells, photocurrents, voltages_V, strict=True):

        def passed(v_V, each=each):
            second = each.j02_A_cm2 * math.expm1(v_V / each.n2 / kT_V)
            # The solver's own leak shows at 1e-10 A/cm².
            ohmic = v_V / each.shunt_ohm_cm2 + 1e-14 * v_V
            return each.j01_A_cm2 * math.expm1(v_V / kT_V) + second + ohmic

        drive = j_A_cm2 + photocurrent + coupled
        if math.isinf(v_V):
            assert drive <= -each.j01_A_cm2 - each.j02_A_cm2
        else:
            assert passed(v_V - 1e-7) <= drive <= passed(v_V + 1e-7)
        coupled = each.coupling * each.j01_A_cm2 * math.expm1(v_V / kT_V)


@given(lit_cells())
def test_the_figures_lie_on_the_curve_and_no_point_beats_them(lit):
    cell, photocurrents = lit
    found = stack.figures(cell, photocurrents)

    def voltage_V(delivered):
        return stack.terminal_voltage_V(cell, photocurrents, -delivered)

    assert voltage_V(found.jsc_A_cm2 * (1 - 1e-7)) > 0 > voltage_V(found.jsc_A_cm2 * (1 + 1e-7))
    assert voltage_V(found.jmp_A_cm2) == approx(found.vmp_V, abs=1e-7)
    delivered = np.linspace(0, found.jsc_A_cm2, 2000, endpoint=False)
    assert max(delivered * voltage_V(delivered)) <= found.pmax_W_cm2 * (1 + 1e-8)
    curve = stack.light_curve(cell, photocurrents)
    assert np.all(np.diff(curve.v_V) > 0)
    assert max(-curve.v_V * curve.j_A_cm2) == approx(found.pmax_W_cm2)


@pytest.mark.parametrize("cell", [NESSWETTER, LEAKY])
def test_a_batch_equals_single_calls_nights_included(cell):
    photocurrents = np.random.default_rng(1).uniform(-0.005, 0.02, (len(cell.subcells), 60)).clip(0)
    photocurrents[:, ::7] = 0
    for light, found in zip(
        photocurrents.T, stack.batch_figures(cell, photocurrents).T, strict=True
    ):
        one = stack.figures(cell, light)
        assert found == approx([one.voc_V, one.jsc_A_cm2, one.vmp_V, one.jmp_A_cm2], rel=1e-7)
    assert not stack.batch_figures(cell, 0 * photocurrents).any()
