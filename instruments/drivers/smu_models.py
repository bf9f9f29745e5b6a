"""The members of each family of source-measure units, with their limits."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Rating:
    corners: tuple[tuple[float, float], ...]
    """Each is a current in A and a voltage in V that the model reaches together."""
    least_limit_A: float
    least_limit_V: float


@dataclass(frozen=True)
class Member:
    title: str
    identity_pattern: str
    driver: str
    """The module and the class that speak its dialect."""
    rating: Rating
    channels: int = 1


_260X = Rating(((3.03, 6.0), (1.0, 40.0)), 1e-8, 0.01)
_261X = Rating(((1.5, 20.0), (0.1, 200.0)), 1e-8, 0.02)
_263X = Rating(_261X.corners, 1e-10, 0.02)
_2400 = Rating(((1.05, 21.0), (0.105, 210.0)), 1e-9, 2e-4)
_2401 = Rating(((1.05, 21.0),), 1e-9, 2e-4)
_2410 = Rating(((1.05, 21.0), (0.021, 1100.0)), 1e-9, 2e-4)
_2420 = Rating(((3.0, 20.0), (1.0, 60.0)), 1e-8, 2e-4)
_2440 = Rating(((5.25, 10.5), (1.05, 42.0)), 1e-8, 2e-4)
_2450 = Rating(_2400.corners, 1e-9, 0.02)
_246X = Rating(((7.35, 7.35), (5.25, 10.5), (4.2, 21.0), (1.05, 105.0)), 1e-6, 0.2)
_B2900 = Rating(((3.03, 6.0), (1.515, 21.0), (0.105, 210.0)), 1e-9, 0.02)


def _keithley(
    name: str, driver: str, rating: Rating, channels: int = 1, accepts: str = ""
) -> tuple[str, Member]:
    pattern = f"KEITHLEY.*MODEL {accepts or name}"
    return f"keithley-{name.lower()}", Member(f"Keithley {name}", pattern, driver, rating, channels)


def _keysight(name: str, accepts: str, channels: int) -> tuple[str, Member]:
    pattern = rf"(Keysight|Agilent).*,\s*{accepts}[AB]\s*,"  # a "BL" model reaches less
    member = Member(f"Keysight {name}", pattern, "keysight_b2900:SeriesB2900", _B2900, channels)
    return f"keysight-{name.lower()}", member


_TSP = "keithley_2600:Series2600"
_SERIES_2400 = "keithley_2400:Series2400"
_SERIES_2450 = "keithley_2450:Series2450"

MEMBERS: dict[str, Member] = dict(
    [
        _keithley("2601A", _TSP, _260X),
        _keithley("2601B", _TSP, _260X),
        _keithley("2602A", _TSP, _260X, channels=2),
        _keithley("2602B", "keithley_2600:Keithley2602B", _260X, channels=2, accepts="260[24]B"),
        _keithley("2604B", _TSP, _260X, channels=2),
        _keithley("2611A", _TSP, _261X),
        _keithley("2611B", _TSP, _261X),
        _keithley("2612A", _TSP, _261X, channels=2),
        _keithley("2612B", _TSP, _261X, channels=2),
        _keithley("2614B", _TSP, _261X, channels=2),
        _keithley("2634B", _TSP, _263X, channels=2),
        _keithley("2635A", _TSP, _263X),
        _keithley("2635B", _TSP, _263X),
        _keithley("2636A", _TSP, _263X, channels=2),
        _keithley("2636B", _TSP, _263X, channels=2),
        _keithley("2400", "keithley_2400:Keithley2400", _2400),
        _keithley("2401", _SERIES_2400, _2401),
        _keithley("2410", _SERIES_2400, _2410),
        _keithley("2420", "keithley_2400:Keithley2420", _2420, accepts="24(20|25|30)"),
        _keithley("2440", _SERIES_2400, _2440),
        _keithley("2450", "keithley_2450:Keithley2450", _2450),
        _keithley("2460", _SERIES_2450, _246X),
        _keithley("2461", _SERIES_2450, _246X),
        _keysight("B2900", accepts="B29[01][12]", channels=1),
        _keysight("B2902", accepts="B29[01]2", channels=2),
    ]
)
"""By the model's name in the rig file. Of two that accept an instrument, the later fits better."""


def model_of(identity: str) -> str | None:
    """The name in the rig file for the instrument that gives this reply to *IDN?."""
    for model, member in reversed(MEMBERS.items()):
        if re.search(member.identity_pattern, identity, re.IGNORECASE):
            return model
    return None
