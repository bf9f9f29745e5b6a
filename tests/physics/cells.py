"""Circuits that several tests share."""

from labrig.physics.circuit.cell import Cell, Subcell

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
