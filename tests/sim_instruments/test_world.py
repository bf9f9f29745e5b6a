"""The bench punishes what real hardware punishes. These tests work its ports directly."""

import cmath
from random import Random

import numpy as np
import pytest
from pytest import approx

from instruments.spec import RigSpec
from labrig.virtual.bench import load_cell, wiring_of
from labrig.virtual.design import rig_for
from sim_instruments import connectors, optics
from sim_instruments.cell import BUILT_IN, HC_EV_NM
from sim_instruments.clock import VirtualTime
from sim_instruments.lockin_filter import OutputFilter
from sim_instruments.ports import Drive
from sim_instruments.truth import Truth
from sim_instruments.wiring import Flaws
from sim_instruments.world import World


class Hands:
    def __init__(self, cell="triple", seed=0, **flaws):
        cell = load_cell(cell)
        rig = rig_for(cell, "standard")
        del rig["lights"]["blue-poor"]
        self.spec, self.truth, self.time = RigSpec(**rig), Truth(cell), VirtualTime()
        flaws = Flaws(**{"noise": 0} | flaws)
        self.world = World(cell, wiring_of(self.spec, None), flaws, seed, self.time)
        self.smu = connectors.CellTerminals(self.world)
        self.lockin = connectors.LockInInput(self.world)
        self.optics = connectors.MonochromatorOptics(self.world)
        self.gate = connectors.GateLine(self.world)
        self.lockin.set_filter(0.03, 4)

    def route(self, name):
        route = self.spec.routes[name]
        for output, volts in route.aux_V.items():
            self.lockin.set_aux(int(output), volts)
        self.optics.set_port(route.exit_port or "axial", 0)

    def tune(self, purpose, nm):
        self.route(self.spec.route_at(purpose, nm) or purpose)
        self.optics.set_grating(self.spec.optics.grating_for(nm).number, 0)
        self.optics.set_filter(self.spec.optics.filter_for(nm).position, 0)
        self.optics.set_wavelength(nm, 0)

    def inject(self, j_A_cm2):
        self.smu.drive(Drive("current", j_A_cm2 * self.truth.cell.area_cm2, 6.0, True))

    def shine(self, light, drive_A, gated=False):
        connectors.LightEmitter(self.world, light).drive(drive_A, gated, 0)

    def read_V(self, wait_s=1.0):
        self.time.wait(wait_s)
        return self.lockin.output_V()

    def signal_V(self):
        self.optics.set_shutter(False, 0)
        dark_V = self.read_V()
        self.optics.set_shutter(True, 0)
        return self.read_V() - dark_V

    def eqe(self, nm):
        self.tune("eqe", nm)
        cell_A = self.signal_V() / self.spec.routes["eqe"].gain_V_A
        self.tune("reference", nm)
        detector = self.spec.detectors[
            self.spec.routes[self.spec.route_at("reference", nm)].detector
        ]
        efficiency = optics.material_for(detector.to_nm).quantum_efficiency(np.array([nm]))[0]
        return cell_A / (self.signal_V() / 1e5) * efficiency

    def pulse_V(self, *times_s):
        self.route("pulse")
        self.gate.fire(5e-4, 5.0)
        return self.gate.record_V(np.array(times_s))


@pytest.mark.parametrize(("stages", "spans"), [(1, 4.6), (2, 6.6), (3, 8.4), (4, 10.0)])
def test_the_filter_reaches_99_percent_when_the_manual_says(stages, spans):
    output = OutputFilter(Random(0))
    output.stages = stages
    for _ in range(7):
        output.feed(1.0, 0.0, spans * 0.1 / 7)
    assert output.output_V.real == approx(0.99, abs=5e-4)


def test_noise_has_the_filters_bandwidth_and_lasts_for_its_time_constant():
    output, readings = OutputFilter(Random(0)), []
    for _ in range(20_000):
        output.feed(0.0, 1.0, 0.1)
        readings.append(output.output_V.real)
    assert np.std(readings) == approx((5 / (64 * 0.1)) ** 0.5, rel=0.04)
    assert np.corrcoef(readings[1:], readings[:-1])[0, 1] > 0.85


def test_a_reading_before_the_filter_has_settled_is_wrong():
    hands = Hands()
    hands.tune("el", 875)
    hands.inject(0.1)
    assert abs(hands.read_V(3 * 0.03) / hands.read_V()) == approx(0.353, abs=0.01)


def test_light_arrives_only_when_the_motor_does():
    hands = Hands()
    hands.tune("el", 760)
    hands.inject(0.1)
    hands.optics.set_wavelength(875, at_s=2.0)
    assert abs(hands.read_V(1.99)) < 0.01 * abs(hands.read_V())


def test_without_its_filter_the_middle_subcell_shows_in_second_order():
    hands = Hands()
    hands.inject(0.1)
    hands.tune("el", 1750)
    sorted_V = abs(hands.signal_V())
    hands.optics.set_filter(1, 0)
    assert abs(hands.signal_V()) > 20 * sorted_V


def test_a_state_that_is_no_route_gives_no_signal():
    hands = Hands()
    hands.inject(0.1)
    hands.tune("el", 875)
    hands.optics.set_port("axial", 0)
    assert hands.signal_V() == 0


def test_eqe_is_right_only_with_the_right_bias_light_and_voltage():
    hands = Hands()
    truth = hands.truth.eqe([500, 1300])
    hands.shine("led-405", 0.5)
    hands.shine("laser-803", 0.3)
    hands.smu.drive(Drive("voltage", 2.2, 1.0, True))
    # Drawing current dims the middle subcell's luminescence, which takes back up to 11.5 %.
    right = abs(hands.eqe(1300))
    assert 1 / 1.115 < right / truth[2, 1] < 0.95
    assert abs(hands.eqe(500)) < 0.01
    hands.smu.drive(Drive("voltage", 0.0, 1.0, True))
    assert abs(hands.eqe(1300)) < 0.95 * right

    hands.shine("led-405", 0.0)
    hands.shine("laser-975", 0.5)
    hands.smu.drive(Drive("voltage", 1.2, 1.0, True))
    assert abs(hands.eqe(500)) == approx(truth[0, 0], rel=1e-3)


def test_capacitance_turns_the_phase_when_no_light_biases_the_cell():
    hands = Hands("perovskite-si")
    hands.smu.drive(Drive("voltage", 0.0, 1.0, True))
    assert abs(cmath.phase(hands.eqe(900))) > 0.02


@pytest.mark.parametrize("cell", BUILT_IN)
def test_every_subcell_is_measurable_at_its_one_sun_current(cell):
    hands = Hands(cell, noise=1)
    for subcell, j_A_cm2 in zip(
        hands.truth.cell.subcell, hands.truth.photocurrents_A_cm2(), strict=True
    ):
        hands.inject(j_A_cm2)
        hands.tune("el", HC_EV_NM / (subcell.bandgap_eV + 0.008))
        _, signal_V, noise_V_rtHz, *_ = hands.world.now().lockin
        assert noise_V_rtHz * (5 / 64) ** 0.5 < 0.02 * abs(signal_V)


def test_the_same_seed_gives_the_same_noise():
    def reading(seed):
        hands = Hands(seed=seed, noise=1)
        hands.tune("el", 700)
        return hands.read_V()

    assert reading(3) == reading(3) != reading(4)


def test_compliance_holds_the_limit_in_both_modes():
    hands = Hands()
    smu = hands.smu
    smu.drive(Drive("current", 0.4, 2.0, True))
    hands.time.wait(0.02)
    voltage_V, current_A, at_limit = smu.measure(0.02)
    assert (voltage_V, at_limit) == (approx(2.0), True) and 0 < current_A < 0.01
    smu.drive(Drive("voltage", 3.2, 0.01, True))
    voltage_V, current_A, at_limit = smu.measure(0.02)
    assert (current_A, at_limit) == (approx(0.01), True) and voltage_V < 2.6


def test_two_wires_add_the_leads_resistance():
    smu, voltages_V = Hands(lead_resistance_ohm=0.3).smu, []
    for four_wire in (True, False):
        smu.drive(Drive("current", 2.0, 6.0, four_wire))
        voltages_V.append(smu.measure(0.02)[0])
    assert voltages_V[1] - voltages_V[0] == approx(0.6)


@pytest.mark.parametrize(
    ("flaws", "rise_K"), [({}, 0.32), ({"thermal_resistance_K_cm2_W": 10}, 15.6)]
)
def test_the_cell_warms_with_its_power_and_cools_again(flaws, rise_K):
    hands = Hands(**flaws)
    hands.inject(0.53)
    for _ in range(20):
        hands.read_V()
    assert hands.world.specimen.temperature_K - 298 == approx(rise_K, rel=0.05)
    hands.smu.drive(None)
    hands.read_V(2.0)
    assert hands.world.specimen.temperature_K - 298 == approx(rise_K / np.e, rel=0.05)


def test_an_extra_peak_is_as_narrow_as_the_slit_allows():
    hands = Hands(extra_peak={"wavelength_nm": 750.0, "width_nm": 1.0})
    hands.inject(0.1)
    heights = []
    for nm in (750, 751.35, 756):
        hands.tune("el", nm)
        heights.append(abs(hands.signal_V()))
    assert np.array(heights) / heights[0] == approx([1, 0.5, 0], abs=0.05)


def bottom_pulse(hands):
    """The paper's 0.942 A, and the voltage that it gives the bottom subcell."""
    light = hands.world.wiring.lights["laser-975"]
    drives_A = np.linspace(0.1, 0.9, 200)
    currents = np.array([light.flux_A_cm2(d) for d in drives_A]) * hands.truth.eqe(975)[2, 0]
    hands.shine("laser-975", np.interp(0.942 / 30.2, currents, drives_A), gated=True)
    return hands.truth.voc_V([0, 0, 0.942 / 30.2])[2]


def test_a_pulse_shows_the_bottom_subcells_voltage_and_a_parasitic_ramp():
    hands = Hands("nesswetter")
    voc_V = bottom_pulse(hands)
    before_V, start_V, end_V = hands.pulse_V(-1e-5, 2e-5, 4.99e-4)
    assert voc_V == approx(0.242, abs=2e-3)
    assert (before_V, start_V) == (0, approx(voc_V, abs=2e-4))
    ramp_V, probe_V = 10e-6 / 2e-6 * 4.8e-4, 2 * 0.242 / 1e6 / 2e-6 * 4.8e-4
    assert end_V - start_V == approx(ramp_V - probe_V, rel=0.06)


def test_an_output_that_is_off_but_not_open_makes_the_plateau_sag():
    hands = Hands("nesswetter")
    bottom_pulse(hands)
    hands.smu.drive(Drive("voltage", 0.0, 1e-4, True))
    start_V, end_V = hands.pulse_V(2e-5, 4.99e-4)
    assert start_V - end_V == approx((2 * 1e-4 - 10e-6) / 2e-6 * 4.8e-4, rel=0.05)


def test_earlier_light_leaves_a_charge_that_drains_within_seconds():
    hands = Hands("strongly-coupled")
    hands.shine("led-405", 0.5)
    hands.time.wait(1)
    hands.shine("led-405", 0.0)
    hands.time.wait(0.1)
    assert hands.pulse_V(-1e-5)[0] > 0.5
    hands.time.wait(3)
    assert hands.pulse_V(-1e-5)[0] < 2e-4


def test_a_shorted_cell_shows_no_voltage_whatever_its_junctions_hold():
    hands = Hands()
    hands.inject(0.01)
    hands.time.wait(1)
    hands.smu.drive(Drive("voltage", 0.0, 0.1, True))
    hands.time.wait(0.05)
    assert hands.pulse_V(-1e-5)[0] == approx(0, abs=1e-6)
