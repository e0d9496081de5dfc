"""From a scenario's `[device]` table to a model and a plan for its bias."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.device.bias_plan import bias_plan
from designer.device.fitting.from_files import bias_of, fit_to_files
from designer.device.pins import wiring_as_declared, wiring_of_card
from designer.device.roles import as_mounted, held_pins, pin_roles, usual_roles, with_pins_held
from designer.device.varactor import load_varactor
from designer.engine.measured import MeasuredStage
from designer.engine.netlist import Part
from designer.engine.spice.library import read_part
from designer.engine.spice.terminals import Electrode, terminals
from designer.engine.stage import Stage
from designer.scenario.load import blame
from designer.scenario.model import DeviceTable, Scenario
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.errors import InputError
from instrument.interface.limits import BiasPlan, DeviceType
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.touchstone import NetworkData, is_touchstone, read_touchstone

_WIDEST_TURN_DEG = 45.0  # of S21 between two points of a file
_MOST_FITS = 8
_FITS: dict[int, tuple[Part, dict[str, Any]]] = {}


@dataclass(frozen=True)
class Device:
    model: Stage | MeasuredStage | None  # None on a real bench with no file
    type: DeviceType | None
    bias_plan: BiasPlan | None  # None where no bias is applied
    warnings: tuple[str, ...] = ()
    common: Electrode = Electrode.EMITTER
    polarity: int = 1  # +1 for NPN and n-channel
    varactor: Stage | None = None  # a VCO's. Its input is its anode
    fit: Mapping[str, Any] | None = None  # the result object's `card_fit`

    @property
    def electrodes(self) -> tuple[Electrode, Electrode, Electrode]:
        """Those of its input, its output and its common pin."""
        driven = Electrode.EMITTER if self.common is Electrode.BASE else Electrode.BASE
        output = Electrode.EMITTER if self.common is Electrode.COLLECTOR else Electrode.COLLECTOR
        return driven, output, self.common

    @property
    def held_pins(self) -> list[str]:
        """The card's names of those at a voltage. In a circuit their nets follow the common pin's."""
        return held_pins(self.model) if isinstance(self.model, Stage) else []

    @property
    def has_second_gate(self) -> bool:
        """Whether the first held pin is one."""
        if not isinstance(self.model, Stage) or self.type in (DeviceType.NPN, DeviceType.PNP):
            return False
        ends = dict(zip(self.model.part.pins, terminals(as_mounted(self.model)[0]), strict=True))
        return any(end and end.electrode is Electrode.BASE for end in map(ends.get, self.held_pins[:1]))


def load_device(scenario: Scenario, real_bench: bool = False) -> Device:
    """On a real bench the transistor needs its bias even where its file is measured data."""
    table = scenario.device
    if is_load_pull(table.file):
        raise blame(scenario, "device.file", "a load-pull file serves only `design` and `explore`.")
    if table.file is not None and not is_touchstone(table.file):
        return _from_card(scenario)
    if table.measured:
        raise blame(scenario, "device.measured", "these correct a SPICE card, and device.file is none.")
    model, warnings = None, []
    if table.file is not None:
        data = read_touchstone(table.file, ports=2)
        _check_measured(scenario, data)
        model, warnings = MeasuredStage(data), [*data.warnings, *_coarse_grid(scenario, data)]
        if not real_bench:
            return Device(model, table.type, None, (*warnings, *_unused_keys(scenario)))
    wiring = wiring_as_declared(scenario)
    if wiring is None and scenario.search.output_voltage_v is not None:
        types = listed(list(DeviceType), "or")
        if real_bench:
            raise blame(scenario, "device.type", f"no card tells the bias order, so give it: {types}.")
        raise blame(scenario, "device.file", "it is missing. Only a real bench needs no file.")
    if wiring is None:
        return Device(model, table.type, None, tuple(warnings))
    plan = bias_plan(scenario, wiring)
    return Device(model, table.type, plan, tuple(warnings), wiring.common, wiring.polarity)


def _from_card(scenario: Scenario) -> Device:
    table = scenario.device
    assert table.file is not None
    try:
        part = read_part(table.file, table.part, table.confined)
    except InputError as error:
        if error.place is None and error.cause.startswith(("there is no part", "it holds")):
            raise blame(scenario, "device.part", f"{table.file.name}: {error.cause}") from None
        raise
    roles, notes = pin_roles(scenario, part)
    fit = None
    if table.measured:
        part, fit = fitted_to_files(scenario, part)
    try:
        stage = Stage(*with_pins_held(part, roles), table.common_lead_h, table.temperature_c)
        wiring = wiring_of_card(scenario, part, roles)
    except InputError as error:
        if error.place and error.place.startswith("device."):
            raise
        raise InputError(error.cause, error.file or table.file, error.place) from None
    warnings = dict.fromkeys((*part.warnings, *notes, *wiring.warnings, *stage.warnings))
    plan = bias_plan(scenario, wiring)
    varactor, doubts = load_varactor(scenario), fit["warnings"] if fit else ()
    return Device(
        stage, wiring.type, plan, (*warnings, *doubts), wiring.common, wiring.polarity, varactor, fit
    )


def as_measured(scenario: Scenario, part: Part) -> tuple[Stage, int]:
    """The part as files have it: emitter or source grounded, at room temperature. Also its polarity."""
    roles = pin_roles(scenario, part)[0]
    wiring = wiring_of_card(scenario, part, roles)
    roles = roles if wiring.common is Electrode.EMITTER else usual_roles(part)
    return Stage(*with_pins_held(part, roles)), wiring.polarity


def fitted_to_files(scenario: Scenario, part: Part) -> tuple[Part, dict[str, Any]]:
    """Kept, since a job or the app may load its device many times."""
    stage, polarity = as_measured(scenario, part)
    files = [read_touchstone(path, ports=2) for path in scenario.device.measured]
    contents = [(path.name, path.read_bytes()) for path in scenario.device.measured]
    key = hash((repr(stage.part), stage.pins, *contents))
    if key not in _FITS:
        fit, summary = fit_to_files(stage, [(data, bias_of(data, polarity)) for data in files])
        if len(_FITS) >= _MOST_FITS:
            _FITS.clear()
        _FITS[key] = fit.applied(part), summary
    return _FITS[key]


def _check_measured(scenario: Scenario, data: NetworkData) -> None:
    table = scenario.device
    try:
        s = data.s_at(scenario.frequencies_hz)
    except InputError as error:
        name = data.path.name if data.path else ""
        raise blame(scenario, "spec.frequency", f"{name}: {error.cause} It is never extrapolated.") from None
    if not s[:, 1, 0].all():
        raise InputError("its S21 is zero, so nothing passes through it.", data.path)
    if table.common_lead_h:
        raise blame(
            scenario, "device.common_lead", "measured data holds its own grounding; none can be added."
        )
    if table.pins not in (None, ("output", "input", *["common"] * (len(table.pins or ()) - 2))):
        raise blame(
            scenario, "device.pins", "in a Touchstone file, port 1 is the input and port 2 the output."
        )


def _coarse_grid(scenario: Scenario, data: NetworkData) -> list[str]:
    grid, s21 = data.frequencies_hz, data.s[:, 1, 0]
    warnings = []
    for hertz in scenario.frequencies_hz:
        above = int(np.searchsorted(grid, hertz))
        if np.isclose(grid, hertz, rtol=1e-6).any():
            continue
        if (turn := abs(np.angle(s21[above] * s21[above - 1].conj(), deg=True))) > _WIDEST_TURN_DEG:
            low, high = (format_quantity(f, "Hz") for f in grid[above - 1 : above + 1])
            warnings.append(
                f"S21 turns by {turn:.0f}° from {low} to {high}, so values between are uncertain."
            )
    s = np.abs(data.s_at(scenario.frequencies_hz))
    if (s[:, 0, 1] > np.maximum(1, s[:, 1, 0])).all():
        warnings.append("S12 shows gain, and more than S21. The ports look swapped.")
    return list(dict.fromkeys(warnings))


def _unused_keys(scenario: Scenario) -> list[str]:
    search, table = scenario.document.get("search", {}), scenario.device
    given = {
        **{
            f"search.{key}": key in search for key in ("output_voltage", "quiescent_current", "input_voltage")
        },
        "device.part": table.part,
        "device.input_feed": table.input_feed_ohm,
        "device.temperature": table.temperature_c != DeviceTable.temperature_c,
    }
    unused = [key for key, value in given.items() if value]
    return (
        [f"Measured data is at its own bias and temperature. Not used: {listed(unused)}."] if unused else []
    )
