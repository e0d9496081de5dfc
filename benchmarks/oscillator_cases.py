"""Oscillators asked for by their spec alone. The limits are model-chosen, and typical of such parts."""

# ruff: noqa: E501
import tempfile
from pathlib import Path

from search_cases import SHARED

import designer
from designer.scenario.load import from_document
from designer.scenario.model import Scenario

INFINEON, PHILIPS = "infineon_rf_v2.1.lib", "philips_ph_rfdev.lib"
BRIEFS = {
    "osc433-bfr92": SHARED / "scenarios" / "briefs" / "osc433-bfr92.toml",
    "vco1g-bfr92a": SHARED / "scenarios" / "briefs" / "vco1g-bfr92a.toml",
    "7mhz": SHARED / "cases" / "oscillator_7MHz.toml",
}
# File, part, MHz (two for a VCO), volts, mA, supply, dBm, phase noise at an offset in kHz, and other keys.
# fmt: off
CASES = {
    "bfu520w-1900": ("ltspice_BFU520W.sub", "BFU520W", 1900, (1.5, 3), (5, 20), None, 6, (-100, 1000), {}),
    "gp-1": ("general", None, 1, (4, 9), (2, 15), 12, 5, None, {}),
    "gp-30": ("general", None, 30, (4, 9), (2, 15), None, 3, (-120, 10), {}),
    "bfr93a-100": (INFINEON, "BFR93A", 100, (2, 4), (5, 15), 5, 3, (-110, 10), {"spec.harmonics": {"max": "-30 dBc"}}),
    "bfr93a-868": (INFINEON, "BFR93A", 868, (2, 4), (5, 20), 5, 5, (-105, 100), {}),
    "bfp420-2450": (INFINEON, "BFP420", 2450, (1.5, 2.8), (5, 20), 3.3, 3, (-100, 100), {}),
    "bfp640-5800": (INFINEON, "BFP640", 5800, (1.5, 2.5), (5, 20), 3.3, 0, (-105, 1000), {}),
    "bfp740-10000": (INFINEON, "BFP740", 10000, (1.5, 2.8), (5, 20), None, 0, (-100, 1000), {"matching.technology": "microstrip"}),
    "atf34143-2500": ("ltspice_ATF34143.sub", "ATF34143", 2500, (2, 4), (15, 50), 5, 8, (-110, 1000), {}),
    "bfp193-stiff": (INFINEON, "BFP193", 1200, (2, 5), (8, 25), 9, 3, (-100, 100), {"spec.pulling": {"max": "2 MHz"}, "spec.pushing": {"max": "3 MHz/V"}, "matching.stages": 2}),
    "vco-bfr93a-420": (INFINEON, "BFR93A", (400, 440), (2, 4), (5, 15), 5, 0, (-100, 100), {}),
    "vco-bfp420-2400": (INFINEON, "BFP420", (2400, 2500), (1.5, 2.8), (5, 20), 3.3, 0, (-112, 1000), {}),
    "vco-gp-100": ("general", None, (88, 108), (4, 8), (3, 12), 9, 0, (-100, 100), {"varactor.voltage": {"min": "1 V", "max": "9 V"}}),
    "vco-fet-1500": ("built-in FET", None, (1450, 1550), (2.5, 4), (10, 35), 5, 3, (-105, 1000), {}),
}
# These played no part in setting any constant.
HELD_OUT = {
    "gp-14": ("general", None, 14.2, (3, 7), (3, 12), 9, 3, (-120, 10), {"spec.harmonics": {"max": "-25 dBc"}}),
    "bfr92a-315": (PHILIPS, "BFR92A_PH", 315, (1.5, 2.7), (3, 10), 3.3, 0, (-105, 100), {}),
    "bfg520-1575": (PHILIPS, "BFG520_PH", 1575, (2, 5), (5, 25), None, 7, (-102, 100), {}),
    "bfp405-3500": (INFINEON, "BFP405", 3500, (1.5, 3), (3, 10), 5, 0, (-112, 1000), {}),
    "fet-6000": ("built-in FET", None, 6000, (2.5, 4.5), (10, 40), None, 7, (-105, 1000), {}),
    "vco-bfu520w-1800": ("ltspice_BFU520W.sub", "BFU520W", (1710, 1880), (2, 4), (5, 20), 5, 2, (-115, 1000), {}),
    "vco-bfp193-800": (INFINEON, "BFP193", (760, 860), (2, 4), (8, 25), 5, 3, (-100, 100), {}),
}
# Other families of transistor, and other lines.
FURTHER = {
    "j310-7": ("jfet.lib", "J310", 7.05, (4, 7), (3, 12), 9, 0, (-120, 10), {}),
    "vco-j310-144": ("jfet.lib", "J310", (136, 152), (4, 7), (4, 15), 9, 0, (-100, 100), {}),
    "bft93-434": (PHILIPS, "BFT93_PH", 434, (-4, -2), (5, 15), -5, 0, (-105, 100), {}),
    "2n7000-3.6": ("ltspice_vdmos.lib", "2N7000", 3.6, (6, 10), (8, 30), 12, 13, None, {}),
    "vco-bfp420-wide": (INFINEON, "BFP420", (950, 1300), (1.5, 3), (5, 20), 5, 0, (-110, 1000), {"varactor.voltage": {"min": "0.5 V", "max": "12 V"}}),
    "bfr92a-warm": (PHILIPS, "BFR92A_PH", 433.9, (2, 4), (4, 12), 5, 0, (-100, 100), {"spec.temperature": {"min": "-20 C", "max": "70 C"}, "spec.supply_current": {"max": "12 mA"}}),
    "bfp740-8000": (INFINEON, "BFP740", 8000, (1.5, 2.5), (5, 20), 3.3, 0, (-100, 1000), {}),
}
# fmt: on


def case(name: str) -> Scenario:
    if name in BRIEFS:
        return designer.load_scenario(BRIEFS[name])
    file, part, mhz, volts, milliamps, supply, dbm, noise, more = (CASES | HELD_OUT | FURTHER)[name]
    own = {
        "general": SHARED / "cases" / "general_purpose.lib",
        "built-in FET": Path(__file__).parents[1] / "scenarios" / "cards" / "fet_small_signal.lib",
    }
    keys: dict[str, object] = {
        "device.file": str(own.get(file, SHARED / "data" / "models" / file)),
        "spec.output_power": {"min": f"{dbm} dBm"},
        "search.output_voltage": {"min": f"{volts[0]} V", "max": f"{volts[1]} V"},
        "search.quiescent_current": {"min": f"{milliamps[0]} mA", "max": f"{milliamps[1]} mA"},
        "limits.output_current": f"{2.5 * milliamps[1]} mA",
    }
    if isinstance(mhz, tuple):
        keys["spec.tuning_range"] = {"from": f"{mhz[0]} MHz", "to": f"{mhz[1]} MHz"}
        keys["varactor.file"] = str(SHARED / "scenarios" / "briefs" / "varactor.lib")
        keys["varactor.voltage"] = {"min": "0.5 V", "max": "5 V"}
    else:
        keys["spec.frequency"] = {"min": f"{0.997 * mhz:.6g} MHz", "max": f"{1.003 * mhz:.6g} MHz"}
    keys |= {"device.part": part} if part else {}
    keys |= {"matching.supply": f"{supply} V"} if supply else {}
    keys |= {"spec.phase_noise": {"max": f"{noise[0]} dBc/Hz", "offset": f"{noise[1]} kHz"}} if noise else {}
    return from_document({"name": name, "kind": "oscillator"}, tempfile.gettempdir(), overrides=keys | more)
