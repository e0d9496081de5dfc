"""A device with a card, in its bias circuit: harmonic balance, and a local model of its answers."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from designer.engine.netlist import GROUND, Coupling, Element, Inductor, Part
from designer.engine.solvers.stability import Stability
from designer.engine.stage import Stage
from designer.engine.state import SteadyState
from designer.engine.terminations import Terminations
from designer.matching.bias import Biasing
from designer.matching.network import namer
from designer.matching.parts import Component, Kit
from designer.matching.synthesis import spread_out
from designer.matching.wiring import Wiring
from designer.prototype import board as nodes
from designer.prototype.brief import interpolated
from designer.prototype.core import ROWS, TOP_HARMONIC, Estimate, Loading, NoiseFactor, Row, Seen, at_rest
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import ZERO_CELSIUS, db, from_dbm
from instrument.rf import twoport
from instrument.rf.noise import noise_factor

_LEVEL_STEP_DB, _LOAD_STEP, _SMALL_STEP = 0.5, 0.06, 0.02
_SLOPE_POINTS = 3
_FAINTEST_DB = -150.0


def embedded(stage: Stage, elements: Iterable[Element], common: str, pins: tuple[str, str]) -> Part:
    """The stage's part within more elements, which meet it at the board's nodes."""
    inner = "device_common" if stage.common_lead_h else common
    at = {"input": nodes.DEVICE_INPUT, "output": nodes.DEVICE_OUTPUT, "common": inner}
    joined = {pin: at[role] for pin, role in zip(stage.part.pins, stage.pins, strict=True) if role in at}
    joined[GROUND] = GROUND
    own = [
        e if isinstance(e, Coupling) else replace(e, nodes=tuple(joined.get(n, f"x {n}") for n in e.nodes))  # type: ignore[arg-type]
        for e in stage.part.elements
    ]
    lead = [Inductor("lead", (inner, common), stage.common_lead_h)] if stage.common_lead_h else []
    added = [replace(element, name=f"board {element.name}") for element in (*lead, *elements)]
    return replace(stage.part, pins=pins, elements=(*own, *added))


@lru_cache(maxsize=16)
def mounted(stage: Stage, kit: Kit, common: tuple[Component, ...]) -> Stage:
    """The stage with these parts side by side between its common pin and ground."""
    if not common:
        return stage
    wiring = Wiring(kit)
    for part in map(namer(), common):
        wiring.add(part, nodes.COMMON, GROUND)
    elements = [element for each in wiring.placed for element in each.elements]
    whole = embedded(stage, elements, nodes.COMMON, (nodes.DEVICE_OUTPUT, nodes.DEVICE_INPUT))
    return Stage(whole, None, 0.0, stage.temperature_c, stage.beta_scale)


class Modelled:
    band_hz: tuple[float, float] | None = (0.0, np.inf)

    def __init__(self, stage: Stage, kit: Kit, biasing: Biasing, network_ohm: tuple[float, float]) -> None:
        """`network_ohm` is the DC resistance of each network's feed, without the bias resistors."""
        volts, ohms, self._common_ohm = biasing.thevenin()
        self.biasing: Biasing | None = biasing
        self.stage = mounted(stage, kit, biasing.common_parts(kit))
        self.point = self.stage.bias(volts[0], volts[1], ohms + np.diag(network_ohm))
        self.kelvin = stage.temperature_c + ZERO_CELSIUS

    def resting(self) -> dict[str, float]:
        amps = self.point.current_a
        return at_rest(*(self.point.port_v - self._common_ohm * amps.sum()), *amps)

    def s(self, hertz: Reals) -> Complexes:
        return self.stage.s(self.point, hertz)

    wide_s = s

    def noise(self, hertz: Reals) -> NoiseFactor:
        parameters = self.stage.noise(self.point, hertz)
        return lambda source: noise_factor(parameters, source)

    def stability(self, terminations: Terminations) -> Stability:
        return self.stage.stability(self.point, terminations)

    def load(self, seen: Seen, warm: Loading | None = None) -> Loading:
        s, rows = self.s(seen.hertz), np.empty((ROWS, 1, len(seen.hertz)))
        states: list[SteadyState] = []
        for place, hertz in enumerate(seen.hertz):
            start = states[-1] if states else None
            if warm and warm.states:
                start = warm.states[np.abs(warm.seen.hertz - hertz).argmin()]
            gammas = np.array([seen.source[0, :, place], seen.load[0, :, place]])
            state, rows[:, 0, place] = self._solve(hertz, s[place], gammas, seen.level_dbm[0, place], start)
            states.append(state)
        return Loading(seen, rows, tuple(states))

    def _solve(
        self,
        hertz: float,
        s: Complexes,
        gammas: Complexes,
        level_dbm: float,
        warm: SteadyState | None,
        order: int | None = None,
    ) -> tuple[SteadyState, Reals]:
        """`gammas` runs over (port, harmonic); harmonics beyond it see the last."""

        def terminations(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
            harmonic = np.clip(np.rint(frequencies_hz / hertz).astype(int), 1, gammas.shape[1])
            return gammas[0, harmonic - 1], gammas[1, harmonic - 1]

        source, load = gammas[:, 0]
        outgoing = np.sqrt(from_dbm(level_dbm) / (1 - abs(load) ** 2))
        incident = outgoing * abs(twoport.loop_determinant(s, source, load) / s[1, 0])
        state = self.stage.drive(self.point, hertz, terminations, incident, warm=warm, harmonics=order)
        waves_db = db(np.abs(state.b[1 : TOP_HARMONIC + 1, 1]) ** 2)
        drop = db(outgoing**2) - waves_db[0]
        shift = state.b[1, 0] / state.a[1, 0] - twoport.gamma_in(s, load)
        common_v = self._common_ohm * state.current_a.sum()
        heat = (
            (state.port_v - common_v) @ state.current_a + state.input_power_w - state.harmonic_power_w.sum()
        )
        rows = np.full(ROWS, _FAINTEST_DB)
        peak_v = state.peak_output_v - abs(common_v)
        rows[: Row.HARMONICS_DB] = drop, drop, *state.current_a, peak_v, heat, shift.real, shift.imag
        rows[Row.HARMONICS_DB :][: len(waves_db) - 1] = np.maximum(waves_db[1:] - waves_db[0], _FAINTEST_DB)
        return state, rows

    def near(self, loading: Loading, follow_harmonics: bool) -> Estimate:
        """Curved in level, and straight in the reflections but for a loss as the load moves off."""
        anchor = loading.seen
        some = spread_out(len(anchor.hertz), _SLOPE_POINTS)
        s = self.s(anchor.hertz)
        found = np.array([self._slopes(loading, place, s[place], follow_harmonics) for place in some])
        level, bend, *slopes = interpolated(anchor.hertz, anchor.hertz[some], found).transpose(1, 2, 0)
        rate = np.clip(bend / np.where(level == 0, np.inf, level), -0.25, 0.25)
        rate = np.where(np.abs(rate) < 1e-3, 1e-3, rate)[:, None]
        level, straight = level[:, None] / rate, np.array(slopes)

        amps, drop = loading.rows[Row.OUTPUT_A], loading.rows[Row.DROP_DB]
        least_drop = np.minimum(drop, 0) - 0.3 * np.abs(drop) - 0.2

        def estimate(seen: Seen) -> Reals:
            source, load = seen.moved_from(anchor)
            moves = [np.abs(load) ** 2, load.real, load.imag, source.real, source.imag]
            if follow_harmonics:
                for second in (seen.source[:, 1] - anchor.source[:, 1], seen.load[:, 1] - anchor.load[:, 1]):
                    moves += [second.real, second.imag]
            rise = np.clip(seen.level_dbm - anchor.level_dbm, -30, 10)
            rows = loading.rows + level * np.expm1(rate * rise) + np.einsum("mrf,msf->rsf", straight, moves)
            # Far from the anchor, straight lines would promise gain from nowhere, or no current.
            rows[: Row.INPUT_A] = np.maximum(rows[: Row.INPUT_A], least_drop)
            rows[Row.OUTPUT_A] = amps * np.maximum(rows[Row.OUTPUT_A] / amps, 0.6)
            return rows

        return estimate

    def _slopes(self, loading: Loading, place: int, s: Complexes, follow_harmonics: bool) -> list[Reals]:
        seen, state, here = loading.seen, loading.states[place], loading.rows[:, 0, place]

        def change(rise_db: float = 0.0, port: int = 0, harmonic: int = 1, step: complex = 0) -> Reals:
            gammas = np.array([seen.source[0, :, place], seen.load[0, :, place]])
            gamma = gammas[port, harmonic - 1]
            gammas[port, harmonic - 1] = (gamma + step) / (1 + np.conj(gamma) * step * (harmonic == 1))
            level = seen.level_dbm[0, place] + rise_db
            return self._solve(seen.hertz[place], s, gammas, level, state, state.order)[1] - here

        up, down = change(_LEVEL_STEP_DB), change(-_LEVEL_STEP_DB)
        around = [change(port=1, step=_LOAD_STEP * way) for way in (1, -1, 1j, -1j)]
        bowl = np.zeros(ROWS)
        bowl[: Row.INPUT_A] = max(sum(around)[Row.DROP_DB] / (4 * _LOAD_STEP**2), 0.0)  # type: ignore[index]
        slopes = [(up - down) / (2 * _LEVEL_STEP_DB), (up + down) / _LEVEL_STEP_DB**2, bowl]
        slopes += [(around[0] - around[1]) / (2 * _LOAD_STEP), (around[2] - around[3]) / (2 * _LOAD_STEP)]
        for port, harmonic in ((0, 1), (0, 2), (1, 2))[: 3 if follow_harmonics else 1]:
            slopes += [change(0.0, port, harmonic, _SMALL_STEP * way) / _SMALL_STEP for way in (1, 1j)]
        return slopes
