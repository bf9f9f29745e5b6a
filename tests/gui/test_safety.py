"""All off, closing, and what the window says of the sources."""

import datetime
from dataclasses import replace

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMessageBox

from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.gui.form import PROMPT
from labrig.gui.samples import SampleDialog
from labrig.planning.starter import write_toml, write_virtual
from labrig.safety import lock
from labrig.workflow.serve import served
from sim_instruments.faults import Injector


def light_the_lasers(desk):
    desk.add("light-iv", light="narrowband", points=100_000)
    desk.start("5 times faster")
    desk.until_points(2)
    assert {"laser-803", "laser-975", "smu"} <= desk.bench.sources_on()


def lit_lamps(desk):
    return {name for name, lamp in desk.header.sources.lamps.items() if "●" in lamp.text()}


def press(desk, text):
    (found,) = (b for b in desk.window.findChild(QMessageBox).buttons() if b.text() == text)
    desk.click(found)
    desk.until(lambda: not desk.window.findChild(QMessageBox))


def test_all_off_in_mid_sweep(desk):
    light_the_lasers(desk)
    assert desk.header.sources.headline.text() == "LASER ON"
    assert lit_lamps(desk) == desk.bench.sources_on()
    desk.click(desk.header.all_off)
    desk.rest()
    assert desk.bench.sources_on() == lit_lamps(desk) == set()
    assert desk.header.sources.headline.text() == "All sources off"
    assert "confirmed off" in desk.message
    (run,) = desk.runs()
    assert run.status == "aborted"
    assert run.points >= 2


@pytest.mark.parametrize("state", ["a prompt", "a pause", "an hour's wait"])
def test_all_off_ends_any_wait_and_the_stage_goes_off_too(desk, tmp_path, state):
    path = tmp_path / "warm.toml"
    path.write_text('temperatures_K = [299]\n[[step]]\nprocedure = "dark-iv"\npoints = 3')
    desk.window.load_sequence(path)
    if state == "a prompt":
        desk.add(PROMPT, prompt="Wait")
    if state == "a pause":
        desk.add("light-iv", light="narrowband", points=100_000)
    desk.add("pulsed-voc", rest_s=3600)
    desk.start("25 times faster")
    desk.until(lambda: desk.worker.prompt or "laser-975" in desk.worker.sources_on)
    if state == "a pause":
        desk.click(desk.controls.pause)
        desk.until(lambda: desk.controls.status.text().startswith("Paused"))
    assert "stage" in desk.bench.sources_on()
    desk.click(desk.header.all_off)
    desk.rest()
    assert desk.bench.sources_on() == set()
    assert not desk.header.prompt.isVisible()
    assert not desk.worker.clock.paused
    assert desk.controls.resume.isVisible()


def test_the_key_switches_off_what_somebody_else_switched_on(desk):
    desk.worker.session.rig.instruments["laser-803"].shine(0.5)
    assert desk.bench.sources_on() == {"laser-803"}
    desk.window.activateWindow()
    desk.until(desk.window.isActiveWindow)
    QTest.keyClick(desk.window, Qt.Key.Key_F12)
    desk.rest()
    assert desk.bench.sources_on() == set()


def test_closing_in_mid_run_asks_and_then_makes_the_rig_safe(desk):
    light_the_lasers(desk)
    bench = desk.bench
    desk.window.close()
    assert not desk.window.findChild(QMessageBox).isModal()
    press(desk, "Keep measuring")
    desk.until_points(desk.window.runs.shown[0].points + 2)
    assert desk.window.isVisible()
    desk.window.close()
    press(desk, "Stop and close")
    desk.until(lambda: not desk.window.isVisible())
    assert bench.sources_on() == set()
    assert [run.status for run in desk.runs()] == ["aborted"]


def test_a_laser_that_stops_answering_is_shown_until_the_operator_has_seen_it(desk):
    injector = Injector(desk.bench.devices)
    light_the_lasers(desk)
    bench = desk.bench
    injector.dead.add("laser-803")
    desk.header.pace.setCurrentText("Flat out")
    desk.rest()
    assert bench.sources_on() == lit_lamps(desk) == {"laser-803"}
    assert desk.header.doubt.text.text().startswith("NOT CONFIRMED OFF: laser-803")
    assert "light-iv failed" in desk.message
    states = {item.text(0): item.text(1) for item in desk.window.rig_page.instruments.rows()}
    assert (states["laser-803"], states["laser-975"]) == ("failed", "ready")
    desk.window.close()
    desk.rest()
    assert desk.window.isVisible()
    assert desk.header.sources.headline.text() == "NOT CONFIRMED OFF"
    assert desk.window.close()


@pytest.mark.parametrize("obeys", [True, False])
def test_all_off_asks_for_a_light_that_is_worked_by_hand(open_desk, tmp_path, obeys):
    write_virtual(tmp_path / "rig")
    rig = tomlfile.read(path := tmp_path / "rig" / "rig.toml")
    rig["instruments"]["led-405"] = {"model": "manual"}
    rig["lights"]["led-405"]["gated"] = False
    write_toml(path, rig)
    desk = open_desk(path)
    desk.click(desk.steps.clear)
    desk.add("light-iv", light="narrowband", points=100_000)
    desk.start("5 times faster")
    assert "Switch 'led-405' on" in desk.answer()
    desk.until_points(2)
    desk.click(desk.header.all_off)
    desk.until(lambda: desk.worker.prompt)
    assert desk.bench.sources_on() == {"led-405"}
    if obeys:
        assert desk.answer() == "Switch 'led-405' off."
    else:
        desk.click(desk.header.decline)
    desk.rest()
    assert desk.window.log.toPlainText().count("Switch 'led-405' off") == 1
    assert desk.bench.sources_on() == (set() if obeys else {"led-405"})
    assert desk.header.doubt.isVisible() != obeys


def test_flagged_points_stand_out(desk):
    desk.click(desk.window.samples.edit)
    dialog = desk.window.findChild(SampleDialog)
    desk.type(dialog.numbers["max_voltage_V"], 2.5)
    desk.click(dialog.save)
    desk.add("dark-iv", points=10, max_mA_cm2=500)
    desk.start()
    desk.rest()
    (run,), page = desk.runs(), desk.window.plot_page
    assert page.plot.canvases[0].flagged.xData == pytest.approx([2.5], abs=0.01)
    assert len(page.plot.canvases[0].lines[0].xData) == run.points - 1
    assert (page.flags.text(), desk.legend()) == ("1 flagged (compliance)", ["flagged"])


def test_an_expired_calibration_stands_first_and_is_counted_on_the_tab(open_desk, tmp_path):
    write_virtual(tmp_path / "rig")
    folder, day = tmp_path / "rig" / "calibration", datetime.date(2020, 1, 1)
    old = replace(calibration.read_folder(folder)["detector", "si"], date=day, expires=day)
    for path in folder.glob("detector-si[.-]*"):
        if calibration.read(path).name == "si":
            path.unlink()
    calibration.write(old, folder)
    window = open_desk(tmp_path / "rig" / "rig.toml").window
    first = window.rig_page.calibrations.rows()[0]
    assert [first.text(i) for i in range(3)] == ["detector si", "2020-01-01", "EXPIRED"]
    assert window.tabs.tabText(2) == "Rig (1 to mend)"


def test_a_rig_outside_the_process_is_held_only_while_connected(open_desk, tmp_path):
    with served(tmp_path / "rig", speed=200):
        desk = open_desk(tmp_path / "rig" / "rig.toml")
        assert desk.header.sources.headline.text() == "State unknown"
        assert not desk.controls.start.isEnabled()
        desk.click(desk.header.all_off)
        desk.rest()
        assert "confirmed off" in desk.message

        desk.click(desk.header.link)
        desk.rest()
        spec = desk.worker.session.rig.spec
        assert {item.text(1) for item in desk.window.rig_page.instruments.rows()} == {"ready"}
        assert lock.holder(spec)
        lock.request_stop(spec)
        desk.until(lambda: "labrig safe" in desk.message)
        desk.rest()
        assert lock.holder(spec) is None

        path = tmp_path / "rig" / "rig.toml"
        rig = tomlfile.read(path)
        rig["instruments"]["lockin"]["model"] = "sr860"
        write_toml(path, rig)
        desk.click(desk.header.link)
        desk.rest()
        states = {item.text(0): item.text(1) for item in desk.window.rig_page.instruments.rows()}
        assert (states["lockin"], states["smu"]) == ("failed", "off")
        assert "lockin" in desk.message
        assert desk.worker.session is None
