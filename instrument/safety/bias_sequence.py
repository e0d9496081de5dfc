"""The guard's bias half: power-up in the device's order, ramps, and the quiescent-current servo.

The servo believes an ammeter, which may be deaf or stuck. So while a bias is being set, the output supply's
own current limit stands just above the current that is wanted, and protects the device whatever is read.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from instrument.common.arrays import Reals
from instrument.errors import BenchFault, LimitExceeded, Refused
from instrument.interface.bench import BiasSupplies, Side, SupplyReading
from instrument.interface.limits import BiasPlan, Limits
from instrument.interface.readings import Bias, BiasRequest
from instrument.safety.shutdown import move_both_watched

Pair = tuple[SupplyReading, SupplyReading]

UNLIMITED_A = 50.0  # stands in for a missing limit, which only a simulated bench allows
_RAMP_STEP_V = 0.5
_CURRENT_TOLERANCE = 0.003
_COARSE_TOLERANCE = 0.05  # a supply's last millivolt moves a bipolar's current by 4 %
_MOST_SERVO_STEPS = 250
_MOST_JUMPS = 12
_LEAKAGE_SHARE = 0.1  # of the current limit: a device that is held off draws less
_WIDEST_INPUT_SWING_V = 30.0
_VOLTMETER_SLACK = (0.15, 0.05)  # volts, and a share of the setting
_OVER_WANTED, _LIMIT_STEP_A = 1.25, 0.01  # that limit, rounded up to what the coarsest supplies can set
_AGREES = 0.8  # of a supply's limit: the least that a sound ammeter reads while the supply is held there
_COLLAPSED = 0.02  # of a resting current: no drive lowers it so far
_CLEAR_A = (1e-5, 1e-3)  # an input's and an output's current that is more than leakage
# An input's junction conducts alone once it draws this much, this share of the current that is wanted and so
# many times the output's, with a conductance that grows by this factor in one step.
_JUNCTION_A, _JUNCTION_SHARE, _OVER_OUTPUT, _JUNCTION_RISE = 5e-4, 0.03, 10.0, 1.5


class Supplies:
    """Both supplies of one device. A broken limit raises at once; backing off is the guard's job."""

    def __init__(
        self, bench: BiasSupplies, limits: Limits, plan: BiasPlan, read: Callable[[Side], SupplyReading]
    ) -> None:
        self._bench, self._limits, self._plan, self._read = bench, limits, plan, read
        self.powered = False
        self.repeated = False  # the output's last two currents were equal to the last digit
        self._last_amps = 0.0
        self._volts = [plan.off_voltage, 0.0]
        self._request: BiasRequest | None = None
        self._quiescent: Pair | None = None
        self._quiescent_volts = list(self._volts)
        self._last_conducting_v: float | None = None
        # d ln(current) / d volts. It starts at the steepest possible, so that no step overshoots.
        self._slope = self._steepest = 1 / 0.024 if plan.bipolar else 1 / 0.04
        self._small_step = 0.05 if plan.bipolar else 0.1
        output_limit = limits.output_current or UNLIMITED_A
        if plan.input_carries_output_current:
            usual = 1.25 * output_limit
        else:
            usual = output_limit / 4 if plan.bipolar else max(0.01, output_limit / 20)
        self._compliance = (limits.input_current or usual, output_limit)
        self._held_a = self._safe_a = output_limit  # the output supply's limit now, and the most it may be

    @property
    def biased(self) -> bool:
        return self._request is not None

    def holds(self, request: BiasRequest) -> bool:
        return request == self._request

    def apply(self, request: BiasRequest) -> Bias:
        self.release_feed()
        if not self.holds(request):
            before, self._request = self._request, None
            volts, wanted_a = abs(request.output_voltage_v), request.quiescent_current_a
            start_v = abs(self._volts[Side.OUTPUT]) * self.powered
            if before is not None and wanted_a is not None and self._quiescent is not None:
                wanted_a = max(wanted_a, abs(self._quiescent[Side.OUTPUT].amps))
            if not self.powered:
                self._power_up()
            elif before is not None and volts > start_v:
                self._hold_near(wanted_a, start_v)
                self._ease_before_rise(request)
            self._hold_near(wanted_a, max(volts, start_v))
            self._ramp_output(request.output_voltage_v)
            self._hold_near(wanted_a, volts)
            self._quiescent = self._reach(request)
            self._hold_near(None, 0.0)
            self._quiescent_volts = list(self._volts)
            self._last_conducting_v = self._volts[Side.INPUT]
            self._request = request
        assert self._quiescent is not None
        feed, output = self._quiescent
        return Bias(self._volts[Side.INPUT], self._volts[Side.OUTPUT], abs(output.amps), abs(feed.amps))

    def cut_off(self) -> None:
        """Turn the device off at its input, and leave the output supply up."""
        self._request = None
        if self.powered:
            self._set(Side.INPUT, self._plan.off_voltage)

    def prove_ammeter(self) -> None:
        amps, request = self._last_amps, self._request
        self.cut_off()
        if self._read(Side.OUTPUT).amps == amps:
            raise _stuck(amps)
        self._request = request
        self.release_feed()  # back to the very same voltages

    def prove_range(self) -> None:
        """An ammeter at the end of its range reads too little. The supply's own limit can tell."""
        amps = abs(self._last_amps)
        self._hold_near(amps or None, 0.0)
        if self._held_a < self._compliance[Side.OUTPUT] and self._read(Side.OUTPUT).limited:
            raise BenchFault(
                f"The output supply's ammeter is stuck or out of range: it reads {amps * 1e3:.4g} mA, but "
                f"the device draws over {self._held_a * 1e3:.4g} mA."
            )
        self._hold_near(None, 0.0)

    def forget(self) -> None:
        """The supplies have been switched off."""
        self.powered, self._request = False, None

    def read(self, rf_in_w: float = 0.0, rf_out_w: float | None = 0.0) -> Pair:
        """Read both supplies and hold them to the limits. With `rf_out_w` unknown, dissipation is too."""
        pair = (self._read(Side.INPUT), self._read_output())
        for side, reading in zip(Side, pair, strict=True):
            name, limit = side.name.lower(), self._compliance[side]
            amps, held_a = abs(reading.amps), self._held_a if side else limit
            if not reading.on:
                raise BenchFault(f"The {name} supply has tripped or switched itself off.")
            if reading.limited and amps < _AGREES * held_a:
                raise BenchFault(
                    f"The {name} supply has tripped, or its ammeter is deaf or stuck: it is held at its "
                    f"limit of {held_a * 1e3:.4g} mA, and reads {amps * 1e3:.3g} mA."
                )
            if reading.limited and held_a < limit:
                message = (
                    f"The dissipation reached its limit of {(self._limits.dissipation or 0) * 1e3:.4g} mW."
                )
                raise LimitExceeded(message, "dissipation", 1.0)
            if reading.limited or amps > limit:
                message = f"The {name} current reached its limit of {limit * 1e3:.4g} mA."
                raise LimitExceeded(message, f"{name}_current", max(1.0, amps / limit))
        output, volts = pair[Side.OUTPUT], self._volts[Side.OUTPUT]
        self.repeated, self._last_amps = output.amps == self._last_amps != 0, output.amps
        slack = _VOLTMETER_SLACK[0] + _VOLTMETER_SLACK[1] * abs(volts)
        # A slow meter may still show the last setting, so it is asked once more.
        if abs(output.volts - volts) > slack and abs(self._read(Side.OUTPUT).volts - volts) > slack:
            raise BenchFault(f"The output supply reads {output.volts:.3g} V, and is set to {volts:.3g} V.")
        most = self._limits.dissipation
        if most is not None and rf_out_w is not None:
            heat = self.device_power(pair) + rf_in_w - rf_out_w
            if heat > most:
                message = f"The dissipation reached {heat * 1e3:.4g} mW; its limit is {most * 1e3:.4g} mW."
                raise LimitExceeded(message, "dissipation", heat / most)
        return pair

    def device_power(self, pair: Pair) -> float:
        """DC watts into the device, less what its input feed burns."""
        return sum(r.volts * r.amps for r in pair) - pair[Side.INPUT].amps ** 2 * self._plan.input_feed_ohm

    def hold_feed(self, ohms: Reals) -> None:
        """Move the supplies until they sag as a resistive feed would: V = Vq − ohms·(I − Iq)."""
        if self._quiescent is None or not self.biased:
            raise Refused("A bias feed needs the bias to be set first.")
        resting_amps = np.array([r.amps for r in self._quiescent])
        conductance = np.zeros((2, 2))
        conductance[:, Side.INPUT] = resting_amps * self._slope * self._plan.direction
        jacobian = np.eye(2) + ohms @ conductance
        step, before, amps = np.zeros(2), np.zeros(2), resting_amps
        clear = np.abs(resting_amps) > _CLEAR_A
        unfelt_v = np.zeros(2)  # how far the input has moved since each ammeter last did
        for count in range(40):
            last_amps, amps = amps, np.array([r.amps for r in self.read(rf_out_w=None)])
            unfelt_v = (unfelt_v + abs(step[Side.INPUT])) * (amps == last_amps)
            deaf = clear & (np.abs(amps) < _COLLAPSED * np.abs(resting_amps))
            dead = deaf | (clear & (unfelt_v > self._small_step / 5))
            error = np.subtract(self._volts, self._quiescent_volts) + ohms @ (amps - resting_amps)
            if np.abs(step).max() > 1e-3:  # Broyden's update; smaller steps show only meter noise
                weighted = step * [100.0, 1.0]
                jacobian += np.outer(error - before - jacobian @ step, weighted) / (weighted @ step)
            step, before = -np.linalg.solve(jacobian, error), error
            if (np.abs(step) < np.array([3e-4, 5e-3]) * (1 + count // 5)).all():
                return
            rising = step[Side.INPUT] * self._plan.direction > 0
            step /= max(1.0, *np.abs(step) / [self._small_step * (0.5 if rising else 2), _RAMP_STEP_V])
            input_v = self._volts[Side.INPUT] + step[Side.INPUT]
            opens = rising and self._beyond(input_v, self._quiescent_volts[Side.INPUT])
            if (opens and (dead & (ohms[Side.INPUT] != 0)).any()) or deaf[Side.OUTPUT]:
                raise Refused(
                    "A supply's ammeter seems deaf or stuck, so the bias resistors cannot be imitated."
                )
            self._refuse_input(input_v)
            for side in Side:
                self._set(side, self._volts[side] + float(step[side]))
        raise Refused("The supplies did not settle where the bias resistors would hold them.")

    def release_feed(self) -> None:
        if self.biased and self._volts != self._quiescent_volts:
            for side in Side:
                self._slew(side, self._quiescent_volts[side])

    def _hold_near(self, wanted_a: float | None, volts: float) -> None:
        """Limit the output to a little over `wanted_a`, and to what the device can dissipate at `volts`."""
        self._safe_a = held_a = self._compliance[Side.OUTPUT]
        if self._plan.input_holds_off:  # or the supply feeds a second stage too
            if self._limits.dissipation and volts:
                self._safe_a = held_a = min(held_a, self._limits.dissipation / volts)
            if wanted_a is not None:
                held_a = min(held_a, _LIMIT_STEP_A * math.ceil(_OVER_WANTED * wanted_a / _LIMIT_STEP_A))
        self._hold(held_a)

    def _hold(self, amps: float) -> None:
        if amps != self._held_a:
            self._bench.set_current_limit(Side.OUTPUT, amps)
            self._held_a = amps

    def _read_output(self) -> SupplyReading:
        """An ammeter that shows the lowered limit has proved itself, and is given the rest of the way."""
        reading = self._read(Side.OUTPUT)
        if reading.limited and self._held_a < self._compliance[Side.OUTPUT]:
            if abs(reading.amps) < _AGREES * self._held_a:  # a capacitor may just have been charged
                reading = self._read(Side.OUTPUT)
            if (
                reading.limited
                and abs(reading.amps) >= _AGREES * self._held_a
                and self._held_a < self._safe_a
            ):
                self._hold(self._safe_a)
                reading = self._read(Side.OUTPUT)
        return reading

    def _power_up(self) -> None:
        for side in Side:
            self._bench.set_current_limit(side, self._compliance[side])
        self._held_a = self._compliance[Side.OUTPUT]
        off, symmetric = self._plan.off_voltage, self._plan.symmetric
        self._set(Side.INPUT, 0.0 if symmetric else off)
        self._set(Side.OUTPUT, 0.0)
        self._bench.switch_supply(Side.INPUT, True)
        if symmetric:
            self._bench.switch_supply(Side.OUTPUT, True)
            move_both_watched(self._bench, 0.0, off, self._read)
            self._volts = [off, off]
        feed = self._read(Side.INPUT)
        if not feed.on or feed.limited or abs(feed.volts - off) > 0.1:
            raise BenchFault(
                f"The input supply reads {feed.volts:.3g} V, not the {off:.3g} V that "
                "holds the device off, so the output supply was not raised."
            )
        self._bench.switch_supply(Side.OUTPUT, True)
        self.powered = True

    def _ease_before_rise(self, request: BiasRequest) -> None:
        """Lower the current before raising the voltage, or the two would peak together."""
        assert self._quiescent is not None
        if request.quiescent_current_a is not None:
            if request.quiescent_current_a < abs(self._quiescent[Side.OUTPUT].amps):
                self._servo(request.quiescent_current_a, _COARSE_TOLERANCE)
        elif request.input_voltage_v is not None and self._beyond(self._volts[0], request.input_voltage_v):
            self._slew(Side.INPUT, request.input_voltage_v)

    def _ramp_output(self, volts: float) -> None:
        start = self._volts[Side.OUTPUT]
        steps = math.ceil(abs(volts - start) / max(_RAMP_STEP_V, 0.1 * abs(volts)))
        for index, value in enumerate(np.linspace(start, volts, steps + 1)[1:], 1):
            self._set(Side.OUTPUT, float(value))
            if self._volts[Side.INPUT] == self._plan.off_voltage and self._plan.input_holds_off:
                self._check_off(self.read())
            elif index < steps:
                self.read()

    def _check_off(self, pair: Pair) -> None:
        if (amps := abs(pair[Side.OUTPUT].amps)) > _LEAKAGE_SHARE * self._compliance[Side.OUTPUT]:
            raise BenchFault(
                f"The device draws {amps * 1e3:.3g} mA with {self._plan.off_voltage:.3g} V on its input, "
                "which should hold it off. Check its type, its pinch_off, the lead to its input, and "
                "whether the ammeter is stuck."
            )

    def _reach(self, request: BiasRequest) -> Pair:
        off_a = None
        if self._volts[Side.INPUT] == self._plan.off_voltage and self._last_conducting_v is not None:
            # The way up is known from last time, so only its last stretch needs watching.
            near = self._last_conducting_v - 3 * self._small_step * self._plan.direction
            if request.input_voltage_v is not None and self._beyond(near, request.input_voltage_v):
                near = request.input_voltage_v
            if self._beyond(near, self._plan.off_voltage):
                off_a = self.read()[Side.OUTPUT].amps
                self._slew(Side.INPUT, near)
        if request.quiescent_current_a is not None:
            pair = self._servo(request.quiescent_current_a, _CURRENT_TOLERANCE)
            if pair[Side.OUTPUT].amps == off_a and self._plan.input_holds_off:
                raise _stuck(off_a)
            return pair
        assert request.input_voltage_v is not None
        pair = self.read()
        while (gap := request.input_voltage_v - self._volts[Side.INPUT]) != 0:
            most = self._longest_step(pair) / 2
            near = self._volts[Side.INPUT] + math.copysign(most, gap)
            self._set(Side.INPUT, request.input_voltage_v if abs(gap) <= most else near)
            pair = self.read()
        return pair

    def _servo(self, target: float, tolerance: float) -> Pair:
        """Secant steps on ln(current). That curve is concave, so they come up from below."""
        last: tuple[float, float] | None = None
        near_misses, jumps, above = 0, 0, False
        readings: list[Pair] = []
        for _ in range(_MOST_SERVO_STEPS):
            readings.append(pair := self.read())
            volts = self._volts[Side.INPUT]
            error = math.log(target / max(abs(pair[Side.OUTPUT].amps), 1e-4 * target))
            near_misses += abs(error) < _COARSE_TOLERANCE
            if abs(error) < tolerance or (near_misses > 6 and abs(error) < _COARSE_TOLERANCE):
                return pair
            if abs(error) > _COARSE_TOLERANCE and above != (error < 0):
                jumps, above = jumps + 1, error < 0
                if jumps > _MOST_JUMPS:
                    asked = f"{target * 1e3:.4g} mA"
                    raise Refused(f"The current keeps jumping past {asked}, as when the device oscillates.")
            if error > 4:  # barely conducting: the reading is mostly noise
                self._slope, last = self._steepest, None
                if self._should_conduct(readings, target):
                    self._blame_the_bench(pair)
                    break
            else:
                if last is not None and volts != last[0]:
                    slope = (last[1] - error) / (volts - last[0]) * self._plan.direction
                    if slope > 0 and abs(last[1] - error) > 0.02:
                        self._slope = min(slope, 2 * self._steepest)
                    elif abs(last[1] - error) < 0.2 * abs(error):
                        self._slope /= 3
                last = volts, error
            most = self._longest_step(pair)
            volts += self._plan.direction * min(max(error / self._slope, -3 * most), most)
            if self._beyond(self._plan.off_voltage, volts):
                if self._volts[Side.INPUT] == self._plan.off_voltage:
                    if len(readings) > 2 and len({output.amps for _, output in readings}) == 1:
                        raise _stuck(pair[Side.OUTPUT].amps)
                    break
                volts = self._plan.off_voltage
            self._refuse_input(volts)
            self._set(Side.INPUT, volts)
        raise Refused(
            f"The quiescent current did not reach {target * 1e3:.4g} mA: it is "
            f"{abs(pair[Side.OUTPUT].amps) * 1e3:.4g} mA with {self._volts[Side.INPUT]:.3g} V on the input. "
            "Check the device's pins and type, and the lead to its output."
        )

    def _blame_the_bench(self, pair: Pair) -> None:
        """Unless the device's pins or type may be what is wrong."""
        if self._plan.input_carries_output_current and (amps := abs(pair[Side.INPUT].amps)) > _JUNCTION_A:
            raise BenchFault(
                f"The input's {amps * 1e3:.3g} mA should flow on to the output, which shows none of it. The "
                "output supply's ammeter is deaf or stuck, or its lead has come off."
            )
        now_v, before_v = (abs(volts[Side.OUTPUT]) for volts in (self._volts, self._quiescent_volts))
        if self._quiescent and abs(self._quiescent[Side.OUTPUT].amps) > _CLEAR_A[1] and now_v > before_v / 2:
            raise BenchFault(
                "The device conducted before, and now shows no current however far its input is opened. "
                "The output supply's ammeter is deaf, its lead has come off, or the device has failed."
            )

    def _should_conduct(self, readings: Sequence[Pair], target: float) -> bool:
        """Whether the input is so far open that more could only harm a device which shows no current."""
        plan, (feed, output) = self._plan, readings[-1]
        if plan.conducts_within_v is not None:
            pin_v = abs(self._volts[Side.INPUT] - plan.off_voltage) - abs(feed.amps) * plan.input_feed_ohm
            if pin_v > plan.conducts_within_v:
                return True
        least_a = max(_JUNCTION_A, _JUNCTION_SHARE * target, _OVER_OUTPUT * abs(output.amps))
        if len(readings) < 2 or abs(feed.amps) < least_a:
            return False
        before = readings[-2][Side.INPUT]  # a resistor's conductance would stay as it is
        rise = abs(feed.amps) > abs(before.amps) and feed.amps * plan.direction > 0
        return rise and abs(feed.amps * before.volts) > _JUNCTION_RISE * abs(before.amps * feed.volts)

    def _longest_step(self, pair: Pair) -> float:
        # A feed resistor may double its drop as well: that at most doubles the current.
        return self._small_step + abs(pair[Side.INPUT].amps) * self._plan.input_feed_ohm

    def _beyond(self, volts: float, other: float) -> bool:
        """Whether `volts` turns the device on harder than `other`."""
        return (volts - other) * self._plan.direction > 0

    def _refuse_input(self, volts: float) -> None:
        allowed = self._limits.input_voltage
        # The way up from "off" may lie outside the limit's range; only going past its far end is refused.
        if allowed is not None and self._beyond(
            volts, allowed.max if self._plan.direction > 0 else allowed.min
        ):
            message = f"This bias needs more than the input's limits of {allowed.min:g} to {allowed.max:g} V."
            raise LimitExceeded(message, "input_voltage", 1.0)
        if abs(volts - self._plan.off_voltage) > _WIDEST_INPUT_SWING_V:
            raise Refused(f"This bias needs more than {volts:.3g} V on the input. Check the pins and type.")

    def _slew(self, side: Side, volts: float) -> None:
        start = self._volts[side]
        for value in np.linspace(start, volts, math.ceil(abs(volts - start) / _RAMP_STEP_V) + 1)[1:]:
            self._set(side, float(value))

    def _set(self, side: Side, volts: float) -> None:
        self._bench.set_supply(side, volts)
        self._volts[side] = volts


def _stuck(amps: float) -> BenchFault:
    return BenchFault(
        f"The output supply's ammeter is stuck: it reads {abs(amps) * 1e3:.4g} mA with the device on or off."
    )


class OneSupply(Supplies):
    """For a device that works with its input grounded, or that biases itself."""

    def cut_off(self) -> None:
        self._request = None
        if self.powered:
            self._set(Side.OUTPUT, 0.0)

    def _check_off(self, pair: Pair) -> None:
        """It conducts from the first volt, so only its limits are watched on the way up."""

    def _reach(self, request: BiasRequest) -> Pair:
        if request.input_voltage_v != 0:
            raise Refused("With one supply, the input stays at 0 V.")
        return self.read()
