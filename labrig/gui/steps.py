"""The queue: its steps with their times and refusals, and how far the rig has come."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QGroupBox, QTreeWidgetItem

from labrig.acquisition.session import Session
from labrig.errors import InputError
from labrig.gui.draft import Draft
from labrig.gui.widgets import AMBER, BLUE, GREEN, INK, RED, Table, button, column, label, row, tip
from labrig.planning.peaks import Peaks
from labrig.planning.plan import Plan, Task, duration
from labrig.planning.sequence import Sample

STATE_COLORS = {
    "running": BLUE,
    "finished": GREEN,
    "aborted": AMBER,
    "interrupted": AMBER,
    "failed": RED,
}
_SETTINGS, _TIME, _STATE = 2, 3, 4
_PEAK_TITLES = ("Peak current", "mA/cm²", "Voltage", "Light")


class Steps(QGroupBox):
    edited = Signal()
    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__("Queue")
        self.draft = Draft()
        self.can_start = False
        self.outlook = "", ""
        """A sentence on the whole queue, and its tone."""
        self._session: Session | None = None
        self._sample: Sample | None = None
        self.table = Table(
            "No.", "Step", "Settings", "Rig time", "State", *_PEAK_TITLES, wide=_SETTINGS
        )
        for _ in (_TIME, _STATE):  # these two are shown last
            self.table.header().moveSection(_TIME, self.table.columnCount() - 1)
        self.table.setAccessibleName("Queue")
        self.table.itemClicked.connect(lambda: self.chosen.emit(self.draft.steps[self.selected]))
        self.note = label(tone="hint", wrap=True)
        self.up = button("Up", lambda: self._move(-1))
        self.down = button("Down", lambda: self._move(1))
        self.remove = button("Remove", lambda: self._splice(self.selected, 1, []))
        self.clear = button("Clear", lambda: self.show_draft(Draft()))
        self.load, self.save = button("Load…"), button("Save…")
        self._numbers: dict[Path, int] = {}
        self._counts: Counter[int] = Counter()
        self._done: Counter[int] = Counter()
        buttons = row(self.up, self.down, self.remove, self.clear, None, self.load, self.save)
        self.setLayout(column(self.table, self.note, buttons, grow=self.table))

    @property
    def selected(self) -> int:
        """-1 if there is none."""
        return self.table.currentIndex().row()

    def allow(self, is_open: bool) -> None:
        count, selected = len(self.draft.steps), self.selected
        self.up.setEnabled(is_open and selected > 0)
        self.down.setEnabled(is_open and 0 <= selected < count - 1)
        self.remove.setEnabled(is_open and selected >= 0)
        self.clear.setEnabled(is_open and self.draft != Draft())
        self.load.setEnabled(is_open)
        self.save.setEnabled(is_open and count > 0)

    def show_draft(self, draft: Draft, select: int = -1) -> None:
        self.draft, self._numbers = draft, {}
        self.table.clear()
        for number, step in enumerate(draft.steps, 1):
            item = self.table.add([str(number), step.get("procedure", "prompt"), _settings(step)])
            if number == min(select + 1, len(draft.steps)):
                self.table.setCurrentItem(item)
        self.note.setText(_others(draft))
        self.note.setVisible(bool(draft.others))
        self.edited.emit()

    def add(self, step: dict[str, Any]) -> None:
        self._splice(len(self.draft.steps), 0, [step])

    def replace_selected(self, step: dict[str, Any]) -> None:
        """It keeps the keys that a form has no field for."""
        old = self.draft.steps[self.selected]
        kept = ("prompt", "on_failure") if "procedure" in old and "procedure" in step else ()
        self._splice(self.selected, 1, [step | {key: old[key] for key in kept if key in old}])

    def judge(self, session: Session | None, sample: Sample | None) -> None:
        """Check and time the steps, which needs both. Nothing is sent to the rig."""
        self._session, self._sample = session, sample
        self.outlook, self.can_start = ("Not connected.", ""), False
        by_number: defaultdict[int, list[Task]] = defaultdict(list)
        try:
            if session:
                for task in (tasks := self.draft.on(sample).tasks(session)):
                    by_number[task.number].append(task)
                self.outlook = f"Ready. The queue takes about {_rig_time(tasks)} of rig time.", ""
                self.can_start = True
        except InputError as error:
            self.outlook = str(error).partition("\n")[0], "error" if self.draft.steps else ""
        for number, item in enumerate(self.table.rows(), 1):
            tasks, refusal = [], ""
            try:
                tasks = by_number[number] or self._tasks_of(self.draft.steps[number - 1])
            except InputError as error:
                refusal = str(error)
            item.setText(_TIME, "refused" if refusal else _rig_time(tasks) if tasks else "")
            item.setToolTip(_TIME, tip(refusal))
            item.setForeground(_TIME, QColor(RED if refusal else INK))
            _show_peaks(item, tasks)

    def judge_step(self, step: dict[str, Any]) -> str:
        """One that is not queued yet. Raises InputError if it is refused."""
        if tasks := self._tasks_of(step):
            return f"Within the limits. About {_rig_time(tasks)} of rig time.\n{_peaks(tasks)}"
        return "With a sample and a connected rig, this is checked too." * ("procedure" in step)

    def _tasks_of(self, step: dict[str, Any]) -> list[Task]:
        if self._session and "procedure" in step and (self._sample or self.draft.samples):
            return self.draft.on(self._sample).tasks_of(step, self._session)
        return []

    def follow(self, plan: Plan, out: Path) -> None:
        self._numbers = {
            out / batch.folder / task.file_name: task.number
            for batch in plan.batches
            for task in batch.tasks
        }
        self._counts, self._done = Counter(self._numbers.values()), Counter()
        for item in self.table.rows():
            item.setText(_STATE, "")

    def mark(self, file: Path, state: str) -> None:
        if (number := self._numbers.get(file)) is None:
            return
        self._done[number] += state == "finished"
        done, count, item = self._done[number], self._counts[number], self.table.rows()[number - 1]
        item.setText(_STATE, state if count == 1 else f"{state}, {done} of {count} done")
        item.setForeground(_STATE, QColor(STATE_COLORS[state]))
        self.table.scrollToItem(item)

    def _move(self, by: int) -> None:
        steps, at = list(self.draft.steps), self.selected
        steps.insert(at + by, steps.pop(at))
        self.show_draft(replace(self.draft, steps=steps), at + by)

    def _splice(self, at: int, count: int, new: list[dict[str, Any]]) -> None:
        steps = self.draft.steps
        self.show_draft(replace(self.draft, steps=[*steps[:at], *new, *steps[at + count :]]), at)


def _rig_time(tasks: list[Task]) -> str:
    return duration(sum(task.estimate_s for task in tasks))


def _peaks(tasks: list[Task]) -> Peaks:
    return Peaks.highest([task.peaks for task in tasks])


def _show_peaks(item: QTreeWidgetItem, tasks: list[Task]) -> None:
    cells, whole = [""] * len(_PEAK_TITLES), ""
    if tasks:
        peaks = _peaks(tasks)
        lights, whole = list(peaks.lights_mA_cm2), str(peaks)
        light = f"{len(lights)} lights" if len(lights) > 1 else "".join(lights) or "none"
        cells = [peaks.current, peaks.density.split()[0], peaks.voltage, light]
    for index, text in enumerate(cells, _STATE + 1):
        item.setText(index, text)
        item.setToolTip(index, tip(whole))


def _settings(step: dict[str, Any]) -> str:
    if "procedure" not in step:
        return step["prompt"]
    given = (f"{key} = {value}" for key, value in step.items() if key != "procedure")
    return ", ".join(given) or "defaults"


def _others(draft: Draft) -> str:
    parts = []
    if draft.samples:
        parts.append(f"on its own {len(draft.samples)} samples, not the one picked")
    if temperatures_K := draft.others.get("temperatures_K"):
        parts.append(f"at {', '.join(f'{each:g}' for each in temperatures_K)} K")
    if on_failure := draft.others.get("on_failure"):
        parts.append(f"with '{on_failure}' after a failure")
    return f"This sequence runs {'; '.join(parts)}."
