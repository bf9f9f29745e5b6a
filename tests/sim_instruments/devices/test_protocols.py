"""The devices against literal bytes, with no driver in between."""

import pytest
from pytest import approx
from pyvisa_sim.devices import Device

from sim_instruments.devices.base import Line
from sim_instruments.ports import Drive
from tests.instruments.drivers.stand import ROLES, JumpingTime, device_of


class Terminal:
    def __init__(self, model, bus="message"):
        self.time = JumpingTime()
        self.device, (self.port, *_) = device_of(model, self.time)
        self.line = Line(self.device, bus)

    def __call__(self, data):
        """Send, let the device finish, and return all that it has said."""
        self.line.write(data)
        self.time.seconds = max(self.time.seconds, self.device.at_s)
        said = b"".join(piece for _, piece in self.line.outbox)
        self.line.outbox.clear()
        return said


DIALOGUES = {
    ("keithley-2602b", "socket"): [
        (b"print(smua.source.output)\n", b"0.00000e+00\n"),
        (b"smua.source.func=0 smua.source.leveli=4e-7; smua.source.output=smua.OUTPUT_ON\n", b""),
        (b"print(smua.measure.iv())\n", b"4.00000e-07\t8.00000e-07\n"),
        (b"print(smua.source.compliance, smua.nonsense)\n", b"false\tnil\n"),
        (b"smua.source.limitv=0\nprint(smua.source.limitv)\n", b"4.00000e+01\n"),
        (b":SOUR:FUNC VOLT\nprint(errorqueue.count)\n", b"2.00000e+00\n"),
        (
            b"print(errorqueue.next())\n",
            b"1.10200e+03\tParameter too small\t2.00000e+01\t1.00000e+00\n",
        ),
    ],
    ("keithley-2400", "serial"): [
        (b":READ?\r", b""),
        (b"syst:err?\r", b'803,"Not permitted with OUTPUT off"\r'),
        (b":SOUR:VOLT:ILIM 0.1\rSYSTEM:ERROR?\r", b'-113,"Undefined header"\r'),
        (b":SENS:CURR:PROT 1e-6;:SOURCE:VOLTAGE:LEVEL -2;:OUTP ON;:FORM:ELEM VOLT,CURR,RES\r", b""),
        (b":READ?\r", b"-2.000000E+00,-1.000000E-06,+9.910000E+37\r"),
        (b":SENS:CURR:PROT:TRIP?;LEV?\r", b"1;+1.000000E-06\r"),
        (b":SOUR:CURR 2.2\r:SYST:ERR?\r", b'-222,"Data out of range"\r'),
    ],
    ("keithley-2420", "message"): [(b":SOUR:CURR 2.2\n:SYST:ERR?\n", b'0,"No error"\n')],
    ("keithley-2611a", "message"): [
        (b"*IDN?\n", b"Keithley Instruments Inc., Model 2611A, SIMULATED, 3.3.5\n"),
        (b"smua.source.leveli=2.2\nprint(smua.source.leveli)\n", b"0.00000e+00\n"),
        (b"print(smub.source.output)\n:OUTP ON\nprint(errorqueue.count)\n", b"3.00000e+00\n"),
    ],
    ("keithley-2401", "message"): [(b":SOUR:VOLT 22\n:SYST:ERR?\n", b'-222,"Data out of range"\n')],
    ("keithley-2460", "message"): [
        (b":SOUR:CURR 7;:SOUR:CURR:VLIM?;:SYST:ERR?\n", b'7.350000E+00;0,"No error"\n'),
        (b":SENS:VOLT:PROT 1\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
    ],
    ("keithley-2450", "socket"): [
        (b"*LANG?\n", b"SCPI\n"),
        (b":SENS:CURR:PROT 0.1\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b":TRAC:FEED SENSE\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b":SOUR:VOLT:ILIM 0.1;:SOUR:VOLT 1;:OUTP ON;:READ?\n", b"1.000000E-01\n"),
        (b":SOUR:VOLT:ILIM:TRIP?\n", b"1\n"),
        (b':READ? "defbuffer1",SOUR,READ\n', b"2.000000E-01,1.000000E-01\n"),
        (b':SOUR:VOLT:READ:BACK OFF;:READ? "defbuffer1",SOUR\n', b"1.000000E+00\n"),
    ],
    ("keysight-b2900", "socket"): [
        (b":SYST:ERR?\n", b'+0,"No error"\n'),
        (b":SYST:RSEN ON\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b":SOUR:VOLT:ILIM 0.1\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b":OUTP2 ON\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b":MEAS? (@2)\n:SYST:ERR?\n", b'-222,"Data out of range"\n'),
        (b":SOUR:VOLT 1;:FORM:ELEM:SENS CURR,VOLT;:OUTP ON\n", b""),
        (b":MEAS?;:SENS:CURR:PROT:TRIP?\n", b"+2.000000E-04,+1.000000E-04;1\n"),
    ],
    ("sr830", "serial"): [
        (b"SENS?\r", b""),
        (b"OUTX 0;FMOD 0;sens17\rSENS ?\r", b"17\r"),
        (b"SNAP? 1,2,3,4,9\r", b"0.0003,0.0004,0.0005,53.1301,173\r"),
        (b"SENS 15;OUTP? 1;SENS 17;LIAS? 2;LIAS?\r", b"0.000218\r1\r0\r"),
        (b"SCAL 9;*ESR?\r", b"32\r"),
        (b"AUXV 0,1;*ESR?\r", b"16\r"),
        (b"ISRC 2;OUTP? 3\r", b"5e-10\r"),
    ],
    ("sr860", "message"): [
        (b"OUTP? 0\n", b"0\n"),
        (b"RSRC 1;SCAL 9;SNAP? 0,1,16\n", b"0.0003,0.0004,173\n"),
        (b"SNAP? 0,1,2,3\n*ESR?\n", b"16\n"),
        (b"SENS 17;*ESR?\n", b"32\n"),
        (b"SCAL 18;CUROVLDSTAT?\n", b"1\n"),
        (b"AUXV 0,2.5;AUXV? 0\n", b"2.500\n"),
    ],
    ("cornerstone-260", "serial"): [
        (b"WAVE?\n", b"WAVE?\n500.000\r\n"),
        (b"gowave 873\r\n", b"gowave 873\r\n"),
        (b"GRAT?\n", b"GRAT?\n1,1200,G1\r\n"),
        (b"ERROR?\n", b"ERROR?\n\r\n"),
        (b"GRATING 2\nSTB?\nSTB?\n", b"GRATING 2\nSTB?\n20\r\nSTB?\n00\r\n"),
        (b"ERROR?\n", b"ERROR?\n1\r\n"),
        (b"HANDSHAKE 1\n", b"HANDSHAKE 1\n00\r\n"),
        (b"FILTER 1\nERROR?\n", b"FILTER 1\n20\r\nERROR?\n7\r\n00\r\n"),
        (b"GOWAVE 500.0001\nWAVE?\n", b"GOWAVE 500.0001\nWAVE?\n"),
    ],
    ("cornerstone-260b", "message"): [
        (b"GRATING 2\r\nIDLE?\r\n", b"0\r\n"),
        (b"*OPC?\r\nIDLE?\r\nGRATING?\r\n", b"1\r\n1\r\n2,600,G2\r\n"),
        (b"SYSTEM:ERROR?\r\n", b"0, No Error\r\n"),
        (b"500 GOTO\r\nSYSTEM:ERROR?\r\n", b"-113, Undefined header\r\n"),
    ],
    ("cornerstone-130b", "message"): [
        (b"OUTPORT 2\r\nSYSTEM:ERROR?\r\n", b"-113, Undefined header\r\n")
    ],
    ("spectrapro", "serial"): [
        (b"546.070 GOTO\r", b"546.070 GOTO ok\r\n"),
        (b"9000 GOTO\r?NM\r", b"9000 GOTO ok\r\n?NM 1600.000 nm  ok\r\n"),
        (b"3 GRATING\r?GRATING\r", b"3 GRATING ok\r\n?GRATING 1  ok\r\n"),
        (b"GOWAVE 500\r", b"GOWAVE 500 GOWAVE ? \r\n"),
        (b"SIDE ?MIR EXIT-MIRROR SIDE ?MIR\r", b"SIDE ?MIR EXIT-MIRROR SIDE ?MIR 0  1  ok\r\n"),
        (
            b"?GRATINGS\r",
            b"?GRATINGS \r\n\x1a1 1200 g/mm BLZ=  500NM\r\n 2  600 g/mm BLZ=  500NM\r\n"
            b" 3  Not Installed\r\n  ok\r\n",
        ),
    ],
    ("dc2200", "message"): [
        (b"SOURCE1:CCURRENT:CURRENT 0.01\nSYST:ERR?\n", b'-113,"Undefined header"\n'),
        (b"SOURCE1:CCURENT:CURRENT 0.01\nOUTPUT1:STATE ON\n", b""),
        (b"SENSE3:CURRENT:DATA?\n", b"+1.000000E-02\n"),
        (b"SOURCE1:CURRENT:LIMIT?\n", b"+9.000000E-01\n"),
    ],
    ("ldc4000", "message"): [
        (b"SOUR:CURR 1.5;:OUTP ON;:STAT:MEAS:COND?\n", b"8\n"),
        (b"SOUR:FUNC:SHAP PULSE\nSYST:ERR?\n", b'20,"Not permitted with output on"\n'),
        (b"OUTP:PROT:INTLOCK:TRIP?\n*RST;OUTP?\n", b"0\n0\n"),
    ],
    ("ldc500", "socket"): [
        (b"ILOC?\n", b""),
        (b"ULOC 1\nILOC?\r", b"0\r\n"),
        (b"TOKN ON;TERM LF;*RST;ILOC?\n", b"CLOSED\n"),
        (b"SILD 950;LEXE?;LEXE?;SILD?\n", b"1;0;0.000\n"),
        (b"OUTP ON;LCME?\n", b"2\n"),
        (b"LDON?;" * 11 + b"\n", b""),
    ],
    ("infiniivision", "socket"): [
        (b":STOP;:SINGle;:AER?;:OPERegister:CONDition?\n", b"+0;+8\n"),
        (b"CURVE?\n:SYST:ERR?\n", b'-113,"Undefined header"\n'),
    ],
    ("tektronix-tds", "message"): [
        (b"TRIGGER:STATE?\n", b":TRIGGER:STATE AUTO\n"),
        (b"HEADER 0\nWFMOutpre:XINCR?\n*ESR?\nALLEV?\n", b'32\n113,"Undefined header"\n'),
    ],
    ("tektronix-mso", "message"): [(b"WFMPre:XINCR?\n*ESR?\n", b"32\n")],
    ("keysight-33500", "message"): [
        (b"*TRG\nSYST:ERR?\n", b'-211,"Trigger ignored"\n'),
        (b"VOLT:HIGH 2\nOUTP:LOAD INF\nVOLT:HIGH?\n", b"+4.000000000000000E+00\n"),
    ],
    ("keithley-2510", "message"): [
        (b":SOUR:TEMP:PROT:HIGH?;LOW?\n", b"+5.000000E+01;+0.000000E+00\n"),
        (b":MEAS:TEMP?\n", b"+2.185000E+01\n"),
        (b":SOUR:TEMP 300\n:SYST:ERR?\n", b'-222,"Data out of range"\n'),
    ],
    ("g2v-pico", "socket"): [
        (
            b'{"command": "api", "pico_id": "0", "cmd": "get_fixture_on"}',
            b'{"cmd": "get_fixture_on", "error": "Pico ID invalid"}',
        ),
        (
            b'{"command": "api", "pico_id": "0000000051313a7e", "cmd": "set_channel_value", '
            b'"channel": 1, "value": 4097}',
            b'{"cmd": "set_channel_value", "channel": 1, "result": false}',
        ),
    ],
    ("verasol", "message"): [
        (b"LEDPOWER 3,0.01234\nLEDPOWER 3,0.9\nLEDPOWER? 3\n", b"0.0123\n"),
        (b"OUTPUT 1\nOUTPUT?\nSTATUS?\n", b"ON\n1\n"),
    ],
    ("lcus", "serial"): [(b"\xa0\x01\x01\xa2", b""), (b"*IDN?\n", b"")],
    ("numato", "serial"): [
        (b"relay on 3\r", b"relay on 3\n\r>"),
        (b"relay read 3\r", b"relay read 3\n\ron\n\r>"),
        (b"relay read 8\r", b"relay read 8\n\r>"),
    ],
    ("keithley-2700", "message"): [
        (b"ROUT:MULT:CLOS (@101)\nROUT:MULT:CLOS (@102)\nROUT:MULT:CLOS?\n", b"(@101,102)\n"),
        (b"ROUT:MULT:CLOS (@201)\nSYST:ERR?\n", b'-222,"Parameter data out of range"\n'),
    ],
    ("mc2000b", "serial"): [
        (b"freq?\r", b"freq?\r1000\r> "),
        (b"freq=1000\r", b"freq=1000\r> "),
        (b"refoutfreq?\r", b"refoutfreq?\r1000.00\r> "),
        (b"*IDN?\r", b"*IDN?\rCommand error CMD_NOT_DEFINED\r> "),
        (b"enable=1\rref=1\r", b"enable=1\r> ref=1\rCommand error CMD_ARG_INVALID\r> "),
    ],
}


def test_every_kind_of_device_has_a_dialogue():
    def kinds(models):
        return {type(Terminal(model).device) for model in models}

    assert kinds(model for model, _ in DIALOGUES) == kinds(ROLES)


@pytest.mark.parametrize("model, bus", DIALOGUES)
def test_it_speaks_its_own_protocol_and_no_other(model, bus):
    say = Terminal(model, bus)
    assert isinstance(say.device, Device)
    for message, reply in DIALOGUES[model, bus]:
        assert say(message) == reply, message


@pytest.mark.parametrize("model, bus", DIALOGUES)
def test_a_mistyped_command_never_breaks_it(model, bus):
    say = Terminal(model, bus)
    for message, _ in DIALOGUES[model, bus]:
        for index in range(len(message) - 1):
            for typo in (b"", b";", b"\xff", b"e999"):
                say(message[:index] + typo + message[index + 1 :])
    assert say.device.at_s < 1e5


def test_meas_on_a_2400_resets_the_limit_and_switches_on():
    say = Terminal("keithley-2400")
    say(b":SENS:CURR:PROT 1e-6\n:MEAS:CURR?\n")
    assert say(b":SENS:CURR:PROT?;:OUTP?\n") == b"+1.050000E-04;1\n"


def test_in_the_488_1_protocol_a_2400_answers_only_a_query_that_stands_alone():
    say = Terminal("keithley-2400")
    say.device.speaks_488_1 = True
    assert say(b"*RST\n:SYST:MEP:STAT?\n") == b"0\n"
    assert say(b":SOUR:VOLT 1;*OPC?\n:OUTP?;:OUTP?\n") == b""
    assert say(b":SOUR:VOLT 2;:OUTP ON\n:OUTP?\n") == b"1\n"


def test_a_2400_refuses_a_limit_far_below_its_range():
    say = Terminal("keithley-2400")
    assert say(b":SENS:CURR:PROT 1e-8;:SYST:ERR?\n") == b'822,"Too small for sense range"\n'
    assert say(b":SENS:CURR:RANG 1e-6;PROT 1e-8;:SYST:ERR?\n") == b'0,"No error"\n'


def test_a_2602b_has_three_amperes_only_up_to_six_volts():
    say = Terminal("keithley-2602b")
    say(b"smua.source.func=0 smua.source.leveli=3 smua.source.output=1\n")
    assert say.port.drives[-1] == Drive("current", 3.0, 6.06, False, 10e-9)


def test_a_lockin_resolves_only_so_much_of_its_range():
    say = Terminal("sr830")
    say.port.volts = 1e-5
    assert say(b"FMOD 0;OUTP? 1\n") == b"0\n"


def test_serial_bytes_and_moves_take_their_time():
    say = Terminal("cornerstone-260", "serial")
    say(b"WAVE?\n")
    assert say.time.seconds == approx(15 / 960, abs=4e-3)
    say(b"GOWAVE 850\nGRAT 2\nWAVE?\n")
    assert say.time.seconds == approx(2.1 + 8.0, abs=0.1)


def test_a_laser_is_dark_through_its_switch_on_delay():
    say = Terminal("ldc4000")
    say(b"SOUR:CURR 0.5;:OUTP ON\n")
    assert say.port.drives[-1] == (0.5, False, 2.0)


def test_a_gate_left_at_fifty_ohms_gives_twice_the_voltage():
    say = Terminal("keysight-33500")
    say(b"FUNC PULS;:VOLT:HIGH 5;LOW 0;:TRIG:SOUR BUS;:BURS:STAT ON;:OUTP ON;*TRG\n")
    assert say.port.fired == [(1e-4, 10.0)]


def test_a_scope_misses_a_pulse_until_it_is_armed_and_then_marks_clipping():
    say = Terminal("infiniivision")
    say(b":CHAN1:PROB 1;RANG 1;OFFS 0.6;:TRIG:SOUR CHAN2;LEV 2;:SINGLE\n")
    for condition in (b"+8\n", b"+0\n"):
        say.port.fire(5e-4, 5.0)
        say.time.wait(1.0)
        assert say(b":OPER:COND?\n") == condition
    assert say(b":WAV:DATA?\n") == b"#800001000" + b"\x01" * 500 + b"\xff" * 500 + b"\n"
