"""Load-pull files: how well half of the loads predict the rest, and the cost of opening a large file."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from designer.device.pull_surface import PulledDevice, PullSurface
from instrument.rf.load_pull.read import read_load_pull

MEASURED = Path(__file__).resolve().parents[2] / "shared/data/loadpull/gomez_9p9GHz.csv"


def halves() -> None:
    device, random = PulledDevice.at(read_load_pull(MEASURED), 9.9e9), np.random.default_rng(0)
    for whole in filter(None, map(device.surface, device.drives(None))):
        gain, errors = whole.figures["gain_db"], []
        for _ in range(10):
            kept = random.permutation(len(gain)) % 2 == 0
            half = PullSurface(whole.drive_dbm, whole.loads[kept], {"gain_db": gain[kept]})
            errors += list(half.at(whole.loads[~kept])["gain_db"] - gain[~kept])
        rms = np.sqrt(np.mean(np.square(errors)))
        print(f"{whole.drive_dbm:.1f} dBm, {len(gain)} loads: {rms:.3f} dB RMS")


def large(path: Path) -> None:
    loads = np.repeat(np.random.default_rng(0).uniform(-0.6, 0.6, (1000, 2)), 25, axis=0)
    drive = np.tile(np.arange(25.0), 1000)
    scatter = np.random.default_rng(1).normal(0, 0.01, len(drive))
    table = np.column_stack([0 * drive + 2e9, drive, loads, drive + 10 + scatter, 1 + 2 * drive + scatter])
    head = "frequency_hz,drive_dbm,load_re,load_im,output_power_dbm,dc_efficiency_pct"
    np.savetxt(path, table, "%.10g", ",", header=head, comments="")
    start = time.process_time()
    PulledDevice.at(read_load_pull(path), 2e9).surface(20.0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"25,000 readings as CSV: {time.process_time() - start:.1f} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    halves()
    with tempfile.TemporaryDirectory() as folder:
        large(Path(folder) / "large.csv")
