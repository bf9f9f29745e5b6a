"""The losses and the faults that the joint fit admitted, each with what could take its place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from labrig.analysis.fitting.circuit import kind
from labrig.analysis.fitting.optimiser import Fit
from labrig.analysis.fitting.parameters import Term
from labrig.analysis.fitting.selection import Selection
from labrig.analysis.joint.fit import JointModel
from labrig.analysis.trials import Cause
from labrig.data.measurements import Array
from labrig.physics.circuit import stack

NOTABLE_SHUNT = 0.005
"""The share of a subcell's photocurrent that its shunt takes at open circuit."""
_LEAST_LOSS, _PLAIN_LOSS = 0.001, 0.02
"""Of Jsc or Pmax. The first is multiplied by how far the worst readings exceed their noise."""
_MUCH_LESS = 0.8
_SERIES = "The terminals' voltage departs from the junctions' in a way that no resistor gives"
# By the name of its term: the flag's cause, what shows it, and its name.
_LOSSES = {
    "breakdown": (
        "breakdown",
        "The current rises towards short circuit, beyond the limiting photocurrent",
        "reverse breakdown in {}",
    ),
    "collection": (
        "collection",
        "The photocurrent falls with the voltage",
        "voltage-dependent collection in {}",
    ),
    "transport": (
        "transport",
        "The series resistance grows as the carrier density falls",
        "a transport loss in {}",
    ),
    "barrier": ("barrier", _SERIES, "a non-linear series element, such as a contact barrier"),
    "tunnel": (
        "barrier",
        "The light I-V has a step in voltage",
        "a tunnel junction that cannot carry the photocurrent",
    ),
}
_OTHERS = {
    "shunt": "a shunt in {}",
    "auger": "Auger recombination in {}",
    "second": "a second diode in {}",
    "third": "a third diode in {}",
    "coupled": "luminescent coupling from {}",
    "resistance": "a series resistance",
    "stray": "stray light in {}",
    "down": "light that passes through {}",
    "up": "light for the next subcell that {} absorbs",
}


@dataclass(frozen=True)
class Finding:
    cause: Cause
    rivals: tuple[str, ...]
    """What would explain the data about as well."""
    is_sure: bool
    """False for a loss that is slight, or if a healthy cell would explain them about as well."""
    error: float | None = None
    """For a fault: that of the readings, in the unit of its source's sigma."""
    jsc_change: float = 0.0
    pmax_change: float = 0.0
    """For a loss: the relative changes that it makes, under the light where they are largest."""
    is_under_other_light: bool = False
    """Whether they are much smaller under the light of the analysis."""
    doubt_V: float = 0.0
    """For a fault: what it explains that one subcell's voltage could explain too."""

    @property
    def is_loss(self) -> bool:
        """Otherwise it is a fault."""
        return self.error is None


def findings(selection: Selection, model: JointModel, lights: Sequence[Array]) -> Iterator[Finding]:
    best, is_sure = selection.best, not any(_is_healthy(fit) for fit in selection.rivals)
    scatter = float(best.noise.scales.max())
    for term in best.terms:
        others = (fit for fit in selection.rivals if term not in fit.terms)
        rivals = tuple(dict.fromkeys(_instead(fit, best, model) for fit in others))
        if cause := model.errors.causes.get(term):
            error = max((-best.values[each.name] for each in term.parameters), key=abs)
            doubt_V = cause.may_be_one_subcell * model.errors.terminal_shift_V(term, best.values)
            yield Finding(cause, rivals, True, error, doubt_V=doubt_V)
        elif kind(term)[1] in _LOSSES:
            flag, pattern, _ = _LOSSES[kind(term)[1]]
            cause = Cause(flag, pattern, _words(term, model), _subject(term, model))
            changes = [_changes(best, term, model, lit) for lit in lights]
            jsc, pmax = max(changes, key=lambda each: max(map(abs, each)))
            is_elsewhere = max(map(abs, changes[0])) < _MUCH_LESS * max(abs(jsc), abs(pmax))
            is_clear = max(abs(jsc), abs(pmax)) > min(_LEAST_LOSS * scatter, _PLAIN_LOSS)
            yield Finding(cause, rivals, is_sure and is_clear, None, jsc, pmax, is_elsewhere)


def _is_healthy(fit: Fit) -> bool:
    names = [(kind(term)[1], term) for term in fit.terms]
    return not any(
        term.is_fault
        or name in _LOSSES
        or (name == "shunt" and fit.values[term.name] > NOTABLE_SHUNT)
        for name, term in names
    )


def _subject(term: Term, model: JointModel) -> str | None:
    i = kind(term)[0]
    return None if i is None else model.circuit.blank.subcells[i].name


def _words(term: Term, model: JointModel) -> str:
    if term in model.errors.causes:
        return model.errors.causes[term].words
    name = kind(term)[1]
    return (_OTHERS.get(name) or _LOSSES[name][2]).format(_subject(term, model))


def _instead(rival: Fit, best: Fit, model: JointModel) -> str:
    added = [each for each in rival.terms if each not in best.terms and not each.is_last_resort]
    telling = [each for each in added if each.has_rivals] or added
    return (
        " with ".join(_words(each, model) for each in telling) or "unusually large ordinary errors"
    )


def _changes(best: Fit, term: Term, model: JointModel, lit_A_cm2: Array) -> tuple[float, float]:
    lacking = {name: value for name, value in best.values.items() if name != term.name}
    has, lacks = (stack.figures(model.circuit.cell(v), lit_A_cm2) for v in (best.values, lacking))
    if not lacks.pmax_W_cm2:
        return 0.0, 0.0
    return has.jsc_A_cm2 / lacks.jsc_A_cm2 - 1, has.pmax_W_cm2 / lacks.pmax_W_cm2 - 1
