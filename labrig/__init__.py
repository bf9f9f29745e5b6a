"""Measure the subcells of a multijunction solar cell through its two terminals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from labrig.version import __version__ as __version__

if TYPE_CHECKING:
    from labrig.errors import AnalysisError, InputError, MeasurementError
    from labrig.runfile.reader import read_run
    from labrig.workflow.analyze import analyze
    from labrig.workflow.measure import dry_run, measure, run_sequence
    from labrig.workflow.predict import predict, predict_many

__all__ = [
    "AnalysisError",
    "InputError",
    "MeasurementError",
    "analyze",
    "dry_run",
    "measure",
    "predict",
    "predict_many",
    "read_run",
    "run_sequence",
]

# Each is imported at its first use, so that an analysis never loads VISA.
_HOMES = {
    "errors": ("AnalysisError", "InputError", "MeasurementError"),
    "runfile.reader": ("read_run",),
    "workflow.analyze": ("analyze",),
    "workflow.measure": ("dry_run", "measure", "run_sequence"),
    "workflow.predict": ("predict", "predict_many"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"labrig.{home}"), name)
    raise AttributeError(f"module 'labrig' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
