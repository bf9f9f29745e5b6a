"""The queue as data: the keys of a sequence file, so that the command line can run it too."""

import datetime
import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import tomli_w

from labrig.acquisition.session import Session
from labrig.errors import InputError, MeasurementError
from labrig.formats.config import tomlfile
from labrig.formats.names import file_stem
from labrig.planning.availability import available
from labrig.planning.plan import Task, make_plan
from labrig.planning.sequence import Sample, Sequence, SequenceFile, load_sequence

QUEUE_NAME = "queue.toml"
_SOURCE = "The queue"


@dataclass(frozen=True)
class Draft:
    steps: list[dict[str, Any]] = field(default_factory=list)
    others: dict[str, Any] = field(default_factory=dict)
    """The other keys of the file. Its samples have absolute paths."""

    @classmethod
    def load(cls, path: Path) -> Self:
        keys = tomlfile.load(path, SequenceFile).model_dump(exclude_defaults=True)
        if listed := keys.get("samples"):
            keys["samples"] = [
                tomlfile.resolve(path, text).absolute().as_posix() for text in listed
            ]
        return cls(keys.pop("step"), keys)

    def save(self, path: Path) -> None:
        text = tomli_w.dumps({"format_version": tomlfile.FORMAT_VERSION} | self.others)
        text += "".join(f"\n[[step]]\n{tomli_w.dumps(step)}" for step in self.steps)
        path.write_text(text, encoding="utf-8")

    @property
    def samples(self) -> list[Path]:
        return [Path(text) for text in self.others.get("samples", ())]

    @property
    def procedures(self) -> list[str | None]:
        return [step.get("procedure") for step in self.steps]

    def without_samples(self) -> Self:
        return replace(self, others={k: v for k, v in self.others.items() if k != "samples"})

    def on(self, sample: Sample | None) -> Self:
        """Samples that the sequence lists go before the one that is picked."""
        if self.samples:
            return self
        if sample is None:
            raise InputError("Enter or pick a sample first.")
        return replace(self, others=self.others | {"samples": [sample.path.as_posix()]})

    def sequence(self) -> Sequence:
        if not any("procedure" in step for step in self.steps):
            raise InputError("Add a measurement to the queue, or load a sequence.")
        return replace(load_sequence(self.others | {"step": self.steps}, []), source=_SOURCE)

    def tasks(self, session: Session) -> list[Task]:
        """Raises InputError for a refusal, and sends nothing."""
        plan = make_plan(session, self.sequence())
        try:
            return available(session, plan, plan.tasks).tasks
        except MeasurementError as error:
            raise InputError(str(error)) from error

    def tasks_of(self, step: dict[str, Any], session: Session) -> list[Task]:
        """Of a step on its own. A refusal does not name its place."""
        try:
            return replace(self, steps=[step]).tasks(session)
        except InputError as error:
            first = str(error).partition("\n")[0]
            raise InputError(first.partition(": ")[2] if _SOURCE in first else first) from None


def new_folder(runs: Path, sequence: Sequence) -> Path:
    count = len(sequence.samples)
    name = file_stem(sequence.samples[0].spec.name) if count == 1 else f"{count}-samples"
    stem = f"{datetime.datetime.now():%Y-%m-%d_%H%M}_{name}"
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(runs / name for name in names if not (runs / name).exists())
