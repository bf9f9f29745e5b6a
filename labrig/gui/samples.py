"""Pick a sample file, or write one from a form."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFormLayout, QGridLayout, QGroupBox, QLineEdit, QWidget

from instruments.spec import SampleSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.names import file_stem
from labrig.gui.widgets import button, chooser, column, label, pick, row, set_tone, tip
from labrig.gui.worker import sentence
from labrig.planning.sequence import Sample

_NUMBERS = {
    "area_cm2": "Area (cm²)",
    "temperature_K": "Temperature (K)",
    "max_current_A": "Highest current (A)",
    "max_voltage_V": "Highest voltage (V)",
    "min_voltage_V": "Lowest voltage (V)",
}
_FIRST_SAMPLE: dict[str, Any] = {"temperature_K": 298.15, "min_voltage_V": 0}
_MOST_SUBCELLS = 6
_MOST_REMEMBERED = 20


class SampleDialog(QDialog):
    """Starts from an earlier sample, and keeps those of its keys that it does not show."""

    saved = Signal(object)

    def __init__(self, parent: QWidget, folder: Path, like: Sample | None, is_new: bool) -> None:
        super().__init__(parent)
        self.setWindowTitle("New sample" if is_new else "Edit sample")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._folder, self._like, self._is_new = folder, like, is_new
        known = like.spec.model_dump() if like else _FIRST_SAMPLE
        self.name = QLineEdit("" if is_new else known["name"])
        self.numbers = {key: QLineEdit(str(known.get(key, ""))) for key in _NUMBERS}
        form = QFormLayout()
        form.addRow("Name", self.name)
        for key, title in _NUMBERS.items():
            form.addRow(title, self.numbers[key])

        grid = QGridLayout()
        grid.addWidget(label("Subcell, top first"), 0, 0)
        grid.addWidget(label("Nominal gap (eV)"), 0, 1)
        self.subcells = [(QLineEdit(), QLineEdit()) for _ in range(_MOST_SUBCELLS)]
        for line, (name, gap) in enumerate(self.subcells, 1):
            grid.addWidget(name, line, 0)
            grid.addWidget(gap, line, 1)
        for (name, gap), subcell in zip(self.subcells, known.get("subcell", ()), strict=False):
            name.setText(subcell["name"])
            gap.setText(str(subcell["bandgap_eV"]))

        hint = "Nothing beyond these limits is switched on. Leave the spare subcells empty."
        self.error = label(tone="error", wrap=True)
        self.save = button("Save", self._save, "main")
        buttons = row(None, button("Cancel", self.close), self.save)
        self.setLayout(column(form, grid, label(hint, "hint", wrap=True), self.error, buttons))
        self.setMinimumWidth(400)

    def _save(self) -> None:
        try:
            spec = self._read()
            path = self._folder / f"{file_stem(spec.name)}.toml"
            is_own = not self._is_new and self._like is not None and self._like.path == path
            if path.exists() and not is_own:
                raise InputError(f"{path} exists already. Give this sample another name.")
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_text(tomli_w.dumps(spec.model_dump(exclude_none=True)), encoding="utf-8")
        except (InputError, OSError) as error:
            self.error.setText(sentence(error))
            self.adjustSize()
            return
        self.saved.emit(path)
        self.close()

    def _read(self) -> SampleSpec:
        keys: dict[str, Any] = self._like.spec.model_dump() if self._like else {}
        if self._like and (cell := keys["virtual_cell"]):
            beside = tomlfile.resolve(self._like.path, cell)
            keys["virtual_cell"] = beside.as_posix() if beside.is_file() else cell
        keys["name"] = self.name.text().strip()
        if not keys["name"]:
            raise InputError("Give the sample a name.")
        keys |= {key: _number(self.numbers[key], title) for key, title in _NUMBERS.items()}
        keys["subcell"] = [
            {
                "name": name.text().strip() or f"subcell-{number}",
                "bandgap_eV": _number(gap, f"The gap of subcell {number}"),
            }
            for number, (name, gap) in enumerate(self.subcells, 1)
            if name.text().strip() or gap.text().strip()
        ]
        return tomlfile.validate(keys, SampleSpec, "The sample")


def _number(editor: QLineEdit, title: str) -> float:
    try:
        return float(editor.text())
    except ValueError:
        editor.setFocus()
        raise InputError(f"{title} must be a number, such as 1.5.") from None


class SamplePicker(QGroupBox):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__("Sample")
        self.sample: Sample | None = None
        self._folder = Path()
        self.choice = chooser()
        self.choice.setAccessibleName("Sample")
        self.choice.setPlaceholderText("None yet")
        self.about = label(wrap=True)
        self.new = button("New…", lambda: self._enter(is_new=True))
        self.edit = button("Edit…", lambda: self._enter(is_new=False))
        self.open = button("Open…", self._open)
        self.setLayout(column(self.choice, self.about, row(self.new, self.edit, self.open)))
        self.choice.currentIndexChanged.connect(self.reload)

    @property
    def paths(self) -> list[Path]:
        """The one that is picked comes first."""
        listed = [self.choice.itemData(index) for index in range(self.choice.count())]
        listed.sort(key=lambda text: text != self.choice.currentData())
        return [Path(text) for text in listed[:_MOST_REMEMBERED]]

    def offer(self, folder: Path, paths: Iterable[Path]) -> None:
        """The first is picked. `folder` takes entered samples, and its own are offered too."""
        self._folder = folder
        self.choice.blockSignals(True)
        self.choice.clear()
        for path in dict.fromkeys([*paths, *sorted(folder.glob("*.toml"))]):
            if path.is_file():
                self.choice.addItem(_title(path), str(path))
                self.choice.setItemData(
                    self.choice.count() - 1, tip(str(path)), Qt.ItemDataRole.ToolTipRole
                )
        self.choice.setCurrentIndex(0)
        self.choice.blockSignals(False)
        self.reload()

    def take(self, path: Path) -> None:
        self.offer(self._folder, [path.absolute(), *self.paths])

    def reload(self) -> None:
        self.sample, text, tone = None, "Enter a new sample, or open a sample file.", "hint"
        try:
            if path := self.choice.currentData():
                self.sample = Sample.load(Path(path))
                text = _describe(self.sample.spec)
        except InputError as error:
            text, tone = str(error), "error"
        self.about.setText(text)
        set_tone(self.about, tone)
        self.edit.setEnabled(self.sample is not None)
        self.changed.emit()

    def _open(self) -> None:
        start = self.sample.path.parent if self.sample else self._folder.parent
        pick(self, "Open a sample file", start, self.take, "Sample files (*.toml)")

    def _enter(self, is_new: bool) -> None:
        dialog = SampleDialog(self.window(), self._folder, self.sample, is_new)
        dialog.saved.connect(self.take)
        dialog.show()


def _title(path: Path) -> str:
    try:
        return f"{Sample.load(path).spec.name}  ({path.name})"
    except InputError:
        return path.name


def _describe(spec: SampleSpec) -> str:
    gaps = " / ".join(f"{subcell.bandgap_eV:g}" for subcell in spec.subcell)
    return (
        f"{spec.area_cm2:g} cm², gaps {gaps} eV\n"
        f"Up to {spec.max_current_A:g} A, from {spec.min_voltage_V:g} to {spec.max_voltage_V:g} V"
    )
