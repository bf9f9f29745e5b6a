"""Light at normal incidence in a stack of thin (coherent) and thick (incoherent) films.

Amplitudes are followed through each run of thin films, and intensities from run to run. This is
the transfer-matrix method, with each matrix product written as a recursion on the ratio of the
backward to the forward wave: only decaying exponentials appear, so an opaque film cannot overflow.
Every array runs over wavelength, and every power is a share of the incident one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labrig.data.measurements import Array
from labrig.physics.layers.materials import ComplexArray


@dataclass(frozen=True, eq=False)
class Film:
    index: ComplexArray
    thickness_nm: float
    coherent: bool


@dataclass(frozen=True, eq=False)
class Absorption:
    """What a film absorbs per nm at depth x: the real part of a sum of three exponentials.

    forward · exp(-αx) + backward · exp(-α(d - x)) + standing · exp(2ikx)
    """

    thickness_nm: float
    wavenumber_per_nm: ComplexArray
    """k + iα/2."""
    forward: Array
    backward: Array
    standing: ComplexArray

    def weighted(
        self, start_nm: float, end_nm: float, decay_per_nm: float = 0.0, at_start: float = 0.0
    ) -> Array:
        """The integral between two depths, with the weight exp(at_start - decay · (x - start))."""
        alpha, beat = 2 * self.wavenumber_per_nm.imag, 2j * self.wavenumber_per_nm.real
        width_nm = end_nm - start_nm
        at_end = at_start - decay_per_nm * width_nm
        depth_nm = self.thickness_nm
        total = self.forward * _mean_exp(at_start - alpha * start_nm, at_end - alpha * end_nm)
        total += self.backward * _mean_exp(
            at_start - alpha * (depth_nm - start_nm), at_end - alpha * (depth_nm - end_nm)
        )
        if self.standing.any():
            fringes = _mean_exp(at_start + beat * start_nm, at_end + beat * end_nm)
            total += (self.standing * fringes).real
        return width_nm * total


@dataclass(frozen=True, eq=False)
class Light:
    reflected: Array
    transmitted: Array
    films: tuple[Absorption, ...]


@dataclass(frozen=True, eq=False)
class _Passage:
    """A run of thin films, lit from one side."""

    reflected: Array
    transmitted: Array
    waves: list[tuple[ComplexArray, ComplexArray]]
    """Per film: the onward wave where it enters, and the returning wave at the other face."""


def illuminate(films: Sequence[Film], substrate: ComplexArray, wavelength_nm: Array) -> Light:
    """The stack lies on a substrate without a back face, and is lit from vacuum."""
    media = [Film(np.ones_like(substrate), 0.0, False), *films, Film(substrate, 0.0, False)]
    wavenumbers = [2 * np.pi * film.index / wavelength_nm for film in media]
    phases = [np.exp(1j * k * f.thickness_nm) for k, f in zip(wavenumbers, media, strict=True)]
    indices = [film.index for film in media]
    runs = list(pairwise(i for i, film in enumerate(media) if not film.coherent))
    down = [_passage(indices[a : b + 1], phases[a + 1 : b]) for a, b in runs]
    up = [_passage(indices[a : b + 1][::-1], phases[a + 1 : b][::-1]) for a, b in runs]
    survival = [np.abs(phases[b]) ** 2 for _, b in runs]

    # From the back: how much of what a run sends down comes up to it again.
    reflected = np.zeros_like(wavelength_nm)
    echoes: list[tuple[Array, Array]] = []
    for into, out_of, left in zip(down[::-1], up[::-1], survival[::-1], strict=True):
        returning = reflected * left**2
        gain = into.transmitted / (1 - out_of.reflected * returning)
        echoes.insert(0, (gain, reflected))
        reflected = into.reflected + gain * returning * out_of.transmitted

    absorptions = []
    arriving = np.ones_like(wavelength_nm)
    for (a, b), into, out_of, left, (gain, mirror) in zip(
        runs, down, up, survival, echoes, strict=True
    ):
        entering = arriving * gain
        turned = entering * left * mirror
        from_above, from_below = arriving / indices[a].real, turned * left / indices[b].real
        for i, (f, r), (g, s) in zip(range(a + 1, b), into.waves, out_of.waves[::-1], strict=True):
            scale = 2 * wavenumbers[i].imag * indices[i].real
            absorptions.append(
                Absorption(
                    media[i].thickness_nm,
                    wavenumbers[i],
                    scale * (from_above * np.abs(f) ** 2 + from_below * np.abs(s) ** 2),
                    scale * (from_above * np.abs(r) ** 2 + from_below * np.abs(g) ** 2),
                    2
                    * scale
                    * np.conj(phases[i])
                    * (from_above * f * np.conj(r) + from_below * s * np.conj(g)),
                )
            )
        alpha = 2 * wavenumbers[b].imag
        absorptions.append(
            Absorption(
                media[b].thickness_nm,
                wavenumbers[b],
                alpha * entering,
                alpha * turned,
                np.zeros_like(substrate),
            )
        )
        arriving = entering * left
    return Light(reflected, arriving, tuple(absorptions[:-1]))


def _passage(indices: Sequence[ComplexArray], phases: Sequence[ComplexArray]) -> _Passage:
    """`indices` includes the thick medium on either side; `phases` is of the films alone."""
    echo = np.zeros_like(indices[0])
    steps: list[tuple[ComplexArray, ComplexArray]] = []
    beyond = [*phases, np.ones_like(echo)]
    for (near, far), phase in reversed(list(zip(pairwise(indices), beyond, strict=True))):
        fresnel = (near - far) / (near + far)
        returning = echo * phase**2
        steps.insert(0, ((1 + fresnel) / (1 + fresnel * returning), echo))
        echo = (fresnel + returning) / (1 + fresnel * returning)

    wave = np.ones_like(echo)
    waves = []
    for (gain, mirror), phase in zip(steps[:-1], phases, strict=True):
        entering = wave * gain
        wave = entering * phase
        waves.append((entering, wave * mirror))
    transmitted = np.abs(wave * steps[-1][0]) ** 2 * indices[-1].real / indices[0].real
    return _Passage(np.abs(echo) ** 2, transmitted, waves)


def _mean_exp(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The mean of exp on the line from a to b. It has no pole at a = b, which is αL = 1."""
    swap = b.real > a.real
    high, fall = np.where(swap, b, a), np.where(swap, a - b, b - a)
    fall[fall == 0] = -1e-30
    return np.exp(high) * np.expm1(fall) / fall
