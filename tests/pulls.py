"""Every number with an error bar in results.json, against the virtual cell's truth.

The truth is the cell as it is: at its real temperature, per its real area, on the real wavelength
scale and under the nominal AM0. A wrong thermometer, area, wavelength or lamp is an error of the
measurement, which the error bars claim to cover.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.spectra import reference_spectrum
from sim_instruments.cell import HC_EV_NM

WITHIN_95 = 1.96
_SHOWN = 1e-7
"""The report prints no ± that is a smaller share of its value."""

# By kind: the keys of the value and of its uncertainty.
_EQE = {
    "EQE photocurrent": ("photocurrent_mA_cm2", "photocurrent_sigma_mA_cm2"),
    "bandgap": ("bandgap_eV", "bandgap_sigma_eV"),
    "J0,rad": ("j0_rad_A_cm2", "j0_rad_sigma_A_cm2"),
}
_SUBCELL = {
    "subcell Voc": ("voc_V", "voc_sigma_V"),
    "photocurrent": ("photocurrent_mA_cm2", "photocurrent_sigma_mA_cm2"),
    "j01": ("j01_A_cm2", "j01_sigma_A_cm2"),
    "j02": ("j02_A_cm2", "j02_sigma_A_cm2"),
    "n2": ("n2", "n2_sigma"),
    "coupling": ("coupling", "coupling_sigma"),
    "shunt": ("shunt_ohm_cm2", "shunt_sigma_ohm_cm2"),
}
_STACK = {
    "Voc": "voc_V",
    "Jsc": "jsc_mA_cm2",
    "Pmax": "pmax_mW_cm2",
    "FF": "ff",
    "efficiency": "efficiency",
}
_RESISTANCE = ("series_resistance_ohm_cm2", "series_resistance_sigma_ohm_cm2")
KINDS = (*_EQE, *_SUBCELL, *_STACK, "series resistance", "difference", "self-heating")
_MAY_BE_HELD = ("j01", "j02", "n2", "coupling", "shunt", "series resistance")
"""A parameter that a fit holds has no error bar. Any other number with one of zero is a miss."""


@dataclass(frozen=True)
class Pull:
    kind: str
    method: str
    """Also "eqe", "agreement", or two methods for a difference."""
    is_headline: bool
    """True also for the numbers that belong to no method."""
    subcell: str | None
    value: float
    true: float
    sigma: float

    @property
    def error(self):
        return self.value - self.true

    @property
    def pull(self):
        return self.error / self.sigma if self.sigma else math.copysign(math.inf, self.error)


def pulls_of(content, truth, rise_K):
    """`content` is an analysis under AM0, and `rise_K` the true self-heating during its EL."""
    found = []
    for method, is_headline, numbers in _by_method(content, truth, rise_K):
        for kind, subcell, value, sigma, true in numbers:
            if value is None or sigma is None:
                continue
            if kind not in _MAY_BE_HELD or sigma > _SHOWN * abs(value):
                found.append(Pull(kind, method, is_headline, subcell, value, float(true), sigma))
    return found


def _by_method(content, truth, rise_K):
    eqe = {
        "photocurrent_mA_cm2": 1e3 * truth.photocurrents_A_cm2(),
        "bandgap_eV": _bandgaps_eV(truth),
        "j0_rad_A_cm2": truth.j0_rad_A_cm2(),
    }
    yield "eqe", True, _of_subcells(_EQE, content["eqe"]["subcells"], eqe)
    for name, method in content["methods"].items():
        yield name, name == content["headline"], _of_method(method, truth)
    agreement = content["agreement"]
    for each in agreement["differences"]:
        number = "difference", each["subcell"], each["difference_V"], each["sigma_V"], 0.0
        yield " - ".join(each["methods"]), True, [number]
    if heating := agreement["self_heating"]:
        number = "self-heating", None, heating["rise_K"], heating["sigma_K"], rise_K
        yield "agreement", True, [number]


def _of_subcells(kinds, subcells, true):
    for kind, (key, sigma_key) in kinds.items():
        for i, each in enumerate(subcells):
            yield kind, each["name"], each.get(key), each.get(sigma_key), true[key][i]


def _of_method(method, truth):
    cell = truth.cell
    true = {"voc_V": truth.voc_V(), "photocurrent_mA_cm2": 1e3 * truth.photocurrents_A_cm2()}
    for key, _ in _SUBCELL.values():
        if key not in true:
            true[key] = [getattr(subcell, key) for subcell in cell.subcell]
    yield from _of_subcells(_SUBCELL, method["subcells"], true)

    resistance, sigma = map(method.get, _RESISTANCE)
    yield "series resistance", None, resistance, sigma, cell.series_resistance_ohm_cm2
    figures = (truth.pseudo(bool(resistance)) if method.get("pseudo") else truth).figures()
    stack = {
        "voc_V": figures.voc_V,
        "jsc_mA_cm2": 1e3 * figures.jsc_A_cm2,
        "pmax_mW_cm2": 1e3 * figures.pmax_W_cm2,
        "ff": figures.ff,
        # The bench's table of AM0 lacks the far infrared, which counts as incident power.
        "efficiency": figures.pmax_W_cm2 / reference_spectrum("am0").power_W_cm2,
    }
    values, sigmas = (method.get(key) or {} for key in ("stack", "stack_sigma"))
    for kind, key in _STACK.items():
        yield kind, None, values.get(key), sigmas.get(key), stack[key]


def _bandgaps_eV(truth):
    """The mean of dEQE/dE over the top half of its peak, which is the analysis's definition."""
    gaps_eV = []
    for i, subcell in enumerate(truth.cell.subcell):
        energy_eV = subcell.bandgap_eV + np.linspace(-0.1, 0.1, 20_001)
        slope = np.gradient(truth.eqe(HC_EV_NM / energy_eV)[i])
        gaps_eV.append(np.average(energy_eV, weights=slope * (slope > slope.max() / 2)))
    return gaps_eV
