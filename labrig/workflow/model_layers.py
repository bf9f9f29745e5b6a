"""Run the layer model: read its file, fit it if there is data, and write what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.spectra import Spectrum
from labrig.analysis.devices import layers as layers_fit
from labrig.analysis.devices.layers import LayersFit
from labrig.data.measurements import EqeCurve, Measurements
from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.config import layersfile
from labrig.physics.layers import model
from labrig.physics.layers.device import Device
from labrig.physics.layers.model import Case, Model
from labrig.report import estimates, layers, page, results_json
from labrig.workflow import cell_files
from labrig.workflow.light import incomplete

_EDGE_EQE = 0.05


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    spectrum: Spectrum
    cases: list[Case]
    own: Case
    """With the file's velocities, or the fitted ones."""
    fit: LayersFit | None
    assumptions: list[str]
    """What was assumed in reading the measurements."""

    @property
    def warnings(self) -> list[str]:
        last_nm = self.model.wavelength_nm[-1]
        cut_off = [
            f"{subcell.name} still responds at {last_nm:g} nm, so its photocurrent is too low. "
            "Raise the end of wavelength_range_nm."
            for subcell, curve in zip(self.own.cell.subcells, self.own.eqe, strict=True)
            if curve.eqe[-1] > _EDGE_EQE
        ]
        partial = incomplete(self.spectrum, "Give a spectrum that covers all of the light.")
        return partial + cut_off + list(self.fit.warnings if self.fit else ())

    def json(self) -> dict[str, Any]:
        result: dict[str, Any] = {
            "cases": [
                {"name": case.name, "stack": results_json.figures(case.figures)}
                for case in self.cases
            ]
        }
        if self.fit:
            result["fit"] = estimates.as_json(self.fit.velocities, self.warnings)
        return result

    def tables(self) -> list[page.Table]:
        tables = [layers.ranking(self.cases, self.own), layers.subcell_table(self.own)]
        return tables + ([estimates.table(self.fit.velocities)] if self.fit else [])

    def write(self, folder: Path) -> list[Path]:
        device, report = self.model.device, folder / "layers.html"
        page.write(
            report,
            f"Layer model of {device.name}",
            layers.sections(self.model, self.spectrum, self.cases, self.own, self.fit),
            subtitle=f"Calculated for {self.spectrum.name} and {device.temperature_K:g} K",
        )
        photocurrents = ",".join(f"{1e3 * j:.4f}" for j in self.own.photocurrents_A_cm2)
        comment = (
            f"Calculated by the layer model, with the recombination velocities {self.own.name}.\n"
            f"Photocurrents under {self.spectrum.name}, in mA/cm²: {photocurrents}"
        )
        if self.fit and (unknown := [v.name for v in self.fit.velocities if not v.determined]):
            comment += f"\nThe data does not determine the velocity at: {', '.join(unknown)}."
        comment += "".join(f"\nWarning: {warning}" for warning in self.warnings)
        cell = cell_files.save(self.own.cell, comment, folder / "layers-cell.toml", "layers-cell")
        return [report, cell]


def study(
    path: Path, spectrum: str, eqe: Path | None = None, j01_A_cm2: Sequence[float | None] = ()
) -> Study:
    device = layersfile.read(path)
    light, assumptions = files.spectrum_with_assumptions(spectrum)
    if j01_A_cm2 and eqe is None:
        raise InputError("J01 alone cannot tell the front from the back. Give --eqe as well.")
    solved, fit = model.solve(device), None
    if eqe:
        measured = files.measurements(
            files.FileSet(eqe=(eqe,)), Measurements(device.name, device.temperature_K)
        )
        assumptions += measured.assumptions
        fit = _fit(device, path, eqe, measured.eqe, j01_A_cm2)
        own = solved.case("as fitted", [each.value for each in fit.velocities], light)
    else:
        own = solved.case("as in the file", device.velocities_cm_s, light)
    return Study(solved, light, solved.cases(light), own, fit, assumptions)


def _fit(
    device: Device,
    path: Path,
    eqe: Path,
    curves: Sequence[EqeCurve],
    j01_A_cm2: Sequence[float | None],
) -> LayersFit:
    for source, given in ((eqe, curves), ("--j01", j01_A_cm2)):
        if given and len(given) != len(device.junctions):
            raise InputError(
                f"{path} has {len(device.junctions)} subcells, but {source} has {len(given)}. "
                "Give one for each subcell, top first."
            )
    try:
        return layers_fit.fit(device, curves, j01_A_cm2)
    except InputError as error:
        raise InputError(f"{eqe}: {error}") from None
