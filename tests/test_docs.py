"""The manual's `console` and `python` blocks run, page by page, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.standard import demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, text) for language, text in found if language in languages]


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line[2:], comments=True) for line in lines if line.startswith("$ ")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console", "python", "toml")],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, text in blocks(page, "console", "python", "toml"):
        if language == "toml":
            assert tomllib.loads(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        else:
            for program, *arguments in commands(text):
                assert program == "labrig"
                if "--rig" in arguments:  # on a lab's computer, a test must reach no instrument
                    rig = Path(arguments[arguments.index("--rig") + 1])
                    assert "cell" in tomllib.loads(rig.read_text(encoding="utf-8"))["bench"]
                if arguments[:-1] == ["demo", "--out"]:  # Many pages start from the same demo.
                    demo(arguments[-1], "triple")
                    continue
                outcome = cli(*arguments)
                assert outcome.status == 0, f"{arguments}: {outcome.err}"


@each_page
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors, target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
