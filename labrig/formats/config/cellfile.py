"""The cell file: a stack's equivalent circuit as TOML."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import Field

from labrig.formats.config import tomlfile
from labrig.physics.circuit.cell import Cell, Subcell


class _Subcell(tomlfile.Table):
    name: str = Field(min_length=1)
    bandgap_eV: float = Field(ge=0.1, le=6.5)
    j01_A_cm2: float = Field(ge=1e-250, le=10)
    j02_A_cm2: float = Field(0.0, ge=0, le=10)
    n2: float = Field(2.0, ge=0.5, le=50)
    shunt_ohm_cm2: float = Field(math.inf, ge=1e-6, allow_inf_nan=True)
    coupling: float = Field(0.0, ge=0, le=1)
    bench: dict[str, Any] = Field(default_factory=dict)


class _Cell(tomlfile.Table):
    name: str = Field(min_length=1)
    area_cm2: float = Field(gt=0, le=1e6)
    temperature_K: float = Field(ge=50, le=1000)
    series_resistance_ohm_cm2: float = Field(0.0, ge=0, le=1e9)
    subcell: list[_Subcell] = Field(min_length=1, max_length=6)
    bench: dict[str, Any] = Field(default_factory=dict)


def read(path: Path) -> Cell:
    """The `bench` tables are the virtual bench's, and are passed over."""
    cell = tomlfile.load(path, _Cell)
    return Cell(
        cell.name,
        cell.area_cm2,
        cell.temperature_K,
        tuple(Subcell(**subcell.model_dump(exclude={"bench"})) for subcell in cell.subcell),
        cell.series_resistance_ohm_cm2,
    )


def write(cell: Cell, path: Path, comment: str = "") -> None:
    top = asdict(cell)
    subcells = top.pop("subcells")
    # TOML allows no control character in a comment.
    printable = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    text = "".join(f"# {line}\n" for line in printable) + "format_version = 1\n" + _keys(top)
    text += "".join(f"\n[[subcell]]\n{_keys(subcell)}" for subcell in subcells)
    Path(path).write_text(text, encoding="utf-8")


def _keys(table: dict[str, Any]) -> str:
    """Seven digits hold a voltage to a microvolt."""
    return tomli_w.dumps(
        {
            key: value if isinstance(value, str) else float(f"{value:.7g}")
            for key, value in table.items()
        }
    )
