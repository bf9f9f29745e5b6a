"""Each member of a family has its own limits, channels and name."""

import pytest
from pytest import approx

from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.drivers.base import Driver
from instruments.drivers.keithley_2400 import Keithley2400
from instruments.drivers.keithley_2600 import Keithley2602B
from instruments.drivers.smu import Channel
from instruments.errors import InstrumentError, LimitError, LinkError
from instruments.spec import InstrumentSpec
from sim_instruments.visa import library
from tests.instruments.drivers.stand import GPIB, SMUS, JumpingTime, device_of, stand

# The corners in A and V, and the smallest limits in A and V.
RATINGS = {
    "2601a 2601b 2602a 2602b 2604b": ([(3.03, 6), (1, 40)], 10e-9, 10e-3),
    "2611a 2611b 2612a 2612b 2614b": ([(1.5, 20), (0.1, 200)], 10e-9, 20e-3),
    "2634b 2635a 2635b 2636a 2636b": ([(1.5, 20), (0.1, 200)], 100e-12, 20e-3),
    "2400": ([(1.05, 21), (0.105, 210)], 1e-9, 200e-6),
    "2401": ([(1.05, 21)], 1e-9, 200e-6),
    "2410": ([(1.05, 21), (0.021, 1100)], 1e-9, 200e-6),
    "2420": ([(3, 20), (1, 60)], 10e-9, 200e-6),
    "2440": ([(5.25, 10.5), (1.05, 42)], 10e-9, 200e-6),
    "2450": ([(1.05, 21), (0.105, 210)], 1e-9, 20e-3),
    "2460 2461": ([(7.35, 7.35), (5.25, 10.5), (4.2, 21), (1.05, 105)], 1e-6, 0.2),
    "b2900 b2902": ([(3.03, 6), (1.515, 21), (0.105, 210)], 1e-9, 20e-3),
}
TWO_CHANNELS = ("2602", "2604", "2612", "2614", "2634", "2636", "b2902")
every_member = pytest.mark.parametrize("model", SMUS)


def rating_of(model):
    (rating,) = (row for names, row in RATINGS.items() if model.split("-")[1] in names.split())
    return rating


def configured(model):
    rig = stand(model)
    rig.driver.configure(True, 1.0)
    return rig


@every_member
def test_it_reaches_each_corner_and_refuses_more_without_sending_it(model):
    for current_A, voltage_V in rating_of(model)[0]:
        rig = configured(model)
        rig.port.ohm = 0.999 * voltage_V / current_A
        rig.driver.source_current(current_A, voltage_V)
        rig.driver.on()
        reading = rig.driver.read()
        assert (reading.current_A, reading.in_compliance) == (approx(current_A), False)
        rig.faults.log.clear()
        for beyond in ((1.01 * current_A, voltage_V), (current_A, 1.01 * voltage_V)):
            with pytest.raises(LimitError, match=f"{current_A:g} A up to {voltage_V:g} V"):
                rig.driver.source_current(*beyond)
        assert rig.sent == []


@every_member
def test_the_smallest_limits_hold_also_after_large_readings(model):
    _, least_A, least_V = rating_of(model)
    rig = configured(model)
    smu = rig.driver
    smu.source_voltage(1.8, 1.0)
    smu.on()
    assert smu.read().current_A == 0.9
    smu.source_voltage(1.8, least_A)
    assert smu.read().current_A == approx(least_A, abs=0)
    smu.source_current(0.9, least_V)
    assert smu.read().voltage_V == approx(least_V)


@every_member
def test_a_smaller_limit_is_refused_with_the_smallest(model):
    _, least_A, least_V = rating_of(model)
    rig = stand(model)
    with pytest.raises(LimitError, match=f"current limit of {least_A:g} A or more"):
        rig.driver.source_voltage(1.0, 0.9 * least_A)
    with pytest.raises(LimitError, match=f"voltage limit of {least_V:g} V or more"):
        rig.driver.source_current(0.1, 0.9 * least_V)
    assert rig.sent == []


@every_member
def test_the_simulated_device_refuses_a_smaller_limit_too(model):
    _, least_A, least_V = rating_of(model)
    smu = stand(model).driver
    for mode, least in (("voltage", least_A), ("current", least_V)):
        with pytest.raises(InstrumentError, match=r"too small|out of range"):
            smu.set_limit(mode, 0.9 * least)


@every_member
def test_only_a_member_with_two_channels_offers_the_second(model):
    smu = stand(model).driver
    has_two = model.split("-")[1].startswith(TWO_CHANNELS)
    assert (smu.second_channel is not None) == has_two
    assert ("second_channel" in smu.snapshot()) == has_two


def test_a_2600_with_one_channel_refuses_channel_b_and_is_never_sent_it():
    rig = stand("keithley-2635b")
    rig.driver.off()
    assert not rig.driver.is_on() and not any("smub" in message for message in rig.sent)
    for command in ("smub.source.output=0", "print(smub.source.output)"):
        with pytest.raises(InstrumentError, match="-286"):
            rig.driver.command(command)


@every_member
def test_the_wrong_member_is_told_the_right_line(model):
    wrong = "keithley-2612b" if model == "keithley-2401" else "keithley-2401"
    with pytest.raises(LinkError, match=f'write model = "{model}" in the rig file'):
        stand(wrong, playing=model)


@pytest.mark.parametrize(
    "model, own, other",
    [
        ("keithley-2602b", b"2602B", b"2604B"),
        ("keithley-2420", b"2420", b"2425"),
        ("keithley-2420", b"2420", b"2430"),
        ("keysight-b2900", b"B2901A", b"B2912B"),
        ("keysight-b2902", b"Keysight Technologies,B2902A", b"Agilent Technologies,B2912A"),
    ],
)
def test_a_name_accepts_its_sister_models(model, own, other):
    rig = stand(model, connect=False)
    rig.device.tamper = lambda *exchange: rig.device.respond(*exchange).replace(own, other)
    rig.driver.connect()
    assert other.decode() in rig.driver.identity


class Lab2401(Keithley2400):
    title = "Our 2401"
    identity_pattern = "MODEL 2401"


def test_a_subclass_of_a_released_driver_keeps_its_own_identity():
    time = JumpingTime()
    visa = library({GPIB: device_of("keithley-2401", time)[0]}, time)
    spec = InstrumentSpec(model=f"{__name__}:Lab2401", resource=GPIB)
    smu = open_instrument("smu", spec, Clock(time), print, visa)
    smu.connect()
    assert "Our 2401" in smu.label and "MODEL 2401" in smu.identity


def test_a_setting_moves_the_corner_of_full_current():
    smu = stand("keithley-2420", full_current_up_to_V=21).driver
    smu.check(3.0, 21.0)
    with pytest.raises(LimitError, match="3 A up to 21 V or 1 A up to 60 V"):
        smu.check(3.0, 22.0)


def unopened(driver):
    return driver("smu", GPIB, driver.Settings(), Clock(), lambda: pytest.fail("It was opened."))


@pytest.mark.parametrize("parent", [Keithley2602B, Keithley2400])
def test_a_subclass_keeps_the_corners_that_it_declares(parent):
    class Own(parent):
        corners = ((1.5, 10.0), (0.1, 300.0))

    smu = unopened(Own)
    for channel in filter(None, (smu, smu.second_channel)):
        channel.check(0.1, 300.0)
        for beyond in ((3.0, 5.0), (1.0, 15.0)):
            with pytest.raises(LimitError, match=r"1\.5 A up to 10 V"):
                channel.check(*beyond)


def test_a_driver_built_on_a_bare_channel_needs_no_member():
    class Own(Channel, Driver):
        title, corners = "Own", ((1.0, 20.0),)
        set_limit = set_level = set_mode = lambda *_: None

        def prepare(self):
            self.driver = self

    smu = unopened(Own)
    smu.source_current(1e-3, 2.0)
    assert smu.mode == "current"
