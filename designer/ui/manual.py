"""The manual panel's job. Every setting goes through the guard, as a search's does."""

import queue
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from designer.jobs.default_point import as_reflection, middle_bias, middle_drive
from designer.jobs.session import Session, open_session
from designer.report.text import figure_text
from designer.runs.exports import write_measured_s
from designer.runs.points import bias_object, measured_point
from designer.runs.result import Result
from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES
from designer.ui.job import Job
from designer.ui.scenario_editor import Checked
from instrument.common.quantities import format_quantity, parse_quantity
from instrument.errors import InputError, MeasurementError, Refused
from instrument.interface.bench import Side, SupplyReading
from instrument.interface.readings import BiasRequest, Method, Reading, Setting, SMeasurement

UNATTENDED_S = 600.0
_WAKE_S, _REREAD_S = 0.1, 1.0
_REACHED = 1e-3  # in Γ
# Each field's label and unit.
KNOBS = {
    "output_voltage": ("Output voltage", "V"),
    "quiescent_current": ("Quiescent current", "A"),
    "input_voltage": ("Input voltage", "V"),
    "drive": ("Drive", "dBm"),
}


class ManualJob(Job):
    """While a setting stands it is read again every second, so that the guard sees a device run away."""

    def __init__(self, scenario: Scenario, bench: Path | None, seed: int, knobs: dict[str, str]) -> None:
        super().__init__("manual", "Manual panel", lambda job: self._serve(scenario, seed), bench, scenario)
        self.knobs = knobs  # as they stood at first; the set-up may be edited meanwhile
        self.reading: Reading | None = None
        self.measured: SMeasurement | None = None
        self.refusal = ""
        self.supplies: list[SupplyReading] | None = None  # None until read, and while a setting is applied
        self.simulated = bench is None
        self._orders: queue.SimpleQueue[tuple[Setting, Method | None]] = queue.SimpleQueue()

    def order(self, setting: Setting, method: Method | None = None) -> None:
        """With a method, S is measured too."""
        self._orders.put((setting, method))

    @property
    def is_powered(self) -> bool:
        """Unless the supplies were read back as off."""
        return self.running and (self.supplies is None or any(one.on for one in self.supplies))

    def supply_text(self) -> str:
        if (supplies := self.supplies) is None:
            return "A setting is being applied, so the bias may be on."
        if not any(one.on for one in supplies):
            return "Bias is off. RF is off between readings."
        first, second = supplies
        output = f"{figure_text(second.volts, 'V')} and {figure_text(abs(second.amps), 'A')} at the output"
        cut_off = self.reading is None or self.reading.rejected
        state = "The device is cut off, but its supplies are still on" if cut_off else "Bias is on"
        return f"{state}: {output}, {figure_text(first.volts, 'V')} at the input. Stop switches them off."

    def _serve(self, scenario: Scenario, seed: int) -> None:
        wanted = sorted({FIGURES[line.name].key for line in scenario.spec} & ON_REQUEST)
        with open_session(scenario, self.bench, seed, **self.hooks) as session:
            self.simulated = session.guard.info.simulated
            standing, read_at = None, 0.0
            while time.monotonic() - self.seen_at < UNATTENDED_S:
                self.check_stop()
                if not self._orders.empty():
                    self.supplies = None
                    standing = self._carry_out(session, *self._orders.get(), wanted)
                elif standing and self.reading and time.monotonic() - read_at > _REREAD_S:
                    # The slow meters are left out, so their figures stay as they were first read.
                    kept = {key: value for key, value in self.reading.figures.items() if key in wanted}
                    standing = self._read(session, standing, [], kept)
                else:
                    time.sleep(_WAKE_S)
                    continue
                guard, read_at = session.guard, time.monotonic()
                self.supplies = [guard.read_supply(side) for side in Side] if guard.plan else []
            self.refusal = "No page was open for ten minutes, so the bench was powered down."

    def _carry_out(
        self, session: Session, setting: Setting, method: Method | None, wanted: list[str]
    ) -> Setting | None:
        self.refusal, self.measured = "", None
        try:
            _check_reach(session, setting)
            standing = self._read(session, setting, wanted, {})
            if standing is None or method is None:
                return standing
            (measured,) = session.rig.measure_all([setting], method)  # which leaves the device unpowered
            if measured.reading.rejected:
                self.reading = measured.reading
            else:
                self.measured = measured
            return None
        except (Refused, InputError, MeasurementError) as error:
            session.guard.back_off()
            self.refusal, self.reading = str(error), None
            return None

    def _read(
        self, session: Session, setting: Setting, wanted: list[str], kept: dict[str, float]
    ) -> Setting | None:
        """The setting, if it still stands. One that the guard backed off from is not applied again."""
        reading = session.rig.read(setting, wanted)
        if not reading.rejected:
            reading.figures.update(kept | reading.figures)
        self.reading = reading
        return None if reading.rejected else setting


def defaults(checked: Checked) -> dict[str, str]:
    """The middle of the scenario's ranges, for the knobs that it has."""
    assert checked.scenario is not None and checked.device is not None
    bias, drive = middle_bias(checked.scenario, checked.device)[0], middle_drive(checked.scenario)[0]
    levels = (bias.output_voltage_v, bias.quiescent_current_a, bias.input_voltage_v) if bias else (None,) * 3
    values = dict(zip(KNOBS, (*levels, drive), strict=True))
    return {name: format_quantity(v, KNOBS[name][1]) for name, v in values.items() if v is not None}


def setting_of(scenario: Scenario, hertz: float, typed: Mapping[str, str]) -> Setting:
    """`typed` holds the text of the knobs, and of `source` and `load`."""
    values = {}
    for name, (label, unit) in KNOBS.items():
        try:
            values[name] = parse_quantity(typed[name], unit) if name in typed else None
        except InputError as error:
            raise InputError(error.cause, place=label) from None
    volts, drive = values["output_voltage"], values["drive"]
    _check_ranges(scenario, volts, drive)
    bias = None if volts is None else BiasRequest(volts, values["quiescent_current"], values["input_voltage"])
    source, load = (
        as_reflection(typed[side] or None, f"{side.capitalize()} Γ") for side in ("source", "load")
    )
    return Setting(hertz, bias, drive, source, load)


def as_result(measured: SMeasurement, scenario: Scenario, simulated: bool) -> Result:
    z0 = scenario.measurement.z0
    head = {"name": scenario.name, "method": measured.method, "simulated": simulated, "z0_ohm": z0}
    return Result(
        head | {"bias": bias_object(measured.reading.bias), "points": [measured_point(measured, z0)]}
    )


def as_touchstone(result: Result) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        return write_measured_s(result, Path(folder) / "measured.s2p").read_bytes()


def _check_ranges(scenario: Scenario, volts: float | None, drive: float | None) -> None:
    """Where the guard has no limit to go by, the search's range keeps a slip of the hand off the device."""
    search, wider = scenario.search, "Widen its range on the Set-up page first."
    if drive is not None and search.drive_dbm and drive > search.drive_dbm.max:
        raise InputError(f"The set-up allows {search.drive_dbm.max:g} dBm at most. {wider}", place="Drive")
    if volts is not None and (span := search.output_voltage_v):
        far = max(span.min, span.max, key=abs)
        if volts * far < 0 or (scenario.limits.peak_output_voltage is None and abs(volts) > abs(far)):
            raise InputError(f"The set-up allows 0 to {far:g} V. {wider}", place="Output voltage")


def _check_reach(session: Session, setting: Setting) -> None:
    for side, name, gamma in zip(Side, ("source", "load"), (setting.source, setting.load), strict=True):
        nearest = session.rig.nearest(side, setting.frequency_hz, gamma)
        if abs(nearest - gamma) > _REACHED:
            raise Refused(f"At that angle the {name} tuner reaches |Γ| = {abs(nearest):.3f} at most.")
