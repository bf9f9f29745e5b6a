"""The contract of the switches, and their bytes."""

import re

import pytest

from instruments.errors import InstrumentError, LimitError, SwitchError
from tests.instruments.drivers.stand import SERIAL, SWITCHES, stand
from tests.instruments.drivers.test_wire import NO_ERROR, Script, scripted


@pytest.mark.parametrize("model", SWITCHES)
def test_it_returns_once_the_contacts_have_moved(model):
    rig = stand(model)
    channel = rig.driver.channels[1]
    rig.driver.close_channels([channel])
    assert rig.port.closed == {channel} and rig.port.at_s < rig.time.seconds
    rig.driver.open_all()
    assert not rig.port.closed and rig.port.at_s < rig.time.seconds


@pytest.mark.parametrize("model, channel", [("lcus", 0), ("numato", 8), ("keithley-2700", 1)])
def test_a_channel_that_it_lacks_is_refused_unsent(model, channel):
    rig = stand(model)
    with pytest.raises(LimitError, match="takes a channel from"):
        rig.driver.close_channels([channel])
    assert rig.sent == []


@pytest.mark.parametrize("model", ["numato", "keithley-2700"])
def test_a_second_closed_relay_is_noticed(model):
    rig = stand(model)
    first, second, *_ = rig.driver.channels
    rig.device.move_one(second, True)
    with pytest.raises(SwitchError, match=re.escape(f"[{first}, {second}], in place of")):
        rig.driver.close_channels([first])


def test_a_channel_of_an_empty_slot_is_refused_by_the_instrument():
    with pytest.raises(InstrumentError, match="-222"):
        stand("keithley-2700").driver.close_channels([201])


def test_the_bytes_of_an_lcus_board(monkeypatch):
    monkeypatch.setattr(Script, "message_end", re.compile(rb"(?<=....)"))
    board, script = scripted("lcus", {}, SERIAL, relays=2)
    board.open_all()
    board.close_channels([1])
    heard = [message.decode().encode("latin-1").hex() for message in script.heard]
    assert heard == ["a00100a1", "a00200a2", "a00101a2"]
    assert board.snapshot()["closed"] is None


def test_the_bytes_of_a_numato_board():
    replies = {b"ver\r": b"ver\n\rA0M10.01\n\r>", b"relay on A\r": b"relay on A\n\r>"}
    for name in "0123456789A":
        state = "on" if name == "A" else "off"
        replies[f"relay read {name}\r".encode()] = f"relay read {name}\n\r{state}\n\r>".encode()
    board, script = scripted("numato", replies, SERIAL, relays=11)
    board.close_channels([10])
    assert script.heard_in_order(b"relay on A\r", b"relay read 0\r", b"relay read A\r")
    assert board.identity == "ver A0M10.01"


def test_the_bytes_of_a_keithley_2700():
    replies = NO_ERROR | {
        b"*IDN?\n": b"KEITHLEY INSTRUMENTS INC.,MODEL 2700,1234567,B09  /A02\n",
        b"*OPC?\n": b"1\n",
        b":ROUT:MULT:CLOS?\n": [b"(@)\n", b"(@101:102,111)\n"],
    }
    multiplexer, script = scripted("keithley-2700", replies)
    multiplexer.open_all()
    multiplexer.close_channels([111, 101, 102])
    assert script.heard_in_order(
        b":ROUT:OPEN:ALL\n", b"*OPC?\n", b":ROUT:MULT:CLOS (@101,102,111)\n", b"*OPC?\n"
    )
