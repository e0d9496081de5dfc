"""Tables, notes and readouts, each made once for a page and for a terminal.

Any string that is not `Html` is escaped, so users' text stays text.
"""

import base64
import textwrap
from collections.abc import Iterable, Sequence
from html import escape

_LONGEST_UNBROKEN = 28
_TERMINAL_WIDTH = 110


class Html(str):
    """Markup that is safe as it stands. `text` is the same content as a terminal shows it."""

    text = ""


def text_of(part: str) -> str:
    """No control character in a user's text reaches the terminal."""
    return part.text if isinstance(part, Html) else "".join(c if c.isprintable() else " " for c in part)


def _html(markup: str, text: str) -> Html:
    made = Html(markup)
    made.text = text
    return made


def join(*parts: str) -> Html:
    markup = "".join(part if isinstance(part, Html) else escape(part) for part in parts)
    return _html(markup, "\n".join(filter(None, map(text_of, parts))))


def tag(name: str, *content: str, kind: str = "", text: str | None = None) -> Html:
    opening, inner = f'<{name} class="{escape(kind)}">' if kind else f"<{name}>", join(*content)
    return _html(f"{opening}{inner}</{name}>", inner.text if text is None else text)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    rows = list(rows)
    top = tag("thead", tag("tr", *(tag("th", cell) for cell in head))) if head else ""
    body = tag("tbody", *(tag("tr", *map(_cell, row)) for row in rows))
    lines = [list(map(text_of, row)) for row in (head, *rows) if row]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = "\n".join(("  " + "   ".join(map(str.ljust, line, widths))).rstrip() for line in lines)
    return tag("div", tag("table", top, body), kind="ls-table", text=text) if rows else Html()


def filled_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    """Without the columns that no row has anything in."""
    kept = [index for index in range(len(head)) if any(row[index] not in ("", "-") for row in rows)]
    return table([head[index] for index in kept], ([row[index] for index in kept] for row in rows))


def _cell(content: str) -> Html:
    """Only a long one may wrap, so that a number keeps its unit beside it."""
    return tag("td", content, kind="ls-long" if len(text_of(content)) > _LONGEST_UNBROKEN else "")


def judged(text: str, met: bool, worded: bool = False) -> Html:
    """Marked by a sign as well as a colour. `worded` text gives the verdict itself."""
    sign, kind, word = ("✓", "ls-good", "ok") if met else ("✗", "ls-bad", "FAILS")
    return tag("span", f"{sign} {text}", kind=kind, text=text_of(text) + ("" if worded else f"  {word}"))


def flagged(text: str) -> Html:
    """For a figure that breaks no line of the spec, but deserves a look."""
    return tag("span", f"⚠ {text}", kind="ls-warn", text=f"{text_of(text)} (!)")


def paragraph(sentence: str, kind: str = "", prefix: str = "") -> Html:
    """Only a terminal shows `prefix`, where a page has a colour."""
    text = textwrap.fill(prefix + text_of(sentence), _TERMINAL_WIDTH, subsequent_indent="  ")
    return tag("p", sentence, kind=kind, text=text) if sentence else Html()


def notes(sentences: Iterable[str], tone: str = "info", prefix: str = "") -> Html:
    """`tone` is info, good, warn or bad."""
    lines = [paragraph(sentence, prefix=prefix) for sentence in sentences]
    return tag("div", *lines, kind=f"ls-note ls-{tone}-box") if lines else Html()


def warning_notes(sentences: Iterable[str]) -> Html:
    return notes(sentences, "warn", "Warning: ")


def quiet(text: str) -> Html:
    return paragraph(text, "ls-quiet")


def titled(title: str, content: Html, note: str = "") -> Html:
    heading = tag("h3", title, kind="ls-title") if title else ""
    return join(heading, content, quiet(note)) if content else Html()


def banner(headline: str, detail: str, tone: str) -> Html:
    return tag("div", tag("strong", headline), tag("span", detail), kind=f"ls-banner ls-{tone}-box")


def tiles(readouts: Iterable[tuple[str, ...]]) -> Html:
    """Each readout is a label, a value, and any small print."""
    rows = [(label, value, more[0] if more else "") for label, value, *more in readouts]
    boxes = [
        tag("div", tag("small", label), tag("b", value), tag("small", more)) for label, value, more in rows
    ]
    return tag("div", *boxes, kind="ls-tiles", text=table([], rows).text) if rows else Html()


def drawing(svg: bytes, description: str) -> Html:
    """As an image, in which no script runs."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return Html(f'<div class="ls-drawing"><img src="{source}" alt="{escape(description)}"></div>')


def attachment(name: str, content: bytes, words: str) -> Html:
    """A link that saves a file, which the page itself holds."""
    source = "data:application/octet-stream;base64," + base64.b64encode(content).decode()
    return Html(f'<p><a download="{escape(name)}" href="{source}">{escape(words)}</a></p>')
