"""The whole stack: EQE, photocurrents and I-V, and what each interface costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import Array, EqeCurve, Figures
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.layers import transport
from labrig.physics.layers.device import Device, Layer
from labrig.physics.layers.optics import Film, Light, illuminate
from labrig.physics.photocurrent import photocurrent_A_cm2

COHERENT_UP_TO_NM = 2000.0
PROBE_CM_S = 1e6
"""The velocity that is given to one interface at a time, to rank them."""
_STEP_NM = 2.0


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    velocities_cm_s: tuple[float, ...]
    eqe: tuple[EqeCurve, ...]
    photocurrents_A_cm2: tuple[float, ...]
    cell: Cell
    figures: Figures


@dataclass(frozen=True, eq=False)
class Model:
    """A device with its optics solved. What is left for each set of velocities is cheap."""

    device: Device
    wavelength_nm: Array
    light: Light
    responses: tuple[transport.Response, ...]

    def case(self, name: str, velocities_cm_s: Sequence[float], spectrum: Spectrum) -> Case:
        device = self.device.with_velocities(velocities_cm_s)
        eqe = tuple(
            EqeCurve(self.wavelength_nm, each.eqe(*velocities_cm_s[2 * i : 2 * i + 2]))
            for i, each in enumerate(self.responses)
        )
        photocurrents = tuple(photocurrent_A_cm2(curve, spectrum) for curve in eqe)
        subcells = tuple(transport.diodes(each, device.temperature_K) for each in device.junctions)
        cell = Cell(device.name, device.area_cm2, device.temperature_K, subcells)
        figures = stack.figures(cell, photocurrents, spectrum.incident_W_cm2)
        return Case(name, tuple(velocities_cm_s), eqe, photocurrents, cell, figures)

    def alone(self, interface: int, velocity_cm_s: float, spectrum: Spectrum) -> Case:
        """Recombination at one interface and at no other."""
        names = self.device.interfaces
        velocities = [velocity_cm_s * (i == interface) for i in range(len(names))]
        return self.case(names[interface], velocities, spectrum)

    def cases(self, spectrum: Spectrum) -> list[Case]:
        """Lin's Table 1: no recombination, then each interface from the top down."""
        count = len(self.device.interfaces)
        perfect = self.case("no recombination", [0.0] * count, spectrum)
        return [perfect, *(self.alone(i, PROBE_CM_S, spectrum) for i in range(count))]


def solve(device: Device, wavelength_nm: Array | None = None) -> Model:
    if wavelength_nm is None:
        first_nm, last_nm = device.wavelength_range_nm
        wavelength_nm = np.linspace(first_nm, last_nm, round((last_nm - first_nm) / _STEP_NM) + 1)
    layers: list[Layer] = []
    absorbers = []
    for junction in device.junctions:
        layers += junction.above
        absorbers.append(len(layers))
        thickness_nm = junction.emitter.thickness_nm + junction.base.thickness_nm
        layers += [Layer(junction.material, thickness_nm), *junction.below]
    films = [
        Film(
            layer.material.index(wavelength_nm),
            layer.thickness_nm,
            coherent=layer.thickness_nm <= COHERENT_UP_TO_NM,
        )
        for layer in layers
    ]
    light = illuminate(films, device.substrate.index(wavelength_nm), wavelength_nm)
    responses = tuple(
        transport.response(junction, device.temperature_K, light.films[i])
        for junction, i in zip(device.junctions, absorbers, strict=True)
    )
    return Model(device, wavelength_nm, light, responses)
