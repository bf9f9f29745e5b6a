"""The contract of the source-measure role, which every model has to meet."""

from dataclasses import astuple

import pytest
from pytest import approx

from instruments.errors import InstrumentError, LimitError, TripError
from instruments.roles import SmuReading
from tests.instruments.drivers.stand import SMUS, stand


@pytest.fixture(params=SMUS)
def rig(request):
    rig = stand(request.param)
    rig.driver.configure(four_wire=True, nplc=1.0)
    return rig


def conversions(rig):
    """A B2900 converts voltage and current at once."""
    return 1 if "Keysight" in rig.driver.title else 2


def test_a_reading_obeys_ohms_law_with_four_wires(rig):
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    assert rig.driver.read() == SmuReading(0.5, 0.25, False)
    assert astuple(rig.port.drives[-1])[:4] == ("current", 0.25, 3.0, True)


def test_compliance_is_flagged_in_both_modes_and_the_setpoint_is_not_echoed(rig):
    rig.driver.source_current(0.9, 1.0)
    rig.driver.on()
    assert rig.driver.read() == SmuReading(1.0, 0.5, True)
    rig.driver.source_voltage(-2.0, 0.1)
    assert rig.driver.read() == SmuReading(-0.2, -0.1, True)


def test_taking_a_reading_leaves_the_limit_alone(rig):
    rig.driver.source_voltage(1.0, 1e-6)
    rig.driver.on()
    assert [rig.driver.read().current_A for _ in range(2)] == [1e-6, 1e-6]
    assert rig.driver.snapshot()["limit_A"] == 1e-6


def test_a_refused_limit_stops_before_the_output_is_on(rig):
    def ask_for_too_little(line, message, ending):
        return rig.device.respond(line, message.replace("1.000000e+00", "1e-5"), ending)

    rig.device.tamper = ask_for_too_little
    with pytest.raises(InstrumentError, match="refused"):
        rig.driver.source_current(0.1, 1.0)
    with pytest.raises(LimitError):
        rig.driver.on()
    assert not rig.device.is_on


def test_a_limit_that_was_ignored_without_an_error_is_noticed(rig):
    def keep_another(line, message, ending):
        return rig.device.respond(line, message.replace("1.000000e+00", "20"), ending)

    rig.device.tamper = keep_another
    with pytest.raises(InstrumentError, match="for its limit"):
        rig.driver.source_current(0.1, 1.0)


def test_a_command_that_it_does_not_know_is_named(rig):
    with pytest.raises(InstrumentError, match=r"refused :NO:SUCH 1: -(113|285)"):
        rig.driver.command(":NO:SUCH 1")


def test_a_nanoampere_is_not_rounded_away(rig):
    rig.driver.source_current(1.234e-9, 1.0)
    rig.driver.on()
    assert rig.driver.read().current_A == approx(1.234e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize("current_A, voltage_V", [(3.0, 30.0), (float("nan"), 1.0), (0.0, 1200.0)])
def test_what_lies_outside_the_envelope_is_refused(rig, current_A, voltage_V):
    with pytest.raises(LimitError):
        rig.driver.check(current_A, voltage_V)


def test_a_change_of_mode_never_puts_a_stale_level_on_the_cell(rig):
    rig.driver.source_current(0.9, 3.0)
    rig.driver.on()
    rig.driver.source_voltage(2.0, 1.0)
    rig.port.drives.clear()
    rig.driver.source_current(0.001, 2.5)
    rig.driver.source_voltage(-0.5, 0.01)
    assert [(drive.level, drive.limit) for drive in rig.port.drives] == [(0.001, 2.5), (-0.5, 0.01)]


def test_a_level_never_meets_a_wider_limit_than_its_own(rig):
    rig.driver.source_voltage(2.0, 0.01)
    rig.driver.on()
    rig.driver.source_voltage(0.1, 1.0)
    rig.driver.source_voltage(2.0, 0.01)
    assert all(drive.limit <= 0.01 for drive in rig.port.drives if drive.level == 2.0)


def test_a_new_integration_time_keeps_the_level_and_takes_its_time(rig):
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    rig.driver.configure(four_wire=True, nplc=10.0)
    start_s = rig.time.seconds
    assert rig.driver.read().voltage_V == 0.5
    assert rig.time.seconds - start_s == approx(conversions(rig) * 10 / 50, abs=0.02)


@pytest.mark.parametrize("model", SMUS)
def test_it_reports_the_mains_frequency_and_integrates_by_it(model):
    rig = stand(model, connect=False)
    rig.port.mains_Hz = 60
    assert rig.driver.mains_Hz is None
    rig.driver.connect()
    assert rig.driver.mains_Hz == 60
    rig.driver.configure(True, nplc=6)
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    start_s = rig.time.seconds
    rig.driver.read()
    assert rig.time.seconds - start_s == approx(conversions(rig) * 6 / 60, abs=0.01)


def test_small_limits_can_be_set_while_the_output_is_on(rig):
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    rig.driver.source_current(0.25, 0.2)
    assert rig.driver.read() == SmuReading(0.2, 0.1, True)
    rig.driver.source_voltage(1.0, 1e-6)
    assert rig.driver.read() == SmuReading(2e-6, 1e-6, True)


def test_high_capacitance_mode_lasts_until_the_next_configure():
    rig = stand("keithley-2602b")
    for _ in range(2):  # the second time with the output on
        rig.driver.configure(True, 1.0)
        rig.driver.source_current(0.25, 3.0)
        rig.driver.on()
        assert rig.port.drives[-1].stable_up_to_F == 10e-9
        rig.driver.set_high_capacitance(True)
        assert rig.port.drives[-1].stable_up_to_F == 50e-6
    rig.driver.off()
    rig.driver.configure(True, 1.0)
    assert float(rig.driver.ask("print(smua.source.highc)")) == 0


def test_high_capacitance_mode_never_widens_a_limit():
    smu = stand("keithley-2602b").driver
    smu.source_voltage(1.0, 1e-7)
    with pytest.raises(LimitError, match="1e-06 A or more"):
        smu.set_high_capacitance(True)
    smu.source_voltage(1.0, 1e-6)
    smu.set_high_capacitance(True)
    with pytest.raises(LimitError, match="1e-06 A or more"):
        smu.source_voltage(1.0, 1e-7)


def test_in_high_capacitance_mode_a_wide_limit_costs_resolution():
    rig = stand("keithley-2602b")
    rig.driver.set_high_capacitance(True)
    rig.driver.source_voltage(4e-7, 1.0)
    rig.driver.on()
    assert rig.driver.read().current_A == 0
    rig.driver.source_voltage(4e-7, 1e-3)
    assert rig.driver.read().current_A == 2e-7


@pytest.mark.parametrize("model", SMUS)
def test_the_slowest_reading_outlasts_the_plain_timeout(model):
    rig = stand(model, timeout_s=0.1)
    rig.driver.configure(True, nplc=rig.driver.nplc_range[1])
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    rig.faults.log.clear()
    assert rig.driver.read().voltage_V == 0.5
    assert len(set(rig.sent)) == len(rig.sent) and "*IDN?" not in rig.sent


def test_off_still_loads_the_cell_but_disconnect_does_not(rig):
    rig.driver.source_current(0.1, 3.0)
    rig.driver.on()
    rig.driver.disconnect()
    assert rig.port.drives[-1] is None
    rig.driver.on()
    rig.driver.off()
    assert (rig.port.drives[-1].mode, rig.port.drives[-1].level) == ("voltage", 0.0)


def test_an_output_that_went_off_gives_no_number(rig):
    rig.driver.source_current(0.1, 3.0)
    rig.driver.on()
    rig.driver.off()
    with pytest.raises(TripError, match="is off"):
        rig.driver.read()


@pytest.mark.parametrize("model", ["keithley-2602b", "keithley-2636a", "keysight-b2902"])
def test_the_second_channel_is_separate_but_shares_the_off_switch(model):
    rig = stand(model)
    meter = rig.driver.second_channel
    meter.configure(False, 1.0)
    meter.source_voltage(0.1, 0.1)
    meter.on()
    rig.driver.disconnect()
    assert meter.read().current_A == 0.05
    assert rig.driver.is_on()
    rig.driver.off()
    assert not meter.is_on()


def test_a_2450_can_do_without_the_combined_read():
    rig = stand("keithley-2450", combined_read=False)
    rig.driver.configure(True, 1.0)
    rig.driver.source_current(0.9, 1.0)
    rig.driver.on()
    assert rig.driver.read() == SmuReading(1.0, 0.5, True)
    assert not any("defbuffer" in message for message in rig.sent)


@pytest.mark.parametrize("model, language", [("2450", "TSP"), ("2461", "SCPI2440")])
def test_another_language_is_named(model, language):
    rig = stand(f"keithley-{model}", connect=False)
    rig.device.language = language
    with pytest.raises(InstrumentError, match=f"{language} command set"):
        rig.driver.connect()
