"""The list of runs, live and earlier, and the plot of those that are chosen in it."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGroupBox, QTreeWidgetItem, QWidget

from labrig.data.run import Run
from labrig.errors import InputError
from labrig.gui.curves import flag_summary, run_panels
from labrig.gui.plot import Layer, Plot
from labrig.gui.steps import STATE_COLORS
from labrig.gui.widgets import Table, button, column, label, pick, row, set_tone, tip
from labrig.runfile.reader import read_run

_NAME, _SAMPLE, _STATE = range(3)
_PATH = Qt.ItemDataRole.UserRole
_DRAWING_SHARE = 0.2
"""Of the window's time, the most that goes on following a live run."""
_WELCOME = "Nothing is plotted yet. Start the queue, or open earlier runs."


class _Live:
    """A run that grows by the points that the runner announces."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._columns = dict(run.columns)
        self.points = run.points

    def add(self, index: int, row: Mapping[str, Any]) -> None:
        if index < self.points:  # it was in the file already, when that was read
            return
        for name, values in self._columns.items():
            if len(values) == self.points:
                values = np.resize(values, (2 * self.points + 64, *values.shape[1:]))
                self._columns[name] = values
            values[self.points] = row[name]
        self.points += 1

    @property
    def run(self) -> Run:
        return replace(self._run, columns={k: v[: self.points] for k, v in self._columns.items()})


class PlotPage(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.caption, self.flags = label(_WELCOME, wrap=True), label(tone="error")
        self.plot = Plot()
        heading = row(self.caption, self.flags, grow=self.caption)
        self.setLayout(column(heading, self.plot, grow=self.plot))


class Runs(QGroupBox):
    analysis_wanted = Signal(object)
    looked_at = Signal()
    refused = Signal(str)

    def __init__(self, page: PlotPage) -> None:
        super().__init__("Runs (tick to overlay)")
        self.folder = Path()
        """Where the search for earlier runs starts."""
        self.shown: list[Run] = []
        """The selected run, and those that are laid over it."""
        self._page = page
        self._items: dict[Path, QTreeWidgetItem] = {}
        self._read: dict[Path, Run] = {}
        self._live: dict[Path, _Live] = {}
        self._is_stale, self._next_draw_s = False, 0.0
        self.table = Table("Run", "Sample", "State", wide=_SAMPLE)
        self.table.setAccessibleName("Runs")
        self.table.currentItemChanged.connect(self._changed)
        self.table.itemChanged.connect(self._changed)
        self.table.itemClicked.connect(self.looked_at)
        self.open = button("Open…", self._open)
        self.analyze = button("Analyse", self._analyze)
        self.analyze.setToolTip("Analyse the folder of the selected run, and rewrite its report")
        self.clear = button("Clear", self._clear)
        self.clear.setToolTip("Empty this list. No file is deleted")
        buttons = row(self.open, self.analyze, None, self.clear)
        self.setLayout(column(self.table, buttons, grow=self.table))

    def open_earlier(self, path: Path) -> None:
        try:
            run = read_run(path)
            run_panels(run)
        except InputError as error:
            self.refused.emit(str(error))
            return
        self._list(run).setCheckState(_NAME, Qt.CheckState.Checked)
        self.looked_at.emit()

    def begin(self, path: Path) -> None:
        if not path.exists():  # it has just been set aside, and its step will begin again
            return
        run = read_run(path)
        self._live = {path: _Live(run)}
        self._list(replace(run, status="running"))

    def add_point(self, path: Path, index: int, row: Mapping[str, Any]) -> None:
        if live := self._live.get(path):
            live.add(index, row)
            self._is_stale = True

    def end(self, path: Path, status: str) -> None:
        self._live.pop(path, None)
        self._read.pop(path, None)
        if path in self._items:
            self._show_state(path, status)
        self._changed()

    def refresh(self) -> None:
        selected = self._selected()
        self.analyze.setEnabled(selected is not None and selected not in self._live)
        self.clear.setEnabled(bool(self._items) and not self._live)
        if self._is_stale and (start_s := time.perf_counter()) >= self._next_draw_s:
            self._is_stale = False
            self._draw()
            self._page.repaint()
            self._next_draw_s = start_s + (time.perf_counter() - start_s) / _DRAWING_SHARE

    def _changed(self) -> None:
        self._is_stale, self._next_draw_s = True, 0.0

    def _list(self, run: Run) -> QTreeWidgetItem:
        if run.path not in self._items:
            item = self._items[run.path] = self.table.add([run.path.stem, run.sample["name"], ""])
            item.setData(_NAME, _PATH, str(run.path))
            item.setToolTip(_NAME, tip(str(run.path)))
            item.setCheckState(_NAME, Qt.CheckState.Unchecked)
        self._read.pop(run.path, None)
        self._show_state(run.path, run.status)
        self.table.setCurrentItem(self._items[run.path])
        self._changed()
        return self._items[run.path]

    def _show_state(self, path: Path, status: str) -> None:
        self._items[path].setText(_STATE, status)
        self._items[path].setForeground(_STATE, QColor(STATE_COLORS[status]))

    def _selected(self) -> Path | None:
        item = self.table.currentItem()
        return Path(item.data(_NAME, _PATH)) if item else None

    def _draw(self) -> None:
        page, selected = self._page, self._selected()
        ticked = [p for p, i in self._items.items() if i.checkState(_NAME) == Qt.CheckState.Checked]
        paths = list(dict.fromkeys([selected, *ticked])) if selected else []
        try:
            # Only what is on show stays in memory: a night can bring thousands of runs.
            self._read = {p: self._read.get(p) or read_run(p) for p in paths if p not in self._live}
        except InputError as error:
            self._show_nothing(str(error), "error")
            return
        runs = [self._live[p].run if p in self._live else self._read[p] for p in paths]
        if not runs:
            self._show_nothing(_WELCOME, "")
            return
        drawn = [(run, run_panels(run)) for run in runs]
        axes = [panel.axes for panel in drawn[0][1]]
        alike = [(run, panels) for run, panels in drawn if [p.axes for p in panels] == axes]
        self.shown = [run for run, _ in alike]
        titles = _titles(self.shown)
        layers: list[Layer] = [(t, panels) for t, (_, panels) in zip(titles, alike, strict=True)]
        page.plot.draw(layers)
        run, left_out = runs[0], len(drawn) - len(alike)
        simulated = any(each.simulated for each in self.shown)
        page.caption.setText(
            f"{run.path.stem} of {run.sample['name']}: {run.points:,} points"
            + " (simulated)" * simulated
            + f". Ticked runs with other axes, not shown: {left_out}" * bool(left_out)
        )
        set_tone(page.caption, "")
        page.flags.setText(flag_summary(run))

    def _show_nothing(self, why: str, tone: str) -> None:
        self.shown = []
        self._page.plot.draw([])
        self._page.caption.setText(why)
        set_tone(self._page.caption, tone)
        self._page.flags.clear()

    def _open(self) -> None:
        pick(self, "Open runs", self.folder, self.open_earlier, "Run files (*.h5)", many=True)

    def _analyze(self) -> None:
        if selected := self._selected():
            self.analysis_wanted.emit(selected.parent)

    def _clear(self) -> None:
        self._items.clear()
        self.table.clear()
        self._changed()


def _titles(runs: list[Run]) -> list[str]:
    """The shortest names that tell the runs apart."""
    choices = (
        ["" for _ in runs],
        [run.sample["name"] for run in runs],
        [run.path.stem for run in runs],
        [f"{run.path.parent.name}/{run.path.stem}" for run in runs],
    )
    distinct = (names for names in choices if len(set(names)) == len(runs))
    return next(distinct, [str(run.path) for run in runs])
