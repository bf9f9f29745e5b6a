"""Connecting one pixel of a substrate to the source-measure unit."""

from instruments import roles
from instruments.errors import InstrumentError, LimitError, MissingEquipment, SwitchError
from instruments.lighting import LitRig
from instruments.spec import SampleSpec

_TEST_A = 2e-5
"""Harmless to a pixel, and too much for the 1 MΩ of an oscilloscope's probe."""
_TEST_S = 0.05
_MOVES_IN_A_STEP = 4
"""All open before and after the step, and open and close for the pixel."""
_TEST_EXCHANGES = 40


class SwitchedRig(LitRig):
    _pixel_of: SampleSpec | None = None
    """The pixel that is being measured."""

    @property
    def switch(self) -> roles.Switch:
        return self._role("switch")

    def check_pixel(self, sample: SampleSpec) -> None:
        """Refuse a sample with pixels that the rig cannot connect. Sends nothing."""
        if not sample.pixel:
            return
        if not self.spec.has_switch:
            raise MissingEquipment(
                f"Sample '{sample.substrate}' lists pixels, but the rig file has no "
                "[instruments.switch]. Add one, or remove the [[pixel]] tables."
            )
        if not hasattr(self.switch, "open_all"):
            raise LimitError(
                "[instruments.switch] must be a relay board or a multiplexer to connect pixels, "
                f"which '{self.spec.instruments['switch'].model}' is not."
            )
        if sample.chosen_pixel is None:
            raise LimitError(f"Sample '{sample.name}' lists pixels. Choose one of them.")
        try:
            self.switch.check_channels(sample.chosen_pixel.channels)
        except LimitError as error:
            advice = f"Correct the channels of pixel '{sample.chosen_pixel.name}'"
            if hasattr(getattr(self.switch, "settings", None), "relays"):
                advice += ", or the switch's setting relays"
            raise LimitError(f"{error} {advice}.") from error

    def switching_s(self, sample: SampleSpec) -> float:
        """For the time estimate of a step."""
        if not sample.pixel:
            return 0.0
        move_s, exchange_s = getattr(self.switch, "move_s", 0), getattr(self.smu, "exchange_s", 0)
        return _MOVES_IN_A_STEP * move_s + 2 * _TEST_S + _TEST_EXCHANGES * exchange_s

    def choose_pixel(self, sample: SampleSpec) -> None:
        """It is connected when the cell is next used, and again after each switching off."""
        if sample is not self._pixel_of:
            self.check_pixel(sample)
            self._pixel_of = sample

    def _connect_pixel(self) -> None:
        if (sample := self._pixel_of) and (pixel := sample.chosen_pixel):
            self.ensure("pixel", pixel.channels, lambda: self._switch_to(sample, pixel.channels))

    def _switch_to(self, sample: SampleSpec, channels: list[int]) -> None:
        with self.clock.counting("moving"):
            self._isolate_source()
            self.switch.open_all()
            if self.switch.wants_open_test:
                self._test_open(sample)
            self.switch.close_channels(channels)

    def _isolate_source(self) -> None:
        """An output that is merely off may still draw the current of a lit pixel."""
        for key in ("smu", "level", "output", "meter"):
            self._state.pop(key, None)
        self.smu.off()
        self.smu.disconnect()
        if self.smu.is_on():
            raise InstrumentError("The source-measure unit did not switch off, so no relay moves.")
        self.sources_on -= {"smu"} if "meter" in self.instruments else {"smu", "meter"}

    def _test_open(self, sample: SampleSpec) -> None:
        """A read-back misses a welded relay, whose pixel would add its current to every other's."""
        smu, current_A = self.smu, min(_TEST_A, sample.max_current_A)
        smu.configure(False, 1.0)  # the sense leads are open too
        smu.source_current(-current_A if sample.reversed else current_A, sample.max_voltage_V)
        self._switch("smu", smu.on)
        self.clock.wait(_TEST_S)
        reading = smu.read()
        smu.source_voltage(0.0, current_A)  # or the cables' charge would go into the pixel
        self.clock.wait(_TEST_S)
        self._isolate_source()
        if not reading.in_compliance:
            raise SwitchError(
                f"With every relay open, {current_A:.2g} A still flows at "
                f"{abs(reading.voltage_V):.3g} V. A relay is stuck or does not obey, or something "
                "is wired past the switch. If that is intended, give it the setting "
                "test_open = false."
            )
