"""A card fitted to Touchstone files, and judged on what the fit did not see."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from designer.device.fitting.evidence import Biased, Evidence, SmallSignalData
from designer.device.fitting.solve import Fitted, fitted, median_errors, uncertainty
from designer.device.stated_bias import stated_bias
from designer.engine.stage import Stage
from instrument.common.arrays import Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.errors import InputError, SolveError
from instrument.rf.touchstone import NetworkData

MOST_FILES = 12
_FITTED_POINTS, _JUDGED_POINTS = 20, 120  # of a file, at most
_LEAST_POINTS = 4
_INDEPENDENT_POINTS = 6  # a sweep's errors are smooth, so it weighs like this many readings (heuristic)
_ROUNDS = 14
_POOR = {"s21_db": 0.5, "s11": 0.08, "s22": 0.08}


def bias_of(data: NetworkData, direction: float) -> Biased:
    """`direction` is the sign of the card's output voltage."""
    if (stated := stated_bias(data)) is None:
        raise InputError("it states no bias. Add a comment such as: ! VCE = 3 V, IC = 15 mA", data.path)
    volts = float(np.copysign(stated.output_voltage_v, direction))
    return Biased(volts, stated.quiescent_current_a, stated.input_voltage_v)


def fit_to_files(
    stage: Stage,
    files: Sequence[tuple[NetworkData, Biased]],
    each_round: Callable[[], None] = lambda: None,
) -> tuple[Fitted, dict[str, Any]]:
    """The fit, and the result object's `card_fit`."""
    if not 1 <= len(files) <= MOST_FILES:
        raise InputError(f"a fit takes from 1 to {MOST_FILES} files, not {len(files)}.")
    shown, unseen = zip(*(_split(stage, *each) for each in files), strict=True)
    hertz = float(np.median(np.concatenate([each.hertz for each in shown])))

    def fit(chosen: Sequence[SmallSignalData]) -> Fitted:
        evidence: list[Evidence] = [*chosen, *(each.bias for each in chosen)]
        return fitted(stage, evidence, hertz, _ROUNDS, each_round)

    whole = fit(shown)
    names = [data.path.name if data.path else "the data" for data, _ in files]
    checks = [whole.compared("At frequencies left out of the fit", unseen)]
    biases = [(each.bias.amps, each.bias.output_v) for each in shown]
    notes, warnings = [], [warning for data, _ in files for warning in data.warnings]
    if len(distinct := sorted(set(biases))) == 1:
        notes.append(f"It was fitted at {_bias_text(*biases[0])} only, so other biases are not checked.")
    else:
        out = distinct[len(distinct) // 2]
        without = fit([each for each, bias in zip(shown, biases, strict=True) if bias != out])
        judged = [each for each, bias in zip(unseen, biases, strict=True) if bias == out]
        checks.append(without.compared(f"At {_bias_text(*out)}, by a fit without that bias", judged))
    notes.append("Small-signal data says little of compression: that still rests on the vendor's values.")
    for name, each in zip(names, unseen, strict=True):
        errors = median_errors(whole.after, [each])
        if any(errors.get(key, 0.0) > most for key, most in _POOR.items()):
            warnings.append(
                f"The fitted card is still {errors['s21_db']:.2f} dB from {name} in S21, and "
                f"{errors['s11']:.3f} in S11. Check the part, the bias and the pins. At that bias, trust "
                "the file: it can serve as device.file."
            )
    if whole.far:
        warnings.append(
            f"The fit moved {listed(whole.far)} further than parts vary. The files may hold a fixture, or "
            "be of another part; away from what was measured, do not rely on the fitted card."
        )
    return whole, {
        "fitted_to": listed(names, most=MOST_FILES),
        "checks": checks,
        "uncertainty": uncertainty(median_errors(whole.after, unseen)),
        "changes": whole.parameters.changes(whole.steps),
        "curves": [
            whole.curves(name, each) | {"noise": whole.noise_curves(*file)}
            for name, each, file in zip(names, unseen, files, strict=True)
        ],
        "notes": notes,
        "warnings": warnings,
    }


def _bias_text(amps: float, volts: float) -> str:
    return f"{format_quantity(volts, 'V')} and {format_quantity(amps, 'A')}"


def _split(stage: Stage, data: NetworkData, bias: Biased) -> tuple[SmallSignalData, SmallSignalData]:
    """What the fit sees, and what it is judged on. They share no frequency."""
    if (data.frequencies_hz > 0).sum() < _LEAST_POINTS:
        raise InputError(f"a fit needs at least {_LEAST_POINTS} frequencies above 0 Hz.", data.path)
    if not data.s[:, 1, 0].any():
        raise InputError("its S21 is zero, so nothing passes through it.", data.path)
    if (np.abs(data.s[:, 0, 1]) > np.abs(data.s[:, 1, 0])).mean() > 0.8:
        raise InputError("its S12 is larger than its S21. The ports look swapped.", data.path)
    try:
        bias.point(stage)
    except SolveError as error:
        raise InputError(f"the card has no such bias: {error}.", data.path) from None
    halves = []
    for rows, noise_rows in zip(_halves(data.frequencies_hz), _halves(data.noise_hz), strict=True):
        noise_hz = data.noise_hz[noise_rows]
        noise = data.noise_at(noise_hz) if len(noise_hz) else None
        halves.append(SmallSignalData(bias, data.frequencies_hz[rows], data.s[rows], noise_hz, noise))
    weight = min(1.0, float(np.sqrt(_INDEPENDENT_POINTS / len(halves[0].hertz))))
    return replace(halves[0], weight=weight), halves[1]


def _halves(hertz: Reals) -> tuple[Any, Any]:
    def thinned(rows: Any, most: int) -> Any:
        return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]

    rows = np.flatnonzero(hertz > 0)
    seen = thinned(rows[::2], _FITTED_POINTS)
    return seen, thinned(np.setdiff1d(rows, seen), _JUDGED_POINTS)
