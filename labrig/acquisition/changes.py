"""The differences between the settings that were stored and those that hold now."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError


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


def with_defaults(model: type[BaseModel], stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored rig or sample with the keys that labrig has gained since, which are no change."""
    with suppress(ValidationError):
        return model.model_validate_json(json.dumps(stored)).model_dump(mode="json")
    return dict(stored)
