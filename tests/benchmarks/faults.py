"""A thousand faults over every kind of exchange, and a thousand analogue ones."""

import tempfile
from pathlib import Path

from procedures.catalog import PROCEDURES
from tests.acquisition import analogue
from tests.acquisition.campaigns import fault_campaign
from tests.benchmarks.figure import Figure

FAULTS = 1000


def run() -> list[Figure]:
    return [*_on_the_wire(), *_analogue()]


def _analogue():
    with tempfile.TemporaryDirectory() as folder:
        endings, broken = analogue.analogue_campaign(Path(folder), analogue.FAULTS, FAULTS)
    ended = ", ".join(f"{count} {ending}" for ending, count in endings.most_common())
    return [
        Figure(f"Runs with one of {FAULTS} analogue faults", ended, "no other ending", not broken),
        *(Figure("Broken promise", what, "none", False) for what in broken),
    ]


def _on_the_wire():
    with tempfile.TemporaryDirectory() as folder:
        endings, kinds, broken = fault_campaign(Path(folder), PROCEDURES.values(), FAULTS)
    ended = f"{endings['right']} right, {endings['named error']} with a named error"
    return [
        Figure(
            "Kinds of exchange struck", f"{min(kinds, FAULTS)} of {kinds}", "all", kinds <= FAULTS
        ),
        Figure(f"Runs with one of {FAULTS} faults", ended, "no other ending", not broken),
        *(Figure("Broken promise", what, "none", False) for what in broken),
    ]
