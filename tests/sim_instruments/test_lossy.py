"""The solver of stacks with losses, against general solvers of the same equations."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize

from labrig.virtual.bench import load_cell
from sim_instruments import effects, transient
from sim_instruments.cell import Cell
from sim_instruments.circuit import Stack
from sim_instruments.lossy import LossyStack, stack_of

KELVIN = 298.15


@pytest.fixture(scope="module")
def cell():
    """A tandem with every effect at once."""
    table = load_cell("perovskite-si-transport").model_dump()
    top, bottom = table["subcell"]
    top["collection"] = {"field_share": 0.5, "built_in_V": 1.4, "drift_V": 0.1}
    top["departure"] = {"v_V": [0.0, 1.5], "shift_V": [0.0, 0.03]}
    bottom["collection"] = {"field_share": 0.9, "built_in_V": 0.9, "drift_V": 0.05}
    bottom["breakdown"] = {"j_A_cm2": 1e-3, "reverse_V": 1.0, "scale_V": 0.3}
    table["barrier"] = {"resistance_ohm_cm2": 5.0, "forward_V": 0.04, "reverse_V": 0.09}
    table["tunnel_junction"] = {"peak_A_cm2": 0.019, "step_V": 0.2}
    return Cell(**table)


def conducted(stack, photocurrents, junction_V):
    """Each subcell's current and contact voltage, explicitly from its diodes' voltage."""
    rows, coupled = [], 0.0
    for subcell, photocurrent, v in zip(stack.subcells, photocurrents, junction_V, strict=True):
        dark = subcell.junction.passes(v)[0]
        j = dark - (photocurrent + coupled) * subcell.collected(v)[0]
        ohm = subcell.transport.resistance(dark)[0] if subcell.transport else 0.0
        rows.append((j, v + subcell.shift_V(v)[0] + j * ohm))
        coupled = subcell.junction.coupled(v)
    return np.array(rows).T


def series_V(cell, j):
    drops = effects.barrier_V(cell.barrier, j), effects.tunnel_junction_V(cell.tunnel_junction, j)
    return j * cell.series_resistance_ohm_cm2 + sum(v for v, _ in drops)


def test_a_cell_without_losses_gets_the_plain_stack():
    assert type(stack_of(load_cell("triple"), KELVIN)) is Stack


def test_a_barrier_of_no_resistance_changes_nothing():
    plain = load_cell("triple")
    barrier = {"resistance_ohm_cm2": 1e-12, "forward_V": 1.0, "reverse_V": 1.0}
    stacks = [stack_of(each, KELVIN) for each in (plain, Cell(**dict(plain, barrier=barrier)))]
    assert isinstance(stacks[1], LossyStack)

    def solved(stack):
        point = stack.at_voltage([0.03, 0.002, 0.03], 1.6, 1.0)
        charged, sources = stack.charging([0.0, 0.01, 0.02], [0.1, 0.5, 0.1], 1e-6)
        return [point.j, *stack.shares(point, 2e3), *charged.at_current(sources, 1e-4).contact_V]

    assert solved(stacks[1]) == approx(solved(stacks[0]))


@pytest.mark.parametrize("photocurrents", [(0.02, 0.015), (0.015, 0.02), (0.025, 0.022)])
@pytest.mark.parametrize("voltage_V", [0.0, 1.0, 1.6, 2.1])
def test_the_working_point_obeys_kirchhoffs_laws(cell, photocurrents, voltage_V):
    stack = stack_of(cell, KELVIN)
    point = stack.at_voltage(photocurrents, voltage_V, 1.0)
    currents, contact_V = conducted(stack, photocurrents, point.junction_V)
    # The solver stops within 10 nV.
    assert np.all(abs(currents - point.j) < 1e-8 * np.array(point.slope_S) + 1e-15)
    assert contact_V.sum() + series_V(cell, point.j) == approx(voltage_V, abs=1e-6)


@pytest.mark.parametrize("photocurrents", [(0.02, 0.015), (0.003, 0.02), (0.025, 0.022)])
@pytest.mark.parametrize("angular_Hz", [0.0, 1e5])
def test_the_small_signal_response_solves_the_linearised_circuit(cell, photocurrents, angular_Hz):
    stack = stack_of(cell, KELVIN)
    point = stack.at_voltage(photocurrents, 1.0, 1.0)
    across_S = 1j * angular_Hz * np.array([each.capacitance_F for each in stack.junctions])

    def imbalance(x):
        currents, contact_V = conducted(stack, x[3:], x[:2])
        through = currents + across_S * contact_V
        return np.append(through - x[2], contact_V.sum() + series_V(cell, x[2]))

    at = np.array([*point.junction_V, point.j, *photocurrents])
    slopes = np.array([imbalance(at + d) - imbalance(at - d) for d in 1e-7 * np.eye(5)]).T
    expected = np.linalg.solve(slopes[:, :3], slopes[:, 3:])[2]
    assert stack.shares(point, angular_Hz) == approx(expected, abs=1e-5)


def test_a_pulse_charges_the_contacts_as_the_differential_equation_has_it(cell):
    stack, pulsed = stack_of(cell, KELVIN), [0.002, 0.0]
    start_V, capacitance_F = [1.0, 0.0], stack.junctions[0].capacitance_F

    def rate_V_s(time_s, u):
        def top(v):
            return conducted(stack, [pulsed[0] * -math.expm1(-time_s / 1e-6), 0.0], [v, 0.0])[:, 0]

        v = optimize.brentq(lambda v: top(v)[1] - u[0], 0.5, 1.4, xtol=1e-14)
        return [-top(v)[0] / capacitance_F]

    def open_circuit(stack, sources, _):
        return stack.at_current(sources, 0.0)

    for width_s, within_V in ((3e-6, 4e-3), (1e-4, 1e-5)):  # Backward Euler lags while it rises.
        record = transient.pulse(stack, open_circuit, start_V, [0, 0], pulsed, width_s)
        exact = integrate.solve_ivp(rate_V_s, (0, width_s), start_V[:1], rtol=1e-8, max_step=1e-6)
        assert record.left_V[0] == approx(exact.y[0, -1], abs=within_V)


def test_a_dark_subcell_that_hardly_conducts_passes_a_pulse_to_the_probe():
    def probe(stack, sources, guess):
        return stack.behind(1e6).at_voltage(sources, 0, 1, guess)

    lossy = load_cell("perovskite-si-transport")
    with_loss, without = (
        transient.pulse(stack, probe, [0, 0], [0, 0], [0, 0.02], 5e-4)
        for stack in (stack_of(lossy, KELVIN), Stack.of(lossy, KELVIN))
    )
    lit = with_loss.time_s <= 5e-4
    assert with_loss.terminal_V[lit] == approx(without.terminal_V[lit], abs=2e-4)
    assert with_loss.terminal_V[lit][-1] > 0.7


@st.composite
def stacks(draw):
    def power(low, high):
        return st.floats(low, high).map(lambda exponent: 10**exponent)

    def perhaps(**keys):
        return draw(st.none() | st.fixed_dictionaries(keys))

    diode = st.fixed_dictionaries({"j0_A_cm2": power(-40, -8), "ideality": st.floats(0.5, 50)})
    subcells = [
        {
            "name": str(index),
            "bandgap_eV": 2.2 - 0.3 * index,
            "j01_A_cm2": draw(power(-30, -6)),
            "shunt_ohm_cm2": draw(st.just(math.inf) | power(1, 8)),
            "coupling": draw(st.sampled_from([0.0, 0.01, 0.95])),
            "diode": draw(st.lists(diode, max_size=2)),
            "breakdown": perhaps(
                j_A_cm2=power(-6, 0), reverse_V=power(-1, 1), scale_V=power(-2, 1)
            ),
            "collection": perhaps(
                field_share=st.floats(0.01, 1), built_in_V=st.floats(0.2, 2), drift_V=power(-3, 1)
            ),
            "transport": perhaps(
                resistance_ohm_cm2=power(-2, 2), at_V=st.floats(0.2, 1.5), ideality=st.floats(1, 4)
            ),
            "departure": perhaps(v_V=st.just([0.0, 0.5]), shift_V=st.just([0.0, -0.1])),
        }
        for index in range(draw(st.integers(1, 4)))
    ]
    cell = Cell(
        name="x",
        area_cm2=1,
        temperature_K=300,
        subcell=subcells,
        barrier=perhaps(
            resistance_ohm_cm2=power(-2, 4), forward_V=power(-2, 0), reverse_V=power(-2, 0)
        ),
        tunnel_junction=perhaps(peak_A_cm2=power(-3, 0), step_V=st.floats(0, 1)),
    )
    stack, light = stack_of(cell, 300), st.sampled_from([0.0, 0.015]) | power(-9, 0)
    photocurrents = [draw(light) for _ in subcells]
    if seconds := draw(st.none() | power(-7, -2)):
        return stack.charging(photocurrents, [draw(st.floats(-1, 1)) for _ in subcells], seconds)
    return stack, photocurrents


@settings(max_examples=300)
@given(stacks(), st.floats(-8, 10), st.sampled_from([1e-9, 1e-4, 0.05, 30]), st.floats(-1, 1))
def test_a_voltage_source_always_finds_its_working_point(lit_stack, voltage_V, limit, guess):
    stack, photocurrents = lit_stack
    point = stack.at_voltage(photocurrents, voltage_V, limit, guess)
    if point.at_limit:
        assert abs(point.j) == limit
        assert (voltage_V - point.terminal_V) * point.j > 0
        return
    nearby = 1e-12 * (abs(point.j) + sum(map(abs, photocurrents))) + 1e-30
    below, above = (stack.at_current(photocurrents, point.j + d) for d in (-nearby, nearby))
    assert below.terminal_V - 1e-6 <= voltage_V <= above.terminal_V + 1e-6
