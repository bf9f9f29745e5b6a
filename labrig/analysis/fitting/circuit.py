"""The cell model as parameters and terms, chosen to be nearly independent of each other.

J01 and J02 are not independent. So a subcell is stated by the voltage at which its diodes pass a
reference current, and by the weight that each part of that current then has against the part of
the first diode that couples nowhere. Losses are stated against the same current.

To offer a further element to the fits, add its term and its line in `subcell` or `cell`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labrig.analysis.fitting.optimiser import Fit, FreshStart
from labrig.analysis.fitting.parameters import (
    ORDINARY,
    UNUSUAL,
    USUAL,
    Between,
    Parameter,
    Positive,
    Term,
    Values,
)
from labrig.physics.circuit import elements
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import AUGER_IDEALITY, FLOATS, Diode, Number
from labrig.physics.circuit.solver import Circuit
from labrig.physics.constants import thermal_voltage_V

N2_RANGE = (1.1, 6.0)
"""Below it a second diode is the first one, and above it a shunt."""
_BREAKDOWN_SHARE = 0.02
"""Of the reference current: a breakdown is stated by the voltage at which it passes this."""
_USUAL_ONSET = 0.3
"""Of the voltage by which a breakdown is stated."""
_USUAL_EXPONENT = 1.3
_HIGH_N2 = 2.1
_MOST_EXPONENT = 250.0
_FLOOR_SIGMA = 0.05


def key(subcell: int | None, name: str) -> str:
    return name if subcell is None else f"{subcell}.{name}"


def kind(term: Term) -> tuple[int | None, str]:
    """The inverse of `key`."""
    subcell, _, name = term.name.rpartition(".")
    return int(subcell) if subcell else None, name


def _term(
    name: str, parameters: Sequence[Parameter], odds: float, *shapes: Callable, **more: object
) -> Term:
    """Each shape gives the parameters' values in their order. By default the first is the size."""

    def scaled(size: float) -> list[float]:
        return [size * parameters[0].expected, *(each.expected for each in parameters[1:])]

    def named(shape: Callable, size: float) -> Values:
        return {each.name: value for each, value in zip(parameters, shape(size), strict=True)}

    ways = tuple(partial(named, shape) for shape in shapes or [scaled])
    return replace(Term(name, tuple(parameters), odds, ways), **more)  # type: ignore[arg-type]


class CircuitParameters:
    def __init__(
        self, blank: Cell, reference_A_cm2: Sequence[float], reference_V: Sequence[float]
    ) -> None:
        """`blank` gives the names and the gaps. The voltages need only be near the true ones."""
        self.blank = blank
        self.reference_A_cm2 = [float(each) for each in reference_A_cm2]
        self.reference_V = [max(float(each), 0.005) for each in reference_V]
        self.voltages = [
            Positive(key(i, "voltage"), v, 0.5) for i, v in enumerate(self.reference_V)
        ]

    @classmethod
    def near(
        cls, cell: Cell, reference_A_cm2: Sequence[float]
    ) -> tuple["CircuitParameters", Values]:
        """With the values that give this cell's diodes, shunts, coupling and series resistance."""
        kT_V, voltages_V = thermal_voltage_V(cell.temperature_K), []
        values: dict[str, float] = {}
        for i, (subcell, j) in enumerate(zip(cell.subcells, reference_A_cm2, strict=True)):
            diodes = tuple(each for each in subcell.elements if isinstance(each, Diode))
            bare = replace(subcell, shunt_ohm_cm2=math.inf, elements=diodes)
            alone = Circuit(Cell("", 1.0, cell.temperature_K, (bare,)), [0.0], FLOATS)
            voltages_V.append(v_V := alone.at_current(float(j))[1])
            coupling = min(subcell.coupling, 0.99)
            unit = (1 - coupling) * subcell.j01_A_cm2 * math.expm1(v_V / kT_V)
            own = {
                "coupled": coupling / (1 - coupling),
                "second": subcell.j02_A_cm2 * math.expm1(v_V / kT_V / subcell.n2) / unit,
                "n2": subcell.n2,
                "shunt": v_V / subcell.shunt_ohm_cm2 / j,
            }
            for diode in diodes:
                name = "auger" if diode.ideality < 1 else "third"
                own |= {name: diode.current(v_V, kT_V, FLOATS)[0] / unit, "n3": diode.ideality}
            values |= {key(i, name): value for name, value in own.items() if value}
        if cell.series_resistance_ohm_cm2:
            values["resistance"] = cell.series_resistance_ohm_cm2
        return cls(cell, reference_A_cm2, voltages_V), values

    def diode_terms(self, i: int) -> list[Term]:
        """What a subcell's voltage against its recombination current can show."""
        name, (low, high) = partial(key, i), N2_RANGE
        second = Positive(name("second"), 0.5, 3.0), Between(name("n2"), 2.0, 0.7, low, high)
        third = Positive(name("third"), 0.05, 3.0), Between(name("n3"), 3.5, 1.0, low, 2 * high)
        return [
            _term(name("second"), second, ORDINARY, has_rivals=False),
            _term(name("shunt"), [Positive(name("shunt"), 0.005, 2.5)], ORDINARY),
            _term(name("auger"), [Positive(name("auger"), 0.2, 1.5)], USUAL),
            _term(name("third"), third, UNUSUAL, needs=name("second"), has_rivals=False),
        ]

    def coupling_term(self, i: int) -> Term:
        name = key(i, "coupled")
        return _term(name, [Positive(name, 0.05, 3.5)], ORDINARY, has_rivals=False)

    def resistance_term(self) -> Term:
        return _term("resistance", [Positive("resistance", 0.5, 2.0)], ORDINARY, has_rivals=False)

    def series_terms(self) -> Iterator[Term]:
        """What else the voltage at the terminals shows, in the dark or under light."""
        j = min(self.reference_A_cm2)
        barrier = (
            Positive("barrier", 0.05, 1.2),
            Positive("knee", j, 2.0),
            Positive("asymmetry", 1.0, 1.0),
        )
        knees = (lambda size, x=x: (0.05 * size, x * j, 1.0) for x in (0.1, 1.0, 6.0))
        yield _term("barrier", barrier, USUAL, *knees)
        for i in range(len(self.reference_V)):
            size = Positive(key(i, "transport"), 0.01 / j, 2.0)
            ideality = Between(key(i, "transport_n"), 2.0, 0.4, 1.0, 10.0)
            yield _term(size.name, [size, ideality], USUAL)

    def light_terms(self, delivered_A_cm2: Sequence[float], *, is_series: bool) -> Iterator[Term]:
        """What only a light I-V shows. A tunnel junction's peak is sought at these currents.

        A series shows a breakdown's whole shape. If that had to begin at 0 V, its law would decide
        where 0 V is, and so how the subcells share the voltage. So it has an onset and an exponent.
        """
        for i, own_V in enumerate(self.reference_V):
            name = partial(key, i)
            collection = (
                Positive(name("collection"), 0.05, 1.5),
                Positive(name("drift"), 0.4, 2.0),
                Positive(name("margin"), 0.3, 0.7),
            )
            drifts = (lambda size, x=x: (0.05 * size, x, 0.3) for x in (0.1, 0.5, 3.0))
            yield _term(name("collection"), collection, USUAL, *drifts)
            # At short circuit the other subcells put their whole voltage across this one.
            others_V = max(sum(self.reference_V) - own_V, 0.3)
            breakdown = (
                Positive(name("breakdown"), 0.7 * others_V, 1.0),
                Positive(name("softness"), others_V / 4, 1.0),
                Between(name("onset"), _USUAL_ONSET, 2.0, 0.0, 0.95),
                Between(name("exponent"), _USUAL_EXPONENT, 1.5, 1.0, 12.0),
            )
            ways = (
                partial(_breakdown, others_V, others_V / x, is_series) for x in (1.5, 4.0, 10.0)
            )
            if len(self.reference_V) > 1:
                yield _term(name("breakdown"), breakdown[: 4 if is_series else 2], USUAL, *ways)
        if len(self.reference_V) > 1:
            tunnel = Positive("tunnel", 0.5, 0.7), Positive("peak", min(self.reference_A_cm2), 0.5)
            peaks = (lambda size, j=j: (0.5 * size, j) for j in delivered_A_cm2)
            yield _term("tunnel", tunnel, UNUSUAL, *peaks)

    def subcell(self, i: int, values: Values, kT_V: Number) -> Subcell:
        prefix = key(i, "")
        own = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
        j, v_V = self.reference_A_cm2[i], self.reference_V[i]
        x, coupled = np.minimum(own["voltage"] / kT_V, _MOST_EXPONENT), own.get("coupled", 0.0)
        unit = j / (1 + coupled + sum(own.get(name, 0.0) for name in ("second", "third", "auger")))

        def diode(name: str, ideality: Number) -> Diode:
            return Diode(own[name] * unit / np.expm1(x / ideality), ideality)

        more: list[elements.SubcellElement] = []
        if "third" in own:
            more.append(diode("third", own["n3"]))
        if "auger" in own:
            more.append(diode("auger", AUGER_IDEALITY))
        if "breakdown" in own:
            scale_V = np.maximum(own["softness"], np.maximum(own["breakdown"] / 200, 0.005))
            shape = own.get("onset", 0.0) * own["breakdown"], own.get("exponent", 1.0)
            more.append(elements.Breakdown(_BREAKDOWN_SHARE * j, own["breakdown"], scale_V, *shape))
        if "collection" in own:
            more.append(_collection(own["collection"], own["drift"], v_V, v_V + own["margin"]))
        if "transport" in own:
            more.append(elements.Transport(own["transport"], v_V, own["transport_n"]))
        return Subcell(
            self.blank.subcells[i].name,
            self.blank.subcells[i].bandgap_eV,
            (1 + coupled) * unit / np.expm1(x),
            diode("second", own["n2"]).j0_A_cm2 if "second" in own else 0.0,
            own["n2"] if "second" in own else 2.0,
            v_V / (own["shunt"] * j) if "shunt" in own else math.inf,
            coupled / (1 + coupled),
            tuple(more),
        )

    def cell(self, values: Values, temperature_K: Number | None = None) -> Cell:
        kelvin = self.blank.temperature_K if temperature_K is None else temperature_K
        kT_V = thermal_voltage_V(kelvin)
        more: list[elements.StackElement] = []
        if "barrier" in values:
            scale_V = values["barrier"]
            ohm_cm2 = scale_V / values["knee"]
            more.append(elements.Barrier(ohm_cm2, scale_V, scale_V * values["asymmetry"]))
        if "tunnel" in values:
            more.append(elements.TunnelJunction(values["peak"], values["tunnel"]))
        return Cell(
            self.blank.name,
            self.blank.area_cm2,
            kelvin,
            tuple(self.subcell(i, values, kT_V) for i in range(len(self.reference_V))),
            values.get("resistance", 0.0),
            tuple(more),
        )


def look_alikes(fit: Fit) -> Iterator[FreshStart]:
    """A second diode of high ideality and a shunt may stand in for each other."""
    terms = {term.name: term for term in fit.model.terms}
    for shunt in (term for term in terms.values() if kind(term)[1] == "shunt"):
        name = partial(key, kind(shunt)[0])
        if shunt not in fit.terms and fit.values.get(name("n2"), 0) > _HIGH_N2:
            usual = {**fit.values, name("n2"): 2.0}
            starts = [usual | dict(shunt.shapes[0](size)) for size in (0.1, 0.3, 1, 3, 10, 30)]
            yield FreshStart(shunt.name, [*fit.terms, shunt], starts)
        elif shunt in fit.terms and not fit.has(name("second")):
            second, auger = terms[name("second")], terms[name("auger")]
            others = [term for term in fit.terms if term not in (shunt, auger)]
            for diodes in ([second], [second, auger]):
                yield FreshStart(diodes[-1].name, [*others, *diodes], [fit.values])


def _collection(
    loss: Number, drift: Number, at_V: float, built_in_V: Number
) -> elements.Collection:
    """One that loses about this share at a voltage. `drift` is its drift_V over its built_in_V."""
    whole = elements.Collection(1.0, built_in_V, drift * built_in_V)
    at_zero, there = (whole.efficiency(v_V, np)[0] for v_V in (0.0, at_V))
    return replace(whole, field_share=np.tanh(loss / (at_zero - there)))


def _breakdown(at_V: float, scale_V: float, has_shape: bool, size: float) -> list[float]:
    """One that passes `size` times the stating share at this reverse voltage."""
    stated_V = scale_V * math.log1p(math.expm1(at_V / scale_V) / size)
    return [stated_V, scale_V, *[_USUAL_ONSET, _USUAL_EXPONENT] * has_shape]


def below_floor(value: Number, least: Number) -> Number:
    """The miss of a one-sided limit."""
    return np.log(np.maximum(least / value, 1.0)) / _FLOOR_SIGMA


def with_singles(misses: Number, singles: Sequence[Number]) -> Number:
    """The misses, and after them those of readings that each stand alone."""
    shape = (*misses.shape[:-1], 1)
    return np.concatenate([misses, *(np.broadcast_to(each, shape) for each in singles)], axis=-1)
