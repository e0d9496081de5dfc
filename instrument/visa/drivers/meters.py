"""Bridge detectors, the power meter and wave receivers."""

import math

from instrument.common.units import from_db
from instrument.interface.bench import Side
from instrument.interface.effort import POWER_READING_S
from instrument.visa.config.wiring import DetectorWiring, PowerWiring, ReceiverWiring
from instrument.visa.script import BadReply, fill, finite, numbers
from instrument.visa.transport.link import Change, Link


class DiodeDetector:
    """A square-law detector on a DC voltmeter."""

    def __init__(self, link: Link, wiring: DetectorWiring) -> None:
        profile = link.instrument.profile.voltmeter
        assert profile is not None
        self._link, self._wiring = link, wiring
        self._setup = fill(profile.setup, channel=wiring.channel)
        self._read = fill(profile.read, channel=wiring.channel)

    def prepare(self) -> None:
        self._link.prepare(self._setup)

    def read(self) -> float:
        """Watts; infinite when the detector or its meter is overloaded."""
        self._link.effort.read()
        volts = self._link.ask(self._read, _volts)
        if math.isinf(volts):  # autoranging can overload once on its way up
            volts = self._link.ask(self._read, _volts)
        watts = (volts - self._wiring.offset_v) / self._wiring.volts_per_watt
        return watts if abs(watts) <= self._wiring.full_scale_w else math.inf


def _volts(replies: list[str]) -> float:
    values = numbers(replies[0])
    if len(values) != 1 or math.isnan(values[0]):
        raise BadReply(f"it sent {replies[0][:40]!a} where one voltage was due")
    return values[0]


class PowerMeter:
    def __init__(self, link: Link, wiring: PowerWiring) -> None:
        assert link.instrument.profile.power_meter is not None
        self._link, self._loss, self._profile = link, wiring.loss, link.instrument.profile.power_meter

    def prepare(self) -> None:
        self._link.prepare(self._profile.setup)

    def zero(self) -> None:
        """Only with no RF on the sensor."""
        if self._profile.zero:
            self._link.send(self._profile.zero)

    def read(self, hertz: float, through_path: bool) -> float:
        self._link.apply([Change.of(self._profile.frequency, hertz)])
        self._link.effort.read(POWER_READING_S)
        watts = self._link.ask(self._profile.read, lambda replies: finite(replies[0])[0])
        return float(watts * from_db(self._loss.at(hertz))) if through_path else watts


class Receivers:
    """A network analyser's four receivers.

    One receiver's phase means nothing from sweep to sweep. So every sweep is referred to one of its own
    waves, the same one until `forget`: the strongest, whose phase is the least noisy.
    """

    def __init__(self, link: Link, wiring: ReceiverWiring) -> None:
        assert link.instrument.profile.receivers is not None
        self._link, self._ports, self._profile = link, wiring.ports, link.instrument.profile.receivers
        self._anchors: dict[float, int] = {}
        self._spare: dict[tuple[Side, float], list[tuple[complex, complex]]] = {}  # of the side not asked for

    def prepare(self) -> None:
        self._link.prepare(fill(self._profile.setup, input_port=self._ports[0], output_port=self._ports[1]))

    def forget(self) -> None:
        """The bench's state has changed."""
        self._anchors.clear()
        self._spare.clear()

    def read(self, side: Side, hertz: float) -> tuple[complex, complex]:
        if spare := self._spare.get((side, hertz)):
            return spare.pop(0)
        self._link.effort.read()
        self._link.apply([Change.of(self._profile.frequency, hertz)])
        waves = self._link.ask(self._profile.read, lambda replies: [complex(*finite(r, 2)) for r in replies])
        anchor = waves[self._anchors.setdefault(hertz, max(range(4), key=lambda n: abs(waves[n])))]
        scale = math.sqrt(self._profile.watts_per_unit) * (abs(anchor) / anchor if anchor else 1)
        pairs = [(waves[first] * scale, waves[first + 1] * scale) for first in (0, 2)]
        self._spare.setdefault((side.other, hertz), []).append(pairs[side.other])
        return pairs[side]
