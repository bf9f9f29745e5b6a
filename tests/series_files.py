"""I-V series and Suns-Voc of the bench's cells as another lab's files, and the true curves."""

import numpy as np
import tomli_w

from labrig.physics.circuit.stack import figures
from sim_instruments.cell import Cell
from sim_instruments.lossy import stack_of

TOP = {"name": "perovskite", "bandgap_eV": 1.68, "j01_A_cm2": 4e-24, "j02_A_cm2": 3e-16, "n2": 1.5}
TOP |= {"shunt_ohm_cm2": 2e4, "coupling": 0.08}
SILICON = {"name": "silicon", "bandgap_eV": 1.12, "j01_A_cm2": 2e-14, "j02_A_cm2": 1e-9}
SILICON |= {"shunt_ohm_cm2": 3e4}
BREAKDOWN = {"breakdown": {"j_A_cm2": 1.5e-3, "reverse_V": 0.6, "scale_V": 0.2}}
COLLECTION = {"collection": {"field_share": 0.6, "built_in_V": 1.45, "drift_V": 0.12}}


def tandem(top=(), bottom=(), **more):
    subcells = [TOP | dict(top), SILICON | dict(bottom)]
    stack = {"name": "Tandem", "area_cm2": 1.0, "temperature_K": 298.15, "subcell": subcells}
    return Cell(**stack | {"series_resistance_ohm_cm2": 1.5} | more)


def write(folder, cell, standard_A_cm2, seed=0, *, errors=0.0, jitter=0.002, dark=True, **keys):
    """Each subcell is starved in turn, at two intensities. Returns the manifest and the lights.

    `errors` is the true light over the stated one, less 1, per subcell. With `dark`, Suns-Voc is
    also taken with only the bottom subcell lit.
    """
    random, stack = np.random.default_rng(seed), stack_of(cell, cell.temperature_K)
    standard, count = np.array(standard_A_cm2), len(standard_A_cm2)
    folder.mkdir(parents=True, exist_ok=True)

    def true(stated):
        return (stated * (1 + np.array(errors) + random.normal(0, jitter, count))).tolist()

    lights = [standard]
    for i in range(count):
        for share, suns in ((0.9, 1), (0.6, 1), (0.6, 0.5)):
            starved = share * standard.min()
            lights.append(suns * np.where(np.arange(count) == i, starved, 1.1 * standard))
    series, true_lights = [], []
    for number, stated in enumerate(lights):
        true_lights.append(lit := true(stated))
        v_V = np.linspace(0, stack.at_current(lit, 0.0).terminal_V + 0.02, 90)
        j_A_cm2 = np.array([stack.at_voltage(lit, v, 1.0, 0.0).j for v in v_V])
        rows = np.c_[v_V, cell.area_cm2 * (j_A_cm2 + random.normal(0, 5e-6, v_V.size))]
        _save(folder / f"iv-{number}.csv", rows, "Voltage (V),Current (A)")
        series.append({"file": f"iv-{number}.csv", "photocurrents_mA_cm2": list(1e3 * stated)})
    sweeps = {"all": standard}
    if dark:
        sweeps |= {f"from-{i}": standard * (np.arange(count) >= i) for i in range(1, count)}
    for name, brightest in sweeps.items():
        stated = np.outer(np.geomspace(0.01, 1, 12), brightest)
        voc_V = [stack.at_current(true(x), 0.0).terminal_V + random.normal(0, 2e-4) for x in stated]
        headings = [f"{each.name} (mA/cm2)" for each in cell.subcell]
        _save(folder / f"{name}.csv", np.c_[1e3 * stated, voc_V], ",".join([*headings, "Voc (V)"]))
    manifest = {
        "subcells": [each.name for each in cell.subcell],
        "bandgaps_eV": [round(each.bandgap_eV, 1) for each in cell.subcell],
        "area_cm2": cell.area_cm2,
        "temperature_K": cell.temperature_K,
        "standard_photocurrents_mA_cm2": list(1e3 * standard),
        "iv_series": series,
        "suns_voc": [{"file": f"{name}.csv"} for name in sweeps],
    } | keys
    text = tomli_w.dumps({key: value for key, value in manifest.items() if value})
    (folder / "files.toml").write_text(text, encoding="utf-8")
    return folder / "files.toml", true_lights


def _save(path, rows, header):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")


def curve_errors(cell, lit_A_cm2, subcells):
    """For each subcell of a method's JSON, the largest error of its whole curve, and its pull.

    The error is a share of its photocurrent, from its lowest voltage up to its maximum power.
    """
    stack, found = stack_of(cell, cell.temperature_K), []
    for i, subcell in enumerate(subcells):
        whole, own = subcell["whole_curve"], lit_A_cm2[i]
        beyond = np.geomspace(1e-6, 1, 250)
        j_A_cm2 = -own * np.concatenate([1 + 3 * beyond[::-1], 1 - beyond])
        v_V = np.array([stack.at_current(list(lit_A_cm2), j).contact_V[i] for j in j_A_cm2])
        kept = np.array(whole["v_V"]) <= v_V[np.argmax(-v_V * j_A_cm2)]
        errors = np.array(whole["j_mA_cm2"]) / 1e3 - np.interp(whole["v_V"], v_V, j_A_cm2)
        pulls = 1e3 * errors / whole["j_sigma_mA_cm2"]
        found.append((abs(errors[kept]).max() / own, abs(pulls[kept]).max()))
    return found


def true_vocs_V(cell, lit_A_cm2):
    return stack_of(cell, cell.temperature_K).at_current(list(lit_A_cm2), 0.0).contact_V


def prediction_errors(cell, measured):
    """Of Pmax as a share, and of Voc, for a curve whose points include both."""
    found = figures(cell, measured.light.photocurrents_A_cm2[:, 0])
    v_V, j_A_cm2 = measured.curve.v_V, measured.curve.j_A_cm2
    return found.pmax_W_cm2 / max(-v_V * j_A_cm2) - 1, found.voc_V - np.interp(0, j_A_cm2, v_V)
