"""Half of the mesa as resistors, diodes and current sources.

Each junction lies between two planes of nodes. Tunnel junctions are ideal, so the sheet below one
junction and the sheet above the next are one plane. The bus bars are bonded, and are one node.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.physics.lateral.device import Device, Junction

Nodes = NDArray[np.intp]

GROUND = -1
MOST_NODES = 250_000
_SAMPLES = 8
"""Per side of a unit, to find the share of it that a spot covers."""


@dataclass(frozen=True, eq=False)
class Network:
    size: int
    ends: Nodes
    """Shape (2, resistor)."""
    conductance_S: Array
    junctions: tuple[Junction, ...]
    planes: Nodes
    """Shape (junction + 1, row, column): junction i lies between planes i and i + 1."""
    unit_area_cm2: float
    temperature_K: float
    sources: Nodes
    """Shape (2, source): the node that each feeds, and the one that it draws from."""
    source_share: Array
    """Of the current into the whole mesa, so the sum is one half."""
    collection: Array
    """Shape (row, column): each unit's share of the collection spot's unshaded area."""

    def junction_voltages_V(self, node_V: Array) -> Array:
        """Shape (junction, row, column)."""
        return -np.diff(np.append(node_V, 0.0)[self.planes], axis=0)


def electrical(device: Device) -> Network:
    """The whole stack, fed through its bus bars."""
    return _build(device, range(len(device.junctions)), lit=False)


def optical(device: Device, subcell: int) -> Network:
    """One junction under the laser spot, with the terminals open.

    The dark junctions are left out. No net current crosses one, so what crosses it forwards in one
    place must return in reverse in another, and cannot exceed its saturation current.
    """
    return _build(device, range(subcell, subcell + 1), lit=True)


def node_count(device: Device) -> int:
    """Of the electrical network, without building it."""
    rows, columns = device.mesa.shape
    planes = len(device.junctions) + (device.junctions[-1].sheet_below_ohm_sq is not None)
    if planes * rows * columns > MOST_NODES:
        return planes * rows * columns
    finger_nodes = np.count_nonzero(_finger_share(device)) * np.count_nonzero(~_bus_rows(device))
    return planes * rows * columns + int(finger_nodes) + 1


def check(device: Device) -> None:
    """Refuse a mesh that is too large to solve, or too coarse to hold the grid."""
    mesa, metal = device.mesa, device.metal
    if metal.finger_pitch_um - metal.finger_width_um < 4 * mesa.unit_width_um:
        raise InputError(
            "The gap between two fingers must be at least four units wide. Lower unit_width_um, "
            "or check finger_pitch_um and finger_width_um."
        )
    smallest_um = min(device.laser_diameter_um, device.collection_diameter_um)
    if smallest_um < 2 * max(mesa.unit_width_um, mesa.unit_length_um):
        raise InputError("Each spot must be at least two units across. Make the units smaller.")
    free_um = min(mesa.width_um, mesa.length_um - 2 * metal.bus_width_um)
    if max(device.laser_diameter_um, device.collection_diameter_um) > free_um:
        raise InputError(
            f"The spots must lie on the mesa and clear of the bus bars, which leaves {free_um:g} "
            "µm. Lower their diameters."
        )
    if (count := node_count(device)) > MOST_NODES:
        raise InputError(
            f"The mesh has {count:,} nodes or more, and the limit is {MOST_NODES:,}. Raise "
            "unit_width_um or unit_length_um."
        )
    if _bus_rows(device).all():
        raise InputError("The bus bars cover every row of the mesh. Lower unit_length_um.")


class _Wiring:
    """Hands out nodes and collects resistors."""

    def __init__(self) -> None:
        self.size = 0
        self.ends: list[Nodes] = []
        self.conductance_S: list[Array] = []

    def nodes(self, *shape: int) -> Nodes:
        first, self.size = self.size, self.size + math.prod(shape)
        return np.arange(first, self.size).reshape(shape)

    def join(self, a: Nodes, b: Nodes | int, conductance_S: ArrayLike) -> None:
        first, second, value = np.broadcast_arrays(a, b, conductance_S)
        real = (first != second) & (value > 0)
        self.ends.append(np.array([first[real], second[real]]))
        self.conductance_S.append(value[real])


def _build(device: Device, included: range, *, lit: bool) -> Network:
    check(device)
    rows, columns = device.mesa.shape
    aspect = (device.mesa.length_um / rows) / (device.mesa.width_um / 2 / columns)
    area_cm2 = device.mesa.area_cm2 / 2 / (rows * columns)
    wiring = _Wiring()
    planes = np.full((len(included) + 1, rows, columns), GROUND)
    for plane, level in zip(planes, range(included.start, included.stop + 1), strict=True):
        sheet_S = _sheet_S(device, level)
        if level == len(device.junctions):
            if not sheet_S:
                continue
            plane[:] = wiring.nodes(rows, columns)
            wiring.join(plane, GROUND, area_cm2 / device.metal.back_contact_ohm_cm2)
        elif level == included.stop:
            # This plane floats on a dark junction; its far corner serves as the reference.
            plane.flat[:-1] = wiring.nodes(rows * columns - 1)
        else:
            plane[:] = wiring.nodes(rows, columns)
        wiring.join(plane[:, :-1], plane[:, 1:], sheet_S * aspect)
        wiring.join(plane[:-1], plane[1:], sheet_S / aspect)
    if included.start == 0:
        bus = _add_grid(wiring, device, planes[0], aspect, area_cm2)

    unshaded = 1 - _finger_share(device)
    if lit:
        light = _spot(device, device.laser_diameter_um) * unshaded
        sources, share = planes[:, light > 0], light[light > 0] / light.sum()
    else:
        sources, share = np.array([[bus], [GROUND]]), np.ones(1)
    seen = _spot(device, device.collection_diameter_um) * unshaded
    return Network(
        size=wiring.size,
        ends=np.concatenate(wiring.ends, axis=1),
        conductance_S=np.concatenate(wiring.conductance_S),
        junctions=device.junctions[included.start : included.stop],
        planes=planes,
        unit_area_cm2=area_cm2,
        temperature_K=device.temperature_K,
        sources=sources,
        source_share=share / 2,
        collection=seen / seen.sum(),
    )


def _sheet_S(device: Device, level: int) -> float:
    """Of the plane above junction `level`."""
    sheets = [each.sheet_above_ohm_sq for each in device.junctions[level : level + 1]]
    if level and (below := device.junctions[level - 1].sheet_below_ohm_sq):
        sheets.append(below)
    return sum(1 / sheet for sheet in sheets)


def _add_grid(wiring: _Wiring, device: Device, top: Nodes, aspect: float, area_cm2: float) -> int:
    """Lay the fingers and bus bars on the top plane. Returns the node of the bus bars."""
    share, under_bus = _finger_share(device), _bus_rows(device)
    bus = int(wiring.nodes(1)[0])
    is_finger = ~under_bus[:, None] & (share > 0)
    metal = np.full(top.shape, bus)
    metal[is_finger] = wiring.nodes(int(is_finger.sum()))
    covered = np.where(under_bus[:, None], 1.0, share)
    wiring.join(metal, top, covered * area_cm2 / device.metal.contact_ohm_cm2)
    sheet_S = device.metal.height_um * 1e-4 / device.metal.resistivity_ohm_cm
    wiring.join(metal[:-1], metal[1:], sheet_S * share / aspect)
    wiring.join(metal[:, :-1], metal[:, 1:], sheet_S * aspect * (share[:-1] * share[1:] > 0))
    return bus


def _finger_share(device: Device) -> Array:
    """Of each column, so that a finger need not be a whole number of units wide."""
    pitch_um, width_um = device.metal.finger_pitch_um, device.metal.finger_width_um
    edges_um = np.linspace(0, device.mesa.width_um / 2, device.mesa.shape[1] + 1)
    whole, rest_um = np.divmod(edges_um, pitch_um)
    metal_um = whole * width_um + np.clip(rest_um - (pitch_um - width_um) / 2, 0, width_um)
    return np.round(np.diff(metal_um) / np.diff(edges_um), 6)


def _bus_rows(device: Device) -> NDArray[np.bool_]:
    rows = device.mesa.shape[0]
    count = max(round(rows * device.metal.bus_width_um / device.mesa.length_um), 1)
    first = np.arange(rows) < count
    return first | first[::-1] if device.metal.bus_bars == 2 else first


def _spot(device: Device, diameter_um: float) -> Array:
    """The share of each unit that lies in a centred circle."""
    rows, columns = device.mesa.shape
    x_um = (np.arange(columns * _SAMPLES) + 0.5) / (columns * _SAMPLES) * device.mesa.width_um / 2
    y_um = ((np.arange(rows * _SAMPLES) + 0.5) / (rows * _SAMPLES) - 0.5) * device.mesa.length_um
    inside = x_um**2 <= ((diameter_um / 2) ** 2 - y_um**2)[:, None]
    return inside.reshape(rows, _SAMPLES, columns, _SAMPLES).sum(axis=(1, 3)) / _SAMPLES**2
