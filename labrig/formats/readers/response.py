"""A cell's EQE, and a detector's responsivity."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.readers import spectral
from labrig.formats.readers.series import Curve, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Table
from labrig.physics.constants import HC_EV_NM

_HIGHEST_EQE = 1.2
_SUBCELL = re.compile(r"((top|mid|middle|bot|bottom|sub|cell|junction|j|\d|[(%)]) ?)+")
_NOT_EQE = re.compile(
    r"\b(iqe|internal|refl\w*|transm\w*|absor(?!ber)\w*|integr\w*|jsc|power|[rt]( ?\(?%\)?)?$)"
)


def eqe_curves(reading: Reading) -> list[Curve]:
    """The scale of a table's values is judged from the picked curves alone."""
    picked = reading.curves(lambda reading, table: [*spectral.curves(reading, table, _pick_eqe)])
    by_table = groupby(picked, lambda curve: curve.place)
    return [curve for _, curves in by_table for curve in _as_eqe(reading, list(curves))]


def _pick_eqe(columns: Sequence[Column]) -> list[Column]:
    columns = [
        column
        for column in columns
        if not _NOT_EQE.search(labels.plain(column.label)) and not _is_current(column.label)
    ]
    named = [column for column in columns if labels.says(column.label, "eqe")]
    if named:
        named = [c for c in columns if c in named or _SUBCELL.fullmatch(labels.plain(c.label))]
    others = [column for column in columns if not labels.says(column.label, "responsivity")]
    picked = named or spectral.signals(others or columns)
    if len(picked) > 1:
        picked = [column for column in picked if not labels.says(column.label, "total")]
    if 2 < len(picked) < 9:
        total = np.nansum([column.values for column in picked[:-1]], axis=0)
        if np.allclose(np.nan_to_num(picked[-1].values), total, atol=0.002 * abs(total).max()):
            picked.pop()
    return picked[:1] + [b for a, b in pairwise(picked) if not _is_rescaled(a.values, b.values)]


def _is_current(label: str) -> bool:
    is_signal = labels.is_current(label) and not labels.injection(label)
    return is_signal and bool(labels.current_unit(label) or labels.says(label, "current"))


def _is_rescaled(a: Array, b: Array) -> bool:
    """The same EQE twice, in percent and as a fraction."""
    small, large = sorted((a, b), key=lambda values: np.nanmax(abs(values)))
    return np.allclose(100 * small, large, atol=0.002 * np.nanmax(abs(large)), equal_nan=True)


def _height(curves: Sequence[Curve]) -> float:
    """The highest value that is more than a spike."""
    return max(float(np.quantile(curve.y, 0.97, method="higher")) for curve in curves)


def _as_eqe(reading: Reading, curves: Sequence[Curve]) -> list[Curve]:
    unstated = [curve for curve in curves if not labels.says_percent(curve.label)]
    is_percent = bool(unstated) and _height(unstated) > 1.5
    in_text = any(re.search(r"a ?/ ?w\b|a w ?-1", labels.plain(line)) for line in curves[0].text)
    converted = []
    for curve in curves:
        as_responsivity = _in_A_W(curve) * HC_EV_NM / curve.x
        is_responsivity = labels.says(curve.label, "responsivity") or (in_text and not curve.label)
        if labels.says_percent(curve.label):
            eqe = curve.y / 100
        elif is_responsivity and _height([replace(curve, y=as_responsivity)]) < 1.05:
            eqe = as_responsivity
            reading.note("The values are a responsivity, and are converted to EQE.")
        else:
            eqe = curve.y / 100 if is_percent else curve.y
            reading.note(
                "The values rise well above 1, so they are taken as EQE in percent."
                if is_percent
                else "The values are taken as EQE in fractions of 1."
            )
        converted.append(replace(curve, y=eqe, y_unit="fraction"))
    if converted and not 0.03 < (height := _height(converted)) <= _HIGHEST_EQE:
        doubt = (
            f"the EQE on {curves[0].place} would peak at {100 * height:.3g} %. Head percentages "
            "'EQE (%)' and fractions 'EQE', and check that this is an EQE."
        )
        converted = [replace(curve, doubt=doubt) for curve in converted]
    return converted


def subcell_eqes(found: Sequence[tuple[Reading, Curve]]) -> list[Curve]:
    """One ascending curve per subcell, top first. Scans that agree are merged."""
    subcells: list[tuple[Reading, Curve]] = []
    for reading, curve in found:
        wavelength_nm, eqe = ascending(reading.certain(curve).x, curve.y)
        if len(eqe) < len(curve.y):
            reading.note("Readings at a repeated wavelength are averaged.")
        curve = replace(curve, x=wavelength_nm, y=eqe)
        if subcells and subcells[-1][0] is reading and _agree(before := subcells[-1][1], curve):
            reading.note(f"'{before.name}' and '{curve.name}' agree, and are merged as one scan.")
            subcells[-1] = (reading, _merged(before, curve))
        else:
            subcells.append((reading, curve))
    ordered = sorted(subcells, key=lambda each: _edge_nm(each[1]))
    for (_, upper), (reading, lower) in pairwise(ordered):
        if len(ordered) > 6 or _are_alike(upper, lower):
            raise InputError(
                f"{reading.path}: the {len(ordered)} EQE curves are not one to six subcells with "
                f"different gaps ('{upper.name}' and '{lower.name}' end near "
                f"{_edge_nm(lower):.0f} nm). Pick one curve per subcell, as in "
                f"{reading.path.name}#1 or #1,3; `labrig inspect` lists them."
            )
    if ordered != subcells:
        ordered[0][0].note("The EQE curves were not top first, and are put in order of their gaps.")
    return [curve for _, curve in ordered]


def _edge_nm(curve: Curve) -> float:
    return float(curve.x[curve.y >= min(_height([curve]) / 2, curve.y.max())][-1])


def _are_alike(upper: Curve, lower: Curve) -> bool:
    """Two subcells of one material share a gap, but not the shape of their EQE."""
    shapes = [np.interp(lower.x, c.x, c.y) / max(_height([c]), 1e-9) for c in (upper, lower)]
    is_near = _edge_nm(lower) < 1.03 * _edge_nm(upper)
    return is_near and abs(shapes[0] - shapes[1]).sum() < 0.25 * abs(shapes[1]).sum()


def _agree(first: Curve, second: Curve) -> bool:
    shared = (second.x >= first.x[0]) & (second.x <= first.x[-1])
    other = np.interp(second.x[shared], first.x, first.y)
    is_lit = np.count_nonzero(shared) > 2 and other.mean() > 0.1
    return bool(is_lit and abs(other - second.y[shared]).sum() < 0.03 * other.sum())


def _merged(first: Curve, second: Curve) -> Curve:
    wavelength_nm = np.union1d(first.x, second.x)
    both = [np.interp(wavelength_nm, c.x, c.y, np.nan, np.nan) for c in (first, second)]
    return replace(first, x=wavelength_nm, y=np.nanmean(both, axis=0))


def responsivity_curves(reading: Reading) -> list[Curve]:
    return reading.curves(_responsivity_of_table)


def _pick_responsivity(columns: Sequence[Column]) -> list[Column]:
    named = [column for column in columns if labels.says(column.label, "responsivity")]
    named = [column for column in named if not labels.says_percent(column.label)]
    return named or spectral.signals(columns)[:1]


def _in_A_W(curve: Curve) -> Array:
    return curve.y / 1000 if re.search(r"\bma ?[/ ] ?w\b", labels.plain(curve.label)) else curve.y


def _responsivity_of_table(reading: Reading, table: Table) -> list[Curve]:
    found = spectral.curves(reading, table, _pick_responsivity)
    return reading.each(found, lambda curve: _as_responsivity(reading, curve))


def _as_responsivity(reading: Reading, curve: Curve) -> Curve:
    ideal_A_W = curve.x / HC_EV_NM
    if labels.says(curve.label, "eqe"):
        responsivity_A_W = ideal_A_W * curve.y / (100 if _height([curve]) > 1.5 else 1)
        reading.note("The values are an EQE, and are converted to A/W.")
    else:
        responsivity_A_W = _in_A_W(curve)
        if not labels.says(curve.label, "responsivity"):
            reading.note("The values state no unit, and are taken as A/W.")
    doubt = ""
    if _height([replace(curve, y=responsivity_A_W / ideal_A_W)]) > _HIGHEST_EQE:
        doubt = (
            f"as A/W, '{curve.name}' is more than one electron per photon. Head the column "
            "with its unit: A/W, mA/W or EQE (%)."
        )
    return replace(curve, y=responsivity_A_W, y_unit="A/W", doubt=doubt)
