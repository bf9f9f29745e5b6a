"""A source of error, and the analysis repeated with that error in the data."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar

from labrig.analysis.results import NOISE, Evaluation
from labrig.data.measurements import Measurements


class Unit(Enum):
    """How the size of a fault is told."""

    FACTOR = "a factor of about {:.2f}"
    MILLIVOLT = "about {:.0f} mV"
    KELVIN = "about {:.0f} K"
    NANOMETRE = "about {:.1f} nm"

    def told(self, error: float) -> str:
        size = abs(error)
        if self is Unit.FACTOR:
            return self.value.format(math.exp(size))
        return self.value.format(1e3 * size if self is Unit.MILLIVOLT else size)


@dataclass(frozen=True)
class Cause:
    """Something that can make the measurements disagree, as a flag names it."""

    key: str
    """The flag's `cause`."""
    pattern: str
    """What shows it."""
    words: str
    subject: str | None = None
    """The detector or the subcell."""
    is_usual: bool = False
    """Whether it is among the first things that an experienced operator would suspect."""
    unit: Unit | None = None
    may_be_one_subcell: bool = False
    """Whether a change in the voltage of any one subcell would look the same."""
    shows_strain: bool = True
    """False if its ordinary error is too small to take up any of it."""


@dataclass(frozen=True)
class Source(ABC):
    """One standard uncertainty that many readings share."""

    sigma: float
    name: str = ""

    LABEL: ClassVar[str]
    FAULT_SIZE: ClassVar[float] = 0.0
    """How far off it typically is if something went wrong, in the unit of `sigma`."""

    @property
    def label(self) -> str:
        return self.LABEL.format(self.name).strip()

    @property
    def causes(self) -> dict[Cause, str]:
        """Each fault that would show as this error, and the part of that fault which it is.

        Sources that name the same cause and part go wrong together.
        """
        return {}

    @abstractmethod
    def moved(self, m: Measurements, step: float) -> Measurements:
        """The measurements as they would read if this source erred by `step`."""


@dataclass(frozen=True, eq=False)
class Trial:
    source: Source | None
    """None for a draw of the reading noise."""
    evaluation: Evaluation
    weight: float
    """Times the change in a number, the effect of one standard uncertainty."""

    @property
    def label(self) -> str:
        return self.source.label if self.source else NOISE
