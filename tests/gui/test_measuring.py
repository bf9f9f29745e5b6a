"""From the queue to the run files and the results."""

import numpy as np
import psutil
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QDesktopServices

from labrig.formats.config import tomlfile
from labrig.gui.form import PROMPT
from labrig.gui.samples import SampleDialog
from labrig.planning.starter import write_toml, write_virtual
from labrig.runfile.reader import read_run, run_files
from procedures.catalog import PROCEDURES
from procedures.exposure import Exposure
from sim_instruments.faults import Injector
from tests.pixel_rig import write_pixel_rig
from tests.virtual import switched_off


def drawn(desk, canvas=0, page=None):
    lines = (page or desk.window.plot_page).plot.canvases[canvas].lines
    return [
        (line.xData, line.yData) for line in lines if line.xData is not None and len(line.xData)
    ]


def test_the_standard_sequence_runs_to_its_results(open_desk, monkeypatch):
    desk = open_desk()
    window, truth = desk.window, desk.bench.truth
    assert desk.header.simulated.isVisible()
    assert "simulated" in window.windowTitle()
    assert "min of rig time" in desk.controls.status.text()
    listening = psutil.Process().net_connections()
    desk.start()
    desk.until_points(1)
    assert psutil.Process().net_connections() == listening
    desk.rest()

    assert [run.procedure for run in desk.runs()] == desk.queue()
    assert {run.status for run in desk.runs()} == set(desk.queue(4)) == {"finished"}
    assert desk.bench.sources_on() == set()
    assert not desk.controls.resume.isVisible()
    assert window.tabs.currentWidget() is window.results
    names = [item.text(0) for item in window.results.table.rows()]
    assert names == ["top", "middle (limits)", "bottom"]
    gaps_eV = [float(item.text(1).split()[0]) for item in window.results.table.rows()]
    assert gaps_eV == pytest.approx([s.bandgap_eV for s in truth.cell.subcell], abs=0.005)
    assert desk.legend(window.results) == ["top", "middle", "bottom", "stack", "measured"]

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    desk.click(window.results.report)
    assert (desk.out / "report.html").samefile(opened[0].toLocalFile())

    def look_at(procedure):
        desk.select(window.runs.table, desk.queue().index(procedure))
        window.refresh()
        return window.plot_page.plot.canvases

    assert look_at("eqe")[0].axes.y_title.startswith("EQE")
    assert desk.legend() == ["top", "middle", "bottom"]
    peaks_nm = [x[np.argmax(y)] for x, y in drawn(desk)]
    assert peaks_nm[0] < 660 < peaks_nm[1] < 880 < peaks_nm[2]
    assert all(0.5 < y.max() < 1 for _, y in drawn(desk))
    assert look_at("el-sweep")[0].plotItem.getAxis("left").logMode
    assert all(name.endswith(" mA/cm²") and float(name.split()[0]) for name in desk.legend())
    assert look_at("pulsed-voc")[1].axes.y_title == "Oscilloscope (V)"
    assert all(np.nanmax(y) > 0.15 for _, y in drawn(desk, 1))


def test_an_unfinished_eqe_is_labelled_raw_and_shows_only_its_lit_points(desk):
    desk.add("eqe")
    desk.start("25 times faster")
    desk.until_points(40)
    desk.click(desk.controls.abort)
    desk.rest()
    (run,), count = desk.runs(), sum(len(x) for x, _ in drawn(desk))
    assert "not yet EQE" in desk.window.plot_page.plot.canvases[0].axes.y_title
    assert count == np.count_nonzero(run.columns["kind"] == 2) < run.points


def test_a_refused_value_is_shown_in_place_and_cannot_be_queued(desk):
    form = desk.window.form
    for text in ("1", "2.5", "many", "nan", ""):
        desk.fill("dark-iv", points=text)
        assert "must be a whole number from" in form.fields["points"].note.text()
        assert not form.add.isEnabled()
    desk.fill("dark-iv", points=20, min_mA_cm2="0,5")
    assert "decimal point" in form.fields["min_mA_cm2"].note.text()
    desk.fill("el-spectrum", j_mA_cm2=5000)
    assert "max_current_A" in form.verdict.text()
    assert not form.add.isEnabled()
    desk.fill("el-spectrum", j_mA_cm2=50)
    assert "Within the limits" in form.verdict.text()
    assert form.add.isEnabled()
    assert desk.queue() == []
    assert desk.bench.sources_on() == set()
    assert not (desk.rig.parent / "runs").exists()


def test_every_procedure_has_a_form_that_accepts_its_defaults_and_sends_nothing(desk):
    form, listener = desk.window.form, Injector(desk.bench.devices)
    for name in map(form.procedure.itemText, range(form.procedure.count() - 1)):
        desk.fill(name)
        assert form.step == {"procedure": name}, form.verdict.text()
    assert listener.log == []


def test_steps_run_as_they_were_reordered_replaced_and_removed(desk):
    desk.add("dark-iv", points=11)
    desk.add("el-sweep")
    desk.add("light-iv", points=12)
    desk.select(desk.steps.table, 1)
    desk.click(desk.steps.remove)
    desk.click(desk.steps.up)
    desk.fill("dark-iv", points=99)
    desk.select(desk.steps.table, 1)
    assert desk.window.form.fields["points"].entry == "11"
    desk.fill("dark-iv", points=13)
    desk.click(desk.window.form.replace)
    desk.start()
    desk.rest()
    assert [(run.procedure, run.points) for run in desk.runs()] == [
        ("light-iv", 12),
        ("dark-iv", 13),
    ]


def test_a_route_prompt_holds_the_rig_until_it_is_answered(open_desk, tmp_path):
    write_virtual(tmp_path / "rig", kind="partial")
    desk = open_desk(tmp_path / "rig" / "rig.toml")
    desk.click(desk.steps.clear)
    desk.add("el-spectrum", from_nm=640, to_nm=670)
    desk.start()
    desk.until(lambda: desk.worker.prompt)
    desk.linger(0.2)
    assert desk.runs()[0].points == 0
    assert desk.bench.sources_on() == set()
    assert desk.answer() == desk.worker.session.rig.spec.prompt_for("el-si")
    while desk.worker.activities:
        desk.until(lambda: desk.worker.prompt or not desk.worker.activities)
        if desk.worker.prompt:
            desk.answer()
    (run,) = desk.runs()
    assert run.status == "finished"
    assert run.columns["r_V"].max() > 100 * run.columns["r_V"].min()


def test_the_queue_and_the_form_show_what_a_step_applies_to_the_cell(desk, monkeypatch):
    def exposure(procedure):
        return Exposure(procedure.points / 100, -0.5, 3.0, {"led-405": 0.012})

    monkeypatch.setattr(PROCEDURES["dark-iv"], "exposure", exposure)
    desk.steps.add({"procedure": "dark-iv", "points": [10, 30, 20]})
    peaks = [desk.queue(column) for column in range(5, 9)]
    assert peaks == [["300 mA"], ["75"], ["-0.5 to 3 V"], ["led-405"]]
    desk.fill("dark-iv", points=120)
    assert desk.window.form.verdict.text().endswith(
        "Up to 1.2 A (300 mA/cm²), -0.5 to 3 V. Light: led-405 at 12 mA/cm²."
    )


def test_a_laser_that_is_switched_off_blocks_only_its_steps_until_it_is_found(
    open_desk, monkeypatch
):
    silent = switched_off(monkeypatch, "laser-803")
    desk = open_desk()
    desk.click(desk.steps.clear)
    desk.add("dark-iv", points=5)
    desk.start()
    desk.rest()
    assert desk.queue(4) == ["finished"]
    assert desk.header.doubt.text.text().startswith("NOT CONFIRMED OFF: laser-803")
    desk.steps.add({"procedure": "eqe"})
    desk.rest()
    assert (desk.queue(3)[1], desk.controls.start.isEnabled()) == ("refused", False)
    assert "eqe cannot run. 'laser-803'" in desk.controls.status.text()
    silent.clear()
    desk.click(desk.header.all_off)
    desk.rest()
    assert desk.controls.start.isEnabled()
    assert desk.header.sources.headline.text() == "All sources off"


def test_a_pause_darkens_the_rig_and_loses_no_point(desk):
    desk.add("light-iv", points=180)
    desk.start("Real time")
    desk.until_points(3)
    desk.click(desk.controls.pause)
    desk.until(lambda: desk.controls.status.text().startswith("Paused"))
    desk.fill("light-iv", points=10)  # the step under way is not the form's
    held = desk.runs()[0].points
    desk.header.pace.setCurrentText("Flat out")
    desk.linger(0.2)
    assert (desk.runs()[0].points, desk.bench.sources_on()) == (held, set())
    desk.click(desk.controls.pause)
    desk.rest()
    assert [(run.status, run.points) for run in desk.runs()] == [("finished", 180)]


@pytest.mark.parametrize("where", ["the next window", "the command line"])
def test_an_aborted_queue_is_resumed(desk, open_desk, cli, where):
    desk.add("dark-iv", points=5)
    desk.add("light-iv", points=180)
    desk.start("Real time")
    desk.until_points(8)
    desk.click(desk.controls.abort)
    desk.rest()
    out, (first, second) = desk.out, desk.runs()
    assert (first.status, second.status) == ("finished", "aborted")
    assert desk.bench.sources_on() == set()
    desk.click(desk.steps.clear)

    if where == "the command line":
        ran = cli("run", out / "queue.toml", "--rig", desk.rig, "--out", out, "--resume")
        assert ran.status == 0, ran.err
    else:
        desk.window.leave()
        desk = open_desk()
        desk.header.pace.setCurrentText("Flat out")
        desk.click(desk.controls.resume)
        desk.rest()
        assert desk.queue(4) == ["finished", "finished"]
    again, resumed = desk.runs()
    assert np.array_equal(again.columns["voltage_V"], first.columns["voltage_V"])
    assert (resumed.status, resumed.points) == ("finished", 180)
    kept = resumed.columns["current_A"][: second.points]
    assert np.array_equal(kept, second.columns["current_A"])


def test_a_failed_queue_is_resumed_with_the_sample_and_the_step_as_edited(desk):
    path = desk.window.samples.sample.path
    write_toml(path, tomlfile.read(path) | {"max_voltage_V": 2.5})
    desk.window.samples.reload()
    desk.add("dark-iv", points=10)
    desk.start()
    desk.rest()
    assert desk.queue(4) == ["failed"]
    desk.click(desk.window.samples.edit)
    dialog = desk.window.findChild(SampleDialog)
    desk.type(dialog.numbers["max_voltage_V"], 3.4)
    desk.click(dialog.save)
    desk.select(desk.steps.table, 0)
    desk.fill("dark-iv", points=12)
    desk.click(desk.window.form.replace)
    desk.click(desk.controls.resume)
    desk.rest()
    (run,), queue = desk.runs(), tomlfile.read(desk.out / "queue.toml")
    assert (run.status, run.points, run.sample["max_voltage_V"]) == ("finished", 12, 3.4)
    assert queue["samples"] == [desk.window.samples.sample.path.as_posix()] != [path.as_posix()]


def test_a_loaded_sequence_keeps_its_loops_and_temperatures(desk, tmp_path):
    path = tmp_path / "warm.toml"
    path.write_text('temperatures_K = [298, 305]\n[[step]]\nprocedure = "dark-iv"\npoints = [5, 6]')
    desk.click(desk.steps.load)
    desk.choose(path)
    assert "298, 305 K" in desk.steps.note.text()
    desk.start()
    desk.rest()
    runs = [read_run(path) for folder in sorted(desk.out.glob("*K")) for path in run_files(folder)]
    assert [run.points for run in runs] == [5, 6, 5, 6]
    assert runs[-1].columns["temperature_K"].mean() == pytest.approx(305, abs=0.3)
    assert desk.queue(4) == ["finished, 4 of 4 done"]
    assert desk.window.results.choice.count() == 2
    assert (desk.out / "summary.csv").exists()
    assert desk.bench.sources_on() == set()


def test_a_bad_sequence_is_a_sentence_and_cannot_start(desk, tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text("[[step]\n")
    desk.window.load_sequence(path)
    assert "bad.toml is not valid TOML" in desk.message
    path.write_text('[[step]]\nprocedure = "dark-vi"')
    desk.window.load_sequence(path)
    desk.rest()
    assert desk.queue(3) == ["refused"]
    assert "Did you mean dark-iv?" in desk.controls.status.text()
    assert not desk.controls.start.isEnabled()
    desk.window.resume(tmp_path)
    assert "No sequence was begun" in desk.message


def test_an_entered_sample_is_checked_measured_and_shown_as_text(desk):
    name = "<b>A & B</b>/1"
    desk.click(desk.window.samples.new)
    dialog = desk.window.findChild(SampleDialog)
    desk.type(dialog.name, name)
    desk.type(dialog.numbers["area_cm2"], "-1")
    desk.click(dialog.save)
    assert "area_cm2" in dialog.error.text()
    desk.type(dialog.numbers["area_cm2"], "3.5")
    desk.click(dialog.save)
    desk.add(PROMPT, prompt="<h1>Shut</h1> the lid")
    desk.add("dark-iv", points=5)
    desk.start()
    assert desk.answer() == "<h1>Shut</h1> the lid"
    desk.rest()
    assert [(run.sample["name"], run.sample["area_cm2"]) for run in desk.runs()] == [(name, 3.5)]
    assert name in desk.window.plot_page.caption.text()
    for shown in (desk.window.plot_page.caption, desk.header.prompt.text):
        assert shown.textFormat() == Qt.TextFormat.PlainText
    assert "<b>" not in desk.window.runs.table.rows()[0].toolTip(1)

    desk.click(desk.window.samples.new)
    dialog = desk.window.findChild(SampleDialog)
    desk.type(dialog.name, name)
    desk.click(dialog.save)
    assert "exists already" in dialog.error.text()


def test_earlier_runs_are_laid_over_each_other(desk, cli, tmp_path):
    out, files = (
        tmp_path / "earlier",
        ("--rig", desk.rig, "--sample", desk.rig.parent / "sample.toml"),
    )
    for procedure in ("dark-iv", "light-iv", "light-iv"):
        assert cli("measure", procedure, *files, "--out", out).status == 0
    for path in run_files(out):
        desk.click(desk.window.runs.open)
        desk.choose(path)
    desk.rest()
    assert desk.legend() == ["03-light-iv", "02-light-iv"]
    assert "not shown: 1" in desk.window.plot_page.caption.text()
    stored_A = read_run(out / "03-light-iv.h5").columns["current_A"]
    assert np.sort(drawn(desk)[0][1]) == pytest.approx(np.sort(stored_A) * 1e3 / 4.0)
    desk.click(desk.window.runs.analyze)
    desk.rest()
    assert (out / "report.html").exists()

    (out / "broken.h5").write_bytes(b"not a run")
    desk.window.runs.open_earlier(out / "broken.h5")
    assert "broken.h5 is damaged" in desk.message


def test_settings_are_remembered(desk, open_desk):
    desk.add("light-iv", points=17)
    desk.header.pace.setCurrentText("Real time")
    desk.window.leave()
    again = open_desk()
    assert again.queue(2) == ["points = 17"]
    assert again.window.form.step == {"procedure": "light-iv", "points": 17}
    assert again.worker.speed == 1


def test_each_rig_has_its_own_sample_and_queue(desk, tmp_path):
    write_virtual(tmp_path / "tandem", "perovskite-si")
    desk.add("dark-iv", points=7)
    desk.window.idle_actions["Open &rig file…"].trigger()
    desk.choose(tmp_path / "tandem" / "rig.toml")
    desk.rest()
    assert len(desk.bench.truth.cell.subcell) == len(desk.window.samples.sample.spec.subcell) == 2
    assert "eqe" in desk.queue()
    desk.window.idle_actions["Practise on the &virtual bench"].trigger()
    desk.rest()
    assert desk.queue(2) == ["points = 7"]
    desk.click(desk.steps.save)
    desk.choose(tmp_path / "mine")
    assert tomlfile.read(tmp_path / "mine.toml")["step"] == [{"procedure": "dark-iv", "points": 7}]


def test_damaged_settings_are_passed_over(open_desk, tmp_path):
    (tmp_path / "settings.ini").write_text('[General]\nmemory="{\\"rigs\\": 7}"\n')
    assert open_desk().controls.start.isEnabled()


def test_the_queue_measures_each_pixel_and_summarises_them(open_desk, tmp_path):
    _, rig, _, sample = write_pixel_rig(tmp_path / "lab", pixels="ab")
    desk = open_desk(rig)
    desk.window.samples.take(sample)
    desk.window.load_sequence(rig.with_name("iv.toml"))
    desk.rest()
    desk.start()
    desk.rest()
    assert desk.queue(4) == ["finished, 2 of 2 done"] * 2
    assert "Pixels counted: 2 of 2" in (desk.out / "summary.html").read_text(encoding="utf-8")
