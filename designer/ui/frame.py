"""What surrounds every page: the menu, the bench's state, the stop button and the operator's steps."""

import time
from functools import partial
from importlib.resources import files
from typing import Any

import streamlit as st

from designer.report.markup import banner, notes, tag
from designer.report.page import shared_style
from designer.ui import power
from designer.ui.app_state import AppState
from designer.ui.tab_state import TabState, this_tab
from designer.ui.views import bench, explore, history, match, measured, results, run, setup
from designer.ui.widgets import action, html, show_error

_PAGES = {
    "setup": ("Set-up", "tune", setup.show),
    "bench": ("Bench", "cable", bench.show),
    "run": ("Run", "play_circle", run.show),
    "results": ("Results", "task_alt", results.show),
    "explore": ("Explore", "travel_explore", explore.show),
    "match": ("Match", "schema", match.show),
    "measured": ("Measured", "straighten", measured.show),
    "history": ("History", "history", history.show),
}
_BUSY_POLL_S, _IDLE_POLL_S = 0.8, 5.0  # when idle, only another tab can start a job
_OWN = files("designer.ui")
_FOLLOW_THE_LINK = """<span></span><script>
(function follow() {
  const link = document.querySelector(".st-key-leaving a");
  if (link) link.click();
  else if (document.querySelector(".st-key-leaving")) setTimeout(follow, 30);
})();
</script>"""


def show() -> None:
    st.set_page_config("loadsmith", _OWN.joinpath("icon.svg").read_text("utf-8"), layout="wide")
    st.html(f"<style>{shared_style()}{_OWN.joinpath('app.css').read_text('utf-8')}</style>")
    st.logo(_OWN.joinpath("logo.svg").read_text("utf-8"), size="large")
    pages = {
        name: st.Page(view, title=title, icon=f":material/{icon}:", url_path=name, default=name == "setup")
        for name, (title, icon, view) in _PAGES.items()
    }
    page = st.navigation(list(pages.values()), position="top")
    st.cache_resource(show_spinner=False)(power.end_on_hang_up)()
    tab = this_tab()
    tab.apply_pending()
    if tab.page != page.title:
        tab.page, tab.error, tab.go_to = page.title, "", None
    if tab.go_to and pages[tab.go_to].title == page.title:
        tab.go_to = None
    tab.drawn_for = _state(tab.app)
    bar: dict[str, Any] = {"vertical_alignment": "center", "horizontal_alignment": "right", "wrap": False}
    with st.container(key="stop_bar", horizontal=True, **bar):
        st.fragment(_bench_state, run_every=_BUSY_POLL_S if tab.drawn_for[1] else _IDLE_POLL_S)(tab)
        # It acts in its callback, ahead of all that is queued.
        stop = partial(tab.attempt, partial(power.stop, tab.app))
        st.button("Stop", key="stop", icon=":material/power_settings_new:", on_click=stop)
    with st.container(key="notices"):
        _notices(tab)
        if tab.go_to:
            _leave_for(pages[tab.go_to])
            return
    page.run()


def _leave_for(page: Any) -> None:
    """The browser turns the page. `st.switch_page` races with timed fragments, and can blank the tab."""
    with st.container(key="leaving"):
        st.page_link(page)
        st.html(_FOLLOW_THE_LINK, unsafe_allow_javascript=True)


def _state(app: AppState) -> tuple[object, ...]:
    """When this changes, the whole page is out of date."""
    job = app.job
    return (id(job), job.running, job.step) if job else (None, False)


def _bench_state(tab: TabState) -> None:
    app, job = tab.app, tab.app.job
    if job:
        job.seen_at = time.monotonic()
    text, tone = power.state_of(app)
    html(tag("div", text, kind=f"ls-state ls-{tone}-box"))
    if tab.drawn_for != _state(app):
        on_run_page = tab.page == "Run" and tab.drawn_for[:2] == (id(job), True)
        if (
            job
            and on_run_page
            and job.kind == "design"
            and not job.running
            and job.outcome
            and not job.stopped
        ):
            tab.go_to = "results"
        st.rerun()


def _notices(tab: TabState) -> None:
    app = tab.app
    if app.alarm:
        html(banner("Check the bench now", app.alarm, "bad"))
        action("I have switched it off by hand", lambda: setattr(app, "alarm", None))
    job = app.job
    if job and (step := job.step):
        with st.container(horizontal=True, vertical_alignment="center"):
            html(banner(f"Step {step.number}", step.instruction, "warn"))
            action(
                "Done, go on", lambda: job.confirm(step), type="primary", key=f"step:{id(job)}:{step.number}"
            )
    if job and job.kind == "power-down" and job.error and not job.may_be_live:
        html(notes([f"The bench could not be reached to power it down. {job.error}"], "bad"))
    if tab.error:
        show_error(tab.error)
