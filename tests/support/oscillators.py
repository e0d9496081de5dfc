"""Oscillator scenarios on vendors' parts, and ngspice's verdict on a finished prototype."""

import re

import numpy as np
import pytest

import designer
from tests.support.judge import settled_tone
from tests.support.ngspice import run

# The card's file, the part, its pins, the frequency in GHz and the common lead in nH.
VENDORS = {
    "BFU520W": ("ltspice_BFU520W.sub", "BFU520W", 3, 1.5, 2),
    "BFG520": ("philips_ph_rfdev.lib", "BFG520_PH", 3, 2.4, 2),
    "BFR93A": ("infineon_rf_v2.1.lib", "BFR93A", 3, 0.9, 5),
    "BFR92P": ("infineon_rf_v2.1.lib", "BFR92P", 3, 0.433, 15),
    "BFP193": ("infineon_rf_v2.1.lib", "BFP193", 4, 1.2, 2),
    "BFP640": ("infineon_rf_v2.1.lib", "BFP640", 4, 3.0, 2),
    "BFP740": ("infineon_rf_v2.1.lib", "BFP740", 4, 2.4, 2),
    "ATF34143": ("ltspice_ATF34143.sub", "ATF34143", 3, 2.5, 3),
}


def vendor_scenario(shared, name):
    """The BFP420 oscillator with another part, at another frequency, in as narrow a window."""
    file, part, pins, gigahertz, lead_nh = VENDORS[name]
    changes = {
        "device.file": str(shared / "data" / "models" / file),
        "device.part": part,
        "device.pins": ["output", "common", "input", "input"][:pins],
        "device.common_lead": f"{lead_nh} nH",
        "spec.frequency": {"min": f"{0.9975 * gigahertz:.6g} GHz", "max": f"{1.0025 * gigahertz:.6g} GHz"},
    }
    return designer.load_scenario(shared / "scenarios" / "oscillator-bfp420.toml", changes)


def tuned(netlist, volts):
    changed, count = re.subn(r"(?m)^(Vtune \S+ \S+ dc) .*$", rf"\1 {volts}", netlist)
    assert count == 1
    return changed


def kicked(netlist, hertz, cycles=400, load_ohm=50.0, steps=128):
    """With 50 Ω on the input and one 0.1 mA pulse: the frequency, the power in dBm, and its ripple in dB."""
    step = 1 / (hertz * steps)
    deck = [
        "kicked",
        netlist,
        f"X1 in out prototype\nRin in 0 50\nRout out 0 {load_ohm}",
        f"Ikick 0 out pulse(0 0.1m {step:g} {16 * step:g} {16 * step:g} {16 * step:g} 1)",
        ".options reltol=1e-6\n.save v(out)",
        f".tran {step:g} {cycles / hertz:.9g} {(cycles - 80) / hertz:.9g} {step:g}\n.end\n",
    ]
    plot = run("\n".join(deck), timeout=120)["Transient Analysis"]
    time, volts = plot["time"], plot["v(out)"]
    found_hz, peak_v = settled_tone(time, volts)
    swings = [np.ptp(piece) for piece in np.array_split(volts, 20)]
    return found_hz, 10 * np.log10(peak_v**2 / (2 * load_ohm)) + 30, 20 * np.log10(max(swings) / min(swings))


def assert_ngspice_agrees(netlist, point):
    hertz, power_dbm, ripple_db = kicked(netlist, point["frequency_hz"])
    assert hertz == pytest.approx(point["frequency_hz"], rel=0.002)
    assert power_dbm == pytest.approx(point["output_power_dbm"], abs=0.3)
    assert ripple_db < 0.1
    return hertz
