"""Several pixels on one substrate, from the sample file to the summary."""

import json
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from pytest import approx

import labrig
from instruments.errors import InstrumentError, SwitchError
from instruments.spec import SampleSpec
from labrig.acquisition.session import open_rig
from labrig.cli.app import main
from labrig.errors import InputError, MeasurementError
from labrig.formats.config import tomlfile
from labrig.planning.sequence import Sample, load_sequence
from labrig.planning.starter import write_toml
from labrig.report import pixels
from labrig.safety.safe import switch_off
from labrig.virtual.bench import open_bench
from labrig.workflow.measure import begin
from sim_instruments.faults import Injector
from sim_instruments.ports import Drive
from sim_instruments.truth import Truth
from tests.pixel_rig import FIRST_CHANNEL, write_pixel_rig


def edit_pixel(path, index, **keys):
    sample = tomlfile.read(path)
    sample["pixel"][index] |= keys
    write_toml(path, sample)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The folder of a run in which two of five pixels were dead, and the bench that it had."""
    folder, benches = tmp_path_factory.mktemp("pixels"), []
    files = write_pixel_rig(folder, "lcus", "abcde", open_pixels=["c"], shorted_pixels=["a"])
    with pytest.MonkeyPatch.context() as patch:
        keep = lambda *given: benches.append(open_bench(*given)) or benches[-1]  # noqa: E731
        patch.setattr("labrig.virtual.bench.open_bench", keep)
        status = main(list(map(str, ["run", folder / "iv.toml", *files, "--out", folder / "out"])))
    assert status == 1
    return folder, benches[0]


@pytest.fixture
def substrate(tmp_path):
    """Opens a rig, and gives its session and each pixel as a sample."""
    with ExitStack() as stack:

        def opened(*arguments, **errors):
            write_pixel_rig(tmp_path, *arguments, **errors)
            session = stack.enter_context(open_rig(tmp_path / "rig.toml"))
            sample = Sample.load(tmp_path / "sample.toml")
            session.mount(sample.spec, sample.path)
            return session, *sample.parts().values()

        yield opened


def test_each_live_pixel_is_measured_as_itself_and_the_dead_ones_are_named(measured):
    folder, bench = measured
    (found,) = json.loads((folder / "out" / "pixels.json").read_text())["samples"]
    reasons = {each["pixel"]: each["reason"] for each in found["left_out"]}
    assert found["pixels"] == ["b", "d", "e"] and found["simulated"]
    assert "shorted" in reasons["a"] and "passes no current" in reasons["c"]
    truths = [Truth(bench.world.substrate.specimens[name].cell) for name in "bde"]
    true_V = [truth.voc_V(list(truth.photocurrents_A_cm2("am1.5g"))).sum() for truth in truths]
    voc = found["light_ivs"][0]["voc_V"]
    assert list(voc["values"].values()) == approx(true_V, abs=5e-4)
    assert np.diff(sorted(true_V)).min() > 1e-3
    assert [voc[key] for key in ("count", "median", "mean", "std", "best")] == approx(
        [3, np.median(true_V), np.mean(true_V), np.std(true_V, ddof=1), max(true_V)], abs=5e-4
    )
    assert found["light_ivs"][0]["jsc_mA_cm2"]["std"] < 0.5  # though one has twice the area
    page = (folder / "out" / "summary.html").read_text(encoding="utf-8")
    assert "3 of 5 pixels are counted" in page and "Pixels left out" in page


def test_no_relay_moves_under_load_and_all_end_open(measured):
    world = measured[1].world
    assert world.stress.switched_A < 1e-6 and world.stress.switched_live == 0
    assert not world.now().current_A and not world.settings.relays


def test_runs_of_two_pixels_are_not_analysed_together(measured, tmp_path, cli):
    for name in "de":
        shutil.copy(measured[0] / "out" / name / "01-light-iv.h5", tmp_path / f"{name}.h5")
    outcome = cli("analyze", tmp_path)
    assert outcome.status == 2 and "different samples" in outcome.err


def test_a_dead_pixel_can_be_rewired_and_resumed_but_a_measured_one_cannot(measured, tmp_path, cli):
    shutil.copytree(measured[0], tmp_path, dirs_exist_ok=True)
    files, out = write_pixel_rig(tmp_path, "lcus", "abcde"), tmp_path / "out"
    again = "run", tmp_path / "iv.toml", *files, "--out", out
    edit_pixel(files[-1], 2, channels=[7])
    assert "Add --resume" in cli(*again).err
    assert cli(*again, "--resume", "--pixel", "c").status == 0
    (found,) = json.loads((out / "pixels.json").read_text())["samples"]
    assert sorted(found["pixels"]) == ["b", "c", "d", "e"]
    edit_pixel(files[-1], 3, channels=[8])
    outcome = cli(*again, "--resume")
    assert outcome.status == 2 and "pixel.d.channels.1 was 4 and is now 8" in outcome.err


def test_one_procedure_needs_a_pixel_and_goes_into_its_folder(tmp_path, cli):
    files = *write_pixel_rig(tmp_path, "keithley-2700"), "--out", tmp_path / "out"
    assert "Name one with --pixel" in cli("measure", "dark-iv", *files).err
    assert "Its pixels are a, b, c" in cli("measure", "dark-iv", *files, "--pixel", "x").err
    assert cli("measure", "dark-iv", *files, "--pixel", "b").status == 0
    run = labrig.read_run(tmp_path / "out" / "b" / "01-dark-iv.h5")
    assert (run.sample["name"], run.sample["area_cm2"]) == ("S1, pixel b", 0.2)


def test_the_dry_run_has_each_pixel_at_each_temperature_and_refuses_a_wrong_rig(tmp_path):
    _, rig, _, sample = write_pixel_rig(tmp_path, pixels="ab")
    keys = tomlfile.read(rig)
    keys["instruments"]["stage"] = {"model": "manual"}
    write_toml(rig, keys)
    sequence = {"temperatures_K": [300, 320], "step": [{"procedure": "dark-iv"}]}
    plan = labrig.dry_run(sequence, rig=rig, sample=sample)
    folders = [batch.folder.as_posix() for batch in plan.batches]
    assert folders == ["S1_300K/a", "S1_300K/b", "S1_320K/a", "S1_320K/b"]
    assert len(plan.prompts) == 2
    edit_pixel(sample, 1, channels=[8])
    with pytest.raises(InputError, match="takes a channel from 0 to 7, not 8"):
        labrig.dry_run(sequence, rig=rig, sample=sample)
    keys["instruments"]["switch"] = {"model": "manual"}
    write_toml(rig, keys)
    with pytest.raises(InputError, match="must be a relay board"):
        labrig.dry_run(sequence, rig=rig, sample=sample)
    del keys["instruments"]["switch"]
    write_toml(rig, keys)
    with pytest.raises(InputError, match=r"has no \[instruments.switch\]"):
        labrig.dry_run(sequence, rig=rig, sample=sample)


@pytest.mark.parametrize(
    "keys, words",
    [({"name": "A"}, "two pixels are named"), ({"channels": [0, 1]}, "pixel 'a' too")],
)
def test_pixels_that_cannot_be_told_apart_are_refused(tmp_path, keys, words):
    path = write_pixel_rig(tmp_path)[-1]
    edit_pixel(path, 1, **keys)
    with pytest.raises(InputError, match=words):
        tomlfile.load(path, SampleSpec)


@pytest.mark.parametrize("model", FIRST_CHANNEL)
def test_a_lit_and_loaded_pixel_is_left_and_found_again_without_current(substrate, model):
    session, a, b, _ = substrate(model)
    rig, world = session.rig, session.bench.world
    currents_A = []
    for pixel in (a, b, None, b):
        if pixel:
            rig.set_lights({"sun": 1.0})
            rig.set_voltage(pixel, 1.0, 0.01)
            currents_A.append(rig.read_cell().current_A)
        else:
            rig.darken()  # as a pause does
            world.now()
            assert not world.settings.relays
    assert currents_A == approx([-1.85e-3, -3.7e-3, -3.7e-3], rel=0.04)
    assert world.stress.switched_A < 1e-6 and world.stress.switched_live == 0


def test_the_bench_punishes_careless_switching(substrate):
    session, *_ = substrate()
    rig, world = session.rig, session.bench.world
    rig.set_lights({"sun": 1.0})
    world.change(lambda: setattr(world.settings, "drive", Drive("voltage", 1.0, 0.01, True)))
    currents_A = []
    for closed in ([], [0], [0, 1]):
        rig.switch.close_channels(closed)
        currents_A.append(world.now().current_A)
    assert currents_A == approx([0, -1.85e-3, -5.55e-3], rel=0.04)
    assert world.stress.switched_A > 5e-3 and world.stress.switched_live == 2


def test_an_idle_slow_pixel_soaks_in_the_light_and_keeps_its_own_state(substrate):
    session, a, b, _ = substrate(cell="perovskite-si-slow")
    rig, specimens = session.rig, session.bench.world.substrate.specimens
    dark = specimens["b"].stack
    rig.set_lights({"sun": 1.0})
    rig.set_voltage(a, 0.0, 0.01)
    rig.clock.wait(1000)
    rig.set_current(b, 0.0)
    soaked_V = rig.read_cell().voltage_V
    assert specimens["b"].stack != dark
    rig.clock.wait(1000)
    assert rig.read_cell().voltage_V == approx(soaked_V, abs=3e-4)


def test_a_welded_relay_ends_the_sequence_before_any_wrong_reading(substrate, tmp_path):
    session, *_ = substrate("lcus", welded_relays=[3])
    sequence = load_sequence(tmp_path / "iv.toml", [tmp_path / "sample.toml"])
    plan, sequencer = begin(session, sequence, tmp_path / "out")
    with pytest.raises(MeasurementError, match=r"A relay is stuck.* Its 0 points") as failure:
        sequencer.run(plan.batches[0])
    assert isinstance(failure.value.__cause__, SwitchError)


def test_the_relays_stay_while_the_source_is_not_confirmed_off(substrate):
    session, a, b, _ = substrate()
    rig, bench = session.rig, session.bench
    rig.set_current(a, 1e-3)
    faults = Injector(bench.devices)
    faults.dead = {"smu"}
    with pytest.raises(InstrumentError):
        rig.set_current(b, 1e-3)
    assert rig.make_safe().keys() == {"smu", "switch"}
    assert bench.world.settings.relays == {0}
    faults.dead = set()
    # As the guardian and `labrig safe` do it, over links of their own.
    spec = rig.spec.model_copy(update={"visa_library": bench.visa_library})
    assert not switch_off(spec)
    bench.time.wait(1.0)
    assert not bench.world.now().current_A and not bench.world.settings.relays
    assert bench.world.stress.switched_live == 0


def test_a_light_that_stays_on_does_not_load_the_opening_relay(substrate):
    session, a, *_ = substrate()
    session.rig.set_lights({"sun": 1.0})
    session.rig.set_voltage(a, 1.0, 0.01)
    faults = Injector(session.bench.devices)
    faults.dead = {"leds"}
    assert session.rig.make_safe().keys() == {"leds"}
    world, faults.dead = session.bench.world, set()
    assert world.now().lit and not world.settings.relays and world.stress.switched_A < 1e-6


def test_only_steady_powers_and_like_scans_are_compared():
    def pixel(name, power, is_steady, direction, temperature_K=298.0):
        scan = {"spectrum": "am1.5g", "direction": direction, "measured": {"ff": power / 40}}
        results = {
            "simulated": False,
            "implausible": [],
            "temperature_K": temperature_K,
            "light_ivs": [scan],
            "stabilised": {"pmax_mW_cm2": power, "is_steady": is_steady},
            "headline": "joint",
            "methods": {"joint": {"subcells": [{"name": "top", "voc_V": power / 25}]}},
        }
        return pixels.Pixel(name, results)

    group = [
        pixel("a", 28.0, True, "forward"),
        pixel("b", 30.0, True, "forward"),
        pixel("c", 35.0, False, "reverse"),
        pixel("d", 20.0, True, "forward", 330.0),
    ]
    found = pixels.as_json(pixels.Substrate("S", "", group))
    power = found["stabilised"]["pmax_mW_cm2"]
    assert (power["count"], power["mean"], power["best_pixel"]) == (2, 29.0, "b")
    assert power["std"] == approx(2**0.5) and found["unsteady"] == ["c"]
    assert [scan["ff"]["count"] for scan in found["light_ivs"]] == [2, 1]
    assert found["subcells"][0]["voc_V"]["median"] == 1.2
    assert "another temperature" in found["left_out"][0]["reason"]
