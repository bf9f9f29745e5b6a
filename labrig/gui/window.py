"""What the window does: it gives the worker its jobs, and passes its news on to the panels."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from PySide6.QtCore import QSettings, Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QApplication,
    QMessageBox,
)

from instruments.roles import Prompt
from instruments.spec import RigSpec
from labrig.acquisition.folders import NOTE_NAME
from labrig.data import events
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.gui import memory
from labrig.gui.analyst import Analyst, Found, Summarised
from labrig.gui.draft import QUEUE_NAME, Draft, new_folder
from labrig.gui.frame import Frame
from labrig.gui.widgets import pick
from labrig.gui.worker import (
    Begun,
    ConfirmedOff,
    Ended,
    Failed,
    Looked,
    Measured,
    News,
    Worker,
)
from labrig.links import in_this_process
from labrig.planning.sequence import Sample

_TICK_MS = 40
_TOML = "TOML files (*.toml)"


class Window(Frame):
    def __init__(self, settings: QSettings, practice: Path, rig: Path | None = None) -> None:
        """Without a `rig`, it opens on a virtual bench whose files are in the folder `practice`."""
        path = (rig or memory.practice_rig(practice)).absolute()
        spec, kept = tomlfile.load(path, RigSpec), memory.recall(settings)
        super().__init__(Worker(), kept)
        self._practice, self._settings, self._memory = practice, settings, kept
        self._rig, self._spec = path, spec
        self.analyst = Analyst()
        self._judged_on: object = None
        self._begun: Begun | None = None
        self._started = Draft()
        self._is_closing = self._has_told_of_doubt = False
        self._wire()
        self._build_menu()
        self._show_rig()
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def _wire(self) -> None:
        self.header.all_off.pressed.connect(self._all_off)  # not on release
        self.header.link.clicked.connect(self._toggle_link)
        self.samples.changed.connect(self._judge)
        self.steps.edited.connect(self._judge)
        self.steps.load.clicked.connect(self._pick_sequence)
        self.steps.save.clicked.connect(self._save_sequence)
        self.controls.start.clicked.connect(lambda: self._start())
        self.controls.resume.clicked.connect(self._resume_last)
        self.runs.analysis_wanted.connect(self.analyst.analyze)

    def _build_menu(self) -> None:
        menu = self.menuBar().addMenu("&File")
        self.idle_actions = {
            title: menu.addAction(title, action)
            for title, action in (
                ("Open &rig file…", self._pick_rig),
                ("Practise on the &virtual bench", lambda: self.use_rig(None)),
                ("&Folder for new runs…", self._pick_runs_folder),
                ("Resume an &interrupted sequence…", self._pick_interrupted),
            )
        }
        menu.addSeparator()
        menu.addAction("&Quit", self.close)

    def _refuse_if_busy(self) -> None:
        """A file dialog may have been left open since before the start."""
        if self.worker.activities:
            raise InputError("The rig is busy. Wait until it has finished, or abort.")

    # The rig

    @property
    def _own(self) -> memory.RigMemory:
        return self._memory.of(self._rig)

    def use_rig(self, rig: Path | None) -> None:
        with self.complaining():
            self._refuse_if_busy()
            path = (rig or memory.practice_rig(self._practice)).absolute()
            spec = tomlfile.load(path, RigSpec)
            if self.worker.session and not in_this_process(self._spec):
                raise InputError(f"Disconnect from '{self._spec.name}' first.")
            self._remember()
            self.worker.disconnect()
            self._rig, self._spec = path, spec
            self._memory.last_rig = rig or self._memory.last_rig
            self._show_rig()

    def _show_rig(self) -> None:
        own, simulated = self._own, self._spec.bench is not None
        name = self._spec.name.replace("[*]", "[*][*]")  # Qt's placeholder in a title
        self.setWindowTitle(f"labrig: {name}{' (simulated)' * simulated}")
        self.header.show_rig(self._spec)
        self.show_look(self._spec)
        self.runs.folder = own.runs
        self.samples.offer(self._rig.with_name("samples"), own.samples)
        self.steps.show_draft(Draft(**own.queue or {}))
        if own.queue is None:
            with suppress(InputError):
                self._show_sequence(Draft.load(self._rig.with_name("standard.toml")))
        self.message.hide()
        if in_this_process(self._spec):
            self.worker.connect(self._rig)
        else:
            self.tabs.setCurrentWidget(self.rig_page)

    def _toggle_link(self) -> None:
        self.message.hide()
        self.show_look(self._spec)
        if self.worker.session:
            self.worker.disconnect()
            return
        with self.complaining():
            self._spec = tomlfile.load(self._rig, RigSpec)
            self.header.show_rig(self._spec)
            self.worker.connect(self._rig)

    def _all_off(self) -> None:
        self.worker.all_off(self._rig)
        self.message.hide()
        self.note("All off was pressed.")

    def _pick_rig(self) -> None:
        pick(
            self,
            "Open a rig file",
            (self._memory.last_rig or self._rig).parent,
            self.use_rig,
            _TOML,
        )

    # The queue

    def _judge(self) -> None:
        self._judged_on = self.worker.session
        self.steps.judge(self._judged_on, self.samples.sample)
        self.form.check()

    def _show_sequence(self, draft: Draft) -> None:
        if len(draft.samples) == 1 and draft.samples[0].is_file():
            self.samples.take(draft.samples[0])
            draft = draft.without_samples()
        self.steps.show_draft(draft)

    def load_sequence(self, path: Path) -> None:
        with self.complaining():
            self._refuse_if_busy()
            self._show_sequence(Draft.load(path))

    def _pick_sequence(self) -> None:
        pick(self, "Load a sequence", self._rig.parent, self.load_sequence, _TOML)

    def _save_sequence(self) -> None:
        def save(path: Path) -> None:
            with self.complaining():
                self.steps.draft.save(path)

        pick(self, "Save the queue as a sequence", self._rig.parent, save, _TOML, save=True)

    def _pick_runs_folder(self) -> None:
        def take(folder: Path) -> None:
            self._own.runs = self.runs.folder = folder
            self.tell(f"Each sequence gets a new folder in {folder}.")

        pick(self, "Folder for new runs", self._own.runs, take)

    # Measuring

    def _start(self, resumed: Path | None = None) -> None:
        with self.complaining():
            self._refuse_if_busy()
            if self.worker.session is None:
                raise InputError("Connect to the rig first.")
            draft = self.steps.draft.on(self.samples.sample)
            sequence = draft.sequence()
            out = resumed or new_folder(self._own.runs, sequence)
            if not resumed:
                out.mkdir(parents=True)
                draft.save(out / QUEUE_NAME)
            self._started = draft
            self.message.hide()
            self.controls.begin(0.0)
            self.worker.start(sequence, out, resume=resumed is not None)
            self.tabs.setCurrentWidget(self.plot_page)
        self.refresh()

    def resume(self, folder: Path, keep_edits: bool = False) -> None:
        """One that the command line began goes on with the queue and sample that are on show."""
        with self.complaining():
            self._refuse_if_busy()
            if not (folder / NOTE_NAME).exists():
                raise InputError(
                    f"No sequence was begun in {folder}. Pick the folder that it wrote."
                )
            if (folder / QUEUE_NAME).exists():
                stored = Draft.load(folder / QUEUE_NAME)
                self._show_sequence(self._with_edits(stored) if keep_edits else stored)
            self._start(folder)

    def _with_edits(self, stored: Draft) -> Draft:
        """The queue and the sample on show take the place of those that they are edits of."""
        if self.steps.draft.procedures == stored.procedures:
            stored = replace(stored, steps=self.steps.draft.steps)
        picked = self.samples.sample
        with suppress(InputError):  # starting will say what is wrong with the stored sample
            names = [Sample.load(path).spec.name for path in stored.samples]
            if picked and names == [picked.spec.name]:
                stored = stored.without_samples()
        return stored

    def _resume_last(self) -> None:
        if self._own.unfinished:
            self.resume(self._own.unfinished, keep_edits=True)

    def _pick_interrupted(self) -> None:
        pick(self, "Folder of the interrupted sequence", self._own.runs, self.resume)

    def refresh(self) -> None:
        worker = self.worker
        activities = worker.activities  # before the news, so that none is missed of an idle rig
        for news in (worker.news, self.analyst.news):
            for _ in range(len(news)):
                with self.complaining():
                    self._take(news.popleft())
        if worker.session is not self._judged_on:
            self._judge()
            if worker.session is None:
                self.show_look(self._spec)
        is_open = "measuring" not in activities
        self.header.refresh()
        self.samples.setEnabled(is_open)
        self.steps.allow(is_open)
        self.form.allow(is_open, self.steps.selected >= 0)
        for action in self.idle_actions.values():
            action.setEnabled(not activities)
        outlook = ("Analysing…", "") if self.analyst.is_busy else self.steps.outlook
        self.controls.refresh(outlook, self.steps.can_start, self._own.unfinished is not None)
        self.runs.refresh()
        if self._is_closing and not activities:
            self._is_closing = False
            self.close()

    def _take(self, news: News | Found | Summarised) -> None:
        match news:
            case events.PointStored():
                self.runs.add_point(news.file, news.index, news.row)
            case events.Progress():
                self.controls.advance(news.left_s)
            case events.StepStarted():
                self.controls.advance(news.left_s, f"{news.file.stem} of {news.sample}")
                self.steps.mark(news.file, "running")
                self.runs.begin(news.file)
            case events.StepEnded():
                self.note(f"{news.file.name} {news.status}: {news.points} points. {news.error}")
                self.steps.mark(news.file, news.status)
                self.runs.end(news.file, news.status)
            case Prompt():
                self.note(f"Prompt: {news.text}")
                QApplication.alert(self)
            case events.Notice():
                self.note(news.text)
            case Looked():
                self.show_look(self._spec, news)
                self._judge()
            case Begun():
                self._begin(news)
            case Measured():
                self.analyst.analyze(news.folder)
            case Ended():
                self._end(news)
            case Found():
                self._show_results(news)
            case Summarised():
                self.results.add_summary(news.page)
            case ConfirmedOff():
                self.tell(f"Every source is confirmed off.{self._how_to_resume()}")
            case Failed():
                self.complain(news.error)

    def _begin(self, begun: Begun) -> None:
        self._begun, self._own.unfinished = begun, begun.out
        self._remember()  # now, in case of a power cut
        self.note(f"Measuring into {begun.out}")
        self.controls.begin(begun.plan.estimate_s)
        self.steps.follow(begun.plan, begun.out)
        for file in begun.finished:
            self.steps.mark(file, "finished")
        if (queue := begun.out / QUEUE_NAME).exists() and Draft.load(queue) != self._started:
            self._started.save(queue)  # the edits with which it was resumed have been accepted

    def _end(self, ended: Ended) -> None:
        begun, self._begun = self._begun, None
        QApplication.alert(self)
        if ended.status == "aborted":
            self.tell(f"Stopped. The points taken so far are stored.{self._how_to_resume()}")
        elif ended.error:
            self.complain(ended.error)
        if begun and ended.status == "finished":
            folders = [begun.out / batch.folder for batch in begun.plan.batches]
            if folders != [begun.out]:
                self.analyst.summarise(folders, begun.out)
            if not ended.error:
                self.note(f"Finished. The runs are in {begun.out}")
                self._own.unfinished = None
                self._remember()

    def _how_to_resume(self) -> str:
        return " To go on, press Resume interrupted." if self._own.unfinished else ""

    def _show_results(self, found: Found) -> None:
        self.note(f"Report: {found.analysis.report}")
        self.results.add(found.folder, found.analysis)
        results = found.analysis.results
        # After a lone sweep, its plot says more.
        if self._begun is None and (results.headline or results.eqe):
            self.tabs.setCurrentWidget(self.results)

    # Closing

    def leave(self) -> None:
        """Close without asking, as a signal demands."""
        self._has_told_of_doubt = True
        self.worker.end()
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        worker = self.worker
        event.ignore()
        if "measuring" in worker.activities and not worker.clock.stop_requested:
            self._ask_to_close()
        elif worker.session or worker.activities:
            self._close_when_safe()
        elif worker.doubt and not self._has_told_of_doubt:
            self._has_told_of_doubt = True
            self.complain("The window stays open for the warning above. Close it again to leave.")
        else:
            self._timer.stop()
            worker.end()
            self.analyst.end()
            self._remember()
            event.accept()

    def _ask_to_close(self) -> None:
        if self.findChild(QMessageBox):
            return
        text = "A measurement is running. Stop it, switch everything off, and close?"
        box = QMessageBox(QMessageBox.Icon.Warning, "labrig", text, parent=self)
        box.setModal(False)  # All off stays in reach
        box.setInformativeText("The points taken so far are stored, and it can be resumed.")
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        stop = box.addButton("Stop and close", QMessageBox.ButtonRole.DestructiveRole)
        box.setDefaultButton(box.addButton("Keep measuring", QMessageBox.ButtonRole.RejectRole))
        stop.clicked.connect(self._close_when_safe)
        box.show()

    def _close_when_safe(self) -> None:
        if not self._is_closing:
            self._is_closing = True
            self.worker.disconnect()

    def _remember(self) -> None:
        kept, own = self._memory, self._own
        own.samples, own.queue = self.samples.paths, asdict(self.steps.draft)
        self.note_down(kept)
        memory.store(self._settings, kept)
