"""What one browser tab has asked for.

Streamlit abandons a callback halfway if the next click comes soon enough, which would lose a typed
value just as the run starts. So widgets are compared with what was last shown, and buttons only
queue their actions: `apply_pending` then carries both out, in that order, however often it is cut short.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st

from designer.ui.app_state import AppState
from designer.ui.job import failure_text
from designer.ui.wording import in_form_words
from instrument.errors import InputError, LoadsmithError

Action = Callable[[], Any]


@dataclass
class WidgetState:
    shown: Any
    changed: Callable[[Any], Any]
    read: Callable[[Any], Any] = lambda value: value  # None is no change


@dataclass
class TabState:
    app: AppState
    page: str = ""
    go_to: str | None = None
    error: str = ""  # it stands until the user's next move
    uploads: int = 0
    drawn_for: tuple[object, ...] = ()
    widgets: dict[str, WidgetState] = field(default_factory=dict)
    queued: deque[tuple[Action, str | None]] = field(default_factory=deque)
    _turn: threading.Lock = field(default_factory=threading.Lock)

    def apply_pending(self) -> None:
        with self._turn:  # the script's last run may still be at it
            self._note_changes()
            while self.queued:
                self.attempt(*self.queued.popleft())

    def _note_changes(self) -> None:
        for key, widget in list(self.widgets.items()):
            if key not in st.session_state:
                del self.widgets[key]
            elif (value := widget.read(st.session_state[key])) != widget.shown:
                widget.shown = value
                if value is not None:
                    self.attempt(partial(widget.changed, value))

    def attempt(self, action: Action, then: str | None = None) -> None:
        """A failure is told at the top of the page; a success may lead to another page."""
        try:
            action()
        except (LoadsmithError, OSError) as error:
            text = self.app.editor.plain(error)
            # An error in a file is put right in that file, so it keeps the file's own words.
            self.error = text if isinstance(error, InputError) and error.file else in_form_words(text)
        except Exception as error:  # the page, and its stop button, must still be drawn
            logging.getLogger(__name__).exception("An action failed.")
            self.error = failure_text(error)
        else:
            self.error, self.go_to = "", then or self.go_to


@st.cache_resource(show_spinner=False)
def shared_state() -> AppState:
    return AppState()


def this_tab() -> TabState:
    if "tab_state" not in st.session_state:
        st.session_state["tab_state"] = TabState(shared_state())
    return st.session_state["tab_state"]
