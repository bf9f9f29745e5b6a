"""The EQE's tail from an EL spectrum: by reciprocity, EQE = EL / black body, times a constant.

The constant comes from where both are measured. The EL then shows whether a response below the gap
is absorption, and carries the tail on to where the EQE is lost in its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis.el import cuts
from labrig.analysis.el.cuts import WINDOW_LEVEL, Cut
from labrig.analysis.emission import Emission, Tail
from labrig.analysis.eqe import edge
from labrig.analysis.eqe.edge import TRUSTED_NOISES
from labrig.analysis.eqe.subcells import descend
from labrig.analysis.points import running_mean
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, EqeCurve, Measurements
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V
from labrig.physics.reciprocity import black_body_per_s_cm2_nm

_LEAST_CLARITY = 20.0
"""The band's signal-to-noise ratio, which limits that of the constant."""
_AGREEMENT = 3.0
"""The factor within which EL and EQE agree. A shift of a few meV between them makes it two."""
_LEAST_CHANGE, _LEAST_CONTINUED = 0.1, 0.1
"""Of J0,rad. Below both, the EQE alone gives it better than the EL's calibration could."""
_DEEPEST_EV = 0.6
"""Below the main peak. The charge-transfer states of organic cells reach about so far."""
_SEPARATE_PEAK = 2.0
"""Times the valley before it."""
_BEYOND_VALLEY = 1.5
"""Times the least that is trusted, since noise has many chances to reach that."""
_SAME_SHAPE, _OTHER_CURRENT = 1.3, 3.0
"""By reciprocity a spectrum keeps its shape, whereas the light of a defect saturates."""
_UNCONFIRMED = "only the EL shows it, as a separate peak that may come from a defect"
_UNFINISHED = "the EL rises there and is not seen to fall again, as a detector's background may"
_CONTRADICTED = "the EL does not show the emission that it implies"


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A spectrum on the scale of the predicted emission, by ascending wavelength."""

    j_A_cm2: float
    wavelength_nm: Array
    photons: Array
    noise: Array

    def between(self, first_nm: float, last_nm: float) -> tuple[float, float]:
        """The photons, and their noise."""
        inside = (self.wavelength_nm > first_nm) & (self.wavelength_nm <= last_nm)
        step_nm = np.gradient(self.wavelength_nm) * inside
        return float(self.photons @ step_nm), float(np.linalg.norm(self.noise * step_nm))


def analyze(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: tuple[SubcellEqe, ...] | None = None,
) -> tuple[SubcellEqe, ...]:
    """A subcell to which the EL adds nothing stays the same object."""
    known = [each for each in eqe if each.tail]
    if not descend([each.bandgap_eV for each in known]) or measurements.without_eqe:
        return eqe
    redo = [bool(each.tail and (near is None or each.tail.is_from_el)) for each in near or eqe]
    if not any(redo):
        return eqe
    bands = [each.tail.band for each in known if each.tail]
    own_cuts = dict(zip(known, cuts.by_band(measurements.el, bands, _DEEPEST_EV), strict=True))
    found = []
    for subcell, is_redone in zip(eqe, redo, strict=True):
        clear = [c for c in own_cuts.get(subcell, ()) if c.is_whole and c.clarity > _LEAST_CLARITY]
        if is_redone and clear and subcell.tail:
            tail = _with_el(subcell.tail, subcell.curve, clear, measurements.temperature_K)
            if near or _is_changed(subcell.tail, tail):
                tail = replace(tail, is_from_el=True).as_told(options.keep_subgap)
                subcell = subcell.with_tail(tail)
        found.append(subcell)
    return tuple(found)


def _is_changed(before: Tail, after: Tail) -> bool:
    change = abs(after.emission.j0_rad_A_cm2 / before.emission.j0_rad_A_cm2 - 1)
    is_open = bool(before.wide or after.wide) or before.emission.beyond_eqe > _LEAST_CONTINUED
    return change > _LEAST_CHANGE or is_open


def _with_el(tail: Tail, curve: EqeCurve, clear: Sequence[Cut], temperature_K: float) -> Tail:
    spectra = [_scaled(cut, tail.band) for cut in clear]
    # Defects matter least at the highest current.
    el = spectra[-1]
    verdict = None if tail.wide is None else _confirms(el, tail.band, tail.wide)
    if tail.wide and verdict:
        return Tail(tail.band, _extended(tail.wide, el, curve, temperature_K)[1], is_kept=True)
    band, whole = _extended(tail.band, el, curve, temperature_K)
    if tail.wide and verdict is None:
        return replace(tail, band=band)
    if whole is not band and _keeps_shape(spectra, whole):
        if whole.ends_bright:
            return Tail(band, whole, ambiguity=_UNFINISHED)
        is_sure = tail.wide is not None or _spans_currents(spectra)
        return Tail(band, whole, is_kept=True, ambiguity="" if is_sure else _UNCONFIRMED)
    if tail.is_kept:
        return Tail(band, tail.wide, ambiguity=_CONTRADICTED)
    return Tail(band)


def _scaled(cut: Cut, band: Emission) -> _Scaled:
    signal, excitation = cuts.against(cut, band)
    return _Scaled(cut.j_A_cm2, cut.wavelength_nm, signal / excitation, cut.noise / excitation)


def _confirms(el: _Scaled, band: Emission, wide: Emission) -> bool | None:
    """Whether the EL has the light that the response below the gap implies. None if unknown."""
    first_nm, last_nm = band.measured_to_nm, min(wide.measured_to_nm, el.wavelength_nm[-1])
    at_nm = el.wavelength_nm
    implied, without = (
        replace(el, photons=each.at(at_nm)).between(first_nm, last_nm)[0] for each in (wide, band)
    )
    seen, noise = el.between(first_nm, last_nm)
    if implied <= 0:
        return None
    if seen + TRUSTED_NOISES * noise < implied / _AGREEMENT:
        return False
    is_seen = seen > TRUSTED_NOISES * noise and abs(seen - implied) < abs(seen - without)
    is_covered = wide.share(first_nm, last_nm) > wide.share(first_nm, wide.measured_to_nm) / 2
    if is_seen and is_covered and seen < _AGREEMENT * implied:
        return True
    return False if is_covered and seen + TRUSTED_NOISES * noise < implied else None


def _extended(
    emission: Emission, el: _Scaled, curve: EqeCurve, temperature_K: float
) -> tuple[Emission, Emission]:
    """With the EL as its tail: up to a separate peak, and with that peak if there is one."""
    width_eV = thermal_voltage_V(temperature_K) / 2
    level, count = running_mean(-HC_EV_NM / el.wavelength_nm, el.photons, width_eV)
    beyond = el.wavelength_nm > emission.measured_to_nm
    nm, level, noise = el.wavelength_nm[beyond], level[beyond], (el.noise / np.sqrt(count))[beyond]
    highest = np.maximum.accumulate(np.maximum(level, emission.photons_per_s_cm2_nm.max()))
    least, clear = WINDOW_LEVEL * highest / _AGREEMENT, TRUSTED_NOISES * noise
    # A valley that is only lost in the noise does not end the band.
    is_over = (level + clear < least) | (level > _most_allowed(curve, nm, temperature_K))
    is_bright = level > np.maximum(least, _BEYOND_VALLEY * clear)
    is_bright |= np.logical_and.accumulate(level > np.maximum(least, clear))
    bright = np.flatnonzero(is_bright & ~np.logical_or.accumulate(is_over))
    if bright.size < 2:
        return emission, emission
    nm, level, clear = (a[: bright[-1] + 1] for a in (nm, level.clip(0), clear))
    risen = np.flatnonzero(level > _SEPARATE_PEAK * np.minimum.accumulate(level) + clear)
    valley = int(np.argmin(level[: risen[0]] if risen.size else level)) + 1
    band = _joined(emission, nm[:valley], level[:valley], width_eV)
    if not risen.size:
        return band, band
    whole = _joined(emission, nm, level, width_eV)
    return band, replace(whole, band_to_nm=min(float(nm[valley - 1]), emission.band_to_nm))


def _most_allowed(curve: EqeCurve, wavelength_nm: Array, temperature_K: float) -> Array:
    """The most emission that the measured EQE leaves room for. Beyond its end, that of its end."""
    level, noise = edge.smoothed(curve, thermal_voltage_V(temperature_K))
    most = _AGREEMENT * (np.abs(level) + noise) + TRUSTED_NOISES * noise
    most = np.interp(wavelength_nm, curve.wavelength_nm, most)
    return most * black_body_per_s_cm2_nm(wavelength_nm, temperature_K)


def _joined(emission: Emission, tail_nm: Array, tail: Array, fade_eV: float) -> Emission:
    """The tail fades out beyond its last point."""
    own = emission.wavelength_nm <= emission.measured_to_nm
    fades = np.arange(1, 25) / 4
    faded_nm = HC_EV_NM / (HC_EV_NM / tail_nm[-1] - fades * fade_eV)
    return replace(
        emission,
        wavelength_nm=np.r_[emission.wavelength_nm[own], tail_nm, faded_nm],
        photons_per_s_cm2_nm=np.r_[
            emission.photons_per_s_cm2_nm[own], tail, tail[-1] * np.exp(-fades)
        ],
        el_to_nm=float(tail_nm[-1]),
    )


def _spans_currents(spectra: Sequence[_Scaled]) -> bool:
    return spectra[-1].j_A_cm2 > _OTHER_CURRENT * spectra[0].j_A_cm2


def _keeps_shape(spectra: Sequence[_Scaled], whole: Emission) -> bool:
    """Whether the separate peak has the same share at the lowest and at the highest current."""
    last_nm = min(whole.el_to_nm, spectra[0].wavelength_nm[-1])
    (low, noise), (high, _) = (spectra[i].between(whole.band_to_nm, last_nm) for i in (0, -1))
    return abs(low - high) <= (_SAME_SHAPE - 1) * high + TRUSTED_NOISES * noise
