"""The figures of merit of an I-V curve that is given as points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from calibration.spectra import Spectrum
from labrig.analysis.points import merged
from labrig.data.measurements import Array, Figures, IvCurve, LightIv
from labrig.data.tracking import Tracking

_SAME_LIGHT = 0.25
"""The relative difference in Jsc up to which two scans are taken to share their light."""
_NEAR_VMP, _NEAR_VOC = (0.01, 0.04), (0.0, 0.4)
"""Shares of Voc and of Jsc. Up to the first a point counts as held, and from the second not."""


# Most sources of error leave a curve as it is.
@lru_cache(maxsize=32)
def figures(curve: IvCurve, incident_W_cm2: float | None = None) -> Figures | None:
    """None if the curve delivers no power, or stops well short of open or short circuit."""
    v_V, j_A_cm2, _ = merged(curve.v_V, curve.j_A_cm2)
    power_W_cm2 = -v_V * j_A_cm2 * (v_V > 0)
    if np.count_nonzero(power_W_cm2 > 0) < 2:
        return None
    best = int(np.argmax(power_W_cm2))
    voc_V = _open_circuit_V(v_V[best:], j_A_cm2[best:])
    if voc_V is None or v_V[0] > 0.1 * voc_V:
        return None
    jsc_A_cm2 = _short_circuit_A_cm2(v_V, j_A_cm2, voc_V)
    if jsc_A_cm2 <= 0:
        return None
    vmp_V, jmp_A_cm2 = _maximum_power(v_V, j_A_cm2, best, jsc_A_cm2)
    return Figures(voc_V, jsc_A_cm2, vmp_V, jmp_A_cm2, incident_W_cm2)


def is_under(light: LightIv | Tracking, spectrum: Spectrum) -> bool:
    """Whether a light I-V was measured under this spectrum, as far as is known."""
    if light.spectrum is None:
        return True
    own = light.spectrum
    other = np.interp(own.wavelength_nm, spectrum.wavelength_nm, spectrum.irradiance_W_m2_nm, 0, 0)
    difference = np.trapezoid(np.abs(own.irradiance_W_m2_nm - other), own.wavelength_nm) * 1e-4
    return bool(difference < 0.002 * own.power_W_cm2)


def opposed(scans: Sequence[LightIv]) -> list[tuple[LightIv, ...]]:
    """The scans in their order, with each paired to the next opposite one under the same light."""
    groups: list[tuple[LightIv, ...]] = []
    for scan in scans:
        for k, (first, *rest) in enumerate(groups):
            is_opposite = {first.direction, scan.direction} == {"forward", "reverse"}
            if is_opposite and not rest and _is_repeat(first, scan):
                groups[k] = (first, scan)
                break
        else:
            groups.append((scan,))
    return groups


def _is_repeat(first: LightIv, second: LightIv) -> bool:
    """Files do not name their light, so the currents must show that it is the same."""
    if (first.spectrum is None) != (second.spectrum is None):
        return False
    if (first.lamps is None) != (second.lamps is None):
        return False
    if second.spectrum is not None and not is_under(first, second.spectrum):
        return False
    one, other = figures(first.curve), figures(second.curve)
    if not (one and other):
        return False
    is_one_run = second.spectrum is not None and first.source == second.source
    return is_one_run or abs(one.jsc_A_cm2 / other.jsc_A_cm2 - 1) < _SAME_LIGHT


def steady(scans: Sequence[LightIv]) -> list[LightIv]:
    """The best guess at each steady curve: opposed scans are averaged, and then corrected."""
    means = (_averaged(*group) if len(group) > 1 else group[0] for group in opposed(scans))
    return list(map(_corrected, means))


def _corrected(scan: LightIv) -> LightIv:
    """Stretched to pass through the steady maximum power point and the steady Voc."""
    correction, own = scan.correction, figures(scan.curve)
    if correction is None or own is None:
        return scan
    voc_V = correction.vmp_V if correction.voc_V is None else correction.voc_V
    v_V, j_A_cm2 = scan.curve.v_V, scan.curve.j_A_cm2
    # Along the current, so that the curve keeps its slope at the maximum power point.
    share = np.where(v_V > own.vmp_V, np.clip(1 + j_A_cm2 / own.jmp_A_cm2, 0, 1), 0.0)
    shift_V = correction.vmp_V * np.clip(v_V / own.vmp_V, 0, 1)
    shift_V += share * (voc_V - correction.vmp_V)
    return replace(scan, curve=IvCurve(v_V + shift_V, correction.jmp * j_A_cm2))


def shape_sigma_A_cm2(scan: LightIv, points: IvCurve) -> Array:
    """Of points of a corrected curve, which is known to be steady only at the held voltages."""
    own = figures(scan.curve)
    if scan.correction is None or own is None:
        return np.zeros(points.v_V.size)
    from_vmp = np.interp(np.abs(points.v_V - own.vmp_V) / own.voc_V, _NEAR_VMP, (0, 1))
    from_voc = np.interp(np.abs(points.j_A_cm2) / own.jsc_A_cm2, _NEAR_VOC, (0, 1))
    # The points share their error, so together they count as one.
    sigma_A_cm2 = scan.correction.unsteadiness * own.jsc_A_cm2 * np.sqrt(points.v_V.size)
    return sigma_A_cm2 * np.minimum(from_vmp, from_voc)


def sources(scans: Sequence[LightIv]) -> str:
    """The names of the scans' files, for a message."""
    return " and ".join(dict.fromkeys(scan.source for scan in scans if scan.source))


def _averaged(first: LightIv, second: LightIv) -> LightIv:
    one, other = first.curve, second.curve
    shared = (one.v_V >= other.v_V.min()) & (one.v_V <= other.v_V.max())
    j_A_cm2 = (one.j_A_cm2 + np.interp(one.v_V, other.v_V, other.j_A_cm2)) / 2
    mean = IvCurve(one.v_V[shared], j_A_cm2[shared])
    source = sources([first, second])
    return replace(first, curve=mean, direction=None, source=source) if figures(mean) else first


def _open_circuit_V(v_V: Array, j_A_cm2: Array) -> float | None:
    """From the points at and beyond maximum power."""
    forward = np.flatnonzero(j_A_cm2 >= 0)
    if forward.size:
        above = int(forward[0])
    elif len(v_V) > 1 and j_A_cm2[-1] > max(0.05 * j_A_cm2[0], j_A_cm2[-2]):
        above = len(v_V) - 1
    else:
        return None
    pair = slice(above - 1, above + 1)
    (v0_V, v1_V), (j0, j1) = v_V[pair], j_A_cm2[pair]
    # A diode's voltage is linear in the logarithm of its current, which matters on coarse steps.
    photocurrent = -1.04 * min(j_A_cm2[0], j0)
    share = np.log(photocurrent / (photocurrent + j0)) / np.log1p((j1 - j0) / (photocurrent + j0))
    return float(v0_V + share * (v1_V - v0_V))


def _short_circuit_A_cm2(v_V: Array, j_A_cm2: Array, voc_V: float) -> float:
    """A line through the points near 0 V, which averages their noise."""
    distance_V = np.abs(v_V)
    near = distance_V <= max(0.03 * voc_V, np.partition(distance_V, 1)[1])
    if np.count_nonzero(near) == 2 and v_V[0] <= 0:
        return -float(np.interp(0.0, v_V, j_A_cm2))
    return -float(np.polynomial.polynomial.polyfit(v_V[near], j_A_cm2[near], 1)[0])


def _maximum_power(v_V: Array, j_A_cm2: Array, best: int, jsc_A_cm2: float) -> tuple[float, float]:
    """Dense points are smoothed, since the best of them is the one with the luckiest noise.

    Between sparse ones the lost current is interpolated as a diode's.
    """
    power_W_cm2 = -v_V * j_A_cm2
    top = np.flatnonzero(power_W_cm2 > 0.97 * power_W_cm2[best])
    if len(top) >= 7 and top[0] < best < top[-1]:
        span = slice(top[0], top[-1] + 1)
        fine_V, fine_W_cm2 = Polynomial.fit(v_V[span], power_W_cm2[span], 4).linspace(401)
        peak = np.argmax(fine_W_cm2)
        return float(fine_V[peak]), float(fine_W_cm2[peak] / fine_V[peak])
    around = slice(max(best - 1, 0), best + 2)
    lost_A_cm2 = jsc_A_cm2 + j_A_cm2[around]
    fine_V = np.union1d(np.linspace(v_V[around][0], v_V[around][-1], 201), v_V[around])
    if np.all(lost_A_cm2 > 0):
        fine_A_cm2 = jsc_A_cm2 - np.exp(np.interp(fine_V, v_V[around], np.log(lost_A_cm2)))
    else:
        fine_A_cm2 = -np.interp(fine_V, v_V, j_A_cm2)
    peak = np.argmax(fine_V * fine_A_cm2)
    return float(fine_V[peak]), float(fine_A_cm2[peak])
