"""What the window remembers between sessions, and the practice bench's files."""

import json
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from PySide6.QtCore import QSettings

from labrig.gui.pace import USUAL_PACE
from labrig.planning.starter import write_virtual

_KEY = "memory"
_PRACTICE_LIFE_S = 90 * 86400


class RigMemory(BaseModel):
    samples: list[Path]
    runs: Path
    queue: dict[str, Any] | None = None
    """The fields of a Draft. None until there has been one."""
    unfinished: Path | None = None
    """The folder of a sequence that was begun, and did not reach its end."""


class Memory(BaseModel):
    rigs: dict[str, RigMemory] = {}
    last_rig: Path | None = None
    procedure: str = ""
    entries: dict[str, dict[str, Any]] = {}
    pace: str = USUAL_PACE
    layout: dict[str, str] = {}

    def of(self, rig: Path) -> RigMemory:
        fresh = RigMemory(samples=[rig.with_name("sample.toml")], runs=rig.with_name("runs"))
        return self.rigs.setdefault(str(rig), fresh)


def recall(settings: QSettings) -> Memory:
    try:
        return Memory.model_validate(json.loads(str(settings.value(_KEY, "{}"))))
    except (ValidationError, ValueError):  # damaged settings must not keep the window shut
        return Memory()


def store(settings: QSettings, memory: Memory) -> None:
    settings.setValue(_KEY, memory.model_dump_json())
    settings.sync()


def practice_rig(folder: Path) -> Path:
    """Written anew well before its calibrations expire, but seldom: that ends any resuming."""
    rig = folder / "rig.toml"
    if not rig.exists() or time.time() - rig.stat().st_mtime > _PRACTICE_LIFE_S:
        write_virtual(folder)
    return rig
