"""Sources of error in the calibrations and in what the methods assume, one class each.

A `sigma` is relative unless its class says otherwise.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labrig.analysis.el.junctions import DEFAULT_REFRACTIVE_INDEX
from labrig.analysis.trials import Cause, Source, Unit
from labrig.analysis.uncertainty import rescaling
from labrig.analysis.uncertainty.rescaling import EVERYWHERE, Band
from labrig.data.measurements import Array, EqeCurve, Measurements
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

SCALE = Cause(
    "scale",
    "All subcells are shifted alike",
    "the absolute scale or geometry",
    None,
    True,
    Unit.FACTOR,
)


@dataclass(frozen=True)
class InBand(Source):
    band_nm: Band = EVERYWHERE


@dataclass(frozen=True)
class OfSubcell(Source):
    """`name` is the subcell's."""

    subcell: int = 0

    def _alone(self, pattern: str, words: str, unit: Unit) -> dict[Cause, str]:
        return {Cause("subcell", pattern, words.format(self.name), self.name, unit=unit): ""}

    def _with_eqe(self, m: Measurements, change: Callable[[EqeCurve], EqeCurve]) -> Measurements:
        curves = (change(each) if i == self.subcell else each for i, each in enumerate(m.eqe))
        return replace(m, eqe=tuple(curves))


def _detector_cause(name: str) -> Cause:
    words = f"the calibration of detector {name}"
    return Cause("detector", "One detector's band alone is off", words, name, True, Unit.FACTOR)


class Detector(InBand):
    """As the EQE's reference within its band, and as the photodiode of its name."""

    LABEL = "calibration of detector {}"
    FAULT_SIZE = 0.3

    @property
    def causes(self) -> dict[Cause, str]:
        return {_detector_cause(self.name): "responsivity"}

    def moved(self, m: Measurements, step: float) -> Measurements:
        curves = tuple(rescaling.eqe(each, step, self.band_nm) for each in m.eqe)
        return replace(rescaling.photodiodes(m, step, name=self.name), eqe=curves)


class Throughput(InBand):
    """Of the EL. In run files it is named for a detector, a grating and a filter."""

    LABEL = "EL throughput {}"
    FAULT_SIZE = 0.3

    @property
    def causes(self) -> dict[Cause, str]:
        if detector := re.fullmatch(r"(.+)-g\d+-f\d+", self.name):
            return {_detector_cause(detector[1]): "throughput"}
        words = f"the detector calibration {self.name}"
        return {Cause("detector", "One band alone is off", words, None, True, Unit.FACTOR): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return rescaling.el(m, step, band_nm=self.band_nm)


class RawCounts(InBand):
    """Of EL with no stated unit, which may still hold the spectrometer's response."""

    LABEL = "unknown response of the spectrometer"

    def moved(self, m: Measurements, step: float) -> Measurements:
        return rescaling.el(m, step, band_nm=self.band_nm)


class Geometry(InBand):
    """Of every photodiode sweep, or else of a table of absolute EL."""

    LABEL = "absolute scale (geometry)"
    FAULT_SIZE = 0.4

    @property
    def causes(self) -> dict[Cause, str]:
        return {SCALE: self.name}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return rescaling.photodiodes(m, step) if m.photodiodes else rescaling.el(m, step)


class Wavelength(InBand):
    """In nm, common to the EQE and the EL."""

    LABEL = "wavelength scale {}"
    FAULT_SIZE = 5.0

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The bands do not lie where the voltages put them"
        return {Cause("wavelength", pattern, f"the {self.label}", unit=Unit.NANOMETRE): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        def shifted(curve: Any) -> Any:
            nm = curve.wavelength_nm
            return replace(
                curve, wavelength_nm=np.sort(nm + step * rescaling.inside(nm, self.band_nm))
            )

        return replace(m, eqe=tuple(map(shifted, m.eqe)), el=tuple(map(shifted, m.el)))


class Temperature(InBand):
    """In K."""

    LABEL = "temperature"
    FAULT_SIZE = 8.0

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The voltages do not suit the temperature"
        return {Cause("temperature", pattern, "a wrong temperature", unit=Unit.KELVIN): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return replace(m, temperature_K=m.temperature_K + step)


class Area(InBand):
    """Every current density is a current over the area. The EQE and the spectra are not."""

    LABEL = "area"
    FAULT_SIZE = 0.3

    @property
    def causes(self) -> dict[Cause, str]:
        # What a file leaves unstated has no name, and is easily wrong.
        pattern = "All currents are off alike"
        return {Cause("area", pattern, "a wrong area", None, not self.name, Unit.FACTOR): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        factor = math.exp(step)

        def per_area(item: Any, *fields: str) -> Any:
            return item and replace(item, **{name: getattr(item, name) / factor for name in fields})

        m = rescaling.photocurrents(m, 1 / factor)
        return replace(
            m,
            area_cm2=m.area_cm2 and m.area_cm2 * factor,
            el=tuple(per_area(each, "j_A_cm2") for each in m.el),
            el_peaks=per_area(m.el_peaks, "j_A_cm2"),
            subcell_voltages=per_area(m.subcell_voltages, "j_A_cm2"),
            photodiodes=tuple(per_area(each, "j_A_cm2") for each in m.photodiodes),
            dark_iv=per_area(m.dark_iv, "j_A_cm2"),
            light_ivs=tuple(
                replace(each, curve=per_area(each.curve, "j_A_cm2")) for each in m.light_ivs
            ),
            iv_series=tuple(
                replace(each, curve=per_area(each.curve, "j_A_cm2")) for each in m.iv_series
            ),
            coupling=tuple(per_area(each, "external_A_cm2", "sigma_A_cm2") for each in m.coupling),
            pl=tuple(per_area(each, "photocurrent_A_cm2") for each in m.pl),
        )


def _with_light(m: Measurements, light: str, steps: Array) -> Measurements:
    """Each subcell's photocurrent times exp(step), under the light of this name or under all."""
    scans = tuple(
        replace(each, excess=each.excess + steps)
        if not light or (each.spectrum and each.spectrum.name == light)
        else each
        for each in m.light_ivs
    )
    gained_V = thermal_voltage_V(m.temperature_K) * float(steps.sum())
    return replace(m, light_ivs=scans, voc_V=m.voc_V and m.voc_V - gained_V)


class Intensity(InBand):
    """Of the light under which a light I-V or a stated Voc was measured."""

    LABEL = "intensity of the light {}"
    FAULT_SIZE = 0.3

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The light I-V does not suit the EQE"
        words = "the light of the measurement, if --spectrum is not that light"
        return {Cause("spectrum", pattern, words, None, not self.name, Unit.FACTOR): self.name}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return _with_light(m, self.name, np.full(len(m.eqe), step))


@dataclass(frozen=True)
class Mismatch(OfSubcell):
    """Of one subcell's photocurrent, where a simulator's spectrum is not quite the stated one."""

    light: str = ""
    LABEL = "spectral mismatch for {}"
    FAULT_SIZE = 0.1

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The light I-V does not suit the EQE"
        words = (
            "a spectrum that favours some subcells, if --spectrum is not the measurement's light"
        )
        return {Cause("spectrum", pattern, words, unit=Unit.FACTOR): f"{self.light} {self.name}"}

    def moved(self, m: Measurements, step: float) -> Measurements:
        return _with_light(m, self.light, step * (np.arange(len(m.eqe)) == self.subcell))


class EqeHeight(OfSubcell):
    LABEL = "height of the EQE of {}"
    FAULT_SIZE = 0.2

    @property
    def causes(self) -> dict[Cause, str]:
        words = "the light (--spectrum), or the height of the EQE of {}"
        return self._alone("One photocurrent alone is off", words, Unit.FACTOR)

    def moved(self, m: Measurements, step: float) -> Measurements:
        return self._with_eqe(m, lambda curve: rescaling.eqe(curve, step))


class BandEdge(OfSubcell):
    """In eV."""

    LABEL = "band edge of {}"
    FAULT_SIZE = 0.02

    @property
    def causes(self) -> dict[Cause, str]:
        words = "the band edge in the EQE of {}"
        return self._alone("One subcell alone is shifted", words, Unit.MILLIVOLT)

    def moved(self, m: Measurements, step: float) -> Measurements:
        def shifted(curve: EqeCurve) -> EqeCurve:
            return replace(curve, wavelength_nm=HC_EV_NM / (HC_EV_NM / curve.wavelength_nm + step))

        return self._with_eqe(m, shifted)


class GivenVoltages(OfSubcell):
    """In V."""

    LABEL = "given voltages of {}"
    FAULT_SIZE = 0.05

    @property
    def causes(self) -> dict[Cause, str]:
        words = "an offset in the voltages of {}"
        return self._alone("The given voltages do not add up", words, Unit.MILLIVOLT)

    def moved(self, m: Measurements, step: float) -> Measurements:
        table = m.subcell_voltages
        assert table is not None
        v_V = table.v_V + step * (np.arange(len(table.v_V)) == self.subcell)[:, None]
        return replace(m, subcell_voltages=replace(table, v_V=v_V))


class MeasuredPhotocurrent(OfSubcell):
    """In the coupling method."""

    LABEL = "measured photocurrent of {}"
    FAULT_SIZE = 0.15

    @property
    def causes(self) -> dict[Cause, str]:
        words = "the photocurrent that it gives {}"
        return self._alone("One light alone is off", words, Unit.FACTOR)

    def moved(self, m: Measurements, step: float) -> Measurements:
        return rescaling.photocurrents(m, math.exp(step), self.subcell)


class PulsePlateau(OfSubcell):
    """In V."""

    LABEL = "pulse plateau of {}"
    FAULT_SIZE = 0.02

    @property
    def causes(self) -> dict[Cause, str]:
        words = "the plateau of the pulse on {}"
        return self._alone("One pulsed Voc alone is off", words, Unit.MILLIVOLT)

    def moved(self, m: Measurements, step: float) -> Measurements:
        pulses = (replace(p, v_V=p.v_V + step * (p.subcell == self.subcell)) for p in m.pulses)
        return replace(m, pulses=tuple(pulses))


class GuessedCoupling(Source):
    LABEL = "coupling guessed as n²"

    def moved(self, m: Measurements, step: float) -> Measurements:
        index = m.refractive_index or DEFAULT_REFRACTIVE_INDEX
        return replace(m, refractive_index=index * math.exp(step / 2))
