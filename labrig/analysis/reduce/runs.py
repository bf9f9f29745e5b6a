"""All the runs of one sample at one temperature, as Measurements."""

import datetime
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibration.curve import CalibrationError
from labrig.analysis.reduce import absolute_el, coupling, el, eqe, iv, mpp, pl, pulsed_voc, series
from labrig.analysis.reduce.common import with_warnings
from labrig.analysis.reduce.light import with_eqe_file
from labrig.data.measurements import Grid, Measurements, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError, InputError

REDUCERS: dict[str, Callable[[Run, Measurements], Measurements]] = {
    "dark-iv": iv.reduce_dark,
    "light-iv": iv.reduce_light,
    "mpp": mpp.reduce,
    "eqe": eqe.reduce,
    "el-sweep": el.reduce,
    "el-spectrum": el.reduce,
    "absolute-el": absolute_el.reduce,
    "coupling": coupling.reduce,
    "pl": pl.reduce,
    "pl-iv": pl.reduce,
    "pulsed-voc": pulsed_voc.reduce,
    "spectrometric": series.reduce_spectrometric,
    "suns-voc": series.reduce_suns_voc,
}
"""By procedure, in the order in which they are applied. A new procedure is added here."""

_ONE_COUNTS = ("dark-iv", "eqe", "absolute-el", "coupling", "pulsed-voc")
_EL = ("el-sweep", "el-spectrum")
_EL_ROUTE_KEYS = ("detector", "exit_port", "aux_V", "prompt")
_EL_OPTICS_KEYS = ("gratings", "filters", "chopper_Hz")
"""The keys of the rig file that bear on the scale of EL."""
_SAME_TEMPERATURE_K = 1.5
_SAME_SITTING_S = 3600.0


def measurements(
    runs: Sequence[Run],
    area_cm2: float | None = None,
    stated_K: float | None = None,
    replaced: Collection[str] = (),
) -> Measurements:
    """A run that cannot be used, or that another supersedes, is left out with a warning.

    The area and the temperature correct those of the runs. `replaced` names the procedures whose
    data come from files instead.
    """
    notes = []
    if area_cm2 is not None:
        areas = " and ".join(dict.fromkeys(f"{run.sample['area_cm2']:g}" for run in runs))
        notes.append(f"The area is {area_cm2:g} cm², as given. The runs state {areas} cm².")
        runs = [_with_area(run, area_cm2) for run in runs]
    _refuse_a_mixture(runs)
    result = _described(runs)
    if stated_K is not None:
        result = _with_temperature(result, stated_K)
    for run in runs:
        if run.procedure in replaced:
            notes.append(f"{run.path.name} is not used, because a file takes its place.")
    result = replace(result, assumptions=(*notes, *result.assumptions))
    runs = [run for run in runs if run.procedure not in replaced]
    usable = sorted((run for run in runs if run.trusted.sum() >= 2), key=_chronological)
    on_one_scale = _best_sitting([run for run in usable if run.procedure in _EL])
    for procedure, reduce in REDUCERS.items():
        own, counted = [run for run in usable if run.procedure == procedure], None
        if procedure in _ONE_COUNTS:  # the latest that finished, if it can be used
            own = sorted(own, key=lambda run: run.status == "finished")[::-1]
        for run in own:
            try:
                if counted and procedure in _ONE_COUNTS:
                    raise AnalysisError(f"only one {procedure} counts, and {counted} does")
                if procedure in _EL and run not in on_one_scale:
                    raise AnalysisError(
                        f"it need not share a scale with {on_one_scale[0].path.name}, which was "
                        "taken at another time or with other optics or calibrations"
                    )
                result, counted = reduce(run, result), run.path.name
            except (AnalysisError, CalibrationError) as error:
                why = str(error).rstrip(".")
                result = with_warnings(result, f"{run.path.name} was left out: {why}.")
    if "eqe" not in replaced:
        result = with_eqe_file(usable, result)
    return iv.without_repeats(result)


def _with_area(run: Run, area_cm2: float) -> Run:
    """The run as if its sample file had stated this area.

    Its currents are raw. Its fluxes are the lights' own, or count only in ratio to each other. The
    one column that was derived from a current and the area is converted.
    """
    columns = dict(run.columns)
    if "shunted_A_cm2" in columns:
        columns["shunted_A_cm2"] = columns["shunted_A_cm2"] * run.sample["area_cm2"] / area_cm2
    return replace(run, sample={**run.sample, "area_cm2": area_cm2}, columns=columns)


def _with_temperature(so_far: Measurements, stated_K: float) -> Measurements:
    told = (
        f"The temperature is {stated_K:g} K, as given. The runs have {so_far.temperature_K:.1f} K."
    )
    if abs(stated_K - so_far.temperature_K) > _SAME_TEMPERATURE_K:
        advice = "--temperature corrects a wrong reading. It does not predict another temperature."
        return replace(with_warnings(so_far, f"{told} {advice}"), temperature_K=stated_K)
    return replace(so_far, temperature_K=stated_K, assumptions=(*so_far.assumptions, told))


def _chronological(run: Run) -> tuple[datetime.datetime, str]:
    return datetime.datetime.fromisoformat(run.started), run.path.name


def _best_sitting(runs: Sequence[Run]) -> list[Run]:
    """EL is on an arbitrary scale, which lasts only while nobody touches the optics.

    The latest sitting with a finished sweep counts, or else the latest with the most runs.
    """
    sittings: list[list[Run]] = []
    for run in runs:
        if sittings and _follows_on(sittings[-1][-1], run):
            sittings[-1].append(run)
        else:
            sittings.append([run])

    def merit(sitting: list[Run]) -> float:
        has_sweep = any((run.procedure, run.status) == ("el-sweep", "finished") for run in sitting)
        return math.inf if has_sweep else len(sitting)

    return max(reversed(sittings), key=merit, default=[])


def _follows_on(before: Run, after: Run) -> bool:
    def optics(run: Run) -> object:
        curves = run.calibrations.items()
        checksums = {key: curve.checksum for key, curve in curves if key[0] != "source"}
        rig, routes = run.rig, run.rig["routes"].items()
        paths = {n: [r[key] for key in _EL_ROUTE_KEYS] for n, r in routes if r["purpose"] == "el"}
        dispersion = [rig["optics"][key] for key in _EL_OPTICS_KEYS]
        return checksums, rig["name"], rig["detectors"], paths, dispersion

    apart_s = (_chronological(after)[0] - _chronological(before)[0]).total_seconds()
    return apart_s - before.duration_s < _SAME_SITTING_S and optics(before) == optics(after)


def temperature_K(run: Run) -> float:
    """What the stage logged, or else what the sample file states."""
    logged_K = run.columns["temperature_K"]
    logged_K = logged_K[np.isfinite(logged_K)]
    return float(logged_K.mean()) if logged_K.size else run.sample["temperature_K"]


def _identity(run: Run) -> dict[str, object]:
    """The sample file's gaps are no part of it, because they only steer the measurement."""
    names = [subcell["name"] for subcell in run.sample["subcell"]]
    return {"name": run.sample["name"], "area_cm2": run.sample["area_cm2"], "subcell": names}


def _refuse_a_mixture(runs: Sequence[Run]) -> None:
    first = next((run for run in runs if run.points), runs[0])
    for run in runs:
        pair = f"{first.path} and {run.path}"
        for key, value in _identity(run).items():
            if value != _identity(first)[key]:
                raise InputError(
                    f"{pair} are of different samples: their {key} differs. "
                    "Put each sample's runs in a folder of its own."
                    + " If they are of one sample, give its area with --area."
                    * (key == "area_cm2")
                )
        if run.points and abs(temperature_K(run) - temperature_K(first)) > _SAME_TEMPERATURE_K:
            raise InputError(
                f"{pair} were taken at {temperature_K(first):.1f} and {temperature_K(run):.1f} K. "
                "Put each temperature's runs in a folder of its own."
            )


def _described(runs: Sequence[Run]) -> Measurements:
    sample, grid = runs[0].sample, runs[0].sample["grid"]
    measured = [run for run in runs if run.points] or runs
    return Measurements(
        name=sample["name"],
        temperature_K=float(np.mean([temperature_K(run) for run in measured])),
        area_cm2=sample["area_cm2"],
        subcell_names=tuple(subcell["name"] for subcell in sample["subcell"]),
        refractive_index=sample["refractive_index"],
        grid=grid and Grid(grid["finger_pitch_um"] * 1e-4, grid["sheet_resistance_ohm_sq"]),
        systematics=(
            Systematic("area", "sample", sample["area_uncertainty"]),
            Systematic("temperature", "sample", sample["temperature_uncertainty_K"]),
        ),
        simulated=any(run.simulated for run in runs),
        rig_time_s=sum(run.duration_s for run in runs),
        incomplete_runs=tuple(run.path.name for run in runs if run.status != "finished"),
        warnings=tuple(dict.fromkeys(warning for run in runs for warning in _warnings(run))),
        provenance=tuple(dict.fromkeys(_provenance(runs))),
    )


def _warnings(run: Run) -> Iterator[str]:
    if run.status != "finished":
        why = f" {run.error}" if run.error else ""
        yield f"{run.path.name} is incomplete ({run.status} after {run.points} points).{why}"
    flags = run.flags
    for name, bit in run.flag_bits.items():
        if count := np.count_nonzero(flags & bit):
            yield f"{run.path.name}: {count} points were flagged '{name}', and not used."
    day = datetime.datetime.fromisoformat(run.started).date()
    for curve in run.calibrations.values():
        if curve.expires < day:
            yield f"The {curve.title} expired on {curve.expires}, before the measurement."


def _provenance(runs: Sequence[Run]) -> Iterator[tuple[str, str]]:
    for run in runs:
        yield "Rig", run.rig["name"]
        yield "Measured with", f"labrig {run.software_version}"
    for run in runs:
        yield run.path.name, f"{run.points} points in {run.duration_s:.0f} s, from {run.started}"
    spent_s = {
        activity: sum(run.time_spent_s.get(activity, 0.0) for run in runs)
        for activity in ("moving", "settling", "integrating")
    }
    spent_s["on commands"] = sum(run.duration_s for run in runs) - sum(spent_s.values())
    yield "Rig time", ", ".join(f"{seconds:.0f} s {what}" for what, seconds in spent_s.items())
    for run in runs:
        for name, instrument in run.instruments.items():
            yield f"Instrument {name}", str(instrument.get("identity", "unknown"))
    for run in runs:
        for curve in run.calibrations.values():
            yield (
                f"Calibration: {curve.kind} {curve.name}",
                f"{curve.date} to {curve.expires}, checksum {curve.checksum[:12]}",
            )
