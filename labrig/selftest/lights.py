"""The checks of the lights and the polarity, with a silicon photodiode in the cell's place."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from instruments.rig import Rig
from labrig.selftest.probe import current_A, short_circuit
from labrig.selftest.verdicts import Verdict, skipped, within

_DARK_A = 1e-6
"""A thousandth of the weakest bias current, for a diode of the cell's size."""
_LIT_A = 5e-6
"""A diode of 1 mm² gives this at about 1 mA/cm²."""
_SHARE_OF_FULL_FLUX = 0.1
_SILICON_UP_TO_NM = 1070.0
_PULSE_S = 1e-3


@dataclass
class Lights:
    rig: Rig
    saw_stray_light: bool = False
    """Whether the photodiode was lit while every light was meant to be off."""
    _photocurrents_A: list[float] = field(default_factory=list)
    """With their signs, of the lights that came on."""

    def darkness(self) -> Iterator[Verdict]:
        self.rig.select_purpose("iv")
        advice = "Light reaches the photodiode. Close the enclosure, and look for a lit source."
        yield self._dark("Darkness", short_circuit(self.rig), _DARK_A, advice)

    def _dark(self, name: str, found_A: float, most_A: float, advice: str) -> Verdict:
        verdict = within(name, abs(found_A), "A", -math.inf, most_A, advice)
        self.saw_stray_light |= verdict.status == "fail"
        return verdict

    def light(self, name: str) -> Iterator[Verdict]:
        rig, title = self.rig, f"Light '{name}'"
        if reason := self._reason_to_skip(name):
            yield skipped(title, reason)
            return
        spec = rig.spec.lights[name]
        drive_A = spec.max_drive_A
        if not spec.spectrum:
            drive_A = rig.drive_A(name, _SHARE_OF_FULL_FLUX * rig.max_flux_A_cm2(name))
        rig.select_purpose("iv")
        before_A = short_circuit(rig)

        def change_A() -> float:
            change = current_A(rig) - before_A
            rig.raise_if_tripped()
            return change

        rig.set_lights({name: drive_A})
        lit_A = change_A()
        advice = "No light arrives. Check its cable, its shutter, and that it meets the photodiode."
        if abs(before_A) > _DARK_A:
            self.saw_stray_light = True
            advice = "Switching it adds no light, and it was not dark before. It may be stuck on."
        came_on = within(f"{title} on", abs(lit_A), "A", _LIT_A, math.inf, advice)
        yield came_on
        if came_on.status == "fail":
            return
        self._photocurrents_A.append(lit_A)

        # Stray light, such as another source that is stuck on, wanders by a little.
        left_A = max(_DARK_A, 0.01 * abs(before_A))
        rig.set_lights({})
        advice = "It still shines. Switch it off manually, and check its driver or shutter."
        yield self._dark(f"{title} off", change_A(), left_A, advice)
        if spec.gated and "gate" in rig.spec.instruments:
            rig.arm_gate(_PULSE_S)
            rig.set_lights({name: drive_A}, _PULSE_S)
            advice = "It shines while it waits for a pulse. Check the gate's idles_high setting."
            yield within(f"{title} armed", abs(change_A()), "A", -math.inf, left_A, advice)

    def _reason_to_skip(self, name: str) -> str | None:
        if self.rig.light_is_laser(name) and not self.rig.spec.allow_lasers:
            return "It is a laser, and the rig file has allow_lasers = false."
        if (self.rig.spec.lights[name].wavelength_nm or 0.0) > _SILICON_UP_TO_NM:
            return "A silicon photodiode does not respond at its wavelength."
        return None

    def polarity(self) -> Iterator[Verdict]:
        """A lit diode with its anode on HI drives a negative current into a short circuit."""
        if not self._photocurrents_A:
            yield skipped("Polarity", "No light came on.")
            return
        advice = (
            "The polarity is reversed. If the photodiode's anode is on the lead marked HI, "
            "swap HI and LO at the source-measure unit, with their sense leads."
        )
        strongest_A = max(self._photocurrents_A, key=abs)
        yield within("Polarity: photocurrent", strongest_A, "A", -math.inf, -_LIT_A, advice)
