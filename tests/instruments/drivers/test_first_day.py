"""Instruments as their last user left them, and links as pyvisa-py's back ends behave."""

import pytest
from pyvisa.constants import ResourceAttribute

from instruments.errors import InstrumentError
from tests.instruments.drivers.stand import GPIB, SCOPES, SERIAL, SMUS, USB, exercise, stand


def left_with(model, resource, *commands):
    rig = stand(model, resource)
    for command in commands:
        rig.driver.write(command)
    rig.driver.close()
    rig.driver.connect()
    return rig


@pytest.mark.parametrize("model", [model for model in SMUS if model.startswith("keithley-24")])
def test_a_fixed_range_is_dropped_but_the_rear_terminals_are_kept(model):
    rig = left_with(model, GPIB, ":ROUT:TERM REAR", ":SOUR:CURR:RANG:AUTO OFF")
    rig.driver.configure(True, 1.0)
    assert (rig.driver.ask(":ROUT:TERM?"), rig.driver.ask(":SOUR:CURR:RANG:AUTO?")) == ("REAR", "1")


def test_a_2400_refuses_to_range_what_it_sources():
    with pytest.raises(InstrumentError, match="823"):
        stand("keithley-2400").driver.command(":SENS:VOLT:RANG:AUTO ON")


def test_each_channel_of_a_2602b_is_reset_alone():
    rig = left_with("keithley-2602b", GPIB, "smub.measure.autorangei=0")
    smu = rig.driver
    smu.configure(True, 1.0)
    smu.source_current(0.25, 3.0)
    smu.on()
    smu.second_channel.configure(False, 1.0)
    assert float(smu.ask("print(smub.measure.autorangei)")) == 1
    assert smu.read().voltage_V == 0.5


def test_a_260b_that_was_left_in_handshake_mode_moves():
    assert left_with("cornerstone-260b", SERIAL, "HANDSHAKE 1").driver.go_to(600.0) == 600.0


def test_a_2510_that_was_left_reporting_its_voltage_gives_a_temperature():
    assert left_with("keithley-2510", GPIB, ":FORM:ELEM VOLT").driver.temperature_K() == 295.0


@pytest.mark.parametrize("model", SCOPES)
def test_an_inverted_channel_is_put_right(model):
    rig = left_with(model, USB, ":CHAN1:INV 1" if model == "infiniivision" else "CH1:INVERT ON")
    assert max(exercise(rig)[1]) == pytest.approx(1.2345, abs=0.04)


def test_a_gate_that_idles_high_is_inverted():
    gate = stand("keysight-33500", idles_high=True).driver
    gate.arm(5e-4)
    assert gate.ask("OUTP:POL?") == "INV"


def test_two_lines_in_one_message_are_told_apart():
    """On GPIB, pyvisa-py reads to the end of the message whatever the termination character."""
    rig = stand("cornerstone-260", GPIB)
    rig.driver.link.connection.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
    assert rig.driver.go_to(873.0) == 873.0
    assert rig.sent == ["GOWAVE 873.000", "WAVE?"]


def test_a_laser_goes_off_after_a_usb_write_fails_with_a_value_error():
    rig = stand("ldc4000", USB)
    rig.driver.shine(0.2)

    def fail(_):
        raise ValueError("[Errno 19] No such device")

    rig.driver.link.connection.write_raw = fail
    rig.driver.off()
    assert not rig.device.is_on
