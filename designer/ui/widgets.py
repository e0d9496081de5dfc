"""What the pages share. Users' text reaches the screen only through `designer.plots.markup`."""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from typing import Any

import streamlit as st

from designer.plots.chart import CONFIG, Figure
from designer.plots.markup import Html, join, notes, quiet, tag
from designer.plots.page import Panel
from designer.ui.desk import Desk
from designer.ui.uploads import Uploads
from instrument.errors import LoadsmithError

Store = MutableMapping[str, str]


@st.cache_resource(show_spinner=False)
def the_desk() -> Desk:
    return Desk()


def html(*parts: str) -> None:
    if markup := join(*parts):
        st.html(str(markup))


def title(text: str) -> None:
    html(tag("h3", text, kind="ls-title"))


def heading(text: str, detail: str = "") -> None:
    html(tag("div", tag("h1", text), tag("span", detail), kind="ls-heading"))


def figure(drawn: Figure, key: str, **more: Any) -> Any:
    return st.plotly_chart(drawn, key=key, config=dict(CONFIG), height=drawn["layout"]["height"], **more)


def panel(one: Panel, key: str, **more: Any) -> Any:
    with st.container(gap="xsmall"):
        top = tag("h3", one.title, kind="ls-title") if one.title else ""
        note = quiet(one.note) if one.note else ""
        if isinstance(one.content, Html):
            return html(top, one.content, note)
        html(top)
        selection = figure(one.content, f"{key}:{one.title}", **more)
        html(note)
        return selection


def panels(shown: Sequence[Panel], key: str, draw: Callable[[Panel, str], Any] = panel) -> None:
    free: list[Any] = []
    for one in shown:
        free = [st.container()] if one.wide else free or list(st.columns(2, gap="medium"))
        with free.pop(0):
            draw(one, key)


def open_tab(labels: Sequence[str], key: str) -> tuple[str, Any]:
    """The open tab's label and container. The others are not worked out."""
    tabs = st.tabs(list(labels), key=key, on_change="rerun")
    return next(
        ((label, tab) for label, tab in zip(labels, tabs, strict=True) if tab.open), (labels[0], tabs[0])
    )


def go(page: str) -> None:
    st.session_state["go_to"] = page


def attempt(action: Callable[[], Any], then: str | None = None) -> None:
    """For a callback. A failure is told at the top of the page; a success may lead to another."""
    try:
        action()
    except (LoadsmithError, OSError) as error:
        st.session_state["complaint"] = the_desk().draft.plain(error)
    else:
        if then:
            go(then)


def action(label: str, do: Callable[[], Any], then: str | None = None, **look: Any) -> None:
    st.button(label, on_click=attempt, args=(do, then), **look)


def complain(message: str) -> None:
    html(notes([message], "bad"))


def text_field(store: Store, name: str, label: str, default: str = "", **look: Any) -> str:
    st.text_input(label, **_bound(store, name, store.setdefault(name, default), str), **look)
    return store[name]


def choice_field(
    store: Store, name: str, label: str, options: Mapping[str, str], default: str | None = None, **look: Any
) -> str:
    """`options` maps each stored value to what is shown. With no default, nothing need be chosen."""
    same = {value.lower(): value for value in options}
    value = same.get(store.get(name, default or "").lower(), default)
    bound = _bound(store, name, value, lambda picked: picked or "")
    st.selectbox(label, list(options), format_func=options.__getitem__, **bound, **look)
    return value or ""


def flag_field(store: Store, name: str, label: str, default: bool, **look: Any) -> bool:
    value = store[name] in ("true", "yes", "on", "1") if store.get(name) else default
    st.toggle(label, **_bound(store, name, value, lambda on: str(on).lower()), **look)
    return value


def uploader(
    label: str, name: str, take: Callable[[Uploads], Any], several: bool = False, **look: Any
) -> None:
    """It hands its files over once and empties itself, so the same file can be sent again when mended."""
    key = f"upload:{name}:{st.session_state.get('uploads', 0)}"

    def received() -> None:
        files = st.session_state[key] if several else [st.session_state[key]]
        st.session_state["uploads"] = st.session_state.get("uploads", 0) + 1
        if uploads := {file.name: file.getvalue() for file in files if file is not None}:
            attempt(lambda: take(uploads))

    st.file_uploader(label, accept_multiple_files=several, key=key, on_change=received, **look)


def _bound(store: Store, name: str, value: Any, as_text: Callable[[Any], str]) -> dict[str, Any]:
    """The store is the truth: it outlasts the page, and another tab or an upload may have changed it."""
    key = f"field:{name}"
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    return {"key": key, "on_change": lambda: store.__setitem__(name, as_text(st.session_state[key]))}
