"""Many folders at once, each in a process of its own, and the table that compares them."""

import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from labrig.errors import AnalysisError, InputError
from labrig.formats.table.sheets import write_csv
from labrig.report import pixels, summary
from labrig.report.results_json import FORMAT_VERSION
from labrig.runfile.reader import run_files
from labrig.workflow import inputs
from labrig.workflow.analyze import analyze
from labrig.workflow.substrates import substrates

_MOST_WORKERS = 8


@dataclass(frozen=True)
class Outcome:
    folder: Path
    json: dict[str, Any] | None
    """What results.json holds. From `analyze_many` it lacks the curves, to keep memory flat."""
    report: Path | None
    error: str = ""


def sample_folders(folder: Path) -> list[Path]:
    """The folder itself if it holds runs; otherwise those below it that do, if there are any."""
    if run_files(folder):
        return [folder]
    return sorted({file.parent for file in folder.rglob("*.h5*") if run_files(file.parent)}) or [
        folder
    ]


def analyze_many(
    folders: Sequence[Path],
    *,
    out: Path | None = None,
    done: Callable[[Outcome], None] = lambda _: None,
    **options: Any,
) -> list[Outcome]:
    """Analyse each folder with the options of `analyze`. One that fails stops no other.

    The reports go below `out`, or without it into the folders themselves.
    """
    outs = [None if out is None else out / label for label in _labels(folders)]
    inputs.require_matches(options.get("exclude", ()), [f for d in folders for f in run_files(d)])
    outcomes = []
    for outcome in _in_parallel(folders, outs, options):
        done(outcome)
        outcomes.append(outcome)
    return outcomes


def write_summary(outcomes: Sequence[Outcome], out: Path) -> Path:
    """Write summary.csv, summary.html and any pixels.json, and return the page's path."""
    labels = _labels([outcome.folder for outcome in outcomes])
    rows = [
        summary.row(label.as_posix(), outcome.json, outcome.error)
        for label, outcome in zip(labels, outcomes, strict=True)
    ]
    urls = [None if each.report is None else _url(each.report, out) for each in outcomes]
    found = substrates(
        (each.folder, label, each.json, each.error)
        for label, each in zip(labels, outcomes, strict=True)
    )
    summary.write_page(out / "summary.html", rows, urls, found)
    if found:
        content = {"format_version": FORMAT_VERSION, "samples": [*map(pixels.as_json, found)]}
        (out / "pixels.json").write_text(json.dumps(content, indent=1), encoding="utf-8")
    write_csv(out / "summary.csv", summary.csv_rows(rows))
    return out / "summary.html"


def _in_parallel(
    folders: Sequence[Path], outs: Sequence[Path | None], options: dict[str, Any]
) -> Iterator[Outcome]:
    waiting = list(zip(folders, outs, strict=True))
    most = workers = min(len(waiting), os.cpu_count() or 1, _MOST_WORKERS)
    while waiting:
        batch = waiting if workers == most else waiting[:1]
        # Spawned, as on Windows: a fork would copy the threads and open files of its caller.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _ignore_ctrl_c)
        try:
            for future in [pool.submit(analyze_one, *job, options) for job in batch]:
                yield future.result()
                del waiting[0]
            workers = most
        except BrokenExecutor:
            # A worker died. The next folder is tried alone, to tell whether it was the cause.
            if workers == 1:
                yield Outcome(waiting.pop(0)[0], None, None, "Its analysis crashed.")
            workers = most if workers == 1 else 1
        finally:
            pool.shutdown(cancel_futures=True)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def analyze_one(folder: Path, out: Path | None, options: dict[str, Any]) -> Outcome:
    """Whatever goes wrong becomes the outcome's error."""
    try:
        # A pattern need match in only one of many folders.
        patterns, runs = options.get("exclude", ()), run_files(folder)
        own = [each for each in patterns if any(inputs.matches(each, run) for run in runs)]
        options = {**options, "exclude": own}
        analysis = analyze([folder], out=out, **options)
    except (InputError, AnalysisError) as error:
        return Outcome(folder, None, None, str(error))
    except Exception as error:
        return Outcome(
            folder, None, None, f"Its analysis failed: {error} ({type(error).__name__})."
        )
    return Outcome(folder, _without_curves(analysis.json), analysis.report)


def _without_curves(content: dict[str, Any]) -> dict[str, Any]:
    methods = {
        name: {
            "stack": method["stack"],
            "subcells": [
                {key: value for key, value in subcell.items() if not key.endswith("_curve")}
                for subcell in method["subcells"]
            ],
        }
        for name, method in content["methods"].items()
    }
    return content | {"methods": methods}


def _labels(folders: Sequence[Path]) -> list[Path]:
    """Each folder's path below what they all share, so that two of one name stay apart."""
    parts = [folder.resolve().parts for folder in folders]
    levels = zip(*(each[:-1] for each in parts), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    # Folders on different drives share nothing, and a drive's letter then leads.
    return [Path(*(part.strip(":\\/") for part in each[shared:])) for each in parts]


def _url(target: Path, start: Path) -> str:
    try:
        return quote(Path(os.path.relpath(target.resolve(), start.resolve())).as_posix())
    except ValueError:  # on another drive
        return target.resolve().as_uri()
