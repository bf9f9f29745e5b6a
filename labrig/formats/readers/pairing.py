"""Which axis each column belongs to, in a table that holds several curves side by side."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from labrig.errors import InputError
from labrig.formats.readers import series
from labrig.formats.readers.series import Reading
from labrig.formats.table import labels, spelling
from labrig.formats.table.tables import Column, Table

Groups = list[tuple[Column, list[Column]]]
Pick = Callable[[Sequence[Column]], list[Column]]

_MOST_LOST_ROWS = 2
"""An axis may lack a value or two. A column that outruns it by more belongs to another."""
_SAME_SHARE = 0.02
"""Of their range. Two axes that differ by less are one sweep, as it was set and as it was read."""
_RESTATED_CORRELATION = 0.9
"""A voltage still follows the applied one this closely after a series resistance's drop."""
_STAGES = r"[vu]?(appl|meas|sens|source|corr|raw|actual|read|force|set)\w*|ir|i ?\*? ?rs"
"""Words for one sweep at two stages of its measurement."""


def groups(
    reading: Reading, table: Table, columns: Sequence[Column], axes: Sequence[Column], pick: Pick
) -> Groups:
    """Each axis with its columns: by their headings, or else by their order and their lengths.

    `pick` takes, from some columns, those that can be curves.
    """
    is_axis = set(axes)
    others = [column for column in columns if column not in is_axis]
    if len(axes) < 2 or not others:
        is_last = bool(axes) and (columns[-1] in is_axis or _precede(pick, others, axes))
        return _by_side(columns, axes, is_last=is_last)
    if by_name := _by_name(pick(others), others, axes):
        return by_name
    found = _by_side(columns, axes, is_last=_precede(pick, others, axes))
    owning = [axis for axis, ys in found if ys]
    spare = [axis for axis, ys in found if not ys]
    runs = (list(run) for key, run in groupby(columns, is_axis.__contains__) if not key)
    ys = [column for run in runs for column in pick(run)] if spare else []
    if all(any(_restates(axis, each, ys, len(axes)) for each in owning) for axis in spare):
        for axis in spare:
            reading.note(f"The axis is {owning[0].title}, and not {axis.title}.")
    elif len(ys) == len(axes):
        reading.note("The axes and the curves are paired in the order of their columns.")
        found = [(axis, [y]) for axis, y in zip(axes, ys, strict=True)]
    elif len(ys) > len(axes) and len(owning) == 1:
        raise InputError(
            f"{reading.path}, {table.place}: it is not clear which columns belong to "
            f"{axes[0].title} and which to {axes[1].title}. Put each axis directly before its "
            "columns, or remove the one that is not needed."
        )
    return _by_length(found)


def is_same(first: Column, second: Column) -> bool:
    tolerance = _SAME_SHARE * np.ptp(first.known)
    return np.allclose(first.values, second.values, rtol=0, atol=tolerance, equal_nan=True)


def _restates(spare: Column, axis: Column, ys: Sequence[Column], axis_count: int) -> bool:
    """Whether an axis with no columns is the other's sweep again: corrected, or in another unit."""
    if any(is_same(replace(spare, values=spare.values * k), axis) for k in (1, 1e3, 1e-3)):
        return True
    differing = {word for word in _words(spare.label) ^ _words(axis.label) if word.isalpha()}
    names_curves = labels.says(" ".join(differing), "dark", "light") or any(
        differing & _words(column.label) for column in ys
    )
    if len(ys) == axis_count and abs(spare.position - axis.position) == 1:
        names_curves |= not spelling.has(spelling.spaced(f"{spare.label} {axis.label}"), _STAGES)
    if not differing or names_curves or not _has_rows_of(spare, axis):
        return False
    return bool(np.corrcoef(spare.known, axis.known)[0, 1] > _RESTATED_CORRELATION)


def _precede(pick: Pick, others: Sequence[Column], axes: Sequence[Column]) -> bool:
    """Whether the curves stand before their axes."""
    if not others or others[0].position > axes[0].position:
        return False
    ys = pick(others)
    return bool(ys) and ys[0].position < axes[0].position and ys[-1].position < axes[-1].position


def _by_side(columns: Sequence[Column], axes: Sequence[Column], *, is_last: bool) -> Groups:
    found: Groups = []
    is_axis = set(axes)
    for column in reversed(columns) if is_last else columns:
        if column in is_axis:
            found.append((column, []))
        elif found:
            found[-1][1].append(column)
    return [(axis, ys[::-1]) for axis, ys in found[::-1]] if is_last else found


def _by_name(ys: Sequence[Column], others: Sequence[Column], axes: Sequence[Column]) -> Groups:
    """As "darkV" goes with "darkI". Nothing, unless every curve and every axis finds its own."""
    counts = Counter(word for axis in axes for word in _words(axis.label))
    owner = {word: axis for axis in axes for word in _words(axis.label) if counts[word] == 1}
    named = {y: {owner[word] for word in _words(y.label) if word in owner} for y in others}
    if any(len(named[y]) != 1 for y in ys) or any(not named[y] and not is_aside(y) for y in others):
        return []
    found: dict[Column, list[Column]] = {axis: [] for axis in axes}
    for y in others:
        if len(named[y]) == 1:
            found[named[y].pop()].append(y)
    return list(found.items()) if all(found.values()) else []


def _words(label: str) -> set[str]:
    """The words and numbers of a heading, without its unit and the letter of its quantity."""
    text = re.sub(r"[(\[]([^)\]]*)[)\]]", lambda m: "" if labels.is_unit(m[1]) else m[0], label)
    text = re.sub(r"c?m ?-?2", "", labels.plain(spelling.spaced(text)))
    words = re.findall(r"\d+|[^\W\d]+", text)
    return {re.sub(r"^[vuij]+|[vuij]+$", "", word) for word in words} - {""}


def _by_length(found: Groups) -> Groups:
    """Move a column that outruns its axis to the one axis that has exactly its rows."""
    moved = {axis: list(ys) for axis, ys in found}
    for axis, y in ((axis, y) for axis, ys in found for y in ys if _outruns(y, axis)):
        fitting = [other for other in moved if _has_rows_of(other, y)]
        if len(fitting) == 1 and not is_aside(y):
            moved[axis].remove(y)
            moved[fitting[0]].append(y)
    return list(moved.items())


def _outruns(column: Column, axis: Column) -> bool:
    return int(np.sum(np.isfinite(column.values) & np.isnan(axis.values))) > _MOST_LOST_ROWS


def _has_rows_of(first: Column, second: Column) -> bool:
    return np.array_equal(np.isfinite(first.values), np.isfinite(second.values))


def is_aside(column: Column) -> bool:
    """Whether the heading names a clock, a temperature, a power or the like."""
    label = column.label
    return bool(
        labels.says(label, "aside", "time", "index", "spread")
        or labels.seconds(label)
        or spelling.has(spelling.spaced(label), r"t|p|r|power|elapsed|res\w*|°c")
    )


def unnamed_axes(
    reading: Reading,
    columns: Sequence[Column],
    axes: Sequence[Column],
    is_signal: Callable[[Column], bool],
) -> list[Column]:
    """The columns that no heading calls an axis, but that run like one and have curves beside them.

    Left out, such an axis would hand its curves to its neighbour.
    """
    found: list[Column] = []
    is_axis = set(axes)
    is_last = any(is_signal(c) for c in columns if c.position < axes[0].position)
    for before, column, after in zip(columns, columns[1:], [*columns[2:], None], strict=False):
        beside = before if is_last else after
        if beside is None or beside in is_axis or series.zigzags(column.known):
            continue
        nearest = min([*axes, *found], key=lambda axis: abs(axis.position - column.position))
        if abs(nearest.position - column.position) < 2:
            continue
        is_longer = _outruns(beside, nearest) and _has_rows_of(beside, column)
        runs = (
            series.is_sweep(column.known) if is_longer else series.is_another_axis(column, nearest)
        )
        if not runs or is_signal(column) or is_aside(column):
            continue
        # Smooth curves side by side may all step like an axis, and then none of them is one.
        if not is_signal(beside) and _is_proportional(beside, column):
            continue
        is_repeated = sum(each.label == beside.label for each in columns) > 1
        if is_longer or is_repeated or _may_head_an_axis(column.label, nearest.label):
            found.append(column)
        elif is_signal(beside):
            reading.note(
                f"The axis of {beside.title} is taken to be {nearest.title}. If it is "
                f"{column.title}, head that one alike."
            )
    return found


def _may_head_an_axis(label: str, axis_label: str) -> bool:
    """Unlike "Motor" or "Field", a placeholder or a variant of the axis's own heading."""
    text = labels.plain(label)
    is_placeholder = re.match(r"$|x(?![a-z]{2})|sweep|col|unnamed|lam(?!p)", text)
    return bool(is_placeholder) or text[0] == labels.plain(axis_label)[:1]


def _is_proportional(first: Column, second: Column) -> bool:
    a, b = (each.values / max(abs(each.known).max(), 1e-30) for each in (first, second))
    return np.allclose(a, b, rtol=0, atol=_SAME_SHARE, equal_nan=True)
