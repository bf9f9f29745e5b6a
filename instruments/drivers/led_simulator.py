"""What the drivers of solar simulators with separate LED channels share."""

from collections.abc import Mapping
from typing import Any

from instruments.drivers.base import Driver
from instruments.errors import InstrumentError, LimitError, TripError


class LedDriver(Driver):
    """A channel's level is a whole number of the model's smallest steps."""

    error_query = None
    is_laser = False
    switch_on_s = 0.3
    settle_s = 0.05
    _full: Mapping[int, int] | None = None
    """Each channel's level at full drive, from `connect` on."""
    _levels: dict[int, int] | None = None
    """While its channels are meant to shine."""
    _is_lit = False

    def read_full_levels(self) -> dict[int, int]:
        raise NotImplementedError

    def take_over_channels(self) -> None:
        """Put whatever scales all the channels to its full value. The output is off."""
        raise NotImplementedError

    def set_level(self, channel: int, level: int) -> None:
        """Set it, and read it back."""
        raise NotImplementedError

    def recall_spectrum(self) -> None:
        """The output is off."""
        raise NotImplementedError

    def send_on(self) -> None:
        raise NotImplementedError

    def send_off(self) -> None:
        raise NotImplementedError

    def is_on(self) -> bool:
        raise NotImplementedError

    def trip(self) -> str | None:
        """Why it must not be used, in words."""
        return None

    def connect(self) -> None:
        super().connect()
        self._full = self.read_full_levels()

    def check_channel(self, channel: int, share: float) -> None:
        self.require("a share of full drive", share, 0, 1)
        if self._full is not None and not self._full.get(channel):
            known = ", ".join(str(number) for number, full in self._full.items() if full)
            raise LimitError(
                f"{self.label} has no adjustable channel {channel}. It has {known or 'none'}. "
                "Correct the light's channel in the rig file."
            )

    def check_whole(self, has_channel_lights: bool) -> None:
        """A model that stores its spectra can always return to one."""

    def nearest_share(self, channel: int, share: float) -> float:
        full = (self._full or {}).get(channel)
        return round(share * full) / full if full else share

    def shine_channels(self, shares: Mapping[int, float]) -> None:
        if self._full is None:
            self.connect()
        for channel, share in shares.items():
            self.check_channel(channel, share)
        wanted = {n: round(shares.get(n, 0.0) * full) for n, full in (self._full or {}).items()}
        known, self._levels = self._levels, None  # unknown, if this fails half-way
        if known is None:
            self._go_dark()
            self.take_over_channels()
        before = known or {}
        # Falling channels go first, so that no mixture on the way is brighter than both ends.
        for channel in sorted(wanted, key=lambda n: wanted[n] > before.get(n, 0)):
            if wanted[channel] != before.get(channel):
                self.set_level(channel, wanted[channel])
        self._light()
        self._levels = wanted

    def shine_whole(self) -> None:
        self._go_dark()
        self.recall_spectrum()
        self._light()

    def _go_dark(self) -> None:
        if self._is_lit:
            self.raise_if_tripped()
        self.off()
        if self.is_on():
            raise InstrumentError(f"{self.label} did not switch off to change its spectrum.")
        self.raise_if_tripped()

    def _light(self) -> None:
        if not self._is_lit:  # an output that has tripped stays off
            self.clock.raise_if_stopped()
            self._is_lit = True
            self.send_on()
        self.clock.wait(self.settle_s)
        self.raise_if_tripped()

    def off(self) -> None:
        self._is_lit, self._levels = False, None
        self.send_off()

    def raise_if_tripped(self) -> None:
        trip = self.trip()
        if not trip and self._is_lit and not self.is_on():
            trip = "its output went off"
        if trip:
            raise TripError(f"{self.label} has tripped: {trip}. Clear the cause, then try again.")

    def state(self) -> dict[str, Any]:
        return {"output": self.is_on(), "trip": self.trip()}
