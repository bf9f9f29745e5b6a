"""The parts that take the cell's place in a self-test, each described as a one-junction cell."""

from typing import Any

from sim_instruments.cell import Cell


def resistor(ohm: float, temperature_K: float) -> Cell:
    """A shunt, beside a diode whose gap is too wide to conduct or to see the lights."""
    junction = {"bandgap_eV": 3.99, "j01_A_cm2": 1e-30, "shunt_ohm_cm2": ohm}
    details = {"capacitance_F_cm2": 1e-10}
    return _part("resistor", 1.0, temperature_K, junction | {"bench": details})


def photodiode(temperature_K: float) -> Cell:
    """Of silicon, and 3.6 mm square."""
    junction = {"bandgap_eV": 1.12, "j01_A_cm2": 1e-9, "shunt_ohm_cm2": 1e7}
    details = {"eqe": 0.75, "capacitance_F_cm2": 3e-9}
    return _part("photodiode", 0.13, temperature_K, junction | {"bench": details})


def _part(name: str, area_cm2: float, temperature_K: float, junction: dict[str, Any]) -> Cell:
    subcells = [{"name": name, **junction}]
    return Cell.model_validate(
        {"name": name, "area_cm2": area_cm2, "temperature_K": temperature_K, "subcell": subcells}
    )
