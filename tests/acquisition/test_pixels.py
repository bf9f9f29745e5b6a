"""Several pixels on one substrate, from the sample file to the summary."""

import json
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from pytest import approx

import labrig
from instruments.clock import Clock
from instruments.errors import InstrumentError, SwitchError
from labrig.acquisition.session import open_rig
from labrig.cli.app import main
from labrig.data.events import PointStored
from labrig.errors import InputError, MeasurementError
from labrig.formats.config import tomlfile
from labrig.planning.sequence import Sample, load_sequence
from labrig.planning.starter import write_toml
from labrig.report import figures, pixels
from labrig.safety.safe import switch_off
from labrig.virtual.bench import open_bench
from labrig.workflow.analyze_many import analyze_one, write_summary
from labrig.workflow.measure import begin, carry_out
from sim_instruments.faults import Injector
from sim_instruments.ports import Drive
from sim_instruments.truth import Truth
from tests.led_rig import write_led_rig
from tests.pixel_rig import FIRST_CHANNEL, write_pixel_rig


def edit_pixel(path, index, **keys):
    sample = tomlfile.read(path)
    sample["pixel"][index] |= keys
    write_toml(path, sample)


@pytest.fixture(scope="module", autouse=True)
def only_the_summary_is_drawn():
    """Each pixel's own plots would take most of the time, and other tests draw those."""

    def render(plot):
        return figures.render(plot) if plot.name.startswith("pixels") else {"svg": b""}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("labrig.report.page.render", render)
        yield


def summary_of(out):
    (found,) = json.loads((out / "pixels.json").read_text(encoding="utf-8"))["samples"]
    return found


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
    found = summary_of(folder / "out")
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
    assert "Pixels counted: 3 of 5" in page and "Pixels left out" in page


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
    shutil.copytree(out / "b", out / "unrelated")
    assert cli(*again, "--resume", "--pixel", "c").status == 0
    assert summary_of(out)["pixels"] == ["b", "c", "d", "e"]
    edit_pixel(files[-1], 3, channels=[8])
    outcome = cli(*again, "--resume")
    assert outcome.status == 2 and "pixel.d.channels.1 was 4 and is now 8" in outcome.err


def test_a_run_that_is_stopped_on_its_second_pixel_goes_on_with_that_one(tmp_path):
    _, rig, _, sample = write_pixel_rig(tmp_path, pixels="ab")
    sequence = load_sequence({"step": [{"procedure": "light-iv", "points": 20}]}, [sample])
    out, clock = tmp_path / "out", Clock()

    def stop_in_b(event):
        if isinstance(event, PointStored) and event.file.parent.name == "b" and event.index == 2:
            clock.request_stop()

    with pytest.raises(KeyboardInterrupt):
        carry_out(sequence, rig, out, notify=stop_in_b, clock=clock)
    carry_out(sequence, rig, out, resume=True).raise_failures()
    run = labrig.read_run(out / "b" / "01-light-iv.h5")
    currents_A = run.columns["current_A"][run.columns["voltage_V"] < 1.2]
    assert currents_A.size > 3 and currents_A == approx(-3.7e-3, rel=0.04)


def test_giving_up_a_pixel_still_asks_to_undo_what_its_prompts_did(tmp_path):
    _, rig, _, sample = write_pixel_rig(tmp_path, pixels="ab", open_pixels=["a"])
    steps = [{"procedure": "dark-iv", "points": 4, "prompt": f"Filter {w}"} for w in ("in", "out")]
    asked = []
    with pytest.raises(MeasurementError, match="passes no current"):
        labrig.run_sequence(
            {"step": steps}, rig=rig, sample=sample, out=tmp_path / "out", ask=asked.append
        )
    assert asked == ["Filter in", "Filter out"] * 2


def test_pixels_under_different_fluxes_are_not_pooled(tmp_path):
    write_led_rig(tmp_path, "verasol")
    own = write_pixel_rig(tmp_path / "own", pixels="ab")
    keys = tomlfile.read(tmp_path / "rig.toml")
    keys["instruments"]["switch"] = {"model": "numato", "resource": "ASRL9::INSTR"}
    write_toml(tmp_path / "rig.toml", keys)
    files = {"rig": tmp_path / "rig.toml", "sample": own[-1], "out": tmp_path / "out"}
    outcomes = []
    for pixel, flux in (("a", 5), ("b", 2.5)):
        light = {"light": "narrowband", "flux_mA_cm2": flux}
        run = labrig.measure("light-iv", pixel=pixel, points=15, **light, **files)
        outcomes.append(analyze_one(run.path.parent, None, {}))
    write_summary(outcomes, files["out"])
    found = {s["light"]: s["jsc_mA_cm2"]["count"] for s in summary_of(files["out"])["light_ivs"]}
    assert found == {f"Narrowband sources at {flux} mA/cm²": 1 for flux in (5, 2.5)}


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
    with pytest.raises(InputError, match=r"from 0 to 7, not 8.* pixel 'b', or .* relays"):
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
    [
        ({"name": "A"}, "two pixels are named"),
        ({"name": "A_"}, "'a' and 'A_' would share a folder"),
        ({"name": "../b"}, "name"),
        ({"channels": [0, 1]}, "pixel 'a' too"),
    ],
)
def test_pixels_that_cannot_be_told_apart_are_refused(tmp_path, keys, words):
    path = write_pixel_rig(tmp_path)[-1]
    edit_pixel(path, 1, **keys)
    with pytest.raises(InputError, match=words):
        Sample.load(path)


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
    def pixel(name, power, is_steady, direction, temperature_K=298.0, light="am1.5g", error=""):
        scan = {"file": "run", "spectrum": light, "direction": direction}
        results = {
            "simulated": False,
            "implausible": [],
            "temperature_K": temperature_K,
            "spectrum": light,
            "light_ivs": [scan | {"measured": {"ff": power / 40}}],
            "stabilised": {"file": "run", "pmax_mW_cm2": power, "is_steady": is_steady},
            "headline": "joint",
            "methods": {"joint": {"subcells": [{"name": "top", "voc_V": power / 25}]}},
        }
        return pixels.Pixel(name, results, error, {"run": light})

    group = [
        pixel("hot", 20.0, True, "forward", 330.0),
        pixel("a", 28.0, True, "forward"),
        pixel("b", 30.0, True, "forward", error="It broke."),
        pixel("c", 35.0, False, "reverse"),
        pixel("space", 40.0, True, "forward", light="am0"),
    ]
    found = pixels.as_json(pixels.Substrate("S", "", group))
    power, in_space = (each["pmax_mW_cm2"] for each in found["stabilised"])
    assert (power["count"], power["mean"], power["best_pixel"]) == (2, 29.0, "b")
    assert power["std"] == approx(2**0.5) and found["unsteady"] == ["c"] and in_space["mean"] == 40
    assert [scan["ff"]["count"] for scan in found["light_ivs"]] == [2, 1, 1]
    assert [each["voc_V"]["median"] for each in found["subcells"]] == [1.2, 1.6]
    assert [each["pixel"] for each in found["left_out"]] == ["hot"]
    assert found["incomplete"] == [{"pixel": "b", "reason": "It broke."}]


def test_a_light_driver_may_still_be_named_switch(tmp_path):
    path = write_pixel_rig(tmp_path)[1]
    keys = tomlfile.read(path)
    keys["instruments"]["switch"] = {"model": "dc2200", "resource": "GPIB0::3::INSTR"}
    keys["lights"]["blue"] = {"instrument": "switch", "wavelength_nm": 470, "max_flux_mA_cm2": 20}
    write_toml(path, keys)
    with open_rig(path) as session:
        rig, bench = session.rig, session.bench
        rig.set_lights({"blue": 0.5})
        assert "blue" in bench.sources_on()
        assert not switch_off(rig.spec.model_copy(update={"visa_library": bench.visa_library}))
        assert not bench.sources_on()
