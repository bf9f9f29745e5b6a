"""The order of the checks, the operator's part in them, and the safe state between them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from instruments.errors import InstrumentError, LimitError
from instruments.rig import Rig
from instruments.roles import Prompt
from instruments.safety import unconfirmed_sentence
from labrig.acquisition.session import Session
from labrig.selftest import optics
from labrig.selftest.lights import Lights
from labrig.selftest.resistor import Resistor
from labrig.selftest.verdicts import Verdict, skipped

_FIT_RESISTOR = (
    "Take the cell out. Put a {:g} Ω resistor in its place, on all of the cell's leads. "
    'From here on, "the cell" in a prompt means the part in its place.'
)
_PAST_THE_SWITCH = " Wire each part straight to the source-measure unit, past the switch."
_FIT_PHOTODIODE = (
    "Put a silicon photodiode in the cell's place, facing the lights, with its anode on HI. "
    "Close the enclosure: the lights that the rig file allows will come on, one at a time."
)
_AT_THE_END = "Safe state at the end"
_STILL_LIT = (
    "The photodiode was lit while every source reported that it was off. Switch the lights off "
    "at their own power switches before you open the enclosure."
)


def run_checklist(session: Session, resistor_ohm: float, report: Callable[[Verdict], None]) -> None:
    """Report each verdict while the sources are off.

    A failed check stops the others only if a source may be on, because they ask for hands.
    """
    rig, fit_resistor = session.rig, _FIT_RESISTOR.format(resistor_ohm)
    fit_resistor += _PAST_THE_SWITCH * rig.spec.has_switch
    session.need_operator([fit_resistor])
    walk = _Walk(rig, report)
    for name in rig.spec.instruments:
        for verdict in _attempt(f"Instrument '{name}'", partial(_identity, rig, name)):
            report(verdict)
    report(start := _safe_state(session, "Outputs off"))
    if start.status == "fail":
        report(skipped("All other checks", "They need every source to be off."))
        return

    has_contact = False
    if "smu" in rig.spec.instruments:
        rig.ask(Prompt(fit_resistor, "test part", resistor_ohm))
        has_contact = walk.with_resistor(Resistor(rig, resistor_ohm))
    walk.run("Chopper", partial(optics.chopper, rig))
    walk.run("Lamp monitor", partial(optics.monitor, rig))
    if has_contact:
        rig.ask(Prompt(_FIT_PHOTODIODE, "test part", "photodiode"))
        if not walk.with_photodiode():
            report(skipped("All other checks", "They need every light to be off."))
            report(Verdict(_AT_THE_END, "fail", "light remains", "all off", _STILL_LIT))
            return
        walk.run("EQE route", partial(optics.eqe_route, rig))
    else:
        reason = "They need a source-measure unit whose leads make contact."
        report(skipped("Other checks with the two parts", reason))
    if not (references := rig.spec.routes_for("reference")):
        report(skipped("Reference detectors", "The rig has no reference route."))
    for route in references:
        walk.run(f"Route '{route}'", partial(optics.reference_detector, rig, route))
    report(_safe_state(session, _AT_THE_END))


@dataclass
class _Walk:
    rig: Rig
    report: Callable[[Verdict], None]

    def run(self, name: str, checks: Callable[[], Iterable[Verdict]]) -> bool:
        """Returns whether none failed. Raises if a source cannot be confirmed off afterwards."""
        verdicts = list(_attempt(name, checks))
        try:
            self.rig.darken(keep_stage=False)
        finally:
            for verdict in verdicts:
                self.report(verdict)
        return all(verdict.status != "fail" for verdict in verdicts)

    def with_resistor(self, resistor: Resistor) -> bool:
        """Returns whether the leads make contact."""
        if not self.run("Contact", resistor.contact):
            return False
        self.run("Four-wire sensing", resistor.sensing)
        self.run("Resistance", resistor.resistance)
        self.run("Compliance", resistor.compliance)
        self.run("Oscilloscope", resistor.oscilloscope)
        return True

    def with_photodiode(self) -> bool:
        """Returns whether it was dark whenever the lights were off."""
        lights = Lights(self.rig)
        self.run("Darkness", lights.darkness)
        for name in self.rig.spec.lights:
            self.run(f"Light '{name}'", partial(lights.light, name))
        self.run("Polarity", lights.polarity)
        return not lights.saw_stray_light


def _attempt(name: str, checks: Callable[[], Iterable[Verdict]]) -> Iterator[Verdict]:
    """An instrument's error is the failure of the check that met it."""
    try:
        yield from checks()
    except (InstrumentError, LimitError) as error:
        yield Verdict(name, "fail", "an error", "a reading", str(error))


def _identity(rig: Rig, name: str) -> Iterator[Verdict]:
    """The driver has already refused an instrument of another model."""
    title, model = f"Instrument '{name}'", rig.spec.instruments[name].model
    if model == "manual":
        yield skipped(title, "It is operated manually, so it has no identity.")
    elif name in rig.absent:
        yield Verdict(title, "fail", "no answer", model, rig.absent[name])
    else:
        state = rig.instruments[name].snapshot()
        if trip := state.get("trip"):
            yield Verdict(title, "fail", state["identity"], model, f"It has tripped: {trip}.")
        else:
            yield Verdict(title, "pass", state["identity"], model)


def _safe_state(session: Session, name: str) -> Verdict:
    if unconfirmed := session.rig.make_safe() | session.absent_sources():
        measured = f"not confirmed: {', '.join(unconfirmed)}"
        return Verdict(name, "fail", measured, "all off", unconfirmed_sentence(unconfirmed))
    return Verdict(name, "pass", "all report off", "all off")
