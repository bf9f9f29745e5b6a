"""Every name that labrig offers, read off the code, as the tables of docs/reference.md.

`python -m tests.surface` prints the tables.
"""

import inspect
import re
import typing
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import typer.main
from pydantic import BaseModel

import labrig
from instruments.catalog import MODELS, _driver_class
from instruments.drivers.base import Settings
from instruments.spec import RigSpec, SampleSpec
from labrig.cli.app import app
from labrig.formats.config import lateralfile, layersfile, manifest
from labrig.formats.readers import calibration
from labrig.planning.sequence import SequenceFile
from procedures.base import RigProcedure
from procedures.catalog import PROCEDURES
from sim_instruments.cell import Cell
from sim_instruments.wiring import Flaws
from tests.standard import demo

TOML_FILES = {
    "rig": RigSpec,
    "rig.bench.errors": Flaws,
    "sample": SampleSpec,
    "sequence": SequenceFile,
    "cell": Cell,
    "calibration": calibration._CalibrationFile,
    "manifest": manifest._Manifest,
    "layers": layersfile._File,
    "lateral": lateralfile._File,
}
_CURVE, _FIGURES = {"j_mA_cm2", "v_V"}, {"voc_V", "jsc_mA_cm2", "pmax_mW_cm2", "ff", "efficiency"}


def commands(command=None, name="labrig"):
    command = command or typer.main.get_command(app)
    flags = [flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"]
    found = {name: [flag for flag in flags if flag != "--help"]}
    for word, subcommand in sorted(getattr(command, "commands", {}).items()):
        found |= commands(subcommand, f"{name} {word}")
    return {name: flags for name, flags in found.items() if flags}


def python_api():
    members = {name: getattr(labrig, name) for name in labrig.__all__}
    return {
        f"labrig.{name}": []
        if inspect.isclass(member)
        else list(inspect.signature(member).parameters)
        for name, member in members.items()
    }


def parameters():
    return {name: list(procedure.parameters()) for name, procedure in PROCEDURES.items()}


def settings():
    drivers = {model: _driver_class("", model) for model in MODELS if model != "manual"}
    shared = [key for key in Settings.model_fields if key not in ("timeout_s", "baud_rate")]
    return {"every model": shared} | {
        model: [key for key in driver.Settings.model_fields if key not in shared]
        for model, driver in drivers.items()
    }


def _models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in typing.get_args(annotation) for model in _models_in(part)]


def toml_keys(models=TOML_FILES):
    found = {}
    for place, model in models.items():
        fields = {field.alias or key: field for key, field in model.model_fields.items()}
        found[place] = [key for key in fields if key != "format_version"]
        for key, field in fields.items():
            for inner in _models_in(field.annotation):
                found |= toml_keys({f"{place}.{key}": inner})
    return found


def json_keys(results):
    """Curves and figures have the same keys everywhere, and all methods share theirs."""
    found = defaultdict(dict)

    def walk(value, place):
        for item in value if isinstance(value, list) else [value]:
            is_named_by_data = re.search(r"(budget_V|bounds|predicted|refused|\.sigma)$", place)
            if (
                isinstance(item, dict)
                and not is_named_by_data
                and set(item) not in (_CURVE, _FIGURES)
            ):
                for key, inner in item.items():
                    found[place][key] = None
                    walk(inner, f"{place}.{key}")

    walk({**results, "methods": list(results["methods"].values())}, "results")
    return {place.replace(".methods", ".methods.METHOD"): list(k) for place, k in found.items()}


def run_file(path):
    with h5py.File(path) as file:
        shared = list(type("Empty", (RigProcedure,), {"COLUMNS": {}}).COLUMNS)
        found = {"/entry": sorted(file["entry"]), "every run": shared}
    columns = {n: [c for c in p.COLUMNS if c not in shared] for n, p in PROCEDURES.items()}
    return found | columns


def _table(heads, rows):
    def code(names):
        return ", ".join(f"`{name}`" for name in names)

    lines = [
        f"| `{place}` | {code(names)} |".replace("|  |", "| |") for place, names in rows.items()
    ]
    return "\n".join(["| {} | {} |".format(*heads), "| --- | --- |", *lines])


def tables(folder):
    results = demo(folder, "perovskite-si").results
    return [
        _table(("Command", "Flags"), commands()),
        _table(("Name", "Arguments"), python_api()),
        _table(("Procedure", "Parameters"), parameters()),
        _table(("Model", "Settings"), settings()),
        _table(("File or table", "Keys"), toml_keys()),
        _table(("Object", "Keys"), json_keys(results)),
        _table(("Group, or procedure", "Members, or columns"), run_file(folder / "01-dark-iv.h5")),
    ]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        print(*tables(Path(scratch)), sep="\n\n")
