"""What the drivers of LEDs and lasers share."""

from typing import Any, ClassVar

from instruments.drivers.base import Driver
from instruments.errors import InstrumentError, LimitError, TripError

_STEADY = 0.0


class LightDriver(Driver):
    is_laser: bool
    off_commands: tuple[str, ...]
    on_command: ClassVar[str]
    limit_A: float
    """The most that the model gives, and from `connect` on the limit that it reports."""
    switch_on_s = 0.0
    settle_s = 0.01
    _lit_as: float | None = None
    """While it is meant to be on: the width of its pulses, or 0 for steady light."""

    def read_limit_A(self) -> float:
        raise NotImplementedError

    def select(self, width_s: float) -> None:
        """Choose pulses of this width, or steady light for 0. The output is off."""
        raise NotImplementedError

    def set_drive(self, drive_A: float, pulsed: bool) -> None:
        raise NotImplementedError

    def is_on(self) -> bool:
        raise NotImplementedError

    def trip(self) -> str | None:
        """The protection that has tripped, in words."""
        raise NotImplementedError

    def await_light(self, drive_A: float, pulsed: bool) -> None:
        """Wait out the delay between switching on and light."""
        self.clock.wait(self.switch_on_s)

    def connect(self) -> None:
        super().connect()
        self.limit_A = self.read_limit_A()

    def check(self, drive_A: float) -> None:
        # The limit comes back rounded to the instrument's digits.
        if not 0 <= drive_A <= self.limit_A * (1 + 1e-6):
            raise LimitError(
                f"{self.label} is limited to {self.limit_A:g} A, so it cannot give {drive_A:g} A. "
                "Lower max_drive_A in the rig file, or raise the instrument's own limit."
            )

    def shine(self, drive_A: float) -> None:
        self._light(drive_A, _STEADY)

    def arm(self, drive_A: float, width_s: float) -> None:
        self.require("a pulse", width_s, 1e-6, 0.5, "s")
        self._light(drive_A, width_s)

    def _light(self, drive_A: float, width_s: float) -> None:
        self.check(drive_A)
        if self._lit_as == width_s:
            # It is not switched on again: an output that has tripped stays off.
            self.set_drive(drive_A, bool(width_s))
            self.clock.wait(self.settle_s)
        else:
            self.off()
            if self.is_on():
                raise InstrumentError(f"{self.label} did not switch off to change its mode.")
            self._raise_on(self.trip())
            self.select(width_s)
            self.set_drive(drive_A, bool(width_s))
            self.clock.raise_if_stopped()
            try:
                self.command(self.on_command)
            except InstrumentError:
                self._raise_on(self.trip())
                raise
            self.await_light(drive_A, bool(width_s))
            self.clock.wait(self.settle_s)
            self._lit_as = width_s
        self.raise_if_tripped()

    def off(self) -> None:
        self._lit_as = None
        self.send_now(*self.off_commands)

    def raise_if_tripped(self) -> None:
        if self._lit_as is None:
            self._raise_on(self.trip())
        elif not self.is_on():  # every protection switches the output off
            self._raise_on(self.trip() or "its output went off")

    def _raise_on(self, trip: str | None) -> None:
        if trip:
            raise TripError(f"{self.label} has tripped: {trip}. Clear the cause, then try again.")

    def state(self) -> dict[str, Any]:
        return {"output": self.is_on(), "limit_A": self.read_limit_A(), "trip": self.trip()}
