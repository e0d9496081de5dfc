"""Small pieces of HTML. Any string that is not `Html` is escaped, so users' text stays text."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape

_LONGEST_UNBROKEN = 28


class Html(str):
    """Markup that is safe as it stands."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *content: str, kind: str = "") -> Html:
    opening = f'<{name} class="{escape(kind)}">' if kind else f"<{name}>"
    return Html(f"{opening}{join(*content)}</{name}>")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    top = tag("thead", tag("tr", *(tag("th", cell) for cell in head))) if head else ""
    body = tag("tbody", *(tag("tr", *map(_cell, row)) for row in rows))
    return tag("div", tag("table", top, body), kind="ls-table")


def _cell(content: str) -> Html:
    """Only a long one may wrap, so that a number keeps its unit beside it."""
    text = re.sub("<[^>]*>", "", content) if isinstance(content, Html) else content
    return tag("td", content, kind="ls-long" if len(text) > _LONGEST_UNBROKEN else "")


def judged(text: str, met: bool) -> Html:
    """Marked by a sign as well as a colour."""
    return tag("span", f"{'✓' if met else '✗'} {text}", kind="ls-good" if met else "ls-bad")


def notes(sentences: Iterable[str], tone: str = "info") -> Html:
    """`tone` is info, good, warn or bad."""
    lines = [tag("p", sentence) for sentence in sentences]
    return tag("div", *lines, kind=f"ls-note ls-{tone}-box") if lines else Html()


def quiet(text: str) -> Html:
    return tag("p", text, kind="ls-quiet")


def banner(headline: str, detail: str, tone: str) -> Html:
    return tag("div", tag("strong", headline), tag("span", detail), kind=f"ls-banner ls-{tone}-box")


def tiles(readouts: Iterable[tuple[str, ...]]) -> Html:
    """Meter faces: a label, a value, and any small print."""
    faces = [
        tag("div", tag("small", label), tag("b", value), *(tag("small", line) for line in more))
        for label, value, *more in readouts
    ]
    return tag("div", *faces, kind="ls-tiles")


def drawing(svg: bytes, description: str) -> Html:
    """As an image, in which no script runs."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return Html(f'<div class="ls-drawing"><img src="{source}" alt="{escape(description)}"></div>')
