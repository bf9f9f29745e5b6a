"""The cell during an EQE scan: its bias lights, its voltage, and the current that they give."""

import enum
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

from pymeasure.experiment import FloatParameter

from instruments.errors import InstrumentError, LimitError
from instruments.spec import RouteSpec
from procedures import checks, soak
from procedures.base import Flag, Row
from procedures.bias import bias_lights, most_current_A, shine
from procedures.checks import CheckError, LightError
from procedures.contacts import open_circuit_V, verify_contacts
from procedures.exposure import Exposure, polarity_fluxes
from procedures.limiting import Bias, check_room, find_bias
from procedures.roll_call import no_response, refuse_other_light, silent_lights
from procedures.scan import ScanProcedure

_USUAL_A_CM2, _WEAKEST_A_CM2 = 0.03, 5e-4
_LIMITED = 0.2
"""The share of the full flux that a limiting subcell usually passes, with its coupled light."""
_HEADROOM = 0.9
_SHIFT, _FLOOR = 0.1, 2e-3
"""How far the bias current may move: as a share of itself, and of the full flux's current."""
_SOAKED_SHIFT = 0.4
"""How far it may move while a slow cell settles."""
_SETTLING_S = 0.05
_BELOW_THE_KNEE_V = 0.3
_UNHINDERED = 0.45
"""As a share of the flux: less than a working subcell's EQE, and more than coupling can supply."""
_AC_COUPLING_S, _HARMLESS_V = 1.0, 0.1


class Kind(enum.IntEnum):
    """What a point is. Stored in run files: never renumber."""

    BIAS_SEARCH = 0
    DARK = 1
    SIGNAL = 2
    LAMP = 3
    NO_RESPONSE = 4
    SHUNTED = 5
    """The last two have no readings. Each says why its subcell was skipped."""


class BiasedProcedure(ScanProcedure):
    bias_mA_cm2 = FloatParameter(
        "Bias light",
        units="mA/cm²",
        minimum=0,
        maximum=1e4,
        default=0,
        description="The highest flux used; 0 means 30, or what the lights and limits allow",
    )
    max_drift = checks.max_drift(0.03)
    settle_s = soak.settle_time()

    _silent: Sequence[str] | None = None
    """The lights of the subcells that the first roll call found shorted."""
    _dc_V = 0.0

    @cached_property
    def lights(self) -> list[str]:
        return bias_lights(self.rig, self.sample) if len(self.sample.subcell) > 1 else []

    def lights_used(self) -> list[str]:
        return self.lights

    @property
    def cell_route(self) -> str:
        return self.rig.spec.routes_for("eqe")[0]

    # Limits

    @property
    def _amplifier(self) -> RouteSpec:
        return self.rig.spec.routes[self.cell_route]

    @property
    def _gain_V_A(self) -> float:
        return self._amplifier.gain_V_A or math.nan

    @property
    def _amplifier_A(self) -> float:
        return _HEADROOM * self._amplifier.max_output_V / self._gain_V_A

    def _wanted_A_cm2(self) -> float:
        most = [most_current_A(self.rig, self.sample) / self.sample.area_cm2]
        most += map(self.rig.max_flux_A_cm2, self.lights)
        if self.bias_mA_cm2 / 1e3 > min(most):
            raise LimitError(
                f"bias_mA_cm2 = {self.bias_mA_cm2:g} is more than the lights and the current "
                f"limit allow, {min(most) * 1e3:.4g} mA/cm²."
            )
        return self.bias_mA_cm2 / 1e3 or min(_USUAL_A_CM2, *most)

    @cached_property
    def full_A_cm2(self) -> float:
        """The highest flux: what was asked for, or else as much as the amplifier can take."""
        wanted_A_cm2 = self._wanted_A_cm2()
        fitting_A_cm2 = self._amplifier_A / _LIMITED / self.sample.area_cm2
        if not self.lights or wanted_A_cm2 <= fitting_A_cm2:
            return wanted_A_cm2
        if self.bias_mA_cm2 or fitting_A_cm2 < _WEAKEST_A_CM2:
            raise LimitError(self._saturation(wanted_A_cm2))
        return fitting_A_cm2

    def _saturation(self, flux_A_cm2: float) -> str:
        current_A, route = _LIMITED * flux_A_cm2 * self.sample.area_cm2, self._amplifier
        return (
            f"A bias light of {1e3 * flux_A_cm2:.3g} mA/cm² gives about {1e3 * current_A:.3g} mA, "
            f"which at gain_V_A = {self._gain_V_A:g} needs {current_A * self._gain_V_A:.3g} V from "
            f"the amplifier; max_output_V of [routes.{self.cell_route}] is {route.max_output_V:g}. "
            f"Use a gain or a sense resistor below {_HEADROOM * route.max_output_V / current_A:.3g}"
            " V/A, or lower bias_mA_cm2."
        )

    @cached_property
    def limit_A(self) -> float:
        """No subcell generates more than the full flux."""
        return min(self.full_A_cm2 * self.sample.area_cm2, self._amplifier_A)

    def check(self) -> None:
        super().check()
        self.rig.check_cell(self.sample, self.limit_A)
        if self.lights:
            check_room(self.sample)

    def warnings(self) -> list[str]:
        if self.full_A_cm2 == (wanted_A_cm2 := self._wanted_A_cm2()):
            return super().warnings()
        lowered = f"The bias light is lowered to {1e3 * self.full_A_cm2:.3g} mA/cm². "
        return [*super().warnings(), lowered + self._saturation(wanted_A_cm2)]

    def exposure(self) -> Exposure:
        if not self.lights:
            return Exposure(
                self.limit_A, 0.0, self.sample.max_voltage_V, polarity_fluxes(self.rig, self.sample)
            )
        lights = dict.fromkeys(self.lights, self.full_A_cm2)
        return Exposure(self.limit_A, self.sample.min_voltage_V, self.sample.max_voltage_V, lights)

    # The rig's state for one point

    def diagnose(self) -> None:
        self.rig.select_route(self.cell_route)
        if self.lights:
            refuse_other_light(self.rig, self.sample, self.lights)
            self.rig.ensure("roll call", self.lights, self._call_lights)
        else:
            verify_contacts(self.rig, self.sample)

    def _call_lights(self) -> Sequence[str]:
        """Raises for a light that is silent, unless its subcell was a short from the first call."""
        drives_A = {light: self.rig.drive_A(light, self.full_A_cm2) for light in self.lights}
        silent = silent_lights(self.rig, self.sample, drives_A)
        if self._silent is None:
            self._silent = silent if silent and self._passes_current() else []
        if failed := [light for light in silent if light not in self._silent]:
            raise no_response(failed)
        return silent

    def confirm_lights(self) -> None:
        """A light that fails between two subcells moves no bias current, so it is called again."""
        if self.lights and self.upcoming is None:
            self.diagnose()
            try:
                self._call_lights()
            except LightError as error:
                raise CheckError(str(error)) from error

    def _passes_current(self) -> bool:
        """A shorted subcell lets the others' current through. A dark one would limit with them."""
        rig, sample = self.rig, self.sample
        shine(rig, self.lights, [self.limit_A / sample.area_cm2] * len(self.lights))
        voltage_V = max(open_circuit_V(rig, sample) - _BELOW_THE_KNEE_V, 0.0)
        rig.set_voltage(sample, voltage_V, self.limit_A)
        rig.clock.wait(_SETTLING_S)
        return -rig.read_cell().current_A > _UNHINDERED * self.limit_A

    def apply(self, bias: Bias) -> Row:
        self.diagnose()
        if bias.voltage_V is None:
            # First, since under the new lights the old voltage may reverse a subcell.
            self.rig.set_current(self.sample, 0.0)
        shine(self.rig, self.lights, bias.fluxes_A_cm2 if self.lights else ())
        if bias.voltage_V is None:
            return {"fluxes_A_cm2": bias.fluxes_A_cm2}
        self.rig.set_voltage(self.sample, bias.voltage_V, self.limit_A)
        return {"fluxes_A_cm2": bias.fluxes_A_cm2, "set_voltage_V": bias.voltage_V}

    def settled(self, bias: Bias | None) -> Bias | None:
        """The applied bias, with the current that it gives once a slow cell is steady."""

        def wait() -> Bias | None:
            if not (bias and self.settle_s):
                return bias
            if not soak.until_steady(self.rig, self.settle_s, is_voltage_held=True):
                self.emit("notice", soak.unsteady(self.NAME, self.settle_s))
            now_A = self.rig.read_cell().current_A
            is_near = abs(now_A - bias.current_A) < _SOAKED_SHIFT * abs(bias.current_A)
            return replace(bias, current_A=now_A) if is_near else bias

        return self.rig.ensure("steady bias", bias, wait)

    def coupled_at_s(self, bias: Bias | None) -> float:
        """When the lock-in's AC coupling will have blocked this bias current, or its absence."""

        def deadline_s() -> float:
            before_V, self._dc_V = self._dc_V, abs(bias.current_A) * self._gain_V_A if bias else 0.0
            step_V = max(before_V, self._dc_V)
            return self.rig.clock.now_s() + _AC_COUPLING_S * math.log1p(step_V / _HARMLESS_V)

        return self.rig.ensure("AC coupling", bias, deadline_s)

    def has_moved(self, bias: Bias, signal: Row, cell: Row) -> bool:
        """Whether the DC current shows that the subcell no longer limits as it did."""
        # The chopped beam adds a mean current about as large as its rms.
        allowed_A = _SHIFT * abs(bias.current_A) + 2 * signal["r_V"] / self._gain_V_A
        allowed_A += _FLOOR * max(bias.fluxes_A_cm2) * self.sample.area_cm2
        return bool(self.lights) and abs(cell["current_A"] - bias.current_A) > allowed_A

    def failure(self, row: Row) -> InstrumentError:
        is_moved = int(row["flags"]) & Flag.BIAS
        if is_moved and self._silent:
            return no_response(self._silent)
        return self.or_slow(super().failure(row))

    def or_slow(self, error: InstrumentError) -> InstrumentError:
        """A cell that has not settled fails the same checks as a light that drifts."""
        if self.settle_s or not isinstance(error, CheckError):
            return error
        return CheckError(f"{error} For a slow cell, such as a perovskite, give settle_s.")

    # The search

    def bias_for(self, subcell: int) -> Bias | str:
        """Or a sentence that says why the subcell has to be skipped."""
        if not self.lights:
            return Bias((0.0,), 0.0, 0.0)
        for share in (1, 1 / 3, 1 / 9):
            rows: list[Row] = []
            take = partial(self._search_point, subcell, rows)
            if bias := find_bias(take, self.sample, subcell, share * self.full_A_cm2):
                self.repeat_points()
                return bias
            if self.limit_A < self._amplifier_A or not any(row["flags"] for row in rows):
                break  # a weaker light helps only where the amplifier was the obstacle
        light = list(self.rig.spec.lights).index(self.lights[subcell])
        kind = self.take(partial(self._why_skipped, subcell), subcell=subcell, light=light)["kind"]
        self.repeat_points()
        return self._skipped(subcell, Kind(int(kind)))

    def _search_point(self, subcell: int, rows: list[Row], bias: Bias) -> Row:
        def measure() -> Row:
            self.rig.select_route(self.cell_route)
            self.rig.block_beam()
            state = self.apply(bias)
            self.rig.clock.wait(_SETTLING_S)
            if bias.voltage_V is None:
                # The search relies on the others' voltages and on their coupled light.
                soak.until_steady(self.rig, self.settle_s, is_voltage_held=False)
            return state | self.read_cell()

        voltage = {} if bias.voltage_V is None else {"set_voltage_V": bias.voltage_V}
        rows.append(row := self.take(measure, subcell=subcell, kind=Kind.BIAS_SEARCH, **voltage))
        if bias.voltage_V is not None:
            # Loose, since a trial may lie on the steep part of the curve.
            full_A = max(bias.fluxes_A_cm2) * self.sample.area_cm2
            allowed_A = self.max_drift * (5 * abs(row["current_A"]) + 0.1 * full_A)
            self.repeat_later(row, measure, current_A=allowed_A)
        return row

    def _why_skipped(self, subcell: int) -> Row:
        self.rig.select_route(self.cell_route)
        silent = self._call_lights()
        self.repeat_points()
        return {"kind": Kind.NO_RESPONSE if self.lights[subcell] in silent else Kind.SHUNTED}

    def _skipped(self, subcell: int, kind: Kind) -> str:
        why = {
            Kind.NO_RESPONSE: f"It gives no voltage under light '{self.lights[subcell]}' but "
            "passes the others' current, so it is probably dead or shorted.",
            Kind.SHUNTED: "It responds to its light, so it is probably shunted. Otherwise check "
            "each light's max_flux_mA_cm2, and the sample file's gaps.",
        }[kind]
        name = self.sample.subcell[subcell].name
        return f"No bias light made subcell '{name}' limit the current. {why}"
