"""A circuit at rest: its DC solution, and its small-signal answer there."""

from functools import cached_property

import numpy as np

from designer.analysis.context import NOMINAL, Context, Corner
from designer.circuit.admittances import LineModel, Sweep
from designer.circuit.compiled import CompiledCircuit
from designer.circuit.graph import INPUT_SUPPLY, Circuit
from designer.circuit.small_signal import Block, SmallSignal, blocks
from designer.engine.solvers.dc import Feed, OperatingPoint, solve_bias
from instrument.common.arrays import Reals
from instrument.common.units import Z0

_DC = np.zeros(1)


class Rest:
    """Rows of `values` after the first must lie very near it: they are solved by one step of Newton's."""

    def __init__(
        self,
        context: Context,
        circuit: Circuit,
        corner: Corner = NOMINAL,
        values: Reals | None = None,
        warm: "Rest | None" = None,
        solve: bool = True,
    ) -> None:
        self.context, self.circuit, self.corner = context, circuit, corner
        self.values = circuit.values[None] if values is None else values
        self.known = solve and context.transistor.dc_card is not None
        self.net_v: dict[str, float] = {}
        self.terminals = (
            context.transistor.terminals(corner.celsius, corner.beta_scale) if self.known else None
        )
        self.controls = np.zeros((len(circuit.transistors), 1, 0))  # by transistor and row
        if self.terminals is not None:
            self.network = CompiledCircuit(
                circuit, context.library, self.terminals, varactor=context.varactor(corner)
            )
            similar = warm is not None and len(warm.circuit.transistors) == len(circuit.transistors)
            feed = Feed.of(self.network, Z0 * np.eye(2))
            self.point: OperatingPoint = solve_bias(
                self.network, feed, np.zeros(2), warm.point if warm and similar else None
            )
            self._solve_rows()

    def _solve_rows(self) -> None:
        network, point = self.network, self.point
        count = len(point.controls)
        response = network.responses(_DC, self.values)[:, 0, :, 2:].real
        outputs, z = network.nonlinear.evaluate(point.controls[:, None])[0][:, 0], response[:, 2 : 2 + count]
        steps = np.linalg.solve(np.eye(count) - z[0] @ point.slopes, (z @ outputs - point.controls).T).T
        read = (response @ (outputs + steps @ point.slopes.T)[..., None])[..., 0]
        assert self.terminals is not None
        self.all_controls = point.controls + steps  # by row: the transistors', then any varactor's
        shape = len(steps), len(self.circuit.transistors), len(self.terminals.network.nonlinear.controls)
        self.controls = self.all_controls[:, : shape[1] * shape[2]].reshape(shape).swapaxes(0, 1)
        self.net_v = {net: float(read[0, row]) for net, row in network.net_rows.items()}
        volts = read[:, network.voltage_rows]
        # By row, transistor and pin: input and output, against the common one.
        self.pin_v, self.pin_a = volts[..., :2] - volts[..., 2:], read[:, network.current_rows[:, :2]]
        self.supply_a = read[:, network.supply_rows]

    @property
    def supply_v(self) -> Reals:
        return self.values[:, self.values.shape[1] - len(self.circuit.supplies) :]

    @cached_property
    def figures(self) -> dict[str, Reals]:
        """Each by row, and by amplifying transistor where they differ. Empty where the bias is not known."""
        if not self.known:
            return {}
        own = list(self.circuit.amplifying)
        volts, amps = self.pin_v[:, own], self.pin_a[:, own]
        stacked = self.circuit.is_cascode
        return {
            "quiescent_current_a": np.abs(amps[..., 1]),
            "transistor_voltage_v": volts[..., 1],
            "output_voltage_v": volts[..., 1].sum(axis=1, keepdims=True) if stacked else volts[..., 1],
            "input_voltage_v": volts[..., 0],
            "supply_current_a": np.abs(self.supply_a).sum(axis=1, keepdims=True),
        }

    @property
    def limited(self) -> dict[str, float]:
        """What the device's limits are held against, for the transistor that comes nearest to each."""
        if not self.known:
            return {}
        volts, amps = self.pin_v[0], self.pin_a[0]
        supplies = {
            supply.net: supply.volts for supply in self.circuit.supplies if supply.net == INPUT_SUPPLY
        }
        return {
            "input_voltage_v": next(iter(supplies.values()), float(volts[self.circuit.amplifying[0], 0])),
            "input_current_a": float(np.abs(amps[:, 0]).max()),
            "output_current_a": float(np.abs(amps[:, 1]).max()),
            "dissipation_w": float((volts * amps).sum(axis=1).max()),
            "peak_output_voltage_v": float(np.abs(volts[:, 1]).max()),
        }

    def transistors(
        self, hertz: Reals, noise: bool = False, rows: int | None = None
    ) -> tuple[list[Block], list[Block]]:
        """Each one's admittance, and its noise where that is asked for and known."""
        found = [
            self.context.transistor.linearised(hertz, self.terminals, each[:rows], noise)
            for each in self.controls
        ]
        return [blocks(y) for y, _ in found], [blocks(c) for _, c in found if c is not None]

    def small_signal(
        self, hertz: Reals, lines: LineModel = "netlist", lead_offset_h: float = 0.0
    ) -> SmallSignal:
        """Of the first row alone."""
        stamps = Sweep(self.context.library, hertz, lines, lead_offset_h).stamps(
            self.circuit, self.values[:1]
        )
        return SmallSignal(self.circuit, stamps, self.transistors(hertz, rows=1)[0])
