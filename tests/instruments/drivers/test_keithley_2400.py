"""What only the 2400 series has: the 488.1 protocol, and limits that depend on the range."""

import pytest

from instruments.errors import InstrumentError
from tests.instruments.drivers.stand import exercise, stand


def speaking_488_1(model="keithley-2400"):
    rig = stand(model, connect=False)
    rig.device.speaks_488_1 = True
    rig.driver.connect()
    return rig


@pytest.mark.parametrize("number", ["2400", "2401", "2410", "2420", "2440"])
def test_it_works_in_the_488_1_protocol_and_leaves_it_selected(number):
    rig = speaking_488_1(f"keithley-{number}")
    assert exercise(rig) == exercise(stand(f"keithley-{number}"))
    assert rig.driver.snapshot()["limit_A"] == 0.5
    assert rig.device.speaks_488_1 and rig.time.seconds < 1


def test_a_refused_command_is_named_in_the_488_1_protocol():
    with pytest.raises(InstrumentError, match="refused :NO:SUCH 1: -113"):
        speaking_488_1().driver.command(":NO:SUCH 1")


@pytest.mark.parametrize(
    "lost, words",
    [
        (":SOUR:CURR:LEV #", "for its level"),
        (":SOUR:FUNC CURR", "did not change to sourcing current"),
        (":SENS:VOLT:PROT #", "for its limit"),
        (":SENS:VOLT:NPLC #", "for its NPLC"),
    ],
)
def test_a_lost_command_is_noticed_in_the_488_1_protocol(lost, words):
    rig = speaking_488_1()
    rig.faults.plant("timeout", f"it: {lost}")
    with pytest.raises(InstrumentError, match=words):
        rig.driver.configure(True, 5.0)
        rig.driver.source_current(0.1, 3.0)


def test_firmware_that_does_not_know_the_protocol_query_works():
    rig = stand("keithley-2400", connect=False)
    rig.device.tamper = lambda line, message, ending: rig.device.respond(
        line, message.replace(":MEP", ":UNKNOWN"), ending
    )
    rig.driver.connect()
    assert exercise(rig) == exercise(stand("keithley-2400"))


@pytest.mark.parametrize("connected", [stand, speaking_488_1])
def test_a_small_limit_in_the_other_mode_meets_no_stale_level_and_keeps_autorange(connected):
    rig = connected("keithley-2400")
    smu = rig.driver
    smu.configure(True, 1.0)
    smu.source_voltage(1.8, 1.0)
    smu.on()
    smu.read()
    smu.source_current(0.1, 3.0)
    rig.port.drives.clear()
    smu.source_voltage(0.5, 1e-6)
    assert [(drive.level, drive.limit) for drive in rig.port.drives if drive.level] == [(0.5, 1e-6)]
    assert smu.read().current_A == 1e-6
    assert smu.ask(":SENS:CURR:RANG:AUTO?") == "1"
