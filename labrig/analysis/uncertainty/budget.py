"""Which sources of error a set of measurements has, and how large each is."""

import math
from collections.abc import Iterator
from dataclasses import replace

from labrig.analysis.el.drift import bands_nm
from labrig.analysis.eqe.subcells import response_in_band
from labrig.analysis.results import Evaluation
from labrig.analysis.trials import Source
from labrig.analysis.uncertainty import conditions, drift, set_lights, sources
from labrig.data.measurements import Measurements
from labrig.physics.constants import thermal_voltage_V

_STATED: dict[str, type[sources.InBand]] = {
    "detector": sources.Detector,
    "throughput": sources.Throughput,
    "geometry": sources.Geometry,
    "wavelength": sources.Wavelength,
    "temperature": sources.Temperature,
    "area": sources.Area,
    "spectrum": sources.Intensity,
}
"""By the kind of a `Systematic`."""
_THERMAL_RESISTANCE_K_CM2_W = 0.3
"""Of a cell that sits well on its stage."""
_DROOP = 0.03
"""The share of the EL that heating takes at the highest current."""
_RAW_COUNTS = 0.7
"""A spectrometer's response differs by a factor of two to five between bands and detectors."""


def of(evaluation: Evaluation) -> list[Source]:
    stated = list(_stated(evaluation))
    # A detector that served only as a photodiode has no band, and says nothing of the EQE.
    kinds = {type(each) for each in stated if getattr(each, "band_nm", None) != (0.0, 0.0)}
    defaults = [source for source in _defaults(evaluation) if type(source) not in kinds]
    found = [*stated, *defaults, *_assumed(evaluation), *set_lights.of(evaluation)]
    if not (evaluation.methods or evaluation.eqe):
        # With no optical data, another temperature is only another ideality.
        found = [source for source in found if not isinstance(source, sources.Temperature)]
    return [source for source in found if source.sigma > 0]


def _stated(evaluation: Evaluation) -> Iterator[Source]:
    m = evaluation.measurements
    lights = _lights(m)
    for each in m.systematics:
        source = _STATED[each.kind](each.sigma, each.name, each.band_nm)
        # Each solar simulator is set by itself, and errs by itself.
        for name in lights if isinstance(source, sources.Intensity) and lights else [source.name]:
            yield replace(source, name=name)


def _defaults(evaluation: Evaluation) -> Iterator[Source]:
    """For files that state no uncertainty: what a careful laboratory usually reaches."""
    m = evaluation.measurements
    yield sources.Temperature(1.0)
    yield sources.Area(0.01)
    if m.eqe:
        yield sources.Wavelength(1.0)
        yield sources.Detector(0.02, "(EQE reference)")
    if m.light_ivs or m.voc_V:
        yield sources.Intensity(0.02)
    if m.photodiodes or m.el_is_absolute:
        yield sources.Geometry(0.05)
    if m.el or m.el_peaks:
        for each, band_nm in zip(evaluation.eqe, _bands_nm(evaluation), strict=False):
            yield sources.Throughput(0.05, f"at {each.name}", band_nm)


def _bands_nm(evaluation: Evaluation) -> list[tuple[float, float]]:
    return bands_nm([each.bandgap_eV for each in evaluation.eqe])


def _lights(m: Measurements) -> list[str]:
    return list(dict.fromkeys(scan.spectrum.name for scan in m.light_ivs if scan.spectrum))


def _assumed(evaluation: Evaluation) -> Iterator[Source]:
    """Errors in what the methods take for granted."""
    m, methods = evaluation.measurements, evaluation.methods
    kT_eV = thermal_voltage_V(m.temperature_K)
    for i, each in enumerate(evaluation.eqe):
        from_rig = each.curve.sigma is not None
        # Two standard uncertainties span an artefact that could not be removed.
        unremoved = sum(response_in_band(each.curve, skipped) for skipped in m.without_eqe) / 2
        height_sigma = math.hypot(0.003 if from_rig else 0.02, unremoved, m.eqe[i].height_sigma)
        yield sources.EqeHeight(height_sigma, each.name, i)
        if each.tail is not None:
            j0_sigma = math.hypot(0.005 if from_rig else 0.03, 0.2 * each.emission.beyond_eqe)
            yield sources.BandEdge(j0_sigma * kT_eV, each.name, i)
        if m.subcell_voltages is not None:
            yield sources.GivenVoltages(0.005, each.name, i)
        if len(evaluation.eqe) > 1 and (m.light_ivs or m.voc_V):
            for light in _lights(m) or [""]:
                # Each of several matched lamps has a calibration of its own.
                is_known = from_rig and not any(scan.lamps for scan in m.light_ivs)
                yield sources.Mismatch(0.003 if is_known else 0.02, each.name, i, light)
    if (m.el or m.el_peaks) and not m.el_unit_is_stated and len(evaluation.eqe) > 1:
        yield from (sources.RawCounts(_RAW_COUNTS, "", each) for each in _bands_nm(evaluation))
    yield from drift.sources(evaluation)
    best = evaluation.best
    gaps_eV = tuple(each.bandgap_eV for each in best.cell.subcells) if best else ()
    if "coupling" in methods:
        for i, subcell in enumerate(methods["coupling"].subcells):
            yield sources.MeasuredPhotocurrent(0.003, subcell.name, i)
            yield sources.PulsePlateau(1.5e-4 if i else 0.0, subcell.name, i)
        yield conditions.SteadyVocHeating(_THERMAL_RESISTANCE_K_CM2_W, gaps_eV=gaps_eV)
    elif (methods or evaluation.partial) and len(evaluation.eqe) > 1:
        yield sources.GuessedCoupling(0.3)
    yield from _of_conditions(m, gaps_eV, has_result=best is not None)


def _of_conditions(
    m: Measurements, gaps_eV: tuple[float, ...], *, has_result: bool
) -> Iterator[Source]:
    """Each curve has the errors of where it was taken, also if it is a file beside runs."""

    def is_rigs(*fields: str) -> bool:
        return m.rig_time_s is not None and set(fields).isdisjoint(m.from_files)

    def offset_V(field: str) -> float:
        """Curves from files were taken on other days and stages, so their temperatures differ."""
        return 3e-4 if is_rigs(field) else 0.003

    def heat(*fields: str) -> float:
        """The rig limits the mean power at high current, which takes away most of the heat."""
        return 1 / 3 if is_rigs(*fields) else 1.0

    if m.light_ivs or m.voc_V:
        yield conditions.LightVoltage(offset_V("voc_V" if m.voc_V else "light_ivs"))
    if m.light_ivs and not is_rigs("light_ivs"):
        yield conditions.LightCurrent(0.003)
        yield conditions.LightIvWarming(0.2 if has_result else 0.0, gaps_eV=gaps_eV)
    if m.dark_iv and has_result:
        yield conditions.DarkVoltage(offset_V("dark_iv"))
        yield conditions.DarkCurrent(0.0 if is_rigs("dark_iv") else 0.003)
        resistance_K_cm2_W = heat("dark_iv") * _THERMAL_RESISTANCE_K_CM2_W
        yield conditions.DarkIvHeating(resistance_K_cm2_W, gaps_eV=gaps_eV)
    if m.el or m.el_peaks or m.subcell_voltages:
        yield conditions.Droop(_DROOP * heat("el", "el_peaks", "subcell_voltages"), "spectra")
    if m.photodiodes:
        yield conditions.Droop(_DROOP * heat("photodiodes"), "photodiodes")
