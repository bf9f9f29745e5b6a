"""What only the B2900 has: a reset that covers both channels, and a reading that switches on."""

import pytest

from instruments.errors import LinkError, TripError
from tests.instruments.drivers.stand import stand


def test_a_reading_never_switches_the_output_on_again():
    rig = stand("keysight-b2900")
    rig.driver.configure(True, 1.0)
    rig.driver.source_current(0.1, 3.0)
    rig.driver.on()
    rig.driver.write(":OUTP OFF")
    with pytest.raises(TripError, match="is off"):
        rig.driver.read()
    assert not rig.device.is_on


def test_it_is_reset_and_its_low_terminal_floats():
    smu = stand("keysight-b2902").driver
    smu.command(":SOUR2:CURR:RANG:AUTO OFF")
    smu.configure(True, 1.0)
    smu.second_channel.configure(False, 1.0)
    assert smu.ask(":SOUR2:CURR:RANG:AUTO?;:OUTP:LOW?;:OUTP2:LOW?;:OUTP:ON:AUTO?") == "1;FLO;FLO;0"


def test_setting_up_the_meter_leaves_the_cell_driven():
    smu = stand("keysight-b2902").driver
    smu.configure(True, 1.0)
    smu.source_current(0.25, 3.0)
    smu.on()
    smu.second_channel.configure(False, 1.0)
    assert smu.read().voltage_V == 0.5


def test_setting_up_the_meter_leaves_the_cell_disconnected():
    rig = stand("keysight-b2902")
    rig.driver.disconnect()
    rig.driver.second_channel.configure(False, 1.0)
    assert rig.port.drives[-1] is None


def test_a_bl_model_is_refused_because_it_reaches_less():
    rig = stand("keysight-b2900", connect=False)
    rig.device.tamper = lambda *exchange: rig.device.respond(*exchange).replace(b"01A", b"01BL")
    with pytest.raises(LinkError, match="B2901BL"):
        rig.driver.connect()
