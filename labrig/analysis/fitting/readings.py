"""Every kind of reading as an operating point of the circuit, and how far a circuit misses it.

A reading of both current and voltage is compared along the line through it whose slope is the
ratio of their noises. On the flat part of a light I-V that is a miss in current, on the steep part
one in voltage, and it passes smoothly from one to the other at the knee.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrig.data.measurements import Array
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Circuit, Load, Point

GLOW_V = 0.025
"""Luminescence is read as this times the logarithm of exp(qV/kT) - 1, whatever the temperature."""


@dataclass(frozen=True, eq=False)
class Readings:
    """The last axis of each array is that of the readings."""

    j_A_cm2: Array
    v_V: Array
    sigma_A_cm2: Array
    """0 where the current is imposed."""
    sigma_V: Array
    subcell: NDArray[np.int64]
    """Whose voltage or luminescence is read; -1 for the terminals."""
    is_glow: NDArray[np.bool_]
    photocurrents_A_cm2: Array
    """The first axis is that of the subcells."""

    @classmethod
    def of(
        cls,
        photocurrents_A_cm2: ArrayLike,
        j_A_cm2: ArrayLike,
        v_V: ArrayLike,
        sigma_V: ArrayLike,
        *,
        sigma_A_cm2: ArrayLike = 0.0,
        subcell: ArrayLike = -1,
        is_glow: bool = False,
    ) -> "Readings":
        """Whatever all the readings share may be given once."""
        size, lit = np.size(v_V), np.asarray(photocurrents_A_cm2, float)
        columns = j_A_cm2, v_V, sigma_A_cm2, sigma_V, subcell, is_glow
        full: list[Any] = [np.full(size, each) for each in columns]
        full.append(lit.reshape(len(lit), -1) * np.ones(size))
        return cls(*full)

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        return cls(*(np.hstack([getattr(p, each.name) for p in parts]) for each in fields(cls)))

    def taken(self, which: NDArray[Any]) -> "Readings":
        return Readings(*(getattr(self, each.name)[..., which] for each in fields(self)))

    @property
    def load(self) -> Load:
        own = np.where(self.is_glow, -1, self.subcell)
        conductance = self.sigma_A_cm2 / self.sigma_V
        return Load(self.j_A_cm2, self.v_V, conductance, own if own.max() >= 0 else None)


def block_numbers(parts: Sequence[Readings], singles: int = 0) -> NDArray[np.int64]:
    """For these parts, and then for so many further readings that each stand alone."""
    sizes = [part.v_V.size for part in parts] + [1] * singles
    return np.repeat(np.arange(len(sizes)), sizes)


def settle(cell: Cell, readings: Readings, start: Point | None) -> Point:
    circuit = Circuit(cell, list(readings.photocurrents_A_cm2))
    if start is None or not np.isfinite(start.j_A_cm2 + sum(start.internal_V)).all():
        start = circuit.at_current(readings.j_A_cm2)[0]
    return circuit.on_load(readings.load, start)


def misses_V(cell: Cell, readings: Readings, settled: Point) -> Array:
    """The circuit less the readings. `settled` may be that of a slightly different circuit."""
    circuit = Circuit(cell, list(readings.photocurrents_A_cm2))
    load = readings.load
    point = circuit.near(load, settled)
    found = circuit.terminal_V(point)
    if load.subcell is not None:
        for i, own_V in enumerate(circuit.contacts_V(point)):
            found = np.where(load.subcell == i, own_V, found)
    for i, (junction, v) in enumerate(zip(circuit.junctions, point.internal_V, strict=True)):
        if (own := np.flatnonzero(readings.is_glow & (readings.subcell == i))).size:
            v = np.broadcast_to(v, found.shape)[..., own]
            found[..., own] = GLOW_V * np.log(junction.excitation(np.maximum(v, 1e-9)))
    # Where a subcell blocks, its voltage is lost to rounding. The load line gives the same miss.
    conductance = load.conductance_S_cm2
    by_current = (readings.j_A_cm2 - point.j_A_cm2) / np.where(conductance > 0, conductance, 1.0)
    return np.where(conductance > 0, by_current, found - readings.v_V)
