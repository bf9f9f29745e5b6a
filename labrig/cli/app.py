"""The `labrig` command: its subcommands, and errors as sentences with an exit status."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from labrig.errors import AnalysisError, InputError, MeasurementError
from labrig.version import __version__

# In the order of the help. Each is `command` in labrig/cli/commands/NAME.py.
COMMANDS = (
    *("demo", "init", "check", "selftest", "measure", "run", "safe", "gui", "bench"),
    *("analyze", "mismatch", "inspect", "export", "predict", "calibrate", "model"),
)

app = typer.Typer(
    help=import_module("labrig").__doc__,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)

for _name in COMMANDS:
    _command = import_module(f"labrig.cli.commands.{_name}").command
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"labrig {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> int:
    # A Windows console or pipe may lack "Ω" or a sample's own letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="labrig")
    except SystemExit as end:
        return int(end.code or 0)
    except InputError as error:
        return _fail(str(error), 2)
    except (AnalysisError, MeasurementError) as error:
        return _fail(str(error), 1)
    except OSError as error:
        why = error.strerror or error
        if isinstance(error, PermissionError):  # on Windows also while Excel has it open
            why = f"{why}. Close any program that has it open, and check your rights to it"
        return _fail(f"{error.filename or 'A file'} could not be used: {why}.", 1)
    return 0


def launch() -> int:
    """`main` for users, who get a sentence even for a fault of labrig's own."""
    try:
        return main()
    except Exception as error:
        import tempfile
        import traceback

        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", prefix="labrig-fault-", suffix=".txt", delete=False
        ) as details:
            traceback.print_exc(file=details)
        notes = " ".join(getattr(error, "__notes__", ()))  # such as a source not confirmed off
        return _fail(
            f"labrig met a fault of its own ({type(error).__name__}: {error}). "
            f"Please report it with {details.name}. {notes}".rstrip(),
            1,
        )


def _fail(message: str, status: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status
