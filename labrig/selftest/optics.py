"""The checks of the chopped beam: the chopper, the lamp, the EQE route and the detectors."""

import math
from collections.abc import Iterator

from instruments.rig import Rig
from instruments.roles import AuxiliaryInputs
from labrig.selftest.probe import current_A, short_circuit
from labrig.selftest.verdicts import Verdict, near, skipped, within
from procedures.base import Flag
from procedures.lamp import MONITOR_RANGE_V
from procedures.lockin import LockInReader

_CHOPPER_TOLERANCE = 0.02
_FROM_HARMONIC_HZ = 10.0
"""At 30 ms and 24 dB per octave, 5 % of a hum that is this far away passes the filter."""
_TIME_CONSTANT_S = 0.1
_BEAM_NM = 700.0
_BEAM_A = 1e-8
_RMS_PER_MEAN = 2 * math.sqrt(2) / math.pi
"""The fundamental of a square wave that starts from zero, over its mean."""
_GAIN_SHARES = (0.7, 1.1)
"""A wide beam is chopped into a rounded wave. A sine would read 0.79 of a square wave."""
_SECOND_ORDER_PERCENT = 1.0
_LEAK_VISIBLE_V = 1e-5
"""One percent of this is above the input noise of a lock-in."""
_SIGNAL_OVER_DARK = 20.0
_NO_SHUTTER = "The monochromator has no shutter, and [optics] has no dark_filter."


def _lacks(rig: Rig, *roles: str) -> str | None:
    if missing := [role for role in roles if role not in rig.spec.instruments]:
        return f"The rig has no {' and no '.join(missing)}."
    return None if rig.spec.optics else "The rig file has no [optics] table."


def _signal_V(rig: Rig) -> complex:
    """NaN if the lock-in is overloaded or unlocked."""
    reader = LockInReader(rig)
    row = reader.read(reader.time_constant_s(_TIME_CONSTANT_S))
    is_spoilt = row["flags"] & (Flag.OVERLOAD | Flag.UNLOCKED)
    return complex(math.nan) if is_spoilt else complex(row["x_V"], row["y_V"])


def chopper(rig: Rig) -> Iterator[Verdict]:
    if reason := _lacks(rig, "lockin"):
        yield skipped("Chopper", reason)
        return
    _signal_V(rig)  # starts the chopper, and gives the lock-in time to lock
    found_Hz, mains_Hz = rig.lockin.read().reference_Hz, rig.mains_Hz
    advice = (
        "Set the chopper to the rig file's chopper_Hz, and check the cable from its reference "
        "output to the lock-in."
    )
    stated_Hz = rig.optics.chopper_Hz
    yield near("Chopper frequency", found_Hz, "Hz", stated_Hz, _CHOPPER_TOLERANCE, advice)
    if found_Hz > 0:
        harmonic_Hz = max(round(found_Hz / mains_Hz), 1) * mains_Hz
        name = f"Chopper from {mains_Hz:g} Hz harmonics"
        advice = (
            f"Hum at {harmonic_Hz:g} Hz passes the lock-in's filter. Use a chopper_Hz between "
            f"two harmonics, such as {harmonic_Hz + mains_Hz / 2:g}."
        )
        yield within(name, abs(found_Hz - harmonic_Hz), "Hz", _FROM_HARMONIC_HZ, math.inf, advice)


def monitor(rig: Rig) -> Iterator[Verdict]:
    name, number = "Lamp monitor", rig.spec.optics and rig.spec.optics.monitor_input
    if not number or _lacks(rig, "lockin") or not isinstance(rig.lockin, AuxiliaryInputs):
        yield skipped(name, "The rig has no monitor_input on a lock-in.")
        return
    advice = f"Check the lamp, and the monitor's gain and cable to auxiliary input {number}."
    yield within(name, rig.lockin.aux_input_V(number), "V", *MONITOR_RANGE_V, advice)


def eqe_route(rig: Rig) -> Iterator[Verdict]:
    """The source-measure unit reads the mean of the current whose modulation the lock-in reads."""
    routes = rig.spec.routes_for("eqe")
    reason = _lacks(rig, "lockin", "monochromator") if routes else "The rig has no eqe route."
    if reason or not rig.can_block_beam:
        yield skipped("EQE route", reason or _NO_SHUTTER)
        return
    beam_nm = min(max(_BEAM_NM, rig.optics.from_nm), rig.optics.to_nm)
    if beam_nm > 1.5 * _BEAM_NM:
        yield skipped("EQE route", "A silicon photodiode is blind in the optics' range.")
        return
    rig.select_route(routes[0])
    rig.tune(beam_nm, dark=True)
    dark_A, dark_V = short_circuit(rig), _signal_V(rig)
    rig.tune(beam_nm)
    beam_A, beam_V = abs(current_A(rig) - dark_A), abs(_signal_V(rig) - dark_V)
    advice = "Check the lamp, the shutter, the exit port, and that the beam meets the diode."
    beam = within(f"Beam at {beam_nm:g} nm", beam_A, "A", _BEAM_A, math.inf, advice)
    yield beam
    if beam.status == "fail":
        yield skipped("Gain of the EQE route", "It needs the beam.")
        return

    stated_V_A = rig.spec.routes[routes[0]].gain_V_A or 0.0
    low, high = (share * stated_V_A for share in _GAIN_SHARES)
    advice = f"Check the lock-in's cable, and gain_V_A in [routes.{routes[0]}] against the circuit."
    if math.isnan(beam_V):
        advice = "The lock-in is overloaded, or has no reference from the chopper."
    gain_V_A = beam_V / (_RMS_PER_MEAN * beam_A)
    yield within("Gain of the EQE route", gain_V_A, "V/A", low, high, advice)
    yield _second_order(rig, dark_V, beam_V)


def _second_order(rig: Rig, dark_V: complex, beam_V: float) -> Verdict:
    """Silicon is blind at twice the beam's wavelength, so all that it sees there is a leak."""
    double_nm = 2 * _BEAM_NM
    name = f"Second order at {double_nm:g} nm"
    if not rig.optics.from_nm <= _BEAM_NM < double_nm <= rig.optics.to_nm:
        return skipped(name, f"The optics do not span {_BEAM_NM:g} to {double_nm:g} nm.")
    if not beam_V >= _LEAK_VISIBLE_V:
        return skipped(name, "The lock-in reads too little of the beam, or nothing.")
    position = rig.tune(double_nm).filter
    percent = 100 * abs(_signal_V(rig) - dark_V) / beam_V
    advice = f"Filter {position} must block {_BEAM_NM:g} nm. Check the filters in [optics]."
    return within(name, percent, "%", -math.inf, _SECOND_ORDER_PERCENT, advice)


def reference_detector(rig: Rig, route: str) -> Iterator[Verdict]:
    """In the middle of its range, the beam must stand well above the reading without it."""
    detector = str(rig.spec.routes[route].detector)
    name, spec = f"Detector '{detector}'", rig.spec.detectors[detector]
    if (reason := _lacks(rig, "lockin", "monochromator")) or not rig.can_block_beam:
        yield skipped(name, reason or _NO_SHUTTER)
        return
    ends_nm = max(spec.from_nm, rig.optics.from_nm), min(spec.to_nm, rig.optics.to_nm)
    middle_nm = round(sum(ends_nm) / 2)
    rig.select_route(route)
    rig.tune(middle_nm, dark=True)
    dark_V = abs(_signal_V(rig))
    rig.tune(middle_nm)
    lit_V = abs(_signal_V(rig))
    advice = "Check the lamp, the shutter, and the detector's place, power and cable."
    if math.isnan(lit_V + dark_V):
        advice = "The lock-in is overloaded, or has no reference from the chopper."
        lit_V, dark_V = math.nan, 0.0
    least_V = _SIGNAL_OVER_DARK * max(dark_V, rig.lockin.ranges_V[0])
    yield within(f"{name} at {middle_nm} nm", lit_V, "V", least_V, math.inf, advice)
