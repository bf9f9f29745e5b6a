"""Newport VeraSol (LSS-7120) LED solar simulator."""

from contextlib import suppress
from typing import Any

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.led_simulator import LedDriver
from instruments.errors import LinkError

_LEVELS_PER_KW_M2 = 10_000
"""A power is sent with four decimals."""
_ACKNOWLEDGEMENT_S = 0.5
_COLD = 3
_TRIPS = {
    2: "its head is unplugged",
    4: "its head is too hot",
    _COLD: "its head is still warming up, which takes about 15 minutes",
}


class VeraSol(LedDriver):
    class Settings(base.Settings):
        channels: int = Field(19, ge=1, le=24)
        acknowledges: bool = True
        """Whether it answers each setting with an empty USB message."""
        allow_cold: bool = False
        spectrum_memory: int = Field(0, ge=0, le=10)
        suns: float = Field(1.0, ge=0.8, le=1)
        """These two are for its use as a solar simulator. The level is only a trim, because the
        analysis takes the light to be the whole of the spectrum that the rig file states."""

    title = "Newport VeraSol"
    identity_pattern = r"Newport.*LSS-7120"

    def write(self, command: str, **_: Any) -> None:
        super().write(command)
        if self.settings.acknowledges and not self.is_stream and "?" not in command:
            with suppress(LinkError):  # an empty message reads like silence
                self.link.read_line(_ACKNOWLEDGEMENT_S)

    def read_full_levels(self) -> dict[int, int]:
        return {
            # Rounded down, so that full drive is never beyond the maximum.
            n: int(self.query(f"LEDMAXPOWER? {n}", replies.number) * _LEVELS_PER_KW_M2 + 1e-6)
            for n in range(1, self.settings.channels + 1)
        }

    def _set_suns(self, suns: float) -> None:
        self.confirm("amplitude", "AMPLITUDE?", suns, [f"AMPLITUDE {suns:.3f}"], tolerance=6e-4)

    def take_over_channels(self) -> None:
        self._set_suns(1.0)

    def set_level(self, channel: int, level: int) -> None:
        power_kW_m2 = level / _LEVELS_PER_KW_M2
        self.confirm(
            f"channel {channel}",
            f"LEDPOWER? {channel}",
            power_kW_m2,
            [f"LEDPOWER {channel},{power_kW_m2:.4f}"],
            tolerance=0.5 / _LEVELS_PER_KW_M2,
        )

    def recall_spectrum(self) -> None:
        memory = self.settings.spectrum_memory
        self.confirm("spectrum", "SPECTRUM:ACTIVE?", memory, [f"SPECTRUM:RECALL {memory}"])
        self._set_suns(self.settings.suns)

    def send_on(self) -> None:
        self.query("OUTPUT?", replies.flag, ["OUTPUT ON"])

    def send_off(self) -> None:
        self.send_now("OUTPUT OFF")

    def is_on(self) -> bool:
        return self.query("OUTPUT?", replies.flag)

    def trip(self) -> str | None:
        status = self.query("STATUS?", replies.integer) & ~(self.settings.allow_cold << _COLD)
        return next((text for bit, text in _TRIPS.items() if status >> bit & 1), None)
