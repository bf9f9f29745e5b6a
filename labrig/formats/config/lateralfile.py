"""The lateral file: a mesa, its grid and its junctions, as TOML."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.physics.lateral import network
from labrig.physics.lateral.device import Device, DopedLayer, Junction, Mesa, Metal

EXAMPLE = Path(__file__).parent / "examples" / "lateral.toml"

_Length = Annotated[float, Field(ge=0.01, le=1e6)]
_Sheet = Annotated[float, Field(ge=0.01, le=1e7)]
_Contact = Annotated[float, Field(ge=1e-9, le=1e3)]
_Current = Annotated[float, Field(ge=1e-6, le=1e6)]


class _Mesa(tomlfile.Table):
    width_um: _Length
    length_um: _Length
    unit_width_um: _Length
    unit_length_um: _Length


class _Metal(tomlfile.Table):
    finger_pitch_um: _Length
    finger_width_um: _Length
    height_um: _Length
    bus_bars: int = Field(ge=1, le=2)
    bus_width_um: _Length
    resistivity_ohm_cm: float = Field(ge=1e-7, le=1)
    contact_ohm_cm2: _Contact
    back_contact_ohm_cm2: _Contact | None = None


class _Spots(tomlfile.Table):
    laser_diameter_um: _Length
    collection_diameter_um: _Length


class _Currents(tomlfile.Table):
    first_mA: _Current
    last_mA: _Current
    points: int = Field(ge=2, le=200)

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if self.last_mA < 1.01 * self.first_mA:
            raise ValueError("last_mA must be above first_mA")
        return self


class _Layer(tomlfile.Table):
    thickness_nm: float = Field(ge=0.1, le=1e7)
    doping_cm3: float = Field(ge=1e10, le=1e23)
    mobility_cm2_Vs: float = Field(ge=1e-3, le=1e6)


class _Subcell(tomlfile.Table):
    name: str = Field(min_length=1)
    j01_A_cm2: float = Field(ge=1e-100, le=1e-2)
    j02_A_cm2: float = Field(0.0, ge=0, le=1e-1)
    sheet_above_ohm_sq: _Sheet
    sheet_below_ohm_sq: _Sheet | None = None
    layers_above: list[_Layer] = Field(default_factory=list)


class _File(tomlfile.Table):
    name: str = Field(min_length=1)
    temperature_K: float = Field(ge=50, le=1000)
    mesa: _Mesa
    metal: _Metal
    spots: _Spots
    currents: _Currents
    subcell: list[_Subcell] = Field(min_length=1, max_length=6)


def read(path: Path) -> Device:
    file = tomlfile.load(path, _File)
    metal = file.metal.model_dump()
    metal["back_contact_ohm_cm2"] = file.metal.back_contact_ohm_cm2 or file.metal.contact_ohm_cm2
    currents_mA = np.geomspace(file.currents.first_mA, file.currents.last_mA, file.currents.points)
    device = Device(
        file.name,
        file.temperature_K,
        Mesa(**file.mesa.model_dump()),
        Metal(**metal),
        file.spots.laser_diameter_um,
        file.spots.collection_diameter_um,
        tuple(
            Junction(
                **subcell.model_dump(exclude={"layers_above"}),
                layers_above=tuple(DopedLayer(**x.model_dump()) for x in subcell.layers_above),
            )
            for subcell in file.subcell
        ),
        tuple((currents_mA / 1e3).tolist()),
    )
    try:
        network.check(device)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return device
