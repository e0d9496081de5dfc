"""What a driven amplifier does into a mismatched load: whether it oscillates, or breaks a limit.

Each load is a resistor in series with one coil or capacitor, so it is mismatched at the harmonics and below
the band too, as an antenna is. The source stays matched.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from designer.analysis.driven import waveforms
from designer.analysis.figures import Figures
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.targets import spread_out
from designer.device.figures import broken_limits
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from designer.engine.state import SteadyState
from designer.engine.terminations import Terminations
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import from_dbm
from instrument.errors import SolveError
from instrument.interface.limits import LIMITED_FIGURES

MISMATCHED = "mismatched "  # before a figure's key
_LEVELS = (10.0, 5.0, 3.0, 2.0, 1.5)
_PHASES, _PHASES_IF_ASKED = 12, 24
_DRIVEN_PCT, _DRIVEN_DB = (
    15.0,
    0.5,
)  # a stage with more efficiency or compression counts as driven (heuristic)
_OSCILLATES, _UNSETTLED = "it oscillates", "the solver cannot tell whether it settles"
_Case = tuple[SimulatedCircuit, int, float]  # a corner, a frequency's place in it, and a phase


@dataclass(frozen=True)
class Failure:
    vswr: float
    phase_deg: float  # of the load's reflection
    frequency_hz: float
    load_ohm: tuple[float, float]
    cause: str
    oscillates: bool


@dataclass(frozen=True)
class Mismatch:
    survived_vswr: float  # the highest that was tried and passed; 1 if none did
    phases: int
    failure: Failure | None  # at the next level above that
    oscillation: Failure | None = None  # at the lowest level where one was found, limits aside


def is_driven(simulated: SimulatedCircuit) -> bool:
    figures = simulated.figures
    return simulated.driven is not None and bool(
        figures["dc_efficiency_pct"][0].max() > _DRIVEN_PCT
        or np.abs(figures["compression_db"][0]).max() > _DRIVEN_DB
    )


def series_load(hertz: float, normalised: complex) -> Terminations:
    def terminations(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
        z = normalised.real + 1j * normalised.imag * (frequencies_hz / hertz) ** np.sign(normalised.imag)
        return 0 * z, (z - 1) / (z + 1)

    return terminations


def survived(corners: Sequence[SimulatedCircuit], asked: float | None = None) -> Mismatch:
    """From `asked` down. Where it is asked for, at the band's ends as well as its middle."""
    phases = _PHASES if asked is None else _PHASES_IF_ASKED
    count = len(corners[0].hertz)
    places = [count // 2] if asked is None else list(spread_out(count, 3))
    cases = [(each, place, 360 * n / phases) for each in corners for place in places for n in range(phases)]
    levels = _LEVELS if asked is None else (asked, *(level for level in _LEVELS if level < asked))
    vswr, failure = _descend(cases, levels, limited=True)
    oscillation = failure if failure and failure.oscillates else None
    if failure and not oscillation and asked is None:  # a broken limit must not hide one
        oscillation = _descend(cases, [level for level in levels if level > vswr], limited=False)[1]
    return Mismatch(vswr, phases, failure, oscillation)


def _descend(cases: list[_Case], levels: Sequence[float], limited: bool) -> tuple[float, Failure | None]:
    """The first level that passes, and the failure before it. Unless `limited`, only oscillation fails."""
    failure = None
    for vswr in levels:
        failures = (each for each in _failures(cases, vswr, limited) if limited or each[1].oscillates)
        number, found = next(failures, (0, None))
        if found is None:
            return vswr, failure
        # The same phase is the likeliest to fail again.
        cases, failure = cases[number:] + cases[:number], found
    return 1.0, failure


def _failures(cases: list[_Case], vswr: float, limited: bool) -> Iterator[tuple[int, Failure]]:
    for number, (simulated, place, degrees) in enumerate(cases):
        load = _load(vswr, degrees)
        if cause := _fault(simulated, place, load, limited):
            ohms, hertz = load * simulated.circuit.port_ohms, float(simulated.hertz[place])
            yield number, Failure(vswr, degrees, hertz, (ohms.real, ohms.imag), cause, cause == _OSCILLATES)


def _fault(simulated: SimulatedCircuit, place: int, load: complex, limited: bool) -> str | None:
    try:
        state = _state(simulated, place, load)
        stress = {key: rows[0] for key, rows in _stress(simulated, place, state, 1).items() if limited}
        for sentence in broken_limits(simulated.rest.context.scenario.limits, stress).values():
            return sentence.removesuffix(".")
        return None if state.stable else _OSCILLATES
    except SolveError:
        return _UNSETTLED


def stress_figures(simulated: SimulatedCircuit, vswr: float) -> Figures:
    """For a fit: what the limits are held against, by row and then by frequency and phase."""
    columns, rows = [], len(simulated.drive_dbm)
    for place, number in product(spread_out(len(simulated.hertz), 3), range(_PHASES)):
        try:
            state = _state(simulated, place, _load(vswr, 360 * number / _PHASES))
            columns.append(_stress(simulated, place, state, rows))
        except SolveError:  # the verdict will fail there; a fit can only go by the other phases
            columns.append(dict.fromkeys(LIMITED_FIGURES.values(), np.zeros(rows)))
    return {MISMATCHED + key: np.stack([each[key] for each in columns], axis=1) for key in columns[0]}


def _load(vswr: float, degrees: float) -> complex:
    gamma = (vswr - 1) / (vswr + 1) * np.exp(1j * np.radians(degrees))
    return complex((1 + gamma) / (1 - gamma))


def _state(simulated: SimulatedCircuit, place: int, load: complex) -> SteadyState:
    assert simulated.driven is not None
    rest, hertz = simulated.rest, float(simulated.hertz[place])
    around = Surroundings(rest.network, rest.point, series_load(hertz, load))
    wave = float(np.sqrt(from_dbm(simulated.drive_dbm[0, place])))
    return solve_driven(around, hertz, (wave, 0), simulated.driven.states[place], None)


def _stress(simulated: SimulatedCircuit, place: int, state: SteadyState, rows: int) -> Figures:
    incident = np.sqrt(from_dbm(simulated.drive_dbm[:rows, place])) * VOLTS_PER_ROOT_WATT / 2
    found = waveforms(simulated.rest, state, simulated.rest.values[:rows], incident)
    amps = np.abs(found.pin_a[:, 0].real).max(axis=1)
    return {
        "input_current_a": amps[:, 0],
        "output_current_a": amps[:, 1],
        "dissipation_w": found.dissipation_w,
        "peak_output_voltage_v": found.peak_output_v,
    }
