"""Expands a subcircuit, and those that it calls, into one flat part."""

from dataclasses import replace
from typing import Any

from designer.engine.models.catalog import model_class
from designer.engine.netlist import (
    GROUND,
    Coupling,
    Element,
    Inductor,
    Line,
    Model,
    Part,
    Semiconductor,
    Source,
    current_node,
)
from designer.engine.spice.blocks import Block
from designer.engine.spice.cards import read_model
from designer.engine.spice.elements import read_element
from designer.engine.spice.scope import Instance, Scope, blamed_on, split_assignments
from designer.engine.spice.statements import Statement
from instrument.common.names import quoted, suggest
from instrument.common.safe import one_line
from instrument.errors import InputError

MAX_NESTING = 20
MAX_NODES = 500
MAX_ELEMENTS = 5000
MAX_TERMS = 20_000  # in the formulas of all its sources


def flatten_subcircuit(name: str, top: Block) -> Part:
    builder = _Builder(top)
    block = builder.definition(name, builder.top)
    pins = _pins(block)
    scope = Scope(block, builder.top)
    builder.expand(scope, "", {pin: pin for pin in pins}, 1.0)
    return builder.part(block.name, pins, scope)


def wrap_model(name: str, top: Block) -> Part:
    """A card with no subcircuit: the bare chip, with its three terminals as pins."""
    builder = _Builder(top)
    model = builder.model(name, builder.top)
    described = model_class(model)
    nodes = described.all_nodes(described.terminals[:3])
    chip = Semiconductor(described.letters[0] + "1", nodes, model)
    builder.elements[chip.name] = chip
    builder.warn(f"{name} is a bare .MODEL, so it is simulated with no package around it.")
    return builder.part(name, chip.nodes[:3], builder.top)


def call_words(statement: Statement) -> list[str]:
    """The words of a `.SUBCKT` or X line between its first one and its parameters."""
    head = split_assignments(statement.text)[0]
    return [piece for word in replace(statement, text=head).words()[1:] for piece in word.split(",")]


def _pins(block: Block) -> tuple[str, ...]:
    assert block.header
    pins = tuple(word.lower() for word in call_words(block.header)[1:])
    if GROUND in pins or len(set(pins)) < len(pins):
        raise block.header.error(f"{block.name} lists a pin twice, or has node 0 as a pin.")
    return pins


class _Builder:
    def __init__(self, top: Block) -> None:
        self.top = Scope(top)
        self.elements: dict[str, Element] = {}
        self._warnings = self.top.warnings
        self._models: dict[tuple[Scope | None, str], Model] = {}
        self._couplings: list[tuple[Coupling, Statement]] = []
        self._sources: list[tuple[Source, Statement]] = []
        self._nodes: set[str] = set()
        self._lines_read = 0
        self._global = {w.lower() for s in top.body if s.keyword == ".global" for w in s.words()[1:]}

    def warn(self, message: str) -> None:
        self._warnings[one_line(message)] = None

    def model(self, name: str, scope: Scope) -> Model:
        key = scope.model_owner(name), name.lower()
        if key not in self._models:
            self._models[key] = read_model(name, scope, self.warn)
        return self._models[key]

    def definition(self, name: str, scope: Scope) -> Block:
        block, *others = scope.subcircuits(name)
        assert block.header
        if block.cut_short:
            raise block.header.error(f"the file ends inside {block.name}, with no .ENDS. Is it cut short?")
        if block.unclosed:
            self.warn(f"{block.name} has no .ENDS, and is taken to end at the next .SUBCKT or .END.")
        if others:
            self.warn(
                f"{block.name} is defined more than once. The first, on line {block.header.line}, is used."
            )
        return block

    def expand(self, scope: Scope, prefix: str, outer: dict[str, str], multiplier: float) -> None:
        def node(word: str) -> str:
            name = word.lower()
            if name not in outer and name in (GROUND, "gnd"):
                return GROUND
            if name not in outer and name in self._global:
                raise InputError(f"the node {name} is .GLOBAL, which is not supported. Make it a pin.")
            self._nodes.add(flat := outer.get(name, prefix + name))
            if len(self._nodes) > MAX_NODES:
                raise InputError(f"the part has more nodes than the limit of {MAX_NODES}.")
            return flat

        instance = Instance(scope, prefix, node, lambda name: self.model(name, scope), self.warn, multiplier)
        for statement in scope.block.body:
            self._lines_read += 1
            if self._lines_read > MAX_ELEMENTS:
                raise statement.error(f"the part has more elements than the limit of {MAX_ELEMENTS}.")
            if statement.fault:
                raise statement.error(f"{statement.fault}.")
            if statement.keyword.startswith("."):
                raise statement.error(
                    f"{quoted(statement.keyword.upper())} is not supported in a subcircuit."
                )
            with blamed_on(statement, f"{one_line(statement.keyword[:40]).upper()} in {scope.block.name}"):
                if statement.keyword.startswith("x"):
                    self._call(statement, instance)
                else:
                    for element in read_element(statement, instance):
                        self._add(element, statement)

    def part(self, name: str, pins: tuple[str, ...], scope: Scope) -> Part:
        inductors = [key for key, element in self.elements.items() if isinstance(element, Inductor)]
        for coupling, statement in self._couplings:
            for coil in coupling.inductors:
                if coil not in inductors:
                    raise statement.error(
                        f"{quoted(coil)} is no inductor of {name}.{suggest(coil, inductors)}"
                    )
            if coupling.inductors[0] == coupling.inductors[1]:
                raise statement.error(f"{coupling.name.upper()} couples an inductor with itself.")
        self._meter_currents()
        self._check_probes(pins)
        if scope.option("temp") is not None or any(s.keyword == ".temp" for s in self.top.block.body):
            self.warn("The file sets a temperature, which is not used. The scenario sets the temperature.")
        gmin = scope.option("gmin")
        elements = tuple(self.elements.values())
        return Part(one_line(name), pins, elements, 1e-12 if gmin is None else gmin, tuple(self._warnings))

    def _meter_currents(self) -> None:
        """LTspice reads the current of any element with two ends. It gets a source of 0 V in series."""
        read = {node for source, _ in self._sources for node in source.nodes[2:]}
        renamed = {}
        for name, element in list(self.elements.items()):
            if current_node(name) not in read or isinstance(element, Coupling | Line):
                continue
            if (isinstance(element, Source) and element.quantity == "voltage") or (
                isinstance(element, Semiconductor) and element.nodes[2:]
            ):
                continue
            meter, first = f"{name} meter", element.nodes[0]
            nodes: Any = tuple(meter if node == first else node for node in element.nodes)
            self.elements[name] = replace(element, nodes=nodes)
            self.elements[meter] = Source(meter, (first, meter), "voltage", 0.0)
            renamed[current_node(name)] = current_node(meter)
        for name, element in self.elements.items() if renamed else ():
            if isinstance(element, Source):
                self.elements[name] = replace(element, nodes=tuple(renamed.get(n, n) for n in element.nodes))
        self._sources = [
            (replace(s, nodes=tuple(n for n in s.nodes if n not in renamed)), at) for s, at in self._sources
        ]

    def _check_probes(self, pins: tuple[str, ...]) -> None:
        wired = {GROUND, *pins, *(current_node(s.name) for s, _ in self._sources if s.quantity == "voltage")}
        for element in self.elements.values():
            wired.update(element.branch if isinstance(element, Source) else getattr(element, "nodes", ()))
        for source, statement in self._sources:
            for node in (node for node in source.nodes[2:] if node not in wired):
                name, is_current, _ = node.partition(current_node(""))
                what = (
                    "is no source or element with two ends"
                    if is_current
                    else "is a node that nothing connects to"
                )
                raise statement.error(f"{source.name.upper()} reads {quoted(name)}, which {what}.")
        if sum(getattr(source.formula, "size", 1) for source, _ in self._sources) > MAX_TERMS:
            raise InputError(f"the part's sources have more terms than the limit of {MAX_TERMS}.")

    def _add(self, element: Element, statement: Statement) -> None:
        if element.name in self.elements:
            self.warn(f"Two elements are named {element.name.upper()}. Both are simulated.")
            element = replace(element, name=f"{element.name}.{len(self.elements)}")
        self.elements[element.name] = element
        if isinstance(element, Coupling):
            self._couplings.append((element, statement))
        elif isinstance(element, Source):
            self._sources.append((element, statement))

    def _call(self, statement: Statement, instance: Instance) -> None:
        words, caller = call_words(statement), instance.scope
        if not words:
            raise InputError("it names no subcircuit.")
        block = self.definition(words.pop(), caller)
        if any(scope.block is block for scope in caller.chain):
            raise InputError(f"the subcircuit {block.name} calls itself, directly or through another.")
        if len(caller.chain) > MAX_NESTING:
            raise InputError(f"subcircuits are nested deeper than the limit of {MAX_NESTING}.")
        pins = _pins(block)
        if len(words) != len(pins):
            raise InputError(f"it has {len(words)} nodes, and {block.name} has {len(pins)} pins.")
        formulas = split_assignments(statement.text)[1]
        given = {name: caller.formula(formula, statement) for name, formula in formulas.items()}
        scope = Scope(block, caller, given)
        copies = 1.0 if "m" in scope.formulas else given.pop("m", 1.0)
        if not isinstance(copies, float) or copies <= 0:
            raise InputError("M= needs a value above zero.")
        for name in given.keys() - scope.formulas.keys():
            raise InputError(f"{block.name} has no parameter {quoted(name)}.{suggest(name, scope.formulas)}")
        prefix = instance.prefix + statement.words()[0].lower() + "."
        if any(key.startswith(prefix) for key in self.elements):
            raise InputError("another subcircuit call has the same name.")
        outer = dict(zip(pins, map(instance.node, words), strict=True))
        self.expand(scope, prefix, outer, instance.multiplier * copies)
