import datetime
import json
import socket
from dataclasses import replace

import pytest

from instruments.catalog import open_instrument
from instruments.clock import Clock, WallTime
from instruments.spec import RigSpec
from labrig.acquisition.session import open_rig
from labrig.errors import MeasurementError
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.planning.starter import write_toml, write_virtual
from labrig.runfile.reader import read_run
from labrig.safety import lock
from labrig.virtual.bench import open_bench
from procedures.catalog import PROCEDURES
from sim_instruments.faults import Injector
from sim_instruments.server import FastTime, Server


@pytest.fixture
def lab(tmp_path, monkeypatch):
    write_virtual(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def bench(lab):
    """Served from a thread, so that the test can see and upset its instruments."""
    rig, time = tomlfile.read(lab / "rig.toml"), FastTime(200)
    served = open_bench(RigSpec.model_validate(rig), lab, time)
    with Server(served.devices, time) as server:
        for name, resource in server.sockets.items():
            rig["instruments"][name]["resource"] = resource
        write_toml(lab / "rig.toml", rig | {"bench": {"speed": 200.0}})
        yield served


@pytest.fixture
def unplugged(lab, bench):
    """The LED's driver is given an address of ours at which nothing listens."""
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        rig = tomlfile.read(lab / "rig.toml")
        port = silent.getsockname()[1]
        rig["instruments"]["led-405"]["resource"] = f"TCPIP0::127.0.0.1::{port}::SOCKET"
        write_toml(lab / "rig.toml", rig)
        yield


def switch_laser_on(lab):
    spec = tomlfile.load(lab / "rig.toml", RigSpec).instruments["laser-803"]
    laser = open_instrument("laser-803", spec, Clock(WallTime(200)), None, "@py")
    laser.connect()
    laser.shine(0.3)
    laser.close()


FILES = ("--rig", "rig.toml", "--sample", "sample.toml", "--out", "out")


def test_measure_takes_parameters_and_never_reuses_a_name(lab, cli):
    for points in (3, 4):
        assert cli("measure", "dark-iv", *FILES, "--set", f"points={points}").status == 0
    assert [read_run(lab / "out" / f"0{n}-dark-iv.h5").points for n in (1, 2)] == [3, 4]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dark-iv", "--set", "max_mA_cm2=90000"], "max_current_A"),
        (["dark-iv", "--set", "points=2.5"], "whole number"),
        (["dark-iv", "--set", "points"], "NAME=VALUE"),
        (["dark-iv", "--set", "sample=1"], "no parameter 'sample'"),
        (["dark-iv", "--set", "stored=1"], "no parameter 'stored'"),
        (["light-iv", "--set", "light=a;*RST"], "must be one of"),
        (["qe"], "Did you mean eqe?"),
        ([], "Name a procedure"),
    ],
)
def test_measure_refuses_bad_input_and_writes_nothing(lab, cli, arguments, words):
    outcome = cli("measure", *arguments, *FILES)
    assert (outcome.status, (lab / "out").exists()) == (2, False)
    assert words in outcome.err


def test_the_help_of_measure_comes_from_the_procedures(cli):
    overview = cli("measure", "--help").out
    for name, procedure in PROCEDURES.items():
        assert f"  {name} " in overview
        shown = cli("measure", name, "--help").out
        assert all(f"  {parameter}=" in shown for parameter in procedure.parameters())


def test_check_says_what_a_partial_rig_cannot_do_and_what_has_expired(lab, cli):
    write_virtual(lab, kind="partial")
    old = calibration.read(lab / "calibration" / "detector-si.toml")
    calibration.write(replace(old, expires=datetime.date(2020, 1, 1)), lab / "calibration")
    found = cli("check", "--rig", "rig.toml", "--json").json
    assert found["procedures"]["eqe"]["lacks"] == []
    assert "[instruments.scope]" in found["procedures"]["pulsed-voc"]["lacks"]
    assert [w for w in found["warnings"] if "'si' expired on 2020-01-01" in w]
    assert "needs [instruments.scope]" in cli("check", "--rig", "rig.toml").out


def test_check_reports_every_instrument_and_switches_nothing(lab, bench, unplugged, cli):
    switch_laser_on(lab)
    outcome = cli("check", "--rig", "rig.toml", "--json")
    states = {name: each["state"] for name, each in json.loads(outcome.out)["instruments"].items()}
    assert outcome.status == 1
    assert (states["led-405"], states["laser-803"], states["spot"]) == ("failed", "on", "off")
    assert "Check its power" in outcome.err
    assert bench.sources_on() == {"laser-803"}


def test_safe_does_what_it_can_and_names_the_rest(lab, bench, unplugged, cli):
    switch_laser_on(lab)
    (lab / "calibration" / "detector-si.toml").write_text("ruined", encoding="ascii")
    outcome = cli("safe", "--rig", "rig.toml", "--json")
    assert (outcome.status, bench.sources_on()) == (1, set())
    assert list(json.loads(outcome.out)["unconfirmed"]) == ["led-405"]
    assert "NOT CONFIRMED OFF: led-405" in outcome.err


def test_safe_switches_off_before_it_asks_anything(lab, bench, cli):
    wire = Injector(bench.devices)
    assert cli("safe", "--rig", "rig.toml").status == 0
    first = {}
    for exchange in wire.log:
        first.setdefault(exchange.instrument, exchange.message)
    assert {"smu", "laser-803", "lockin", "stage", "gate"} <= first.keys()
    assert not [message for message in first.values() if "?" in message or "print" in message]


def test_a_rig_that_fails_to_open_is_left_free(lab, bench):
    rig = tomlfile.read(lab / "rig.toml")
    rig["instruments"]["led-405"] |= {"model": "ldc4000", "settings": {"timeout_s": 0.2}}
    write_toml(lab / "rig.toml", rig)
    with pytest.raises(MeasurementError, match="led-405"), open_rig(lab / "rig.toml"):
        pass
    spec = tomlfile.load(lab / "rig.toml", RigSpec)
    assert lock.holder(spec) is None
    with lock.guard(spec, timeout_s=0):
        pass


def test_two_spellings_of_an_address_are_one_lock(tmp_path, monkeypatch):
    def rig(*resources):
        instruments = {f"i{n}": {"model": "m", "resource": r} for n, r in enumerate(resources)}
        return RigSpec.model_validate({"name": "rig", "instruments": instruments})

    monkeypatch.setattr(lock, "_folder", lambda: tmp_path)
    with lock.hold(rig("GPIB0::26::INSTR", "ASRL3::INSTR")):
        assert lock.holder(rig("GPIB0::8::INSTR", "GPIB::26"))
        assert lock.holder(rig("ASRLCOM3::INSTR"))
        assert not lock.holder(rig("GPIB0::8::INSTR", "ASRL4::INSTR"))
