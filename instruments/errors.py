"""What can go wrong at the rig. Each message is a sentence for the operator."""


class LimitError(ValueError):
    """A setpoint or a need that the sample, an instrument or the rig cannot meet."""


class MissingEquipment(LimitError):
    """The rig lacks something that the step needs. No value is mistyped or beyond a limit."""

    def __init__(self, message: str, need: str = "") -> None:
        super().__init__(message)
        self.need = need
        """What to add, as a phrase, where that can be said without knowing the sample."""


class InstrumentError(Exception):
    """An instrument refused, misbehaved, or is not the one that the rig file names."""


class LinkError(InstrumentError):
    """No reply, a garbled one, or a lost connection."""


class NoAnswer(LinkError):
    """Nothing came back at all, as from an instrument that is switched off or unplugged."""


class TripError(InstrumentError):
    """An open interlock, an overtemperature, or compliance that nobody expected."""


class ComplianceError(TripError):
    """The cell took the source-measure unit to its limit."""


class SwitchError(InstrumentError):
    """The relays are not as they were set, so no pixel's readings could be trusted."""


class Aborted(Exception):
    """The operator, or a signal, asked to stop."""
