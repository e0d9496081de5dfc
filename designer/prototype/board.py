"""Everything around the device, with its parts named: what the exports describe."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from designer.engine.netlist import GROUND
from designer.matching.bias import BIAS, Biasing, Scheme
from designer.matching.network import Network, namer
from designer.matching.parts import Component, Kit
from designer.matching.wiring import Placed, Wiring

INPUT, OUTPUT = "in", "out"
DEVICE_INPUT, DEVICE_OUTPUT, COMMON = "device_in", "device_out", "common"
SUPPLY, INPUT_SUPPLY = "supply", "input_supply"
_RESERVOIR = Component("capacitor", 100e-9, "supply bypass")


@dataclass(frozen=True)
class Board:
    kit: Kit
    input: Network
    output: Network
    biasing: Biasing | None  # None where the bias is not known
    common: tuple[Component, ...]  # side by side under the common pin
    reservoirs: dict[str, Component]  # by supply node

    @classmethod
    def of(cls, kit: Kit, input: Network, output: Network, biasing: Biasing | None) -> "Board":
        """The networks hold their bias resistors already: see `Biasing.attached`."""
        name = namer()
        input, output = input.mapped(name), output.mapped(name)
        common = tuple(map(name, biasing.common_parts(kit))) if biasing else ()
        two = biasing is None or biasing.scheme is Scheme.TWO_SUPPLIES
        nodes = [INPUT_SUPPLY] * bool(two and input.feed) + [SUPPLY] * bool(output.feed)
        reservoirs = {node: name(_RESERVOIR) for node in nodes}
        return cls(kit, input, output, biasing, common, reservoirs)

    @property
    def scheme(self) -> Scheme:
        return self.biasing.scheme if self.biasing else Scheme.TWO_SUPPLIES

    def bias_at(self, resting: Mapping[str, float]) -> dict[str, Any]:
        """Two supplies are given as they are set; with one, the voltages are those at the device's pins."""
        assert self.biasing is not None
        two = self.scheme is Scheme.TWO_SUPPLIES
        return {
            "scheme": str(self.scheme),
            "supply_v": None if two else self.biasing.output_v,
            "input_voltage_v": self.biasing.input_v if two else resting["input_voltage_v"],
            "output_voltage_v": self.biasing.output_v if two else resting["output_voltage_v"],
            "quiescent_current_a": resting["output_current_a"],
            "input_current_a": resting["input_current_a"],
        }

    @property
    def networks(self) -> dict[str, Network]:
        return {"input": self.input, "output": self.output}

    @property
    def common_node(self) -> str:
        """Where the device's common lead ends."""
        return COMMON if self.common else GROUND

    @cached_property
    def placed(self) -> dict[str, list[Placed]]:
        """Every part between its nodes, under "input", "output" and "bias"."""
        input, output, bias = (Wiring(self.kit) for _ in range(3))
        output.add_network(self.output, OUTPUT, DEVICE_OUTPUT, SUPPLY)
        if self.scheme is Scheme.FEEDBACK:
            terminal = next(each.nodes[0] for each in output.placed if each.part.role == BIAS)
        else:
            terminal = {Scheme.TWO_SUPPLIES: INPUT_SUPPLY, Scheme.DIVIDER: SUPPLY}.get(self.scheme, GROUND)
        input.add_network(self.input, INPUT, DEVICE_INPUT, terminal)
        for place, part in enumerate(self.common):
            bias.add(part, COMMON, SUPPLY if place == 0 and self.scheme is Scheme.LIFTED else GROUND)
        for node, part in self.reservoirs.items():
            bias.add(part, node, GROUND)
        return {"input": input.placed, "output": output.placed, "bias": bias.placed}
