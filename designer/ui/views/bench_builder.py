"""Builds a bench file from the picture of a line-up and a few answers."""

from functools import cache, partial

import streamlit as st

from designer.report.markup import quiet
from designer.report.plots.lab import lineup_picture
from designer.ui import lab
from designer.ui.app_state import AppState
from designer.ui.fields import choice_field, text_field
from designer.ui.widgets import action, download, html, show_error
from instrument.errors import InputError
from instrument.visa.config.template import LINEUPS, Role, bench_template

_COLUMNS = 3
_profiles = cache(Role.profiles)


def show(app: AppState) -> None:
    titles = {name: lineup.title for name, lineup in LINEUPS.items()}
    name = choice_field(app.choices, "build:lineup", "Or build one for", titles, "vna-load-pull", width=420)
    lineup, answers, picture = LINEUPS[name], {}, st.container()
    for key, role in lineup.roles.items():
        left, right = st.columns(2)
        with left:
            answers[f"{key}.profile"] = choice_field(
                app.choices, f"build:{name}:{key}.profile", role.label, _profiles(role), role.profile
            )
        with right:
            hint = role.advice or "TCPIP::192.0.2.7::5025::SOCKET, GPIB0::11::INSTR or ASRL3::INSTR"
            answers[f"{key}.address"] = text_field(
                app.choices, f"build:{name}:{key}.address", f"{role.label}: address", placeholder=hint
            )
    columns = st.columns(_COLUMNS)
    for index, (key, (label, first)) in enumerate(lineup.asked(answers).items()):
        with columns[index % _COLUMNS]:
            # Another model's first answer is another field, so that the last one's does not linger.
            answers[key] = text_field(app.choices, f"build:{name}:{key}:{first}", label, first)
    with picture:
        html(
            lineup_picture(lineup, {key: answers[f"{key}.profile"] for key in lineup.roles}),
            quiet(lineup.about),
        )
    try:
        text = bench_template(name, answers)
    except InputError as error:
        show_error(str(error))
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        missing = not all(answers[f"{key}.address"].strip() for key in lineup.roles)
        action(
            "Use this bench",
            partial(lab.use_upload, app, {f"{name}.toml": text.encode()}),
            type="primary",
            disabled=missing,
        )
        download("Download its file", text.encode(), "lab.toml")
        html(
            quiet(
                "Give each instrument's address first."
                if missing
                else "Give tuner and fixture files by their full paths."
            )
        )
