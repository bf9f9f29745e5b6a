"""Sources of error in how a curve was taken: offsets, heating, and the droop of the EL.

A `sigma` is relative unless its class says otherwise.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from labrig.analysis.trials import Cause, Source, Unit
from labrig.analysis.uncertainty import rescaling
from labrig.data.measurements import Array, IvCurve, Measurements, SteadyVoc

# Each steady voltage is read after its own time, so each is a part of its own.
_HEATING = Cause(
    "heating",
    "The difference is growing with the light and the current",
    "heating",
    is_usual=True,
    may_be_one_subcell=True,
)
_VOLTAGE_ABOVE_GAP_V = 0.2
"""A junction loses (Eg + this - V)/T per kelvin."""
_PHOTON_ABOVE_GAP_EV = 0.6
"""Typical of the light that the rig has for each subcell."""


def _raised(curve: IvCurve, step_V: Array | float) -> IvCurve:
    return replace(curve, v_V=curve.v_V + step_V)


def _scaled(curve: IvCurve, step: float) -> IvCurve:
    return replace(curve, j_A_cm2=curve.j_A_cm2 * math.exp(step))


def _offset_cause(pattern: str, words: str) -> Cause:
    return Cause("temperature", pattern, words, unit=Unit.MILLIVOLT, may_be_one_subcell=True)


class LightVoltage(Source):
    """In V, as from another temperature during the measurements under light."""

    LABEL = "voltage of the light I-V"
    FAULT_SIZE = 0.03

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The voltage under light alone is off"
        words = "another temperature under the light, a misstated Voc, or a loss at the contacts"
        return {_offset_cause(pattern, words): "", _HEATING: self.label}

    def moved(self, m: Measurements, step: float) -> Measurements:
        scans = tuple(replace(each, curve=_raised(each.curve, step)) for each in m.light_ivs)
        return replace(m, light_ivs=scans, voc_V=m.voc_V and m.voc_V + step)


class LightCurrent(Source):
    """Of the light I-V alone, as when the lit area is not quite the cell's."""

    LABEL = "current of the light I-V"
    FAULT_SIZE = 0.3

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The current of the light I-V does not suit its voltage"
        words = "a mask, or a wrong area or unit, in the light I-V alone"
        return {Cause("area", pattern, words, unit=Unit.FACTOR): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        scans = (replace(each, curve=_scaled(each.curve, step)) for each in m.light_ivs)
        return replace(m, light_ivs=tuple(scans))


class DarkCurrent(Source):
    LABEL = "current of the dark I-V"
    FAULT_SIZE = 0.5

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The current of the dark I-V does not suit its voltage"
        words = "a wrong area or unit in the dark I-V alone"
        return {Cause("area", pattern, words, unit=Unit.FACTOR, shows_strain=False): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return replace(m, dark_iv=m.dark_iv and _scaled(m.dark_iv, step))


class DarkVoltage(Source):
    """In V."""

    LABEL = "voltage of the dark I-V"
    FAULT_SIZE = 0.03

    @property
    def causes(self) -> dict[Cause, str]:
        pattern, words = "The dark I-V alone is off", "another temperature during the dark I-V"
        return {_offset_cause(pattern, words): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return replace(m, dark_iv=m.dark_iv and _raised(m.dark_iv, step))


@dataclass(frozen=True)
class _Heating(Source):
    """A thermal resistance, in K cm²/W."""

    gaps_eV: tuple[float, ...] = ()
    FAULT_SIZE = 15.0

    @property
    def causes(self) -> dict[Cause, str]:
        return {_HEATING: self.label}

    def _change_V(self, m: Measurements, v_V: Any, rise_K: Any) -> Any:
        cold_V = sum(gap_eV + _VOLTAGE_ABOVE_GAP_V for gap_eV in self.gaps_eV)
        return (v_V - cold_V) * rise_K / m.temperature_K


class DarkIvHeating(_Heating):
    LABEL = "heating during the dark I-V"

    def moved(self, m: Measurements, step: float) -> Measurements:
        dark = m.dark_iv
        assert dark is not None
        rise_K = step * dark.v_V * dark.j_A_cm2
        return replace(m, dark_iv=_raised(dark, self._change_V(m, dark.v_V, rise_K)))


class LightIvWarming(_Heating):
    """In K: how much warmer the cell is under the light."""

    LABEL = "temperature during the light I-V"
    FAULT_SIZE = 6.0

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The light I-V is that of another temperature"
        words = "a cell that is warmer or colder under the light"
        cause = _offset_cause(pattern, words)
        return {replace(cause, is_usual=True, unit=Unit.KELVIN, shows_strain=False): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        scans = (
            replace(each, curve=_raised(each.curve, self._change_V(m, each.curve.v_V, step)))
            for each in m.light_ivs
        )
        return replace(m, light_ivs=tuple(scans))


class SteadyVocHeating(_Heating):
    LABEL = "heating during the steady Voc"

    def moved(self, m: Measurements, step: float) -> Measurements:
        def warmed(each: SteadyVoc) -> SteadyVoc:
            pairs = zip(each.photocurrents_A_cm2, self.gaps_eV, strict=False)
            rise_K = step * sum(j * (gap_eV + _PHOTON_ABOVE_GAP_EV) for j, gap_eV in pairs)
            return replace(each, voc_V=each.voc_V + self._change_V(m, each.voc_V, rise_K))

        series = tuple(map(warmed, m.voc_series))
        return replace(m, steady_voc=m.steady_voc and warmed(m.steady_voc), voc_series=series)


class Droop(Source):
    """Per A/cm²: heating and lateral transport in the "spectra" or the "photodiodes"."""

    LABEL = "EL at high current ({})"
    FAULT_SIZE = 1.0

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The difference is growing with current"
        words = "series resistance, heating or lateral transport"
        return {
            Cause("high-current", pattern, words, is_usual=True): self.name,
            _HEATING: self.label,
        }

    def moved(self, m: Measurements, step: float) -> Measurements:
        rescaled = rescaling.photodiodes if self.name == "photodiodes" else rescaling.el
        return rescaled(m, 0.0, per_A_cm2=step)
