"""The open-circuit voltage of the lower subcells, read through the capacitance of the dark ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter

from instruments.errors import InstrumentError, MissingEquipment
from procedures import photocurrents
from procedures.base import Flag, Row, all_flags
from procedures.checks import CheckError
from procedures.contacts import contacts_s, probe_contacts, verify_contacts
from procedures.photocurrents import Kind, LightProcedure

_BEFORE, _AFTER = 0.1, 0.1
"""How much of the pulse's width is recorded on either side of it."""
_SAMPLES = 300
"""2 µs each, for a pulse of 0.5 ms."""
_TRIGGER_TIMEOUT_S = 1.0
_TRIES = 3
_MAX_SAG = 0.03
"""Beyond it the pulse is shortened, if it can be; the analysis judges what remains."""
_SHORTEST_S = 1e-4
_SHOT_S = 0.35
_SCOPE_NOISE = 2e-3
"""Of a plateau, as a share of the screen."""
_LEAST_V = 0.01
"""What a lit subcell adds to the voltage, however poor it is."""


@dataclass(frozen=True)
class _Shot:
    width_s: float
    high_V: float
    """The top of the oscilloscope's screen."""


class PulsedVoc(LightProcedure):
    """Voc under single pulses that light one more subcell each time, from the bottom up.

    Then the steady Voc with all of them lit. Each is repeated at lower fluxes, as a suns-Voc
    series. The subcells below are pulsed too, since weak coupling would charge them too slowly.
    """

    NAME = "pulsed-voc"
    NEEDS = ("smu", "scope", "gate")
    COLUMNS: ClassVar = photocurrents.COLUMNS | {
        "width_s": "s",
        "screen_V": "V",
        "trace_time_s": "s",
        "trace_V": "V",
    }
    AXES = ("flux_A_cm2", "voltage_V")
    LOG_AXES = (True, False)

    width_ms = FloatParameter("Pulse width", units="ms", minimum=0.1, maximum=20, default=0.5)
    pulses = IntegerParameter(
        "Pulses per subcell",
        minimum=1,
        maximum=6,
        default=3,
        description="Each has a quarter of the flux of the last",
    )
    rest_s = FloatParameter(
        "Rest before a pulse",
        units="s",
        minimum=0,
        maximum=3600,
        default=3,
        description="In the dark, for the junctions to lose their charge",
    )

    _lit_at_s = -math.inf

    def _pulsed(self) -> range:
        """Bottom first. The top subcell's voltage follows from the steady Voc."""
        return range(len(self.sample.subcell) - 1, 0, -1)

    def check(self) -> None:
        super().check()
        for light in self.lights[1:]:
            if self.rig.spec.lights[light].channel:
                raise MissingEquipment(
                    f"{self.NAME} must pulse light '{light}', and a channel of an LED simulator "
                    "cannot be pulsed. In the rig file, list a gated light before it.",
                    need=f"a gated light in place of '{light}'",
                )
            if not self.rig.spec.lights[light].gated:
                raise MissingEquipment(
                    f"{self.NAME} must pulse light '{light}'. Wire the gate to its driver, and "
                    f"set gated = true in [lights.{light}].",
                    need=f"gated = true in [lights.{light}]",
                )

    def routes(self) -> list[str]:
        pulse = self.rig.spec.routes_for("pulse")[:1] if self._pulsed() else []
        return pulse + super().routes()

    def lengths(self) -> dict[str, int]:
        return super().lengths() | {"trace_time_s": _SAMPLES, "trace_V": _SAMPLES}

    def estimate_s(self) -> float:
        count = len(self.lights)
        shots_s = len(self._pulsed()) * (2 * self.pulses * (self.rest_s + _SHOT_S) + 4 * _SHOT_S)
        measured_s = sum(self.photocurrents_s(k, self.levels) for k in range(count))
        steady_s = self.levels * (count * self.point_s + self.change_s(slice(count)))
        # The lights start for the pulses during a rest, and then again for steady light.
        start_s = self.start_s() + contacts_s(self.rig, self.sample)
        return start_s + shots_s + 2 * (self.roll_call_s + measured_s + steady_s)

    def measure_all(self) -> None:
        # The pulses come first, so that the output relay opens once and no steady light has
        # charged the junctions.
        self._lit_at_s = self.rig.clock.now_s()
        count = len(self.lights)
        screens: dict[tuple[int, float], float] = {}
        below_V = 0.0
        for k in self._pulsed():
            # No junction's voltage reaches its gap.
            high_V = sum(subcell.bandgap_eV for subcell in self.sample.subcell[k:])
            shot = _Shot(self.width_ms / 1e3, high_V)
            plateaus_V = []
            for dimming in 4.0 ** np.arange(self.pulses):
                fluxes = [self.ladder(i)[0] / dimming if i >= k else 0.0 for i in range(count)]
                row, shot = self._pulse(k, fluxes, shot)
                screens.setdefault((k, shot.high_V), row["voltage_V"])
                plateaus_V.append(row["voltage_V"])
            self._require_gain(k, plateaus_V[0] - below_V)
            below_V = plateaus_V[0]
        self.repeat_points()
        for (k, high_V), plateau_V in screens.items():
            for voltage_V in (0.0, min(max(plateau_V, 0.1), self.sample.max_voltage_V)):
                self._reference(k, _Shot(self.width_ms / 1e3, high_V), voltage_V)
        self.repeat_points(before=self._probe_again)

        for k in range(count):
            self.measure_photocurrents(k, self.ladder(k))
        brightest = [self.ladder(k)[0] for k in range(count)]
        self.point(Kind.STEADY_VOC, 0, brightest)
        for k in range(count):
            for flux_A_cm2 in self.ladder(k)[1:]:
                self.point(Kind.STEADY_VOC, k, [*brightest[:k], flux_A_cm2, *brightest[k + 1 :]])
        self.confirm_points()

    def _require_gain(self, k: int, gain_V: float) -> None:
        if not gain_V > _LEAST_V:
            raise CheckError(
                f"A pulse of light '{self.lights[k]}' adds {gain_V:.3g} V to the cell's voltage. "
                "Check that light, the gate's cable to its driver, and the polarity of the "
                "oscilloscope's probe, whose tip belongs on the source-measure unit's HI."
            )

    def _pulse(self, k: int, fluxes_A_cm2: Sequence[float], shot: _Shot) -> tuple[Row, _Shot]:
        """A whole trace, and the settings that gave it. Each failure is stored with its flag."""
        failures = 0
        while True:
            setting = self.setting(Kind.PULSE, k, fluxes_A_cm2)
            measure = partial(self._flash, fluxes_A_cm2, shot)
            row = self.take(measure, width_s=shot.width_s, screen_V=shot.high_V, **setting)
            if not row["flags"]:
                self.repeat_later(row, measure, voltage_V=self._allowed_on_screen_V(shot))
                return row, shot
            failures += self.is_live(row) and row["flags"] != Flag.UNSETTLED
            if failures == _TRIES:
                self.find_cause()
                raise self._failure(k, row)
            if int(row["flags"]) & Flag.CLIPPED:
                shot = replace(shot, high_V=min(2 * shot.high_V, 40.0))
            elif int(row["flags"]) & Flag.UNSETTLED:
                shot = replace(shot, width_s=max(shot.width_s / 3, _SHORTEST_S))

    def _reference(self, k: int, shot: _Shot, voltage_V: float) -> None:
        """The oscilloscope's gain is good to a percent or two, so a known voltage checks it."""

        def measure() -> Row:
            self.rig.select_purpose("pulse")
            verify_contacts(self.rig, self.sample)
            self.rig.set_lights({})
            self.rig.set_voltage(self.sample, voltage_V, self.limit_A)
            cell, trace = self.read_cell(), self._record(shot)
            return cell | trace | {"flags": all_flags(cell, trace)}

        setting = self.setting(Kind.SCOPE_REFERENCE, k, [0.0] * len(self.lights))
        setting |= {"set_voltage_V": voltage_V, "width_s": shot.width_s, "screen_V": shot.high_V}
        for _ in range(_TRIES):
            if not (row := self.take_in_range(measure, **setting))["flags"]:
                self.repeat_later(row, measure, trace_V=self._allowed_on_screen_V(shot))
                return

    def _allowed_on_screen_V(self, shot: _Shot) -> float:
        return self.allowed_V + _SCOPE_NOISE * shot.high_V

    def _probe_again(self) -> None:
        self.rig.select_purpose("pulse")
        probe_contacts(self.rig, self.sample)

    def _flash(self, fluxes_A_cm2: Sequence[float], shot: _Shot) -> Row:
        rig = self.rig
        rig.select_purpose("pulse")
        rig.arm_gate(shot.width_s)
        rig.set_lights(self.drives_A(fluxes_A_cm2), pulse_s=shot.width_s)
        rig.disconnect_cell()
        rig.clock.wait(max(self._lit_at_s + self.rest_s - rig.clock.now_s(), 0.0))
        row = self._record(shot)
        self._lit_at_s = rig.clock.now_s()
        if not row["flags"]:
            share = row["trace_time_s"] / shot.width_s
            early_V, late_V = (row["trace_V"][abs(share - at) < 0.1].mean() for at in (0.3, 0.8))
            row["voltage_V"] = late_V
            if shot.width_s > _SHORTEST_S and early_V - late_V > _MAX_SAG / 2 * early_V + 5e-4:
                row["flags"] = Flag.UNSETTLED
        return row

    def _record(self, shot: _Shot) -> Row:
        rig = self.rig
        edges_s = np.linspace(-_BEFORE, 1 + _AFTER, _SAMPLES + 1) * shot.width_s
        sign = -1 if self.sample.reversed else 1  # the probe is wired as the source-measure unit is
        ends_V = sorted((-0.1 * sign * shot.high_V, sign * shot.high_V))
        screen = (float(edges_s[0]), float(edges_s[-1]), ends_V[0], ends_V[1])
        rig.arm_gate(shot.width_s)
        rig.ensure("scope", screen, lambda: rig.scope.configure(*screen))
        with rig.clock.counting("integrating"):
            rig.scope.arm()
            rig.gate.fire()
            trace = rig.scope.fetch(_TRIGGER_TIMEOUT_S)
        if trace is None:
            return {"flags": Flag.NO_TRIGGER}
        # Averaging into bins keeps the resolution that a long record's noise gives.
        counts = np.histogram(trace.time_s, edges_s)[0]
        sums_V = np.histogram(trace.time_s, edges_s, weights=trace.voltage_V)[0]
        time_s = (edges_s[:-1] + edges_s[1:]) / 2
        between_V = np.interp(time_s, trace.time_s, trace.voltage_V)
        trace_V = sign * np.where(counts > 0, sums_V / np.maximum(counts, 1), between_V)
        return {"trace_time_s": time_s, "trace_V": trace_V, "flags": Flag.CLIPPED * trace.clipped}

    def _failure(self, k: int, row: Row) -> InstrumentError:
        what, mend = "the oscilloscope did not trigger", "the gate's cable to it"
        if row["flags"] == Flag.CLIPPED:
            what, mend = "the trace was clipped", "the probe's attenuation and polarity"
        return InstrumentError(
            f"{_TRIES} pulses on subcell '{self.sample.subcell[k].name}' failed; at the last, "
            f"{what}. Check {mend}."
        )
