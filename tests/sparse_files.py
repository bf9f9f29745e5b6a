"""What another laboratory brings of a virtual cell: an EQE, a few EL spectra, and a Voc or I-Vs.

Its errors are drawn from what docs/uncertainty.md assumes of "other files". They are stated here
again, so that a change in the analysis does not change its own test.
"""

import math
from pathlib import Path

import numpy as np
import tomli_w

from sim_instruments.cell import BOLTZMANN_EV_K, HC_EV_NM
from sim_instruments.truth import Truth

SIGMAS = {
    "detector": 0.02,
    "eqe_height": 0.02,
    "j0_rad": 0.03,
    "throughput": 0.05,
    "wavelength_nm": 1.0,
    "temperature_K": 1.0,
    "area": 0.01,
    "intensity": 0.02,
    "mismatch": 0.02,
    "light_V": 0.003,
    "dark_V": 0.003,
    "coupling": 0.3,
}
"""Those without a unit are relative. `mismatch` is of each photocurrent under the simulator, and
`coupling` is of its estimate from the stated refractive index."""
_OF_EACH_SUBCELL = ("eqe_height", "j0_rad", "throughput", "mismatch")
_INDEX = 3.5
_BELOW_GAP_EV = 0.15
_VOLTAGE_NOISE_V = 1e-4


def has_iv(seed):
    """The others have one Voc alone. The period of four is independent of the cell's kind."""
    return seed // 2 % 2 == 1


def drawn_errors(seed, count):
    """For a cell of `count` subcells."""
    random = np.random.default_rng([seed, 0])
    return {
        name: random.normal(0, sigma, count if name in _OF_EACH_SUBCELL else None)
        for name, sigma in SIGMAS.items()
    }


def write_sparse(folder: Path, truth: Truth, seed: int, errors=None) -> Path:
    """Write simulated files, with a simulator that is meant to be AM0, and return the manifest.

    `errors` replaces those that `drawn_errors` gives.
    """
    cell, random = truth.cell, np.random.default_rng([seed, 1])
    errors = errors or drawn_errors(seed, len(cell.subcell))
    folder.mkdir(parents=True, exist_ok=True)
    manifest = {
        "name": f"{cell.name} (simulated)",
        "subcells": [subcell.name for subcell in cell.subcell],
        "area_cm2": cell.area_cm2 * (1 + errors["area"]),
        "temperature_K": cell.temperature_K + errors["temperature_K"],
        "refractive_index": _INDEX * math.exp(errors["coupling"] / 2),
        "eqe": _write(folder / "eqe.csv", _eqe(truth, errors, random)),
        "el_unit": str(random.choice(["photons", "power"])),
    }
    manifest["el"] = _write(folder / "el.csv", _el(truth, errors, random, manifest["el_unit"]))
    lit = truth.photocurrents_A_cm2() * (1 + errors["intensity"]) * (1 + errors["mismatch"])
    if has_iv(seed):
        manifest["light_iv"] = _write(folder / "light.csv", _light_iv(truth, errors, random, lit))
        manifest["dark_iv"] = _write(folder / "dark.csv", _dark_iv(truth, errors, random))
    else:
        voc_V = truth.voc_V(lit).sum() + errors["light_V"] + random.normal(0, _VOLTAGE_NOISE_V)
        manifest["voc_V"] = round(float(voc_V), 4)
    path = folder / "manifest.toml"
    path.write_text(tomli_w.dumps(manifest), encoding="utf-8")
    return path


def _write(path, columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.7g", ",", header=",".join(columns), comments="", encoding="utf-8")
    return path.name


def _spread(random, low, high):
    return low * (high / low) ** random.random()


def _eqe(truth, errors, random):
    cell = truth.cell
    last_nm = HC_EV_NM / (cell.subcell[-1].bandgap_eV - _BELOW_GAP_EV)
    indicated_nm = np.arange(300.0, last_nm, random.integers(5, 11))
    energy_eV = HC_EV_NM / (indicated_nm + errors["wavelength_nm"])
    noise, floor = _spread(random, 1e-3, 5e-3), _spread(random, 5e-5, 1e-3)
    columns = {"Wavelength (nm)": indicated_nm}
    for i, subcell in enumerate(cell.subcell):
        # An edge that seems lower by x kT gives a J0,rad that is higher by the share x.
        lower_eV = errors["j0_rad"][i] * BOLTZMANN_EV_K * cell.temperature_K
        eqe = truth.eqe(HC_EV_NM / (energy_eV + lower_eV))[i]
        eqe *= (1 + errors["detector"]) * (1 + errors["eqe_height"][i])
        columns[f"EQE {subcell.name} (%)"] = 100 * random.normal(eqe, np.hypot(noise * eqe, floor))
    return columns


def _el(truth, errors, random, unit):
    cell = truth.cell
    first_nm = round(HC_EV_NM / (cell.subcell[0].bandgap_eV + 0.3))
    last_nm = HC_EV_NM / (cell.subcell[-1].bandgap_eV - _BELOW_GAP_EV)
    indicated_nm = np.arange(first_nm, last_nm, random.integers(1, 4), dtype=float)
    true_nm = indicated_nm + errors["wavelength_nm"]
    # The laboratory converts its signal with the wavelength that it reads.
    scale = _spread(random, 1e6, 1e10) * (HC_EV_NM / indicated_nm if unit == "power" else 1.0)
    noise, floor = _spread(random, 2e-3, 1e-2), _spread(random, 3e-4, 3e-3)
    lowest_A_cm2, highest_A_cm2 = _spread(random, 5e-4, 5e-3), _spread(random, 0.03, 0.2)
    columns = {"Wavelength (nm)": indicated_nm}
    for j_A_cm2 in np.geomspace(lowest_A_cm2, highest_A_cm2, random.integers(3, 9)):
        current_mA = float(f"{1e3 * j_A_cm2 * cell.area_cm2:.3g}")
        bands = truth.emission_A_cm2_nm(true_nm, current_mA / 1e3 / cell.area_cm2)
        bands *= 1 + errors["throughput"][:, None]
        # Each band is exposed to suit its brightness, so its noise floor follows its peak.
        peaks, peak_nm = bands.max(axis=1), true_nm[bands.argmax(axis=1)]
        floors = floor * peaks[abs(1 / true_nm - 1 / peak_nm[:, None]).argmin(axis=0)]
        signal = bands.sum(axis=0)
        signal = random.normal(signal, np.hypot(noise * signal, floors))
        columns[f"{current_mA:g} mA"] = scale * signal
    return columns


def _iv(truth, random, voltage_V, j_A_cm2, noise_A_cm2):
    return {
        "Voltage (V)": random.normal(voltage_V, _VOLTAGE_NOISE_V),
        "Current (mA)": 1e3 * truth.cell.area_cm2 * random.normal(j_A_cm2, noise_A_cm2),
    }


def _light_iv(truth, errors, random, lit):
    step_V = random.choice([0.01, 0.02])
    voltage_V = np.arange(-0.1, truth.voc_V(lit).sum() + 3 * step_V, step_V)
    j_A_cm2 = truth.current_A_cm2(voltage_V, lit)
    flicker_A_cm2 = _spread(random, 3e-4, 2e-3) * lit.min()
    return _iv(truth, random, voltage_V + errors["light_V"], j_A_cm2, flicker_A_cm2)


def _dark_iv(truth, errors, random):
    voltage_V = np.arange(0.0, truth.dark_iv_V(_spread(random, 0.05, 0.2))[0], 0.02)
    j_A_cm2 = truth.current_A_cm2(voltage_V, [0.0] * len(truth.cell.subcell))
    return _iv(truth, random, voltage_V + errors["dark_V"], j_A_cm2, np.hypot(1e-3 * j_A_cm2, 1e-9))
