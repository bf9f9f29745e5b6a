"""The differences between the settings that were stored and those that hold now."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from calibration.spectra import Spectrum


@dataclass(frozen=True)
class Change:
    place: str
    """Keys and places in lists, counted from 1, with dots between them."""
    was: Any
    now: Any

    def __str__(self) -> str:
        if self.was is None or self.now is None:
            return f"{self.place or 'it'} was {'added' if self.was is None else 'removed'}"
        return f"{self.place or 'it'} was {self.was!r} and is now {self.now!r}"


def changes(was: Any, now: Any, place: str = "") -> Iterator[Change]:
    """A table that was added or removed is one change."""
    if isinstance(was, list) and isinstance(now, list):
        was, now = dict(enumerate(was, 1)), dict(enumerate(now, 1))
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was | now:
            yield from changes(was.get(key), now.get(key), f"{place}.{key}".lstrip("."))
    elif was != now:
        yield Change(place, was, now)


def checksums(spectra: Mapping[str, Spectrum]) -> dict[str, str]:
    """Of the values in single precision, so that another rounding in a reader is no change."""

    def checksum(spectrum: Spectrum) -> str:
        values = np.array([spectrum.wavelength_nm, spectrum.irradiance_W_m2_nm], np.float32)
        return hashlib.sha256(values.tobytes()).hexdigest()[:12]

    return {light: checksum(spectrum) for light, spectrum in spectra.items()}


def with_defaults(model: type[BaseModel], stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored rig or sample with the keys that labrig has gained since, which are no change."""
    with suppress(ValidationError):
        return model.model_validate_json(json.dumps(stored)).model_dump(mode="json")
    return dict(stored)
