"""Rigs that lack equipment, or on which an instrument is switched off."""

import json

import pytest

from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.spec import AMPLIFIER_OUT
from labrig.acquisition.session import open_rig
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import run_files
from labrig.virtual.bench import open_bench
from procedures.catalog import PROCEDURES
from procedures.exposure import Exposure
from tests.acquisition.sequences import DARK, editing, events
from tests.virtual import switched_off

FILES = ("--rig", "rig.toml", "--sample", "sample.toml")
LIT = '[[step]]\nprocedure = "light-iv"\nlight = "narrowband"\npoints = 10\n'
PULSED = '[[step]]\nprompt = "Plug the probe in."\nprocedure = "pulsed-voc"\n'


def names(folder):
    return [path.stem for path in run_files(folder)]


def checked(cli, *options):
    return json.loads(cli("check", *options, "--json").out)["procedures"]


@pytest.mark.parametrize(
    ("name", "is_source"),
    [("scope", False), ("led-405", True), ("stage", True), ("monochromator", True)],
)
def test_a_silent_instrument_does_not_block_others_and_a_source_is_warned_of(
    lab, cli, monkeypatch, name, is_source
):
    switched_off(monkeypatch, name)
    outcome = cli("measure", "dark-iv", *FILES, "--out", "out", "--set", "points=3")
    assert outcome.status == 0, outcome.err
    assert outcome.err.count(f"Warning: NOT CONFIRMED OFF: {name}") == 2 * is_source


def test_an_instrument_that_only_echoes_counts_as_silent(tmp_path, monkeypatch):
    write_virtual(tmp_path, kind="third")
    switched_off(monkeypatch, "monochromator")
    with open_rig(tmp_path / "rig.toml") as session:
        assert list(session.rig.absent) == ["monochromator"]


def leave_laser_on(bench, loses_reply=lambda message: True):
    """Afterwards the laser obeys every message, but these replies are lost."""
    device, clock = bench.devices["laser-803"], Clock(bench.time)

    def tamper(line, message, ending):
        reply = device.respond(line, message, ending)
        return b"" if is_lit and loses_reply(message) else reply

    device.tamper, is_lit = tamper, False
    spec = bench.spec.instruments["laser-803"]
    laser = open_instrument("laser-803", spec, clock, print, bench.visa_library)
    laser.connect()
    laser.shine(0.5)
    laser.close()
    is_lit = True
    assert "laser-803" in bench.sources_on()


def with_laser_left_on(monkeypatch, *loses_reply):
    benches = []

    def open_lit(*arguments):
        benches.append(open_bench(*arguments))
        leave_laser_on(benches[-1], *loses_reply)
        return benches[-1]

    monkeypatch.setattr("labrig.virtual.bench.open_bench", open_lit)
    return benches


def test_a_source_that_obeys_in_silence_is_switched_off_at_both_ends(lab, monkeypatch):
    with_laser_left_on(monkeypatch)
    with open_rig(lab / "rig.toml") as session:
        assert "laser-803" in session.rig.absent
        assert "laser-803" not in session.bench.sources_on()
        leave_laser_on(session.bench)
    assert "laser-803" not in session.bench.sources_on()


@pytest.mark.parametrize("unanswered", ["CURR:LIM?", "SYST:ERR?"])
def test_a_source_that_fails_after_its_identity_is_switched_off_and_nothing_runs(
    lab, run, monkeypatch, unanswered
):
    benches = with_laser_left_on(monkeypatch, lambda message: unanswered in message)
    outcome = run(DARK)
    assert (outcome.status, (lab / "out").exists()) == (1, False)
    assert "'laser-803'" in outcome.err
    assert "laser-803" not in benches[0].sources_on()


def test_a_step_that_needs_a_silent_instrument_is_refused_before_any_runs(
    lab, cli, run, monkeypatch
):
    switched_off(monkeypatch, "laser-803", "stage")
    for outcome, name in (
        (run(DARK + LIT), "laser-803"),
        (run(f"temperatures_K = [300]\n{DARK}", "--skip-unavailable"), "stage"),
        (cli("measure", "eqe", *FILES, "--out", "out"), "laser-803"),
    ):
        assert (outcome.status, (lab / "out").exists()) == (1, False)
        assert f"cannot run. '{name}'" in outcome.err


def test_a_skipped_step_is_measured_later_and_a_finished_one_needs_no_instrument(
    lab, run, monkeypatch
):
    silent = switched_off(monkeypatch, "laser-803")
    text = f'{LIT}prompt = "Take the cover off."\n{DARK}'
    outcome = run(text, "--skip-unavailable", "--json")
    assert (outcome.status, names(lab / "out")) == (0, ["02-dark-iv"])
    assert "Left out: light-iv cannot run. 'laser-803'" in outcome.err
    assert events(outcome, "prompt") == []
    silent.clear()
    assert run(text, "--resume").status == 0
    assert names(lab / "out") == ["01-light-iv", "02-dark-iv"]
    silent.add("laser-803")
    assert run(text, "--resume").status == 0


def test_only_missing_equipment_is_skipped_and_only_on_request(lab, run):
    write_virtual(lab, kind="partial")
    refused = run(PULSED + DARK)
    assert refused.status == 2
    assert "--skip-unavailable" in refused.err
    assert run(f"{PULSED}{DARK}{DARK}max_mA_cm2 = 9e4", "--skip-unavailable").status == 2
    assert run(PULSED, "--skip-unavailable").status == 2
    for options in (["--dry-run"], []):
        outcome = run(PULSED + DARK, "--skip-unavailable", "--json", *options)
        assert outcome.status == 0, outcome.err
        (left_out,) = (e["text"] for e in events(outcome, "notice") if "Left out" in e["text"])
        assert "step 1 (pulsed-voc)" in left_out
        assert "Plug the probe in." not in outcome.out
    assert names(lab / "out") == ["01-dark-iv"]


@pytest.mark.parametrize("flaw", ["no lasers", "no blue light", "not gated", "low limit"])
def test_check_with_a_sample_says_what_a_run_would_say(lab, cli, run, flaw):
    with editing(lab / "rig.toml") as rig, editing(lab / "sample.toml") as sample:
        if flaw == "no lasers":
            rig["allow_lasers"] = False
        elif flaw == "no blue light":
            rig["lights"]["led-405"]["wavelength_nm"] = 700
        elif flaw == "not gated":
            rig["lights"]["laser-975"]["gated"] = False
        else:
            sample["max_current_A"] = 1e-5
    found = checked(cli, *FILES)
    assert any(each["lacks"] for each in found.values())
    for name, each in found.items():
        outcome = run(f'[[step]]\nprocedure = "{name}"', "--dry-run")
        assert (outcome.status == 0) == (each["lacks"] == []) == (each["reason"] is None)
        assert (each["reason"] or "") in outcome.err


def test_check_blames_a_silent_instrument_only_where_it_is_used(lab, cli, monkeypatch):
    switched_off(monkeypatch, "laser-803")
    found = checked(cli, *FILES)
    assert (found["eqe"]["lacks"], found["el-sweep"]["lacks"]) == (["a working 'laser-803'"], [])


def test_check_knows_that_a_wrong_setting_keeps_the_whole_rig_from_opening(lab, cli, run):
    with editing(lab / "rig.toml") as rig:
        rig["instruments"]["scope"]["settings"] = {"timeout_s": -1}
    assert run(DARK).status == 2
    assert checked(cli, *FILES)["dark-iv"]["lacks"] == ["a working 'scope'"]


def test_check_without_a_sample_names_what_any_cell_would_need(lab, cli):
    assert not any(each["lacks"] for each in checked(cli, "--rig", "rig.toml").values())
    with editing(lab / "rig.toml") as rig:
        rig["lights"] = {"sun": rig["lights"]["sun"]}
    found = checked(cli, "--rig", "rig.toml")
    assert found["coupling"]["lacks"] == ["a narrowband light for each subcell"]
    assert found["light-iv"]["lacks"] == []


def test_a_dry_run_shows_what_each_step_applies_to_the_cell(run, monkeypatch):
    most = Exposure(0.06, -0.5, 3.25, {"led-405": 0.012, "sun": None})
    monkeypatch.setattr(PROCEDURES["dark-iv"], "exposure", lambda _: most)
    shown = "Up to 60 mA (15 mA/cm²), -0.5 to 3.25 V. Light: led-405 at 12 mA/cm², sun."
    assert shown in run(DARK, "--dry-run").out
    assert events(run(DARK, "--dry-run", "--json"), "planned")[0]["peak"] == {
        "current_A": 0.06,
        "j_mA_cm2": 15,
        "min_voltage_V": -0.5,
        "max_voltage_V": 3.25,
        "lights_mA_cm2": {"led-405": 12, "sun": None},
    }


@pytest.mark.parametrize("iv_route", ["with a prompt", "without a prompt", "none"])
def test_the_prompt_to_take_the_amplifier_out_is_foreseen(lab, run, iv_route):
    write_virtual(lab, kind="partial")
    with editing(lab / "rig.toml") as rig:
        if iv_route == "none":
            del rig["routes"]["iv"]
        elif iv_route == "without a prompt":
            del rig["routes"]["iv"]["prompt"]
    planned = events(run(2 * DARK, "--dry-run", "--json"), "prompt")
    assert [event["text"].startswith(AMPLIFIER_OUT) for event in planned] == [True]
    assert events(run(2 * DARK, "--json"), "prompt") == planned
