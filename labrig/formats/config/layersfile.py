"""The layer file: junctions, passive layers and their materials, as TOML."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.readers import spectral
from labrig.formats.readers.series import ascending, open_reading
from labrig.physics.layers import materials, model
from labrig.physics.layers.device import Device, Junction, Layer, Region
from labrig.physics.layers.materials import Edge, Material

EXAMPLE = Path(__file__).parent / "examples" / "layers.toml"

_Thickness = Annotated[float, Field(ge=0.1, le=1e7)]
_Lifetime = Annotated[float, Field(ge=1e-4, le=1e9)]
_Energy = Annotated[float, Field(ge=0.1, le=6.5)]
_States = Annotated[float, Field(ge=1e14, le=1e22)]
_Wavelength = Annotated[float, Field(ge=100, le=20_000)]


class _Layer(tomlfile.Table):
    material: str
    thickness_nm: _Thickness


class _Edge(tomlfile.Table):
    edge_eV: _Energy
    per_um: float = Field(gt=0, le=1e3)
    energy_power: float = Field(0.0, ge=-3, le=3)


class _Region(tomlfile.Table):
    thickness_nm: _Thickness
    doping_cm3: float = Field(ge=1e12, le=1e21)
    mobility_cm2_Vs: float = Field(ge=1e-3, le=1e6)
    lifetime_ns: _Lifetime
    velocity_cm_s: float = Field(0.0, ge=0, le=1e9)


class _Subcell(tomlfile.Table):
    name: str = Field(min_length=1)
    material: str
    bandgap_eV: _Energy
    absorption: list[_Edge] = Field(default_factory=list)
    permittivity: float = Field(ge=1, le=1000)
    conduction_states_cm3: _States
    valence_states_cm3: _States
    depletion_lifetime_ns: _Lifetime | None = None
    above: list[_Layer] = Field(default_factory=list, max_length=100)
    below: list[_Layer] = Field(default_factory=list, max_length=100)
    emitter: _Region
    base: _Region


class _File(tomlfile.Table):
    name: str = Field(min_length=1)
    area_cm2: float = Field(1.0, gt=0, le=1e6)
    temperature_K: float = Field(ge=150, le=1000)
    wavelength_range_nm: list[_Wavelength] = Field(min_length=2, max_length=2)
    substrate: str | None = None
    subcell: list[_Subcell] = Field(min_length=1, max_length=6)

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.wavelength_range_nm[1] < self.wavelength_range_nm[0] + 10:
            raise ValueError("wavelength_range_nm must be [shortest, longest], 10 nm or more apart")
        if len({subcell.name for subcell in self.subcell}) < len(self.subcell):
            raise ValueError("two subcells have the same name. Give each its own")
        return self


def read(path: Path) -> Device:
    file = tomlfile.load(path, _File)
    junctions = tuple(_junction(path, subcell) for subcell in file.subcell)
    last = junctions[-1]
    # More of the last material reflects nothing back.
    substrate = last.below[-1].material if last.below else last.material
    device = Device(
        file.name,
        file.area_cm2,
        file.temperature_K,
        (file.wavelength_range_nm[0], file.wavelength_range_nm[1]),
        junctions,
        substrate if file.substrate is None else _material(path, file.substrate),
    )
    try:
        model.solve(device, np.array(device.wavelength_range_nm))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return device


def _junction(path: Path, subcell: _Subcell) -> Junction:
    def layers(tables: list[_Layer]) -> tuple[Layer, ...]:
        return tuple(Layer(_material(path, each.material), each.thickness_nm) for each in tables)

    absorption = tuple(Edge(**edge.model_dump()) for edge in subcell.absorption)
    mean_lifetime_ns = math.sqrt(subcell.emitter.lifetime_ns * subcell.base.lifetime_ns)
    return Junction(
        subcell.name,
        replace(_material(path, subcell.material), absorption=absorption),
        subcell.bandgap_eV,
        subcell.permittivity,
        subcell.conduction_states_cm3,
        subcell.valence_states_cm3,
        subcell.depletion_lifetime_ns or mean_lifetime_ns,
        Region(**subcell.emitter.model_dump()),
        Region(**subcell.base.model_dump()),
        layers(subcell.above),
        layers(subcell.below),
    )


def _material(path: Path, text: str) -> Material:
    if text in materials.BUILT_IN:
        return materials.built_in(text)
    table = tomlfile.resolve(path, text)
    if not table.is_file():
        raise InputError(
            f"{path}: the material '{text}' is neither a file nor built in. Name a file of "
            f"wavelength, n and k, or one of {', '.join(materials.BUILT_IN)}."
        )
    return _read_nk(table)


def _read_nk(path: Path) -> Material:
    """n and k stand side by side, or in two tables one after the other."""
    reading = open_reading(path)
    curves = reading.curves(lambda reading, table: list(spectral.curves(reading, table, list)))
    if len(curves) != 2:
        raise InputError(
            f"{path} has {len(curves)} column(s) beside its wavelengths. Give n and then k."
        )
    if curves[0].label.strip().lower() == "k":
        curves.reverse()
    (n_nm, n), (k_nm, k) = (ascending(curve.x, curve.y) for curve in curves)
    if not (n.min() > 0 and n.max() < 200 and k.min() >= 0 and k.max() < 200):
        raise InputError(
            f"{path}: n runs from {n.min():g} to {n.max():g}, and k from {k.min():g} to "
            f"{k.max():g}. Give a positive n and then a k of 0 or more, not α."
        )
    grid_nm = np.union1d(n_nm, k_nm)
    grid_nm = grid_nm[(grid_nm >= max(n_nm[0], k_nm[0])) & (grid_nm <= min(n_nm[-1], k_nm[-1]))]
    if grid_nm.size < 2:
        raise InputError(f"{path}: n and k share no range of wavelengths. Give both over one.")
    return Material(path.name, grid_nm, np.interp(grid_nm, n_nm, n), np.interp(grid_nm, k_nm, k))
