"""An amplifier at work, simulated as exactly as what is known of its transistor allows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.analysis.context import Context
from designer.analysis.driven import Driven, Waveforms
from designer.analysis.estimated_drive import bench_effects, load_reflection
from designer.analysis.figures import DriveEffects, Figures, amplifier_figures, band_figures
from designer.analysis.linearity import Linearity
from designer.analysis.rest import Rest
from designer.circuit.admittances import Sweep
from designer.circuit.graph import SUPPLY
from designer.circuit.small_signal import SmallSignal, squared
from designer.circuit.stress import Stress, passive_stresses, stress_of, worst
from designer.device.transistor import MeasuredTransistor
from instrument.common.arrays import Reals
from instrument.common.units import db, dbm, from_dbm


class SimulatedCircuit:
    def __init__(
        self, rest: Rest, hertz: Reals, drive_dbm: Reals, warm: "SimulatedCircuit | None" = None
    ) -> None:
        """`drive_dbm` has one row, or one for each of the rest's sets of values. With one, the drive's
        effects are those on the first set, which saves time where they are slight.
        """
        context, circuit = rest.context, rest.circuit
        self.rest, self.circuit, self.hertz, self.drive_dbm = rest, circuit, hertz, drive_dbm
        admittances, noises = rest.transistors(hertz, noise=True)
        stamps = Sweep(context.library, hertz, "netlist").stamps(circuit, rest.values)
        self.linear, band = SmallSignal(circuit, stamps, admittances), slice(None)
        self.driven: Driven | None = (
            Driven(rest, hertz, drive_dbm, warm.driven if warm else None) if context.has_card else None
        )
        if self.driven:
            effects = self.driven.effects(self.linear.s21)
        else:
            effects = measured_effects(context, self.linear, band, hertz, drive_dbm, _supply_w(rest))
        factor = self.linear.noise_factor(noises, context.kelvin(rest.corner), band) if noises else None
        found = amplifier_figures(self.linear, band, drive_dbm, effects, factor)
        shape = len(rest.values), len(hertz)
        self.figures: Figures = {
            key: np.broadcast_to(value, shape) for key, value in found.items()
        } | rest.figures
        self.linearity: Linearity = Linearity(
            rest, hertz, self.linear.s21, context.linearity_lines, warm.linearity if warm else None
        )
        self.figures |= self.linearity.figures
        if knows_rejection(context):
            stamps = Sweep(context.library, context.rejected_hz, "netlist").stamps(circuit, rest.values)
            beyond = SmallSignal(circuit, stamps, rest.transistors(context.rejected_hz)[0])
            self.figures["rejected_gain_db"] = db(squared(beyond.s21))

    @property
    def running(self) -> list[tuple[float, Waveforms]]:
        """At each frequency. Empty with no card."""
        return list(zip(self.hertz.tolist(), self.driven.waveforms, strict=True)) if self.driven else []

    @property
    def judged(self) -> Figures:
        """With the figures that span the band."""
        return self.figures | band_figures(self.figures, self.rest.context.rejected_hz)


def resistor_heat_w(rest: Rest, waveforms: Sequence[Waveforms]) -> dict[str, float]:
    """By each resistor's key, the most at rest or under drive. Empty where the bias is not known."""
    spectra = [{net: np.array([volts]) for net, volts in rest.net_v.items()}]
    spectra += [each.net_v for each in waveforms]
    found = {}
    for part in rest.circuit.passives if rest.known else ():
        if part.kind == "resistor":
            across = (squared(volts[part.nets[0]] - volts[part.nets[1]]) for volts in spectra)
            found[part.key] = float(max(2 * each.sum() - each[0] for each in across)) / part.value
    return found


def stresses(rest: Rest, running: Sequence[tuple[float, Waveforms]]) -> dict[str, Stress]:
    """By each part's key, the most at rest or under drive. Empty where the bias is not known."""
    circuit = rest.circuit
    if not rest.known:
        return {}
    at_rest = {net: np.array([volts + 0j]) for net, volts in rest.net_v.items()}
    states: list[Any] = [(0.0, at_rest, rest.pin_v[:1], rest.pin_a[:1])]
    for hertz, each in running:
        states.append((hertz, each.net_v, each.pin_v[0], each.pin_a[0]))
    found = []
    for hertz, net_v, pin_v, pin_a in states:
        found.append(passive_stresses(circuit, rest.context.library, hertz, net_v))
        for n, part in enumerate(circuit.transistors):
            into, out_of = (stress_of(pin_v[:, n, pin], pin_a[:, n, pin]) for pin in (0, 1))
            found[-1][part.key] = out_of._replace(heat_w=into.heat_w + out_of.heat_w)
    return {key: worst(each[key] for each in found) for key in found[0]}


def knows_rejection(context: Context) -> bool:
    band, hertz = context.transistor.band_hz, context.rejected_hz
    return bool(band and hertz.size and band[0] <= hertz.min() and hertz.max() <= band[1])


def _supply_w(rest: Rest) -> Any:
    """As a function of the last transistor's driven current."""
    if not rest.known:
        return lambda amps: None
    place = [supply.net for supply in rest.circuit.supplies].index(SUPPLY)
    resting_w = (rest.supply_v * rest.supply_a).sum(axis=1, keepdims=True)
    resting_a = rest.figures["quiescent_current_a"][:, -1:]
    return lambda amps: resting_w + np.abs(rest.supply_v[:, place, None]) * (amps - resting_a)


def source_amps(drive_dbm: Reals, port_ohms: float) -> Reals:
    """The peak current of the Norton source that has this power available."""
    return np.sqrt(8 * from_dbm(drive_dbm) / port_ohms)


def measured_effects(
    context: Context, linear: SmallSignal, band: slice, hertz: Reals, drive_dbm: Reals, supply_w: Any
) -> DriveEffects:
    """For a device with no card. A file's is linear; a bench's is charged for each step from its targets."""
    transistor, last = context.transistor, linear.circuit.amplifying[-1]
    assert isinstance(transistor, MeasuredTransistor)
    if transistor.readings is None or context.targets is None:
        return DriveEffects()
    volts, amps = linear.terminals(last, linear.volts(0, band), band)
    output_v, size = volts[1] - volts[2], source_amps(drive_dbm, linear.circuit.port_ohms)
    level_dbm = dbm(np.maximum(-(output_v * amps[1].conj()).real, 1e-30) * size**2 / 2)
    source = None
    if not transistor.knows_noise_parameters(hertz):
        back_v, back_a = linear.terminals(linear.circuit.amplifying[0], linear.volts(1, band), band)
        source = load_reflection(back_v[0] - back_v[2], back_a[0])
    return bench_effects(
        context.targets, hertz, source, load_reflection(output_v, amps[1]), level_dbm, supply_w
    )
