"""The drivers against literal bytes, so that they cannot share a mistake with the devices."""

import math
import re

import pytest
from pytest import approx

from instruments.clock import Clock
from instruments.errors import InstrumentError, LinkError, TripError
from instruments.roles import LockInReading, SmuReading
from sim_instruments.devices.base import SimDevice
from sim_instruments.visa import library
from tests.instruments.drivers.stand import GPIB, SERIAL, SOCKET, JumpingTime, driver_of

NO_ERROR = {b":SYST:ERR?\n": b'0,"No error"\n'}
ERROR_QUERY = re.compile(r"[; ](?=:SYST:ERR|print.errorqueue|\*ESR|LEXE)")


class Script(SimDevice):
    """Answers the messages that it has bytes for, from a list in turn, and keeps all it hears."""

    message_end = re.compile(rb"\r\n|\r|\n")

    def __init__(self, time, replies):
        super().__init__("script", time)
        self.replies, self.heard = replies, []

    def respond(self, line, message, ending):
        # A command and the error query that rides on it are heard as two messages.
        parts = ERROR_QUERY.split(message, maxsplit=1)
        self.heard += [(part + ending).encode() for part in parts]
        reply = self.replies.get(self.heard[-1], b"")
        return reply.pop(0) if isinstance(reply, list) else reply

    def heard_in_order(self, *messages):
        heard = iter(self.heard)
        return all(message in heard for message in messages)


def scripted(model, replies, resource=GPIB, **settings):
    time = JumpingTime()
    script = Script(time, replies)
    driver = driver_of(model, resource, Clock(time), library({resource: script}, time), **settings)
    driver.connect()
    return driver, script


TSP_READ = b"print(smua.measure.v(),smua.measure.i(),smua.source.compliance,smua.source.output)\n"
TSP = {
    b"*IDN?\n": b"Keithley Instruments Inc., Model 2602B, 4321, 3.3.5\n",
    b"print(errorqueue.next())\n": b"0.00000e+00\tQueue Is Empty\t0.00000e+00\t0.00000e+00\n",
    b"print(localnode.linefreq)\n": b"6.00000e+01\n",
}


def test_keithley_2602b():
    smu, script = scripted(
        "keithley-2602b",
        TSP
        | {
            b"print(smua.source.limitv)\n": b"5.00000e+00\n",
            TSP_READ: b"9.91000E+37\t2.20000e+00\ttrue\t1.00000e+00\n",
        },
    )
    smu.source_current(2.2, 5.0)
    smu.source_current(4e-7, 5.0)
    reading = smu.read()
    assert math.isnan(reading.voltage_V) and (reading.current_A, reading.in_compliance) == (2.2, 1)
    assert script.heard_in_order(
        b"smua.source.limitv=5.000000e+00\n",
        b"smua.source.leveli=2.200000e+00\n",
        b"smua.source.func=0\n",
        b"smua.source.leveli=4.000000e-07\n",
    )


def test_the_line_frequency_and_the_high_capacitance_mode_of_a_2600():
    replies = {b"print(smub.source.highc)\n": [b"1.00000e+00\n", b"0.00000e+00\n"]}
    smu, script = scripted("keithley-2602b", TSP | replies)
    assert smu.mains_Hz == smu.second_channel.mains_Hz == 60
    smu.second_channel.set_high_capacitance(True)
    assert b"smub.source.highc=1\n" in script.heard
    with pytest.raises(InstrumentError, match="reports 0 for its high-capacitance mode"):
        smu.second_channel.set_high_capacitance(True)


@pytest.mark.parametrize(
    "reply",
    [
        b"1.00000e+00\t2.20000e-0\tfalse\t1.00000e+00\n",
        b"1.00000e+00\t2.2\tfalse\t1.00000e+00\n",
        b"1.00000e+00\tnan\tfalse\t1.00000e+00\n",
        b"1.00000e+00\t2.20000e-03\tnil\t1.00000e+00\n",
        b"1.00000e+00\t2.20000e-03\tfalse\n",
        b"1.00000e+00\t2.20000e-03\tfalse\t1",
    ],
)
def test_a_damaged_reading_never_becomes_a_number(reply):
    smu, _ = scripted("keithley-2602b", TSP | {TSP_READ: reply})
    with pytest.raises(LinkError, match="garbled"):
        smu.read()


@pytest.mark.parametrize("model, name", [("keithley-2400", b"2400"), ("keithley-2420", b"2420")])
def test_keithley_2400_series(model, name):
    smu, script = scripted(
        model,
        {
            b"*IDN?\r": b"KEITHLEY INSTRUMENTS INC.,MODEL " + name + b",1234567,C30\r",
            b":SYST:ERR?\r": b'0,"No error"\r',
            b":SYST:LFR?\r": b"50\r",
            b":SYST:MEP:STAT?\r": b"1\r",
            b":SENS:CURR:PROT?\r": b"1.000000E-06\r",
            b":READ?\r": [
                b"-2.000000E+00,-1.470096E-08,+9.910000E+37,+6.860023E+03,+2.253200E+04\r",
                b"-2.000000E+00,-1.000000E-06,+9.910000E+37,+6.860023E+03,+2.254000E+04\r",
                b"-2.000000E+00,-1.470096E-08,+9.910000E+37,+6.860023E+03,+2.048400E+04\r",
            ],
        },
        SERIAL,
    )
    smu.source_voltage(-2.0, 1e-6)
    assert smu.read() == SmuReading(-2.0, -1.470096e-8, False)
    assert smu.read().in_compliance
    with pytest.raises(InstrumentError, match="no longer measures both"):
        smu.read()
    smu.off()
    assert script.heard_in_order(
        b":SENS:CURR:PROT 1.000000e-06\r",
        b":SOUR:VOLT:LEV -2.000000e+00\r",
        b":SOUR:FUNC VOLT\r",
        b":OUTP OFF\r",
    )


def test_keithley_2450():
    smu, script = scripted(
        "keithley-2450",
        NO_ERROR
        | {
            b"*IDN?\n": b"KEITHLEY INSTRUMENTS,MODEL 2450,04096331,1.6.7c\n",
            b"*LANG?\n": b"SCPI\n",
            b":SYST:LFR?\n": b"60\n",
            b":SOUR:CURR:VLIM?\n": b"3\n",
            b':READ? "defbuffer1",SOUR,READ;:SOUR:CURR:VLIM:TRIP?;:OUTP?\n': (
                b"9.999871E-02,2.612345E+00;0;1\n"
            ),
            b":OUTP?\n": b"0\n",
            b":OUTP:CURR:SMOD?\n": b"HIMP\n",
            b":OUTP:VOLT:SMOD?\n": b"HIMP\n",
        },
    )
    smu.source_current(0.1, 3.0)
    assert smu.read() == SmuReading(2.612345, 0.09999871, False)
    smu.disconnect()
    assert script.heard_in_order(
        b":SOUR:CURR:VLIM 3.000000e+00\n", b":OUTP:CURR:SMOD HIMP\n", b":OUTP:VOLT:SMOD HIMP\n"
    )


def test_keysight_b2900():
    """The forms of the replies are those in a public transcript of a B2901A."""
    smu, script = scripted(
        "keysight-b2902",
        {
            b"*IDN?\n": b"Keysight Technologies,B2902A,MY51140000,3.1.1645.5820\n",
            b":SYST:ERR?\n": b'+0,"No error"\n',
            b":SYST:LFR?\n": b"+50\n",
            b":SENS2:CURR:PROT?\n": b"+1.00000000E-004\n",
            b":OUTP2?\n": b"1\n",
            b":MEAS? (@2);:SENS2:CURR:PROT:TRIP?;:OUTP2?\n": b"+1.006642E-01,+7.700000E-09;0;1\n",
            b":OUTP?\n": b"0\n",
            b":OUTP:OFF:MODE?\n": b"HIZ\n",
        },
    )
    smu.second_channel.source_voltage(0.1, 1e-4)
    assert smu.second_channel.read() == SmuReading(0.1006642, 7.7e-9, False)
    smu.disconnect()
    smu.off()
    assert script.heard_in_order(
        b":SENS2:CURR:PROT 1.000000e-04\n",
        b":SOUR2:VOLT:LEV 1.000000e-01\n",
        b":SOUR2:FUNC:MODE VOLT\n",
        b":OUTP:OFF:MODE HIZ\n",
        b":OUTP OFF;:OUTP2 OFF\n",
    )


SR830 = {b"*IDN?\n": b"Stanford_Research_Systems,SR830,s/n00111,ver1.07\n"}
SR860 = {b"*IDN?\n": b"Stanford_Research_Systems,SR860,003101,V1.47\n"}


@pytest.mark.parametrize(
    "model, header, index, range_V",
    [("sr830", b"SENS", *pair) for pair in ((0, 2e-9), (8, 1e-6), (17, 1e-3), (26, 1.0))]
    + [("sr860", b"SCAL", *pair) for pair in ((0, 1.0), (9, 1e-3), (18, 1e-6), (27, 1e-9))],
)
def test_the_lockins_count_their_ranges_in_opposite_directions(model, header, index, range_V):
    replies = {header + b"?\n": b"%d\n" % index, b"IRNG?\n": b"0\n" if range_V == 1 else b"4\n"}
    lockin, script = scripted(model, replies | (SR830 if model == "sr830" else SR860))
    lockin.set_range(range_V)
    assert b"%s %d\n" % (header, index) in script.heard


@pytest.mark.parametrize(
    "model, index, seconds",
    [("sr830", *pair) for pair in ((0, 1e-5), (4, 1e-3), (8, 0.1), (10, 1.0), (19, 3e4))]
    + [("sr860", *pair) for pair in ((0, 1e-6), (6, 1e-3), (10, 0.1), (12, 1.0), (21, 3e4))],
)
def test_the_lockins_time_constants(model, index, seconds):
    replies = {b"OFLT?\n": b"%d\n" % index}
    lockin, script = scripted(model, replies | (SR830 if model == "sr830" else SR860))
    assert lockin.set_time_constant(seconds) == seconds
    assert b"OFLT %d\n" % index in script.heard


def test_sr830():
    replies = {b"SNAP? 1,2,9\n": b"0.951359,-2.5e-006,1000.00\n", b"OAUX? 1\n": b"1.234\n"}
    replies |= {b"LIAS?\n": [b"16\n", b"2\n", b"8\n"]}
    lockin, script = scripted("sr830", SR830 | replies)
    assert lockin.read() == LockInReading(0.951359, -2.5e-6, False, False, 1000.0)
    assert lockin.aux_input_V(1) == 1.234
    assert lockin.read().overloaded and lockin.read().unlocked
    lockin.set_aux(1, 5)
    assert (script.heard[0], script.heard[-1]) == (b"OUTX 1\n", b"AUXV 1,5.000\n")


def test_sr860():
    replies = {b"SNAP? 0,1,16\n": b"0.5,0.25,173\n", b"LIAS?\n": [b"0\n", b"16\n", b"8\n"]}
    lockin, script = scripted("sr860", SR860 | replies)
    assert lockin.read() == LockInReading(0.5, 0.25, False, False, 173.0)
    assert lockin.read().overloaded and lockin.read().unlocked
    lockin.set_aux(1, 5)
    assert script.heard[-1] == b"AUXV 0,5.000\n"


def test_cornerstone_260():
    monochromator, _ = scripted(
        "cornerstone-260",
        {
            b"HANDSHAKE 1\n": b"HANDSHAKE 1\n00\r\n",
            b"UNITS NM\n": b"UNITS NM\n00\r\n",
            b"INFO?\n": b"INFO?\nOriel Instruments, Cornerstone 260, SN281,V03.10\r\n00\r\n",
            b"STB?\n": b"STB?\n20\r\n00\r\n",
            b"ERROR?\n": [b"ERROR?\n\r\n00\r\n", b"ERROR?\n7\r\n00\r\n", b"ERROR?\n6\r\n00\r\n"],
            b"GOWAVE 500.000\n": b"GOWAVE 500.000\n0\r\n",
            b"WAVE?\n": b"WAVE?\n500\r\n00\r\n",
            b"FILTER 2\n": b"FILTER 2\n32\r\n",
            b"FILTER?\n": b"FILTER?\n2\r\n00\r\n",
        },
        SERIAL,
    )
    assert monochromator.go_to(500) == 500
    monochromator.set_filter(2)
    with pytest.raises(InstrumentError, match="accessory missing"):
        monochromator.set_filter(2)


@pytest.mark.parametrize("name", ["260B", "130B"])
def test_cornerstone_b(name):
    monochromator, script = scripted(
        f"cornerstone-{name.lower()}",
        {
            b"*IDN?\r\n": f"Newport,CS{name},1011,1.0\r\n".encode(),
            b"SYSTEM:ERROR?\r\n": b"0, No Error\r\n",
            b"IDLE?\r\n": [b"0\r\n", b"0\r\n", b"1\r\n"],
            b"GRATING?\r\n": [b"1,1200,VIS\r\n", b"2,600,NIR\r\n"],
        },
    )
    monochromator.set_grating(2)
    assert script.heard_in_order(b"GRATING 2\r\n", *[b"IDLE?\r\n"] * 3, b"GRATING?\r\n")


def test_spectrapro():
    monochromator, _ = scripted(
        "spectrapro",
        {
            b"model\r": b"model SP-2-150i  ok\r\n",
            b"546.070 goto\r": b"546.070 goto ok\r\n",
            b"?nm\r": [b"?nm 546.068 nm  ok\r\n", b" 546.068  ok\r\n"],
            b"3 filter\r": b"3 filter filter ? \r\n",
        },
        SERIAL,
        lower_case=True,
    )
    assert [monochromator.go_to(546.07) for _ in range(2)] == [546.068, 546.068]
    with pytest.raises(InstrumentError, match="does not know 3 filter"):
        monochromator.set_filter(3)


def test_dc2200():
    led, script = scripted(
        "dc2200",
        NO_ERROR
        | {
            b"*IDN?\n": b"Thorlabs,DC2200,M00123456,1.0.5\n",
            b"SOURCE1:CURRENT:LIMIT?\n": b"1.000000E+00\n",
            b"OUTPUT1:STATE?\n": [b"0\n", b"1\n"],
            b"OUTPUT1:PROTECTION:INTLOCK:TRIPPED?\n": b"0\n",
            b"SOURCE1:MODE?\n": b"CC\n",
            b"SOURCE1:CCURENT:CURRENT?\n": b"1.000000E-02\n",
        },
    )
    led.shine(0.01)
    assert script.heard_in_order(
        b"SOURCE1:MODE CC\n", b"SOURCE1:CCURENT:CURRENT 1.000000e-02\n", b"OUTPUT1:STATE ON\n"
    )


def test_ldc4000():
    laser, script = scripted(
        "ldc4000",
        NO_ERROR
        | {
            b"*IDN?\n": b"THORLABS,ITC4020,E12345678,1.4.0/2.0.3/1.6.0\n",
            b"SOUR:CURR:LIM?\n": b"2.000000E+00\n",
            b"OUTP?\n": [b"0\n", b"1\n", b"0\n"],
            b"STAT:MEAS:COND?\n": [b"0\n", b"0\n", b"16384\n"],
            b"OUTP:DEL?\n": b"3.000000E+00\n",
            b"SOUR:FUNC:SHAP?\n": b"PULS\n",
            b"SOUR:PULS:WIDT?\n": b"5.000000E-04\n",
            b"TRIG:SOUR?\n": b"EXT\n",
            b"SOUR:CURR?\n": b"1.500000E+00\n",
        },
    )
    laser.arm(1.5, 5e-4)
    assert script.heard_in_order(
        b"SOUR:FUNC:SHAP PULSE\n", b"TRIG:SOUR EXT\n", b"SOUR:CURR 1.500000e+00\n", b"OUTP ON\n"
    )
    with pytest.raises(TripError, match="overheated"):
        laser.raise_if_tripped()


def test_ldc500_counts_in_milliamperes():
    laser, script = scripted(
        "ldc500",
        {
            b"*IDN?\n": b"Stanford_Research_Systems,LDC501,s/n098023,ver2.44\n",
            b"LEXE?;LCME?\n": b"0;0\n",
            b"SILM?\n": b"400.000\n",
            b"RILD?\n": b"249.987\n",
            b"SILD?\n": [b"0.000\n", b"250.000\n"],
            b"LDON?\n": [b"OFF\n", b"ON\n"],
            b"MODU?\n": b"OFF\n",
            b"ILOC?\n": b"CLOSED\n",
        },
        SOCKET,
        limit_A=None,
    )
    laser.shine(0.25)
    assert laser.limit_A == 0.4
    assert script.heard_in_order(
        b"ULOC 1\n", b"TERM LF\n", b"TOKN ON\n", b"SILD 2.500000e+02\n", b"LDON ON\n"
    )


def infiniivision(block):
    return scripted(
        "infiniivision",
        NO_ERROR
        | {
            b"*IDN?\n": b"KEYSIGHT TECHNOLOGIES,DSO-X 1204G,CN57096130,02.12\n",
            b"*OPC?\n": b"1\n",
            b":AER?\n": [b"+1\n", b"+0\n", b"+1\n"],
            b":WAV:PRE?\n": b"+1,+0,+3,+1,+2.0E-06,-1.0E-04,+0,+1.0E-04,+1.0E+00,+32768\n",
            b":WAV:DATA?\n": block,
        },
        SOCKET,
    )


def test_infiniivision():
    scope, script = infiniivision(b"#800000006\x0a\x80\x00\x00\x00\xff\n")
    scope.arm()
    assert script.heard[-6:] == [
        *(b":STOP\n", b"*OPC?\n", b":AER?\n"),
        *(b":SINGle\n", b":AER?\n", b":AER?\n"),
    ]
    trace = scope.download()
    assert trace.time_s == approx([-1e-4, -0.96e-4])
    assert trace.voltage_V == approx([1.001, 4.2512])
    assert trace.clipped


@pytest.mark.parametrize(
    "block",
    [b"#800000004\x0a\x80\x0a\x80\n", b"#800000006\x0a\x80\n", b"#800000006\x01\x02abcde\n"],
)
def test_a_block_of_the_wrong_length_gives_no_trace(block):
    with pytest.raises(LinkError):
        infiniivision(block)[0].download()


@pytest.mark.parametrize(
    "model, name, root",
    [("tektronix-tds", b"TDS 2024C", b"WFMPre"), ("tektronix-mso", b"MSO2024B", b"WFMOutpre")],
)
def test_tektronix(model, name, root):
    scaling = {
        b"NR_PT": b"2",
        b"XINCR": b"4.0E-7",
        b"XZERO": b"-1.0E-4",
        b"PT_OFF": b"1",
        b"YMULT": b"1.0E-3",
        b"YOFF": b"-2.56E2",
        b"YZERO": b"5.0E-1",
    }
    scope, script = scripted(
        model,
        {b"%s:%s?\n" % (root, key): value + b"\n" for key, value in scaling.items()}
        | {
            b"*IDN?\n": b"TEKTRONIX," + name + b",C010001,CF:91.1CT FV:v24.26\n",
            b"*ESR?\n": b"0\n",
            b"TRIGGER:STATE?\n": [b"ARMED\n", b"READY\n"],
            b"CURVE?\n": b"#14\x0a\x00\xff\x00\n",
        },
    )
    scope.arm()
    trace = scope.download()
    assert trace.time_s == approx([-1.004e-4, -1e-4])
    assert trace.voltage_V == approx([3.316, 0.5])
    assert script.heard_in_order(
        b"HEADER 0\n", b"ACQ:STATE 0\n", b"ACQ:STOPAFTER SEQUENCE\n", b"ACQ:STATE 1\n"
    )


def test_keysight_33500_sets_the_load_first_and_the_output_last():
    gate, script = scripted(
        "keysight-33500",
        NO_ERROR
        | dict.fromkeys([b"BURS:STAT?\n", b"OUTP?\n", b"*OPC?\n"], b"1\n")
        | {
            b"*IDN?\n": b"Agilent Technologies,33522B,MY52800001,3.05-1.19-2.00-52-00\n",
            b"FUNC:PULS:WIDT?\n": b"+5.000000000000000E-04\n",
            b"VOLT:HIGH?\n": b"+5.0000000000000E+00\n",
            b"BURS:NCYC?\n": b"+1.000000000000000E+00\n",
            b"OUTP:LOAD?\n": b"+9.900000000000000E+37\n",
            b"TRIG:SOUR?\n": b"BUS\n",
        },
    )
    gate.arm(5e-4)
    gate.fire()
    assert script.heard_in_order(
        *(b"OUTP:LOAD INF\n", b"FUNC PULS\n", b"FUNC:PULS:WIDT 5.000000e-04\n", b"VOLT:HIGH 5\n"),
        *(b"VOLT:LOW 0\n", b"BURS:MODE TRIG\n", b"BURS:NCYC 1\n", b"TRIG:SOUR BUS\n"),
        *(b"BURS:STAT ON\n", b"OUTP ON\n", b"*TRG\n"),
    )


def test_keithley_2510():
    stage, _ = scripted(
        "keithley-2510",
        NO_ERROR
        | {
            b"*IDN?\n": b"KEITHLEY INSTRUMENTS INC.,MODEL 2510,0781234,A09\n",
            b":SOUR:TEMP:PROT:LOW?\n": b"+0.000000E+00\n",
            b":SOUR:TEMP:PROT:HIGH?\n": b"+5.000000E+01\n",
            b":MEAS:TEMP?;:SOUR:TEMP:PROT:HIGH:TRIP?;:SOUR:TEMP:PROT:LOW:TRIP?;:OUTP?\n": [
                b"+2.500100E+01;0;0;1\n",
                b"+9.910000E+37;0;0;1\n",
            ],
        },
        reading_switches_on=False,
    )
    assert stage.temperature_K() == approx(298.151)
    with pytest.raises(InstrumentError, match="sensor"):
        stage.temperature_K()


def test_mc2000b():
    chopper, script = scripted(
        "mc2000b",
        {
            b"id?\r": b"id?\rTHORLABS MC2000B v1.07\r> ",
            b"blade?\r": b"blade?\r6\r> ",
            b"ref?\r": b"ref?\r1\r> ",
            b"output?\r": b"output?\r2\r> ",
            b"freq?\r": b"freq?\r1000\r> ",
            b"enable?\r": [b"enable?\r0\r> "] * 2 + [b"enable?\r1\r> "],
            b"refoutfreq?\r": [b"refoutfreq?\r640\r> ", b"refoutfreq?\r1000\r> "],
        }
        | {
            command + b"\r": command + b"\r> "
            for command in (b"enable=0", b"ref=1", b"output=2", b"freq=1000", b"enable=1")
        },
        SERIAL,
    )
    chopper.spin(1000.0)
    assert script.heard_in_order(b"freq=1000\r", b"enable=1\r", *[b"refoutfreq?\r"] * 2)
