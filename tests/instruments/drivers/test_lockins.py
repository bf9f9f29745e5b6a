"""The contract of the lock-in role."""

import pytest
from pytest import approx

from instruments.errors import LimitError
from instruments.roles import LockInReading
from sim_instruments.devices.base import Line
from tests.instruments.drivers.stand import LOCKINS, SERIAL, stand


@pytest.fixture(params=LOCKINS)
def rig(request):
    rig = stand(request.param)
    rig.driver.configure()
    rig.driver.set_range(1e-3)
    rig.driver.clear_status()
    return rig


def test_it_reads_both_phases(rig):
    assert rig.driver.read() == LockInReading(3e-4, 4e-4, False, False, reference_Hz=173.0)


def test_every_range_holds_what_it_says_and_no_more(rig):
    assert list(rig.driver.ranges_V) == sorted(rig.driver.ranges_V)
    for range_V in (*rig.driver.ranges_V, *reversed(rig.driver.ranges_V)):
        rig.port.volts = 0.9 * range_V
        rig.driver.set_range(range_V)
        rig.driver.clear_status()
        reading = rig.driver.read()
        assert (reading.x_V, reading.overloaded) == (approx(0.9 * range_V, rel=1e-4, abs=0), False)
        rig.port.volts = 1.2 * range_V
        assert rig.driver.read().overloaded


def test_every_time_constant_reaches_the_filter(rig):
    for seconds in rig.driver.time_constants_s:
        assert rig.driver.set_time_constant(seconds) == seconds
        assert rig.port.filter == (approx(seconds), 4)


def test_a_time_constant_that_the_instrument_changed_is_reported():
    rig = stand("sr830")
    rig.port.hertz = 400.0
    rig.driver.configure()
    assert rig.driver.set_time_constant(100.0) == 30.0


def test_a_passing_overload_is_remembered_for_one_reading(rig):
    rig.device.overload()
    assert [rig.driver.read().overloaded for _ in range(2)] == [True, False]


def test_an_overload_is_not_forgotten_with_a_lost_reply(rig):
    rig.device.overload()
    rig.faults.plant("garbled", "it: LIAS?")
    assert rig.driver.read().overloaded


def test_a_standing_chopper_shows_as_unlocked(rig):
    rig.port.hertz = 0.0
    assert rig.driver.read().unlocked


def test_auxiliary_outputs_count_from_one(rig):
    rig.driver.set_aux(1, 5.0)
    rig.driver.set_aux(4, -2.5)
    assert rig.port.aux == {1: 5.0, 4: -2.5}
    assert rig.driver.aux_V(4) == -2.5


def test_values_that_it_does_not_have_are_refused(rig):
    for attempt in (
        lambda: rig.driver.set_range(3e-3),
        lambda: rig.driver.set_time_constant(0.2),
        lambda: rig.driver.set_aux(0, 1.0),
        lambda: rig.driver.set_aux(1, 11.0),
    ):
        with pytest.raises(LimitError):
            attempt()


def test_a_current_input_is_recorded_and_then_replaced_by_the_voltage_input(rig):
    Line(rig.device, "message").write(b"ISRC 2\n" if rig.driver.title != "SR860" else b"IVMD 1\n")
    assert rig.driver.snapshot()["unit"] == "A"
    rig.driver.configure()
    assert (rig.driver.snapshot()["unit"], rig.driver.read().x_V) == ("V", 3e-4)


def test_an_sr830_is_told_to_answer_on_its_serial_port():
    assert "SR830" in stand("sr830", SERIAL).driver.identity


def test_an_sr860_can_go_by_its_present_status():
    rig = stand("sr860", status_latches=False)
    rig.driver.configure()
    rig.driver.set_range(1e-4)
    assert rig.driver.read().overloaded
    assert "LIAS?" not in rig.sent
