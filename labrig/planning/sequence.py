"""What a sequence file holds."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from instruments.spec import SampleSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.names import file_stem

OnFailure = Literal["stop", "skip", "retry"]


class StepTable(tomlfile.Table):
    """Any other key is a parameter of the procedure, and a list of values is a loop."""

    model_config = ConfigDict(extra="allow")

    procedure: str | None = None
    prompt: str | None = Field(None, min_length=1)
    on_failure: OnFailure | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if late := {"samples", "temperatures_K"} & set(self.model_extra or ()):
            raise ValueError(f"{min(late)} holds for all steps. Move it above the first [[step]]")
        if self.procedure is None and (self.prompt is None or self.model_extra):
            raise ValueError('give procedure = "NAME", or nothing but a prompt')
        return self


class SequenceFile(tomlfile.Table):
    on_failure: OnFailure = "stop"
    samples: list[str] = Field(default=[])
    temperatures_K: list[Annotated[float, Field(gt=150, lt=500)]] = Field(default=[])
    step: list[StepTable] = Field(min_length=1)

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not any(step.procedure for step in self.step):
            raise ValueError('no [[step]] has a procedure. Add one with procedure = "NAME"')
        return self


@dataclass(frozen=True)
class Sample:
    path: Path
    spec: SampleSpec

    @classmethod
    def load(cls, path: Path) -> Self:
        spec, owners = tomlfile.load(path, SampleSpec), dict[str, str]()
        for name in (pixel.name for pixel in spec.pixel):
            if (first := owners.setdefault(file_stem(name).casefold(), name)) != name:
                raise InputError(
                    f"{path}: the pixels '{first}' and '{name}' would share a folder. Rename one."
                )
        return cls(path, spec)

    def parts(self, pixels: Collection[str] = ()) -> dict[Path, SampleSpec]:
        """The sample itself, or each of these pixels (by default, all), by its folder."""
        known = [pixel.name for pixel in self.spec.pixel]
        if strangers := [name for name in pixels if name not in known]:
            listed = f"Its pixels are {', '.join(known)}" if known else "It lists no [[pixel]]"
            raise InputError(f"{self.path} has no pixel '{strangers[0]}'. {listed}.")
        chosen = (pixel for pixel in self.spec.pixel if pixel.name in (pixels or known))
        parts = {Path(file_stem(pixel.name)): self.spec.only(pixel) for pixel in chosen}
        return parts or {Path(): self.spec}


@dataclass(frozen=True)
class Sequence:
    source: str
    """What to call it in a message."""
    file: SequenceFile
    samples: tuple[Sample, ...]
    pixels: tuple[str, ...] = ()
    """Those to measure, of each sample. Empty means all."""


def load_sequence(
    source: Path | Mapping[str, Any], sample_paths: list[Path], pixels: Collection[str] = ()
) -> Sequence:
    """From a file, or from a dictionary with the same keys."""
    if isinstance(source, Path):
        name, file = str(source), tomlfile.load(source, SequenceFile)
        listed = [tomlfile.resolve(source, text) for text in file.samples]
    else:
        name = "The sequence"
        file = tomlfile.validate(json.loads(json.dumps(source, default=_plain)), SequenceFile, name)
        listed = [Path(text) for text in file.samples]
    is_among_them = {path.resolve() for path in sample_paths} <= {path.resolve() for path in listed}
    if listed and not is_among_them:
        raise InputError(f"{name} lists its own samples. Add this one to them, or drop --sample.")
    samples = tuple(map(Sample.load, listed or sample_paths))
    if not samples:
        raise InputError(f'{name} needs a sample. Give --sample, or add samples = ["sample.toml"].')
    seen: dict[str, Sample] = {}
    for sample in samples:
        first = seen.setdefault(file_stem(sample.spec.name).casefold(), sample)
        if first is not sample:
            raise InputError(
                f"The samples of {first.path} and {sample.path} would share a folder, because of "
                f"the name '{sample.spec.name}'. Give each a name of its own."
            )
    return Sequence(name, file, samples, tuple(pixels))


def _plain(value: Any) -> Any:
    """A script may give NumPy's arrays and numbers, ranges and paths."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else str(value)
