"""Forward current through the dark cell, without cooking it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pymeasure.experiment import FloatParameter

from instruments.errors import LimitError
from instruments.rig import Rig
from instruments.spec import SampleSpec
from procedures import contacts, soak
from procedures.base import Flag, RigProcedure, Row, all_flags, smu_row
from procedures.bias import expected_voc_V, most_current_A
from procedures.exposure import Exposure, polarity_fluxes

USUAL_MAX_MA_CM2 = 530.0
MEAN_POWER_W_CM2 = 0.5
"""Above this the current is pulsed, so that the cell dissipates no more on average."""

_QUICK_A_CM2 = 1e-3
"""From here on, the current charges any cell's capacitance sooner than it can be read."""
_LARGE_F_CM2 = 1e-6
"""Ten times the capacitance of a typical stack."""
_CHARGING = 0.01
"""A point has settled once that capacitance would take less than this share of the current."""
_NOISE_V = 3e-4
_HIGHEST_V = 10.0
_REVERSALS, _RINGING_V = 5, 3e-3
"""A voltage that turns back this often is not charging. Beyond this size it is not noise either."""
_READING_S = 0.045
_CONDUCTING_A_CM2, _SHORT_V = 1e-4, 1e-3
"""Less than this voltage at this current is under 10 Ω cm², which no working cell has."""


def lowest_density(default_mA_cm2: float) -> FloatParameter:
    return FloatParameter(
        "Lowest current density", units="mA/cm²", minimum=1e-6, maximum=1e5, default=default_mA_cm2
    )


def highest_density() -> FloatParameter:
    return FloatParameter(
        "Highest current density",
        units="mA/cm²",
        minimum=0,
        maximum=1e5,
        default=0,
        description=f"0 means {USUAL_MAX_MA_CM2:g}, or as near as the limits allow",
    )


def highest_current_A(rig: Rig, sample: SampleSpec, asked_mA_cm2: float) -> float:
    """What was asked for, checked; for 0, the usual sweep's end or as near as the limits allow."""
    if asked_mA_cm2:
        current_A = asked_mA_cm2 * 1e-3 * sample.area_cm2
        rig.check_cell(sample, current_A, sample.max_voltage_V)
        return current_A
    return min(USUAL_MAX_MA_CM2 * 1e-3 * sample.area_cm2, most_current_A(rig, sample))


def currents_A(
    rig: Rig, sample: SampleSpec, min_mA_cm2: float, max_mA_cm2: float, count: int
) -> list[float]:
    """Evenly spaced in the logarithm, ascending."""
    lowest_A = min_mA_cm2 * 1e-3 * sample.area_cm2
    highest_A = highest_current_A(rig, sample, max_mA_cm2)
    if not lowest_A < highest_A:
        raise LimitError(
            f"min_mA_cm2 = {min_mA_cm2:g} must be below the highest current density, "
            f"{highest_A / sample.area_cm2 * 1e3:g} mA/cm²."
        )
    return np.geomspace(lowest_A, highest_A, count).tolist()


class Injecting(RigProcedure):
    """A procedure that can wait for a slow cell at each current, or inject only briefly."""

    settle_s = soak.settle_time()
    rest_s = FloatParameter(
        "Rest",
        units="s",
        minimum=0,
        maximum=1e4,
        default=0,
        description="Above 0, the current flows only while a point is read, and then this passes",
    )
    rest_mA_cm2 = FloatParameter(
        "Current density at rest",
        units="mA/cm²",
        minimum=0,
        maximum=1e5,
        default=0,
        description="Near the photocurrent, it keeps a slow cell as it is at open circuit",
    )

    _has_timed_out = False

    def _currents_A(self) -> list[float]:
        raise NotImplementedError

    @property
    def _rest_A(self) -> float:
        return self.rest_mA_cm2 * 1e-3 * self.sample.area_cm2

    def check(self) -> None:
        super().check()
        if self.rest_mA_cm2 and not self.rest_s:
            raise LimitError("rest_mA_cm2 applies only between brief injections. Give rest_s too.")
        self.rig.check_cell(self.sample, self._rest_A, self.sample.max_voltage_V)
        highest_A = max(self._currents_A())
        held_A = self._rest_A if self.rest_s else highest_A if self.settle_s else 0.0
        if expected_rest(self.sample, held_A):
            raise LimitError(
                f"{self.NAME} would hold {1e3 * held_A / self.sample.area_cm2:.4g} mA/cm², which "
                f"heats the cell with more than {MEAN_POWER_W_CM2:g} W/cm². Lower "
                + ("rest_mA_cm2." if self.rest_s else "that current, or leave out settle_s.")
            )

    def exposure(self) -> Exposure:
        return exposure(self.rig, self.sample, [*self._currents_A(), self._rest_A])

    def waits_s(self, currents: int) -> float:
        """The expected wait for a steady cell, on a route where the current changes this often."""
        return soak.expected_s(self.settle_s) * (1 if self.rest_s else currents)

    def inject(self, current_A: float, read: Callable[[], Row]) -> Row:
        rig, sample = self.rig, self.sample
        held_A = self._rest_A if self.rest_s else current_A
        if self.settle_s or self.rest_s:
            rig.ensure("steady current", held_A, partial(self._hold, held_A))
        row = inject(rig, sample, current_A, read)
        if self.rest_s:
            rig.set_current(sample, held_A)
            rig.clock.wait(self.rest_s)
        return row

    def _hold(self, current_A: float) -> None:
        rig = self.rig
        rig.set_lights({})
        rig.set_current(self.sample, current_A)
        if not (current_A and self.settle_s):
            return
        if not (
            soak.until_steady(rig, self.settle_s, is_voltage_held=False) or self._has_timed_out
        ):
            self._has_timed_out = True
            self.emit("notice", soak.unsteady(self.NAME, self.settle_s))


def exposure(rig: Rig, sample: SampleSpec, currents_A: Sequence[float]) -> Exposure:
    return Exposure(max(currents_A), 0.0, sample.max_voltage_V, polarity_fluxes(rig, sample))


def verify_cell(procedure: RigProcedure, lowest_A: float) -> None:
    """Call with the route in place. `lowest_A` is the lowest current that will be injected."""
    rig, sample = procedure.rig, procedure.sample
    contacts.verify_contacts(rig, sample)
    contacts.verify_darkness(rig, sample, lowest_A, partial(procedure.emit, "notice"))


def inject(rig: Rig, sample: SampleSpec, current_A: float, read: Callable[[], Row] = dict) -> Row:
    """`read` and the cell's own reading at this current; then a rest, if it was a hot one."""
    rig.set_lights({})
    start_s, j_A_cm2 = rig.clock.now_s(), current_A / sample.area_cm2
    rig.set_current(sample, current_A)
    flags = Flag(0) if _settles(rig, j_A_cm2) else Flag.UNSETTLED
    row, cell = read(), smu_row(rig.read_cell())
    if j_A_cm2 >= _CONDUCTING_A_CM2 and abs(cell["voltage_V"]) < _SHORT_V:
        raise contacts.no_voltage(sample, current_A)
    excess = _excess(sample, current_A, cell["voltage_V"])
    if excess > 0:
        rig.set_current(sample, 0.0)
        rig.clock.wait(excess * (rig.clock.now_s() - start_s))
    return row | cell | {"flags": flags | all_flags(row, cell)}


def _settles(rig: Rig, j_A_cm2: float) -> bool:
    """Wait until the current has charged the cell's capacitance.

    The slope must be small twice running, because one subcell may discharge while another charges.
    """
    if not 0 < j_A_cm2 < _QUICK_A_CM2:
        return True
    clock, changes_V, reversals = rig.clock, [math.inf], 0
    deadline_s = clock.now_s() + max(_HIGHEST_V * _LARGE_F_CM2 / j_A_cm2, 1.0)
    last_V, last_s = rig.read_cell().voltage_V, clock.now_s()
    while last_s < deadline_s and reversals < _REVERSALS:
        clock.wait(_interval_s(j_A_cm2))
        now_V, now_s = rig.read_cell().voltage_V, clock.now_s()
        changes_V.append(now_V - last_V)
        allowed_V = _CHARGING * j_A_cm2 / _LARGE_F_CM2 * (now_s - last_s)
        if not max(map(abs, changes_V[-2:])) > allowed_V:
            return True
        reversals += changes_V[-1] * changes_V[-2] < 0
        last_V, last_s = now_V, now_s
    return reversals == _REVERSALS and max(map(abs, changes_V[-_REVERSALS:])) < _RINGING_V


def _interval_s(j_A_cm2: float) -> float:
    """Long enough for the slope that is allowed to show above the noise."""
    return _NOISE_V * _LARGE_F_CM2 / (_CHARGING * j_A_cm2)


def expected_settling_s(sample: SampleSpec, current_A: float) -> float:
    j_A_cm2 = current_A / sample.area_cm2
    return 3 * _READING_S + 3 * _interval_s(j_A_cm2) if 0 < j_A_cm2 < _QUICK_A_CM2 else 0.0


def expected_rest(sample: SampleSpec, current_A: float) -> float:
    """Seconds of rest for each second at this current."""
    voltage_V = sum(expected_voc_V(subcell.bandgap_eV) + 0.15 for subcell in sample.subcell)
    return max(_excess(sample, current_A, voltage_V), 0.0)


def _excess(sample: SampleSpec, current_A: float, voltage_V: float) -> float:
    return current_A * voltage_V / sample.area_cm2 / MEAN_POWER_W_CM2 - 1
