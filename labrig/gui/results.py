"""What an analysis found: the verdict, the subcell table, the curves, and the way to the report."""

from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from labrig.gui.curves import result_panels
from labrig.gui.plot import Plot
from labrig.gui.widgets import Table, button, chooser, column, label, row

if TYPE_CHECKING:
    from labrig.workflow.analyze import Analysis


class ResultsPage(QWidget):
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.analyses: dict[str, Analysis] = {}
        """By folder."""
        self._summary_page = Path()
        self.choice = chooser()
        self.choice.setAccessibleName("Folder")
        self.choice.setMinimumContentsLength(26)
        self.choice.currentIndexChanged.connect(self._show)
        self.verdict = label("The results appear here when a sequence ends.", wrap=True)
        self.report = button("Open report", self._open_report, "main")
        self.summary = button("Open summary", lambda: self._open(self._summary_page))
        self.table, self.plot, self.notes = Table(), Plot(), QPlainTextEdit(readOnly=True)
        self.notes.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        self.table.setAccessibleName("Subcells")
        for part in (self.choice, self.report, self.summary, self.table, self.notes):
            part.hide()
        heading = row(self.verdict, self.choice, self.summary, self.report, grow=self.verdict)
        self.setLayout(column(heading, self.table, self.plot, self.notes, grow=self.plot))

    def add(self, folder: Path, analysis: "Analysis") -> None:
        self.analyses[str(folder)] = analysis
        if self.choice.findData(str(folder)) < 0:
            self.choice.addItem(folder.name, str(folder))
        self.choice.setCurrentIndex(self.choice.findData(str(folder)))
        self.choice.setVisible(len(self.analyses) > 1)
        self._show()

    def add_summary(self, page: Path) -> None:
        self._summary_page = page
        self.summary.show()

    def _show(self) -> None:
        from labrig.report import overview, stabilised

        results = self.analyses[self.choice.currentData()].results
        name = results.measurements.name + " (simulated)" * results.measurements.simulated
        self.verdict.setText(
            f"{name}. {overview.verdict(results)} {stabilised.sentence(results)}".strip()
        )
        self.report.show()
        subcells = overview.subcell_table(results) or overview.stack_table(results)
        self.table.clear()
        self.table.setVisible(subcells is not None)
        if subcells is not None:
            self.table.setColumnCount(len(subcells.header))
            self.table.setHeaderLabels(list(subcells.header))
            for cells in subcells.rows:
                self.table.add([str(cell) for cell in cells])
            self.table.fit_height()
        self.plot.draw([("", result_panels(results))])
        notes = [f"Warning: {warning}" for warning in results.warnings]
        notes += results.measurements.assumptions
        notes += results.more if results.headline is None else ()
        self.notes.setPlainText("\n".join(notes))
        self.notes.setVisible(bool(notes))

    def _open_report(self) -> None:
        self._open(self.analyses[self.choice.currentData()].report)

    def _open(self, page: Path) -> None:
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(page.absolute()))):
            self.refused.emit(f"No browser could be started. Open {page} yourself.")
