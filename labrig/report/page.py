"""One self-contained HTML page of sections. Every text is escaped, so users' text stays text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import jinja2

from labrig.report.figures import Plot, render
from labrig.report.numbers import UNKNOWN, typeset
from labrig.version import __version__


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence["str | Link"]]
    caption: str = ""
    numeric: bool = True
    """Every column but the first holds numbers."""

    def without_empty_columns(self) -> "Table":
        columns = enumerate(zip(*self.rows, strict=True))
        kept = [i for i, column in columns if any(cell != UNKNOWN for cell in column)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, header=[self.header[i] for i in kept], rows=rows)


@dataclass(frozen=True)
class Link:
    text: str
    url: str


@dataclass(frozen=True)
class Notes:
    """A list of sentences. It is left out when empty."""

    title: str
    items: Sequence[str]
    warning: bool = False


Block = str | Table | Notes | Plot
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def write(
    path: Path,
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    simulated: bool = False,
) -> None:
    """Write the page, and each of its plots as SVG and PNG into `figures/` beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    plots = [block for section in sections for block in section.blocks if isinstance(block, Plot)]
    images = {plot.name: _save(plot, path.parent / "figures") for plot in plots}
    source = (files("labrig.report") / "page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    html = template.render(
        title=title,
        subtitle=subtitle,
        simulated=simulated,
        sections=sections,
        images=images,
        numbers={plot.name: number for number, plot in enumerate(plots, 1)},
        version=__version__,
        typeset=typeset,
        kind=lambda block: type(block).__name__,
    )
    path.write_text(html, encoding="utf-8", errors="replace")


def _save(plot: Plot, folder: Path) -> str:
    """Returns the SVG in base 64, for the page."""
    folder.mkdir(exist_ok=True)
    rendered = render(plot)
    for suffix, content in rendered.items():
        (folder / f"{plot.name}.{suffix}").write_bytes(content)
    return base64.b64encode(rendered["svg"]).decode("ascii")
