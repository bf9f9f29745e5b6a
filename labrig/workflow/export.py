"""Run files and results as CSV or xlsx."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from labrig.errors import InputError
from labrig.formats.table import sheets
from labrig.formats.table.text import decode, read_bytes
from labrig.runfile import export as run_export
from labrig.runfile.export import Row, flattened
from labrig.runfile.reader import read_run

FORMATS = ("csv", "xlsx")


def export(path: Path, form: str | None = None, out: Path | None = None) -> list[Path]:
    """`out` is a folder, or the file itself. As CSV, each further table has a file of its own."""
    named = out.suffix[1:].lower() if out and out.suffix[1:].lower() in FORMATS else None
    form = (form or named or "csv").lower()
    if form not in FORMATS or named not in (None, form):
        raise InputError(
            f"Give --format as csv or xlsx, and let --out end in the same: not {form}."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a run file in it, or its results.json.")
    is_results = path.suffix.lower() == ".json"
    tables = _results_tables(path) if is_results else run_export.tables(read_run(path))
    target = out if out and named else (out or path.parent) / f"{path.stem}.{form}"
    if target.parent.is_file() or target.is_dir():
        raise InputError(f"{target} cannot be written. Name a folder or a new file with --out.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if form == "xlsx":
        if max(map(len, tables.values())) > sheets.XLSX_MAX_ROWS:
            raise InputError(f"{path} has more rows than a sheet can hold. Give --format csv.")
        sheets.write_xlsx(target, tables)
        return [target]
    paths = [target, *(target.with_stem(f"{target.stem}-{name}") for name in list(tables)[1:])]
    for each, rows in zip(paths, tables.values(), strict=True):
        sheets.write_csv(each, rows)
    return paths


def _results_tables(path: Path) -> dict[str, list[Row]]:
    """The keys of results.json carry their units, so they serve as headings."""
    try:
        results = json.loads(decode(read_bytes(path), path)[0])
        if results["format_version"] != 1:
            raise InputError(f"{path} has a newer format_version than 1. Update labrig.")
        methods = results["methods"]
        subcells = [
            {"method": "eqe", **each, **_bound_marks(each)} for each in results["eqe"]["subcells"]
        ]
        subcells += [{"method": m, **each} for m in methods for each in methods[m]["subcells"]]
        stacks = [{"method": name, **method["stack"]} for name, method in methods.items()]
        stacks += [{"method": "measured", **results["measured"]}] if results["measured"] else []
        curves: list[Row] = [["curve", "j_mA_cm2", "v_V"]]
        values: list[Row] = [["key", "value"], *flattened(_without_curves(results, "", curves))]
        mark = {"sample": results.get("sample"), "simulated": results["simulated"]}
        return {
            "subcells": list(_table([each | mark for each in subcells])),
            "stack": list(_table([each | mark for each in stacks])),
            "curves": curves,
            "values": values,
        }
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is not a results.json of labrig. Make it again with `labrig analyze`."
        ) from None


def _bound_marks(subcell: dict[str, Any]) -> dict[str, bool]:
    is_bound = "photocurrent_mA_cm2" in (subcell.get("bounds") or ())
    return {"photocurrent_is_lower_bound": True} if is_bound else {}


def _table(records: list[dict[str, Any]]) -> Iterator[Row]:
    plain = [{k: v for k, v in each.items() if not isinstance(v, dict | list)} for each in records]
    keys = list(dict.fromkeys(key for record in plain for key in record))
    yield keys
    yield from ([record.get(key) for key in keys] for record in plain)


def _without_curves(value: Any, key: str, curves: list[Row]) -> Any:
    """Move every curve to `curves`, under the key that `flattened` would give it."""
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("j_mA_cm2"), list) and "v_V" in value:
        curves += [[key, *point] for point in zip(value["j_mA_cm2"], value["v_V"], strict=True)]
        return {}
    return {k: _without_curves(v, f"{key}.{k}".lstrip("."), curves) for k, v in value.items()}
