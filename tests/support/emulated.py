"""A simulated bench, reached through the emulator and the VISA drivers."""

from contextlib import closing, contextmanager
from dataclasses import replace

from designer.device.mounts import mount
from designer.jobs.bench import emulator_for
from designer.scenario.load import as_scenario
from instrument.emulator.lineup import LINEUPS, Mix
from instrument.emulator.operator import Person
from instrument.emulator.server import serve
from instrument.emulator.slide_screw import SlideScrew
from instrument.interface.bench import Connection, Side, Standard
from instrument.simulated.bench import SimulatedBench
from instrument.simulated.diplexer import DIPLEXERS
from instrument.visa.bench import open_bench
from instrument.visa.config.bench_file import read_bench_file
from tests.support.bench_devices import EXACT, F0, bipolar

DEVICE, THRU = Connection(Standard.DEVICE), Connection(Standard.THRU)
TWO_TUNER_LINEUPS = ("keysight", "rohde-schwarz", "pna")  # with every meter


def exact_bench(lineup="keysight", device=None, feed_ohm=0.0):
    options = replace(EXACT, receivers="waves" if lineup in LINEUPS and LINEUPS[lineup].waves else "bridges")
    bench = SimulatedBench(mount(device or bipolar(), feed_ohm), [F0], options)
    if lineup == "pna":
        for side in Side:
            bench.fit_tuner(side, SlideScrew(DIPLEXERS[options.diplexer]))
    return bench


def unattended(instruction):
    raise AssertionError(f"The operator was asked: {instruction}")


@contextmanager
def through_visa(simulated, folder, lineup="keysight", operator=unattended, edit=str, **serving):
    """`lineup` is a name or a Mix, and `edit` rewrites the bench file. Gives the bench and the emulator."""
    path = folder / "lab.toml"
    with serve(simulated, path, LINEUPS.get(lineup, lineup), **serving) as emulator:
        path.write_text(edit(path.read_text(encoding="utf-8")), encoding="utf-8")
        with closing(open_bench(read_bench_file(path), operator)) as bench:
            yield bench, emulator


@contextmanager
def operated(scenario, path, **mix):
    """An emulated bench with no switch. Gives an operator who goes by the words alone, and the emulator."""
    with emulator_for(as_scenario(scenario), path, Mix(switch=False, **mix)) as emulator:

        def operator(instruction):
            lab = emulator.lab
            assert not any(part.on for part in (*lab.sources, *lab.references, *lab.bias))
            person.answer(f'DO "{instruction}"')
            operator.asked.append(emulator.bench.connection.standard)

        person = Person("", emulator.lab)
        operator.asked = []
        yield operator, emulator


def set_tuner(bench, side, fractions):
    """To these fractions of each control's range, whether that is in volts or in steps."""
    spans = zip(bench.info.tuners[side].controls, fractions, strict=True)
    bench.set_tuner(side, tuple(span.min + (span.max - span.min) * part for span, part in spans))


def power_up(bench, volts=(0.82, 3.0)):
    for side in Side:
        bench.set_current_limit(side, 0.06)
        bench.set_supply(side, volts[side])
        bench.switch_supply(side, True)
