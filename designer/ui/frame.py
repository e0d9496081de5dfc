"""What surrounds every page: the menu, the bench's state, the stop button and the operator's steps."""

from importlib.resources import files

import streamlit as st

from designer.plots.markup import banner, notes, tag
from designer.plots.page import shared_style
from designer.ui import power
from designer.ui.desk import Desk
from designer.ui.views import results, run, setup
from designer.ui.widgets import action, attempt, complain, go, html, the_desk

_PAGES = {
    "setup": ("Set-up", "tune", setup.show),
    "run": ("Run", "play_circle", run.show),
    "results": ("Results", "task_alt", results.show),
}
_OWN = files("designer.ui")


def show() -> None:
    st.set_page_config("loadsmith", _OWN.joinpath("icon.svg").read_text("utf-8"), layout="wide")
    st.html(f"<style>{shared_style()}{_OWN.joinpath('app.css').read_text('utf-8')}</style>")
    st.logo(_OWN.joinpath("logo.svg").read_text("utf-8"), size="large")
    pages = {
        name: st.Page(view, title=title, icon=f":material/{icon}:", url_path=name, default=name == "setup")
        for name, (title, icon, view) in _PAGES.items()
    }
    page = st.navigation(list(pages.values()), position="top")
    if (wanted := st.session_state.pop("go_to", None)) and pages[wanted].title != page.title:
        st.switch_page(pages[wanted])
    st.cache_resource(power.end_on_hang_up, show_spinner=False)()
    desk = the_desk()
    st.session_state["drawn_for"] = _state(desk)
    with st.container(key="stop_bar"):
        _stop_bar(page.title)
    with st.container(key="notices"):
        _notices(desk)
    page.run()


def _state(desk: Desk) -> tuple[object, ...]:
    """When this changes, the whole page is out of date."""
    job = desk.job
    return (id(job), job.running, job.steps_asked, job.instruction) if job else (None, False)


@st.fragment(run_every=0.7)
def _stop_bar(page_title: str) -> None:
    desk = the_desk()
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="right", wrap=False):
        text, tone = power.state_of(desk)
        st.html(str(tag("span", text, kind=f"ls-state ls-{tone}-box")), width="content")
        if st.button("Stop", key="stop", icon=":material/power_settings_new:"):
            attempt(lambda: power.stop(desk))
            st.rerun()
    if (drawn_for := st.session_state["drawn_for"]) != _state(desk):
        job = desk.job
        watched = page_title == "Run" and job is not None and drawn_for[:2] == (id(job), True)
        if job and watched and job.kind == "design" and not job.running and job.outcome and not job.stopped:
            go("results")
        st.rerun()


def _notices(desk: Desk) -> None:
    if desk.alarm:
        html(banner("Check the bench now", desk.alarm, "bad"))
        action("I have switched it off by hand", lambda: setattr(desk, "alarm", None))
    job = desk.job
    if job and (instruction := job.instruction):
        step = job.steps_asked
        with st.container(horizontal=True, vertical_alignment="center"):
            html(banner(f"Step {step}", instruction, "warn"))
            action("Done, go on", lambda: job.confirm(step), type="primary", key=f"step:{id(job)}:{step}")
    if job and job.kind == "power-down" and job.error and not job.may_be_live:
        html(notes([f"The bench could not be reached to power it down. {job.error}"], "bad"))
    if complaint := st.session_state.pop("complaint", None):
        complain(complaint)
