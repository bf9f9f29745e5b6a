"""What labs have reported of their links, and what a rig file can say about one."""

from contextlib import closing

import pytest
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from instruments.clock import Clock
from instruments.errors import InstrumentError, LimitError, LinkError, NoAnswer
from instruments.safety import make_safe
from sim_instruments.visa import library
from tests.instruments.drivers.stand import (
    GPIB,
    SERIAL,
    SOCKET,
    USB,
    JumpingTime,
    driver_of,
    exercise,
    stand,
)

VXI11 = "TCPIP0::bench::inst0::INSTR"
VALUE = b"1.234567E-03"


def sourcing(model, resource):
    rig = stand(model, resource)
    rig.driver.configure(True, 1.0)
    rig.driver.source_current(0.25, 3.0)
    rig.driver.on()
    return rig


@pytest.mark.parametrize("resource", [GPIB, SERIAL, SOCKET])
def test_a_2400_that_hangs_on_a_reading_with_its_output_off_is_cleared(resource):
    rig = sourcing("keithley-2400", resource)
    rig.device.output.value = False
    for _ in range(2):
        rig.faults.plant("hang", "it: :READ?")
    with pytest.raises(InstrumentError, match="output") as failure:
        rig.driver.read()
    assert not isinstance(failure.value, LinkError)
    assert make_safe({"smu": rig.driver}) == {}


@pytest.mark.parametrize(
    ("fault", "resource"), [("hang", GPIB), ("hang", SERIAL), ("deaf", VXI11), ("deaf", SOCKET)]
)
def test_an_output_goes_off_though_the_command_was_swallowed(fault, resource):
    rig = sourcing("keithley-2400", resource)
    rig.faults.plant(fault)
    assert make_safe({"smu": rig.driver}) == {}
    assert rig.faults.struck and not rig.device.is_on


def test_a_device_clear_does_not_cancel_switching_off():
    rig = sourcing("keithley-2400", GPIB)
    rig.faults.plant("hang")
    with pytest.raises(LinkError):
        rig.driver.query(":OUTP?", str, retry=False)
    rig.driver.off()
    assert not rig.driver.is_on()


@pytest.mark.parametrize("resource", [VXI11, USB, SOCKET])
def test_a_connection_that_is_dead_after_a_timeout_is_opened_again(resource):
    rig = sourcing("keithley-2450", resource)
    rig.faults.plant("deaf")
    assert rig.driver.read().voltage_V == 0.5
    assert rig.faults.struck


@pytest.mark.parametrize(
    ("model", "ending", "settings"),
    [
        ("keithley-2400", "\n", {}),
        ("keithley-2400", "\r", {"reply_ending": "LF"}),
        ("keithley-2510", "\n", {}),
    ],
)
def test_the_ending_of_the_replies_is_found(model, ending, settings):
    rig = stand(model, SERIAL, connect=False, **settings)
    rig.device.reply_ending = lambda *_: ending
    rig.driver.connect()
    assert exercise(rig) == exercise(stand(model))


@pytest.mark.parametrize("resource", [VXI11, SOCKET])
@pytest.mark.parametrize(
    "unread", [[b",".join([VALUE] * 2500) + b"\n"], [VALUE + b"\n"] * 2500], ids=["line", "lines"]
)
def test_unread_values_are_dropped(resource, unread):
    rig = stand("keithley-2450", resource, connect=False)
    rig.device.unread += unread
    rig.driver.connect()
    assert exercise(rig) == exercise(stand("keithley-2450"))


def test_an_instrument_that_does_not_stop_sending_is_named():
    rig = stand("sr830", SERIAL, connect=False)
    rig.device.unread += [VALUE + b"\r"] * 50_000
    with pytest.raises(LinkError, match="keeps sending"):
        rig.driver.connect()
    assert rig.time.seconds < 70


def test_a_slow_scope_is_told_from_a_dead_one_and_the_named_setting_helps():
    def slow_scope(**settings):
        rig = stand("infiniivision", USB, **settings)
        for _ in range(2):
            rig.faults.plant("late", "it: :WAV:PRE?", late_s=4.0)
        return rig

    with pytest.raises(LinkError, match=r"is connected, but .*:WAV:PRE\? .*timeout_s"):
        exercise(slow_scope())
    assert exercise(slow_scope(timeout_s=5)) == exercise(stand("infiniivision"))


@pytest.mark.parametrize("last_question", ["*IDN?", "FREQ?"])
@pytest.mark.parametrize("model", ["sr830", "sr860"])
def test_a_lockin_that_is_always_one_reply_behind_is_named(model, last_question):
    rig = stand(model, connect=False)
    rig.faults.plant("behind")
    rig.driver.write(last_question)
    with pytest.raises(LinkError, match="one reply behind"):
        rig.driver.connect()
        rig.driver.snapshot()


@pytest.mark.parametrize("resource", [GPIB, SERIAL])
def test_a_lockin_that_falls_behind_never_gives_the_previous_number(resource):
    rig = stand("sr830", resource)
    rig.faults.plant("behind")
    for output in (1, 2, 3, 4) * 2:
        with pytest.raises(LinkError, match="one reply behind"):
            rig.driver.aux_V(output)


def test_a_cornerstone_on_gpib_is_read_though_its_line_ending_ends_no_read():
    rig = stand("cornerstone-260", GPIB)
    assert exercise(rig) == exercise(stand("cornerstone-260", SERIAL))


def test_serial_framing_is_named_and_can_be_set():
    def connect(**settings):
        rig = stand("keithley-2400", SERIAL, connect=False, **settings)
        rig.device.framing = "7E2"
        rig.driver.connect()
        return rig

    with pytest.raises(NoAnswer, match=r"9600 baud, 8N1.*parity"):
        connect()
    assert "2400" in connect(data_bits=7, parity="even", stop_bits=2).driver.identity


def test_noise_on_a_serial_line_points_to_its_settings():
    rig = stand("sr830", SERIAL, connect=False)
    rig.device.tamper = lambda *_: b"\xf8\x80\xf8"
    with pytest.raises(LinkError, match=r"sent b'\\xf8.*baud_rate") as failure:
        rig.driver.connect()
    assert not isinstance(failure.value, NoAnswer)


def test_serial_framing_reaches_pyserial():
    settings = {"baud_rate": 1200, "data_bits": 7, "parity": "odd", "stop_bits": 1.5}
    with closing(driver_of("sr830", "ASRLloop://::INSTR", Clock(), **settings)) as lockin:
        lockin.link.ensure_open()
        visa = lockin.link.connection
        port = visa.visalib.sessions[visa.session].interface
        assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == (1200, 7, "O", 1.5)


@pytest.mark.parametrize("setting", [{"parity": "E"}, {"data_bits": 9}, {"stop_bits": 3}])
def test_impossible_framing_is_refused(setting):
    with pytest.raises(LimitError, match=f"'{next(iter(setting))}' is refused"):
        stand("sr830", SERIAL, **setting)


@pytest.mark.parametrize(
    ("resource", "error", "advice"),
    [
        (GPIB, ValueError("Please install linux-gpib (Linux) or gpib-ctypes"), "gpib-ctypes`"),
        (GPIB, ValueError("gpib_ctypes is installed but could not locate the gpib"), "card's"),
        (GPIB, VisaIOError(StatusCode.error_library_not_found), "NI-488.2"),
        (USB, ValueError("Please install PyUSB to use this resource type."), "install pyusb"),
        (USB, ValueError("PyUSB does not seem to be properly installed."), "libusb-package"),
        (SERIAL, ValueError("Please install PySerial (>=3.0)"), "pip install pyserial"),
        (SERIAL, OSError(13, "could not open port: Permission denied"), "dialout"),
        (USB, ValueError("No device found."), "cable"),
    ],
)
def test_missing_software_is_named_and_the_cable_is_not_blamed(resource, error, advice):
    def refuse(*_):
        raise error

    visa = library({}, JumpingTime())
    visa.open = refuse
    with pytest.raises(LinkError, match=advice) as failure:
        driver_of("sr860", resource, Clock(), visa).connect()
    assert ("cable" in str(failure.value)) == (advice == "cable")


def test_an_unplugged_instrument_does_not_delay_switching_the_others_off():
    laser, smu = stand("ldc4000", SOCKET), sourcing("keithley-2400", GPIB)
    smu_was_on = []

    def time_out(*_):
        smu_was_on.append(smu.device.is_on)
        raise VisaIOError(StatusCode.error_timeout)

    laser.driver.link.connection.visalib.open = time_out
    laser.faults.plant("dead")
    with pytest.raises(NoAnswer):
        laser.driver.is_on()
    smu_was_on.clear()
    assert list(make_safe({"laser": laser.driver, "smu": smu.driver})) == ["laser"]
    assert smu_was_on and not any(smu_was_on)
