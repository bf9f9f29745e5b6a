"""Which sources of error a set of measurements has, and how large each is."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labrig.analysis.eqe import edge
from labrig.analysis.results import Evaluation
from labrig.analysis.trials import Source
from labrig.analysis.uncertainty import sources
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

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


def of(evaluation: Evaluation) -> list[Source]:
    stated = list(_stated(evaluation))
    kinds = {type(source) for source in stated}
    defaults = [source for source in _defaults(evaluation) if type(source) not in kinds]
    return [source for source in (*stated, *defaults, *_assumed(evaluation)) if source.sigma > 0]


def _stated(evaluation: Evaluation) -> Iterator[Source]:
    m = evaluation.measurements
    lights = dict.fromkeys(scan.spectrum.name for scan in m.light_ivs if scan.spectrum)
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
        gaps_eV = np.array([each.bandgap_eV for each in evaluation.eqe])
        borders_nm = [0.0, *(2 * HC_EV_NM / (gaps_eV[1:] + gaps_eV[:-1])), math.inf]
        for i, each in enumerate(evaluation.eqe):
            yield sources.Throughput(0.05, f"at {each.name}", (borders_nm[i], borders_nm[i + 1]))


def _assumed(evaluation: Evaluation) -> Iterator[Source]:
    """Errors in what the methods take for granted."""
    m, methods = evaluation.measurements, evaluation.methods
    kT_eV = thermal_voltage_V(m.temperature_K)
    for i, each in enumerate(evaluation.eqe):
        from_rig = each.curve.sigma is not None
        yield sources.EqeHeight(0.003 if from_rig else 0.02, each.name, i)
        if not math.isnan(each.j0_rad_A_cm2):
            emission = edge.emission(each.curve, m.temperature_K)
            continued = emission.share(emission.measured_to_nm, math.inf)
            j0_sigma = math.hypot(0.005 if from_rig else 0.03, 0.2 * continued)
            yield sources.BandEdge(j0_sigma * kT_eV, each.name, i)
        if m.subcell_voltages is not None:
            yield sources.GivenVoltages(0.005, each.name, i)
    best = evaluation.best
    gaps_eV = tuple(each.bandgap_eV for each in best.cell.subcells) if best else ()
    if "coupling" in methods:
        for i, subcell in enumerate(methods["coupling"].subcells):
            yield sources.MeasuredPhotocurrent(0.003, subcell.name, i)
            yield sources.PulsePlateau(1.5e-4 if i else 0.0, subcell.name, i)
        yield sources.SteadyVocHeating(_THERMAL_RESISTANCE_K_CM2_W, gaps_eV=gaps_eV)
    elif methods and len(evaluation.eqe) > 1:
        yield sources.GuessedCoupling(0.3)
    # Curves from files were taken on other days and stages, so their temperatures differ.
    offset_V = 0.003 if m.rig_time_s is None else 3e-4
    if m.light_ivs or m.voc_V:
        yield sources.LightVoltage(offset_V)
    if m.dark_iv and best:
        yield sources.DarkVoltage(offset_V)
        yield sources.DarkIvHeating(_THERMAL_RESISTANCE_K_CM2_W, gaps_eV=gaps_eV)
    if m.el or m.el_peaks or m.subcell_voltages:
        yield sources.Droop(0.03, "spectra")
    if m.photodiodes:
        yield sources.Droop(0.03, "photodiodes")
