"""Where a session's transcript goes: into a file on request, and beside a run that failed."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from instruments.spec import RigSpec
from instruments.transcript import Transcript, TranscriptError
from labrig.data.events import Notice, Notify
from labrig.errors import InputError
from labrig.formats.config import tomlfile


@contextmanager
def writing(
    transcript: Transcript, path: Path | None, spec: RigSpec, rig_path: Path, notify: Notify
) -> Iterator[None]:
    """Write to `path`, or else to the file that the rig file names, if it names one."""
    if not path and spec.transcript:
        path = tomlfile.resolve(rig_path, spec.transcript)
    try:
        if path:
            transcript.write_to(path)
    except TranscriptError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise InputError(
            f"The transcript {path} cannot be written: {error.strerror}. Name another file."
        ) from error
    try:
        with closing(transcript):
            yield
    finally:
        if failure := transcript.write_error:
            notify(Notice(f"Warning: the transcript {path} ends early: {failure.strerror}."))


def keep(transcript: Transcript, run_file: Path) -> str:
    """Save the transcript of a failed step. Returns a sentence that says where it is."""
    try:
        return f"Its commands and replies are in {transcript.save_beside(run_file)}."
    except OSError as error:
        return f"Its commands and replies could not be saved: {error.strerror}."
