"""A finished amplifier over frequency and over drive, for plots."""

from typing import Any

import numpy as np

from designer.analysis.linearity import conducts, two_tone_sweep
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.stability import StabilityReport, log_grid
from designer.circuit.small_signal import SmallSignal, squared
from designer.device.transistor import MeasuredTransistor
from designer.scenario.figures import INTERCEPTS
from instrument.common.arrays import Reals
from instrument.common.units import db
from instrument.errors import SolveError

_BAND_POINTS = 81
_DRIVES_DB = (-20, -15, -12, -9, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4.5, *range(6, 46, 2))
_DEEPEST_DB = 4.0  # of compression, where a power sweep ends


def curves(simulated: SimulatedCircuit, stability: StabilityReport | None) -> dict[str, Any]:
    found = {
        "band": _band(simulated),
        "wide": stability and _wide(simulated, stability),
        "power": _power(simulated),
        "two_tone": _two_tone(simulated) if stability is None or stability.stable else None,
    }
    return {name: curve for name, curve in found.items() if curve}


def _rounded(columns: dict[str, Any]) -> dict[str, Any]:
    return {key: [float(f"{value:.7g}") for value in np.ravel(column)] for key, column in columns.items()}


def _small_signal(hertz: Reals, answer: SmallSignal) -> dict[str, Any]:
    return {
        "frequency_hz": hertz,
        "gain_db": db(squared(answer.s21)),
        "input_return_loss_db": -db(squared(answer.s11)),
        "output_return_loss_db": -db(squared(answer.s22)),
    }


def _band(simulated: SimulatedCircuit) -> dict[str, Any]:
    rest, context = simulated.rest, simulated.rest.context
    (low, high), transistor = context.library.band_hz, context.transistor
    if transistor.band_hz and not (isinstance(transistor, MeasuredTransistor) and transistor.readings):
        beyond = max(0.2 * context.library.hertz - (high - low) / 2, 0.25 * (high - low))
        low, high = np.clip([max(low - beyond, low / 2), high + beyond], *transistor.band_hz)
    hertz = np.unique(np.linspace(low, high, _BAND_POINTS))
    answer = rest.small_signal(hertz)
    columns = _small_signal(hertz, answer)
    if noises := rest.transistors(hertz, noise=True)[1]:
        columns["noise_figure_db"] = db(answer.noise_factor(noises, context.kelvin(), slice(None)))
    return _rounded(columns)


def _wide(simulated: SimulatedCircuit, found: StabilityReport) -> dict[str, Any]:
    hertz = np.union1d(log_grid(found.from_hz, found.to_hz, 60), [found.least_mu_hz])
    answer = simulated.rest.small_signal(hertz)
    return _rounded(_small_signal(hertz, answer) | {"mu": answer.mu})


def _two_tone(simulated: SimulatedCircuit) -> dict[str, Any] | None:
    """At the middle point, where an intercept is asked for."""
    rest, context = simulated.rest, simulated.rest.context
    if INTERCEPTS.isdisjoint(context.linearity_lines) or not conducts(rest):
        return None
    hertz = float(context.hertz[len(context.hertz) // 2])
    where = {"frequency_hz": hertz, "spacing_hz": context.scenario.tone_spacing_hz}
    return where | _rounded(sweep) if (sweep := two_tone_sweep(rest, hertz)) else None


def _power(nominal: SimulatedCircuit) -> dict[str, Any] | None:
    """At the middle point. It ends deep in compression, or where the solver does."""
    if nominal.driven is None:
        return None
    spec_hz, simulated = nominal.rest.context.hertz, None
    hertz = spec_hz[[len(spec_hz) // 2]]
    drive_dbm = np.interp(hertz, nominal.hertz, nominal.drive_dbm[0])[None]
    columns: dict[str, list[float]] = {
        key: [] for key in ("output_power_dbm", "gain_db", "efficiency_pct", "compression_db")
    }
    for rise in _DRIVES_DB:
        try:
            simulated = SimulatedCircuit(nominal.rest, hertz, drive_dbm + rise, simulated)
        except SolveError:
            break
        for key, column in columns.items():
            column.append(simulated.figures[key].item())
        if rise >= 2 and columns["compression_db"][-1] > _DEEPEST_DB:
            break
    drives = drive_dbm.item() + np.array(_DRIVES_DB[: len(columns["gain_db"])])
    return (
        {"frequency_hz": hertz.item()} | _rounded({"drive_dbm": drives, **columns}) if drives.size else None
    )
