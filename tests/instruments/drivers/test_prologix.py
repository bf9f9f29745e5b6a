"""The drivers behind a stand-in for a Prologix adapter, through pyvisa-py on loopback."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from instruments.clock import Clock, WallTime
from instruments.errors import LimitError, NoAnswer
from instruments.safety import make_safe
from sim_instruments.devices.base import Line, SimDevice
from sim_instruments.faults import Injector
from sim_instruments.server import FastTime, Server
from tests.instruments.drivers.stand import GPIB, SERIAL, device_of, driver_of, exercise, stand


class Adapter(SimDevice):
    """It starts as a previous user may have left it, and drops what was not escaped."""

    baud = 115_200
    message_end = re.compile(rb"(?<!\x1b)[\r\n]")

    def __init__(self, time, devices):
        super().__init__("Prologix", time)
        self.lines = {address: Line(device, "message") for address, device in devices.items()}
        self.set = {"mode": "0", "auto": "1", "savecfg": "1", "read_tmo_ms": "50", "addr": ""}
        self.eeprom_writes = 0

    def respond(self, _, message, ending):
        is_controller = (self.set["mode"], self.set["auto"]) == ("1", "0")
        line = self.lines.get(self.set["addr"]) if is_controller else None
        word, _, argument = message.partition(" ")
        if not message.startswith("++"):
            if line:
                line.write(re.sub(r"(?s)\x1b(.)|\+", r"\1", message).encode("latin-1"))
        elif word == "++ver":
            return b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
        elif word == "++read":
            return self.read(line, argument)
        elif word == "++clr" and line:
            line.clear()
        else:
            self.set[word[2:]] = argument
            self.eeprom_writes += self.set["savecfg"] == "1"
        return b""

    def read(self, line, until):
        end_s = self.at_s + int(self.set["read_tmo_ms"]) / 1e3
        if not (line and line.outbox and line.outbox[0][0] <= end_s):
            self.at_s = end_s
            return b""
        ready_s, data = line.outbox.popleft()
        self.at_s = max(self.at_s, ready_s)
        if until == "eoi":
            if not line.device.ends_gpib_reads:
                self.at_s = end_s
            return data
        first, ending, rest = data.partition(bytes([int(until)]))
        if rest:
            line.outbox.appendleft((ready_s, rest))
        return first + ending


@pytest.fixture
def behind_adapter():
    with ExitStack() as opened:

        def start(models, speed=1000.0, usb=False, **settings):
            """`models` is keyed by the adapter's form of each address."""
            fast = FastTime(speed)
            built = {address: device_of(model, fast) for address, model in models.items()}
            adapter = Adapter(fast, {address: device for address, (device, _) in built.items()})
            server = opened.enter_context(Server({"adapter": adapter}, fast))
            settings["prologix"] = (server.terminals if usb else server.sockets)["adapter"]
            rigs = []
            for address, (device, ports) in built.items():
                resource = f"GPIB0::{address.replace(' 96', '::0')}::INSTR"
                driver = driver_of(models[address], resource, Clock(WallTime(speed)), **settings)
                opened.enter_context(closing(driver)).connect()
                faults = Injector({"it": device})
                rigs.append(
                    SimpleNamespace(driver=driver, device=device, port=ports[0], faults=faults)
                )
            return adapter, rigs

        yield start


@pytest.mark.parametrize("usb", [False, True][: 1 + hasattr(os, "openpty")])
def test_instruments_share_one_adapter(behind_adapter, usb):
    models = {"24": "keithley-2400", "8": "sr830", "4": "cornerstone-260", "7 96": "tektronix-tds"}
    adapter, rigs = behind_adapter(models, usb=usb)
    assert [exercise(rig) for rig in rigs] == [exercise(stand(model)) for model in models.values()]
    assert adapter.eeprom_writes == 0


def test_a_reply_may_take_longer_than_the_adapter_waits(behind_adapter):
    _, (lockin,) = behind_adapter({"8": "sr830"}, speed=1.0)
    lockin.driver.set_aux(1, 2.5)
    lockin.driver.aux_V(1)  # the command has no reply, so only this shows that it has arrived
    lockin.faults.log.clear()
    lockin.faults.plant("late", late_s=0.8)
    assert lockin.driver.aux_V(1) == 2.5
    assert len(lockin.faults.log) == 1


def test_a_reply_that_the_network_delays_goes_to_no_other_instrument(behind_adapter):
    adapter, (first, second) = behind_adapter({"8": "sr830", "9": "sr830"}, 1.0, timeout_s=0.3)
    first.driver.set_aux(1, 1.0)
    second.driver.set_aux(1, 2.0)
    adapter.at_s = adapter.time.now_s() + 0.45
    with pytest.raises(NoAnswer):
        first.driver.query("AUXV? 1", float, retry=False)
    assert second.driver.aux_V(1) == 2.0


def test_a_hung_instrument_is_cleared_and_switched_off(behind_adapter):
    _, (smu,) = behind_adapter({"24": "keithley-2400"}, timeout_s=0.5)
    exercise(smu)
    smu.driver.on()
    smu.faults.plant("hang")
    assert make_safe({"smu": smu.driver}) == {}
    assert smu.faults.struck and not smu.device.is_on


def test_a_dead_instrument_does_not_keep_another_on(behind_adapter):
    _, (smu, lockin) = behind_adapter({"24": "keithley-2400", "8": "sr830"}, timeout_s=1.5)
    exercise(smu)
    smu.driver.on()
    lockin.faults.plant("dead")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(lockin.driver.aux_V, 1)
        while not lockin.faults.struck:
            time.sleep(0.01)
        assert make_safe({"smu": smu.driver}) == {}
        assert not smu.device.is_on and not waiting.done()
        assert isinstance(waiting.exception(), NoAnswer)


def test_a_dropped_connection_is_opened_again(behind_adapter):
    adapter, rigs = behind_adapter({"24": "keithley-2400", "8": "sr830"})
    faults = Injector({"adapter": adapter})
    faults.plant("disconnect", at=5)
    assert [exercise(rig) for rig in rigs] == [
        exercise(stand(m)) for m in ("keithley-2400", "sr830")
    ]
    assert faults.struck


def test_a_silent_adapter_is_named(behind_adapter):
    adapter, (lockin,) = behind_adapter({"8": "sr830"}, timeout_s=0.2)
    adapter.is_hung = True
    with pytest.raises(NoAnswer, match=r"Prologix adapter at TCPIP0::127.0.0.1.* \+\+ver"):
        lockin.driver.aux_V(1)


@pytest.mark.parametrize(
    ("resource", "adapter"),
    [(SERIAL, "ASRL2::INSTR"), (GPIB, "COM3"), ("GPIB0::31::INSTR", SERIAL), (GPIB, GPIB)],
)
def test_a_wrong_address_is_refused(resource, adapter):
    with pytest.raises(LimitError, match="setting prologix like"):
        stand("sr830", resource, connect=False, prologix=adapter)
