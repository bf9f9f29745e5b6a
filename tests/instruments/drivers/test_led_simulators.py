"""The contract of the LED simulators, and their bytes."""

import json
import re

import pytest
from pytest import approx

from instruments.errors import InstrumentError, LimitError, TripError
from tests.instruments.drivers.stand import LED_SIMULATORS, SOCKET, USB, stand
from tests.instruments.drivers.test_wire import Script, scripted


@pytest.fixture(params=LED_SIMULATORS)
def rig(request):
    return stand(request.param, USB if request.param == "verasol" else SOCKET)


def test_only_the_named_channels_ever_shine(rig):
    rig.driver.shine_whole()
    rig.driver.shine_channels({3: 1.0})
    assert rig.port.shown == ["dark", "solar", "dark", {3: approx(1.0)}]


def test_a_new_mixture_is_never_brighter_on_the_way(rig):
    rig.driver.shine_channels({9: 1.0, 4: 0.5})
    rig.driver.shine_channels({3: 1.0, 4: 0.5})
    assert [sorted(mixture) for mixture in rig.port.shown[1:]] == [[4, 9], [4], [3, 4]]


def test_it_knows_the_step_that_a_share_falls_on(rig):
    rig.driver.shine_channels({5: 0.00333})
    shown = rig.port.shown[-1][5]
    assert shown == approx(rig.driver.nearest_share(5, 0.00333), rel=1e-9)
    assert 1e-6 < abs(shown - 0.00333) < 1e-3


@pytest.mark.parametrize("shares", [{40: 0.5}, {1: 1.01}, {1: float("nan")}])
def test_what_it_cannot_give_is_refused_unsent(rig, shares):
    with pytest.raises(LimitError):
        rig.driver.shine_channels(shares)
    assert rig.sent == []


def test_a_dimmed_pico_is_put_back_to_full_intensity():
    rig = stand("g2v-pico")
    rig.device.intensity_percent = 40.0
    rig.driver.shine_channels({1: 1.0})
    assert rig.port.shown[-1] == {1: 1.0}


def test_a_pico_returns_to_its_spectrum_only_if_the_rig_file_gives_it():
    with pytest.raises(LimitError, match="spectrum_counts"):
        stand("g2v-pico").driver.check_whole(has_channel_lights=True)
    with pytest.raises(LimitError, match="32 adjustable channels"):
        stand("g2v-pico", spectrum_counts=[100] * 31).driver.check_whole(True)
    rig = stand("g2v-pico", spectrum_counts=[100] * 32)
    rig.device.solar_counts = [100] * 32
    rig.driver.shine_channels({1: 1.0})
    rig.driver.shine_whole()
    assert rig.port.shown[-1] == "solar"


def test_a_pico_with_a_fixed_spectrum_serves_only_as_a_whole():
    rig = stand("g2v-pico", connect=False)
    rig.device.is_variable = False
    rig.driver.connect()
    rig.driver.shine_whole()
    assert rig.port.shown[-1] == "solar" and rig.driver.snapshot()["output"]
    with pytest.raises(LimitError, match="no adjustable channel 1"):
        rig.driver.check_channel(1, 0.5)


def test_a_pico_with_another_id_says_what_to_correct():
    with pytest.raises(InstrumentError, match=r"Pico ID invalid\. Set pico_id"):
        stand("g2v-pico", pico_id="0" * 16)


@pytest.mark.parametrize("device, setting", [(True, True), (False, True), (False, False)])
def test_a_verasol_works_with_or_without_its_acknowledgements(device, setting):
    rig = stand("verasol", USB, acknowledges=setting)
    rig.device.acknowledges = device
    rig.driver.shine_channels({2: 1.0})
    assert rig.port.shown[-1] == {2: approx(1.0)}
    assert (rig.time.seconds < 1) == (device == setting)


def test_a_cold_or_overheated_verasol_is_not_used():
    rig, allowed = stand("verasol"), stand("verasol", allow_cold=True)
    rig.device.is_warm = allowed.device.is_warm = False
    with pytest.raises(TripError, match="warming up"):
        rig.driver.shine_whole()
    assert rig.port.shown == ["dark"]
    allowed.driver.shine_whole()
    allowed.device.overheat()
    with pytest.raises(TripError, match="too hot"):
        allowed.driver.raise_if_tripped()


def test_the_bytes_of_a_pico(monkeypatch):
    def request(cmd, more=""):
        return f'{{"command": "api", "pico_id": "00000000c2ca735f", "cmd": "{cmd}"{more}}}'.encode()

    def pair(cmd, more="", **reply):
        return request(cmd, more), json.dumps({"cmd": cmd, **reply}).encode()

    pairs = [
        pair("get_channel_count", channel_count=1),
        pair("get_channel_list", channel_list=["1"]),
        pair("get_channel_limit", ', "channel": 1', channel=1, limit=3000),
        pair("set_fixture_on", ', "fixture_on": false', result=True),
        pair("set_global_intensity", ', "global_intensity": 100.0', result=True),
        pair("get_global_intensity", global_intensity=100),
        pair("set_channel_value", ', "channel": 1, "value": 750', channel=1, result=True),
        pair("get_channel_value", ', "channel": 1', channel=1, value=750),
        pair("set_fixture_on", ', "fixture_on": true', result=True),
    ]
    states = [pair("get_fixture_on", fixture_on=state)[1] for state in (False, True)]
    monkeypatch.setattr(Script, "message_end", re.compile(rb"(?<=})"))
    replies = dict(pairs) | {request("get_fixture_on"): states}
    pico, script = scripted("g2v-pico", replies, SOCKET, pico_id="00000000c2ca735f")
    pico.shine_channels({1: 0.25})
    assert script.heard_in_order(*dict(pairs))


def test_the_bytes_of_a_verasol():
    replies = {
        b"*IDN?\n": b"Newport Corporation,LSS-7120,71201234,1.01\n",
        b"LEDMAXPOWER? 1\n": b"0.0800\n",
        b"OUTPUT?\n": [b"0\n", b"ON\n", b"1\n"],
        b"STATUS?\n": [b"0\n", b"1\n", b"4\n"],
        b"AMPLITUDE?\n": b"1.000\n",
        b"LEDPOWER? 1\n": b"0.0200\n",
    }
    verasol, script = scripted("verasol", replies, USB, channels=1)
    verasol.shine_channels({1: 0.25})
    assert script.heard_in_order(
        b"OUTPUT OFF\n", b"AMPLITUDE 1.000\n", b"LEDPOWER 1,0.0200\n", b"OUTPUT ON\n"
    )
    with pytest.raises(TripError, match="unplugged"):
        verasol.raise_if_tripped()
