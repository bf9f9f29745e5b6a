"""What a solar simulator gives each subcell, against what a standard spectrum does.

With J(E) the photocurrent under the spectrum E, the simulator's E and the standard's E0:

    current ratio    G = J_subcell(E) / J_subcell(E0)
    mismatch factor  M = G / (J_reference(E) / J_reference(E0))

The scales of both responses cancel in G, and that of E cancels too in M.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.analysis.results import Evaluation
from labrig.data.measurements import Array, EqeCurve, IvCurve, LightIv
from labrig.physics.photocurrent import photocurrent_A_cm2


@dataclass(frozen=True, eq=False)
class Comparison:
    """The photocurrents of a stack under two lights, top first."""

    names: tuple[str, ...]
    light: Spectrum
    lit_A_cm2: Array
    standard_A_cm2: Array

    @property
    def current_ratios(self) -> Array:
        return self.lit_A_cm2 / self.standard_A_cm2

    @property
    def limiting(self) -> str:
        return self.names[int(self.lit_A_cm2.argmin())]

    @property
    def limiting_under_standard(self) -> str:
        return self.names[int(self.standard_A_cm2.argmin())]

    @property
    def balances(self) -> Array:
        """Each current ratio over that of the subcell which limits under the standard."""
        own = self.current_ratios[self.standard_A_cm2.argmin()]
        return self.current_ratios / own if own > 0 else np.full(len(self.names), np.nan)


def compare(
    names: Sequence[str], curves: Sequence[EqeCurve], light: Spectrum, standard: Spectrum
) -> Comparison:
    lit_A_cm2, standard_A_cm2 = (
        np.maximum([photocurrent_A_cm2(curve, spectrum) for curve in curves], 0.0)
        for spectrum in (light, standard)
    )
    return Comparison(tuple(names), light, lit_A_cm2, standard_A_cm2)


def set_by(reference: EqeCurve, light: Spectrum, standard: Spectrum) -> Spectrum:
    """The light, scaled until the reference cell gives its current under the standard."""
    factor = photocurrent_A_cm2(reference, standard) / photocurrent_A_cm2(reference, light)
    return replace(light, irradiance_W_m2_nm=factor * light.irradiance_W_m2_nm)


def uncovered_share(curve: EqeCurve, light: Spectrum, standard: Spectrum) -> float:
    """Of the photocurrent under the standard, from where the light was not measured."""
    first_nm, last_nm = light.range_nm
    nm = standard.wavelength_nm
    nm = np.concatenate([[first_nm], nm[(nm > first_nm) & (nm < last_nm)], [last_nm]])
    within = np.interp(nm, standard.wavelength_nm, standard.irradiance_W_m2_nm, 0, 0)
    # Noise below zero would hide a part of the band.
    curve = replace(curve, eqe=curve.eqe.clip(0))
    covered_A_cm2 = photocurrent_A_cm2(curve, Spectrum("", nm, within))
    return 1 - covered_A_cm2 / photocurrent_A_cm2(curve, standard)


def is_same(one: Spectrum, other: Spectrum) -> bool:
    """By the rule that decides whether a light I-V is under a spectrum."""
    return iv.is_under(LightIv(IvCurve(np.empty(0), np.empty(0)), one), other)


def of_other_lights(results: Evaluation) -> Iterator[Comparison]:
    """Each light of a light I-V or of the stated Voc, unless it is that of the analysis."""
    m, standard = results.measurements, results.options.spectrum
    if not results.eqe or min(each.photocurrent_A_cm2 for each in results.eqe) <= 0:
        return
    names, curves = zip(*((each.name, each.curve) for each in results.eqe), strict=True)
    seen = [standard]
    for light in filter(None, (m.voc_spectrum, *(scan.spectrum for scan in m.light_ivs))):
        if not any(is_same(light, each) for each in seen):
            seen.append(light)
            yield compare(names, curves, light, standard)
