"""A design's first values, by a linear fit: to the bench's targets, and to the card's describing function.

In the describing function (heuristic), the transistor is its own passive part with one current source, whose
fundamental is as large as the bias current or the swing of the voltage allows.
"""

import numpy as np

from designer.analysis.predicted_oscillation import loaded_quality, termination, terminations
from designer.analysis.rest import Rest
from designer.analysis.start_up import ABOUT, growth, own_gain, slopes_of
from designer.analysis.targets import mismatch, reachable
from designer.circuit.graph import Circuit, Role
from designer.circuit.small_signal import squared
from designer.engine.spice.terminals import Electrode
from designer.synthesis import fit
from designer.synthesis.oscillator.problem import BRISK_START, CLEAN_DBC, OscillatorProblem
from designer.topologies.oscillator import Design
from instrument.common.arrays import Reals
from instrument.common.units import Z0, db, dbm
from instrument.interface.readings import BiasRequest

_FITTED = (
    Role.RESONATOR,
    Role.TRIMMER,
    Role.FEEDBACK,
    Role.FILTER,
    Role.MATCHING,
    Role.MATCHING_BLOCK,
    Role.MATCHING_FEED,
)
_STARTS, _SCATTER = 3, 0.5
_LOOP_GAIN, _QUALITY, _OUTPUT_QUALITY = 5.0, 20.0, 1.5
_FUNDAMENTAL, _HARMONICS_DB = 1.8, np.array([-4.0, -10.0])  # of the current, over its DC; then the next two
_KNEE_V, _OVERLAP = 0.45, 0.025  # the share by which a VCO's range should pass each end


def first_values(
    problem: OscillatorProblem, design: Design, random: np.random.Generator, swing: float
) -> Circuit:
    """`swing` is how near to saturation the voltage may go, as a share. With 0 the fit is to the targets."""
    circuit = problem.topology.circuit(design)
    scale = fit.Scale(circuit)
    owners = [each.owner for each in circuit.dimensions]
    free = np.array(
        [
            getattr(each, "role", None) in _FITTED or getattr(each, "key", "") == "resonator loss 0"
            for each in owners
        ]
    )
    low, high = (np.where(free, bound, scale.start) for bound in (scale.low, scale.high))
    aims = (
        [problem.aim_hz]
        if not problem.range_hz
        else np.array(problem.range_hz) * (1 - _OVERLAP, 1 + _OVERLAP)
    )
    tuned = (problem.tuned(circuit, volts, circuit.values[None])[0] for volts in problem.tuning_v(2))
    rests = [Rest(problem, each) for each in tuned] if swing else []
    slopes = [_split(problem, rest) for rest in rests]

    def residuals(rows: Reals) -> Reals:
        values, found = scale.values(rows), [0.12 * (rows - scale.start)]
        for rest, own, hertz, volts in zip(rests, slopes, aims, problem.tuning_v(2), strict=False):
            found.append(_by_card(problem, rest, own, hertz, problem.tuned(circuit, volts, values)[1], swing))
        load, _ = termination(circuit, "output", problem.library, problem.aim_hz * ABOUT, values)
        # An output network that is a resonator too brings a mode of its own.
        found.append(np.maximum(np.abs(loaded_quality(load)) - _OUTPUT_QUALITY, 0)[:, None] / 2)
        if not swing:
            found.append(_by_targets(problem, circuit, values, design.lossy or not problem.has_card))
        return np.hstack(found)

    starts = (
        scale.start
        + random.normal(0, _SCATTER, (_STARTS, len(free))) * free * (np.arange(_STARTS) > 0)[:, None]
    )
    ends, costs = fit.least_squares(residuals, starts, low, high, 14, 0.04)
    return scale.circuit_at(ends[costs.argmin()])


def _by_targets(problem: OscillatorProblem, circuit: Circuit, values: Reals, whole_source: bool) -> Reals:
    """With a card, a resonator may have less loss than the tuner had."""
    assert problem.measured is not None
    source, load, loss_db = terminations(circuit, problem.library, problem.aim_hz * ABOUT, values)
    targets = reachable(np.array([problem.measured.source, problem.measured.load]))
    seen = source[:, 1] if whole_source else source[:, 1] * np.abs(targets[0] / source[:, 1])
    off = mismatch(np.column_stack([seen, load[:, 1]]), targets) * (8 if problem.has_card else 15)
    quality = np.minimum(np.log(np.maximum(loaded_quality(source), 0.1) / _QUALITY), 0)
    return np.column_stack([off.real, off.imag, quality, 0.5 * loss_db[:, 1]])


def _split(problem: OscillatorProblem, rest: Rest) -> tuple[Reals, Reals]:
    """The small-signal matrix in two: what stays as the swing grows, and what fades. A bipolar's stored
    charge fades with its gain.
    """
    slopes, plan = slopes_of(rest)[0, 0], problem.device.bias_plan
    passive = slopes * ~own_gain(rest)[:, None]
    if plan and plan.bipolar:
        nonlinear, controls = rest.network.nonlinear, rest.point.controls.copy()
        off = problem.powering.point(
            BiasRequest(float(rest.pin_v[0, 0, 1]), abs(float(rest.pin_a[0, 0, 1])) / 200)
        ).controls
        controls[: len(off)] = off
        passive = nonlinear.matrix(nonlinear.evaluate(controls[:, None])[1][:, 0])
    return passive, slopes - passive


def _by_card(
    problem: OscillatorProblem,
    rest: Rest,
    slopes: tuple[Reals, Reals],
    hertz: float,
    values: Reals,
    swing: float,
) -> Reals:
    network, scenario, (passive, active) = rest.network, problem.scenario, slopes
    response = network.responses(hertz * np.array([*ABOUT, 2, 3]), values)[..., 2:]
    z, eye = response[..., 2 : 2 + passive.shape[1], :], np.eye(passive.shape[1])
    inner = np.linalg.solve(eye - z @ passive, z @ active)
    curve = np.linalg.det(eye - inner[:, :3])
    gains = np.abs(active * own_gain(rest)[:, None]).max(axis=0)
    driven = gains.argmax()
    read = (response @ (active[:, driven] + inner[..., driven] @ passive.T)[..., None])[..., 0] / gains[
        driven
    ]  # an ampere's
    pins = network.voltage_rows[0]
    # A bipolar saturates as its collector nears its base, and a FET as its drain nears its source.
    bipolar, nets = (
        bool(problem.device.bias_plan and problem.device.bias_plan.bipolar),
        rest.circuit.transistors[0].nets,
    )
    ends = [
        problem.device.electrodes.index(each)
        for each in (Electrode.COLLECTOR, Electrode.BASE if bipolar else Electrode.EMITTER)
    ]
    amps, volts = (
        np.abs(rest.pin_a[0, 0, 1]),
        problem.device.polarity * (rest.net_v[nets[ends[0]]] - rest.net_v[nets[ends[1]]]),
    )
    volts = max(volts + (_KNEE_V if bipolar else -_KNEE_V), 0.3)
    saturation = _FUNDAMENTAL * amps * np.abs(read[:, 1, pins[ends[0]]] - read[:, 1, pins[ends[1]]]) / volts
    power_dbm = dbm(squared(_FUNDAMENTAL * amps * read[:, 1, 1]) / (2 * Z0) / np.maximum(saturation, 1) ** 2)
    harmonics = db(squared(read[:, 3:, 1] / read[:, 1:2, 1])) + _HARMONICS_DB
    power, purity = scenario.line("output_power"), scenario.line("harmonics")
    wanted_dbm = power.min + 2.5 if power and power.min is not None else float(dbm(0.1 * amps * volts))
    most_dbm = power.max if power and power.max is not None else np.inf
    inverse = _LOOP_GAIN / (1 - curve)  # near resonance, a straight line in frequency
    quality = (inverse[:, 2] - inverse[:, 0]).imag / (2 * (ABOUT[2] - ABOUT[0]) * np.abs(inverse[:, 1]))
    size = np.log(np.abs(inverse[:, 1]))
    return np.column_stack(
        [
            4 * np.arcsinh(inverse[:, 1].imag / np.maximum(np.abs(inverse[:, 1].real), 0.3)),
            2 * np.arcsinh(np.minimum(inverse[:, 1].real - 0.1, 0)),
            0.4 * size + 2 * np.maximum(size - 0.3, 0),
            0.7 * np.arcsinh(np.minimum(growth(curve) / BRISK_START - 2.5, 0)),
            0.7 * np.minimum(np.arcsinh(quality) - np.arcsinh(_QUALITY), 0),
            0.3
            * (
                np.minimum(power_dbm - min(wanted_dbm, most_dbm - 1), 0)
                + np.maximum(power_dbm - most_dbm + 1, 0)
            ),
            5 * np.maximum(np.log(saturation / swing), 0),
            0.15 * np.maximum(harmonics + 4 - min(CLEAN_DBC, purity.max if purity and purity.max else 0), 0),
        ]
    )
