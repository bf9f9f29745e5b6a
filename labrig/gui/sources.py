"""The lamps that show which sources are on."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QWidget

from instruments.rig import Rig
from labrig.gui.widgets import empty, label, row, set_tone
from labrig.gui.worker import Worker

_PER_LINE = 8


class Sources(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.headline = label()
        self.headline.setStyleSheet("font-size: 13pt; font-weight: bold")
        self.headline.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.headline.setMinimumHeight(40)
        self.headline.setMinimumWidth(self.fontMetrics().horizontalAdvance("M" * 22))
        self.lamps: dict[str, QLabel] = {}
        self._lasers: list[str] = []
        self._rig: Rig | None = None
        self._grid = QGridLayout()
        self._grid.setSpacing(4)
        line = row(self.headline, self._grid, None)
        line.setContentsMargins(0, 0, 0, 0)
        self.setLayout(line)
        self._build(None)

    def show_state(self, worker: Worker) -> None:
        session, on = worker.session, worker.sources_on
        rig = session.rig if session else None
        if rig is not self._rig:
            self._rig = rig
            self._build(session.complete_rig if session else None)
        for name, lamp in self.lamps.items():
            lit = "lamp danger" if name in self._lasers else "lamp on"
            lamp.setText(f"{'●' if name in on else '○'} {name}")
            set_tone(lamp, lit if name in on else "lamp off")
        if on.intersection(self._lasers):
            text, tone = "LASER ON", "danger"
        elif worker.doubt:
            text, tone = "NOT CONFIRMED OFF", "danger"
        elif on:
            text, tone = "Sources on", "on"
        elif rig is None or "connecting" in worker.activities:
            text, tone = "State unknown", "off"
        else:
            text, tone = "All sources off", "safe"
        self.headline.setText(text)
        set_tone(self.headline, f"lamp {tone}")

    def _build(self, rig: Rig | None) -> None:
        self.lamps, self._lasers = {}, []
        empty(self._grid)
        if rig is None:
            self._grid.addWidget(label("Connect, to see which sources are on.", "hint"))
            return
        self._lasers = [name for name in rig.spec.lights if rig.light_is_laser(name)]
        others = [name for name in rig.spec.lights if name not in self._lasers]
        others += [name for name in ("smu", "gate", "stage") if name in rig.instruments]
        if "meter" in rig.instruments or getattr(
            rig.instruments.get("smu"), "second_channel", None
        ):
            others.append("meter")
        line = 0
        for title, names in (("Lasers", self._lasers), ("Others", others)):
            self._grid.addWidget(label(title if names else f"No {title.lower()}", "hint"), line, 0)
            for index, name in enumerate(names):
                self.lamps[name] = label()
                down, across = divmod(index, _PER_LINE)
                self._grid.addWidget(self.lamps[name], line + down, 1 + across)
            line += 1 + max(len(names) - 1, 0) // _PER_LINE
