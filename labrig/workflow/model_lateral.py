"""Run the lateral model: read its file, fit it if there is data, and write what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from labrig.analysis.devices import lateral as lateral_fit
from labrig.analysis.devices.lateral import LateralFit
from labrig.data.measurements import IvCurve
from labrig.errors import InputError
from labrig.formats.config import lateralfile
from labrig.formats.readers.iv import iv_curve
from labrig.formats.readers.series import Hints, Reading, open_reading
from labrig.physics.lateral import luminescence, network
from labrig.physics.lateral.device import Device
from labrig.physics.lateral.luminescence import Subcell
from labrig.physics.lateral.netlist import netlist
from labrig.report import estimates, lateral, page, results_json

_FARTHEST_V = 0.4
"""From the file's true curve. Beyond it the data is another junction's, or the whole stack's."""


@dataclass(frozen=True, eq=False)
class Study:
    device: Device
    subcells: list[Subcell]
    fit: LateralFit | None
    assumptions: list[str]
    """What was assumed in reading the measurements."""

    @property
    def warnings(self) -> list[str]:
        return list(self.fit.warnings if self.fit else ())

    def json(self) -> dict[str, Any]:
        result: dict[str, Any] = _curves(self.subcells)
        if len(self.subcells) > 1:
            result["subcells"] = [{"name": each.name} | _curves([each]) for each in self.subcells]
        if self.fit:
            result["fit"] = estimates.as_json(self.fit.parameters, self.warnings) | {
                "nominal_ohm_sq": self.device.junctions[self.fit.subcell].nominal_ohm_sq
            }
        return result

    def tables(self) -> list[page.Table]:
        tables = [lateral.error_table(self.device, *each) for each in enumerate(self.subcells)]
        tables.append(lateral.sheet_table(self.device))
        return tables + ([estimates.table(self.fit.parameters)] if self.fit else [])

    def write(self, folder: Path) -> list[Path]:
        device, report = self.device, folder / "lateral.html"
        families = {0.1: _scaled(device, 0.1), 1: self.subcells, 10: _scaled(device, 10)}
        page.write(
            report,
            f"Lateral transport in {device.name}",
            lateral.sections(device, families, self.fit),
            subtitle=f"Calculated on {network.node_count(device):,} nodes, for "
            f"{device.temperature_K:g} K",
        )
        circuits = {folder / "lateral-el.cir": network.electrical(device)}
        for index in range(len(device.junctions)):
            circuits[folder / f"lateral-pl-{index + 1}.cir"] = network.optical(device, index)
        for path, circuit in circuits.items():
            path.write_text(netlist(circuit, device.currents_A), encoding="ascii")
        return [report, *circuits]


def study(
    path: Path,
    el: Path | None = None,
    pl: Path | None = None,
    subcell: str | None = None,
    *,
    fit_diodes: bool = False,
) -> Study:
    device, fit = lateralfile.read(path), None
    given = {
        kind: open_reading(file, Hints(lateral_fit.area_cm2(device, kind)))
        for kind, file in (("el", el), ("pl", pl))
        if file
    }
    if given:
        index = _index(device, path, subcell)
        measured = {kind: _measured(device, index, reading) for kind, reading in given.items()}
        fit = lateral_fit.fit(device, index, measured, diodes=fit_diodes)
        device = fit.device
    elif fit_diodes or subcell is not None:
        raise InputError("--fit-diodes and --subcell belong to a fit. Give --el, --pl or both.")
    assumptions = [f"{each.path.name}: {note}" for each in given.values() for note in each.notes]
    return Study(device, luminescence.simulate(device), fit, assumptions)


def _index(device: Device, path: Path, name: str | None) -> int:
    names = [junction.name for junction in device.junctions]
    if name is None and len(names) == 1:
        return 0
    if name is None or names.count(name) != 1:
        raise InputError(
            f"Say with --subcell whose curves these are. {path} has {', '.join(names)}."
        )
    return names.index(name)


def _measured(device: Device, index: int, reading: Reading) -> IvCurve:
    path, curve = reading.path, iv_curve(reading, lit=None)
    forward = np.flatnonzero((curve.j_A_cm2 > 0) & (curve.v_V > 0))
    order = forward[np.argsort(curve.j_A_cm2[forward])]
    v_V, j_A_cm2 = curve.v_V[order], curve.j_A_cm2[order]
    if order.size < lateral_fit.LEAST_POINTS or j_A_cm2[-1] < 2 * j_A_cm2[0]:
        raise InputError(
            f"{path} has too little to fit. Give at least {lateral_fit.LEAST_POINTS} points in "
            "forward bias, over at least a factor of two in current."
        )
    junction = device.junctions[index]
    offset_V = np.median(v_V - junction.voltage_V(j_A_cm2, device.temperature_K))
    if abs(offset_V) > _FARTHEST_V:
        raise InputError(
            f"{path} lies {offset_V:+.2f} V from the diodes given for {junction.name}. Give this "
            "subcell's own voltage, and a J01 of the right order in the model's file."
        )
    if left_out := curve.v_V.size - order.size:
        reading.note(f"{left_out} points are not in forward bias, and are left out.")
    return IvCurve(v_V, j_A_cm2)


def _scaled(device: Device, factor: float) -> list[Subcell]:
    junctions = tuple(
        replace(
            each,
            sheet_above_ohm_sq=factor * each.sheet_above_ohm_sq,
            sheet_below_ohm_sq=each.sheet_below_ohm_sq and factor * each.sheet_below_ohm_sq,
        )
        for each in device.junctions
    )
    return luminescence.simulate(replace(device, junctions=junctions))


def _curves(subcells: Sequence[Subcell]) -> dict[str, Any]:
    """With the subcells' voltages added up."""
    curves = {
        "true": [each.true for each in subcells],
        "el": [each.el.curve for each in subcells],
        "pl": [each.pl.curve for each in subcells],
    }
    totals = {kind: luminescence.in_series(each) for kind, each in curves.items()}
    return {
        kind: {key: values.tolist() for key, values in results_json.curve(total).items()}
        for kind, total in totals.items()
    }
