"""What procedures may ask of an instrument, whatever its model.

A setter returns once the instrument has accepted the value and any motion has ended. It raises
LimitError for a value that the model cannot do, and InstrumentError if the instrument disagrees.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Prompt:
    """Something for the operator to do by hand."""

    text: str
    subject: str = ""
    """"route", "sample", "test part", or a manual instrument's name; empty for a plain message."""
    value: str | float | None = None
    """The route's or sample's name, the instrument's new setting (None: off), or for a test part
    "photodiode" or a resistance in ohms."""


Ask = Callable[[Prompt], None]
"""Returns when the operator has done it; raises Aborted if they decline or a stop is requested."""


@runtime_checkable
class Connected(Protocol):
    def connect(self) -> None:
        """Verify identity and dialect, and get in step. Switches nothing on or off."""

    def snapshot(self) -> dict[str, Any]:
        """Its "identity", and its settings as it reports them, as plain JSON values."""

    def close(self) -> None: ...


@runtime_checkable
class Source(Protocol):
    """Anything that the safe state must switch off."""

    def off(self) -> None:
        """Send the command without asking anything first. Works before `connect`, too."""

    def is_on(self) -> bool:
        """Ask the instrument."""


@dataclass(frozen=True)
class SmuReading:
    voltage_V: float
    current_A: float
    """Both measured, never the setpoint; NaN on overflow."""
    in_compliance: bool


@runtime_checkable
class SourceMeter(Source, Protocol):
    def check(self, current_A: float, voltage_V: float) -> None:
        """Refuse magnitudes that the model cannot reach together. Sends nothing."""

    def configure(self, four_wire: bool, nplc: float) -> None: ...

    def source_current(self, current_A: float, limit_V: float) -> None:
        """Safe while the output is on, also from voltage mode. A new limit is read back."""

    def source_voltage(self, voltage_V: float, limit_A: float) -> None: ...

    def on(self) -> None: ...

    def read(self) -> SmuReading: ...

    def disconnect(self) -> None:
        """Switch off and open the output relay. After a plain `off` it may still load the cell."""

    @property
    def second_channel(self) -> "SourceMeter | None":
        """`off` and `is_on` of the instrument cover this channel as well."""


@runtime_checkable
class HighCapacitanceMode(Protocol):
    """Optional for a source-measure unit."""

    def set_high_capacitance(self, enabled: bool) -> None:
        """Call after `configure`, which turns the mode off, and before the output is on."""


@dataclass(frozen=True)
class LockInReading:
    x_V: float
    y_V: float
    overloaded: bool
    unlocked: bool
    """Both at any time since `clear_status` or the last reading."""
    reference_Hz: float = math.nan
    """The chopper's frequency, as the lock-in counts it."""


@runtime_checkable
class LockIn(Protocol):
    ranges_V: tuple[float, ...]
    time_constants_s: tuple[float, ...]
    """Both ascending."""

    def configure(self) -> None:
        """Voltage input, AC coupled, external reference, zero phase, 24 dB per octave."""

    def set_range(self, range_V: float) -> None: ...

    def set_time_constant(self, seconds: float) -> float:
        """Returns the one that the instrument reports."""

    def clear_status(self) -> None: ...

    def read(self) -> LockInReading: ...

    def set_aux(self, output: int, voltage_V: float) -> None:
        """Outputs count from 1. The command alone is sent, so that it can serve as an `off`."""

    def aux_V(self, output: int) -> float: ...


@runtime_checkable
class AuxiliaryInputs(Protocol):
    """Optional for a lock-in."""

    def aux_input_V(self, number: int) -> float:
        """Inputs count from 1."""


@runtime_checkable
class FilterWheel(Protocol):
    def set_filter(self, position: int) -> None: ...


@runtime_checkable
class Monochromator(FilterWheel, Protocol):
    has_shutter: bool

    def go_to(self, wavelength_nm: float) -> float:
        """Returns the wavelength that it reports."""

    def set_grating(self, number: int) -> None: ...

    def set_port(self, port: str) -> None:
        """ "axial" or "lateral"."""

    def set_shutter(self, is_open: bool) -> None: ...

    def shutter_is_open(self) -> bool: ...


@runtime_checkable
class LightSource(Source, Protocol):
    is_laser: bool

    def check(self, drive_A: float) -> None:
        """Refuse a drive beyond the model's range or the limit that was read on connecting."""

    def shine(self, drive_A: float) -> None:
        """Set a steady drive, switch on if need be, and wait until the light is there."""

    def arm(self, drive_A: float, width_s: float) -> None:
        """Switch on, but stay dark until the gate fires."""

    def raise_if_tripped(self) -> None:
        """TripError for an open interlock, an overtemperature, or an output that went off."""


@runtime_checkable
class LedSimulator(Source, Protocol):
    """A solar simulator with separate channels, each driven at a share of its full drive."""

    def check_channel(self, channel: int, share: float) -> None:
        """Refuse a channel that it was found to lack on connecting. Sends nothing."""

    def check_whole(self, has_channel_lights: bool) -> None:
        """Refuse if it could not give its solar spectrum. Sends nothing."""

    def nearest_share(self, channel: int, share: float) -> float:
        """The share that it would really set. Before `connect` that is not known: `share`."""

    def shine_channels(self, shares: Mapping[int, float]) -> None:
        """Set these channels, and all others to zero, and wait until the light is there."""

    def shine_whole(self) -> None:
        """Give its solar spectrum."""

    def raise_if_tripped(self) -> None: ...


@runtime_checkable
class Gate(Source, Protocol):
    def arm(self, width_s: float) -> None:
        """Output on and low, ready for single 5 V pulses."""

    def fire(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Trace:
    time_s: NDArray[np.float64]
    """From the trigger."""
    voltage_V: NDArray[np.float64]
    clipped: bool


@runtime_checkable
class Oscilloscope(Protocol):
    def configure(self, start_s: float, stop_s: float, low_V: float, high_V: float) -> None:
        """Show at least this window, DC coupled into 1 MΩ, triggered by the gate's rising edge."""

    def arm(self) -> None:
        """Returns only once a trigger would be caught."""

    def fetch(self, timeout_s: float) -> Trace | None:
        """The record, of 1,000 points or more; None if no trigger came in time."""


@runtime_checkable
class Stage(Source, Protocol):
    def check(self, temperature_K: float) -> None: ...

    def hold(self, temperature_K: float) -> None:
        """Switch on, and wait until the temperature has settled."""

    def temperature_K(self) -> float:
        """Raises TripError if a protection limit has tripped."""


@runtime_checkable
class Switch(Protocol):
    """Relays between the source-measure unit and the pixels. They move only while it is off."""

    @property
    def wants_open_test(self) -> bool:
        """Whether the rig should test that no current flows while all are open."""

    def check_channels(self, channels: Collection[int]) -> None:
        """Refuse channels that the model lacks. Sends nothing."""

    def open_all(self) -> None:
        """Open, wait, and read back if it can. Works before `connect`, too."""

    def close_channels(self, channels: Collection[int]) -> None:
        """Close, wait, and read back if it can that these alone are closed."""


@runtime_checkable
class Chopper(Protocol):
    def spin(self, frequency_Hz: float) -> None:
        """Wait until the wheel is locked."""
