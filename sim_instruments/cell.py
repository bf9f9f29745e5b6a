"""The cell file as the bench reads it, and the built-in cells."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

BOLTZMANN_EV_K = 8.617333262e-5
HC_EV_NM = 1239.841984

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "cells").glob("*.toml"))}

Positive = Annotated[float, Field(gt=0)]


class BenchError(ValueError):
    """The bench cannot be built as it is described."""


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class SubcellDetails(Table):
    eqe: float | None = Field(default=None, gt=0, le=1)
    """Of the plateau. The default depends on the gap, and on what J01 allows."""
    transparency: float = Field(default=0.0, ge=0, le=0.9)
    """Of a thin subcell: about the share of the light just above its gap that passes it."""
    urbach_eV: float = Field(default=0.008, ge=0.002)
    gap_shift_eV_K: float = Field(default=-4e-4, ge=-2e-3, le=2e-3)
    capacitance_F_cm2: float = Field(default=6.62e-8, ge=1e-10, le=1e-3)
    breakdown_V: float | None = Field(default=None, ge=0.5, le=1000)
    """The reverse voltage at which 1 mA/cm² breaks through."""
    parasitic_absorption: float | None = Field(default=None, ge=0, le=0.1)
    """The share of narrowband light below the gap that impurities turn into current."""
    ion_time_s: float | None = Field(default=None, ge=1e-3, le=1e6)
    ion_strength: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="after")
    def _has_both_ion_keys(self) -> Self:
        if (self.ion_time_s is None) != (self.ion_strength is None):
            raise ValueError("give both ion_time_s and ion_strength, or neither")
        return self


class Diode(Table):
    j0_A_cm2: float = Field(ge=0, le=10)
    ideality: float = Field(ge=0.5, le=50)


class Breakdown(Table):
    j_A_cm2: Positive
    reverse_V: Positive
    scale_V: Positive
    onset_V: float = Field(default=0.0, ge=0)
    exponent: float = Field(default=1.0, ge=1, le=20)

    @model_validator(mode="after")
    def _begins_before_it_is_stated(self) -> Self:
        if self.onset_V >= self.reverse_V:
            raise ValueError("lower onset_V to less than reverse_V")
        return self


class Collection(Table):
    field_share: float = Field(gt=0, le=1)
    built_in_V: Positive
    drift_V: Positive


class Transport(Table):
    resistance_ohm_cm2: float = Field(ge=0)
    at_V: float = Field(gt=0, le=4)
    ideality: float = Field(2.0, ge=0.5, le=50)


class Departure(Table):
    v_V: list[float] = Field(min_length=1)
    shift_V: list[float]

    @model_validator(mode="after")
    def _is_a_rising_curve(self) -> Self:
        if len(self.v_V) != len(self.shift_V):
            raise ValueError("give one shift_V for each v_V")
        if self.v_V[0] < 0 or self.shift_V[0]:
            raise ValueError("start with a shift_V of 0, at a v_V of 0 or more")
        points = zip(self.v_V, self.shift_V, strict=True)
        if any(b[0] <= a[0] or sum(b) <= sum(a) for a, b in pairwise(points)):
            raise ValueError("both v_V and v_V + shift_V must rise from each point to the next")
        return self


class Barrier(Table):
    resistance_ohm_cm2: Positive
    forward_V: Positive
    reverse_V: Positive


class TunnelJunction(Table):
    peak_A_cm2: Positive
    step_V: float = Field(ge=0)


class Subcell(Table):
    name: str = Field(min_length=1)
    bandgap_eV: float = Field(gt=0.3, lt=4)
    j01_A_cm2: float = Field(ge=1e-80, le=1)
    j02_A_cm2: float = Field(0.0, ge=0, le=1)
    n2: float = Field(2.0, ge=0.5, le=20)
    shunt_ohm_cm2: float = Field(math.inf, gt=0, allow_inf_nan=True)
    coupling: float = Field(0.0, ge=0, lt=1)
    diode: list[Diode] = Field(default_factory=list)
    breakdown: Breakdown | None = None
    collection: Collection | None = None
    transport: Transport | None = None
    departure: Departure | None = None
    bench: SubcellDetails = SubcellDetails()


class CellDetails(Table):
    sheet_resistance_ohm_sq: Positive = 100.0
    finger_pitch_um: Positive = 100.0


class Cell(Table):
    format_version: int = 1
    name: str = Field(min_length=1)
    area_cm2: Positive
    temperature_K: float = Field(gt=150, lt=500)
    series_resistance_ohm_cm2: float = Field(0.0, ge=0)
    pseudo: bool = False
    """A fitted file says how it was found. The bench takes its circuit as the truth."""
    subcell: list[Subcell] = Field(min_length=1, max_length=6)
    barrier: Barrier | None = None
    tunnel_junction: TunnelJunction | None = None
    bench: CellDetails = CellDetails()

    @property
    def ion_times_s(self) -> dict[int, float]:
        """Of each slow subcell, by its place from the top."""
        details = enumerate(subcell.bench for subcell in self.subcell)
        return {i: each.ion_time_s for i, each in details if each.ion_time_s and each.ion_strength}

    @model_validator(mode="after")
    def _is_a_stack(self) -> Self:
        if any(a.bandgap_eV <= b.bandgap_eV for a, b in pairwise(self.subcell)):
            raise ValueError("list the subcells top first, by falling bandgap_eV")
        if len({subcell.name for subcell in self.subcell}) < len(self.subcell):
            raise ValueError("give each subcell a name of its own")
        widest_eV = 0.75 * BOLTZMANN_EV_K * self.temperature_K
        for subcell in self.subcell:
            if subcell.bench.urbach_eV > widest_eV:
                raise ValueError(
                    f"lower urbach_eV of subcell '{subcell.name}' to {widest_eV:.4f} or less, "
                    "since a tail as wide as kT would emit without limit"
                )
        return self
