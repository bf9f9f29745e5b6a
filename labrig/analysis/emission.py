"""The emission that a subcell's EQE implies by reciprocity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrig.data.measurements import Array
from labrig.physics.constants import Q_C

_NOTABLE_RATIO = 1.2
"""Of two values of J0,rad: 5 mV."""


@dataclass(frozen=True, eq=False)
class Emission:
    """The spectrum that a subcell emits when exp(qV/kT) - 1 is 1, on a fine ascending grid."""

    wavelength_nm: Array
    photons_per_s_cm2_nm: Array
    measured_nm: Array
    """Where the EQE was measured. Beyond, it is lost in its noise and its tail is continued."""
    band_to_nm: float = math.inf
    """The band of the main edge ends here, and emission from below the gap may follow."""
    el_to_nm: float = 0.0
    """An EL spectrum gives the tail up to here."""

    @property
    def measured_to_nm(self) -> float:
        return float(self.measured_nm[-1])

    @property
    def j0_rad_A_cm2(self) -> float:
        return Q_C * float(np.trapezoid(self.photons_per_s_cm2_nm, self.wavelength_nm))

    @cached_property
    def peak_nm(self) -> float:
        """Of the main band."""
        in_band = self.wavelength_nm <= self.band_to_nm
        return float(self.wavelength_nm[np.argmax(self.photons_per_s_cm2_nm * in_band)])

    @cached_property
    def height(self) -> float:
        return float(self.at(self.peak_nm))

    @property
    def beyond_eqe(self) -> float:
        """The share of all photons that lies beyond the measured EQE."""
        return self.share(self.measured_to_nm, math.inf)

    @property
    def known_to_nm(self) -> float:
        """Beyond this neither the EQE nor the EL shows the tail."""
        return max(self.measured_to_nm, self.el_to_nm)

    @property
    def ends_bright(self) -> bool:
        """Whether the EL that gives the tail ends above half the height of its last peak."""
        beyond = self.photons_per_s_cm2_nm[self.wavelength_nm > self.band_to_nm]
        highest = beyond.max() if beyond.size else self.height
        return bool(self.el_to_nm and self.at(self.el_to_nm) > highest / 2)

    def at(self, wavelength_nm: Array | float) -> Array:
        photons = np.interp(wavelength_nm, self.wavelength_nm, self.photons_per_s_cm2_nm, 0, 0)
        return np.asarray(photons)

    def share(self, first_nm: float, last_nm: float) -> float:
        """Of all photons, those between two wavelengths."""
        weights = self.photons_per_s_cm2_nm * np.gradient(self.wavelength_nm)
        inside = (self.wavelength_nm >= first_nm) & (self.wavelength_nm <= last_nm)
        return float(weights[inside].sum() / weights.sum())


@dataclass(frozen=True, eq=False)
class Tail:
    """A subcell's emission without what lies below its main edge, and with it."""

    band: Emission
    wide: Emission | None = None
    is_kept: bool = False
    ambiguity: str = ""
    """Why the other choice may be the right one, as a clause. Empty if the data decide."""
    is_from_el: bool = False
    """Whether an EL spectrum had a say in it."""

    @property
    def emission(self) -> Emission:
        return self.wide if self.wide and self.is_kept else self.band

    @property
    def other(self) -> Emission | None:
        """The choice that was not made, if it may be right and differs notably."""
        if not (self.wide and self.ambiguity and self.matters):
            return None
        return self.band if self.is_kept else self.wide

    @property
    def matters(self) -> bool:
        wide = self.wide or self.band
        return wide.j0_rad_A_cm2 > _NOTABLE_RATIO * self.band.j0_rad_A_cm2

    def as_told(self, keep: bool | None) -> "Tail":
        return self if keep is None else replace(self, is_kept=keep, ambiguity="")
