import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from labrig.virtual.bench import load_cell
from sim_instruments import lateral
from sim_instruments.cell import Cell, CellDetails
from sim_instruments.circuit import Stack
from sim_instruments.truth import Truth

AREA_CM2 = 30.2


@pytest.fixture(scope="module")
def table_ii():
    """Nesswetter's Table II as the paper simulates it: without shunts or breakdown."""
    cell = load_cell("nesswetter").model_dump()
    for subcell in cell["subcell"]:
        subcell["shunt_ohm_cm2"] = math.inf
        subcell["bench"]["breakdown_V"] = 1000.0
    return Truth(Cell(**cell))


def per_cm2(*currents_A):
    return [current_A / AREA_CM2 for current_A in currents_A]


def test_open_circuit_voltages_are_those_of_nesswetters_cell(table_ii):
    assert table_ii.voc_V(per_cm2(0.475, 0.5, 1.342)) == approx([1.3805, 1.0222, 0.256], abs=2e-4)
    assert table_ii.voc_V(per_cm2(0.475, 0, 0)).sum() == approx(2.2467, abs=5e-4)


@pytest.mark.parametrize(
    ("photocurrents_A", "isc_A"), [((0.475, 0, 1.342), 4.24e-3), ((0.475, 0.5, 0), 0.1375)]
)
def test_coupling_alone_carries_current_through_a_dark_subcell(table_ii, photocurrents_A, isc_A):
    j_A_cm2 = table_ii.current_A_cm2(0.0, per_cm2(*photocurrents_A))[0]
    assert -j_A_cm2 * AREA_CM2 == approx(isc_A, rel=3e-3)


@st.composite
def stacks(draw):
    def power(low, high):
        return st.floats(low, high).map(lambda exponent: 10**exponent)

    subcells = [
        {
            "name": str(index),
            "bandgap_eV": 2.2 - 0.3 * index,
            "j01_A_cm2": draw(power(-36, -4)),
            "j02_A_cm2": draw(st.just(0.0) | power(-18, -3)),
            "n2": draw(st.floats(1.2, 4)),
            "shunt_ohm_cm2": draw(st.just(math.inf) | power(1, 8)),
            "coupling": draw(st.sampled_from([0.0, 0.01, 0.95])),
        }
        for index in range(draw(st.integers(1, 6)))
    ]
    series = draw(st.just(0.0) | power(-2, 3))
    cell = Cell(
        name="x", area_cm2=1, temperature_K=300, series_resistance_ohm_cm2=series, subcell=subcells
    )
    light = st.sampled_from([0.0, 0.015]) | power(-9, 0)
    return Stack.of(cell, 300), [draw(light) for _ in subcells]


@settings(max_examples=300)
@given(stacks(), st.floats(-8, 10), st.sampled_from([1e-9, 1e-4, 0.05, 30]), st.floats(-1, 1))
def test_a_voltage_source_always_finds_its_working_point(lit_stack, voltage_V, limit, guess):
    stack, photocurrents = lit_stack
    point = stack.at_voltage(photocurrents, voltage_V, limit, guess)
    if point.at_limit:
        assert abs(point.j) == limit
        assert (voltage_V - point.terminal_V) * point.j > 0
        return
    nearby = 1e-12 * (abs(point.j) + sum(photocurrents)) + 1e-30
    below, above = (stack.at_current(photocurrents, point.j + d) for d in (-nearby, nearby))
    assert below.terminal_V - 1e-6 <= voltage_V <= above.terminal_V + 1e-6


def test_the_small_signal_response_is_the_slope_of_the_steady_one():
    stack = Stack.of(load_cell("triple"), 298.0)
    bias = [0.03, 0.02, 0.0]
    point = stack.at_voltage(bias, 0.3, 1.0)
    slopes = [
        (point.j - stack.at_voltage(bias + 1e-6 * nudge, 0.3, 1.0).j) / 1e-6 for nudge in np.eye(3)
    ]
    assert min(map(abs, slopes[1:])) > 0.05
    assert stack.shares(point, 0.0) == approx(slopes, abs=1e-3)


def test_a_warmer_cell_loses_about_two_millivolts_per_kelvin_in_each_subcell():
    cell, light = load_cell("triple"), [0.017] * 3
    cool, warm = (Stack.of(cell, kelvin).at_current(light, 0.0) for kelvin in (298, 308))
    assert np.subtract(warm.junction_V, cool.junction_V) / 10 == approx([-2.1e-3] * 3, abs=3e-4)


def test_current_crowds_under_the_fingers_as_a_ladder_network_has_it():
    details = CellDetails(sheet_resistance_ohm_sq=800.0, finger_pitch_um=1000.0)
    midway, e_fold_V, step_cm = 0.1, 0.077, 0.05 / 20_000
    v = sheet_current = 0.0
    for _ in range(20_000):
        sheet_current += midway * math.exp(v / e_fold_V) * step_cm
        v += sheet_current * 800 * step_cm
    mean = sheet_current / 0.05
    assert mean > 1.5 * midway
    assert lateral.midway_share(details, mean, e_fold_V) == approx(midway / mean, rel=2e-3)
    assert lateral.midway_share(CellDetails(), 0.53, e_fold_V) > 0.997


@pytest.mark.parametrize(("ohm_sq", "seen_A_cm2"), [(1e-3, 0.01), (1e12, 0.04)])
def test_a_spot_shares_its_current_only_through_a_good_sheet(ohm_sq, seen_A_cm2):
    junction = Stack.of(load_cell("triple"), 298.0).junctions[0]
    details, even_V = CellDetails(sheet_resistance_ohm_sq=ohm_sq), junction.voltage(0.01)[0]
    spot_V = lateral.spot_voltage_V(details, junction, even_V, 0.04, 0.25)
    assert junction.passes(spot_V)[0] == approx(seen_A_cm2, rel=1e-3)
