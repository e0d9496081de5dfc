"""A design on an emulated line-up, held against `simulate` and against the emulator's own log."""

import re
from dataclasses import dataclass

from designer.jobs.bench import emulator_for
from designer.jobs.design import design
from designer.jobs.simulate import simulate
from designer.scenario.load import load_scenario
from instrument.emulator.lineup import LINEUPS

# The built-in driver, less the lines that a line-up cannot read.
POWER = {"gain": {"min": "17.5 dB"}, "output_power": {"min": "13 dBm"}, "efficiency": {"min": "32 %"}}
GAIN = {"gain": {"min": "19 dB"}, "input_return_loss": {"min": "12 dB"}}
_SWEEPS = ("SWE:MODE SING", "INIT1:IMM", "READ:SAN1?", "FCO:X?", "MARK2:Y?", "measure.v()", "MEAS:VOLT")


def scenario_for(lineup, name="driver", frequency="1.9 GHz", lines=None, **overrides):
    if lines is None and lineup not in ("keysight", "rohde-schwarz", "pna"):
        lines = GAIN if lineup == "vna" else POWER
    spec = {"spec": {"frequency": frequency, **lines}} if lines else {"spec.frequency": frequency}
    return load_scenario(name, spec | overrides)


@dataclass
class Run:
    result: dict
    log: list
    emulator: object


def designed(scenario, folder, lineup, seed=0, out="run", prepare=None, **options):
    """A second call with the same folder finds the first one's calibration."""
    log = []
    with emulator_for(scenario, folder / "lab.toml", LINEUPS.get(lineup, lineup), seed) as emulator:
        emulator.log = lambda name, message: log.append((name, message))
        if prepare:
            prepare(emulator)
        options = {"prototype": False} | options
        result = design(scenario, bench=folder / "lab.toml", out=folder / out, seed=seed, **options)
    return Run(result, log, emulator)


def misses_db(scenario, result):
    """For each point, how far the claimed gain is from that of the device alone between its targets."""
    found = []
    for point in result["points"]:
        state = {
            "spec.frequency": point["frequency_hz"],
            "device.common_lead": scenario.device.common_lead_h,
            "search.drive": f"{point['drive_dbm']} dBm",
            "search.output_voltage": result["bias"]["output_voltage_v"],
            "search.quiescent_current": result["bias"]["quiescent_current_a"],
        }
        source, load = (complex(*point[f"{side}_reflection"]) for side in ("source", "load"))
        alone = simulate(load_scenario(scenario.path, state), source=source, load=load)
        found.append(point["gain_db"] - alone["points"][0]["gain_db"])
    return found


def logged_effort(log):
    """Moves, readings, connections and seconds, counted from the messages by the manual's own rules."""
    places, moves, readings, connections, seconds, motor = {}, 0, 0, 0, 0.0, None
    for name, message in log:
        if message.startswith(("POS ", "P ")) or (message == "INIT" and name.endswith("tuner")):
            numbers = [int(word) for word in message.split()[1:]]
            axes = (
                {motor: numbers[0]}
                if len(numbers) == 1
                else dict(zip(numbers[::2], numbers[1::2], strict=True))
            )
            axes = axes or dict.fromkeys((1, 2, 3), 0)
            start = {
                axis: places.get((name, axis), (100, 5000, 5000)[axis % 3] * (motor is not None))
                for axis in axes
            }
            moves, seconds = moves + 1, seconds + 1.5 + 0.002 * max(abs(axes[n] - start[n]) for n in axes)
            places |= {(name, axis): steps for axis, steps in axes.items()}
        elif re.fullmatch("M[0-5]", message):
            motor = int(message[1])
        elif 'DO "On the' in message:
            moves, seconds = moves + 1, seconds + 30
        elif "ROUT:STAN " in message or 'DO "' in message:
            connections, seconds = connections + 1, seconds + 60
        elif "READ1?" in message or "FETCH?" in message:
            readings, seconds = readings + 1, seconds + 0.5
        elif any(words in message for words in _SWEEPS):
            readings, seconds = readings + 1, seconds + 0.05
    return {"tuner_moves": moves, "readings": readings, "connections": connections, "estimated_s": seconds}
