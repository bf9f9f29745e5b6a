"""What the runner tells whoever is watching. Times are on the rig's clock."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labrig.data.run import Status


@dataclass(frozen=True)
class StepStarted:
    file: Path
    procedure: str
    sample: str
    points: int
    """Already stored: more than 0 when the step is resumed."""
    left_s: float
    """For this step and the ones after it."""


@dataclass(frozen=True, eq=False)
class PointStored:
    file: Path
    index: int
    row: Mapping[str, Any]


@dataclass(frozen=True)
class Progress:
    file: Path
    fraction: float
    """Of this step."""
    left_s: float


@dataclass(frozen=True)
class StepEnded:
    """The sources have been switched off, except the stage, and the file is closed."""

    file: Path
    status: Status
    points: int
    error: str


@dataclass(frozen=True)
class Prompted:
    """The operator is about to be asked to do this."""

    text: str


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Analysed:
    folder: Path
    report: Path


Event = StepStarted | PointStored | Progress | StepEnded | Prompted | Notice | Analysed
Notify = Callable[[Event], None]
"""Called in the measuring thread, so it must be quick. It may raise Aborted to stop."""


def ignore(event: object) -> None:
    pass


def log(event: Event) -> None:
    """For scripts. Python shows the warnings even where logging has not been set up."""
    logger = logging.getLogger("labrig")
    match event:
        case Notice():
            logger.warning(event.text)
        case StepEnded():
            logger.info("%s: %s, %d points", event.file, event.status, event.points)
