"""Random cells with the effects of real ones. Any ten consecutive seeds are a fair mix."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import tomli_w

from sim_instruments.cell import BOLTZMANN_EV_K, Cell
from sim_instruments.truth import Truth
from tests.virtual import random_cell

EFFECTS = ("auger", "collection", "ideality", "transport", "shunt", "breakdown", "barrier")
_SECOND_EFFECT_CHANCE = 0.4
_MATCHED_WITHIN = 0.003
_USUAL_PLATEAU = 0.9


@dataclass(frozen=True)
class RealCell:
    path: Path
    effects: tuple[str, ...]
    """None makes an ideal cell, which is healthy."""
    is_matched: bool


def real_cell(folder: Path, seed: int) -> RealCell:
    """Write `random_cell`, with effects if the seed is odd, and matched if 5 divides it."""
    path, random = random_cell(folder, seed), Random(f"effects {seed}")
    cell = tomllib.loads(path.read_text(encoding="utf-8"))
    if is_matched := seed % 5 == 0:
        _match(cell, random)
    effects = []
    if seed % 2:
        effects.append(EFFECTS[seed // 2 % len(EFFECTS)])
        if random.random() < _SECOND_EFFECT_CHANCE:
            effects.append(random.choice([each for each in EFFECTS if each not in effects]))
    effects.sort(key=EFFECTS.index)
    for effect in effects:
        _add(effect, cell, random)
    path.write_text(tomli_w.dumps(cell), encoding="utf-8")
    return RealCell(path, tuple(effects), is_matched)


def _match(cell, random):
    """Lower the EQE of the subcell with the second lowest photocurrent under AM0."""
    truth = Truth(Cell(**cell))
    photocurrents = truth.photocurrents_A_cm2()
    lowest, second = np.argsort(photocurrents)[:2]
    subcell = cell["subcell"][second]
    subcell["bench"] = {"eqe": _USUAL_PLATEAU}
    usual = Truth(Cell(**cell)).photocurrents_A_cm2()[second]
    wanted = photocurrents[lowest] * (1 + _MATCHED_WITHIN * random.uniform(-0.99, 0.99))
    subcell["bench"] = {"eqe": float(_USUAL_PLATEAU * wanted / usual)}
    # It emits less in proportion, downwards as well.
    subcell["coupling"] *= float(wanted / photocurrents[second])


def _add(effect, cell, random):
    """Each is sized against the cell's working point under AM0, from mild to strong."""

    def spread(mild, strong):
        return mild * (strong / mild) ** random.random()

    truth, thermal_V = Truth(Cell(**cell)), BOLTZMANN_EV_K * cell["temperature_K"]
    photocurrents, vocs_V = truth.photocurrents_A_cm2().tolist(), truth.voc_V().tolist()
    jsc = min(photocurrents)
    is_in_limiting = effect in ("breakdown", "collection")
    index = photocurrents.index(jsc) if is_in_limiting else random.randrange(len(vocs_V))
    subcell, own, voc_V = cell["subcell"][index], photocurrents[index], vocs_V[index]
    match effect:
        case "auger":
            j0 = spread(0.05, 1.0) * own / math.expm1(1.5 * voc_V / thermal_V)
            subcell["diode"] = [{"j0_A_cm2": j0, "ideality": 2 / 3}]
        case "ideality":
            # The second diode takes over, and leaves the first this share at open circuit.
            first, n2 = spread(0.5, 0.05), random.uniform(1.3, 1.7)
            x = math.log1p(first * own / subcell["j01_A_cm2"])
            subcell |= {"n2": n2, "j02_A_cm2": (1 - first) * own / math.expm1(x / n2)}
        case "shunt":
            subcell["shunt_ohm_cm2"] = voc_V / (spread(0.005, 0.08) * jsc)
        case "breakdown":
            # At short circuit the other subcells put their whole voltage across this one.
            reverse_V = random.uniform(0.6, 0.9) * (sum(vocs_V) - voc_V)
            subcell["breakdown"] = {
                "j_A_cm2": spread(0.005, 0.1) * jsc,
                "reverse_V": reverse_V,
                "scale_V": reverse_V / random.uniform(1.5, 5),
            }
        case "collection":
            built_in_V = voc_V + random.uniform(0.1, 0.3)
            subcell["collection"] = {
                "field_share": random.uniform(0.3, 1),
                "built_in_V": built_in_V,
                "drift_V": spread(0.015, 0.2) * built_in_V,
            }
        case "transport":
            subcell["transport"] = {"resistance_ohm_cm2": spread(0.003, 0.04) / jsc, "at_V": voc_V}
        case "barrier":
            cell["barrier"] = {
                "resistance_ohm_cm2": spread(0.04, 0.6) / jsc,
                "forward_V": spread(0.03, 0.12),
                "reverse_V": spread(0.03, 0.12),
            }
