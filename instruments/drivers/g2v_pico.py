"""G2V Pico LED solar simulator. Each request and each reply is one JSON object, with no ending."""

import json
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field

from instruments.drivers import base
from instruments.drivers.led_simulator import LedDriver
from instruments.drivers.link import Silence
from instruments.errors import InstrumentError, LimitError, LinkError

_MOST_COUNTS = 4096
_OFF_REPLY_S = 0.5
"""Short, because other sources are waiting to be switched off."""
_ADVICE = {
    "Pico ID invalid": "Set pico_id in the rig file to the ID that its own window shows.",
    "Pico API not enabled": "Have its API enabled.",
}


class _FixedSpectrum(InstrumentError):
    """This unit's channels cannot be adjusted."""


class Pico(LedDriver):
    class Settings(base.Settings):
        pico_id: str = Field(pattern=r"^[0-9A-Za-z]{16}$")
        spectrum_counts: list[Annotated[int, Field(ge=0, le=_MOST_COUNTS)]] = Field(default=[])
        """Each channel's value as a solar simulator. Empty leaves them as its window set them."""

    title = "G2V Pico"
    identity_pattern = r'"channel_count"|Pico (ID invalid|API not enabled)'
    write_ending = ""
    read_ending = "}"

    def prepare(self) -> None:
        self.identity_query = self._request("get_channel_count")

    def _request(self, cmd: str, **keys: Any) -> str:
        return json.dumps({"command": "api", "pico_id": self.settings.pico_id, "cmd": cmd, **keys})

    def _call(self, cmd: str, key: str, kind: Any, **keys: Any) -> Any:
        def parse(text: str) -> Any:
            reply = json.loads(text)
            if not (text.isascii() and isinstance(reply, dict)):
                raise ValueError(text)
            if error := reply.get("error"):
                advice = next((a for words, a in _ADVICE.items() if words in str(error)), "")
                failure = _FixedSpectrum if "not Variable" in str(error) else InstrumentError
                raise failure(f"{self.label} refused {cmd}: {error}. {advice}".rstrip())
            if reply.get("cmd") != cmd or not isinstance(reply.get(key), kind):
                raise ValueError(text)
            return reply[key]

        return self.query(self._request(cmd, **keys), parse)

    def _set(self, what: str, **keys: Any) -> None:
        if not self._call(f"set_{what}", "result", int, **keys):
            raise InstrumentError(f"{self.label} refused set_{what} with {json.dumps(keys)}.")

    def connect(self) -> None:
        super().connect()
        self.identity = f"G2V Pico {self.settings.pico_id}"

    def read_full_levels(self) -> dict[int, int]:
        try:
            channels = sorted(map(int, self._call("get_channel_list", "channel_list", list)))
            return {n: self._call("get_channel_limit", "limit", int, channel=n) for n in channels}
        except _FixedSpectrum:
            return {}

    def _level(self, channel: int) -> int:
        return self._call("get_channel_value", "value", int, channel=channel)

    def _intensity_percent(self) -> float:
        return self._call("get_global_intensity", "global_intensity", int | float)

    def take_over_channels(self) -> None:
        self._set("global_intensity", global_intensity=100.0)
        if (found := self._intensity_percent()) != 100:
            raise InstrumentError(f"{self.label} reports an intensity of {found:g} %, not 100 %.")

    def set_level(self, channel: int, level: int) -> None:
        self._set("channel_value", channel=channel, value=level)
        if (found := self._level(channel)) != level:
            raise InstrumentError(
                f"{self.label} reports {found} for its channel {channel}, which was set to {level}."
            )

    def check_whole(self, has_channel_lights: bool) -> None:
        counts, full = self.settings.spectrum_counts, self._full
        if has_channel_lights and not counts:
            raise LimitError(
                f"{self.label} forgets its solar spectrum when its channels are set. List each "
                "channel's value for that spectrum in its setting spectrum_counts."
            )
        if not counts or full is None:
            return
        if len(counts) != len(full) or any(map(int.__gt__, counts, full.values())):
            raise LimitError(
                f"{self.label} has {len(full)} adjustable channels, with the limits "
                f"{list(full.values())}. Give spectrum_counts one value for each, within its limit."
            )

    def recall_spectrum(self) -> None:
        self.check_whole(has_channel_lights=False)
        if counts := self.settings.spectrum_counts:
            self.take_over_channels()
            for channel, level in zip(self._full or {}, counts, strict=True):
                self.set_level(channel, level)

    def send_on(self) -> None:
        self._set("fixture_on", fixture_on=True)

    def send_off(self) -> None:
        self.send_now(self._request("set_fixture_on", fixture_on=False))

    def send_now(self, *commands: str) -> None:
        """Nothing parts two requests, so each reply is awaited before the next request is sent."""
        for command in commands:
            self._in_step = False  # the reply may come late
            for _ in range(2):  # the link may prove to be dropped only now
                super().send_now(command)
                with suppress(LinkError):
                    with suppress(Silence):
                        self.link.read_line(_OFF_REPLY_S)
                    break

    def is_on(self) -> bool:
        return bool(self._call("get_fixture_on", "fixture_on", int))

    def state(self) -> dict[str, Any]:
        state = super().state()
        with suppress(_FixedSpectrum):
            state["intensity_percent"] = self._intensity_percent()
            state["counts"] = [self._level(channel) for channel in self._full or {}]
        return state
