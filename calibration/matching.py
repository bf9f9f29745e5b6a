"""Set several lamps so that each subcell gets a wanted photocurrent (Meusel et al. 2002).

With lamp spectra e_k and responsivities s_i, the levels A_k solve

    Σ_k A_k ∫ e_k s_i dλ = J_i        for each subcell i.

For J_i = ∫ E₀ s_i dλ under a standard spectrum E₀ the scale of each s_i cancels, so a relative
EQE is enough.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.spectra import Array, Spectrum

EqeTable = tuple[Array, Array]
"""Wavelength in nm, ascending, and the EQE."""

EXACT = 1e-5
"""A photocurrent within this share of its target has reached it."""
_BAND_NM = 10.0
"""Spectra are compared by their power in bands of this width, so that a line has a distance too."""
_PRIORITY = 1e4
"""The weight of the photocurrents over the spectrum's shape."""
_ROUNDS, _SOLVED, _PULLED = 3, 1e-9, 1e-3
"""The shape still pulls the photocurrents aside a little, most for lasers. A miss between these two
shares is taken off the target, which is the method of multipliers."""
_OFF = 1e-6
"""A lamp that would give no subcell this share of its photocurrent stays off."""


class UnreachableError(ValueError):
    """No levels within the lamps' ranges give these photocurrents."""

    def __init__(self, subcell: int, miss: float, nearest: Array) -> None:
        super().__init__(f"At best, subcell {subcell + 1} misses its photocurrent by {miss:+.2%}.")
        self.subcell = subcell
        """The one that misses most, from 0."""
        self.miss = miss
        """Its photocurrent over its target, less 1."""
        self.nearest = nearest
        """The levels that miss least."""


@dataclass(frozen=True, eq=False)
class Mixer:
    eqes: Sequence[EqeTable]
    lamps: Sequence[Spectrum]
    most: Array
    """The highest level of each lamp, which is a factor on its spectrum."""
    standard: Spectrum

    @cached_property
    def matrix_A_cm2(self) -> Array:
        """Shape (subcell, lamp): the photocurrents at a level of 1."""
        return np.array([[one.photocurrent_A_cm2(*eqe) for one in self.lamps] for eqe in self.eqes])

    @cached_property
    def standard_A_cm2(self) -> Array:
        return np.array([self.standard.photocurrent_A_cm2(*eqe) for eqe in self.eqes])

    def suns(self, levels: Array) -> Array:
        """Each subcell's photocurrent at these levels, over that under the standard spectrum."""
        return self.matrix_A_cm2 @ levels / self.standard_A_cm2

    def levels(self, suns: Array) -> Array:
        """Those that give these `suns`, or UnreachableError.

        Of many solutions it is the one whose spectrum is nearest to the standard, at the mean of
        `suns`, in the sense of least squares.
        """
        return self.judged(self._nearest(suns, {}), suns, EXACT)

    def on_steps(self, levels: Array, nearest_step: Callable[[int, float], float]) -> Array:
        """For lamps that have steps: each is rounded in turn, and the others make up for it.

        The brightest go first, since their steps are the coarsest.
        """
        suns, fixed = self.suns(levels), dict[int, float]()
        order = np.argsort(-(self.matrix_A_cm2 * self.most).sum(axis=0)).tolist()
        while True:
            steps = ((k, nearest_step(k, float(levels[k]))) for k in order if k not in fixed)
            between = ((k, step) for k, step in steps if not math.isclose(step, levels[k]))
            if (first := next(between, None)) is None:
                return levels
            fixed[first[0]] = first[1]
            levels = self._nearest(suns, fixed)

    def judged(self, levels: Array, suns: Array, tolerance: float) -> Array:
        """The levels, or UnreachableError if they miss `suns` by more than this share."""
        misses = self.suns(levels) / suns - 1
        worst = int(np.argmax(np.abs(misses)))
        if not abs(misses[worst]) <= tolerance:
            raise UnreachableError(worst, float(misses[worst]), levels)
        return levels

    def _nearest(self, suns: Array, fixed: Mapping[int, float]) -> Array:
        from scipy.optimize import lsq_linear  # slow to load, and most steps do not need it

        shares = self.matrix_A_cm2 / (suns * self.standard_A_cm2)[:, None]
        lamps, standard = self._bands
        design = np.vstack([_PRIORITY * shares, lamps / suns.mean()])
        wanted = np.concatenate([np.full(len(suns), _PRIORITY), standard])
        levels = np.array([fixed.get(k, 0.0) for k in range(len(self.lamps))])
        if free := [k for k in range(len(self.lamps)) if k not in fixed]:
            rest, scaled = wanted - design @ levels, (design * self.most)[:, free]
            for _ in range(_ROUNDS):
                fit = lsq_linear(scaled, rest, (0, 1), "bvls", tol=1e-14, max_iter=1000)
                levels[free] = fit.x.clip(max=1) * self.most[free]
                misses = shares @ levels - 1
                if not _SOLVED < np.abs(misses).max() < _PULLED:
                    break
                rest[: len(suns)] -= _PRIORITY * misses
        return np.where((shares * levels).max(axis=0) > _OFF, levels, 0.0)

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        """The lamps' power by band, with shape (band, lamp), and the standard's, of length 1."""
        spectra = [*self.lamps, self.standard]
        last_nm = max(lamp.wavelength_nm[-1] for lamp in self.lamps)
        edges_nm = np.arange(0.0, last_nm + _BAND_NM, _BAND_NM)
        powers = np.array([_power_by_band(spectrum, edges_nm) for spectrum in spectra])
        powers /= np.linalg.norm(powers[-1])
        return powers[:-1].T, powers[-1]


def _power_by_band(spectrum: Spectrum, edges_nm: Array) -> Array:
    nm, irradiance = spectrum.wavelength_nm, spectrum.irradiance_W_m2_nm
    summed = np.append(0.0, np.cumsum(np.diff(nm) * (irradiance[1:] + irradiance[:-1]) / 2))
    return np.diff(np.interp(edges_nm, nm, summed))
