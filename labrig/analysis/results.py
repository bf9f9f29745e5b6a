"""What the methods return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from calibration.spectra import Spectrum
from labrig.data.measurements import Array, EqeCurve, Figures, IvCurve, Measurements
from labrig.physics.circuit.cell import Cell

PREFERENCE = ("joint", "relative-el", "subcell-voltages", "absolute-el", "coupling")
"""The first of these methods that has a result is the headline."""


@dataclass(frozen=True)
class Options:
    spectrum: Spectrum
    kirchartz: bool = False
    """Fix the relative EL's offset at the stack's Jsc, not at each subcell's own photocurrent."""
    correct_eqe: bool | None = None
    """Remove the EQE's artefacts: always, never, or only where the data leaves no doubt."""
    measured_coupling: Cell | None = None
    """The circuit that the coupling method found. The pipeline sets it for the EL methods."""


@dataclass(frozen=True, eq=False)
class SubcellEqe:
    name: str
    curve: EqeCurve
    """With the shunt and coupling artefacts removed."""
    photocurrent_A_cm2: float
    bandgap_eV: float
    j0_rad_A_cm2: float
    """Into the front hemisphere."""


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


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """One standard uncertainty, and what it is made of."""

    budget: Mapping[str, float | Array]
    """Each independent source's part, by a name that the report can print."""

    @property
    def sigma(self) -> float | Array:
        return sum((part**2 for part in self.budget.values()), 0.0) ** 0.5


@dataclass(frozen=True, eq=False)
class MethodResult:
    """A method with more to tell subclasses this."""

    cell: Cell
    """The fitted circuit."""
    subcells: tuple[SubcellResult, ...]
    stack: Figures
    stack_curve: IvCurve
    warnings: tuple[str, ...] = ()
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    """By the path of the number, such as "subcells.0.voc_V" or "cell.subcells.1.n2"."""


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

    @property
    def headline(self) -> str | None:
        return next((name for name in PREFERENCE if name in self.methods), None)

    @property
    def best(self) -> MethodResult | None:
        return self.methods.get(self.headline or "")
