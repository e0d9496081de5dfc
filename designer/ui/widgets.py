"""What the pages share. Users' text reaches the screen only through `designer.report.markup`."""

import logging
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import streamlit as st
from plotly import graph_objects

from designer.report.markup import Html, join, notes, quiet, tag, titled
from designer.report.page import Panel
from designer.report.plots.chart import CONFIG, Figure
from designer.ui.tab_state import Action, WidgetState, this_tab
from instrument.errors import LoadsmithError

_SMALL_SCREEN_PX = 768  # a figure has its own height in a window this high, and grows with a taller one


def html(*parts: str) -> None:
    if markup := join(*parts):
        st.html(str(markup))


def title(text: str) -> None:
    html(tag("h3", text, kind="ls-title") if text else "")


def heading(text: str, detail: str = "") -> None:
    html(tag("div", tag("h1", text), tag("span", detail), kind="ls-heading"))


def figure(drawn: Figure, key: str, **more: Any) -> Any:
    # Plotly's check of a figure costs more than making it, and refuses an empty one. The tests run it.
    unchecked = graph_objects.Figure(drawn, _validate=False)
    height, name = drawn["layout"]["height"], f"chart{zlib.crc32(key.encode())}"
    grown = f"clamp({height}px, {100 * height / _SMALL_SCREEN_PX:.1f}vh, {1.5 * height}px)"
    st.html(f"<style>.st-key-{name} {{ height: {grown}; flex: none; }}</style>")
    with st.container(key=name):
        return st.plotly_chart(unchecked, key=key, config=dict(CONFIG), height="stretch", **more)


def clickable(drawn: Figure, key: str, clicked: Callable[[dict[str, Any]], None]) -> None:
    """`clicked` is given the point's `x`, `y` and any `customdata`."""

    def point(state: Any) -> dict[str, Any] | None:
        return next(iter(state["selection"]["points"]), None)

    state = figure(drawn, key, on_select="rerun", selection_mode="points")
    this_tab().widgets[key] = WidgetState(point(state), clicked, point)


def panel(one: Panel, key: str) -> None:
    with st.container(gap="xsmall"):
        if isinstance(one.content, Html):
            html(titled(one.title, one.content, one.note))
        else:
            title(one.title)
            figure(one.content, f"{key}:{one.title}")
            html(quiet(one.note))
        if one.offer:
            download(one.offer.words, one.offer.content, one.offer.name, key=f"{key}:offer", type="primary")


def panels(shown: Sequence[Panel], key: str) -> None:
    free: list[Any] = []
    for one in (one for one in shown if one.content):
        free = [st.container()] if one.wide else free or list(st.columns(2, gap="medium"))
        with free.pop(0):
            panel(one, key)


def open_tab(labels: Sequence[str], key: str) -> tuple[str, Any]:
    """The open tab's label and container. The others are not worked out."""
    tabs = st.tabs(list(labels), key=key, on_change="rerun")
    return next(
        ((label, tab) for label, tab in zip(labels, tabs, strict=True) if tab.open), (labels[0], tabs[0])
    )


def action(label: str, do: Action, then: str | None = None, **look: Any) -> None:
    """`then` is the page to go to if it succeeds."""
    st.button(label, on_click=this_tab().queued.append, args=((do, then),), **look)


def download(label: str, data: bytes, name: str, **look: Any) -> None:
    """Bytes, since a timed fragment can sweep a file made on demand away before the browser fetches it."""
    st.download_button(label, data, name, icon=":material/download:", on_click="ignore", **look)


def show_error(message: str) -> None:
    html(notes([message], "bad"))


@contextmanager
def showing_run_errors() -> Iterator[None]:
    """A run folder may have been edited or half copied."""
    try:
        yield
    except (LoadsmithError, OSError) as error:
        show_error(str(error))
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        logging.getLogger(__name__).exception("A run could not be shown.")
        show_error(f"This run's result.json is not as loadsmith writes it, so it cannot be shown: {error!r}")
