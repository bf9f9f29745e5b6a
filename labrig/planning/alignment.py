"""Which steps of an edited sequence are those of the sequence that was begun."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

Place = tuple[int, int]
"""The number of a [[step]], and that of a turn of its loops. Both count from 1."""

_NOT_PARAMETERS = ("procedure", "prompt", "on_failure")


@dataclass(frozen=True, eq=False)
class Turn:
    """One run that a sequence asks for in each of its folders."""

    place: Place
    procedure: str
    parameters: Mapping[str, Any]
    looped: frozenset[str]
    """The names of the parameters that are given as lists."""
    prompts: tuple[str, ...]
    """The last that the operator was shown, before this step or an earlier one."""

    @property
    def measurement(self) -> str:
        return json.dumps([self.procedure, self.parameters], sort_keys=True)

    def is_like(self, other: "Turn") -> bool:
        return (self.measurement, self.prompts) == (other.measurement, other.prompts)


def turns_of(tables: list[Mapping[str, Any]]) -> Iterator[Turn]:
    """Unroll the [[step]] tables that a folder's note holds."""
    prompts: tuple[str, ...] = ()
    unmeasured: tuple[str, ...] = ()
    for number, table in enumerate(tables, 1):
        unmeasured += (table["prompt"],) if table.get("prompt") else ()
        if not table["procedure"]:
            continue
        prompts, unmeasured = unmeasured or prompts, ()
        given = {name: value for name, value in table.items() if name not in _NOT_PARAMETERS}
        looped = frozenset(name for name, value in given.items() if isinstance(value, list))
        loops = (value if name in looped else [value] for name, value in given.items())
        for turn, values in enumerate(itertools.product(*loops), 1):
            parameters = dict(zip(given, values, strict=True))
            yield Turn((number, turn), table["procedure"], parameters, looped, prompts)


def align(old: list[Turn], new: list[Turn]) -> dict[Turn, set[Turn | None]]:
    """What each old turn may have become. None means removed, and several mean ambiguous.

    Turns before the first edit stay themselves, and an unedited turn that has no twin may move
    anywhere. All others keep their order.
    """
    unedited = list(
        itertools.takewhile(lambda pair: Turn.is_like(*pair), zip(old, new, strict=False))
    )
    old, new = old[len(unedited) :], new[len(unedited) :]
    was, now = _without_twins(old), _without_twins(new)
    moved = {was[key]: now[key] for key in was.keys() & now.keys() if was[key].is_like(now[key])}
    found = _in_order(old, new, moved) if len(moved) < len(old) else {}
    return found | {turn: {successor} for turn, successor in (*unedited, *moved.items())}


def _without_twins(turns: list[Turn]) -> dict[str, Turn]:
    counts = Counter(turn.measurement for turn in turns)
    return {turn.measurement: turn for turn in turns if counts[turn.measurement] == 1}


def _in_order(
    old: list[Turn], new: list[Turn], known: Mapping[Turn, Turn]
) -> dict[Turn, set[Turn | None]]:
    """The pairs of all best alignments, by the Needleman-Wunsch method with free gaps."""
    taken, unedited = set(known.values()), 2 * len(old) + 1  # it outweighs all edited pairs

    def score(was: Turn, now: Turn) -> int:
        if was in known or now in taken:
            return unedited if known.get(was) is now else 0
        if was.procedure != now.procedure or any(
            was.parameters.get(name) != now.parameters.get(name) for name in was.looped | now.looped
        ):
            return 0
        return (1, 2, unedited)[(was.parameters == now.parameters) + (was.prompts == now.prompts)]

    scores = [[score(was, now) for now in new] for was in old]
    before = _best_totals(scores, len(new))
    backwards = _best_totals([row[::-1] for row in reversed(scores)], len(new))
    after, best = [row[::-1] for row in reversed(backwards)], before[-1][-1]
    found: dict[Turn, set[Turn | None]] = {}
    for i, was in enumerate(old):
        found[was] = {
            now
            for j, now in enumerate(new)
            if scores[i][j] and before[i][j] + scores[i][j] + after[i + 1][j + 1] == best
        }
        if any(a + b == best for a, b in zip(before[i], after[i + 1], strict=True)):
            found[was].add(None)
    return found


def _best_totals(scores: list[list[int]], width: int) -> list[list[int]]:
    """Entry [i][j] is the best total for the first i old turns and the first j new ones."""
    totals = [[0] * (width + 1)]
    for row in scores:
        above = totals[-1]
        reached = (max(above[j + 1], above[j] + score) for j, score in enumerate(row))
        totals.append(list(itertools.accumulate(reached, max, initial=0)))
    return totals
