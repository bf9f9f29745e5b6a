"""Where the panels stand in the window, and how it speaks to the operator."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QByteArray, QSize, Qt
from PySide6.QtWidgets import (
    QApplication,
    QMainWindow,
    QPlainTextEdit,
    QSplitter,
    QTabWidget,
    QWidget,
)

from instruments.spec import RigSpec
from labrig.errors import InputError
from labrig.gui import widgets
from labrig.gui.controls import Controls
from labrig.gui.form import StepForm
from labrig.gui.header import Header
from labrig.gui.memory import Memory
from labrig.gui.results import ResultsPage
from labrig.gui.rig_page import RigPage
from labrig.gui.runs import PlotPage, Runs
from labrig.gui.samples import SamplePicker
from labrig.gui.steps import Steps
from labrig.gui.widgets import Banner, button, column
from labrig.gui.worker import (
    Looked,
    Worker,
    sentence,
)

_DECORATION = QSize(0, 32)


class Frame(QMainWindow):
    def __init__(self, worker: Worker, kept: Memory) -> None:
        super().__init__()
        self.worker = worker
        QApplication.setStyle("Fusion")
        QApplication.setPalette(widgets.light_palette())
        self.setStyleSheet(widgets.STYLE)
        self.header = Header(worker)
        self.message = Banner(button("Dismiss", lambda: self.message.hide()))
        self.samples, self.steps = SamplePicker(), Steps()
        self.form = StepForm(self.steps.judge_step, kept.entries)
        self.plot_page, self.results, self.rig_page = PlotPage(), ResultsPage(), RigPage()
        self.runs = Runs(self.plot_page)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=10_000)
        self.controls = Controls(worker)
        self.tabs = QTabWidget()
        pages = self.plot_page, self.results, self.rig_page, self.log
        for page, title in zip(pages, ("Plot", "Results", "Rig", "Log"), strict=True):
            self.tabs.addTab(page, title)

        self.steps.chosen.connect(self.form.show_step)
        self.form.added.connect(self.steps.add)
        self.form.replaced.connect(self.steps.replace_selected)
        self.runs.looked_at.connect(lambda: self.tabs.setCurrentWidget(self.plot_page))
        self.runs.refused.connect(self.complain)
        self.results.refused.connect(self.complain)

        left, whole = QWidget(), QWidget()
        left.setLayout(side := column(self.samples, self.form, grow=self.form))
        side.setContentsMargins(0, 0, 0, 0)
        lists = _split(Qt.Orientation.Horizontal, (self.steps, 680), (self.runs, 300))
        right = _split(Qt.Orientation.Vertical, (self.tabs, 378), (lists, 242))
        body = _split(Qt.Orientation.Horizontal, (left, 360), (right, 980))
        body.setStretchFactor(1, 1)
        right.setStretchFactor(0, 1)
        self._splitters = {"lists": lists, "right": right, "body": body}
        whole.setLayout(column(self.header, self.message, body, self.controls, grow=body))
        self.setCentralWidget(whole)
        self.resize(QSize(1366, 768).boundedTo(self.screen().availableSize() - _DECORATION))
        self._recall(kept)

    def note(self, text: str) -> None:
        self.log.appendPlainText(f"{datetime.datetime.now():%H:%M:%S}  {text}")

    def tell(self, text: str, tone: str = "news") -> None:
        self.note(text)
        self.message.say(text, tone)

    def complain(self, text: str) -> None:
        self.tell(text, "error")

    @contextmanager
    def complaining(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self.complain(sentence(error))

    def show_look(self, spec: RigSpec, looked: Looked | None = None) -> None:
        self.rig_page.show_rig(spec, looked)
        count = f" ({len(looked.warnings)} to mend)" if looked and looked.warnings else ""
        self.tabs.setTabText(self.tabs.indexOf(self.rig_page), f"Rig{count}")

    def note_down(self, kept: Memory) -> None:
        kept.entries, kept.procedure = self.form.entries, self.form.procedure.currentText()
        kept.pace = self.header.pace.currentText()
        states = {name: splitter.saveState() for name, splitter in self._splitters.items()}
        states["window"] = self.saveGeometry()
        kept.layout = {name: bytes(state.data()).hex() for name, state in states.items()}

    def _recall(self, kept: Memory) -> None:
        self.form.procedure.setCurrentText(kept.procedure)
        self.header.pace.setCurrentText(kept.pace)
        states = {name: QByteArray.fromHex(text.encode()) for name, text in kept.layout.items()}
        self.restoreGeometry(states.get("window", QByteArray()))
        for name, splitter in self._splitters.items():
            splitter.restoreState(states.get(name, QByteArray()))


def _split(orientation: Qt.Orientation, *parts: tuple[QWidget, int]) -> QSplitter:
    splitter = QSplitter(orientation, childrenCollapsible=False, handleWidth=6)
    for widget, _ in parts:
        splitter.addWidget(widget)
    splitter.setSizes([size for _, size in parts])
    return splitter
