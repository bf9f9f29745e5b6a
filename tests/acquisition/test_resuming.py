"""Resuming after the files were edited, or after labrig was."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import labrig
from instruments.errors import InstrumentError
from labrig.planning.alignment import align, turns_of
from labrig.runfile.reader import run_files
from procedures.catalog import PROCEDURES
from procedures.iv import DarkIv
from tests.acquisition.scripted import raising, scripted
from tests.acquisition.sequences import DARK, SCRIPTED, editing, events, statuses

EL = '[[step]]\nprocedure = "el-spectrum"\nfrom_nm = 660\nto_nm = 680\n'


def change(lab, file, place, value):
    *tables, key = place.split(".")
    with editing(lab / f"{file}.toml") as keys:
        for table in tables:
            keys = keys[int(table)] if table.isdigit() else keys.setdefault(table, {})
        keys[key] = value


def set_aside(lab):
    return [labrig.read_run(path) for path in sorted((lab / "out").rglob("*.set-aside-*"))]


def starts(outcome):
    assert outcome.status == 0, outcome.err
    return [event["points"] for event in events(outcome, "step")]


@pytest.fixture
def failing(monkeypatch):
    """Makes `scripted` fail once, after three points. It uses a light and the iv route."""
    procedure = raising(InstrumentError("It broke."), times=1)
    procedure.lights_used = lambda _: ["laser-803"]
    monkeypatch.setitem(PROCEDURES, "scripted", procedure)
    return procedure


def test_a_sweep_goes_on_in_its_file_once_the_limit_that_stopped_it_is_raised(lab, run):
    change(lab, "sample", "max_voltage_V", 2.5)
    assert "limit" in run(DARK).err
    first = labrig.read_run(lab / "out" / "01-dark-iv.h5")
    change(lab, "sample", "max_voltage_V", 3.4)
    assert starts(run(DARK, "--resume", "--json")) == [first.points]
    resumed = labrig.read_run(first.path)
    assert (resumed.trusted.sum(), resumed.sample["max_voltage_V"]) == (5, 3.4)
    assert np.array_equal(resumed.columns["time_s"][: first.points], first.columns["time_s"])


def test_a_limit_that_moves_the_setpoints_starts_the_sweep_again_and_keeps_the_old(lab, run):
    change(lab, "sample", "max_voltage_V", 2.5)
    assert run(DARK).status == 1
    before = (lab / "out" / "01-dark-iv.h5").read_bytes()
    change(lab, "sample", "max_voltage_V", 3.4)
    change(lab, "sample", "max_current_A", 0.1)
    assert starts(run(DARK, "--resume", "--json"))[-1] == 0
    (resumed,), (old,) = map(labrig.read_run, run_files(lab / "out")), set_aside(lab)
    assert resumed.columns["set_current_A"] == pytest.approx(np.geomspace(4e-5, 0.1, 5))
    assert old.path.read_bytes() == before


@pytest.mark.parametrize(
    ("file", "place", "value", "goes_on"),
    [
        ("rig", "routes.eqe.gain_V_A", 50.0, True),
        ("rig", "detectors.si.gain_V_A", 1e4, True),
        ("rig", "instruments.smu.settings.timeout_s", 9.0, True),
        ("rig", "lights.laser-975.max_flux_mA_cm2", 50.0, True),
        ("rig", "routes.spare.purpose", "iv", True),
        ("rig", "lights.laser-803.max_flux_mA_cm2", 50.0, False),
        ("rig", "four_wire", False, False),
        ("rig", "mains_Hz", 50, False),
        ("sample", "max_current_A", 1.0, False),
        ("sample", "high_capacitance", True, False),
        ("sample", "subcell.0.bandgap_eV", 1.85, False),
    ],
)
def test_an_advised_edit_restarts_the_begun_step_only_if_it_relies_on_it(
    lab, run, failing, file, place, value, goes_on
):
    assert run(DARK + SCRIPTED).status == 1
    finished = (lab / "out" / "01-dark-iv.h5").read_bytes()
    change(lab, file, place, value)
    outcome = run(DARK + SCRIPTED, "--resume", "--json")
    assert starts(outcome) == [3 if goes_on else 0]
    assert [each.points for each in set_aside(lab)] == ([] if goes_on else [3])
    assert goes_on or f"{place.rpartition('.')[2]} was" in outcome.err
    assert statuses(lab / "out") == 2 * [("finished", 5)]
    assert (lab / "out" / "01-dark-iv.h5").read_bytes() == finished


@pytest.mark.parametrize(
    ("file", "place", "value"),
    [
        ("sample", "name", "Another"),
        ("sample", "area_cm2", 3.0),
        ("sample", "temperature_K", 310.0),
        ("sample", "subcell.0.name", "upper"),
        ("rig", "lights.sun.spectrum", "am1.5d"),
        ("rig", "lights.led-405.wavelength_nm", 450.0),
        ("rig", "optics.gratings.0.bandwidth_nm", 4.0),
    ],
)
def test_an_edit_that_changes_what_stored_runs_mean_is_refused_and_touches_nothing(
    lab, run, failing, file, place, value
):
    assert run(DARK + SCRIPTED).status == 1
    before = {path: path.read_bytes() for path in (lab / "out").glob("*.*")}
    change(lab, file, place, value)
    outcome = run(DARK + SCRIPTED, "--resume")
    assert outcome.status == 2
    assert f"The {file} has changed" in outcome.err
    assert f"{place.rpartition('.')[2]} was" in outcome.err
    assert {path: path.read_bytes() for path in (lab / "out").glob("*.*")} == before


@pytest.mark.parametrize(
    ("edited", "files", "set_aside_points"),
    [
        (f"{DARK}{SCRIPTED}points = 4", {"01-dark-iv": 5, "02-scripted": 4}, [3]),
        (f'{DARK}{SCRIPTED}on_failure = "retry"', {"01-dark-iv": 5, "02-scripted": 5}, []),
        (DARK, {"01-dark-iv": 5}, [3]),
        (
            DARK.replace("5", "7") + SCRIPTED + DARK,
            {"01-dark-iv": 5, "02-scripted": 5, "04-dark-iv": 7},
            [],
        ),
    ],
    ids=["parameter", "policy", "removed", "inserted and moved"],
)
def test_the_unfinished_part_of_a_sequence_may_be_edited(
    lab, run, failing, edited, files, set_aside_points
):
    assert run(DARK + SCRIPTED).status == 1
    for _ in range(2):
        assert run(edited, "--resume").status == 0
        assert {p.stem: labrig.read_run(p).points for p in run_files(lab / "out")} == files
        assert [each.points for each in set_aside(lab)] == set_aside_points


@pytest.mark.parametrize("edited", [SCRIPTED, DARK.replace("5", "[6, 7]") + SCRIPTED])
def test_a_finished_run_is_not_taken_for_another_step_or_dropped(run, failing, edited):
    assert run(DARK + SCRIPTED).status == 1
    outcome = run(edited, "--resume")
    assert outcome.status == 2
    assert "no step asks for the finished 01-dark-iv.h5" in outcome.err


def test_an_edit_holds_for_the_temperatures_at_which_its_step_has_not_finished(
    lab, run, monkeypatch
):
    def fail_when_warm(procedure, _):
        if procedure.rig.stage.temperature_K() > 305 and procedure.current_A > 5e-4:
            raise InstrumentError("Lower current_A.")

    monkeypatch.setitem(PROCEDURES, "scripted", scripted(fail_when_warm))
    text = f"temperatures_K = [300, 310]\n{DARK}{SCRIPTED}"
    assert run(text).status == 1
    for _ in range(2):
        outcome = run(f"{text}current_A = 1e-4", "--resume")
        assert outcome.status == 0, outcome.err
        assert "is not measured again, though step.2.current_A was 0.001" in outcome.err
    runs = map(labrig.read_run, sorted((lab / "out").glob("*/02-scripted.h5")))
    assert [(r.status, r.parameters["current_A"]) for r in runs] == [
        ("finished", 1e-3),
        ("finished", 1e-4),
    ]


def test_a_sample_with_no_finished_run_may_gain_the_subcell_that_its_file_lacked(lab, run, failing):
    with editing(lab / "sample.toml") as sample:
        whole, sample["subcell"] = sample["subcell"], sample["subcell"][:2]
    assert run(SCRIPTED + DARK).status == 1
    change(lab, "sample", "subcell", whole)
    assert starts(run(SCRIPTED + DARK, "--resume", "--json")) == [0, 0]


def test_a_folder_that_release_1_0_left_when_it_was_killed_is_resumed(tmp_path):
    """That release wrote the fixture, and was killed after 8 points of the second step."""
    old = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "killed-1.0", tmp_path / "old")
    out, finished = old / "out", (old / "out" / "01-dark-iv.h5").read_bytes()
    files = {"rig": old / "rig.toml", "sample": old / "sample.toml"}
    labrig.run_sequence(old / "sequence.toml", out=out, resume=True, **files)
    assert statuses(out) == [("finished", 5), ("finished", 20), ("finished", 6)]
    assert (out / "01-dark-iv.h5").read_bytes() == finished
    begun, resumed = (labrig.read_run(out / f"02-light-iv.h5{end}") for end in (".original-2", ""))
    assert resumed.columns["current_A"][:8].tolist() == begun.columns["current_A"].tolist()
    assert "max_drift" in resumed.parameters.keys() - begun.parameters.keys()


def test_readings_that_the_procedure_rejected_are_taken_again(lab, run, monkeypatch):
    procedure, is_covered = scripted(), True

    def execute(self):
        if not self.take(lambda: {"voltage_V": 0.0 if is_covered else 2.0}, index=0)["voltage_V"]:
            raise InstrumentError("Check the light.")

    procedure.execute = execute
    monkeypatch.setitem(PROCEDURES, "scripted", procedure)
    assert run(DARK + SCRIPTED).status == 1
    is_covered = False
    assert starts(run(DARK + SCRIPTED, "--resume", "--json")) == [1, 0]
    assert "Check the light." in set_aside(lab)[0].error


def test_a_file_with_other_columns_is_not_added_to(lab, run, failing):
    assert run(DARK + SCRIPTED).status == 1
    failing.COLUMNS = failing.COLUMNS | {"monitor_V": "V"}
    assert starts(run(DARK + SCRIPTED, "--resume", "--json")) == [0]
    assert "monitor_V" in labrig.read_run(lab / "out" / "02-scripted.h5").columns


def test_el_from_before_and_after_an_edit_to_another_route_shares_its_scale(lab, run, failing):
    text = f"{EL}j_mA_cm2 = 100\n{SCRIPTED}{EL}j_mA_cm2 = 200\n"
    assert run(text).status == 1
    change(lab, "rig", "routes.eqe.gain_V_A", 50.0)
    outcome = run(text, "--resume")
    assert outcome.status == 0, outcome.err
    assert "need not share a scale" not in (lab / "out" / "results.json").read_text("utf-8")


FILTERED = f'{SCRIPTED}prompt = "Put the filter in."\n'


@pytest.fixture
def second_fails(monkeypatch):
    """Makes the second run of `scripted` fail, after three points."""
    runs = []

    def at_point(_, index):
        runs.extend([index] * (index == 3))
        if index == 3 and len(runs) == 2:
            raise InstrumentError("It broke.")

    monkeypatch.setitem(PROCEDURES, "scripted", scripted(at_point))


def as_release_1_0_wrote_it(note):
    keys = json.loads(note.read_text("utf-8"))
    del keys["sequence"]["owners"]
    note.write_text(json.dumps(keys), "utf-8")


@pytest.mark.parametrize("age", [lambda note: None, as_release_1_0_wrote_it], ids=["now", "1.0"])
def test_twin_steps_keep_their_own_files_when_a_step_is_inserted(lab, run, second_fails, age):
    assert run(SCRIPTED + FILTERED).status == 1
    age(lab / "out" / "sequence.json")
    outcome = run(DARK + SCRIPTED + FILTERED, "--resume", "--json")
    assert starts(outcome) == [0, 3]
    assert [event["text"] for event in events(outcome, "prompt")] == ["Put the filter in."]
    assert starts(run(DARK + SCRIPTED + FILTERED, "--resume", "--json")) == []


def test_a_loop_that_is_resumed_in_its_second_turn_asks_its_prompt_again(run, monkeypatch):
    looped, measure_all = (
        '[[step]]\nprocedure = "dark-iv"\npoints = [3, 4, 5]\n',
        DarkIv.measure_all,
    )

    def failing(procedure):
        if procedure.points == 4:
            raise InstrumentError("It broke.")
        measure_all(procedure)

    with monkeypatch.context() as patch:
        patch.setattr(DarkIv, "measure_all", failing)
        assert run(f'{looped}prompt = "Close the lid."').status == 1
    outcome = run(f'{looped}prompt = "Close the lid."', "--resume", "--json")
    assert [event["text"] for event in events(outcome, "prompt")] == ["Close the lid."]


def test_a_prompted_twin_is_measured_after_an_earlier_step_is_removed(lab, run, second_fails):
    assert run(DARK + SCRIPTED + FILTERED).status == 1
    for name in ("01-dark-iv.h5", "03-scripted.h5"):
        (lab / "out" / name).unlink()
    outcome = run(SCRIPTED + FILTERED, "--resume", "--json")
    assert starts(outcome) == [0]
    assert [event["text"] for event in events(outcome, "prompt")] == ["Put the filter in."]


def test_a_file_that_could_belong_to_either_twin_is_refused(lab, run, second_fails):
    assert run(SCRIPTED + FILTERED).status == 1
    before = {path: path.read_bytes() for path in (lab / "out").glob("*.*")}
    outcome = run(DARK + 2 * SCRIPTED + FILTERED, "--resume")
    assert outcome.status == 2
    assert "01-scripted.h5 could now belong to step 2 or step 3" in outcome.err
    assert {path: path.read_bytes() for path in (lab / "out").glob("*.*")} == before


def test_a_step_that_is_left_out_keeps_its_file_from_the_next_one(lab, run):
    lit = '[[step]]\nprocedure = "light-iv"\npoints = 10\nlight = '
    text = f'{lit}"narrowband"\n{lit}"sun"\n'
    assert run(text).status == 0
    (lab / "out" / "02-light-iv.h5").unlink()
    change(lab, "rig", "allow_lasers", False)
    assert starts(run(text, "--resume", "--skip-unavailable", "--json")) == [0]
    change(lab, "rig", "allow_lasers", True)
    assert starts(run(text, "--resume", "--json")) == []
    runs = map(labrig.read_run, run_files(lab / "out"))
    assert [each.parameters["light"] for each in runs] == ["narrowband", "sun"]


def turns(words):
    """A letter is a procedure, its digits are a value or a loop, and a sign is a prompt."""

    def table(word):
        if not word[0].isalpha():
            return {"procedure": None, "prompt": word}
        points = [int(digit) for digit in word[1:]] or [0]
        return {"procedure": word[0], "points": points if points[1:] else points[0]}

    return list(turns_of([table(word) for word in words.split()]))


@pytest.mark.parametrize(
    ("old", "new", "successors"),
    [
        ("a a", "a a a", [{0}, {1}]),
        ("x a ! a", "! b a", [{None}, {None}, {1}]),
        ("a ! a", "a ? a", [{0}, {1}]),
        ("a ! a", "a ? a ! a", [{0}, {2}]),
        ("x a b a", "b a", [{None}, {None}, {0}, {1}]),
        ("a121", "a21", [{None}, {0}, {1}]),
        ("a121", "b a121", [{1}, {2}, {3}]),
        ("a12", "a1 b a2", [{0}, {2}]),
        ("a1 b", "b a1", [{1}, {0}]),
        ("a1", "a2 ! a1", [{0, 1}]),
        ("x a a", "a", [{None}, {0, None}, {0, None}]),
    ],
)
def test_old_steps_and_turns_are_found_among_the_new_ones(old, new, successors):
    old, new = turns(old), turns(new)
    found = align(old, new)
    assert [{now and new.index(now) for now in found[was]} for was in old] == successors


def brighten(path):
    heading, *rows = path.read_text("utf-8").splitlines()
    scaled = (f"{nm},{1.02 * float(value)}" for nm, value in (row.split(",") for row in rows))
    path.write_text("\n".join([heading, *scaled]), "utf-8")


def test_an_edited_spectrum_file_is_refused_once_a_run_has_finished(lab, run, failing):
    assert run(DARK + SCRIPTED).status == 1
    brighten(lab / "blue-poor.csv")
    outcome = run(DARK + SCRIPTED, "--resume")
    assert outcome.status == 2
    assert "the spectrum of light 'blue-poor' has new values" in outcome.err


@pytest.mark.parametrize(("light", "points"), [("blue-poor", 0), ("sun", 3)])
def test_an_edited_spectrum_file_restarts_the_step_that_uses_it(lab, run, failing, light, points):
    failing.lights_used = lambda _: [light]
    assert run(SCRIPTED + DARK).status == 1
    brighten(lab / "blue-poor.csv")
    assert starts(run(SCRIPTED + DARK, "--resume", "--json")) == [points, 0]
    assert starts(run(SCRIPTED + DARK, "--resume", "--json")) == []
