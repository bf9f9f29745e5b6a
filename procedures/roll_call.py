"""Whether each light reaches the cell. A driver that reports "on" does not prove it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from instruments.rig import Rig
from instruments.spec import SampleSpec
from procedures.checks import LightError
from procedures.contacts import (
    CLEAR_V,
    READING_S,
    lit_in_reverse,
    open_circuit_V,
    probe_contacts,
    verify_darkness,
)

_DIMMED = 0.1
_RESPONSE_V = 0.001
"""A tenth of the light costs a healthy subcell 60 mV, and a badly shunted one still this."""
_PATIENCE_S = 10.0
"""Longer than a laser driver's usual switch-on delay."""
_WEAKEST_A_CM2 = 1.5e-3
"""A tenth of a sun. Stray light is judged against this."""


def verify_lights(rig: Rig, sample: SampleSpec, drives_A: Mapping[str, float]) -> None:
    """`roll_call`, unless these lights have passed one since everything was last switched off."""
    refuse_other_light(rig, sample, list(drives_A))
    rig.ensure("roll call", sorted(drives_A), partial(roll_call, rig, sample, drives_A))


def refuse_other_light(rig: Rig, sample: SampleSpec, lights: Sequence[str]) -> None:
    """Raise LightError if a bright light is on besides these. A manual one may be on already."""

    def verify() -> None:
        rig.set_lights({})
        if open_circuit_V(rig, sample) > CLEAR_V:
            verify_darkness(rig, sample, _WEAKEST_A_CM2 * sample.area_cm2, warn=lambda _: None)

    if not any(map(rig.light_is_manual, lights)):
        rig.ensure("no other light", sample.name, verify)


def roll_call(rig: Rig, sample: SampleSpec, drives_A: Mapping[str, float]) -> None:
    """Raise LightError, or ContactError. No current flows unless a light fails."""
    if silent := silent_lights(rig, sample, drives_A):
        raise no_response(silent)


def roll_call_on_iv_route(rig: Rig, sample: SampleSpec, drives_A: Mapping[str, float]) -> None:
    rig.select_purpose("iv")
    roll_call(rig, sample, drives_A)


def no_response(lights: Sequence[str]) -> LightError:
    names = " or ".join(f"'{light}'" for light in lights)
    return LightError(
        f"The cell's voltage does not follow light {names}. The light is dark, blocked or stuck "
        "although its driver obeys, or its subcell is dead. Check the light, its shutter and its "
        "interlock."
    )


def silent_lights(rig: Rig, sample: SampleSpec, drives_A: Mapping[str, float]) -> list[str]:
    """Those that can be dimmed without changing the open-circuit voltage."""
    rig.set_lights(drives_A)
    start_s, first_V = rig.clock.now_s(), open_circuit_V(rig, sample)

    def still_silent(lights: Iterable[str]) -> list[str]:
        return [light for light in lights if not _responds(rig, sample, drives_A, light)]

    silent = still_silent(drives_A)
    while silent and rig.clock.now_s() - start_s < _PATIENCE_S:
        rig.clock.wait(0.5)
        silent = still_silent(silent)
    if silent:  # a lead that is open, or was until now, looks the same
        probe_contacts(rig, sample)
        silent = still_silent(silent)
    if not silent and open_circuit_V(rig, sample) - first_V > CLEAR_V:
        # One of them came on later than its driver says, and will do so again.
        for light in drives_A:
            late_s = rig.extra_delays_s.get(light, 0.0) + rig.clock.now_s() - start_s
            rig.extra_delays_s[light] = min(late_s, 2 * _PATIENCE_S)
    return silent


def _responds(rig: Rig, sample: SampleSpec, drives_A: Mapping[str, float], light: str) -> bool:
    def voltage_V(drive_A: float) -> float:
        rig.set_current(sample, 0.0)
        rig.set_lights({**drives_A, light: drive_A})
        return open_circuit_V(rig, sample)

    spec, full_A = rig.spec.lights[light], drives_A[light]
    before_V = voltage_V(full_A)
    if rig.light_is_manual(light):
        dimmed_V, after_V = 0.0, before_V
    else:
        # Dimming, unlike switching off, does not start a laser's delay again.
        dimmed_A = spec.threshold_A + _DIMMED * (full_A - spec.threshold_A)
        dimmed_V = voltage_V(0.0 if spec.spectrum else min(dimmed_A, full_A))
        after_V = voltage_V(full_A)
    # A negative voltage alone proves nothing: a dark subcell may hold a reverse charge.
    if after_V < -CLEAR_V and dimmed_V - max(before_V, after_V) > _RESPONSE_V:
        raise lit_in_reverse(sample, after_V)
    return min(before_V, after_V) - dimmed_V > _RESPONSE_V


def roll_call_s(rig: Rig, lights: Sequence[str]) -> float:
    """Once the lights are on."""
    changes_s = sum(2 * rig.light_times(light).change_s for light in lights)
    return changes_s + (2 + 3 * len(lights)) * READING_S
