"""Whole designs on MOSFET, JFET, GaN and VBIC cards, each confirmed by ngspice on its prototype.cir.

Usage: python benchmarks/family_designs.py [NAME...] [--out FOLDER]. It needs ngspice and ../shared.
"""

import argparse
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import designer
from designer.scenario.load import from_document
from tests.support import connectors

MODELS = Path(__file__).resolve().parents[2] / "shared/data/models"
JUDGED = ("gain_db", "output_power_dbm", "efficiency_pct", "harmonics_dbc", "noise_figure_db")


def span(least, most):
    return {"min": least, "max": most}


def tables(file, part, hertz, least, most, volts, amps, drive, limits, **matching):
    spec = {name: {"min": x} for name, x in least.items()} | {name: {"max": x} for name, x in most.items()}
    return {
        "spec": {"frequency": hertz, **spec},
        "device": {"file": file, "part": part},
        "search": {"output_voltage": volts, "quiescent_current": amps, "drive": drive},
        "limits": dict(zip(("output_current", "dissipation", "peak_output_voltage"), limits, strict=True)),
        "matching": matching,
    }


# The limits are the data sheets' voltages, and currents and heat that a modest heat sink allows.
DESIGNS = {
    "irf510": tables(
        *("irf_nmos.lib", "irf510", "7 MHz"),
        {"output_power": "5 W", "gain": "13 dB", "efficiency": "45 %"},
        {"harmonics": "-43 dBc"},
        *("13.8 V", span("30 mA", "300 mA"), span("12 dBm", "25 dBm"), ("1.5 A", "10 W", "80 V")),
    ),
    "polyfet": tables(
        *("polyfet.lib", "F1007_PF", "145 MHz"),
        {"output_power": "10 W", "gain": "13 dB", "efficiency": "45 %"},
        {},
        *(
            span("22 V", "28 V"),
            span("100 mA", "400 mA"),
            span("18 dBm", "28 dBm"),
            ("1.6 A", "20 W", "65 V"),
        ),
    ),
    "j310": tables(
        *("jfet.lib", "J310", "145 MHz"),
        {"gain": "10 dB"},
        {"noise_figure": "2 dB"},
        *(span("6 V", "10 V"), span("5 mA", "15 mA"), "-30 dBm", ("30 mA", "300 mW", "25 V")),
        supply="12 V",
    ),
    "bf998": tables(
        *("dual_gate.lib", "BF998", "145 MHz"),
        {"gain": "18 dB"},
        {"noise_figure": "1.5 dB"},
        *(span("6 V", "9 V"), span("6 mA", "14 mA"), "-35 dBm", ("30 mA", "200 mW", "12 V")),
        supply="12 V",
    ),
    "epc": tables(
        *("epc_gan.lib", "EPC2037", "13.56 MHz"),
        {"output_power": "2 W", "gain": "18 dB", "efficiency": "55 %"},
        {},
        *(span("15 V", "24 V"), span("10 mA", "40 mA"), span("0 dBm", "15 dBm"), ("0.5 A", "1.5 W", "80 V")),
    ),
    "bfp780": tables(
        *("infineon_rf_v2.1.lib", "BFP780", "2.4 GHz"),
        {"output_power": "20 dBm", "gain": "12 dB", "efficiency": "25 %"},
        {},
        *(span("4 V", "5 V"), span("50 mA", "90 mA"), span("2 dBm", "9 dBm"), ("120 mA", "600 mW", "12 V")),
    ),
}
DESIGNS["j310"]["device"] |= {"pins": ["output", "common", "input"], "input_feed": "100 ohm"}  # grounded gate


def main(names, folder):
    for name in names:
        start = time.process_time()
        result = designer.design(from_document(DESIGNS[name], MODELS), out=folder / name)
        seconds, prototype = time.process_time() - start, result.prototype
        print(
            f"{name}: bench {result.status} in {result.measurements} measurements, {seconds:.0f} s",
            flush=True,
        )
        if prototype is None:
            continue
        (point,), netlist = prototype["points"], (result.folder / "prototype.cir").read_text(encoding="utf-8")
        print(f"  prototype {prototype['status']}; ours, then ngspice's:")
        judged = connectors.small_signal(netlist, point["frequency_hz"])
        if "output_power" in DESIGNS[name]["spec"]:
            judged = connectors.driven(netlist, point["frequency_hz"], point["drive_dbm"], cycles=300)
            print(f"  spurs {judged['spurs_dbc']:.0f} dBc")
            watts = 1e-3 * (10 ** (point["output_power_dbm"] / 10) - 10 ** (point["drive_dbm"] / 10))
            heat_w = sum(part["heat_w"] or 0 for part in prototype["parts"])
            lost_w = watts * (100 / judged["efficiency_pct"] - 1)
            print(f"  heat {heat_w:.3g} W in the parts list, and {lost_w:.3g} W lost in ngspice")
        for key in (key for key in JUDGED if key in judged):
            print(f"  {key:18} {point[key]:8.2f} {judged[key]:8.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        main(arguments.names, arguments.out or Path(scratch))
