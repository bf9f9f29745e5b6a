"""labrig as a process of its own, against `labrig bench`."""

import json
import math
import signal
import subprocess
import sys

import psutil
import pytest

from labrig.runfile.reader import read_run
from labrig.virtual.bench import load_cell
from sim_instruments.truth import Truth
from tests.acquisition import campaigns
from tests.acquisition.campaigns import kill, seconds_until_off, start

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
ENDLESS = ("measure", "light-iv", "--set", "light=narrowband", "--set", "points=100000")


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with campaigns.served_bench(folder := tmp_path_factory.mktemp("bench"), speed=200):
        yield folder


@pytest.fixture
def sources_on(bench):
    with campaigns.onlooker(bench) as look:
        yield look


@pytest.fixture
def measuring(bench, tmp_path, sources_on):
    """A labrig that has both lasers on, and has announced its first point."""
    with start(bench, *ENDLESS, "--out", tmp_path) as process:
        try:
            assert next(line for line in process.stdout if '"point"' in line)
            assert {"smu", "laser-803", "laser-975"} <= sources_on()
            yield process
        finally:
            kill(process)
            process.stderr.read()  # to its end, which comes when the guardian has gone too


def test_kills_lose_no_point_leave_nothing_on_and_change_no_voltage(bench, tmp_path):
    """A seeded sample of the `kills` benchmark."""
    voc_V, delays_s = campaigns.kill_and_resume(bench, tmp_path, kills=5, seed=0)
    assert len(delays_s) == 5
    assert all(map(math.isfinite, delays_s))
    assert voc_V == pytest.approx(Truth(load_cell("triple")).voc_V("am0"), abs=3e-3)


@posix
def test_sigterm_switches_off_even_while_nobody_reads_the_output(measuring, sources_on, tmp_path):
    (path,) = tmp_path.glob("*.h5")
    stored = -1
    while stored < (stored := read_run(path).points):  # until the pipe is full
        with pytest.raises(subprocess.TimeoutExpired):
            measuring.wait(0.5)
    measuring.send_signal(signal.SIGTERM)
    assert (measuring.wait(60), sources_on()) == (130, set())
    assert "guardian" not in measuring.stderr.read()
    assert read_run(path).status == "aborted"


def test_a_closed_pipe_switches_off(measuring, sources_on, tmp_path):
    measuring.stdout.close()
    assert (measuring.wait(60), sources_on()) == (130, set())
    assert "Traceback" not in measuring.stderr.read()
    assert read_run(tmp_path / "01-light-iv.h5").status == "aborted"


def test_a_held_rig_refuses_others_by_name_and_can_be_inspected_and_made_safe(
    measuring, bench, tmp_path, sources_on, cli
):
    text = (bench / "rig.toml").read_text(encoding="utf-8")
    (bench / "copy.toml").write_text(text.replace("127.0.0.1", "localhost"), encoding="utf-8")
    rig = ("--rig", bench / "copy.toml")
    second = cli("measure", "dark-iv", *rig, "--sample", bench / "sample.toml", "--out", tmp_path)
    for refused in (second, cli("check", *rig)):
        assert refused.status == 1
        assert f"process {measuring.pid}" in refused.err
    assert cli("inspect", tmp_path / "01-light-iv.h5", "--json").json["status"] == "running"
    assert "laser-803" in sources_on()

    assert cli("safe", *rig, "--json").json == {"safe": True, "unconfirmed": {}}
    assert (sources_on(), measuring.wait(60)) == (set(), 130)
    run = read_run(tmp_path / "01-light-iv.h5")
    assert run.status == "aborted"
    assert (run.columns["current_A"][1:] < -0.01).all()


@posix
def test_the_next_labrig_waits_for_the_guardian_of_a_killed_one(measuring, bench, sources_on):
    (guardian,) = psutil.Process(measuring.pid).children()
    guardian.suspend()
    kill(measuring)
    command = [*campaigns.LABRIG, "check", "--rig", bench / "rig.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as check:
        try:
            with pytest.raises(subprocess.TimeoutExpired):
                check.wait(4)
            assert "laser-803" in sources_on()
        finally:
            guardian.resume()
        found = json.load(check.stdout)
    assert {each["state"] for each in found["instruments"].values()} == {"off", "ready"}
    assert math.isfinite(seconds_until_off(sources_on))
    assert "guardian took over. Every source is off" in measuring.stderr.read()


def test_prompts_are_answered_on_standard_input_or_refused_at_once(bench, tmp_path, sources_on):
    sequence = tmp_path / "asking.toml"
    sequence.write_text(2 * '[[step]]\nprompt = "Shut it."\nprocedure = "dark-iv"\n', "utf-8")
    arguments = ("run", sequence, "--out", tmp_path / "out")
    with start(bench, *arguments) as unattended:
        assert "nobody can answer" in unattended.communicate()[1]
    assert (unattended.returncode, list(tmp_path.rglob("*.h5"))) == (2, [])
    with start(bench, *arguments, stdin=subprocess.PIPE) as one_answer:
        messages = one_answer.communicate("\n")[1]
    assert (one_answer.returncode, messages.count(">>> Shut it.")) == (1, 2)
    assert "Nobody is there" in messages
    assert [read_run(path).status for path in tmp_path.rglob("*.h5")] == ["finished"]
