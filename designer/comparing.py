"""How well a card agrees with its vendor's measured S-parameters and noise."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from designer.device import Device, load_device
from designer.operating import middle_bias
from designer.scenario import builtin
from designer.scenario.load import as_scenario, from_document
from designer.scenario.model import Scenario, SearchTable
from designer.simulation import operating_point
from instrument.arrays import Complexes, Reals
from instrument.circuit.spice.library import list_parts
from instrument.circuit.stage import Stage
from instrument.errors import InputError
from instrument.options.table import at_key
from instrument.readings import BiasRequest
from instrument.rf.noise import NoiseParameters, noise_factor
from instrument.rf.touchstone import NetworkData, is_touchstone, read_touchstone
from instrument.rf.units import db
from instrument.text.quantities import format_quantity, parse_quantity

FORMAT = 1
MOST_FREQUENCIES = 500  # a denser file is thinned evenly
# About what nine in ten vendors' cards reach.
CLOSE_S21_DB, CLOSE_REFLECTION, CLOSE_S12_DB, CLOSE_NOISE_DB = 1.0, 0.15, 3.0, 0.5
ERRORS = {
    "s21_db": ("|S21|", "dB"),
    "s21_deg": ("Angle of S21", "°"),
    "s12_db": ("|S12|", "dB"),
    "s11": ("S11", ""),
    "s22": ("S22", ""),
    "nfmin_db": ("NFmin", "dB"),
    "nf50_db": ("Noise figure in 50 Ω", "dB"),
    "gamma_opt": ("Γopt", ""),
}
_AMOUNT = r"\s*[=:_]?\s*-?(\d+(?:[.,]\d+)?\s*"
_VOLTS = (rf"(?<![a-z])v_?(?:ce|ds|d|c){_AMOUNT}m?v)", r"(?<![a-z\d.])(\d+(?:[.p]\d+)?v\d*)(?![a-z])")
_AMPS = (rf"(?<![a-z])i_?(?:ce?|dsq?|dq?){_AMOUNT}[mu]?a)", r"(?<![a-z\d.])(\d+(?:[.p]\d+)?ma)(?![a-z\d])")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The card is simulated at the file's own frequencies, so nothing is interpolated."""

    part: str
    volts: float
    amps: float
    card: NetworkData
    measured: NetworkData
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def errors(self) -> dict[str, Reals]:
        """The card less the file, or their distance on the chart. What the file lacks is left out."""
        ours, theirs = self.card.s, self.measured.s
        with np.errstate(all="ignore"):
            ratio = ours / theirs
            found = {
                "s21_db": db(np.abs(ratio[:, 1, 0]) ** 2),
                "s21_deg": np.angle(ratio[:, 1, 0], deg=True),
                "s12_db": db(np.abs(ratio[:, 0, 1]) ** 2),
                "s11": np.abs(ours - theirs)[:, 0, 0],
                "s22": np.abs(ours - theirs)[:, 1, 1],
            }
        if not theirs[:, :, 1].any():
            del found["s12_db"], found["s22"]
        if self.card.noise is not None and self.measured.noise is not None:
            a, b = self.card.noise, self.measured.noise
            found["nfmin_db"] = db(a.fmin / b.fmin)
            found["nf50_db"] = db(noise_factor(a, 0) / noise_factor(b, 0))
            found["gamma_opt"] = np.abs(a.gamma_opt - b.gamma_opt)
        return found

    def summary(self) -> dict[str, dict[str, float]]:
        """Each error's median and worst size, and the frequency of the worst."""
        summary = {}
        for key, error in self.errors().items():
            hertz = self.card.frequencies_hz if key.startswith("s") else self.card.noise_hz
            if (finite := np.isfinite(error)).any():
                size, hertz = np.abs(error[finite]), hertz[finite]
                worst = {"worst": float(size.max()), "worst_at_hz": float(hertz[size.argmax()])}
                summary[key] = {"median": float(np.median(size)), **worst}
        return summary

    def rows(self) -> list[list[str]]:
        """The summary as text, under a row of headings."""
        rows = [["Error in", "Median", "Worst", "at"]]
        for key, figures in self.summary().items():
            label, unit = ERRORS[key]
            form = {"dB": "{:.2f} dB", "°": "{:.1f}°", "": "{:.3f}"}[unit]
            sizes = (form.format(figures[which]) for which in ("median", "worst"))
            rows.append([label, *sizes, format_quantity(figures["worst_at_hz"], "Hz")])
        return rows

    def close_span(self) -> tuple[float, float] | None:
        """The longest run of the file's frequencies over which S21, S11 and S22 are all close."""
        errors = self.errors()
        reflections = np.maximum(errors["s11"], errors.get("s22", 0))
        close = (np.abs(errors["s21_db"]) <= CLOSE_S21_DB) & (reflections <= CLOSE_REFLECTION)
        runs = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2)
        if not len(runs):
            return None
        first, beyond = runs[np.diff(runs).argmax()]
        return float(self.card.frequencies_hz[first]), float(self.card.frequencies_hz[beyond - 1])

    @property
    def verdict(self) -> str:
        close = f"within {CLOSE_S21_DB:g} dB in S21 and {CLOSE_REFLECTION:g} in S11 and S22"
        if span := self.close_span():
            low, high = (format_quantity(hertz, "Hz") for hertz in span)
            text = f"The card is {close} " + (f"from {low} to {high}." if low != high else f"at {low}.")
        else:
            text = f"The card is nowhere {close}. Check the part, the bias and the pins."
        if (feedback := self.summary().get("s12_db", {}).get("median", 0)) > CLOSE_S12_DB:
            text += f" Its S12 is typically {feedback:.0f} dB off, so do not rely on its stability."
        if abs(noise := float(np.median(self.errors().get("nfmin_db", 0)))) > CLOSE_NOISE_DB:
            text += f" Its NFmin is typically {abs(noise):.1f} dB too {'high' if noise > 0 else 'low'}."
        return text

    def to_dict(self) -> dict[str, Any]:
        def pairs(values: Complexes) -> Any:
            return np.stack([values.real, values.imag], axis=-1).tolist()

        points = zip(
            self.card.frequencies_hz.tolist(), pairs(self.card.s), pairs(self.measured.s), strict=True
        )
        span = self.close_span()
        return {
            "format": FORMAT,
            "part": self.part,
            "bias": {"output_voltage_v": self.volts, "quiescent_current_a": self.amps},
            "verdict": self.verdict,
            "close_hz": list(span) if span else None,
            "errors": self.summary(),
            "points": [{"frequency_hz": f, "s": ours, "measured_s": theirs} for f, ours, theirs in points],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def compare_card(
    scenario: Scenario | str | Path,
    measured: NetworkData | str | Path,
    *,
    output_voltage: float | str | None = None,
    current: float | str | None = None,
) -> Comparison:
    """The card of a scenario against a measured Touchstone file.

    The bias is the one given, or else the one that the file states, or else the scenario's.
    """
    scenario = as_scenario(scenario)
    data = measured if isinstance(measured, NetworkData) else read_touchstone(measured, ports=2)
    if scenario.device.file is None or is_touchstone(scenario.device.file):
        raise InputError("a comparison needs a SPICE card.", scenario.path, "device.file")
    device = load_device(scenario)
    stage = device.model
    assert isinstance(stage, Stage)
    request, notes = _bias(scenario, device, data, output_voltage, current)
    if scenario.device.common_lead_h or (device.bias_plan and device.bias_plan.input_carries_output_current):
        notes.append(
            "The card has the scenario's pins and common lead, which the measurement may not have had."
        )
    resting = operating_point(stage, request, scenario)
    data = _thinned(data)
    noise = stage.noise(resting, data.noise_hz) if data.has_noise else None
    s = stage.s(resting, data.frequencies_hz, pure_delay=True)
    card = NetworkData(data.frequencies_hz, s, data.noise_hz, noise)
    volts, amps = request.output_voltage_v, abs(float(resting.current_a[1]))
    return Comparison(stage.part.name, volts, amps, card, data, tuple(notes), device.warnings + data.warnings)


def scenario_of_card(card: str | Path, measured: str | Path, overrides: dict[str, Any]) -> Scenario:
    """The least scenario around a SPICE file. Of several parts, the one that `measured` is named after."""
    path = Path(card)
    words = re.split(r"[^a-z0-9]", Path(measured).stem.lower())
    named = [name for name in list_parts(path) if name.lower() in words]
    device = {"file": path.name, "part": named[0] if len(named) == 1 else None}
    return from_document({"spec": {"frequency": "1 GHz"}, "device": device}, path.parent, overrides=overrides)


def is_scenario(source: str) -> bool:
    return source.lower().endswith(".toml") or (
        source.lower() in builtin.names() and not Path(source).is_file()
    )


def stated_bias(data: NetworkData) -> tuple[float, float] | None:
    """The output's volts and amperes, unsigned, where the comments or the name give just one of each."""
    name = data.path.stem if data.path else ""
    for text, form in (("\n".join(data.comments), 0), (name, 0), (name, 1)):
        volts, amps = (
            _amounts(patterns[form], text, unit) for patterns, unit in ((_VOLTS, "V"), (_AMPS, "A"))
        )
        if len(volts) == len(amps) == 1:
            return volts.pop(), amps.pop()
    return None


def _amounts(pattern: str, text: str, unit: str) -> set[float]:
    """In names, 5V0 and 2p5V have a letter for their point."""
    written = re.findall(pattern, text.lower().replace("µ", "u"))
    plain = (re.sub(r"v(\d+)$", r".\1v", re.sub("[p,]", ".", word)) for word in written)
    return {parse_quantity(word, unit) for word in plain} - {0.0}


def _bias(
    scenario: Scenario, device: Device, data: NetworkData, volts: float | str | None, amps: float | str | None
) -> tuple[BiasRequest, list[str]]:
    assert device.bias_plan is not None
    stated = stated_bias(data)
    notes: list[str] = []
    if stated is None and volts is None and amps is None and scenario.search != SearchTable():
        request, notes = middle_bias(scenario, device)
        assert request is not None
        return request, [
            "The file states no bias, so the scenario's is used. It may not be the file's.",
            *notes,
        ]
    if volts is None or amps is None:
        if stated is None:
            raise InputError("it states no bias. Give the output's voltage and current.", data.path)
        taken = {(True, True): "bias", (True, False): "voltage"}.get((volts is None, amps is None), "current")
        notes.append(f"The {taken} is the one that the file states.")
        volts, amps = stated[0] if volts is None else volts, f"{stated[1]!r} A" if amps is None else amps
    with at_key(None, "voltage"):
        size_v = abs(parse_quantity(volts, "V"))
    with at_key(None, "current"):
        size_a = abs(parse_quantity(amps, "A"))
    if not size_v or not size_a:
        raise InputError("the voltage and the current must be above zero.", place="bias")
    span = scenario.search.output_voltage_v
    return BiasRequest(
        float(np.copysign(size_v, span.middle if span else device.bias_plan.direction)), size_a
    ), notes


def _thinned(data: NetworkData) -> NetworkData:
    """Without DC, which the bias tees block."""

    def kept(hertz: Reals) -> Any:
        above = np.flatnonzero(hertz > 0)
        return above[:: -(-len(above) // MOST_FREQUENCIES) or 1]

    rows, noise_rows = kept(data.frequencies_hz), kept(data.noise_hz)
    if not len(rows):
        raise InputError("it holds no data above 0 Hz.", data.path)
    noise: NoiseParameters | None = data.noise_at(data.noise_hz[noise_rows]) if len(noise_rows) else None
    hertz, noise_hz = data.frequencies_hz[rows], data.noise_hz[noise_rows]
    return replace(data, frequencies_hz=hertz, s=data.s[rows], noise_hz=noise_hz, noise=noise)
