"""Puts the bench into a setting: connection, frequency, tuners and bias, all with RF off."""

import cmath
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import chain

from instrument.analyzer.calibration import phase_reference
from instrument.analyzer.calibration.phase_reference import Pair, Phases
from instrument.analyzer.calibration.procedure import CalibratedPoint, Calibration
from instrument.analyzer.calibration.standards import adapter
from instrument.analyzer.correction import fixture
from instrument.analyzer.correction.terms import UncertainTerms
from instrument.analyzer.receivers.raw_waves import BOTH
from instrument.analyzer.receivers.receiver_setup import move_tuners
from instrument.analyzer.state import Arm, State
from instrument.common.quantities import format_quantity
from instrument.errors import LimitExceeded, MeasurementError, Refused, SolveError
from instrument.interface.bench import Connection, Controls, Meter, Side, Standard, Tone
from instrument.interface.readings import Bias, BiasRequest, Setting
from instrument.safety.guard import Guard

DEVICE = Connection(Standard.DEVICE)
LOWEST_HZ, _HIGHEST_HZ = 1e5, 1e12
_WEAK_REFLECTION = 0.6  # a reflection that seldom starts a device at one bias if it did not at another
_STRAY_W, _MOST_ZERO_W = 1e-8, 1e-4  # on the power meter with RF off: an oscillation, and past any zero error
_LARGEST_COMPUTED = 0.95  # |Γ| on a side with no tuner
_MOST_AMBIENT, _AMBIENT_WIDTH, _OVER_AMBIENT_DB = 4, 0.005, 6.0  # tones that are there with the bias off
# Sources and loads at which to look for quiet, once the last quiet place has failed.
_QUIET_LOADS = ((0, 0), (0.5, 0), (-0.5, 0), (0, -0.5), (0.5j, 0.5), (-0.5j, 0.5), (0.7, -0.7), (0.7, 0.7))
_BIASED_RUNNING = (
    "The device oscillates into every load tried, so its quiescent current was set while it ran."
)


class Rejection(Exception):
    """A setting gives no figures. It carries a reading's `rejected`, `detail` and `oscillation_hz`."""

    def __init__(self, key: str, detail: str, oscillation_hz: float | None = None) -> None:
        super().__init__(key, detail)
        self.key, self.detail, self.oscillation_hz = key, detail, oscillation_hz
        self.figures: dict[str, float] = {}  # what had been read by then


def oscillation(tone: Tone | None) -> Rejection:
    where = f" at {format_quantity(float(f'{tone.frequency_hz:.4g}'), 'Hz')}" if tone else ""
    return Rejection("oscillation", f"The device oscillates{where}.", tone.frequency_hz if tone else None)


@contextmanager
def rejecting(refusal_key: str) -> Iterator[None]:
    """Turns what the guard and a simulator raise about one setting into a `Rejection`."""
    try:
        yield
    except LimitExceeded as error:
        raise Rejection(error.limit, str(error)) from None
    except SolveError as error:
        raise Rejection("unsolved", str(error)) from None
    except Refused as error:
        raise Rejection(refusal_key, str(error)) from None


class BenchController:
    """`connection` is the device in its fixture, or a line between the coaxial planes."""

    def __init__(self, guard: Guard, calibration: Calibration, connection: Connection = DEVICE) -> None:
        self.guard, self.calibration, self.connection = guard, calibration, connection
        # A saved calibration's phases are stale, and the thru must show them again.
        self._phases: dict[float, Phases] = {
            point.setup.frequency_hz: Phases(taken_at=calibration.made_at or 0)
            for point in calibration.points
            if calibration.made_at is not None or not point.setup.bridges
        }
        self._quiet: Pair | None = None  # where the device last kept still
        self._always_oscillates, self._bias_note = False, ""
        self._ambient: list[Tone] | None = None
        self._stray_w = _STRAY_W
        self._point = lru_cache(maxsize=None)(self._find_point)
        self._arm = lru_cache(maxsize=64)(self._find_arm)

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        point, terms = self._point(frequency_hz)
        if side not in self.guard.info.tuned:
            return gamma / max(abs(gamma) / _LARGEST_COMPUTED, 1)
        half = terms.nominal.fixtures[side]
        wanted = complex(fixture.coaxial_for(half, gamma / max(abs(gamma), 1)))
        reached = point.tuners[side].nearest(wanted)
        return gamma if reached == wanted else complex(fixture.target(half, reached))

    def plan(self, setting: Setting) -> State:
        """Touches no instrument."""
        hertz = setting.frequency_hz
        point, terms = self._point(hertz)
        if not cmath.isfinite(setting.source + setting.load):
            raise Refused("A source and a load must be numbers.")
        if setting.controls is None:
            arms = self._arm(Side.INPUT, hertz, setting.source), self._arm(Side.OUTPUT, hertz, setting.load)
        else:
            near, far = setting.controls
            arms = self.arm_at(Side.INPUT, hertz, near), self.arm_at(Side.OUTPUT, hertz, far)
        source, load = (
            None if side in self.guard.info.tuned else self.nearest(side, hertz, gamma)
            for side, gamma in zip(BOTH, (setting.source, setting.load), strict=True)
        )
        return State(setting, point, terms, arms, Phases(), computed=(source, load))

    def arm_at(self, side: Side, frequency_hz: float, controls: Controls) -> Arm:
        point, terms = self._point(frequency_hz)
        if self.guard.info.tuners[side].unit == "steps":
            controls = tuple(map(round, controls))
        return Arm.of(point.tuners[side].state(tuple(map(float, controls))), terms.nominal.fixtures[side])

    def enter(self, state: State) -> State:
        """The state with its bias, once the bench is in it."""
        guard, hertz, request = self.guard, state.point.setup.frequency_hz, state.setting.bias
        phases = self._phases_at(state.point)
        guard.connect(self.connection)
        guard.set_frequency(hertz)
        guard.rf_off()
        self.references_off()
        if self._ambient is None and request and not guard.powered:
            move_tuners(guard, [guard.controls(side) or state.controls[side] for side in BOTH])
            self._look_with_bias_off()
        if request and not guard.holds_bias(request):
            self._bias_in_quiet(state, request)
        move_tuners(guard, state.controls)
        bias = self._bias(request) if request else None
        return replace(state, phases=phases, bias=bias, note=self._bias_note)

    def _phases_at(self, point: CalibratedPoint) -> Phases:
        """Goes to the thru where they have been lost."""
        hertz, stability, points = (
            point.setup.frequency_hz,
            point.setup.stability,
            self.calibration.points,
        )
        if stability.references_jump and hertz != self.guard.frequency_hz:
            self._phases.clear()
        if hertz not in self._phases:
            self.guard.connect(Connection(Standard.THRU))
            for each in [point] if stability.references_jump else points:
                self.find_phases(each).warnings(each.tuners)
        if stability.sides_jump and not stability.references_jump and len(points) > 1:
            # Only the phases of S21 and S12 are lost, and oppositely. No search needs them.
            return replace(self._phases[hertz], turn_sigma_rad=math.pi)
        return self._phases[hertz]

    def find_phases(self, point: CalibratedPoint) -> Phases:
        """On the thru. It moves the tuners."""
        captures = phase_reference.read(self.guard, point.setup, point.reflects.controls)
        phases = phase_reference.compare(point.setup, point.terms.nominal.ports, point.reflects, captures)
        self._phases[point.setup.frequency_hz] = phases = replace(phases, taken_at=self.guard.readings)
        return phases

    def references_off(self) -> None:
        if Meter.BRIDGES in self.guard.info.meters:
            for side in BOTH:
                self.guard.set_reference(side, None)

    def strongest_tone(self, start_hz: float = LOWEST_HZ, stop_hz: float = _HIGHEST_HZ) -> Tone | None:
        """Past those that were there with the bias off, such as a phone's or the analyser's own."""
        return self._strongest(start_hz, stop_hz, self._ambient or [])

    def _strongest(self, start_hz: float, stop_hz: float, ambient: Sequence[Tone]) -> Tone | None:
        tone = self.guard.read_spectrum(start_hz, stop_hz) if start_hz < stop_hz else None
        for known in ambient if tone else ():
            assert tone is not None
            low, high = (known.frequency_hz * (1 + sign * _AMBIENT_WIDTH) for sign in (-1, 1))
            if low < tone.frequency_hz < high and tone.level_dbm < known.level_dbm + _OVER_AMBIENT_DB:
                others = [each for each in ambient if each is not known]
                sides = self._strongest(start_hz, low, others), self._strongest(high, stop_hz, others)
                return max(filter(None, sides), key=lambda each: each.level_dbm, default=None)
        return tone

    def _look_with_bias_off(self) -> None:
        guard, self._ambient = self.guard, []
        if Meter.SPECTRUM in guard.info.meters:
            while tone := self.strongest_tone():
                self._ambient.append(tone)
                if len(self._ambient) > _MOST_AMBIENT:
                    raise MeasurementError(
                        "The spectrum analyser shows tone after tone with RF and bias off, so it could not "
                        "show an oscillation. It is stuck or picks up other signals: screen the bench, or "
                        "narrow spectrum.frequency."
                    )
        elif Meter.POWER in guard.info.meters:
            if (zero_w := max(abs(guard.read_power()) for _ in range(2))) > _MOST_ZERO_W:
                raise MeasurementError(
                    "The power meter reads power with RF and bias off: it is stuck, or needs zeroing."
                )
            self._stray_w = max(_STRAY_W, 5 * zero_w)

    def require_quiet(self, state: State | None = None) -> None:
        """With RF off, anything that reaches the meters is an oscillation."""
        meters = self.guard.info.meters
        if self.connection.standard is not Standard.DEVICE:
            return
        if Meter.SPECTRUM in meters:
            if tone := self.strongest_tone():
                raise oscillation(tone)
        elif Meter.POWER in meters and self.guard.read_power() > self._stray_w:
            raise oscillation(None)
        if state and all(abs(arm.reflection) < _WEAK_REFLECTION for arm in state.arms):
            self._quiet = state.controls

    def _bias(self, request: BiasRequest) -> Bias:
        with rejecting("bias"):
            return self.guard.apply_bias(request)

    def _bias_in_quiet(self, state: State, request: BiasRequest) -> None:
        """An oscillation shifts the current, so the bias is set where the device keeps still.

        That is mostly where the tuners already are. Strong reflections are not trusted at a new bias.
        """
        amplifier, hertz = state.setting.drive_dbm is not None, state.setting.frequency_hz
        loads = _QUIET_LOADS[:1] if amplifier or self._always_oscillates else _QUIET_LOADS
        places = (self.plan(Setting(hertz, None, None, *pair)).controls for pair in loads)
        known, self._quiet, self._bias_note = None if self._always_oscillates else self._quiet, None, ""
        if amplifier and any(tuner.unit != "V" or tuner.by_hand for tuner in self.guard.info.tuners):
            known = state.controls  # going to a safer place and back would triple these tuners' moves
        failures = 0
        for controls in chain([known] if known else [], places):
            move_tuners(self.guard, controls)
            try:
                self._bias(request)
                if request.quiescent_current_a is not None:
                    self.require_quiet()
            except Rejection as why:
                # An oscillation on the way can look like any failure, but one that comes twice is the bias's.
                failures += why.key not in ("oscillation", "unsolved")
                if failures > 1:
                    raise
                if self._always_oscillates and not amplifier and why.key == "oscillation":
                    break
                self.guard.back_off()
            else:
                self._quiet = controls
                return
        if not amplifier:  # an amplifier's own loads are tried next, and judged there
            move_tuners(self.guard, self.plan(Setting(hertz, None, None, *loads[0])).controls)
            self._bias(request)
            self._always_oscillates, self._bias_note = True, _BIASED_RUNNING

    def _find_point(self, hertz: float) -> tuple[CalibratedPoint, UncertainTerms]:
        point = self.calibration.at(hertz)
        return (
            point,
            point.terms
            if self.connection.standard is Standard.DEVICE
            else point.terms.without_fixture(adapter(self.guard.info, hertz)),
        )

    def _find_arm(self, side: Side, hertz: float, gamma: complex) -> Arm:
        point, terms = self._point(hertz)
        half = terms.nominal.fixtures[side]
        wanted = complex(fixture.coaxial_for(half, gamma / max(abs(gamma), 1)))
        return Arm.of(point.tuners[side].tune(wanted), half)
