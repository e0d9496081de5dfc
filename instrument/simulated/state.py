"""How the bench stands, and the waves that follow from it: solved when first asked for."""

from collections.abc import Sequence
from functools import cache, lru_cache

from instrument.errors import SolveError
from instrument.interface.bench import Connection, Side, Standard
from instrument.simulated.fixtures import Half
from instrument.simulated.generators import Generators
from instrument.simulated.hardware import BothSides, Tuning
from instrument.simulated.linear import LinearMount
from instrument.simulated.mount import Mount
from instrument.simulated.standards import standard
from instrument.simulated.supplies import SimulatedSupply, Volts, fold_back
from instrument.simulated.twoports import THRU, TwoPort
from instrument.simulated.wave_state import WaveState

_NO_FIXTURE: tuple[Half, Half] = (lambda hertz: THRU,) * 2


class BenchState:
    """Whoever changes a source or a supply calls `changed`."""

    def __init__(
        self, device: Mount, halves: Sequence[Half], tunings: list[Tuning], generators: Generators, wrong: str
    ) -> None:
        self.device, self.halves, self.tunings, self.generators = device, halves, tunings, generators
        self.supplies = (SimulatedSupply(), SimulatedSupply())
        self._wrong_standard, self.adapter_s = wrong, 0.0
        self.around = BothSides(tunings, halves)
        self.connect(Connection(Standard.DEVICE))

    def connect(self, connection: Connection) -> None:
        def s_at(hertz: float) -> TwoPort:
            halves = self.halves[0](hertz), self.halves[1](hertz)
            return standard(connection, hertz, halves, self._wrong_standard, self.adapter_s)

        self.connection = connection
        self.mount = (
            self.device if connection.standard is Standard.DEVICE else LinearMount(lru_cache(8)(s_at))
        )
        self._rebuild()

    def tune(self, side: Side, tuning: Tuning) -> None:
        self.tunings[side] = tuning
        self._rebuild()

    def changed(self) -> None:
        self._solved: tuple[Volts, WaveState] | SolveError | None = None

    def wave_state(self) -> WaveState:
        """Good for every meter."""
        wave_state = self.solved()[1]
        if wave_state.unsolved:
            raise SolveError(wave_state.unsolved)
        if wave_state.in_doubt and wave_state.carrier and not wave_state.carrier.stable:
            gigahertz = wave_state.carrier.frequency_hz / 1e9
            raise SolveError(
                f"The oscillation at {gigahertz:.4g} GHz is unsteady: other tones grow beside it."
            )
        return wave_state

    def quiescent_volts(self) -> Volts:
        """The supplies' terminal voltages as they would be with no RF."""
        volts = self.supplies[Side.INPUT].output_v, self.supplies[Side.OUTPUT].output_v
        return fold_back(self.supplies, volts, self.mount.quiescent_amps)

    def chain(self) -> tuple[TwoPort, TwoPort, TwoPort]:
        """From outer port to outer port at small signal: input side, what is connected, output side."""
        hertz = self.generators.hertz
        near, far = (arm.tuner.then(arm.fixture) for arm in self.around.arms(hertz))
        return near, self.mount.small_signal(hertz, self.quiescent_volts()), far.flipped()

    def solved(self) -> tuple[Volts, WaveState]:
        """The supplies' terminal voltages, and the waves."""
        if self._solved is None:
            try:
                self._solved = self._solve()
            except SolveError as error:
                self._solved = error
        if isinstance(self._solved, SolveError):
            raise SolveError(*self._solved.args)
        return self._solved

    def _solve(self) -> tuple[Volts, WaveState]:
        hertz, stimuli = self.generators.hertz, self.generators.stimuli()
        volts = self.quiescent_volts()
        wave_state = self.mount.solve(hertz, self.around, volts, stimuli)
        if all(
            abs(amps) <= supply.limit_a for amps, supply in zip(wave_state.amps, self.supplies, strict=True)
        ):
            return volts, wave_state
        first = volts

        @cache
        def waves_at(trial: Volts) -> WaveState:
            return wave_state if trial == first else self.mount.solve(hertz, self.around, trial, stimuli)

        volts = fold_back(self.supplies, volts, lambda trial: waves_at(trial).amps)
        return volts, waves_at(volts)

    def _rebuild(self) -> None:
        halves = self.halves if self.mount is self.device else _NO_FIXTURE
        self.around = BothSides(self.tunings, halves, self.around)
        self.changed()
