"""What each subcell absorbs, and by reciprocity what it emits."""

import numpy as np

from sim_instruments.cell import HC_EV_NM, BenchError, Cell
from sim_instruments.light import Array, Sunlight, black_body_A_cm2_nm, step

BAND_STEP_EV = 0.001
BAND_NM = HC_EV_NM / np.arange(4.6, 0.15, -BAND_STEP_EV)
"""Holds every subcell's emission."""
BAND_WIDTHS_NM = np.gradient(BAND_NM)

_LOWEST_PLATEAU = 0.1
_MOST_RADIATIVE = 0.9


class Absorbers:
    """Each edge is logistic in energy: an Urbach tail below, and its inflection at the gap."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        details = [subcell.bench for subcell in cell.subcell]
        self._gap_eV = np.array([[subcell.bandgap_eV] for subcell in cell.subcell])
        self._urbach_eV = np.array([[detail.urbach_eV] for detail in details])
        self._shift_eV_K = np.array([[detail.gap_shift_eV_K] for detail in details])
        self._transparency = np.array([[detail.transparency] for detail in details])
        self._plateau = np.ones_like(self._gap_eV)
        self._plateau = self._plateaus_that_fit()

    def _plateaus_that_fit(self) -> Array:
        """Emission and coupling both come out of the first diode's current."""
        plateaus = []
        for subcell, full_A_cm2 in zip(
            self._cell.subcell, self.radiative_A_cm2(self._cell.temperature_K), strict=True
        ):
            most = subcell.j01_A_cm2 * (1 - subcell.coupling) / full_A_cm2
            usual = 0.74 if subcell.bandgap_eV < 0.8 else 0.9
            plateau = subcell.bench.eqe or max(min(usual, _MOST_RADIATIVE * most), _LOWEST_PLATEAU)
            if plateau > most:
                raise BenchError(
                    f"subcell '{subcell.name}' is beyond the radiative limit: with a gap of "
                    f"{subcell.bandgap_eV:g} eV at {self._cell.temperature_K:g} K it would emit "
                    "more than its first diode passes. Raise j01_A_cm2 to at least "
                    f"{1.05 * subcell.j01_A_cm2 * (subcell.bench.eqe or usual) / most:.2g}"
                )
            plateaus.append([plateau])
        return np.array(plateaus)

    def _above_gap_eV(self, wavelength_nm: Array, temperature_K: float) -> Array:
        warming_K = temperature_K - self._cell.temperature_K
        return HC_EV_NM / wavelength_nm - (self._gap_eV + self._shift_eV_K * warming_K)

    def eqe(self, wavelength_nm: Array, temperature_K: float) -> Array:
        """Shape (subcell, wavelength)."""
        above_eV = self._above_gap_eV(wavelength_nm, temperature_K)
        absorbed = step(above_eV / self._urbach_eV)
        absorbed *= 1 - self._transparency * step((0.25 - above_eV) / 0.12)
        absorbed[1:] *= np.cumprod(1 - absorbed[:-1], axis=0)
        # Weakly absorbed light is collected less well, and the window takes the ultraviolet.
        collected = self._plateau * (1 - 0.2 * step(-above_eV / 0.08))
        return absorbed * collected * step((wavelength_nm - 350) / 14)

    def narrowband_response(self, lines: tuple[Array, Array], temperature_K: float) -> list[float]:
        """The EQE, and the parasitic absorption of the subcells that the light passes."""
        at_nm, photons = lines
        response = (self.eqe(at_nm, temperature_K) @ photons).tolist()
        passed = ((self._above_gap_eV(at_nm, temperature_K) < 0) @ photons).tolist()
        for index, subcell in enumerate(self._cell.subcell):
            share = subcell.bench.parasitic_absorption
            usual = 1e-5 if index else 0.0
            response[index] += passed[index] * (usual if share is None else share)
        return response

    def photocurrents_A_cm2(self, light: Sunlight, temperature_K: float) -> list[float]:
        return (self.eqe(light.wavelength_nm, temperature_K) @ light.flux_A_cm2).tolist()

    def glow_A_cm2_nm(self, wavelength_nm: Array, temperature_K: float) -> Array:
        """Each subcell's emission into the front hemisphere, per unit of exp(qV/kT) - 1."""
        black_body = black_body_A_cm2_nm(wavelength_nm, temperature_K)
        return self.eqe(wavelength_nm, temperature_K) * black_body

    def radiative_A_cm2(self, temperature_K: float) -> list[float]:
        return (self.glow_A_cm2_nm(BAND_NM, temperature_K) @ BAND_WIDTHS_NM).tolist()
