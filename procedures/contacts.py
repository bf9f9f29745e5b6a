"""Checks of the cell's wiring and of its darkness, made before any real current flows."""

import math
from collections.abc import Callable
from contextlib import suppress

from instruments.errors import LimitError, TripError
from instruments.rig import Rig
from instruments.roles import SmuReading
from instruments.spec import SampleSpec
from procedures import reverse_bias
from procedures.bias import KT_V
from procedures.checks import ContactError, LightError

CLEAR_V = 0.05
"""A photovoltage beyond this shows the polarity."""
_NO_VOLTAGE_V = 0.005
"""What no cell stays below at a forward current, but open sense leads do."""

_FLUX_A_CM2 = 0.002
_PROBES_A_CM2 = (1e-6, 1e-4, 1e-2)
_CHARGE_C_CM2 = 3e-7
"""What a typical stack's capacitance takes before its voltage shows."""
_MOST_CHARGES, _CHARGED_V = 150, 0.02
_SMALLEST_LIMIT_A = 1e-6
_SETTLING_S = 0.02
READING_S = 0.06
_STRAY_V = 0.1
_STRAY = 0.2
"""The share of the lowest injected current that stray light may generate."""


def verify_contacts(rig: Rig, sample: SampleSpec) -> None:
    """Raise ContactError for reversed polarity, an open contact or open sense leads.

    It returns at once if they have passed since everything was last switched off.
    """

    def verify() -> None:
        if not _is_shown_by_light(rig, sample):
            probe_contacts(rig, sample)

    rig.ensure("contacts", sample.name, verify)


def polarity_light(rig: Rig, sample: SampleSpec) -> dict[str, float]:
    """The drive of the most harmless light that needs no operator, if there is one."""
    if _absent_lights(rig):
        return {}  # another light than the one that the dry run showed would be a surprise
    usable: list[tuple[bool, bool, int, str]] = []
    for name, light in rig.spec.lights.items():
        is_absorbed = (light.wavelength_nm or 0) < sample.subcell[-1].gap_nm
        if is_absorbed and not rig.light_is_manual(name):
            with suppress(LimitError):
                rig.check_light(name)
                usable.append((rig.light_is_laser(name), bool(light.spectrum), len(usable), name))
    if not usable:
        return {}
    _, is_simulator, _, name = min(usable)
    if is_simulator:
        return {name: rig.spec.lights[name].max_drive_A}
    return {name: rig.drive_A(name, min(_FLUX_A_CM2, rig.max_flux_A_cm2(name)))}


def _absent_lights(rig: Rig) -> list[str]:
    return [light for light in rig.spec.lights if rig.driver_of(light) in rig.absent]


def contacts_s(rig: Rig, sample: SampleSpec) -> float:
    lights_s = sum(rig.light_times(light).start_s for light in polarity_light(rig, sample))
    return 6 * READING_S + (lights_s or 3 * _CHARGE_C_CM2 / _PROBES_A_CM2[0])


def _is_shown_by_light(rig: Rig, sample: SampleSpec) -> bool:
    """False where the light gives no clear voltage, as it may not reach the cell on every route."""
    if not (drives_A := polarity_light(rig, sample)):
        return False
    rig.set_lights({})
    dark_V = open_circuit_V(rig, sample)
    try:
        rig.set_lights(drives_A)
        lit_V = open_circuit_V(rig, sample)
    except TripError:  # an open interlock must not block a step that needs no light
        lit_V = dark_V
    rig.set_lights({})
    if max(lit_V, lit_V - dark_V) < -CLEAR_V:
        raise lit_in_reverse(sample, lit_V)
    return min(lit_V, lit_V - dark_V) > CLEAR_V


def open_circuit_V(rig: Rig, sample: SampleSpec) -> float:
    rig.set_current(sample, 0.0)
    rig.clock.wait(_SETTLING_S)
    return rig.read_cell().voltage_V


def lit_in_reverse(sample: SampleSpec, voltage_V: float) -> ContactError:
    return _reversed(sample, f"under light it gives {voltage_V:.3g} V at zero current")


def _reversed(sample: SampleSpec, evidence: str) -> ContactError:
    edit = "remove reversed = true from" if sample.reversed else "set reversed = true in"
    return ContactError(
        f"The polarity of sample '{sample.name}' is reversed: {evidence}. "
        f"Swap the leads, or {edit} the sample file."
    )


def probe_contacts(rig: Rig, sample: SampleSpec) -> None:
    """Small currents, each with the lowest voltage limit at which a forward diode must pass it."""
    rig.set_lights({})
    last_V = None
    for j_A_cm2 in _PROBES_A_CM2:
        current_A = min(j_A_cm2 * sample.area_cm2, sample.max_current_A)
        limit_V = min(_highest_forward_V(sample, j_A_cm2), sample.max_voltage_V)
        reading = _pass(rig, sample, current_A, limit_V)
        if reading.voltage_V < -CLEAR_V:
            raise lit_in_reverse(sample, reading.voltage_V)
        if reading.current_A < -current_A:
            return  # stray light drives a current against the probe, as only a forward cell can
        if reading.in_compliance:
            if not _pass(rig, sample, -current_A, limit_V).in_compliance:
                raise _reversed(sample, f"it passes {current_A:.2g} A only backwards")
            if last_V is None:
                raise ContactError(
                    f"Sample '{sample.name}' passes no current in either direction: "
                    f"{current_A:.2g} A needs more than {limit_V:.3g} V. A contact is open, or the "
                    "sample file lacks a subcell or has too low a max_voltage_V."
                )
            return  # a resistor has no polarity
        if last_V is not None and CLEAR_V < reading.voltage_V < 10 * last_V:
            return  # a hundred times the current for a little more voltage is a forward diode
        last_V = reading.voltage_V
    if reading.voltage_V < _NO_VOLTAGE_V:
        raise no_voltage(sample, current_A)


def no_voltage(sample: SampleSpec, current_A: float) -> ContactError:
    return ContactError(
        f"Sample '{sample.name}' shows no voltage at {current_A:.2g} A. The sense leads are open, "
        "or the cell is shorted. Connect the sense leads, or set four_wire = false in the rig file."
    )


def _pass(rig: Rig, sample: SampleSpec, current_A: float, limit_V: float) -> SmuReading:
    rig.set_current(sample, current_A, limit_V)
    reading = rig.read_cell()
    for _ in range(_MOST_CHARGES):
        rig.clock.wait(max(_CHARGE_C_CM2 * sample.area_cm2 / abs(current_A), _SETTLING_S))
        last_V, reading = reading.voltage_V, rig.read_cell()
        # A capacitance that is still charging would pass for a forward diode.
        if reading.in_compliance or abs(reading.voltage_V - last_V) < _CHARGED_V:
            break
    rig.set_current(sample, 0.0, limit_V)
    return reading


def _highest_forward_V(sample: SampleSpec, j_A_cm2: float) -> float:
    """Even in the radiative limit, a junction stays this far below its band gap."""
    below_gap_V = (0.2 + KT_V * math.log(0.03 / j_A_cm2)) * sample.temperature_K / 300
    return sum(max(subcell.bandgap_eV - below_gap_V, 0.1) for subcell in sample.subcell)


def verify_darkness(
    rig: Rig, sample: SampleSpec, lowest_A: float, warn: Callable[[str], None]
) -> None:
    """Raise LightError if stray light would matter beside the lowest injected current."""

    def verify() -> None:
        rig.set_lights({})
        _refuse_stray_current(rig, sample, lowest_A)
        # Light on one subcell alone gives a voltage but no current. So does a harmless trace of
        # light on all of them, and two terminals cannot tell the two apart.
        if not (stray_V := _lasting_V(rig, sample)):
            return
        seen = f"Sample '{sample.name}' gives {stray_V:.2g} V with every light switched off."
        if absent := _absent_lights(rig):
            raise LightError(f"{seen} Light '{absent[0]}' does not answer, and may still be on.")
        warn(f"{seen} If a light or a shutter is stuck, the voltages of this step are too high.")

    rig.ensure("darkness", (sample.name, lowest_A), verify)


def _refuse_stray_current(rig: Rig, sample: SampleSpec, lowest_A: float) -> None:
    limit_A = min(max(lowest_A, _SMALLEST_LIMIT_A), sample.max_current_A)
    # Stray light would put a subcell in reverse bias.
    guard, longest_s = reverse_bias.Guard(rig, sample), reverse_bias.limit_s(sample) / 2
    # The cell first gives up the charge that it holds.
    for wait_s in (min(each_s, longest_s) for each_s in (_SETTLING_S, 0.2, 1.0, 4.0)):
        guard.set_voltage(0.0, limit_A, wait_s)
        rig.clock.wait(wait_s)
        if not (stray_A := -rig.read_cell().current_A) > _STRAY * limit_A:
            guard.release()
            return
    raise LightError(
        f"Sample '{sample.name}' is not in the dark: it gives at least {stray_A:.2g} A at "
        "short circuit. Shut out the room's light, and check that no light or shutter is stuck."
    )


def _lasting_V(rig: Rig, sample: SampleSpec) -> float:
    """The open-circuit voltage, or 0 where it is small or dying away as stored charge does."""
    last_V = 0.0
    for wait_s in (0.1, 0.3, 1.0):
        rig.set_current(sample, 0.0)
        rig.clock.wait(wait_s)
        if (now_V := rig.read_cell().voltage_V) < max(0.9 * last_V, _STRAY_V):
            return 0.0
        last_V = now_V
    return last_V
