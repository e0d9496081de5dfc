"""What adequate S predicts at 3 dB of compression, how good the search's readings are, and what both cost.

On the simulated bench with every instrument error on, and the built-in driver's transistor.
"""

import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.scenario.load import load_scenario
from instrument.common.units import db
from instrument.interface.readings import BiasRequest
from instrument.rf.twoport import gamma_in, transducer_gain
from tests.support.calibrated import Lab, reflection

BIAS = BiasRequest(3.0, 0.015)
SOURCE, LOAD = -0.45 + 0.1j, 0.3 + 0.25j
BENCHES = 8


def adequacy(lab: Lab, found: dict[str, list[float]]) -> None:
    settings = [lab.setting(SOURCE, LOAD, drive, BIAS) for drive in np.arange(-4.0, 9.0, 2.0)]
    compression = [lab.rig().read(each, ["compression_db"]).figures["compression_db"] for each in settings]
    setting = replace(
        settings[0], drive_dbm=float(np.interp(3, compression, [s.drive_dbm for s in settings]))
    )
    measured, small = lab.rig().measure_all([setting])[0], lab.rig().small_signal(setting)
    reading = measured.reading
    gain_db = db(transducer_gain(measured.s, measured.source, measured.load))
    found["Adequate S against the power meter's gain, dB"].append(gain_db - reading.figures["gain_db"])
    miss = abs(gamma_in(measured.s, measured.load) - reading.input_reflection)
    found["Adequate S against the input's reflection"].append(miss)
    for step in 0.05 * 1j ** np.arange(4):
        moved = lab.truth(replace(setting, load=LOAD + step))
        for name, s in (("adequate", measured.s), ("small-signal", small.s)):
            error_db = db(transducer_gain(s, moved.source, moved.load)) - moved.figures["gain_db"]
            found[f"Output for a load moved by 0.05, by {name} S, dB"].append(error_db)


def readings(lab: Lab, random: np.random.Generator, found: dict[str, list[float]]) -> None:
    rig = lab.rig()
    for _ in range(12):
        setting = lab.setting(reflection(random), reflection(random), -10.0, BIAS)
        reading = rig.read(setting, ["noise_figure_db"])
        if "noise_figure_db" in reading.figures and not reading.rejected:
            truth = lab.truth(setting)
            for key in ("gain_db", "output_power_dbm", "noise_figure_db"):
                found[f"A reading's {key}"].append(reading.figures[key] - truth.figures[key])
            found["A reading's load"].append(abs(reading.load - truth.load))


def main() -> None:
    device, found = load_device(load_scenario("driver")), defaultdict(list)
    for seed in range(BENCHES):
        started = time.process_time()
        lab = Lab(device.model, device.bias_plan, seed=seed, serial=seed)
        found["Calibration, CPU seconds"].append(time.process_time() - started)
        found["Calibration, readings"].append(lab.guard.readings)
        adequacy(lab, found)
        readings(lab, np.random.default_rng(seed), found)
    print(f"{'':55}   count       rms     worst")
    for name, values in found.items():
        sizes = np.abs(values)
        print(f"{name:55}{len(sizes):8}{np.sqrt(np.mean(sizes**2)):10.4g}{sizes.max():10.4g}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
