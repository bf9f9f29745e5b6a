"""Circuits that several tests share."""

from dataclasses import replace

from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import (
    Barrier,
    Breakdown,
    Collection,
    Departure,
    Diode,
    Transport,
    TunnelJunction,
)

# Nesswetter et al. (2015), Table II, which gives currents for the whole area.
AREA_CM2 = 30.2
NESSWETTER = Cell(
    "Nesswetter",
    AREA_CM2,
    300.0,
    (
        Subcell("top", 1.88, 2.3e-24 / AREA_CM2, 3.0e-13 / AREA_CM2, coupling=0.012),
        Subcell("middle", 1.41, 2.8e-18 / AREA_CM2, 2.3e-10 / AREA_CM2, coupling=0.467),
        Subcell("bottom", 0.66, 6.7e-5 / AREA_CM2, 1.4e-3 / AREA_CM2),
    ),
)
LEAKY = Cell(
    "leaky",
    0.25,
    320.0,
    (
        Subcell("a", 1.9, 1e-30, 2e-13, 2.4, 3e5, 0.3),
        Subcell("b", 1.4, 4e-21, 0.0, 2.0, 2e3, 0.6),
        Subcell("c", 1.0, 2e-14, 1e-8, 1.7, 1e4, 0.1),
        Subcell("d", 0.7, 1e-5, 0.0, 2.0, 300.0),
    ),
    series_resistance_ohm_cm2=0.4,
)

_TOP = Subcell("top", 1.68, 1.2e-23, 8e-14, coupling=0.1)
_BOTTOM = Subcell("bottom", 1.12, 2.5e-14, 1.5e-9)
_ON_TOP = {
    "transport": Transport(0.9, 1.22),
    "departure": Departure((0.0, 0.05, 1.1, 1.2, 1.3), (0.0, -0.004, 0.003, -0.002, 0.005)),
    "free diode": Diode(1e-16, 1.45),
}
_BELOW = {
    "auger": Diode(3e-21, 2 / 3),
    "breakdown": Breakdown(3e-4, 0.6, 0.25),
    "collection": Collection(0.4, 0.85, 0.5),
}
_IN_SERIES = {"barrier": Barrier(25.0, 0.05, 0.08), "tunnel": TunnelJunction(0.0165, 0.6)}


def tandem(top=(), bottom=(), series=()):
    subcells = replace(_TOP, elements=tuple(top)), replace(_BOTTOM, elements=tuple(bottom))
    return Cell("tandem", 0.5, 298.15, subcells, 0.5, tuple(series))


NON_IDEAL = {
    **{name: tandem(top=[element]) for name, element in _ON_TOP.items()},
    **{name: tandem(bottom=[element]) for name, element in _BELOW.items()},
    **{name: tandem(series=[element]) for name, element in _IN_SERIES.items()},
    "late breakdown": tandem(bottom=[Breakdown(3e-4, 0.6, 0.4, 0.2, 2.5)]),
    "all": tandem(_ON_TOP.values(), _BELOW.values(), _IN_SERIES.values()),
}
