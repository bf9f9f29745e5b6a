"""A stack made of closed forms. It shares no physics with the analysis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.constants import c, e, h, k
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from calibration.spectra import reference_spectrum
from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.data.measurements import ElSpectrum, EqeCurve, IvCurve, Measurements

AM0 = reference_spectrum("am0")
CURRENTS_A_CM2 = np.geomspace(0.5e-3, 0.53, 16)
FINE_NM = np.arange(300.0, 2400.0, 0.25)
EV_NM = h * c / e * 1e9


@dataclass(frozen=True)
class Layer:
    gap_eV: float
    first_diode_yield: float
    """J0,rad over J01."""
    crossover_A_cm2: float = 0.0
    """The current that each diode carries when both carry the same."""
    n2: float = 2.0
    plateau: float = 0.9
    urbach_eV: float = 0.009
    shunt_ohm_cm2: float = np.inf
    below_gap: Callable = np.zeros_like
    """The absorptance of wells or dots, against the energy in eV."""


@dataclass(frozen=True)
class Stack:
    layers: tuple[Layer, ...]
    temperature_K: float = 298.15
    index: float = 3.5
    """The coupled current is its square times the front emission."""
    resistance_ohm_cm2: float = 0.0

    @property
    def kT(self):
        return k * self.temperature_K / e

    def eqe(self, nm):
        passing, rows = expit((nm - 350) / 12), []
        for layer in self.layers:
            absorbed = expit((EV_NM / nm - layer.gap_eV) / layer.urbach_eV)
            absorbed = absorbed + (1 - absorbed) * layer.below_gap(EV_NM / nm)
            rows.append(layer.plateau * passing * absorbed)
            passing = passing * (1 - absorbed)
        return np.array(rows)

    def equilibrium(self, nm):
        """Photons/s/cm²/nm, by way of the black body per joule."""
        joules = h * c / (nm * 1e-9)
        per_joule = 2 * np.pi * joules**2 / (h**3 * c**2) / np.expm1(joules / (e * self.kT))
        return self.eqe(nm) * per_joule * joules / nm * 1e-4

    @cached_property
    def j0_rad(self):
        return e * np.trapezoid(self.equilibrium(FINE_NM), FINE_NM)

    @cached_property
    def j01(self):
        return self.j0_rad / [layer.first_diode_yield for layer in self.layers]

    def photocurrents(self, spectrum=AM0):
        power = np.interp(FINE_NM, spectrum.wavelength_nm, spectrum.irradiance_W_m2_nm)
        return np.trapezoid(self.eqe(FINE_NM) * power * FINE_NM / EV_NM, FINE_NM) * 1e-4

    def voltages(self, j, lit=None):
        found, coupled = [], 0.0
        for i, layer in enumerate(self.layers):
            drive = j + coupled + (0 if lit is None else lit[i])
            crossing = layer.crossover_A_cm2
            j02 = crossing ** (1 - 1 / layer.n2) * self.j01[i] ** (1 / layer.n2)

            def excess(v, i=i, layer=layer, j02=j02, drive=drive):
                first = self.j01[i] * np.expm1(v / self.kT)
                second = j02 * np.expm1(v / layer.n2 / self.kT)
                return first + second + v / layer.shunt_ohm_cm2 - drive

            found.append(brentq(excess, -50, 3, xtol=1e-10) if excess(-50) < 0 else -50.0)
            coupled = self.index**2 * self.j0_rad[i] * np.expm1(found[-1] / self.kT)
        return np.array(found)

    def terminal(self, j, lit=None):
        return self.voltages(j, lit).sum() + j * self.resistance_ohm_cm2

    def open_circuit(self, spectrum=AM0):
        return self.voltages(0.0, self.photocurrents(spectrum))

    def jsc_and_pmax(self, spectrum=AM0):
        lit = self.photocurrents(spectrum)
        jsc = brentq(lambda j: self.terminal(-j, lit), 0, 2 * lit.max(), xtol=1e-12)
        best = minimize_scalar(
            lambda j: -j * self.terminal(-j, lit), bounds=(0, jsc), options={"xatol": 1e-9}
        )
        return jsc, -best.fun

    def light_iv(self, spectrum=AM0):
        lit, (jsc, _) = self.photocurrents(spectrum), self.jsc_and_pmax(spectrum)
        j = jsc * (np.geomspace(1e-7, 1.3, 120) - 1)
        return IvCurve(np.array([0, *(self.terminal(each, lit) for each in j)]), np.append(-jsc, j))

    def dark_iv(self):
        j = np.geomspace(1e-5, 0.5, 30)
        return IvCurve(np.array([self.terminal(each) for each in j]), j)

    def emitted(self, j, nm):
        """Per subcell, in photons/s/cm²/nm."""
        return np.expm1(self.voltages(j) / self.kT)[:, None] * self.equilibrium(nm)

    def measurements(self, *, step_nm=4.0, eqe_noise=0.0, el_noise=0.0, seed=0, **fields):
        """As from files, with absolute EL. `el_noise` is relative to each reading."""
        random = np.random.default_rng(seed)
        nm = np.arange(300.0, EV_NM / (self.layers[-1].gap_eV - 0.11), step_nm)
        eqe = self.eqe(nm) + random.normal(0, eqe_noise, (len(self.layers), len(nm)))
        el = tuple(
            ElSpectrum(j, nm, self.emitted(j, nm).sum(0) * random.normal(1, el_noise, len(nm)))
            for j in CURRENTS_A_CM2
        )
        curves = tuple(EqeCurve(nm, each) for each in eqe)
        plain = Measurements("synthetic", self.temperature_K, 4.0, eqe=curves, el=el)
        return replace(plain, **fields)

    def relative(self, **options):
        plain = self.measurements(voc_V=float(self.open_circuit().sum()), **options)
        el = tuple(replace(each, photons_per_nm=each.photons_per_nm * 3e-13) for each in plain.el)
        return replace(plain, el=el)


TRIPLE = Stack(
    (
        Layer(1.87, 1e-3, 4e-3, 2.18),
        Layer(1.41, 8e-3, 2e-3, 2.48),
        Layer(0.68, 8e-5, plateau=0.7),
    )
)
STRONGLY_COUPLED = Stack(
    (
        Layer(1.75, 0.05, 1e-3),
        Layer(1.42, 0.06, 1e-3, plateau=0.7),
        Layer(0.95, 2e-3, 3e-3),
    )
)
SINGLE = Stack((Layer(1.42, 0.02, 2e-3),))
TANDEM = Stack((Layer(1.68, 2e-3, 2e-2, 1.8, urbach_eV=0.015), Layer(1.12, 4e-3, urbach_eV=0.014)))
SIX = Stack(tuple(Layer(gap, 5e-3, 2e-3) for gap in (2.1, 1.75, 1.42, 1.17, 0.94, 0.7)))


def evaluate(measurements, spectrum=AM0, **options):
    return pipeline.evaluate(measurements, Options(spectrum, **options))


def analyze(measurements, spectrum=AM0, **options):
    return pipeline.analyze(measurements, Options(spectrum, **options))


def vocs(result):
    return np.array([subcell.voc_V for subcell in result.subcells])
