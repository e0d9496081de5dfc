"""The bench itself: how it is wired, what its check found, and what its tuners reach."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.report.markup import Html, join, judged, notes, table, tag, warning_notes
from designer.report.plots.chart import Figure
from designer.report.plots.colours import SIDE_COLOURS
from designer.report.plots.smith import locus, smith
from designer.report.text import Row
from instrument.analyzer.tuners.map import TunerMap
from instrument.visa.config.template import Lineup
from instrument.visa.config.wiring import BenchFile, ManualTunerWiring, SideWiring

_RIM = np.exp(1j * np.linspace(0, 2 * np.pi, 91))
_METERS = {"power": "Power meter", "spectrum": "Spectrum analyser", "noise": "Noise figure"}


def wiring(file: BenchFile | None) -> Html:
    """The signal's path from left to right, with each role's instrument. None is the simulated bench."""
    first, second = (_roles(file, file.sides[index] if file else None) for index in (0, 1))
    chain = [
        _box("Source", first["source"]),
        _box("Source tuner", first["tuner"], "source"),
        _box(first["reader"], first["waves"]),
        _box("Device", "in its fixture", "device"),
        _box(second["reader"], second["waves"]),
        _box("Load tuner", second["tuner"], "load"),
        _box("Probe source", second["source"]),
    ]
    around = [_box("Input supply", first["supply"]), _box("Output supply", second["supply"])]
    for role, label in (
        _METERS | ({"input_power": "Input power", "switch": "Switch"} if file else {})
    ).items():
        around.append(_box(label, _name(getattr(file, role)) if file else "simulated"))
    return tag(
        "div", tag("div", *chain, kind="ls-chain"), tag("div", *around, kind="ls-around"), kind="ls-bench"
    )


def lineup_picture(lineup: Lineup, profiles: Mapping[str, str]) -> Html:
    """Before there is a bench file. `profiles` names what plays each role."""
    chain = [
        _box(label, "in its fixture", role) if role == "device" else _box(label, profiles.get(role, role))
        for label, role in lineup.chain
    ]
    placed = {role for _, role in lineup.chain}
    around = [_box(role.label, profiles[name]) for name, role in lineup.roles.items() if name not in placed]
    around += [_box(label, profiles[name]) for label, name in lineup.beside]
    return tag(
        "div", tag("div", *chain, kind="ls-chain"), tag("div", *around, kind="ls-around"), kind="ls-bench"
    )


def check_findings(result: Row) -> Html:
    rows = [
        [
            judged(one["name"], not one["problem"]),
            one["identity"] or "not found",
            one["self_test"],
            one["address"],
        ]
        for one in result["instruments"]
    ]
    found = table(["Instrument", "Identity", "Self-test", "Address"], rows)
    return join(notes(result["problems"], "bad", "Problem: "), warning_notes(result["warnings"]), found)


def reach(tuners: Sequence[TunerMap]) -> Figure:
    edges = [
        locus([tuner.nearest(complex(gamma)) for gamma in _RIM], f"{side.capitalize()} tuner", colour)
        for tuner, (side, colour) in zip(tuners, SIDE_COLOURS.items(), strict=True)
        if tuner.knots
    ]
    return smith(edges, height=400)


def _roles(file: BenchFile | None, side: SideWiring | None) -> dict[str, str]:
    if file is None or side is None:
        return dict.fromkeys(("source", "tuner", "waves", "supply"), "simulated") | {
            "reader": "Reflectometer"
        }
    movers = getattr(side.tuner, "controls", [side.tuner])
    readers = [side.bridge.reference, side.bridge.detector] if side.bridge else [file.receivers or file.vna]
    return {
        "source": _name(side.source or file.vna),
        "tuner": "by hand"
        if isinstance(side.tuner, ManualTunerWiring)
        else ", ".join(dict.fromkeys(map(_name, movers))),
        "reader": "Bridge" if side.bridge else "Receivers",
        "waves": ", ".join(dict.fromkeys(map(_name, readers))),
        "supply": _name(side.supply),
    }


def _name(role: object) -> str:
    return getattr(role, "instrument", "")


def _box(label: str, instrument: str, kind: str = "") -> Html:
    return tag(
        "div", tag("b", label), tag("small", instrument or "none"), kind=kind if instrument else "absent"
    )
