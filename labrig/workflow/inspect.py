"""How a file is read: its curves, every assumption, and a figure or two to check it by."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibration.spectra import REFERENCE_NAMES, reference_spectrum
from labrig.analysis.iv import figures
from labrig.data.measurements import Direction, ElSpectrum, EqeCurve, IvCurve
from labrig.errors import InputError
from labrig.formats.readers import el, iv, kinds, per_subcell, scans
from labrig.formats.readers.series import Curve, Hints, Reading, ascending, open_reading
from labrig.physics.constants import HC_EV_NM
from labrig.physics.photocurrent import photocurrent_A_cm2

_MOST_DESCRIBED = 50


@dataclass(frozen=True)
class Inspection:
    kind: str
    curves: list[Curve]
    notes: list[str]
    figures: list[dict[str, float]] = field(default_factory=list)
    """For each I-V curve: the Voc and fill factor of its first scan, if it delivers power."""

    @property
    def json(self) -> dict[str, Any]:
        curves = [
            {
                "name": c.name,
                "x_unit": c.x_unit,
                "y_unit": c.y_unit,
                "x": c.x.tolist(),
                "y": c.y.tolist(),
            }
            for c in self.curves
        ]
        for curve, more in zip(curves, self.figures, strict=False):
            curve.update(more)
        return {"kind": self.kind, "curves": curves, "notes": self.notes}


def inspect_run(path: Path) -> dict[str, Any]:
    from labrig.runfile.reader import read_run

    run = read_run(path)
    counts = {"points": run.points, "flagged": int((~run.trusted).sum())}
    return {"kind": "run", "procedure": run.procedure, "status": run.status} | counts


def is_run_file(path: Path) -> bool:
    if path.suffix.lower() in (".h5", ".hdf5", ".nxs"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def inspect(path: Path, kind: str | None = None, hints: Hints | None = None) -> Inspection:
    if kind is not None and kind not in kinds.READERS:
        raise InputError(f"--as {kind} is not known. Give one of {', '.join(kinds.READERS)}.")
    reading = open_reading(path, hints)
    kind = kind or kinds.guess(reading)
    if kind in ("el", "iv") and (curves := per_subcell.curves(reading)):
        return Inspection("el", curves, [*reading.notes, *reading.skipped])
    curves = kinds.READERS[kind](reading)
    notes = [
        f"Curve {number}: {sentence}"
        for number, curve in enumerate(curves[:_MOST_DESCRIBED], 1)
        for sentence in _describe(kind, curve, reading, is_alone=len(curves) == 1)
    ]
    doubts = dict.fromkeys(f"It cannot be analysed yet: {c.doubt}" for c in curves[:9] if c.doubt)
    merits = [_merit(_scans(curve)[0][0]) for curve in curves] if kind == "iv" else []
    skipped = [] if reading.chosen else list(dict.fromkeys(reading.skipped))[:_MOST_DESCRIBED]
    return Inspection(kind, curves, [*reading.notes, *skipped, *notes, *doubts], merits)


def _scans(curve: Curve) -> list[tuple[IvCurve | None, Direction | None]]:
    """As --light-iv takes them, but in the curve's own unit of current."""
    if not iv.is_lit(curve):
        return [(None, None)]
    is_free = ~iv.at_compliance(curve)
    found = [(scan.rows[is_free[scan.rows]], scan.direction) for scan in scans.of_curve(curve)]
    return [(IvCurve(*ascending(curve.x[rows], curve.y[rows])), way) for rows, way in found]


def _merit(scan: IvCurve | None) -> dict[str, float]:
    found = figures(scan) if scan else None
    return {"voc_V": found.voc_V, "ff": found.ff} if found and found.ff else {}


def _describe(kind: str, curve: Curve, reading: Reading, *, is_alone: bool) -> Iterator[str]:
    if kind == "eqe":
        eqe = EqeCurve(*ascending(curve.x, curve.y))
        currents = (
            f"{1e3 * photocurrent_A_cm2(eqe, reference_spectrum(name)):.3f} under {name.upper()}"
            for name in REFERENCE_NAMES
        )
        yield f"Jsc in mA/cm² is {', '.join(currents)}."
    elif kind == "el":
        if found := el.injection(reading, curve, is_alone=is_alone):
            value, unit = found
            yield f"the injection is {1e3 * value * unit.scale:.6g} mA{'/cm²' * unit.is_density}."
        yield from _peaks(curve)
    elif kind == "spectrum" and not curve.doubt:
        wavelength_nm, irradiance = ascending(curve.x, curve.y)
        yield f"the irradiance is {np.trapezoid(irradiance, wavelength_nm):.5g} W/m² in all."
    elif kind == "iv":
        for scan, direction in _scans(curve):
            if scan and (merit := _merit(scan)):
                jsc = -np.interp(0, scan.v_V, scan.j_A_cm2)
                where = f", in the {direction} scan" if direction else ""
                yield (
                    f"Voc is {merit['voc_V']:.4f} V, FF {merit['ff']:.4f}, and the current at 0 V "
                    f"{jsc:.4g} ({curve.y_unit}){where}."
                )


def _peaks(curve: Curve) -> Iterator[str]:
    from labrig.analysis.el.peaks import find

    wavelength_nm, signal = ascending(curve.x, curve.y)
    tops = []
    for peak in find([ElSpectrum(np.nan, wavelength_nm, signal)], ()):
        # The highest reading, which a user can find in the file, and not the fitted summit.
        distance_eV = abs(HC_EV_NM / wavelength_nm - peak.energy_eV)
        near = np.flatnonzero(distance_eV <= max(0.01, distance_eV.min()))
        tops.append(near[np.argmax(signal[near])])
    tops_nm = wavelength_nm[sorted(tops, key=lambda row: -signal[row])[:6]]
    if places := [f"{HC_EV_NM / nm:.3f} eV ({nm:.1f} nm)" for nm in tops_nm]:
        others = f"; lower ones are at {', '.join(places[1:])}" if places[1:] else ""
        yield f"the peak is at {places[0]}{others}."
