import json
import signal
import subprocess
import sys

import pytest

import labrig
from labrig.virtual.bench import load_cell
from labrig.workflow.serve import served
from sim_instruments.truth import Truth
from tests.pixel_rig import write_pixel_rig
from tests.virtual import reopen

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and terminals")


def measured_voc_V(folder):
    with reopen(folder) as virtual:
        assert virtual.bench is None
        virtual.rig.set_lights({"sun": 1.0})
        virtual.rig.set_current(virtual.sample, 0.0)
        return virtual.rig.read_cell().voltage_V


def true_voc_V(cell):
    return pytest.approx(Truth(load_cell(cell)).voc_V("am0").sum(), abs=1e-3)


@posix_only
def test_another_process_measures_on_the_served_bench_until_it_is_ended(tmp_path):
    arguments = ["bench", "--cell", "perovskite-si", "--speed", "20", "--out", tmp_path, "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "labrig", *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            smu = json.loads(process.stdout.readline())["instruments"]["smu"]
            assert smu["model"] == "keithley-2602b" and "127.0.0.1" in smu["resource"]
            assert measured_voc_V(tmp_path) == true_voc_V("perovskite-si")
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=30) == (b"", b"")
    assert process.returncode == 130


@posix_only
def test_the_serial_instruments_can_be_served_on_terminals(tmp_path):
    with served(tmp_path, speed=20, serial=True, kind="second") as instruments:
        assert instruments["laser-803"]["resource"].startswith("ASRL/dev/")
        assert measured_voc_V(tmp_path) == true_voc_V("triple")


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [("--speed", "0", "speed"), ("--speed", "nan", "speed"), ("--cell", "tripple", "triple")],
)
def test_a_bad_option_is_refused(cli, tmp_path, option, value, words):
    outcome = cli("bench", "--out", tmp_path, option, value)
    assert outcome.status == 2 and words in outcome.err


def test_a_users_rig_is_served_with_its_led_simulator_and_its_pixels(tmp_path):
    _, rig, _, sample = write_pixel_rig(tmp_path / "own", open_pixels=["a"])
    before, options = rig.read_bytes(), {"own_rig": rig, "own_sample": sample}
    with served(tmp_path, speed=100, **options) as instruments:  # with the rig's own cell
        assert all("::127.0.0.1::" in each["resource"] for each in instruments.values())
        files = {"rig": tmp_path / "rig.toml", "sample": sample, "out": tmp_path / "runs"}
        run = labrig.measure("light-iv", pixel="b", points=12, **files)
    assert run.simulated and run.columns["current_A"].min() == pytest.approx(-3.7e-3, rel=0.04)
    with pytest.raises(labrig.InputError, match="would replace"), served(rig.parent, **options):
        pass
    assert rig.read_bytes() == before
