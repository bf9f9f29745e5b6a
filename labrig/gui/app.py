"""The window's process: its application, its signals, and errors that nothing else caught."""

import gc
import sys
from pathlib import Path

from PySide6.QtCore import QSettings, QStandardPaths, QTimer
from PySide6.QtWidgets import QApplication

from instruments.clock import Clock
from instruments.spec import RigSpec
from labrig.acquisition.console import stop_on_signals
from labrig.errors import MeasurementError
from labrig.formats.config import tomlfile
from labrig.gui.window import Window
from labrig.gui.worker import sentence


def show_window(rig: Path | None) -> None:
    """Returns when the window has closed, and raises if a source was not confirmed off."""
    from pyqtgraph.util.garbage_collector import GarbageCollector

    if rig:
        tomlfile.load(rig, RigSpec)
    application = QApplication.instance() or QApplication(["labrig"])
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    window = Window(QSettings("labrig", "labrig"), Path(documents) / "labrig-practice", rig)
    signals, watch, usual_hook = Clock(), QTimer(interval=50), sys.excepthook
    watch.timeout.connect(lambda: window.leave() if signals.stop_requested else None)
    watch.start()
    # Python collects in whichever thread is busy, and Qt's objects must die in this one.
    collector = GarbageCollector()
    sys.excepthook = lambda _, error, __: window.complain(sentence(error))
    try:
        with stop_on_signals(signals):
            window.show()
            application.exec()
            window.worker.end()  # the system may end the loop unasked, as at logging off
            if window.worker.doubt:
                raise MeasurementError(window.worker.doubt)
    finally:
        sys.excepthook = usual_hook
        collector.timer.stop()
        gc.enable()
