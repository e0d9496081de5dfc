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

# More parts, with aims that were not looked at. Every third is held out.
_MORE = (
    (_PHILIPS, "BFG425W_PH", 2, (2, 4), (3, 25), (-15, 2), 40, 135, (19, 15, 45, 1.8)),
    (_PHILIPS, "BFG540_PH", 0.9, (4, 9), (10, 50), (-5, 10), 100, 400, (17, 23, 50, None)),
    (_PHILIPS, "BFG135_PH", 0.8, (6, 12), (20, 100), (0, 16), 150, 1000, (13, 27, 50, None)),
    (_PHILIPS, "BFR92A_PH", 0.9, (4, 10), (3, 18), (-12, 6), 30, 300, (14, 17, 40, 2.8)),
    (_PHILIPS, "BFG591_PH", 0.433, (6, 12), (20, 90), (0, 14), 200, 1500, (18, 29, 55, None)),
    (_PHILIPS, "PBR951_PH", 1.5, (3, 8), (5, 40), (-8, 12), 90, 365, (11, 20, 45, 2.2)),
    (_PHILIPS, "BLT80_PH", 0.9, (5, 8), (5, 80), (8, 22), 250, 1500, (9, 29, 55, None)),
    (_PHILIPS, "BFR505_PH", 0.433, (2, 6), (1, 8), (-28, -6), 18, 100, (22, 10, 40, 1.5)),
    (_PHILIPS, "BFT92_PH", 0.433, (-10, -4), (3, 18), (-15, 3), 30, 250, (18, 16, 40, 2.8)),
    ("nxp_BFU630F.prm", None, 2.4, (1.5, 3.5), (3, 20), (-22, -2), 30, 100, (20, 13, 42, 1.3)),
    (_INFINEON, "BFP650", 2.4, (2, 3.5), (10, 90), (-8, 8), 150, 500, (17, 21, 52, None)),
    (_INFINEON, "BFP196W", 0.9, (4, 8), (10, 70), (-3, 12), 130, 600, (15, 24, 50, 2.2)),
    (_INFINEON, "BFR106", 0.9, (4, 9), (15, 70), (0, 15), 150, 700, (12, 25, 50, None)),
    (_INFINEON, "BFQ19S", 0.433, (5, 10), (15, 80), (-2, 14), 120, 1000, (16, 26, 52, None)),
    (_PHILIPS, "BFG520_PH", 1.8, (3, 8), (4, 30), (-10, 8), 60, 300, (13, 19, 45, 2.2)),
    # The rarer lines, and limits that the best point lies against.
    (_PHILIPS, "BFG97_PH", 0.433, (5, 12), (15, 60), (-5, 14), 70, 350, (18, 25, 50, None, -25)),
    (_PHILIPS, "BFG67_PH", 0.9, (3, 8), (4, 30), (-20, 2), 45, 300, (17, 12, None, 1.6, None, None, 10, 10)),
    (_PHILIPS, "BFG198_PH", 0.9, (4, 9), (15, 60), (0, 16), 70, 300, (13, 24, 55, None)),
    (_PHILIPS, "BFG410W_PH", 0.9, (1.5, 3.5), (2, 10), (-30, -8), 12, 50, (26, 9, 40, 1.2)),
    (_INFINEON, "BFP183", 0.9, (3, 8), (5, 35), (-18, 2), 40, 200, (19, 17, 35, 1.8, None, 1, 8)),
    (_PHILIPS, "BFR93A_PH", 0.145, (4, 10), (5, 30), (-25, 0), 35, 250, (24, 18, 40, 2.5, -20)),
    (_INFINEON, "BFP760", 3.5, (2, 3.5), (8, 50), (-12, 6), 55, 130, (17, 18, 50, 1.3)),
    (_PHILIPS, "BFG11_PH", 1.9, (2.5, 4.5), (2, 60), (8, 22), 250, 400, (7, 26, 55, None)),
    (_INFINEON, "BFP540", 2.4, (1.5, 4), (4, 40), (-20, 2), 50, 200, (17, 12, None, 1.4, None, 1, 10, 10)),
)
# fmt: on
MORE_CASES = tuple(
    Case(
        part or "BFU630F",
        file,
        part,
        *ranges,
        {name: aim for name, aim in zip(_LINES, aims, strict=False) if aim},
        held_out=index % 3 == 2,
    )
    for index, (file, part, *ranges, aims) in enumerate(_MORE)
)
