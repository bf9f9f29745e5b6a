"""What an EQE shows below its main edge: absorption in wells or dots, or a floor of stray light.

The black body grows so fast towards low energy that either can outweigh the main edge in J0,rad.
Absorption ends in an edge of its own, whereas a floor goes on to the end of the scan.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from labrig.analysis.emission import Emission, Tail
from labrig.analysis.eqe import edge
from labrig.analysis.eqe.edge import TRUSTED_NOISES
from labrig.data.measurements import Array, EqeCurve
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

_LEAST_RATIO = 1.03
"""Of two values of J0,rad: 1 mV."""
_FAINT_SIGMAS = 5.0
_WELL_CLEAR = 2.0
"""Times the least that is trusted. Noise near an edge is often above that far from it."""
_SHORTEST_KT, _LONG_KT = 2.0, 5.0
"""A shorter stretch is the foot of the main edge, and noise makes no longer one."""
_LOWEST_SHARE_OF_GAP = 0.6
"""A grating's second order puts a copy of the main edge at half the gap."""
_ABOVE_NEXT_GAP_EV = 0.06
"""A shunt or coupling puts a copy of the next subcell's edge at that subcell's gap."""
_EDGE_SPAN_KT = 3.0
_EDGE_FALL, _SURE_FALL = 30.0, 6.0
"""Over that span an edge falls faster than the black body rises. Noise may hide part of that."""
_STEEP_FALL = 4.0
"""Over one kT, where the scan ends within an edge."""
_TAIL_FALL = 2.4
"""Over half that span. A tail of up to 45 meV falls so, and the wings of stray light do not."""
_LONGEST_SHOULDER_EV = 0.25
"""Wells and dots are rarely level over more. A floor or another subcell's band is."""
_LEVEL = 3.0
"""A response that stays within this factor is level."""
_DEEPEST_EV = 0.35
"""The usual step between the gaps of a stack is larger, and most dots are shallower."""
_USUAL_FLOOR = 1e-3
"""Of the plateau: what a single monochromator passes as stray light."""
_CLIFF_RATIO, _CLIFF_STEEPNESS = 5.0, 2.5
"""A fall between two points by this ratio, and so much steeper than the main edge, is a step."""


@dataclass(frozen=True, eq=False)
class _Below:
    """The points below the main edge's last trusted one, by ascending energy, and that one."""

    energy_eV: Array
    eqe: Array
    noise: Array
    level: Array
    """The EQE, smoothed as far as its noise allows."""
    level_noise: Array

    def at(self, energy_eV: float) -> float:
        return float(np.interp(energy_eV, self.energy_eV, self.level))

    def floor(self, kT_eV: float) -> float:
        """The level at which the scan ends, or 0 if it ends in a fall."""
        last, before = float(self.level[0]), self.at(self.energy_eV[0] + kT_eV)
        noise = 2 * self.level_noise[0]
        usual = np.median(self.level[self.energy_eV < self.energy_eV[0] + _LONG_KT * kT_eV])
        return 0.0 if before > _STEEP_FALL * (last + noise) else max(min(usual, last + noise), 0.0)

    def faint_to(self, floor: float, kT_eV: float) -> int | None:
        """The end of a stretch past the main edge's foot whose sum alone stands clear of noise."""
        past = np.flatnonzero(self.energy_eV < self.energy_eV[-1] - kT_eV)[::-1]
        averaged = np.maximum(kT_eV / np.gradient(self.energy_eV), 1)
        variance = np.cumsum((self.level_noise**2 * averaged)[past])
        score = np.cumsum(self.eqe[past] - 2 * floor) / np.sqrt(variance)
        return int(past[np.argmax(score)]) if np.any(score > _FAINT_SIGMAS) else None

    def lowest_above(self, threshold: Array | float) -> int:
        """The end of the stretch that mostly exceeds it. A fringe may dip into the noise."""
        votes = np.where(self.level > threshold, 1, -1)[-2::-1]
        return len(self.level) - 1 - int(np.argmax(np.append(0, np.cumsum(votes))))


def tail(curve: EqeCurve, temperature_K: float, next_gap_eV: float, near: Tail | None) -> Tail:
    """`near` is that of a slightly different curve, whose choice is kept."""
    if near is not None and near.wide is None:
        return Tail(edge.emission(curve, temperature_K))
    found = _judged(curve, temperature_K, next_gap_eV)
    if near is None:
        return found
    return replace(found, is_kept=near.is_kept, ambiguity=near.ambiguity)


@lru_cache(maxsize=6)
def _judged(curve: EqeCurve, temperature_K: float, next_gap_eV: float) -> Tail:
    band, kT_eV = edge.emission(curve, temperature_K), thermal_voltage_V(temperature_K)
    gap_eV, highest = edge.bandgap_eV(curve), edge.plateau(curve)
    lowest_eV = max(_LOWEST_SHARE_OF_GAP * gap_eV, next_gap_eV + _ABOVE_NEXT_GAP_EV)
    below = _below(curve, band, lowest_eV, kT_eV)
    if len(below.eqe) < 3:
        return Tail(band)
    clear, span_eV = TRUSTED_NOISES * below.level_noise, float(np.ptp(below.energy_eV))
    floor = below.floor(kT_eV)
    first = below.lowest_above(clear + 2 * floor)
    if (length_kT := (below.energy_eV[-1] - below.energy_eV[first]) / kT_eV) > _SHORTEST_KT:
        wide = _emission(curve, band, below, first, floor, temperature_K)
        is_kept, ambiguity = _verdict(curve, below, first, floor, kT_eV)
        found = Tail(band, wide, is_kept, ambiguity)
        if found.is_kept and wide.j0_rad_A_cm2 > _LEAST_RATIO * band.j0_rad_A_cm2:
            return found
        is_well_clear = np.median((below.level / clear)[first:]) > _WELL_CLEAR
        if found.matters and (is_well_clear or length_kT > _LONG_KT):
            return found
    is_high = floor > max(_USUAL_FLOOR * highest, _WELL_CLEAR * TRUSTED_NOISES * below.noise[0])
    if is_high and span_eV < _LONGEST_SHOULDER_EV:
        ambiguity = f"it levels off near {floor:.1g} with no edge in sight, as stray light would"
        wide = _emission(curve, band, below, below.lowest_above(clear), 0.0, temperature_K)
        return Tail(band, wide, ambiguity=ambiguity)
    if (faint := below.faint_to(floor, kT_eV)) is not None:
        wide = _emission(curve, band, below, faint, floor, temperature_K)
        if (found := Tail(band, wide, ambiguity="it barely stands out of the noise")).matters:
            return found
    return Tail(band)


def _below(curve: EqeCurve, band: Emission, lowest_eV: float, kT_eV: float) -> _Below:
    energy_eV = HC_EV_NM / curve.wavelength_nm
    inside = (curve.wavelength_nm >= band.measured_to_nm) & (energy_eV > lowest_eV)
    level, level_noise = edge.smoothed(curve, kT_eV)
    noise = np.maximum(edge.noise(curve), level_noise)
    return _Below(*(a[inside][::-1] for a in (energy_eV, curve.eqe, noise, level, level_noise)))


def _is_edge(below: _Below, first: int, floor: float, kT_eV: float) -> bool:
    """Whether the response falls across this point as absorption does at its edge."""
    if first == 0 and below.at(below.energy_eV[0] + kT_eV) > _STEEP_FALL * below.level[0]:
        return True
    span_eV, noise = _EDGE_SPAN_KT * kT_eV, below.level_noise[first]
    for low_eV in below.energy_eV[first] - span_eV * np.array([0.0, 0.5]):
        low_eV = max(low_eV, below.energy_eV[0])
        over = (below.energy_eV > low_eV) & (below.energy_eV < low_eV + span_eV)
        top = below.level[over].max(initial=below.at(low_eV + span_eV)) - floor
        # What the scan ends on is known to be a floor only if the scan stays on it for a while.
        is_on_floor = below.energy_eV[first] - below.energy_eV[0] > span_eV / 2
        bottom = below.at(low_eV) - floor * is_on_floor
        # After an edge the response stays low, whereas slow noise rises again.
        beyond = np.abs(below.level[below.energy_eV < low_eV] - floor)
        rest = float(np.percentile(beyond, 80)) if beyond.size else 0.0
        if top > max(_EDGE_FALL * (bottom - 2 * noise), _SURE_FALL * max(bottom, noise, rest)):
            return True
    return False


def _verdict(
    curve: EqeCurve, below: _Below, first: int, floor: float, kT_eV: float
) -> tuple[bool, str]:
    """Whether the response down to this point is absorption, and what leaves that open."""
    if (step_nm := _step_nm(below, first, _urbach_eV(curve), kT_eV)) is not None:
        return False, f"it drops in one step at {step_nm:.0f} nm, as at a change of filter"
    if not _is_edge(below, first, floor, kT_eV):
        before = below.at(below.energy_eV[first] + _EDGE_SPAN_KT * kT_eV / 2)
        is_tail = before > _TAIL_FALL * below.level[first]
        return is_tail, "it fades away with no edge of its own, as stray light may"
    energy_eV, level = below.energy_eV[first:], below.level[first:].clip(1e-30)
    is_level = np.abs(np.log(level / np.median(level))) < math.log(_LEVEL) / 2
    is_long = np.gradient(energy_eV)[is_level].sum() > _LONGEST_SHOULDER_EV
    depth_eV = edge.bandgap_eV(curve) - energy_eV[np.argmax(np.log(level) - energy_eV / kT_eV)]
    if is_long or depth_eV > _DEEPEST_EV:
        is_kept = not (is_long and depth_eV > _DEEPEST_EV)
        return is_kept, "it reaches so far that it may be a copy of another subcell's band"
    return True, ""


def _step_nm(below: _Below, first: int, urbach_eV: float, kT_eV: float) -> float | None:
    """Where the response drops between two points, far more steeply than the main edge does."""
    at_most = below.eqe.clip(0) + 2 * below.noise
    fall = np.log(below.eqe[1:].clip(1e-30) / at_most[:-1])
    steep = np.maximum(
        math.log(_CLIFF_RATIO), _CLIFF_STEEPNESS * np.diff(below.energy_eV) / urbach_eV
    )
    before = np.interp(below.energy_eV[1:] + kT_eV, below.energy_eV, below.level)
    steps = np.flatnonzero((fall > steep) & (below.eqe[1:] > before / _CLIFF_RATIO))
    return HC_EV_NM / below.energy_eV[steps[-1]] if np.any(steps >= first - 1) else None


def _urbach_eV(curve: EqeCurve) -> float:
    """Of a logistic edge as wide as the main one."""
    return edge.width_eV(curve) / math.log(3)


def _emission(
    curve: EqeCurve, band: Emission, below: _Below, first: int, offset: float, temperature_K: float
) -> Emission:
    energy_eV = below.energy_eV[first:]
    level = np.maximum(below.level - offset, below.level_noise)[first:]
    # Where noise hides most of the last edge, it is taken to be as steep as the main one.
    slope_per_eV, span_eV = 1 / _urbach_eV(curve), _EDGE_SPAN_KT * thermal_voltage_V(temperature_K)
    risen = np.flatnonzero((level > _LEVEL * level[0]) & (energy_eV < energy_eV[0] + span_eV))
    if risen.size:
        slope_per_eV = math.log(level[risen[0]] / level[0]) / (energy_eV[risen[0]] - energy_eV[0])
    trusted = np.append(level[:-1], curve.eqe[: len(band.measured_nm)][::-1])
    found = edge.continued(curve, trusted, None, slope_per_eV, temperature_K)
    return replace(found, band_to_nm=band.measured_to_nm)
