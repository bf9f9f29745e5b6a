"""Which analysed folders are the pixels of one substrate, and how each pixel was measured."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from instruments.spec import SampleSpec
from labrig.errors import InputError
from labrig.report.overview import spectrum_name
from labrig.report.pixels import Json, Pixel, Substrate
from labrig.runfile.reader import read_record, run_files
from labrig.runfile.record import Header, Record


def substrates(analysed: Iterable[tuple[Path, Path, Json | None, str]]) -> list[Substrate]:
    """The pixels of one sample whose folders lie side by side.

    Each folder comes with its label in the summary, its results and its analysis's error.
    """
    found: dict[tuple[str, str], list[Pixel]] = {}
    for folder, label, results, error in analysed:
        # From a run file, since a dead pixel may have no results.
        stored = next((record.header.sample for _, record in _records(folder)), {})
        sample = SampleSpec.from_stored(stored) if stored.get("pixel") else None
        if sample and sample.chosen_pixel:
            group = found.setdefault((sample.substrate, "/".join(label.parent.parts)), [])
            name = sample.chosen_pixel.name
            if any(pixel.name == name for pixel in group):
                name += f" ({label.name})"
            group.append(_pixel(name, folder, results, error))
    return [Substrate(name, folder, group) for (name, folder), group in found.items()]


def _records(folder: Path) -> Iterator[tuple[str, Record]]:
    for path in run_files(folder):
        with suppress(InputError):  # the analysis reports a damaged file
            yield path.name, read_record(path)


def _pixel(name: str, folder: Path, results: Json | None, error: str) -> Pixel:
    lights, failures = {}, []
    for file, record in _records(folder):
        lights[file] = _light(record.header)
        is_used = results is None or file in results["incomplete_runs"]
        if is_used and not (record.ending and record.ending.status == "finished"):
            failures.append((record.ending and record.ending.error) or f"{file} did not finish.")
    return Pixel(name, results, next(iter(failures), error), lights)


def _light(header: Header) -> str:
    """In words. The results call all narrowband light by one name, whatever its flux."""
    parameters = header.parameters
    if not {"light", "flux_mA_cm2"} <= parameters.keys():
        return ""
    simulators = [name for name, light in header.rig["lights"].items() if light["spectrum"]]
    if header.responses:
        return f"{spectrum_name(parameters['spectrum'])}, matched"
    if (name := parameters["light"] or next(iter(simulators), "")) in simulators:
        return spectrum_name(header.spectra[name].name)
    return f"Narrowband sources at {parameters['flux_mA_cm2']:g} mA/cm²"
