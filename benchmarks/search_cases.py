"""The search benchmark's amplifiers. Their spec lines only say which way to push: they are tightened."""

from dataclasses import dataclass
from pathlib import Path

from designer.scenario import builtin
from designer.scenario.load import from_document
from designer.scenario.model import Scenario

SHARED = Path(__file__).resolve().parents[2] / "shared"
_INFINEON, _PHILIPS = "infineon_rf_v2.1.lib", "philips_ph_rfdev.lib"
_LINES = {
    "gain": ("min", "dB"),
    "output_power": ("min", "dBm"),
    "efficiency": ("min", "%"),
    "noise_figure": ("max", "dB"),
    "harmonics": ("max", "dBc"),
    "compression": ("max", "dB"),
    "input_return_loss": ("min", "dB"),
    "output_return_loss": ("min", "dB"),
}


@dataclass(frozen=True)
class Case:
    name: str
    file: str
    part: str | None
    gigahertz: float
    volts: tuple[float, float]
    milliamps: tuple[float, float]
    drive_dbm: tuple[float, float]
    most_milliamps: float
    most_milliwatts: float
    aims: dict[str, float]
    held_out: bool = False  # its device was never used to tune the search

    def scenario(self, shared: Path) -> Scenario:
        def between(ends: tuple[float, float], unit: str) -> dict[str, str]:
            return {"min": f"{ends[0]} {unit}", "max": f"{ends[1]} {unit}"}

        folder = builtin.path("driver").parent if self.file.startswith("cards/") else shared / "data/models"
        lines = {name: {_LINES[name][0]: f"{aim} {_LINES[name][1]}"} for name, aim in self.aims.items()}
        document = {
            "format": 1,
            "name": self.name,
            "kind": "amplifier",
            "spec": {"frequency": f"{self.gigahertz} GHz", **lines},
            "device": {"file": self.file} | ({"part": self.part} if self.part else {}),
            "search": {
                "output_voltage": between(self.volts, "V"),
                "quiescent_current": between(self.milliamps, "mA"),
                "drive": between(self.drive_dbm, "dBm"),
            },
            "limits": {
                "output_current": f"{self.most_milliamps} mA",
                "dissipation": f"{self.most_milliwatts} mW",
            },
        }
        return from_document(document, folder)


# fmt: off
CASES = (
    Case("BFP420 driver", _INFINEON, "BFP420", 1.8, (2, 3.5), (5, 30), (-15, 0), 60, 200,
         {"gain": 19, "output_power": 14, "efficiency": 42, "noise_figure": 2.2}),
    Case("BFP420 at 3.5 GHz", _INFINEON, "BFP420", 3.5, (2, 3.5), (5, 30), (-10, 8), 45, 160,
         {"gain": 13, "output_power": 16, "efficiency": 42}),
    Case("BFP740 low noise", _INFINEON, "BFP740", 2.4, (1.5, 3), (3, 20), (-35, -10), 40, 160,
         {"gain": 24, "output_power": 2, "noise_figure": 0.7}),
    Case("BFP193 power", _INFINEON, "BFP193", 0.9, (5, 8), (5, 45), (-5, 8), 80, 500,
         {"gain": 18, "output_power": 23, "efficiency": 52, "noise_figure": 1.6}),
    Case("BFR92P linear", _INFINEON, "BFR92P", 0.433, (3, 10), (3, 25), (-20, 0), 45, 280,
         {"gain": 20, "output_power": 14, "efficiency": 25, "compression": 1}),
    Case("ATF34143 power", "ltspice_ATF34143.sub", None, 2, (3, 4.5), (15, 70), (-8, 6), 120, 500,
         {"gain": 20, "output_power": 21, "efficiency": 55, "noise_figure": 0.7}),
    Case("ATF34143 low noise", "ltspice_ATF34143.sub", None, 5, (2, 4), (10, 60), (-20, 0), 120, 500,
         {"gain": 13, "output_power": 10, "noise_figure": 0.9, "input_return_loss": 10}),
    Case("Built-in half watt", "cards/npn_power.lib", None, 0.868, (6, 9), (10, 80), (3, 15), 200, 1000,
         {"gain": 16, "output_power": 28, "efficiency": 60}),
    Case("BFP640 low noise", _INFINEON, "BFP640", 5.8, (1.5, 3.5), (3, 30), (-25, -3), 50, 200,
         {"gain": 14, "output_power": 6, "noise_figure": 1.2}, held_out=True),
    Case("BFP450 power", _INFINEON, "BFP450", 1.9, (2, 4), (10, 90), (-3, 12), 150, 450,
         {"gain": 15, "output_power": 22, "efficiency": 52}, held_out=True),
    Case("BFU520W driver", "ltspice_BFU520W.sub", None, 0.9, (3, 8), (3, 20), (-20, 0), 35, 250,
         {"gain": 20, "output_power": 14, "efficiency": 40, "noise_figure": 1.2}, held_out=True),
    Case("BFT93 PNP driver", _PHILIPS, "BFT93_PH", 0.5, (-8, -3), (5, 30), (-12, 6), 45, 300,
         {"gain": 16, "output_power": 17, "efficiency": 42, "noise_figure": 2.5}, held_out=True),
)
# fmt: on
