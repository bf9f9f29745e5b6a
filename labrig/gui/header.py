"""The top of the window, which is always in view: the rig, its sources, and All off."""

import time

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QComboBox, QSizePolicy, QWidget

from instruments.roles import Prompt
from instruments.spec import RigSpec
from labrig.gui.pace import PACES
from labrig.gui.sources import Sources
from labrig.gui.widgets import Banner, button, column, label, row
from labrig.gui.worker import Worker
from labrig.links import in_this_process

_ALL_OFF_KEY = "F12"
_LONGEST_NAME = 320
_READING_S = 0.4
"""So that the second half of a double click does not answer the next prompt."""


class Header(QWidget):
    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self._asked: Prompt | None = None
        self._asked_at_s = 0.0
        self.name = label(tone="title")
        self.simulated = label("SIMULATED: no instrument is real", "simulated")
        self.pace, self._pace_title = QComboBox(), label("Bench time")
        self.pace.addItems(list(PACES))
        self.pace.currentTextChanged.connect(self._set_pace)
        self._set_pace(self.pace.currentText())
        self.link = button("Connect")
        self.sources = Sources()

        self.all_off = button("All off", tone="all off")
        self.all_off.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # out of a stray Space's reach
        self.all_off.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        self.all_off.setToolTip(f"Stop, and switch every source off ({_ALL_OFF_KEY})")
        key = QShortcut(QKeySequence(_ALL_OFF_KEY), self, self.all_off.click)
        key.setContext(Qt.ShortcutContext.ApplicationShortcut)

        self.done = button("Done", lambda: self._answer(True), "main")
        self.decline = button("Cannot do it", lambda: self._answer(False))
        self.prompt, self.doubt = Banner(self.done, self.decline), Banner()
        rig = row(self.name, self.simulated, None, self._pace_title, self.pace, self.link)
        state = column(rig, self.sources)
        top = row(state, self.all_off, grow=state)
        top.setSpacing(12)
        whole = column(top, self.doubt, self.prompt)
        whole.setContentsMargins(0, 0, 0, 0)
        self.setLayout(whole)

    def show_rig(self, spec: RigSpec) -> None:
        metrics = self.name.fontMetrics()
        self.name.setText(metrics.elidedText(spec.name, Qt.TextElideMode.ElideRight, _LONGEST_NAME))
        self.simulated.setVisible(spec.bench is not None)
        for part in (self.pace, self._pace_title):
            part.setVisible(in_this_process(spec))

    def refresh(self) -> None:
        worker, prompt = self._worker, self._worker.prompt
        self.sources.show_state(worker)
        self.link.setText("Disconnect" if worker.session else "Connect")
        self.link.setEnabled(not worker.activities)
        self.doubt.say(worker.doubt, "danger")
        self.prompt.say(prompt.text if prompt else "", "prompt")
        if prompt is not self._asked:
            self._asked, self._asked_at_s = prompt, time.monotonic()
        self.done.setEnabled(bool(prompt) and time.monotonic() - self._asked_at_s > _READING_S)

    def _answer(self, is_done: bool) -> None:
        if self._asked is self._worker.prompt:
            self._worker.answer(is_done)
        self._asked = None

    def _set_pace(self, name: str) -> None:
        self._worker.speed = PACES[name]
