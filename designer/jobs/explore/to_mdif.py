"""A load-pull or a drive sweep as AWR's MDIF, with A/B waves."""

from pathlib import Path

import numpy as np

from designer.runs.exploration import Exploration, values_of
from instrument.common.units import from_dbm
from instrument.rf.load_pull.mdif import mdif_text


def write_mdif(exploration: Exploration, path: Path) -> None:
    """Only stable points whose waves were read. With none, there is no file."""
    pairs = zip(exploration.readings, exploration.unstable, strict=True)
    readings = [
        r for r, unstable in pairs if not (unstable or r.rejected) and r.setting.drive_dbm is not None
    ]
    waves, supplies = [], []
    for reading in readings:
        if not reading.transmission or reading.input_reflection is None:
            continue
        values, source = values_of(reading), readings[0].source
        drive_w, output_w = from_dbm(values["drive_dbm"]), from_dbm(values["output_power_dbm"])
        a1 = np.sqrt(2 * drive_w * (1 - abs(source) ** 2)) / (1 - source * reading.input_reflection)
        b2 = np.sqrt(2 * output_w / (1 - abs(reading.load) ** 2)) * np.exp(
            1j * np.angle(a1 * reading.transmission)
        )
        waves.append([a1, a1 * reading.input_reflection, b2 * reading.load, b2])
        # V2 is the voltage that gives the whole DC power, so that the efficiency reads back as it was.
        amps, efficiency = values.get("output_current_a", 0.0), values.get("dc_efficiency_pct", 0.0)
        sign = np.copysign(1.0, values.get("output_voltage_v", 1.0))
        volts = 100 * output_w / efficiency / amps if amps and efficiency else 0.0
        supplies.append([values.get("input_voltage_v", 0.0), 0.0, sign * volts, sign * amps])
    if waves and exploration.kind in ("load-pull", "drive"):
        indices = [(n, 1) if exploration.kind == "drive" else (1, n) for n in range(1, len(waves) + 1)]
        title = f"loadsmith: {exploration.name}, {exploration.origin}"
        hertz = readings[0].setting.frequency_hz
        text = mdif_text(hertz, readings[0].source, indices, np.array(waves), np.array(supplies), title)
        path.write_text(text, encoding="ascii")
