"""Subcell I-V from EL on an arbitrary scale, the EQE and one Voc (Roensch et al., 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis import iv
from labrig.analysis.el import curves, emission_bands, junctions
from labrig.analysis.el.curves import ElResult
from labrig.analysis.eqe.subcells import lacking, photocurrents_A_cm2, scan_photocurrents_A_cm2
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.constants import thermal_voltage_V

_TOLERANCE_V = 1e-5
_MOST_ROUNDS = 8
_SEARCHED_V = 0.001
"""Once the scale is this close, the elements that were found are kept."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RelativeResult(ElResult):
    refinement: float
    """The logarithm of the EL's scale over the one that Eq. 5 gives."""


def lacks(measurements: Measurements) -> list[str]:
    has_voc = measurements.voc_V or measurements.light_ivs or measurements.steady_voc
    needs = {
        "EL at two or more currents (--el)": emission_bands.has_sweep(measurements),
        "one Voc (--voc or --light-iv)": has_voc,
    }
    return lacking(measurements) + [what for what, is_there in needs.items() if not is_there]


def analyze(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: RelativeResult | None = None,
) -> RelativeResult:
    bands = [emission_bands.require_seen(band) for band in emission_bands.bands(measurements, eqe)]
    at_voc_A_cm2, voc_V = reference(measurements, options, eqe)
    lit_A_cm2 = photocurrents_A_cm2(eqe, options.spectrum)
    if options.kirchartz:
        at_voc_A_cm2, lit_A_cm2 = (np.full(len(eqe), j.min()) for j in (at_voc_A_cm2, lit_A_cm2))
    if voc_V >= sum(subcell.bandgap_eV for subcell in eqe):
        raise AnalysisError(
            f"A Voc of {voc_V:g} V is above the sum of the gaps. Give it in volts, and give the "
            "EQE of every subcell."
        )
    for band, j_A_cm2 in zip(bands, at_voc_A_cm2, strict=True):
        if j_A_cm2 < 0.01 * band.j_A_cm2[0]:
            raise AnalysisError(
                f"The light of the Voc gives {band.name} only {1e3 * j_A_cm2:.2g} mA/cm², far "
                "below any EL reading. Use a Voc with every subcell lit."
            )

    # Eq. 5 gives the scale at once. The coupling depends on it, so it is then refined.
    kT_V = thermal_voltage_V(measurements.temperature_K)
    log_excitations = [
        np.interp(np.log(j), np.log(band.j_A_cm2), np.log(band.excitation))
        for band, j in zip(bands, at_voc_A_cm2, strict=True)
    ]
    first = (voc_V / kT_V - sum(log_excitations)) / len(bands)
    log_scale = first + (near.refinement if near else 0.0)
    before = near.circuit if near else None
    for _ in range(_MOST_ROUNDS):
        readings = [band.reading(np.exp(log_scale), measurements.temperature_K) for band in bands]
        circuit, warnings = junctions.build(readings, measurements, options, eqe, before)
        open_V = np.array(stack.subcell_vocs_V(circuit.cell, at_voc_A_cm2))
        missing_V = voc_V - open_V.sum()
        if abs(missing_V) < _TOLERANCE_V:
            break
        if before is None and abs(missing_V) < _SEARCHED_V:
            before = circuit
        log_scale += missing_V / kT_V / max(-np.expm1(-open_V / kT_V).sum(), 0.5)
    if abs(missing_V) > 100 * _TOLERANCE_V:
        raise AnalysisError(f"No scale of the EL gives a Voc of {voc_V:g} V. Check that value.")

    if near is None:
        warnings += emission_bands.doubts(bands, measurements.temperature_K)
        warnings += curves.implausible_yields(circuit, readings)
    injected_A_cm2 = emission_bands.injected_A_cm2(measurements)
    plain = curves.result(
        circuit, readings, measurements, lit_A_cm2, options, warnings, injected_A_cm2, near
    )
    return RelativeResult(**vars(plain), refinement=float(log_scale - first))


def reference(
    measurements: Measurements, options: Options, eqe: Sequence[SubcellEqe]
) -> tuple[Array, float]:
    """The photocurrents and the Voc that fix the EL's scale."""
    if measurements.voc_V is not None:
        spectrum = measurements.voc_spectrum or options.spectrum
        return photocurrents_A_cm2(eqe, spectrum), measurements.voc_V
    lights = iv.steady(measurements.light_ivs)
    for light in sorted(lights, key=lambda light: not iv.is_under(light, options.spectrum)):
        if (figures := iv.figures(light.curve)) is not None:
            return scan_photocurrents_A_cm2(eqe, light, options.spectrum), figures.voc_V
    steady = measurements.steady_voc
    if steady is None or len(steady.photocurrents_A_cm2) != len(eqe):
        raise AnalysisError(
            f"The light I-V in {iv.sources(measurements.light_ivs)} does not run from short to "
            "open circuit, so it gives no Voc to fix the EL's scale. State one with --voc."
        )
    return np.array(steady.photocurrents_A_cm2), steady.voc_V
