"""The files of one sample, as flags give them or as a TOML manifest does."""

import re
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.config.tomlfile import Table

Positive = Annotated[float, Field(gt=0)]
Subcell = Annotated[int, Field(ge=1, le=6)]
"""Counted from 1 at the top."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_el_entries(value: Any) -> Any:
    return [{"file": each} if isinstance(each, str) else each for each in _as_list(value)]


Files = Annotated[list[str], BeforeValidator(_as_list)]


class ElEntry(Table):
    file: str
    injection: str | None = None


class CouplingEntry(Table):
    subcell: Subcell
    """The one that is lit."""
    file: str
    shunt_ohm_cm2: Positive | None = None


class FramesEntry(Table):
    photocurrent_mA_cm2: Positive
    files: Files = Field(min_length=1)
    exposure_s: Positive = 1.0
    dark: Files = Field([])


class PlEntry(Table):
    subcell: Subcell
    file: str | None = None
    frames: list[FramesEntry] = Field([])

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.file) == bool(self.frames):
            raise ValueError("give either file or [[pl.frames]] tables")
        return self


class LitEntry(Table):
    """A file that was taken under known photocurrents."""

    file: str
    photocurrents_mA_cm2: list[Annotated[float, Field(ge=0)]] = Field(min_length=1, max_length=6)

    @model_validator(mode="after")
    def _is_lit(self) -> Self:
        if not any(self.photocurrents_mA_cm2):
            raise ValueError("give the lit subcells their photocurrents")
        return self


class PulseEntry(LitEntry):
    width_s: Positive
    start_s: float = 0.0


class SunsVocEntry(Table):
    file: str


class SteadyVocEntry(Table):
    photocurrents_mA_cm2: list[Positive] = Field(min_length=1, max_length=6)
    voc_V: Positive


class _Manifest(Table):
    name: str | None = None
    subcells: list[str] = Field([], max_length=6)
    area_cm2: Positive | None = None
    temperature_K: Positive | None = None
    refractive_index: float | None = Field(None, ge=1)
    voc_V: Positive | None = None
    el_unit: str | None = None
    el_response: str | None = None
    current_unit: str | None = None
    axis_unit: str | None = None
    eqe: Files = Field([])
    el: Annotated[list[ElEntry], BeforeValidator(_as_el_entries)] = Field([])
    subcell_voltages: str | None = None
    light_iv: str | None = None
    dark_iv: str | None = None
    simulator: str | None = None
    reference: str | None = None
    coupling: list[CouplingEntry] = Field([])
    pl: list[PlEntry] = Field([])
    pulse: list[PulseEntry] = Field([])
    steady_voc: Annotated[list[SteadyVocEntry], BeforeValidator(_as_list)] = Field([])
    iv_series: Annotated[list[LitEntry], BeforeValidator(_as_list)] = Field([])
    suns_voc: Annotated[list[SunsVocEntry], BeforeValidator(_as_list)] = Field([])
    bandgaps_eV: list[Annotated[float, Field(gt=0.3, lt=4)]] = Field([], max_length=6)
    standard_photocurrents_mA_cm2: list[Positive] = Field([], max_length=6)

    @model_validator(mode="after")
    def _gaps_descend(self) -> Self:
        if any(upper <= lower for upper, lower in pairwise(self.bandgaps_eV)):
            raise ValueError("list bandgaps_eV top first, from the widest to the narrowest")
        return self


@dataclass(frozen=True)
class FileSet:
    eqe: tuple[Path, ...] = ()
    el: tuple[Path, ...] = ()
    el_unit: str | None = None
    el_response: Path | None = None
    subcell_voltages: Path | None = None
    light_iv: Path | None = None
    dark_iv: Path | None = None
    simulator: Path | None = None
    reference: Path | None = None
    voc_V: float | None = None
    area_cm2: float | None = None
    temperature_K: float | None = None
    current_unit: str | None = None
    axis_unit: str | None = None
    refractive_index: float | None = None

    # Only a manifest gives the rest.
    manifest: Path | None = None
    name: str | None = None
    subcells: tuple[str, ...] = ()
    injections: tuple[tuple[Path, str], ...] = ()
    coupling: tuple[CouplingEntry, ...] = ()
    pl: tuple[PlEntry, ...] = ()
    pulse: tuple[PulseEntry, ...] = ()
    steady_voc: tuple[SteadyVocEntry, ...] = ()
    iv_series: tuple[LitEntry, ...] = ()
    suns_voc: tuple[SunsVocEntry, ...] = ()
    bandgaps_eV: tuple[float, ...] = ()
    standard_photocurrents_mA_cm2: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self._given())

    def overridden_by(self, other: "FileSet") -> "FileSet":
        return replace(self, **other._given())

    def resolve(self, file: str) -> Path:
        return tomlfile.resolve(self.manifest or Path(), file)

    def _given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value or value == 0}


def manifest(path: Path) -> FileSet:
    file = tomlfile.load(path, _Manifest)
    values: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in file
    }
    for key in ("el_response", "subcell_voltages", "light_iv", "dark_iv", "simulator", "reference"):
        values[key] = tomlfile.resolve(path, values[key]) if values[key] else None
    values["eqe"] = tuple(each for text in file.eqe for each in matching(path, text))
    el = [(each, entry.injection) for entry in file.el for each in matching(path, entry.file)]
    values["el"] = tuple(each for each, _ in el)
    values["name"] = file.name or Path(path).stem
    injections = tuple((each, injection) for each, injection in el if injection)
    return FileSet(manifest=Path(path), injections=injections, **values)


def matching(manifest_path: Path, text: str) -> list[Path]:
    """The file, or the files whose names match a pattern with `*`."""
    path = tomlfile.resolve(manifest_path, text)
    if "*" not in path.name:
        return [path]
    found = sorted(path.parent.glob(re.sub(r"\*+", "*", path.name.replace("[", "[[]"))))
    if not found:
        raise InputError(f"{manifest_path}: no file matches {text}. Check the folder and the name.")
    return found
