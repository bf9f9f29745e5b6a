import shutil

import pytest

from labrig.planning.starter import write_virtual


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    write_virtual(folder := tmp_path_factory.mktemp("starter"))
    return folder


@pytest.fixture
def lab(starter, tmp_path, monkeypatch):
    shutil.copytree(starter, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(lab, cli):
    def run_sequence(text, *options, sample=("--sample", "sample.toml")):
        (lab / "night.toml").write_text(text, encoding="utf-8")
        return cli("run", "night.toml", "--rig", "rig.toml", *sample, "--out", "out", *options)

    return run_sequence
