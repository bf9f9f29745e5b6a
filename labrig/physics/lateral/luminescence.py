"""The I-V curves that EL and PL would show, beside the true one.

As in the experiment, the voltage is a junction's mean over the collection spot, and the current
density is the current over the mesa's area for EL and over the laser spot's area for PL.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.data.measurements import Array, IvCurve
from labrig.physics.lateral import network
from labrig.physics.lateral.device import Device
from labrig.physics.lateral.solver import solve

_MAPS = 3


@dataclass(frozen=True, eq=False)
class Sweep:
    """One junction under one kind of injection."""

    curve: IvCurve
    maps_V: dict[float, Array]
    """Its voltage over the whole mesa, (row, column), at a few of the currents in A."""


@dataclass(frozen=True, eq=False)
class Subcell:
    name: str
    true: IvCurve
    el: Sweep
    pl: Sweep


def simulate(device: Device) -> list[Subcell]:
    subcells = []
    for index, (junction, el) in enumerate(zip(device.junctions, el_sweeps(device), strict=True)):
        j_A_cm2 = el.curve.j_A_cm2
        true = IvCurve(junction.voltage_V(j_A_cm2, device.temperature_K), j_A_cm2)
        subcells.append(Subcell(junction.name, true, el, pl_sweep(device, index)))
    return subcells


def el_sweeps(device: Device) -> list[Sweep]:
    return _sweeps(network.electrical(device), device.currents_A, device.mesa.area_cm2)


def pl_sweep(device: Device, subcell: int) -> Sweep:
    return _sweeps(network.optical(device, subcell), device.currents_A, device.laser_area_cm2)[0]


def in_series(curves: Sequence[IvCurve]) -> IvCurve:
    """Of curves at the same currents."""
    return IvCurve(np.sum([curve.v_V for curve in curves], axis=0), curves[0].j_A_cm2)


def _sweeps(circuit: network.Network, currents_A: Sequence[float], area_cm2: float) -> list[Sweep]:
    last = len(currents_A) - 1
    mapped = {last - round(i * last / 5) for i in range(_MAPS)}
    means_V, maps_V = [], {}
    for step, node_V in enumerate(solve(circuit, currents_A)):
        half_V = circuit.junction_voltages_V(node_V)
        means_V.append((half_V * circuit.collection).sum(axis=(1, 2)))
        if step in mapped:
            maps_V[currents_A[step]] = np.concatenate([half_V[..., ::-1], half_V], axis=2)
    j_A_cm2 = np.array(currents_A) / area_cm2
    return [
        Sweep(IvCurve(v_V, j_A_cm2), {current: each[i] for current, each in maps_V.items()})
        for i, v_V in enumerate(np.transpose(means_V))
    ]
