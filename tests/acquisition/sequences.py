"""For the tests that run sequences with the `run` fixture."""

import json
from contextlib import contextmanager

import labrig
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_toml
from labrig.runfile.reader import run_files

DARK = '[[step]]\nprocedure = "dark-iv"\npoints = 5\n'
SCRIPTED = '[[step]]\nprocedure = "scripted"\n'


def edit(path, old, new, into=None):
    text = path.read_text(encoding="utf-8")
    assert old in text
    (into or path).write_text(text.replace(old, new, 1), encoding="utf-8")


def events(outcome, kind):
    return [e for e in map(json.loads, outcome.out.splitlines()) if e["event"] == kind]


def statuses(folder):
    return [(run.status, run.points) for run in map(labrig.read_run, run_files(folder))]


@contextmanager
def editing(path):
    keys = tomlfile.read(path)
    yield keys
    write_toml(path, keys)
