"""An oscillator's prototype: the chosen candidate, as the result object and as files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from designer.analysis.networks import described, network_of, presented
from designer.analysis.oscillation import PULLING_RETURN_LOSS_DB, Oscillating
from designer.analysis.predicted_oscillation import loaded_quality
from designer.analysis.rest import Rest
from designer.analysis.simulation import stresses
from designer.analysis.start_up import ABOUT
from designer.analysis.tolerance import BUILDS
from designer.circuit.admittances import Sweep
from designer.circuit.graph import TUNE, Role
from designer.circuit.small_signal import SmallSignal, blocks
from designer.circuit.stress import Stress
from designer.synthesis.oscillator import explain
from designer.synthesis.oscillator.candidate import PULLING_PHASES, TUNING_POINTS, Candidate, modes_of
from designer.synthesis.oscillator.trial import State
from designer.synthesis.prototype import circuit_summary, export_of, missing_candidate
from instrument.common.arrays import Complexes
from instrument.common.units import impedance, reflection
from instrument.errors import SolveError

_ALWAYS_PRESENT = (
    "drive_dbm",
    "gain_db",
    "noise_figure_db",
    "output_power_dbm",
    "phase_noise_dbc_hz",
    "harmonics_dbc",
    "efficiency_pct",
)
_TUNED = (
    "frequency_hz",
    "output_power_dbm",
    "phase_noise_dbc_hz",
    "harmonics_dbc",
    "varactor_least_v",
    "varactor_most_v",
)
_SPARE = 0.3  # asked of the bench beyond a shortfall, in weighed decibels
_TRIMMER_STEP, _TRIMMER_STEPS = 1.1, 7  # each way: to half its value, or twice it
_OFFSETS_A_DECADE = 4


class OscillatorPrototype:
    stage_parts = ()  # the bench may have held other values

    def __init__(self, ranked: Sequence[Candidate]) -> None:
        self.ranked, self.problem = ranked, ranked[0].problem
        self.chosen = self.problem.library.options.chosen(ranked)
        self.export = export_of(self.chosen.nominal.rest, _stresses(self.chosen))

    @property
    def met(self) -> bool:
        return self.chosen.met

    @property
    def margins_wanted(self) -> dict[str, float]:
        """With no card, and of the best candidate. A card's own trimming has made up what it could."""
        return {
            each.line.name: _SPARE * each.line.scale - each.margin
            for each in self.ranked[0].verdicts
            if -np.inf < each.margin < 0 and each.line.name != "frequency" and not self.problem.has_card
        }

    def write(self, folder: Path) -> None:
        self.export.write(folder)

    def to_dict(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self._described

    @cached_property
    def _described(self) -> dict[str, Any]:
        problem, chosen, options = self.problem, self.chosen, self.problem.library.options
        state, spread, (pulled_hz, lost) = chosen.nominal, chosen.yield_, chosen.pulling
        solved = state if isinstance(state, Oscillating) else None
        found: dict[str, Any] = circuit_summary(
            state.rest, self.export, problem.topology.scheme(chosen.design), self.met
        ) | {
            "topology": explain.topology(chosen),
            "spec": [each.to_dict() for each in chosen.verdicts],
            "points": [self._point()],
            "limits": chosen.limits,
            "candidates": [self._summary(rank, each) for rank, each in enumerate(self.ranked, 1)],
            "resonator": {"side": "input", "loaded_q": float(loaded_quality(self._source)[0])},
            "start_up": self._start_up(),
            "pushing_hz_per_v": solved and solved.hertz_per_volt(),
            "pulling": {
                "return_loss_db": PULLING_RETURN_LOSS_DB,
                "peak_to_peak_hz": pulled_hz,
                "phases": PULLING_PHASES,
                "phases_lost": lost,
            },
            "yield": spread and vars(spread) | {"builds": BUILDS, "tolerance_pct": options.tolerance},
            "trimmer": None,
            "tuning": self._tuning(),
            "curves": {"phase_noise": solved and _phase_noise(solved), "tuning": None},
        }
        if spread:
            found["yield"]["failures"] = {
                "start_up" if name == "stability" else name: pct for name, pct in spread.failures.items()
            }
        if not problem.tuning:
            found["trimmer"], found["curves"]["tuning"] = self._trimmer()
        return found | {
            "highlights": list(explain.highlights(found)),
            "explanation": list(explain.shortfall(chosen)),
            "warnings": [*explain.warnings(chosen), *missing_candidate(options.candidate, self.ranked)],
            "not_shown": explain.not_shown(chosen),
        }

    @cached_property
    def _source(self) -> Complexes:
        """At the points `ABOUT` its frequency, with any varactor at rest."""
        state = self.chosen.nominal
        rest, hertz = state.rest, state.frequency_hz * ABOUT
        network, varactor = rest.circuit.section("input"), self.problem.varactor()
        own = []
        if varactor is not None:
            controls = rest.all_controls[:1, -len(varactor.network.nonlinear.controls) :]
            own = [blocks(varactor.linearised(hertz, controls, False)[0])[:2, :2]]
        return SmallSignal(
            network, Sweep(self.problem.library, hertz, "netlist").stamps(network, network.values[None]), own
        ).s22

    def _at(self, state: State) -> dict[str, Any]:
        place = self.chosen.states.index(state)
        return {
            key: float(each[0, place])
            for key, each in self.chosen.figures.items()
            if key in state.figures or key == "phase_noise_dbc_hz"
        }

    def _point(self) -> dict[str, Any]:
        problem, state = self.problem, self.chosen.nominal
        point = dict.fromkeys(_ALWAYS_PRESENT) | self._at(state)
        point.pop("exposure", None)
        load, loss_db = presented(
            network_of(state.rest.circuit, "output"), Sweep(problem.library, state.frequency_hz, "netlist")
        )
        for side, gamma in (("source", self._source[0, 1]), ("load", load[0, 0])):
            gamma = complex(reflection(impedance(gamma), problem.scenario.measurement.z0))
            point[f"{side}_reflection"] = [gamma.real, gamma.imag]
        return point | {"output_loss_db": float(loss_db[0, 0]), "phase_noise_offset_hz": problem.offset_hz}

    def _start_up(self) -> dict[str, Any] | None:
        chosen, here = self.chosen, self.chosen.trial.here
        if not chosen.modes_hz:
            return None
        found = {"modes_hz": list(chosen.modes_hz), "steady": chosen.steady}
        if not self.problem.has_card:
            return found | dict.fromkeys(("gain_margin_db", "round_trip_gain", "time_constant_s"))
        return found | {
            "gain_margin_db": float(here["loop_gain_db"].min()),
            "round_trip_gain": self._round_trip(),
            "time_constant_s": 1 / (chosen.growth * chosen.nominal.frequency_hz),
        }

    def _round_trip(self) -> float:
        """|Γ| of the resonator times that of all else, at rest."""
        rest, hertz = self.chosen.nominal.rest, np.array([self.chosen.nominal.frequency_hz])
        parts = tuple(part for part in rest.circuit.parts if part.place.group != "input")
        fed = replace(
            rest.circuit,
            parts=parts,
            ports=rest.circuit.section("stage").ports[:1] + rest.circuit.ports[1:],
            port_ohms=50.0,
        )
        stamps = Sweep(self.problem.library, hertz, "netlist").stamps(fed, fed.values[None])
        return float(abs(self._source[0, 1] * SmallSignal(fed, stamps, rest.transistors(hertz)[0]).s11[0, 0]))

    def _tuning(self) -> list[dict[str, Any]] | None:
        """A VCO's, at the scenario's temperature."""
        if not self.problem.tuning:
            return None
        return [
            {
                "voltage_v": volts,
                **{key: self._at(state)[key] for key in _TUNED},
                "gain_hz_per_v": state.hertz_per_volt(TUNE),
            }
            for volts, state in zip(self.problem.tuning_v(TUNING_POINTS), self.chosen.states, strict=False)
            if isinstance(state, Oscillating)
        ]

    def _trimmer(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """As far each way as it turns, and as the one mode alone starts."""
        nominal, circuit = self.chosen.nominal, self.export.circuit
        part = next(each for each in circuit.parts if each.role is Role.TRIMMER)
        assert part.bounds is not None
        found, column = {part.value: nominal}, circuit.columns[part.key]
        for factor in (_TRIMMER_STEP, 1 / _TRIMMER_STEP):
            state, values = self.chosen.trial.states[0], circuit.values.copy()
            with suppress(SolveError):
                for _ in range(_TRIMMER_STEPS):
                    values[column] = float(f"{np.clip(values[column] * factor, *part.bounds):.4g}")
                    moved = state.moved(Rest(self.problem, circuit.with_values(values), warm=state.rest))
                    if (
                        values[column] in found
                        or moved is None
                        or len(modes_of(moved.rest) or [0] * (not self.problem.has_card)) != 1
                    ):
                        break
                    found[float(values[column])] = state = moved
        farads = sorted(found)
        hertz = [found[each].frequency_hz for each in farads]
        powers = [
            float(found[each].figures["output_power_dbm"][0, 0]) if self.problem.has_card else None
            for each in farads
        ]
        trimmer = {"name": part.name, "value_f": part.value, "part_range_f": list(part.bounds)}
        curve = {"part": part.name, "unit": "pF", "value": [1e12 * each for each in farads]}
        return (
            trimmer | {"range_f": [farads[0], farads[-1]], "range_hz": [min(hertz), max(hertz)]},
            curve | {"frequency_hz": hertz, "output_power_dbm": powers},
        )

    def _summary(self, rank: int, candidate: Candidate) -> dict[str, Any]:
        tightest = candidate.tightest if candidate.tightest and candidate.tightest.value is not None else None
        unit = tightest.line.figure.unit if tightest else None
        return {
            "rank": rank,
            "chosen": candidate is self.chosen,
            "met": candidate.met,
            "input": described(candidate.circuit, "input"),
            "stage": explain.topology(candidate),
            "output": described(candidate.circuit, "output"),
            "part_count": len(candidate.circuit.bought),
            "margin": tightest.margin if tightest else None,
            "margin_unit": unit,
            "margin_db": tightest.margin if tightest and unit and unit.startswith("dB") else None,
            "limiting": candidate.tightest.line.name if candidate.tightest else None,
            "yield_pct": candidate.yield_.pct if candidate.yield_ else None,
        }


def _stresses(chosen: Candidate) -> dict[str, Stress]:
    running = [each for each in chosen.states if isinstance(each, Oscillating)]
    return stresses(chosen.nominal.rest, [(each.frequency_hz, each.waveforms) for each in running])


def _phase_noise(state: Oscillating) -> dict[str, list[float]]:
    top = int(_OFFSETS_A_DECADE * np.log10(state.frequency_hz / 20))
    offsets_hz = 10 ** (np.arange(min(2 * _OFFSETS_A_DECADE, top - 12), top + 1, 2) / _OFFSETS_A_DECADE)
    return {
        "offset_hz": offsets_hz.tolist(),
        "dbc_hz": [state.phase_noise_dbc_hz(each) for each in offsets_hz],
    }
