"""The I-V curves that EL and PL would show, beside the true one.

As in the experiment, the voltage is the one that the collected light implies, and the current
density is the current over the mesa's area for EL and over the laser spot's area for PL.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.data.measurements import Array, IvCurve
from labrig.physics.constants import thermal_voltage_V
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


def detected_V(circuit: network.Network, junction_V: Array) -> Array:
    """Per junction, the uniform voltage that would give the detector as much light.

    Each unit emits in proportion to exp(qV/kT), so this is kT/q · ln⟨exp(qV/kT)⟩ over the unshaded
    part of the collection spot. It lies above the mean voltage wherever the voltage is uneven.
    """
    thermal_V, is_seen = thermal_voltage_V(circuit.temperature_K), circuit.collection > 0
    seen_V = junction_V[:, is_seen]
    # Relative to the brightest unit, so that a cold junction's exponential does not overflow.
    highest_V = seen_V.max(axis=1)
    light = np.exp((seen_V - highest_V[:, None]) / thermal_V) @ circuit.collection[is_seen]
    return highest_V + thermal_V * np.log(light)


def _sweeps(circuit: network.Network, currents_A: Sequence[float], area_cm2: float) -> list[Sweep]:
    last = len(currents_A) - 1
    mapped = {last - round(i * last / 5) for i in range(_MAPS)}
    voltages_V, maps_V = [], {}
    for step, node_V in enumerate(solve(circuit, currents_A)):
        half_V = circuit.junction_voltages_V(node_V)
        voltages_V.append(detected_V(circuit, half_V))
        if step in mapped:
            maps_V[currents_A[step]] = np.concatenate([half_V[..., ::-1], half_V], axis=2)
    j_A_cm2 = np.array(currents_A) / area_cm2
    return [
        Sweep(IvCurve(v_V, j_A_cm2), {current: each[i] for current, each in maps_V.items()})
        for i, v_V in enumerate(np.transpose(voltages_V))
    ]
