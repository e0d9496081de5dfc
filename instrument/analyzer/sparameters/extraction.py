"""From a state's captures to S and the targets, each with its uncertainty, and to what should be doubted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from instrument.analyzer.correction.deembedding import Deembedder, Waves
from instrument.analyzer.receivers.raw_waves import BOTH, RawWaves
from instrument.analyzer.receivers.uncertainty import radius
from instrument.analyzer.sparameters import equations, probes, schedules
from instrument.analyzer.sparameters.equations import OneSignal, TwoSignal
from instrument.analyzer.sparameters.schedules import Record
from instrument.analyzer.state import State
from instrument.common.arrays import Complexes
from instrument.errors import MeasurementError
from instrument.interface.bench import Side
from instrument.interface.readings import Method, Reading, SMeasurement
from instrument.safety.guard import Guard

SMALL_REFLECTION = 0.2  # a smaller one's error is judged against this
_MATCHED = 0.03
_OFF_THE_MAP = 0.04
_LARGE_CONJUGATE = 0.1
_LARGE_CROSS_CHECK = 0.01
_LARGE_UNCERTAINTY = 0.08  # the paper's, with no correction
_UNDRIVEN_ERROR = (
    0.25  # heuristic: what drive changes S12 and S22 by, and again for each decibel of compression
)
_UNDETERMINED = 0.4  # an entry's 95 % radius, over its size or over 1


class Singular(MeasurementError):
    """The readings leave S open."""


def scales(s: Complexes) -> Any:
    """What each entry's error is judged against: its own size, or 0.2 for a smaller reflection."""
    return np.maximum(np.abs(s), SMALL_REFLECTION * np.eye(2) + 1e-3 * (1 - np.eye(2)))


def distance(s: Complexes, reference: Complexes) -> float:
    """The largest relative difference of an entry."""
    return float((np.abs(s - reference) / scales(reference)).max())


def magnitude_and_phase_errors(s: Complexes, true: Complexes) -> tuple[Any, Any]:
    """Each entry's relative error in size, and its error in radians.

    A small reflection has no phase to speak of, so its whole vector error stands for both.
    """
    small = np.abs(true) < scales(true)
    vector = np.abs(s - true) / scales(true)
    magnitude = np.abs(np.abs(s) - np.abs(true)) / scales(true)
    return np.where(small, vector, magnitude), np.where(small, vector, np.abs(np.angle(s * true.conj())))


def _column(deembedder: Deembedder, captures: Sequence[RawWaves], source: Side) -> Any:
    """b1 and b2 over one source's injected wave."""
    return np.mean(
        [[b / waves.g[source] for b in waves.b] for waves in map(deembedder.waves, captures)], axis=0
    )


def one_signal(record: Record, deembedder: Deembedder, reverse: Any = None) -> OneSignal:
    """`reverse` is a probe's answer, where that stands in for the output source alone."""
    h, forward = deembedder.reflections, _column(deembedder, record.forward, Side.INPUT)
    if reverse is None:
        reverse = _column(deembedder, record.reverse, Side.OUTPUT)
    return OneSignal(
        forward[0] / (1 + h[0] * forward[0]), reverse[1] / (1 + h[1] * reverse[1]), reverse[0], forward[1]
    )


def adequate(one: OneSignal, both: Sequence[Waves], h: Sequence[Any]) -> Complexes:
    """(21) to (23) at each phase of the output source, then the mean."""
    return np.mean([equations.adequate(one, w.b[1] / w.a[1], w.g[0] / w.g[1], h) for w in both], axis=0)


def measurement(reading: Reading, method: Method, s: Complexes, h: Any) -> SMeasurement:
    """From draws of S and of the targets."""
    finite = np.isfinite(s).all() and np.isfinite(h).all()
    if not finite or (radius(s) > _UNDETERMINED * np.maximum(np.abs(s[0]), 1)).any():
        raise Singular(
            f"The readings of the {method} method do not determine S in this state. The signals may be too "
            "weak, the device on the edge of oscillation, or a source not following its phase steps."
        )
    source, load = h
    targets = complex(source[0]), complex(load[0]), float(radius(source)), float(radius(load))
    return SMeasurement(reading, method, s[0], radius(s), *targets)


def small_signal(record: Record, deembedder: Deembedder) -> SMeasurement:
    with np.errstate(all="ignore"):
        h = deembedder.reflections
        s = equations.from_one_signal(one_signal(record, deembedder), h)
    return measurement(record.reading, record.method, s, h)


def nominal_s(guard: Guard, state: State) -> Complexes:
    """Small-signal S, read now, with the tuners where their maps put them."""
    guard.rf_off()
    deembedder = state.deembedder
    return equations.from_one_signal(
        one_signal(schedules.small_signal(guard, state), deembedder), deembedder.reflections
    )


def extract(record: Record, deembedder: Deembedder) -> SMeasurement:
    with np.errstate(all="ignore"):
        found = _adequate(record, deembedder) if record.probed else _small_signal_method(record, deembedder)
    return replace(found, warnings=(*found.warnings, *_warnings(found, record)))


def _adequate(record: Record, deembedder: Deembedder) -> SMeasurement:
    h, answer = deembedder.reflections, probes.vanishing(deembedder, record.probed)
    one = one_signal(record, deembedder, answer.direct)
    s = adequate(one, [deembedder.waves(capture) for capture in record.both], h)
    found = cross_checked(
        measurement(record.reading, record.method, s, h), s - equations.from_one_signal(one, h)
    )
    conjugate = abs(answer.conjugate[1][0]) * abs(1 - one.gamma2[0] * h[1][0]) ** 2
    return replace(found, conjugate_term=float(conjugate), probe_dbc=record.probe_dbc)


def cross_checked(found: SMeasurement, gaps: Complexes) -> SMeasurement:
    """`gaps` are draws of the distance between (21) to (23) and the form that needs no Γ21."""
    sizes, noise = np.abs(gaps[0]) / scales(found.s), radius(gaps) / scales(found.s)
    warnings = found.warnings
    if (sizes > np.maximum(_LARGE_CROSS_CHECK, 2 * noise)).any():
        warnings += (
            f"The cross-check misses by {100 * sizes.max():.1f} %, so S alone describes this state poorly: "
            "the probe may be too strong, the phases drifting, or the calibration stale.",
        )
    return replace(found, cross_check=float(sizes.max()), warnings=warnings)


def _small_signal_method(record: Record, deembedder: Deembedder) -> SMeasurement:
    h, patched = deembedder.reflections, None
    one = one_signal(record, deembedder)
    if record.method is Method.ONE_SIGNAL:
        found = measurement(record.reading, record.method, equations.from_one_signal(one, h), h)
        depth = record.driven * (1 + abs(record.reading.figures.get("compression_db", 0.0)))
        return replace(
            found, s_uncertainty=found.s_uncertainty + _UNDRIVEN_ERROR * depth * scales(found.s) * [0, 1]
        )
    both = [deembedder.waves(capture) for capture in record.both]
    gammas = [[w.b[i] / w.a[i] for w in both] for i in BOTH]
    # Γ'im: what the same two signals give with the planes joined.
    joined = [[(w.g[1 - i] + h[1 - i] * w.g[i]) / (w.g[i] + h[i] * w.g[1 - i]) for w in both] for i in BOTH]

    def sides(ratio: Callable[[Any, int], Any]) -> list[TwoSignal]:
        return [TwoSignal(gammas[i], [ratio(thru, i) for thru in joined[i]]) for i in BOTH]

    exact = sides(lambda thru, i: equations.source_ratio(thru, h[i], h[1 - i]))
    if record.method is Method.CLASSICAL:
        s = equations.classical(one)
    elif record.method is Method.TWO_SIGNAL:
        s = equations.two_signal(exact)
        patched = equations.two_signal(sides(lambda thru, i: equations.patched_ratio(thru, i, one, h)))[0]
    else:
        s = equations.modified(one, exact, h)
    found = replace(measurement(record.reading, record.method, s, h), patched_s=patched)
    if record.method is Method.MODIFIED:
        return found
    # These two ignore the sides' reflections. What that costs is known, so it belongs in the uncertainty.
    ignored = s - equations.from_one_signal(one, h)
    found = replace(found, s_uncertainty=np.quantile(np.abs(s[0] - s + ignored)[1:], 0.95, axis=0))
    mismatch = max(abs(found.source), abs(found.load))
    if mismatch <= _MATCHED:
        return found
    cost = float((np.abs(ignored[0]) / scales(s[0] - ignored[0])).max())
    warning = (
        f"The {record.method} method holds for matched sides, and here |Γ| reaches {mismatch:.2f}. "
        f"That puts S off by about {100 * cost:.0f} %: use the modified or the adequate method."
    )
    return replace(found, warnings=(warning,))


def _warnings(found: SMeasurement, record: Record) -> Iterator[str]:
    if record.driven and record.method is Method.ONE_SIGNAL:
        yield (
            "This bench drives one port at a time, so its S is not adequate: S11 and S21 are under drive, "
            "and S12 and S22 with the drive off. The targets are not affected."
        )
    elif record.driven and record.method is not Method.ADEQUATE:
        yield (
            f"The {record.method} method holds for small signals, and the device is driven. Its S12 and S22 "
            "were read with the drive off: use the adequate method."
        )
    if (found.conjugate_term or 0.0) > _LARGE_CONJUGATE:
        yield (
            f"The conjugate term is {found.conjugate_term:.2f}, so S alone describes the device poorly away "
            "from this state. The targets are not affected."
        )
    yield from unphysical(found)
    asked = [arm.reflection for arm in record.state.arms]
    for name, tuner, mapped, read in zip(
        ("source", "load"), record.state.point.tuners, asked, (found.source, found.load), strict=True
    ):
        if abs(read - mapped) > max(_OFF_THE_MAP, 10 * tuner.error):
            yield (
                f"The {name} was measured {abs(read - mapped):.2f} away from where its tuner's map "
                "puts it, so gains and powers may be off. Check that the tuner moves, or calibrate again."
            )
    if not found.warnings and not (record.driven and record.method is Method.ONE_SIGNAL):
        yield from uncertainty_warnings(found)


def unphysical(found: SMeasurement) -> Iterator[str]:
    """Raises where a side seems to amplify. A port with negative resistance is rare, but can be true."""
    for name, gamma, error in (
        ("source", found.source, found.source_uncertainty),
        ("load", found.load, found.load_uncertainty),
    ):
        if abs(gamma) > 1 + error:
            raise MeasurementError(
                f"The {name} comes out at |Γ| = {abs(gamma):.2f}, which no passive side has. Check the "
                "fixture's files or standards, and that side's receivers."
            )
    for port in BOTH:
        if (size := abs(found.s[port, port])) > 1 + found.s_uncertainty[port, port]:
            yield (
                f"|S{port + 1}{port + 1}| is {size:.2f}, so that port has negative resistance. If this "
                "device should have none, too much loss is being taken off for the fixture."
            )


def uncertainty_warnings(found: SMeasurement) -> Iterator[str]:
    shares = found.s_uncertainty / scales(found.s)
    row, col = np.unravel_index(shares.argmax(), shares.shape)
    if shares.max() > _LARGE_UNCERTAINTY:
        yield (
            f"S{row + 1}{col + 1} is uncertain by {found.s_uncertainty[row, col]:.2g}, against a size of "
            f"{abs(found.s[row, col]):.2g}. More measurement.averages would narrow that."
        )
