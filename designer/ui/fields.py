"""Input widgets, each bound to a text value that outlasts the page."""

import os
from collections.abc import Callable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import streamlit as st

from designer.ui.tab_state import WidgetState, this_tab
from designer.ui.uploads import Uploads
from instrument.errors import InputError

Store = MutableMapping[str, str]


def showing(key: str, value: Any, changed: Callable[[Any], Any]) -> str:
    """A widget's key. The widget shows `value`, which another tab or an upload may have changed."""
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
    this_tab().widgets[key] = WidgetState(value, changed)
    return key


def typed_path(text: str, what: str) -> Path:
    """Windows puts quotes around a copied path."""
    if not (bare := text.strip().strip("\"'")):
        raise InputError(f"Type the path of a {what} first.")
    return Path(os.path.realpath(os.path.expanduser(bare.replace("\0", ""))))


def text_field(store: Store, name: str, label: str, default: str = "", **look: Any) -> str:
    st.text_input(label, key=_bound(store, name, store.setdefault(name, default)), **look)
    return store[name]


def choice_field(
    store: Store, name: str, label: str, options: Mapping[str, str], default: str | None = None, **look: Any
) -> str:
    """`options` maps each stored value to what is shown. With no default, nothing need be chosen."""
    same = {value.lower(): value for value in options}
    value = same.get(store.get(name, default or "").lower(), default)
    st.selectbox(
        label, list(options), format_func=options.__getitem__, key=_bound(store, name, value), **look
    )
    return value or ""


def flag_field(store: Store, name: str, label: str, default: bool, **look: Any) -> bool:
    value = store[name] in ("true", "yes", "on", "1") if store.get(name) else default
    st.toggle(label, key=_bound(store, name, value, lambda on: str(on).lower()), **look)
    return value


def uploader(
    label: str, name: str, take: Callable[[Uploads], Any], several: bool = False, **look: Any
) -> None:
    """It hands its files over once and empties itself, so the same file can be sent again when mended."""
    tab = this_tab()
    key = f"upload:{name}:{tab.uploads}"

    def received(files: Any) -> None:
        tab.uploads += 1
        uploads = {file.name: file.getvalue() for file in (files if several else [files])}
        tab.queued.appendleft((lambda: take(uploads), None))

    tab.widgets.setdefault(key, WidgetState(None, received, lambda files: files or None)).changed = received
    st.file_uploader(label, accept_multiple_files=several, key=key, **look)


def _bound(store: Store, name: str, value: Any, as_text: Callable[[Any], str] = str) -> str:
    return showing(f"field:{name}", value, lambda new: store.__setitem__(name, as_text(new)))
