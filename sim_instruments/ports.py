"""The physical side of each simulated instrument.

A device turns wire commands into calls on its port. The bench implements all the ports on one
shared model, so the devices know no physics and the model knows no protocol.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray


class Time(Protocol):
    def now_s(self) -> float: ...

    def wait(self, seconds: float) -> None:
        """Virtual time jumps ahead; a served bench's time really passes."""


@dataclass(frozen=True)
class Drive:
    mode: Literal["current", "voltage"]
    level: float
    limit: float
    four_wire: bool
    stable_up_to_F: float = inf
    """The load that the instrument is specified for."""


class Terminals(Protocol):
    """One channel of a source-measure unit."""

    mains_Hz: int
    """What an instrument that detects its line frequency finds."""

    def drive(self, drive: Drive | None) -> None:
        """None is an open relay. An output that is merely off is a 0 V drive with a low limit."""

    def measure(self, integration_s: float) -> tuple[float, float, bool]:
        """Voltage, current and compliance at this moment, with noise. It takes no time."""


class SignalInput(Protocol):
    """What is plugged into a lock-in, and its output filter."""

    def set_filter(self, time_constant_s: float, stages: int) -> None: ...

    def output_V(self) -> complex:
        """X + iY as rms volts, as far as the filter has settled by now, with noise."""

    def input_V(self) -> float:
        """The rms of the signal before the filter, to judge an overload by."""

    def steady_V(self, is_ac_coupled: bool) -> float:
        """The DC level that reaches the input stage. AC coupling removes it within seconds."""

    def aux_input_V(self, number: int) -> float:
        """Inputs count from 1."""

    def reference_Hz(self) -> float:
        """0 while the chopper stands."""

    def set_aux(self, output: int, voltage_V: float) -> None:
        """Outputs count from 1."""


class Optics(Protocol):
    """A monochromator. Each change takes effect at `at_s`, when its motor arrives."""

    lines_per_mm: tuple[int, ...]

    def set_wavelength(self, indicated_nm: float, at_s: float) -> None: ...

    def set_grating(self, number: int, at_s: float) -> None: ...

    def set_filter(self, position: int, at_s: float) -> None: ...

    def set_port(self, port: Literal["axial", "lateral"], at_s: float) -> None: ...

    def set_shutter(self, is_open: bool, at_s: float) -> None: ...


class Emitter(Protocol):
    """An LED or a laser diode."""

    max_drive_A: float
    """The limit that was set on the driver's front panel."""

    def drive(self, current_A: float, gated: bool, at_s: float) -> None:
        """From `at_s` on, replacing any change still to come. Gated, it is lit in a pulse only."""


class LedHead(Protocol):
    """The channels of an LED solar simulator."""

    def shine(self, shares: Mapping[int, float], is_solar: bool) -> None:
        """Each channel's share of full drive, and whether they are those of its solar spectrum."""


class PulseLine(Protocol):
    """The gate's output, which the gated lights and the oscilloscope's trigger listen to."""

    def fire(self, width_s: float, high_V: float) -> None: ...

    def listen(self, on_pulse: Callable[[], None]) -> None:
        """Called after each pulse that is high enough to trigger."""

    def record_V(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The probe's voltage round the last pulse, which starts at time 0, with noise."""


class Relays(Protocol):
    def close_only(self, channels: frozenset[int], at_s: float) -> None:
        """From `at_s` on, these are closed and all others are open."""


class Heater(Protocol):
    def set_target(self, temperature_K: float | None) -> None: ...

    def temperature_K(self) -> float: ...


class Wheel(Protocol):
    def spin(self, frequency_Hz: float) -> None: ...
