"""Slow ions, against the same cell without them and against a general-purpose integrator."""

import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from sim_instruments import ions
from sim_instruments.cell import BUILT_IN, Cell
from sim_instruments.lossy import stack_of
from sim_instruments.truth import Truth

MATCHED = [0.02, 0.019]


def slow(times_s=(1.0, None), strength=0.5, name="perovskite-si"):
    table = tomllib.loads(BUILT_IN[name].read_text(encoding="utf-8"))
    for subcell, time_s in zip(table["subcell"], times_s, strict=True):
        if time_s:
            subcell["bench"] |= {"ion_time_s": time_s, "ion_strength": strength}
    return Cell.model_validate(table)


class Held:
    """A rested cell, lit and held at one voltage after another; None is open circuit."""

    def __init__(self, cell, photocurrents=MATCHED):
        self.cell, self.photocurrents = cell, photocurrents
        self.screened_V = dict.fromkeys(cell.ion_times_s, 0.0)
        self.stack = stack_of(cell, cell.temperature_K, self.screened_V)

    def point(self, screened_V, voltage_V):
        stack = self.stack.screening(screened_V)
        if voltage_V is None:
            return stack.at_current(self.photocurrents, 0.0)
        return stack.at_voltage(self.photocurrents, voltage_V, 1.0, -min(self.photocurrents))

    def hold(self, voltage_V, seconds):
        def solve(screened_V):
            return self.point(screened_V, voltage_V).junction_V

        state = self.cell.ion_times_s, self.screened_V, solve(self.screened_V)
        self.screened_V = ions.moved(*state, solve, seconds)
        return self.point(self.screened_V, voltage_V)


@pytest.mark.parametrize("times_s", [(0.1, None), (None, 100.0), (0.1, 100.0)])
@pytest.mark.parametrize("name", ["perovskite-si", "perovskite-si-transport"])
def test_the_steady_state_is_that_of_the_cell_without_ions(times_s, name):
    held, plain = Held(slow(times_s, 1.0, name)), Truth(slow((None, None), name=name))
    assert held.hold(None, 1e5).contact_V == approx(plain.voc_V(MATCHED), abs=2e-6)
    for voltage_V in (0.0, 1.6, 1.85):
        steady = plain.current_A_cm2(voltage_V, MATCHED)[0]
        assert held.hold(voltage_V, 1e5).j == approx(steady, rel=1e-4)


@pytest.mark.parametrize("voltage_V", [None, 1.6])
@pytest.mark.parametrize("seconds", [0.3, 2.0, 6.0])
def test_one_long_wait_follows_the_differential_equation(voltage_V, seconds):
    held = Held(slow(strength=1.0))
    exact_V = solve_ivp(
        lambda _, u: held.point({0: u[0]}, voltage_V).junction_V[0] - u,
        (0, seconds),
        [0.0],
        rtol=1e-7,
    ).y[0, -1]
    exact, found = held.point({0: exact_V}, voltage_V), held.hold(voltage_V, seconds)
    assert found.terminal_V == approx(exact.terminal_V, abs=1e-4)
    assert found.j == approx(exact.j, rel=1e-3)


def test_a_rested_cell_soaks_by_tens_of_millivolts_in_the_slow_subcell():
    held = Held(slow())
    rise_V = np.subtract(held.hold(None, 0).contact_V, held.hold(None, 100).contact_V) * -1
    assert 0.03 < rise_V[0] < 0.06 and abs(rise_V[1]) < 1e-3


def hysteresis_index(photocurrents, scan_s):
    held, voltages_V = Held(slow(), photocurrents), np.linspace(0, 1.95, 20)
    held.hold(None, 100)
    reverse, forward = (
        max(-v * held.hold(v, scan_s / len(scan_V)).j for v in scan_V)
        for scan_V in (voltages_V[::-1], voltages_V)
    )
    return 1 - forward / reverse


@pytest.mark.parametrize("photocurrents", [[0.019, 0.02], [0.02, 0.0196]])
def test_hysteresis_peaks_where_the_scan_takes_about_the_time_constant(photocurrents):
    fast, matched, slowest = (hysteresis_index(photocurrents, s) for s in (1e-3, 4, 300))
    assert 0.02 < matched < 0.2 and max(abs(fast), abs(slowest)) < matched / 8


def test_one_ion_key_without_the_other_is_refused():
    with pytest.raises(ValueError, match="both ion_time_s and ion_strength"):
        slow(strength=None)
