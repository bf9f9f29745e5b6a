"""What the methods return."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis.emission import Emission, Tail
from labrig.data.measurements import Array, EqeCurve, Figures, IvCurve, Measurements
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import Departure

PREFERENCE = ("joint", "relative-el", "subcell-voltages", "absolute-el", "coupling")
"""The first of these methods that has a result is the headline."""
NOISE = "reading noise"

Numbers = dict[str, Any]
"""Floats and arrays, by their path."""
_INPUTS = frozenset({"circuit", "readings", "curve", "latitude", "findings", "tail"})
_NOTABLY_UNSEEN = 0.05
"""About twice the usual error of a photocurrent."""


@dataclass(frozen=True)
class Options:
    spectrum: Spectrum
    kirchartz: bool = False
    """Fix the relative EL's offset at the stack's Jsc, not at each subcell's own photocurrent."""
    correct_eqe: bool | None = None
    """Remove the EQE's artefacts: always, never, or only where the data leaves no doubt."""
    measured_coupling: Cell | None = None
    """The circuit that the coupling method found. The pipeline sets it for the EL methods."""
    keep_subgap: bool | None = None
    """Count the response below the gap as absorption: wherever it may be, never, or as judged."""


@dataclass(frozen=True, eq=False)
class SubcellEqe:
    name: str
    curve: EqeCurve
    """With the shunt and coupling artefacts removed."""
    photocurrent_A_cm2: float
    bandgap_eV: float
    j0_rad_A_cm2: float
    """Into the front hemisphere."""
    tail: Tail | None = None
    """None if the curve stops before its edge. The gap is then an upper bound."""
    unseen_A_cm2: float = 0.0
    """About how much photocurrent lies beyond the ends of the curve and of the spectrum."""

    @property
    def emission(self) -> Emission:
        assert self.tail is not None
        return self.tail.emission

    @property
    def is_photocurrent_bound(self) -> bool:
        """Whether so much is unseen that the photocurrent is only a lower bound."""
        return self.unseen_A_cm2 > _NOTABLY_UNSEEN * self.photocurrent_A_cm2

    def with_tail(self, tail: Tail) -> "SubcellEqe":
        return replace(self, tail=tail, j0_rad_A_cm2=tail.emission.j0_rad_A_cm2)


@dataclass(frozen=True, eq=False)
class SubcellResult:
    name: str
    voc_V: float
    """When the stack is at open circuit under the spectrum."""
    dark_curve: IvCurve
    """Against the current injected into the stack, ascending, with coupling as in EL."""
    light_curve: IvCurve
    extrapolated_below_A_cm2: float = 0.0
    """The dark curve rests on no reading below this injection."""
    by_difference: bool = False
    """Its voltage is what the other subcells leave of the terminal voltage."""
    whole: "WholeCurve | None" = None
    """Only from an I-V series."""


@dataclass(frozen=True, eq=False)
class WholeCurve:
    """A subcell's own light curve, from as far into reverse bias as an I-V series took it."""

    iv: IvCurve
    figures: Figures
    uncollected_share: float
    """Of its photocurrent, at its own maximum power."""
    breakdown_A_cm2: float
    """What it passes at the lowest voltage of the curve, beyond its photocurrent and its shunt."""


@dataclass(frozen=True)
class Matching:
    """The light under which all subcells have one photocurrent."""

    factors: tuple[float, ...]
    """On each photocurrent. Their mean is 1, so for two subcells they are 1 + z and 1 - z."""
    photocurrent_A_cm2: float
    figures: Figures


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """One standard uncertainty, and what it is made of."""

    budget: Mapping[str, float | Array]
    """Each independent source's part, by a name that the report can print."""

    @property
    def sigma(self) -> float | Array:
        return sum((part**2 for part in self.budget.values()), 0.0) ** 0.5


@dataclass(frozen=True, eq=False)
class Variant:
    """One circuit under the light of the analysis."""

    cell: Cell
    photocurrents_A_cm2: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Spread:
    """Independent errors. The effect of each is a weighted sum of the variants' differences."""

    variants: tuple[Variant, ...]
    weights: Array
    """Shape (variant, error)."""
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Latitude:
    """What a fit itself leaves open."""

    spreads: tuple[Spread, ...] = ()
    rivals: tuple[Variant, ...] = ()
    """Other explanations of the data that are about as good."""
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By path, the 95 % range of each parameter whose element is not admitted."""
    misses: tuple[tuple[str, Numbers], ...] = ()
    """Errors that no circuit shows."""

    def __add__(self, other: "Latitude") -> "Latitude":
        return Latitude(
            self.spreads + other.spreads,
            self.rivals + other.rivals,
            {**self.limits, **other.limits},
            self.misses + other.misses,
        )


@dataclass(frozen=True, eq=False)
class MethodResult:
    """A method with more to tell subclasses this."""

    cell: Cell
    """The fitted circuit."""
    photocurrents_A_cm2: tuple[float, ...]
    """Those for which the curves hold."""
    subcells: tuple[SubcellResult, ...]
    stack: Figures
    stack_curve: IvCurve
    warnings: tuple[str, ...] = ()
    pseudo: bool = True
    """No light I-V constrained the curves, so they lack transport, collection and breakdown."""
    matching: Matching | None = None
    """Only from an I-V series."""
    latitude: Latitude = Latitude()
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    """By the path of the number, such as "subcells.0.voc_V" or "cell.subcells.1.n2"."""
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By path, the 95 % range of each parameter that the data do not determine."""

    def with_bottom_by_difference(self) -> Self:
        *upper, bottom = self.subcells
        return replace(self, subcells=(*upper, replace(bottom, by_difference=True)))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The EQE's results and the methods'."""

    measurements: Measurements
    options: Options
    eqe: tuple[SubcellEqe, ...]
    methods: Mapping[str, MethodResult]
    refusals: Mapping[str, str]
    """Why a method that had data gave no result."""
    warnings: tuple[str, ...]
    partial: Mapping[str, MethodResult] = field(default_factory=dict)
    """Results that lack the bottom subcell. Only their subcells' numbers are this cell's."""

    @property
    def headline(self) -> str | None:
        return next((name for name in PREFERENCE if name in self.methods), None)

    @property
    def best(self) -> MethodResult | None:
        return self.methods.get(self.headline or "")


def numbers(value: Any, path: str = "") -> Numbers:
    """Every float and array that can be reached through fields and tuples."""
    if isinstance(value, float | np.ndarray):
        return {path: value}
    if isinstance(value, tuple):
        children: list[tuple[Any, Any]] = list(enumerate(value))
    elif is_dataclass(value) and not isinstance(value, Departure):
        names = [each.name for each in fields(value) if each.name not in _INPUTS]
        names += ["pmax_W_cm2", "ff", "efficiency"] if isinstance(value, Figures) else []
        children = [(name, getattr(value, name)) for name in names]
    else:
        return {}
    found: Numbers = {}
    for name, child in children:
        found |= numbers(child, f"{path}.{name}" if path else str(name))
    return found
