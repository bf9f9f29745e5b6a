"""The bottom of the window: start, pause and abort, and how far the sequence has come."""

from PySide6.QtWidgets import QProgressBar, QWidget

from labrig.gui.widgets import button, label, row, set_tone
from labrig.gui.worker import Worker
from labrig.planning.plan import duration

_BAR_STEPS = 1000


class Controls(QWidget):
    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self.start = button("Start", tone="main")
        self.start.setMinimumWidth(90)
        self.pause = button("Pause", self._toggle_pause)
        self.abort = button("Abort", worker.abort)
        self.resume = button("Resume interrupted")
        self.status = label(wrap=True)
        self.bar = QProgressBar(maximum=_BAR_STEPS, textVisible=False)
        self.bar.setFixedSize(220, 14)
        self.bar.setAccessibleName("Progress")
        self._step, self._total_s, self._left_s = "", 0.0, 0.0
        parts = self.start, self.pause, self.abort, self.resume, self.status, self.bar
        line = row(*parts, grow=self.status)
        line.setContentsMargins(0, 0, 0, 0)
        self.status.setContentsMargins(8, 0, 0, 0)
        self.setLayout(line)

    def begin(self, total_s: float) -> None:
        self._step, self._total_s, self._left_s = "", total_s, total_s

    def advance(self, left_s: float, step: str = "") -> None:
        self._left_s, self._step = left_s, step or self._step

    def refresh(self, outlook: tuple[str, str], can_start: bool, can_resume: bool) -> None:
        """`outlook` is the text and tone for a rig that is idle."""
        worker, activities = self._worker, self._worker.activities
        is_ready = worker.session is not None and not activities
        is_measuring = "measuring" in activities
        can_stop = is_measuring and not worker.clock.stop_requested
        self.start.setEnabled(is_ready and can_start)
        self.resume.setVisible(can_resume and not is_measuring)
        self.resume.setEnabled(is_ready)
        self.pause.setEnabled(can_stop)
        self.pause.setText("Resume" if can_stop and worker.clock.paused else "Pause")
        self.abort.setEnabled(can_stop)
        self.bar.setVisible(is_measuring)
        if self._total_s:
            self.bar.setValue(round(_BAR_STEPS * max(1 - self._left_s / self._total_s, 0)))
        text, tone = (self._doing(activities[0]), "") if activities else outlook
        self.status.setText(text)
        set_tone(self.status, tone)

    def _doing(self, activity: str) -> str:
        worker = self._worker
        if worker.prompt:
            return "Waiting for the operator."
        if activity != "measuring":
            return f"{activity.capitalize()}…"
        if worker.clock.stop_requested:
            return "Stopping, and switching off…"
        if worker.clock.paused:
            is_dark = worker.sources_on <= {"stage"}
            return "Paused, with the lights and the cell off." if is_dark else "Pausing…"
        if not self._step:
            return "Starting…"
        return f"Measuring {self._step}. About {duration(self._left_s)} of rig time left."

    def _toggle_pause(self) -> None:
        clock = self._worker.clock
        if clock.paused:
            clock.resume()
        elif "measuring" in self._worker.activities:
            clock.pause()
