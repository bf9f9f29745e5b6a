"""Several pixels on one substrate, each behind its own relays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import exp
from random import Random

from sim_instruments.cell import Cell
from sim_instruments.specimen import Specimen
from sim_instruments.wiring import Flaws, Wiring

_SHORT_OHM_CM2 = 1e-3
_RECOMBINATION_SPREAD, _RESISTANCE_SPREAD, _TRANSPARENCY_SPREAD = 0.3, 0.2, 0.05


@dataclass(frozen=True)
class Pixel:
    cell: Cell
    channels: frozenset[int]


def varied(cell: Cell, seed: str) -> Cell:
    """A slightly worse copy. A better one might be beyond the radiative limit."""
    random = Random(seed)

    def worse(spread: float) -> float:
        return abs(random.gauss(0, spread))

    subcells = []
    for subcell in cell.subcell:
        transparency = min(subcell.bench.transparency + worse(_TRANSPARENCY_SPREAD), 0.9)
        changed = {
            "j01_A_cm2": subcell.j01_A_cm2 * exp(worse(_RECOMBINATION_SPREAD)),
            "j02_A_cm2": subcell.j02_A_cm2 * exp(worse(_RECOMBINATION_SPREAD)),
            "bench": subcell.bench.model_copy(update={"transparency": transparency}),
        }
        subcells.append(subcell.model_copy(update=changed))
    resistance = cell.series_resistance_ohm_cm2 * exp(worse(_RESISTANCE_SPREAD))
    return cell.model_copy(update={"subcell": subcells, "series_resistance_ohm_cm2": resistance})


def _shorted(cell: Cell) -> Cell:
    subcells = [each.model_copy(update={"shunt_ohm_cm2": _SHORT_OHM_CM2}) for each in cell.subcell]
    return cell.model_copy(update={"subcell": subcells, "series_resistance_ohm_cm2": 0.0})


class Substrate:
    def __init__(self, pixels: Mapping[str, Pixel], wiring: Wiring, flaws: Flaws) -> None:
        self._pixels, self._lights, self._flaws = pixels, wiring.lights, flaws
        self.specimens = {
            name: self._specimen(_shorted(p.cell) if name in flaws.shorted_pixels else p.cell)
            for name, p in pixels.items()
        }

    def _specimen(self, cell: Cell) -> Specimen:
        return Specimen(cell, self._lights, self._flaws)

    def connected(self, relays: Iterable[int]) -> Specimen | None:
        """What the source-measure unit finds with these relays closed."""
        closed = {*relays, *self._flaws.welded_relays}
        names = [
            name
            for name, pixel in self._pixels.items()
            if pixel.channels <= closed and name not in self._flaws.open_pixels
        ]
        if len(names) < 2:
            return self.specimens[names[0]] if names else None
        # Pixels in parallel act like one with all their area, and a shorted one shorts them all.
        names.sort(key=lambda name: name not in self._flaws.shorted_pixels)
        cells = [self.specimens[name].cell for name in names]
        area_cm2 = sum(cell.area_cm2 for cell in cells)
        return self._specimen(cells[0].model_copy(update={"area_cm2": area_cm2}))
