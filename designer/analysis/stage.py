"""A circuit's stage alone, as a device that the simulated bench can hold."""

import numpy as np

from designer.analysis.rest import Rest
from designer.circuit.admittances import Sweep
from designer.circuit.compiled import CompiledCircuit
from designer.circuit.small_signal import SmallSignal
from designer.device.transistor import MeasuredTransistor
from designer.engine.measured import MeasuredStage
from designer.engine.solvers.poles import PoleModel
from designer.engine.stage import Stage
from instrument.rf.noise import noise_parameters
from instrument.rf.touchstone import NetworkData


def stage_model(rest: Rest) -> Stage | MeasuredStage:
    """Its bias comes through its two ports. Any other net that the bias holds keeps its voltage."""
    context, transistor = rest.context, rest.context.transistor
    stage = rest.circuit.section("stage", rest.net_v)
    if not isinstance(transistor, MeasuredTransistor):
        assert transistor.card is not None
        return transistor.card.around(CompiledCircuit(stage, context.library, transistor.terminals()))
    data, own = transistor.data, Rest(context, stage, solve=False)
    assert data is not None
    # The file's points, and the band's own: a stage need not be as smooth as its transistor.
    hertz = np.union1d(data.frequencies_hz[data.frequencies_hz > 0], context.checked_hz)
    s, noise_hz = own.small_signal(hertz).s[0], hertz[data.covers_noise(hertz)]
    if not noise_hz.size:
        return MeasuredStage(NetworkData(hertz, s, path=data.path))
    admittances, noises = own.transistors(noise_hz, noise=True)
    noisy = SmallSignal(
        stage, Sweep(context.library, noise_hz, "netlist").stamps(stage, own.values), admittances
    )
    noise = noise_parameters(noisy.s[0], noisy.noise_waves(noises, context.kelvin())[0])
    return MeasuredStage(NetworkData(hertz, s, noise_hz, noise, path=data.path))


def is_quiet(rest: Rest) -> bool:
    """Whether the stage alone has no unstable pole in 50 Ω. Measured data is taken to have none."""
    if not rest.context.has_card:
        return True
    stage = rest.circuit.section("stage", rest.net_v)
    network = CompiledCircuit(stage, rest.context.library, rest.context.transistor.terminals())
    controls = rest.controls[list(rest.circuit.amplifying), 0].reshape(-1, 1)
    slopes = network.nonlinear.matrix(network.nonlinear.evaluate(controls)[1][:, 0])
    return not PoleModel(network, slopes).growing.size
