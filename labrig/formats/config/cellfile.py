"""The cell file: a stack's equivalent circuit as TOML."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Annotated, Any, get_args

import tomli_w
from pydantic import Field, create_model, model_validator

from labrig.formats.config import tomlfile
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import Diode, StackElement, SubcellElement


def _table_of(element: Any) -> Any:
    """An element's table has its fields for keys, and is checked by making the element."""

    def check(table: tomlfile.Table) -> tomlfile.Table:
        _element(element, table)
        return table

    keys: dict[str, Any] = {}
    for field in fields(element):
        number: Any = Annotated[float, Field(ge=field.metadata["low"], le=field.metadata["high"])]
        default = ... if field.default is MISSING else field.default
        keys[field.name] = (number if field.type is float else list[number], default)
    validators: Any = {"check": model_validator(mode="after")(check)}
    return create_model(element.KEY, __base__=tomlfile.Table, __validators__=validators, **keys)


def _element(element: Any, table: tomlfile.Table) -> Any:
    return element(**{key: tuple(v) if isinstance(v, list) else v for key, v in table})


def _with_tables(base: type[tomlfile.Table], elements: Any) -> Any:
    """There may be many further diodes, and one of each other element."""
    keys: dict[str, Any] = {}
    for element in get_args(elements):
        table = _table_of(element)
        keys[element.KEY] = (list[table], []) if element is Diode else (table | None, None)  # type: ignore[valid-type]
    return create_model(base.__name__, __base__=base, **keys)


def _elements(table: tomlfile.Table, elements: Any) -> Iterator[Any]:
    for element in get_args(elements):
        given = getattr(table, element.KEY)
        for each in given if isinstance(given, list) else filter(None, [given]):
            yield _element(element, each)


class _Diodes(tomlfile.Table):
    name: str = Field(min_length=1)
    bandgap_eV: float = Field(ge=0.1, le=6.5)
    j01_A_cm2: float = Field(ge=1e-250, le=10)
    j02_A_cm2: float = Field(0.0, ge=0, le=10)
    n2: float = Field(2.0, ge=0.5, le=50)
    shunt_ohm_cm2: float = Field(math.inf, ge=1e-6, allow_inf_nan=True)
    coupling: float = Field(0.0, ge=0, le=1)
    bench: dict[str, Any] = Field(default_factory=dict)


_Subcell = _with_tables(_Diodes, SubcellElement)


class _Stack(tomlfile.Table):
    name: str = Field(min_length=1)
    area_cm2: float = Field(gt=0, le=1e6)
    temperature_K: float = Field(ge=50, le=1000)
    series_resistance_ohm_cm2: float = Field(0.0, ge=0, le=1e9)
    pseudo: bool = False
    subcell: list[_Subcell] = Field(min_length=1, max_length=6)  # type: ignore[valid-type]
    bench: dict[str, Any] = Field(default_factory=dict)


_Cell = _with_tables(_Stack, StackElement)


def read(path: Path) -> Cell:
    """The `bench` tables belong to the virtual bench, and are skipped."""
    cell = tomlfile.load(path, _Cell)
    subcells = tuple(
        Subcell(
            **each.model_dump(include=_Diodes.model_fields.keys() - {"bench"}),
            elements=tuple(_elements(each, SubcellElement)),
        )
        for each in cell.subcell
    )
    return Cell(
        cell.name,
        cell.area_cm2,
        cell.temperature_K,
        subcells,
        cell.series_resistance_ohm_cm2,
        tuple(_elements(cell, StackElement)),
        cell.pseudo,
    )


def write(cell: Cell, path: Path, comment: str = "") -> None:
    Path(path).write_text(as_text(cell, comment), encoding="utf-8")


def as_text(cell: Cell, comment: str = "") -> str:
    # TOML allows no control character in a comment.
    printable = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    text = "".join(f"# {line}\n" for line in printable) + "format_version = 1\n"
    text += _keys(cell) + _tables(cell.elements, "")
    for subcell in cell.subcells:
        text += f"\n[[subcell]]\n{_keys(subcell)}{_tables(subcell.elements, 'subcell.')}"
    return text


def _tables(elements: Sequence[SubcellElement | StackElement], prefix: str) -> str:
    def heading(element: SubcellElement | StackElement) -> str:
        name = f"[{prefix}{element.KEY}]"
        return f"[{name}]" if isinstance(element, Diode) else name

    return "".join(f"\n{heading(element)}\n{_keys(element)}" for element in elements)


def _keys(part: Any) -> str:
    table = [(key, value) for key, value in asdict(part).items() if value is not False]
    return tomli_w.dumps({k: _rounded(v) for k, v in table if k not in ("subcells", "elements")})


def _rounded(value: Any) -> Any:
    """Seven digits hold a voltage to a microvolt."""
    if isinstance(value, bool):
        return value
    if isinstance(value, tuple):
        return [_rounded(each) for each in value]
    return value if isinstance(value, str) else float(f"{value:.7g}")
