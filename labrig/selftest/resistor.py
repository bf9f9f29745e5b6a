"""The checks with a resistor in the cell's place: the source-measure unit, its leads, the scope."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from instruments.rig import Rig
from labrig.selftest.probe import apply
from labrig.selftest.verdicts import Verdict, near, skipped, within

_MOST_A, _MOST_V = 5e-3, 1.0
_CONTACT_V = 0.2
_HEADROOM = 2.0
"""Of a limit that is not meant to be reached, over the expected reading."""
_TOLERANCE = 0.02
"""A 1 % resistor, and as much again for the instrument."""
_LEADS_OHM = (0.01, 5.0)
"""Less than any pair of cables with their clips, and more than a sound pair."""
_LIMIT_TOLERANCE = 0.05
_SCOPE_TOLERANCE = 0.1
_PULSE_S, _TRIGGER_TIMEOUT_S = 1e-3, 3.0


@dataclass(frozen=True)
class Resistor:
    rig: Rig
    ohm: float

    @property
    def _level_A(self) -> float:
        return min(_MOST_A, _MOST_V / self.ohm)

    @property
    def _level_V(self) -> float:
        return self._level_A * self.ohm

    def _slope_ohm(self, mode: Literal["current", "voltage"], four_wire: bool) -> float:
        """Between two opposite levels, so that offsets and thermal voltages cancel."""
        level, other = self._level_A, self._level_V
        if mode == "voltage":
            level, other = other, level
        high, low = (
            apply(self.rig, mode, sign * level, _HEADROOM * other, four_wire) for sign in (1, -1)
        )
        change_A = high.current_A - low.current_A
        return (high.voltage_V - low.voltage_V) / change_A if change_A else math.nan

    def contact(self) -> Iterator[Verdict]:
        """Within a voltage at which a cell that was left in place neither conducts nor suffers."""
        self.rig.select_purpose("iv")
        level_A = _CONTACT_V / self.ohm / _HEADROOM
        reading = apply(self.rig, "current", level_A, _CONTACT_V, four_wire=False)
        advice = (
            f"The circuit is open, or has far more than {self.ohm:g} Ω. Check the HI and LO leads, "
            "the unit's front or rear terminals, and that the resistor has replaced the cell."
        )
        yield near("Contact", reading.current_A, "A", level_A, _LIMIT_TOLERANCE, advice)

    def sensing(self) -> Iterator[Verdict]:
        """The leads add to a two-wire reading, and must drop out of a four-wire one."""
        name = "Four-wire sensing"
        if not self.rig.spec.four_wire:
            yield skipped(name, "The rig file has four_wire = false.")
            return
        self.rig.select_purpose("iv")
        leads_ohm = self._slope_ohm("current", False) - self._slope_ohm("current", True)
        advice = (
            "The sense leads make no difference. Take them to the part itself."
            if abs(leads_ohm) < _LEADS_OHM[0]
            else "A sense lead is open or swapped, or a current lead has a poor contact."
        )
        advice += " With two wires only, set four_wire = false."
        yield within(f"{name}: lead resistance", leads_ohm, "Ω", *_LEADS_OHM, advice)

    def resistance(self) -> Iterator[Verdict]:
        self.rig.select_purpose("iv")
        four_wire = self.rig.spec.four_wire
        low = self.ohm * (1 - _TOLERANCE)
        high = self.ohm * (1 + _TOLERANCE) + (0.0 if four_wire else _LEADS_OHM[1])
        advice = (
            "Check the leads, that the resistor is the one given with --resistor, and that "
            "nothing else is in the circuit."
        )
        for mode in ("current", "voltage"):
            found_ohm = self._slope_ohm(mode, four_wire)
            yield within(f"Resistance, sourcing {mode}", found_ohm, "Ω", low, high, advice)

    def compliance(self) -> Iterator[Verdict]:
        """Ask for twice what each limit allows. The unit must hold the limit, and say so."""
        rig, four_wire = self.rig, self.rig.spec.four_wire
        rig.select_purpose("iv")
        limit_V, limit_A = self._level_V / 2, self._level_A / 2
        forced_A = apply(rig, "current", self._level_A, limit_V, four_wire)
        forced_V = apply(rig, "voltage", self._level_V, limit_A, four_wire)
        advice = "If the resistance passed, this limit would not protect a cell. Test the unit."
        for name, value, unit, limit, is_reported in (
            ("Voltage compliance", forced_A.voltage_V, "V", limit_V, forced_A.in_compliance),
            ("Current compliance", forced_V.current_A, "A", limit_A, forced_V.in_compliance),
        ):
            verdict = near(name, value, unit, limit, _LIMIT_TOLERANCE, advice)
            if verdict.status == "pass" and not is_reported:
                note = "The unit holds its limit but does not report it, so no point is flagged."
                verdict = replace(verdict, status="fail", note=note)
            yield verdict

    def oscilloscope(self) -> Iterator[Verdict]:
        """The gate triggers a record of a known voltage. No light is armed."""
        rig, name, level_V = self.rig, "Oscilloscope", self._level_V
        if not {"scope", "gate"} <= rig.spec.instruments.keys():
            yield skipped(name, "The rig does not have both a scope and a gate.")
            return
        rig.select_purpose("pulse")
        known_V = apply(rig, "voltage", level_V, _HEADROOM * self._level_A, False).voltage_V
        rig.scope.configure(0.0, _PULSE_S, -level_V, 2 * level_V)
        rig.arm_gate(_PULSE_S)
        rig.scope.arm()
        rig.gate.fire()
        if (trace := rig.scope.fetch(_TRIGGER_TIMEOUT_S)) is None:
            found_V, advice = math.nan, "No trigger came. Wire the gate to the trigger input."
        else:
            found_V = float(trace.voltage_V.mean())
            advice = "Check the probe, its polarity, and the scope's probe_attenuation setting."
        yield near(name, found_V, "V", known_V, _SCOPE_TOLERANCE, advice)
