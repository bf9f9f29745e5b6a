"""What the procedures that work by light alone share: measuring each light's photocurrent.

A subcell's photocurrent is the stack's current while that subcell limits it, near its own short
circuit. The subcells above must be lit more brightly, and their surplus shines down on it. So
their light is lowered towards the crossover at which they have none (Nesswetter et al. 2015,
Fig. 6), for as long as that changes the current.
"""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from pymeasure.experiment import FloatParameter, IntegerParameter

from instruments.lighting import LightTimes
from procedures import checks, reverse_bias
from procedures.base import RigProcedure, Row
from procedures.bias import KT_V, bias_lights, expected_voc_V, most_current_A
from procedures.checks import CheckError
from procedures.exposure import Exposure, polarity_fluxes
from procedures.roll_call import roll_call_on_iv_route, roll_call_s, verify_lights

COLUMNS = {
    "kind": "",
    "subcell": "",  # from 0, top first
    "flux_A_cm2": "A/cm2",  # of that subcell's light, as the photocurrent at an EQE of 1
    "fluxes_A_cm2": "A/cm2",  # of every subcell's, averaged over the cell
    "lights": "",  # their places in the rig file, from 0
    "shunted_A_cm2": "A/cm2",  # what the subcell above is given for its shunt
    "set_voltage_V": "V",
    "voltage_V": "V",
    "current_A": "A",
}
SLOPE_STEP_V = 0.1

_SETTLING_S = 0.02
_READING_S = 0.05
_ONE_SUN_A_CM2 = 0.02
_TOWARDS_REVERSE_V = 0.05
"""A misjudged bias costs far less on the reverse side of short circuit than on the other."""
_COUPLED = 0.01
"""The crossover is approached until less than this share of the current is coupled light."""
_CROSSOVER_STEPS = 5
_DRIFT_V = 0.3
"""These methods rest on differences of millivolts, so a voltage may drift less than in a sweep."""
_NOISE_A, _STRAY = 5e-9, 1e-5
"""A repeated current may differ by the first, and by the second as a share of the light."""


class Kind(enum.IntEnum):
    """What a point is for. Stored in run files: never renumber."""

    BIAS = 0
    PHOTOCURRENT = 1
    COUPLING = 2
    STEADY_VOC = 3
    PULSE = 4
    SCOPE_REFERENCE = 5
    BACKGROUND = 6
    PEAK_SEARCH = 7
    PL = 8
    EL_REFERENCE = 9
    SHUNT = 10


@dataclass(frozen=True)
class _Measured:
    per_flux: float
    shunted_A_cm2: float
    """What its shunt takes at its working voltage."""


class LightProcedure(RigProcedure):
    SERIES = ("kind", "subcell")

    max_flux_mA_cm2 = FloatParameter(
        "Highest flux",
        units="mA/cm²",
        minimum=0.01,
        maximum=1e5,
        default=50,
        description="As the photocurrent at an EQE of 1; less where a light or the sample needs it",
    )
    levels = IntegerParameter(
        "Levels", minimum=3, maximum=16, default=7, description="Each has half the flux of the last"
    )
    max_drift = checks.max_drift(0.03)

    @cached_property
    def lights(self) -> list[str]:
        """One for each subcell."""
        return bias_lights(self.rig, self.sample)

    @cached_property
    def limit_A(self) -> float:
        return most_current_A(self.rig, self.sample)

    @cached_property
    def _guard(self) -> reverse_bias.Guard:
        return reverse_bias.Guard(self.rig, self.sample)

    @cached_property
    def measured(self) -> list[_Measured]:
        """The subcells so far, top first."""
        return []

    def check(self) -> None:
        super().check()
        self.ladder(0)
        if len(self.lights) > 1:
            reverse_bias.refuse(self.sample, f"Each point of {self.NAME}", self.point_s)

    def lights_used(self) -> list[str]:
        return self.lights

    def exposure(self) -> Exposure:
        """A light may go to its full flux to keep its subcell from limiting the current."""
        rig, sample = self.rig, self.sample
        lights = polarity_fluxes(rig, sample) | {n: rig.max_flux_A_cm2(n) for n in self.lights}
        return Exposure(self.limit_A, sample.min_voltage_V, sample.max_voltage_V, lights)

    def lengths(self) -> dict[str, int]:
        return dict.fromkeys(("fluxes_A_cm2", "lights"), len(self.sample.subcell))

    # Time estimates

    @cached_property
    def times(self) -> list[LightTimes]:
        return [self.rig.light_times(light) for light in self.lights]

    @property
    def point_s(self) -> float:
        return _SETTLING_S + _READING_S + sum(light.check_s for light in self.times)

    @property
    def roll_call_s(self) -> float:
        return roll_call_s(self.rig, self.lights)

    def start_s(self, subcells: slice = slice(None)) -> float:
        return sum(light.start_s for light in self.times[subcells])

    def change_s(self, subcells: slice) -> float:
        return sum(light.change_s for light in self.times[subcells])

    def photocurrents_s(self, subcell: int, levels: int) -> float:
        # The top subcell needs no crossover; below it, three steps are usual.
        steps = 3 if subcell else 1
        lights_s = self.times[subcell].change_s + steps * self.change_s(slice(subcell))
        return levels * ((1 + steps) * self.point_s + lights_s)

    # Lights

    def _lit_share(self, subcell: int) -> float:
        spot_cm2 = self.rig.spec.lights[self.lights[subcell]].spot_area_cm2
        return spot_cm2 / self.sample.area_cm2 if spot_cm2 else 1.0

    def most_A_cm2(self, subcell: int) -> float:
        return self.rig.max_flux_A_cm2(self.lights[subcell]) * self._lit_share(subcell)

    def ladder(self, subcell: int) -> list[float]:
        """The subcell's fluxes, descending."""
        allowed_A_cm2 = 0.6 * self.limit_A / self.sample.area_cm2
        top_A_cm2 = min(self.max_flux_mA_cm2 / 1e3, self.most_A_cm2(subcell), allowed_A_cm2)
        return [top_A_cm2 / 2**level for level in range(self.levels)]

    def drives_A(self, fluxes_A_cm2: Sequence[float]) -> dict[str, float]:
        return {
            light: self.rig.drive_A(light, flux / self._lit_share(subcell))
            for subcell, (light, flux) in enumerate(zip(self.lights, fluxes_A_cm2, strict=True))
        }

    def fluxes_A_cm2(self, subcell: int, own_A_cm2: float, above_A_cm2: float) -> list[float]:
        """With the subcells above able to pass this current, and those below far from limiting."""
        ample_A_cm2 = 2.5 * self.ladder(subcell)[0]
        above = [(above_A_cm2 + up.shunted_A_cm2) / up.per_flux for up in self.measured[:subcell]]
        fluxes = [*above, own_A_cm2] + [ample_A_cm2] * (len(self.lights) - subcell - 1)
        return [min(flux, self.most_A_cm2(i)) for i, flux in enumerate(fluxes)]

    def most_above_A_cm2(self, subcell: int) -> float:
        """The current that every subcell above can be made to pass."""
        most = (
            up.per_flux * self.most_A_cm2(i) - up.shunted_A_cm2
            for i, up in enumerate(self.measured[:subcell])
        )
        return min(most, default=math.inf)

    @cached_property
    def _roll_call_drives_A(self) -> dict[str, float]:
        return self.drives_A([self.ladder(k)[0] for k in range(len(self.lights))])

    def diagnose(self) -> None:
        self.rig.select_purpose("iv")
        verify_lights(self.rig, self.sample, self._roll_call_drives_A)

    def confirm_points(self) -> None:
        """The roll call finds a light that has failed, and the repeats one that failed briefly."""
        drives_A = self._roll_call_drives_A
        self.repeat_points(before=partial(roll_call_on_iv_route, self.rig, self.sample, drives_A))

    @property
    def allowed_V(self) -> float:
        return self.max_drift * _DRIFT_V

    # Points

    def setting(self, kind: Kind, subcell: int, fluxes_A_cm2: Sequence[float]) -> Row:
        return {
            "kind": kind,
            "subcell": subcell,
            "flux_A_cm2": fluxes_A_cm2[subcell],
            "fluxes_A_cm2": list(fluxes_A_cm2),
            "lights": [list(self.rig.spec.lights).index(light) for light in self.lights],
        }

    def point(
        self, kind: Kind, subcell: int, fluxes_A_cm2: Sequence[float], voltage_V: float = math.nan
    ) -> Row:
        """At open circuit, unless a voltage is given."""
        if voltage_V < self.sample.min_voltage_V:
            voltage_V = self.sample.min_voltage_V
        measure = partial(self._read_lit, tuple(fluxes_A_cm2), voltage_V)
        setting = self.setting(kind, subcell, fluxes_A_cm2)
        if subcell and kind == Kind.PHOTOCURRENT:
            setting["shunted_A_cm2"] = self.measured[subcell - 1].shunted_A_cm2
        row = self.take_in_range(measure, set_voltage_V=voltage_V, **setting)
        floor_A = _NOISE_A + _STRAY * max(fluxes_A_cm2) * self.sample.area_cm2
        if math.isnan(voltage_V):
            self.repeat_later(row, measure, voltage_V=self.allowed_V)
        else:
            allowed_A = self.max_drift * abs(row["current_A"]) + floor_A
            self.repeat_later(row, measure, current_A=allowed_A)
        return row

    def _read_lit(self, fluxes_A_cm2: Sequence[float], voltage_V: float) -> Row:
        rig = self.rig
        self.diagnose()
        rig.set_lights(self.drives_A(fluxes_A_cm2))
        if math.isnan(voltage_V):
            rig.set_current(self.sample, 0.0)
        else:
            self._guard.set_voltage(voltage_V, self.limit_A, _SETTLING_S)
        rig.clock.wait(_SETTLING_S)
        row = self.read_cell()
        self._guard.release()  # the next light may take seconds to come on
        return row

    def others_V(self, subcell: int, fluxes_A_cm2: Sequence[float]) -> float:
        """Voc − Voc,i: the terminal voltage that puts a subcell near its own short circuit."""
        voc_V = self.point(Kind.BIAS, subcell, fluxes_A_cm2)["voltage_V"]
        own_V = expected_voc_V(self.sample.subcell[subcell].bandgap_eV)
        own_V += 1.2 * KT_V * math.log(fluxes_A_cm2[subcell] / _ONE_SUN_A_CM2)
        return voc_V - max(own_V, 0.0) - _TOWARDS_REVERSE_V

    def measure_photocurrents(self, subcell: int, fluxes_A_cm2: Sequence[float]) -> None:
        """At each flux, brightest first, that the other lights can outdo. Go from the top down."""
        del self.measured[subcell:]  # in case the procedure has started again
        below = [self.most_A_cm2(i) / 2 for i in range(subcell + 1, len(self.lights))]
        ceiling_A_cm2 = min([self.most_above_A_cm2(subcell) / 1.3, *below])
        if not ceiling_A_cm2 > 0:
            raise CheckError(
                f"A subcell above '{self.sample.subcell[subcell].name}' is shunted so badly that "
                "its light cannot bring it to its working voltage. Use the EL procedures."
            )
        brightest, *dimmer = dict.fromkeys(min(flux, ceiling_A_cm2) for flux in fluxes_A_cm2)
        photocurrent_A_cm2, first = self._photocurrent_A_cm2(subcell, brightest)
        self._require_response(subcell, photocurrent_A_cm2 / brightest)
        shunted_A_cm2 = self._shunted_A_cm2(subcell, first)
        self.measured.append(_Measured(photocurrent_A_cm2 / brightest, shunted_A_cm2))
        for flux in dimmer:
            # With less, the subcell's own Voc collapses and its short circuit cannot be found.
            if flux > 2 * shunted_A_cm2:
                self._photocurrent_A_cm2(subcell, flux)

    def _shunted_A_cm2(self, subcell: int, limited: Row) -> float:
        """From the slope at a point where the subcell limits."""
        voltage_V = limited["set_voltage_V"] - SLOPE_STEP_V
        lower = self.point(Kind.SHUNT, subcell, limited["fluxes_A_cm2"].tolist(), voltage_V)
        step_V = limited["voltage_V"] - lower["voltage_V"]
        if step_V < SLOPE_STEP_V / 10:
            return 0.0
        slope = max(limited["current_A"] - lower["current_A"], 0.0) / step_V / self.sample.area_cm2
        return slope * expected_voc_V(self.sample.subcell[subcell].bandgap_eV)

    def _require_response(self, subcell: int, per_flux: float) -> None:
        if not per_flux > 0.02:
            raise CheckError(
                f"Light '{self.lights[subcell]}' gives subcell "
                f"'{self.sample.subcell[subcell].name}' next to no photocurrent. Check that every "
                "light reaches the cell, the contacts and polarity, and the sample file's gaps."
            )

    def _photocurrent_A_cm2(self, subcell: int, flux_A_cm2: float) -> tuple[float, Row]:
        """Also the first reading, at which the subcells above have the most to spare."""
        first_A_cm2 = min(2 * flux_A_cm2, self.most_above_A_cm2(subcell))
        others_V = self.others_V(subcell, self.fluxes_A_cm2(subcell, flux_A_cm2, first_A_cm2))
        above_A_cm2, estimate_A_cm2 = first_A_cm2, flux_A_cm2
        last: tuple[float, float] | None = None
        rows = []
        for _ in range(_CROSSOVER_STEPS):
            # The subcells above lose voltage with their surplus.
            sunk_V = subcell * 2 * KT_V * math.log(first_A_cm2 / (above_A_cm2 - estimate_A_cm2))
            fluxes = self.fluxes_A_cm2(subcell, flux_A_cm2, above_A_cm2)
            rows.append(self.point(Kind.PHOTOCURRENT, subcell, fluxes, others_V - sunk_V))
            estimate_A_cm2 = j_A_cm2 = -rows[-1]["current_A"] / self.sample.area_cm2
            if not (subcell and 0 < j_A_cm2 < 0.995 * above_A_cm2):
                break
            if last:
                slope = min(max((last[1] - j_A_cm2) / (last[0] - above_A_cm2), 0.0), 0.7)
                estimate_A_cm2 = max(j_A_cm2 - slope * above_A_cm2, 0.0) / (1 - slope)
                if j_A_cm2 - estimate_A_cm2 < _COUPLED * j_A_cm2:
                    break
            last = above_A_cm2, j_A_cm2
            above_A_cm2 = estimate_A_cm2 + 0.25 * (above_A_cm2 - estimate_A_cm2)
        return estimate_A_cm2, rows[0]
