"""Panels of figures and tables, and a page of them as one HTML file that opens offline."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from designer.report.markup import Html, attachment, join, tag, titled
from designer.report.plots.chart import CONFIG, Figure
from instrument.common.storage import write_atomically

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_PAGE_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; }
body { --tile: 10.5rem; max-width: 1280px; margin: 0 auto; padding: 1.5rem; }
h1 { font-size: 1.7rem; margin: 0 0 0.8rem; overflow-wrap: anywhere; }
h2 { font-size: 1.25rem; margin: 2rem 0 1rem; padding-bottom: 0.3rem; border-bottom: 2px solid #86909c55; }
nav { position: sticky; top: 0; z-index: 1100; display: flex; flex-wrap: wrap; gap: 0.2rem 1.4rem; }
nav { margin-top: 1rem; padding: 0.6rem 0; background: #fff; border-bottom: 1px solid #86909c55; }
nav a { color: #1f6fd0; text-decoration: none; }
h2 { scroll-margin-top: 4.5rem; }
@media print { nav { position: static; } }
section { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 1.4rem 2.2rem; }
article { break-inside: avoid; }
article.wide { grid-column: 1 / -1; }
@media screen and (max-width: 800px) { section { grid-template-columns: minmax(0, 1fr); } }
"""
_DRAW = """
const figures = JSON.parse(document.getElementById("figures").textContent);
document.querySelectorAll(".figure").forEach((place, index) => {
  const {data, layout} = figures.each[index];
  place.style.height = layout.height + "px";
  Plotly.newPlot(place, data, {font: {family: "system-ui, sans-serif"}, ...layout}, figures.config);
});
"""


class Offer(NamedTuple):
    """A file to save. A page holds it in a link; the app, which strips such links, gives it a button."""

    name: str
    content: bytes
    words: str


@dataclass(frozen=True)
class Panel:
    """Panels stand two abreast, unless wide."""

    title: str
    content: Figure | Html
    note: str = ""
    wide: bool = False
    offer: Offer | None = None


Sections = Mapping[str, Sequence[Panel]]


def shared_style() -> str:
    return files("designer.report").joinpath("style.css").read_text(encoding="utf-8")


def page(title: str, lead: Html, sections: Sections) -> str:
    figures: list[Figure] = []
    filled = {heading: panels for heading, panels in sections.items() if panels}
    body = [tag("h1", title), lead, _contents(filled)]
    for number, (heading, panels) in enumerate(filled.items(), 1):
        figures += [panel.content for panel in panels if not isinstance(panel.content, Html)]
        body += [
            Html(f'<h2 id="section-{number}">{join(heading)}</h2>'),
            tag("section", *(_article(one) for one in panels if one.content)),
        ]
    # With no "<" in it, no text in a figure can end the script.
    data = json.dumps({"each": figures, "config": CONFIG}, allow_nan=False).replace("<", "\\u003c")
    plotly = files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}\n<style>{shared_style()}{_PAGE_STYLE}</style></head>\n<body>\n{join(*body)}\n"
        f'<script type="application/json" id="figures">{data}</script>\n'
        f"<script>{plotly}</script>\n<script>{_DRAW}</script>\n</body></html>\n"
    )


def write_page(path: Path, title: str, lead: Html, sections: Sections) -> Path:
    write_atomically(path, page(title, lead, sections))
    return path


def _contents(sections: Sections) -> Html:
    links = [Html(f'<a href="#section-{n}">{join(heading)}</a>') for n, heading in enumerate(sections, 1)]
    return tag("nav", tag("b", "Contents"), *links) if len(links) > 1 else Html()


def _article(panel: Panel) -> Html:
    content = panel.content if isinstance(panel.content, Html) else tag("div", kind="figure")
    link = attachment(*panel.offer) if panel.offer else Html()
    return tag("article", titled(panel.title, content, panel.note), link, kind="wide" if panel.wide else "")
