"""Where the voltage is lost between the gap and the Voc (Rau et al., 2017).

Gap/q - Voc = thermodynamic + photocurrent + edge + non-radiative, in this order:

    Voc,DB  = kT/q ln(J_DB / J0,DB)      for a step at the gap
    Voc,rad = kT/q ln(J_L / J0,rad)      for the measured EQE

The radiative loss Voc,DB - Voc,rad is the sum of the photocurrent and the edge losses.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.analysis.eqe.subcells import descend, photocurrents_A_cm2
from labrig.analysis.results import Evaluation, MethodResult, Options, SubcellEqe
from labrig.data.measurements import Array, Measurements
from labrig.physics import detailed_balance
from labrig.physics.constants import thermal_voltage_V

_ABOVE_LIMIT = "it would put the measured Voc above the radiative limit"
_NEAR_LIGHT = 0.2
"""In the logarithm of a photocurrent. Up to this, n = 2 in place of 1 is 5 mV a subcell."""


@dataclass(frozen=True)
class Losses:
    """Of one subcell, or summed over the stack. What is unknown is NaN."""

    thermodynamic_loss_V: float
    voc_detailed_balance_V: float
    photocurrent_loss_V: float
    edge_loss_V: float
    radiative_loss_V: float
    voc_rad_V: float
    non_radiative_loss_V: float = math.nan
    voc_V: float = math.nan

    def at(self, voc_V: float) -> "Losses":
        return replace(self, non_radiative_loss_V=self.voc_rad_V - voc_V, voc_V=voc_V)


@dataclass(frozen=True)
class VoltageLosses:
    subcells: tuple[Losses, ...] = ()
    """As in the results' `eqe`."""
    stack: Losses | None = None
    """None unless the curves are those of all subcells of one stack."""


def of(evaluation: Evaluation) -> VoltageLosses:
    """From the EQE and a measured Voc. Two terminals show only the sum of the subcells' Voc."""
    m, eqe = evaluation.measurements, evaluation.eqe
    gaps_eV = [subcell.bandgap_eV for subcell in eqe]
    if not eqe:
        return VoltageLosses()
    ideal_A_cm2 = detailed_balance.above_gaps_A_cm2(gaps_eV, evaluation.options.spectrum)
    if descend(gaps_eV):
        ideal_A_cm2 = np.diff(ideal_A_cm2, prepend=0.0)
    if m.without_eqe:
        # The light that a skipped subcell takes from those below it is not known.
        highest_eV = max(each.nominal_gap_eV for each in m.without_eqe)
        ideal_A_cm2[np.array(gaps_eV) < highest_eV] = math.nan
    subcells = [_of_subcell(s, j, m.temperature_K) for s, j in zip(eqe, ideal_A_cm2, strict=True)]
    if m.without_eqe or not descend(gaps_eV):
        return VoltageLosses(tuple(subcells))
    summed = Losses(*np.sum([astuple(each) for each in subcells], axis=0).tolist())
    # A circuit carries a Voc from one light to another better than ideal diodes do.
    voc_V = measured_voc_V(m, evaluation.options, eqe, may_correct=evaluation.best is None)
    stack = summed.at(voc_V)
    return VoltageLosses((stack,) if len(eqe) == 1 else tuple(subcells), stack)


def with_method(losses: VoltageLosses, result: MethodResult, *, is_partial: bool) -> VoltageLosses:
    """With the method's Voc wherever none was measured. A partial one lacks the bottom subcell."""

    def filled(each: Losses, voc_V: float) -> Losses:
        return each.at(voc_V) if math.isnan(each.voc_V) else each

    vocs_V = [subcell.voc_V for subcell in result.subcells] + [math.nan] * is_partial
    if losses.stack is None or len(vocs_V) != len(losses.subcells):
        return losses
    subcells = tuple(map(filled, losses.subcells, vocs_V))
    return VoltageLosses(subcells, filled(losses.stack, sum(vocs_V)))


def _of_subcell(subcell: SubcellEqe, ideal_A_cm2: float, temperature_K: float) -> Losses:
    gap_eV = subcell.bandgap_eV if subcell.tail else math.nan
    lit_A_cm2, j0_A_cm2 = (
        subcell.photocurrent_A_cm2,
        detailed_balance.j0_A_cm2(gap_eV, temperature_K),
    )
    ideal_V = detailed_balance.voc_V(float(ideal_A_cm2), j0_A_cm2, temperature_K)
    sharp_V = detailed_balance.voc_V(lit_A_cm2, j0_A_cm2, temperature_K)
    radiative_V = detailed_balance.voc_V(lit_A_cm2, subcell.j0_rad_A_cm2, temperature_K)
    return Losses(
        thermodynamic_loss_V=gap_eV - ideal_V,
        voc_detailed_balance_V=ideal_V,
        photocurrent_loss_V=ideal_V - sharp_V,
        edge_loss_V=sharp_V - radiative_V,
        radiative_loss_V=ideal_V - radiative_V,
        voc_rad_V=radiative_V,
    )


def within_voc(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: tuple[SubcellEqe, ...] | None = None,
) -> tuple[SubcellEqe, ...]:
    """Without a response below the gap that alone would put the Voc above its radiative limit."""

    def limit_V(subcells: Sequence[SubcellEqe]) -> float:
        return sum(
            detailed_balance.voc_V(s.photocurrent_A_cm2, s.j0_rad_A_cm2, measurements.temperature_K)
            for s in subcells
        )

    without = tuple(
        each.with_tail(replace(each.tail, is_kept=False, ambiguity=_ABOVE_LIMIT))
        if each.tail and each.tail.is_kept and not each.tail.is_from_el
        else each
        for each in eqe
    )
    if without == eqe or options.keep_subgap:
        return eqe
    if near is not None:
        return without if any(s.tail and s.tail.ambiguity == _ABOVE_LIMIT for s in near) else eqe
    voc_V = measured_voc_V(measurements, options, eqe, may_correct=True)
    return without if limit_V(eqe) < voc_V < limit_V(without) else eqe


def measured_voc_V(
    m: Measurements, options: Options, eqe: Sequence[SubcellEqe], *, may_correct: bool
) -> float:
    """The stated one, or else that of a light I-V, under the spectrum of the analysis.

    With `may_correct`, one under a light near that spectrum is corrected as for ideal diodes.
    """
    found: list[tuple[float, Spectrum | None, Array | float]] = []
    if m.voc_V is not None:
        found.append((m.voc_V, m.voc_spectrum, 0.0))
    scans = iv.steady(m.light_ivs)
    for scan in sorted(scans, key=lambda scan: not iv.is_under(scan, options.spectrum)):
        if figures := iv.figures(scan.curve):
            light = None if iv.is_under(scan, options.spectrum) else scan.spectrum
            found.append((figures.voc_V, light, scan.excess))
    for voc_V, light, excess in found:
        if light is None or (may_correct and is_near(eqe, light)):
            brighter = excess + (_log_ratios(eqe, light) if light else np.zeros(len(eqe)))
            return voc_V - thermal_voltage_V(m.temperature_K) * float(brighter.sum())
    return math.nan


def is_near(eqe: Sequence[SubcellEqe], light: Spectrum) -> bool:
    """Whether a measurement under this light can be corrected to the spectrum of the analysis."""
    return bool(eqe) and bool(np.all(abs(_log_ratios(eqe, light)) < _NEAR_LIGHT))


def _log_ratios(eqe: Sequence[SubcellEqe], light: Spectrum) -> Array:
    own_A_cm2 = np.array([each.photocurrent_A_cm2 for each in eqe])
    return np.log(photocurrents_A_cm2(eqe, light).clip(1e-12) / own_A_cm2.clip(1e-12))
