"""How soon All off takes effect, and how the window answers with 100,000 points plotted."""

import os
import random
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from labrig.data.events import PointStored, StepEnded, StepStarted
from labrig.runfile.reader import read_record, run_files
from labrig.runfile.writer import write_whole
from labrig.virtual.bench import open_bench
from labrig.workflow import serve
from sim_instruments.faults import Injector
from tests.benchmarks.figure import Figure
from tests.gui.desk import desks

_POINTS = 100_000
_PRESSES = 4
_STEPS = {
    "a sweep under lasers": ("light-iv", {"light": "narrowband", "points": 100_000}),
    "an EQE scan": ("eqe", {}),
    "an EQE scan's change of grating": ("eqe", {"from_nm": 1100}),
    "an hour's wait, lasers armed": ("pulsed-voc", {"rest_s": 3600}),
}


def run():
    _application = QApplication.instance() or QApplication([])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with _served_in_real_time(folder / "rig") as bench, desks(folder) as open_desk:
            desk, dark_at_s = open_desk(folder / "rig" / "rig.toml"), _watch_for_dark(bench)
            desk.click(desk.header.link)
            desk.rest()
            figures = [_all_off(desk, dark_at_s, what, *step) for what, step in _STEPS.items()]
        with desks(folder) as open_desk:
            return figures + _many_points(open_desk(), folder)


@contextmanager
def _served_in_real_time(folder):
    """Over loopback, so that a press can fall into an exchange that must end first."""
    benches = []

    def keep(*arguments):
        benches.append(open_bench(*arguments))
        return benches[0]

    with mock.patch.object(serve, "open_bench", keep), serve.served(folder):
        yield benches[0]


def _all_off(desk, dark_at_s, what, procedure, values):
    chance, times_s = random.Random(0), []
    desk.click(desk.steps.clear)
    desk.add(procedure, **values)
    for _ in range(_PRESSES):
        desk.click(desk.controls.start)
        desk.until(lambda: "laser-975" in desk.worker.sources_on)
        desk.linger(3 + 4 * chance.random())  # a laser takes 2 s to start
        assert desk.worker.sources_on
        dark_at_s.clear()
        pressed_at_s = time.perf_counter()
        desk.header.all_off.click()
        desk.rest()
        times_s.append(dark_at_s[0] - pressed_at_s)
    what, worst_s = f"All off in {what}, worst of {_PRESSES}", max(times_s)
    return Figure(what, f"{worst_s:.2f} s", "at most 0.3 s", worst_s <= 0.3)


def _watch_for_dark(bench):
    """A list that gets the time of each exchange after which nothing is on."""
    Injector(bench.devices)
    times_s = []

    def watched(exchange):
        def tamper(*message):
            reply = exchange(*message)
            if not bench.sources_on():
                times_s.append(time.perf_counter())
            return reply

        return tamper

    for device in bench.devices.values():
        device.tamper = watched(device.tamper)
    return times_s


def _many_points(desk, folder):
    """A short sweep is drawn out to the full length, with noise, and then goes on growing."""
    desk.click(desk.steps.clear)
    desk.add("light-iv", points=80)
    desk.start()
    desk.rest()
    record = read_record(run_files(desk.out)[0])
    short, chance = np.sort(record.rows, order="voltage_V"), np.random.default_rng(0)
    rows = np.resize(short, _POINTS)
    rows["voltage_V"] = np.linspace(*short["voltage_V"][[0, -1]], _POINTS)
    rows["current_A"] = np.interp(rows["voltage_V"], short["voltage_V"], short["current_A"])
    rows["current_A"] += chance.normal(0, 2e-3, _POINTS)
    rows["flags"] = chance.random(_POINTS) < 0.002
    path = folder / "long.h5"
    write_whole(path, replace(record, rows=rows), record.ending)
    desk.window.resize(1920, 1080)
    desk.worker.news.append(StepStarted(path, "light-iv", "long", _POINTS, 1.0))
    desk.until_points(_POINTS)

    beats_s, view = [], desk.window.plot_page.plot.canvases[0].plotItem.vb

    def grow():
        desk.worker.news.append(PointStored(path, _POINTS + len(beats_s) - 1, rows[-1]))

    def zoom():
        view.scaleBy([0.8 if len(beats_s) // 10 % 2 else 1.25] * 2)

    figures = []
    for what, act in (("growing", grow), ("being zoomed", zoom)):
        beats_s.clear()
        timer = QTimer(interval=10)
        timer.timeout.connect(lambda act=act: (beats_s.append(time.perf_counter()), act()))
        timer.start()
        desk.linger(4)
        timer.stop()
        worst_s = float(np.diff(beats_s).max())
        what = f"Longest time without an answer, {_POINTS:,} points {what}"
        figures.append(Figure(what, f"{worst_s:.2f} s", "at most 0.2 s", worst_s <= 0.2))
    assert desk.window.runs.shown[0].points > _POINTS
    desk.worker.news.append(StepEnded(path, "finished", _POINTS, ""))
    return figures
