"""Every figure that a spec can name, declared once for the reader, the bench, the search and the reports."""

from dataclasses import dataclass
from functools import partial

from instrument.interface.bench import Meter

KINDS = ("amplifier", "oscillator")
LIMIT_SCALE = 0.08  # of a current, a power or a voltage, the share that weighs as one decibel (heuristic)


@dataclass(frozen=True)
class Figure:
    key: str  # its name among a point's figures
    label: str
    unit: str
    help: str
    span: tuple[float, float]  # what a spec may ask for
    better: int = 0  # +1 where more is better, -1 where less is
    scale: float = 1.0  # this much of it weighs as one decibel (heuristic)
    relative: bool = False  # `scale` is a share of the line's own limit
    headroom: float = 0.0  # what the search leaves on the better side for the networks' losses (heuristic)
    kinds: tuple[str, ...] = ("amplifier",)
    meters: tuple[Meter, ...] = ()  # what a real bench needs for it, besides its receivers
    on_request: bool = False  # it costs more than a plain reading, so a rig reads it only when asked
    needs_card: bool = False  # a Touchstone file cannot give it
    whole_band: bool = False  # it has one value for the band
    circuit_only: bool = False  # no bench reading gives it
    needs_circuit_help: bool = False  # a finished circuit may meet it where the bare device cannot
    sign_hint: str = ""  # for a value that is out of range

    @property
    def in_one_reading(self) -> bool:
        return not (self.whole_band or self.circuit_only)


_large_signal = partial(Figure, needs_card=True, meters=(Meter.POWER,))
_efficiency = partial(_large_signal, span=(0, 100), better=1, scale=6.0, headroom=3.5, kinds=KINDS)
_oscillators = partial(Figure, relative=True, kinds=("oscillator",), circuit_only=True, needs_card=True)
_return_loss = partial(
    Figure,
    span=(0, 100),
    better=1,
    scale=3.0,
    headroom=2.0,
    needs_circuit_help=True,
    sign_hint='Return loss is positive, as in { min = "10 dB" }.',
)
_linearity = partial(
    Figure,
    unit="dBm",
    span=(-100, 100),
    better=1,
    headroom=0.8,
    needs_card=True,
    on_request=True,
    needs_circuit_help=True,
)

# fmt: off
FIGURES = {
    "frequency": Figure(
        "frequency_hz", "Frequency", "Hz", "One frequency, a band, or an oscillator's window", (1e5, 1e12),
        scale=0.002, relative=True, kinds=KINDS, meters=(Meter.POWER, Meter.SPECTRUM),
    ),
    "gain": Figure("gain_db", "Gain", "dB", "Transducer gain", (-100, 100), better=1, headroom=0.8),
    "output_power": _large_signal(
        "output_power_dbm", "Output power", "dBm", "Power into the load at the fundamental", (-150, 80),
        better=1, headroom=0.45, kinds=KINDS,
    ),
    "noise_figure": Figure(
        "noise_figure_db", "Noise figure", "dB", "Small-signal, at the working bias and source, 290 K",
        (0, 100), better=-1, scale=0.5, headroom=0.25, meters=(Meter.NOISE,), on_request=True,
    ),
    "efficiency": _efficiency(
        "efficiency_pct", "Efficiency", "%", "Power-added; for an oscillator, output over DC power"
    ),
    "dc_efficiency": _efficiency("dc_efficiency_pct", "DC efficiency", "%", "Output over DC power"),
    "compression": _large_signal(
        "compression_db", "Compression", "dB", "How far the gain is below its small-signal value", (-30, 60),
        better=-1, headroom=0.25, on_request=True,
    ),
    "harmonics": _large_signal(
        "harmonics_dbc", "Harmonics", "dBc", "The strongest harmonic against the fundamental, so negative",
        (-200, 0), better=-1, scale=3.0, headroom=1.5, kinds=KINDS, meters=(Meter.POWER, Meter.SPECTRUM),
        on_request=True, needs_circuit_help=True,
        sign_hint='Harmonics are below the carrier, as in { max = "-30 dBc" }.',
    ),
    "oip3": _linearity(
        "oip3_dbm", "OIP3", help="Third-order intercept at the output, on the worse sideband", scale=1.5
    ),
    "iip3": _linearity("iip3_dbm", "IIP3", help="Third-order intercept at the input", scale=1.5),
    "output_p1db": _linearity(
        "output_p1db_dbm", "Output P1dB", help="The output at which the gain has fallen by 1 dB"
    ),
    "input_p1db": _linearity(
        "input_p1db_dbm", "Input P1dB", help="The drive at which the gain has fallen by 1 dB"
    ),
    "gain_flatness": Figure(
        "gain_flatness_db", "Gain flatness", "dB", "Highest less lowest gain across the band", (0, 100),
        better=-1, whole_band=True, needs_circuit_help=True,
    ),
    "input_return_loss": _return_loss(
        "input_return_loss_db", "Input return loss", "dB", "Positive: 10 dB is a reflection of 0.32"
    ),
    "output_return_loss": _return_loss(
        "output_return_loss_db", "Output return loss", "dB", "Positive, like the input's", on_request=True
    ),
    "stability": Figure(
        "stability_mu", "Stability μ", "", "Ask for stability with any passive source and load", (1, 1),
        better=1, scale=0.1, circuit_only=True,
    ),
    "load_vswr": Figure(
        "load_vswr", "Load VSWR", "", "Under drive and at every phase: no oscillation, and no limit broken",
        (1.01, 100), better=1, scale=0.5, relative=True, needs_card=True, circuit_only=True,
    ),
    "supply_current": Figure(
        "supply_current_a", "Supply current", "A", "All that the finished circuit draws at rest", (1e-9, 100),
        better=-1, scale=LIMIT_SCALE, relative=True, kinds=KINDS, circuit_only=True,
        sign_hint="Currents are magnitudes, for a PNP too.",
    ),
    "rejection": Figure(
        "rejection_db", "Rejection", "dB", "The gain at another frequency, below the least gain in the band",
        (0, 200), better=1, scale=3.0, circuit_only=True,
        sign_hint='Rejection is positive, as in min = "20 dB".',
    ),
    "phase_noise": Figure(
        "phase_noise_dbc_hz", "Phase noise", "dBc/Hz", "Single-sideband, at the `offset` given beside it",
        (-250, 0), better=-1, scale=2.0, kinds=("oscillator",), meters=(Meter.SPECTRUM,), on_request=True,
    ),
    "tuning_range": _oscillators(
        "tuning_range_hz", "Tuning range", "Hz", "What a VCO must cover, in place of the frequency",
        (1e5, 1e12), scale=0.01,
    ),
    "pulling": _oscillators(
        "pulling_hz", "Load pulling", "Hz", "Peak to peak, over all phases of a load of 12 dB return loss",
        (1e-3, 1e11), better=-1, scale=0.15,
    ),
    "pushing": _oscillators(
        "pushing_hz_per_v", "Supply pushing", "Hz/V", "How far the supply moves the frequency",
        (1e-3, 1e11), better=-1, scale=0.15,
    ),
}
# fmt: on

INTERCEPTS, COMPRESSION_POINTS = frozenset({"oip3", "iip3"}), frozenset({"output_p1db", "input_p1db"})
LINEARITY = INTERCEPTS | COMPRESSION_POINTS  # none of these depends on the working drive
# What can be maximised, minimised or traded.
GOALS = tuple(name for name, figure in FIGURES.items() if figure.in_one_reading and figure.better)
ON_REQUEST = frozenset(figure.key for figure in FIGURES.values() if figure.on_request)
