"""What to draw for a run or an analysis, as plain data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from calibration.curve import CalibrationError
from labrig.analysis.reduce import eqe as eqe_reducer
from labrig.data.measurements import Array, Measurements
from labrig.data.run import Run
from labrig.errors import AnalysisError, InputError
from procedures import eqe
from procedures.catalog import PROCEDURES
from procedures.light_iv import LightIv
from procedures.photocurrents import Kind

if TYPE_CHECKING:
    from labrig.analysis.pipeline import Results

STACK, MEASURED_STACK = -1, -2
"""Colours that are no subcell's."""

_DENSITY = "Current density (mA/cm²)"
_VOLTAGE, _WAVELENGTH = "Voltage (V)", "Wavelength (nm)"
_TITLES = {
    "voltage_V": _VOLTAGE,
    "time_s": "Time (s)",
    "level_suns": "Varied light (suns)",
    "wavelength_nm": _WAVELENGTH,
    "r_V": "Raw lock-in signal (V)",
    "photodiode_A": "Photodiode current (A)",
}
_KINDS_SHOWN: dict[str, dict[int, str]] = {
    "eqe": {eqe.Kind.SIGNAL: ""},
    "coupling": {Kind.PHOTOCURRENT: "photocurrent", Kind.COUPLING: "coupled below"},
    "pulsed-voc": {Kind.PULSE: "pulsed", Kind.STEADY_VOC: "steady"},
    "pl": {Kind.PL: ""},
    "pl-iv": {Kind.PL: ""},
}
"""The other kinds of point are searches and dark readings."""


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: Array
    y: Array
    color: int | float | None = None
    """A subcell's number, a place from 0.0 to 1.0 in an ordered family, or None for any."""
    is_measured: bool = True
    """Its points are marked."""


@dataclass(frozen=True)
class Axes:
    x_title: str
    y_title: str
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    axes: Axes
    curves: list[Curve]
    flagged: Array = field(default_factory=lambda: np.empty((2, 0)))
    """x, then y."""
    y_range: tuple[float, float] | None = None


def run_panels(run: Run) -> list[Panel]:
    if run.procedure not in PROCEDURES:
        raise InputError(f"{run.path} is a run of {run.procedure}, for which there is no plot.")
    if run.procedure == "eqe":
        # Until the reference scan, which comes last, is in, there is only the raw signal.
        with suppress(AnalysisError, CalibrationError):
            return [_eqe(run)]
    return [_points(run), _traces(run)] if "trace_V" in run.columns else [_points(run)]


def flag_summary(run: Run) -> str:
    """It also counts the flagged points that have no place in a plot."""
    flags = run.flags
    names = [name.replace("_", " ") for name, bit in run.flag_bits.items() if (flags & bit).any()]
    return f"{np.count_nonzero(flags):,} flagged ({', '.join(names)})" if names else ""


def result_panels(results: "Results") -> list[Panel]:
    panels = []
    if method := results.methods.get(results.headline or ""):
        ivs = [(s.name, s.light_curve, i) for i, s in enumerate(method.subcells)]
        curves = [Curve(n, iv.v_V, 1e3 * iv.j_A_cm2, i, False) for n, iv, i in ivs]
        stack = method.stack_curve
        name = "stack" + " (pseudo)" * method.pseudo
        curves.append(Curve(name, stack.v_V, 1e3 * stack.j_A_cm2, STACK, False))
        curves += [
            Curve("measured", check.curve.v_V, 1e3 * check.curve.j_A_cm2, MEASURED_STACK)
            for check in results.light_ivs
            if check.is_under_analysis_spectrum
        ][:1]
        lowest = min(float(np.nanmin(curve.y)) for curve in curves)
        panels.append(Panel(Axes(_VOLTAGE, _DENSITY), curves, y_range=(lowest, -0.15 * lowest)))
    if results.eqe:
        curves = [
            Curve(subcell.name, subcell.curve.wavelength_nm, subcell.curve.eqe, index, False)
            for index, subcell in enumerate(results.eqe)
        ]
        panels.append(Panel(Axes(_WAVELENGTH, "EQE"), curves))
    return panels


def _eqe(run: Run) -> Panel:
    reduced = eqe_reducer.reduce(run, Measurements("", run.sample["temperature_K"]))
    skipped = {subcell.name for subcell in reduced.without_eqe}
    indices = [i for i, one in enumerate(run.sample["subcell"]) if one["name"] not in skipped]
    curves = [
        Curve(_subcell_name(run, index), curve.wavelength_nm, curve.eqe, index)
        for index, curve in zip(indices, reduced.eqe, strict=True)
    ]
    flagged_nm = run.columns["wavelength_nm"][_shown(run) & ~run.trusted]
    on_the_axis = np.array([flagged_nm, np.zeros_like(flagged_nm)])
    return Panel(Axes(_WAVELENGTH, "EQE, as measured"), curves, on_the_axis)


def _points(run: Run) -> Panel:
    procedure = PROCEDURES[run.procedure]
    (x, x_title), (y, y_title) = (_scaled(run, name) for name in procedure.AXES)
    axes = Axes(x_title, y_title, *procedure.LOG_AXES)
    if run.procedure == "eqe":
        axes = replace(axes, y_title="Raw signal, not yet EQE (V)", log_y=True)
    shown = _shown(run) & _fits(x, axes.log_x) & _fits(y, axes.log_y)
    curves, scans = [], _scans(run)
    for name, color, own in _series(run, shown & run.trusted):
        order = own[np.lexsort((x[own], scans[own]))]
        gaps = sorted({*_gaps(run, order), *(1 + np.flatnonzero(np.diff(scans[order]))).tolist()})
        parted_x, parted_y = (np.insert(values[order], gaps, np.nan) for values in (x, y))
        curves.append(Curve(name, parted_x, parted_y, color))
    flagged = shown & ~run.trusted
    return Panel(axes, curves, np.array([x[flagged], y[flagged]]))


def _scans(run: Run) -> NDArray[np.intp]:
    """Numbers that keep apart the stretches of a run which one line must not join."""
    if issubclass(PROCEDURES[run.procedure], LightIv):
        return np.cumsum(run.columns["set_current_A"] == 0)  # each scan begins with its Voc
    if "after_dark" in run.columns:
        return np.cumsum(run.columns["after_dark"] == 1)
    return np.zeros(run.points, np.intp)


def _traces(run: Run) -> Panel:
    columns, curves = run.columns, []
    pulses = (columns["kind"] == Kind.PULSE) & np.isfinite(columns["trace_V"]).any(axis=1)
    time_ms = 1e3 * columns["trace_time_s"]
    for subcell in np.unique(columns["subcell"][pulses & run.trusted]).astype(int).tolist():
        own = pulses & run.trusted & (columns["subcell"] == subcell)
        x, y = (
            np.pad(values[own], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            for values in (time_ms, columns["trace_V"])
        )
        curves.append(Curve(f"{_subcell_name(run, subcell)}, pulsed", x, y, subcell, False))
    spoilt = pulses & ~run.trusted
    flagged = np.array([values[spoilt, ::8].ravel() for values in (time_ms, columns["trace_V"])])
    return Panel(Axes("Time after the trigger (ms)", "Oscilloscope (V)"), curves, flagged)


def _scaled(run: Run, name: str) -> tuple[Array, str]:
    """Currents are per area, so that samples can be laid over each other."""
    values = run.columns[name]
    if name == "current_A":
        return 1e3 * values / run.sample["area_cm2"], _DENSITY
    if name == "flux_A_cm2":
        return 1e3 * values, "Photon flux (mA/cm²)"
    if name == "power_W":
        return 1e3 * values / run.sample["area_cm2"], "Power (mW/cm²)"
    return values, _TITLES.get(name, name)


def _fits(values: Array, is_log: bool) -> NDArray[np.bool_]:
    return np.isfinite(values) & ((values > 0) | (not is_log))


def _shown(run: Run) -> NDArray[np.bool_]:
    if run.procedure in _KINDS_SHOWN:
        return np.isin(run.columns["kind"], list(_KINDS_SHOWN[run.procedure]))
    if run.procedure in ("el-spectrum", "el-sweep", "absolute-el"):
        return run.columns["set_current_A"] != 0
    return np.ones(run.points, bool)


def _series(
    run: Run, shown: NDArray[np.bool_]
) -> Iterator[tuple[str, int | float | None, NDArray[np.intp]]]:
    """Each curve's name, colour and points."""
    names, points = PROCEDURES[run.procedure].SERIES, np.flatnonzero(shown)
    if not names:
        yield "", None, points
        return
    keys = np.column_stack([run.columns[name][points] for name in names])
    distinct = np.unique(keys, axis=0)
    for index, key in enumerate(distinct):
        values = dict(zip(names, key.tolist(), strict=True))
        color: int | float | None = index if len(distinct) > 1 else None
        parts = [f"{name} = {value:g}" for name, value in values.items()]
        if "subcell" in values:
            kinds = _KINDS_SHOWN.get(run.procedure, {})
            kind, subcell = int(values.get("kind", 0)), int(values["subcell"])
            parts = [_subcell_name(run, subcell), kinds.get(kind, "")]
            is_second_kind = kind in list(kinds)[1:]
            color = subcell + is_second_kind * len(run.sample["subcell"])
        elif "route" in values:
            parts = [list(run.rig["routes"])[int(values["route"])]]
        elif "set_current_A" in values:
            parts = [f"{1e3 * values['set_current_A'] / run.sample['area_cm2']:.3g} mA/cm²"]
            color = index / (len(distinct) - 1) if len(distinct) > 1 else None
        yield ", ".join(filter(None, parts)), color, points[(keys == key).all(axis=1)]


def _subcell_name(run: Run, index: int) -> str:
    return run.sample["subcell"][index]["name"] if index >= 0 else "reference detector"


def _gaps(run: Run, order: NDArray[np.intp]) -> list[int]:
    """Where a line would cross a stretch that was not measured, and pass for a reading."""
    if run.procedure == "el-sweep":  # it skips what lies between the peaks
        widest_nm = max(grating["bandwidth_nm"] for grating in run.rig["optics"]["gratings"])
        jumps = np.diff(run.columns["wavelength_nm"][order]) > 4 * widest_nm
        return (1 + np.flatnonzero(jumps)).tolist()
    if run.procedure == "light-iv" and run.status != "finished":  # it takes Voc first
        return np.flatnonzero(order == 0).tolist()
    return []
