"""What a solar simulator gives each subcell, against what a standard spectrum does.

With J(E) the photocurrent under the spectrum E, the simulator's E and the standard's E0:

    current ratio    G = J_subcell(E) / J_subcell(E0)
    mismatch factor  M = G / (J_reference(E) / J_reference(E0))

The scales of both responses cancel in G, and that of E cancels too in M.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.analysis.results import Evaluation
from labrig.data.measurements import Array, EqeCurve, IvCurve, LightIv
from labrig.physics.photocurrent import photocurrent_A_cm2

_END_NM = 50.0
"""The span at a spectrum's end that gives its level. It is wider than a line of xenon."""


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


def share_outside(curve: EqeCurve, light: Spectrum, range_nm: tuple[float, float]) -> float:
    """The share of the photocurrent under this light that comes from outside a range."""
    # Noise below zero would hide a part of the band.
    curve = replace(curve, eqe=curve.eqe.clip(0))
    inside_A_cm2 = photocurrent_A_cm2(curve, _cut(light, *range_nm))
    return 1 - inside_A_cm2 / photocurrent_A_cm2(curve, light)


def continued(light: Spectrum, standard: Spectrum, range_nm: tuple[float, float]) -> Spectrum:
    """Over at least this range. Beyond each end it is the standard, at the light's level there."""
    nm, (first_nm, last_nm) = standard.wavelength_nm, light.wavelength_nm[[0, -1]]

    def beyond(is_added: NDArray[np.bool_], *end_nm: float) -> Array:
        own, usual = (_cut(each, *end_nm).power_W_cm2 for each in (light, standard))
        level = max(own, 0.0) / usual if usual > 0 else 0.0
        return np.array([nm[is_added], level * standard.irradiance_W_m2_nm[is_added]])

    nm, irradiance_W_m2_nm = np.hstack(
        [
            beyond((nm >= range_nm[0]) & (nm < first_nm), first_nm, first_nm + _END_NM),
            np.array([light.wavelength_nm, light.irradiance_W_m2_nm]),
            beyond((nm > last_nm) & (nm <= range_nm[1]), last_nm - _END_NM, last_nm),
        ]
    )
    return replace(light, wavelength_nm=nm, irradiance_W_m2_nm=irradiance_W_m2_nm)


def _cut(light: Spectrum, first_nm: float, last_nm: float) -> Spectrum:
    nm = light.wavelength_nm
    nm = np.concatenate([[first_nm], nm[(nm > first_nm) & (nm < last_nm)], [last_nm]])
    return Spectrum("", nm, np.interp(nm, light.wavelength_nm, light.irradiance_W_m2_nm, 0, 0))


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
