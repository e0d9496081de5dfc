"""Test benches for a `.subckt prototype in out` between 50 Ω ports. They import nothing of loadsmith."""

import numpy as np

from tests.support import ngspice

STEPS = 128  # a cycle


def run(deck):
    return ngspice.run(deck, timeout=120)


def _deck(netlist, source, *lines, ohms=50):
    bench = [f"Vs s 0 {source}", f"Rs s in {ohms} noisy=0", f"Rl out 0 {ohms} noisy=0", "X1 in out prototype"]
    return "\n".join(["judge", netlist, ".options reltol=1e-6", *bench, *lines, ".end", ""])


def small_signal(netlist, hertz, ohms=50):
    """Gain, noise figure and input return loss in dB, and the output supply's current."""
    sweep = f"lin 1 {hertz:.12g} {hertz:.12g}"
    plots = run(_deck(netlist, "dc 0 ac 1", ".op", f".ac {sweep}", f".noise v(out) Vs {sweep}", ohms=ohms))
    ac = plots["AC Analysis"]
    noise = next(v for plot in plots.values() for name, v in plot.items() if "inoise_spectrum" in name)
    return {
        "gain_db": 20 * np.log10(2 * abs(ac["v(out)"][0])),
        "noise_figure_db": 10 * np.log10(1 + noise[0].real ** 2 / (4 * 1.380649e-23 * 290 * ohms)),
        "input_return_loss_db": -20 * np.log10(abs(2 * ac["v(in)"][0] - 1)),
        "supply_a": abs(plots["Operating Point"]["i(v.x1.vsupply)"][0]),
    }


def s_parameters(netlist, low_hz, high_hz, per_decade, ohms=50):
    """The frequencies and the S matrices."""
    lines = ["Vb b 0 dc 0 ac 1", f"Rb b out2 {ohms}", f"Ra in2 0 {ohms}", "X2 in2 out2 prototype"]
    ac = run(
        _deck(netlist, "dc 0 ac 1", *lines, f".ac dec {per_decade} {low_hz:.12g} {high_hz:g}", ohms=ohms)
    )["AC Analysis"]
    volts = np.array([[ac["v(in)"], ac["v(in2)"]], [ac["v(out)"], ac["v(out2)"]]])
    return ac["frequency"].real, 2 * volts.transpose(2, 0, 1) - np.eye(2)


def least_mu(s):
    """Edwards and Sinsky's μ, where enough passes for the solver's rounding not to decide it."""
    s11, s22, cross = s[:, 0, 0], s[:, 1, 1], s[:, 0, 1] * s[:, 1, 0]
    room = 1 - abs(s11) ** 2
    mu = room / (abs(s22 * room + cross * s11.conj()) + abs(cross))
    return float(mu[abs(room) > 1e-7].min())


def driven(netlist, hertz, drive_dbm, cycles=150, load_ohm=50):
    """The figures after `cycles` of a transient. `spurs_dbc` is all that is no harmonic of the drive.

    A complex load is a resistor in series with a coil or a capacitor.
    """
    step, drive_w = 1 / (hertz * STEPS), 10 ** (drive_dbm / 10 - 3)
    supplies = [name for name in ("supply", "input") if f"\nv{name} " in netlist.lower()]
    nodes = {"supply": "supply", "input": "input_supply"}
    saved = " ".join(f"i(v.x1.v{name}) v(x1.{nodes[name]})" for name in supplies)
    omega, reactance = 2 * np.pi * hertz, load_ohm.imag
    rest = (
        f"Cl out r {-1 / (omega * reactance):.9g}" if reactance < 0 else f"Ll out r {reactance / omega:.9g}"
    )
    plot = run(
        _deck(
            netlist,
            f"sin(0 {np.sqrt(8 * 50 * drive_w):.9g} {hertz:.12g})",
            f".save v(r) {saved}",
            f".tran {step:g} {cycles / hertz:.12g} {(cycles - 9) / hertz:.12g} {step:g}",
        ).replace(
            "Rl out 0 50",
            f"{rest if reactance else 'Vl out r 0'}\nRleak out 0 1e9\nRl r 0 {load_ohm.real:.9g}",
        )
    )["Transient Analysis"]
    instants = (cycles - 8 + np.arange(8 * 512) / 512) / hertz

    def wave(name):
        return np.interp(instants, plot["time"], plot[name])

    watts = np.abs(np.fft.rfft(wave("v(r)")) / 2048) ** 2 / (2 * load_ohm.real)
    dc_w = -sum((wave(f"i(v.x1.v{name})") * wave(f"v(x1.{nodes[name]})")).mean() for name in supplies)
    output_dbm = 10 * np.log10(watts[8]) + 30
    return {
        "output_power_dbm": output_dbm,
        "gain_db": output_dbm - drive_dbm,
        "efficiency_pct": 100 * (watts[8] - drive_w) / dc_w,
        "dc_efficiency_pct": 100 * watts[8] / dc_w,
        "supply_a": abs(wave("i(v.x1.vsupply)").mean()),
        "harmonics_dbc": 10 * np.log10(watts[16:41:8].max() / watts[8]),
        "spurs_dbc": 10 * np.log10(watts[np.arange(len(watts)) % 8 > 0].sum() / watts[8] + 1e-30),
    }


def two_tones(*arguments, **options):
    """OIP3 of the lower and the upper sideband."""
    dbm = two_tone_lines(*arguments, **options)
    return 1.5 * dbm[[1, 2]] - 0.5 * dbm[[0, 3]]


def two_tone_lines(netlist, hertz, spacing_hz, drive_dbm, beats=3, steps=STEPS, ohms=50):
    """The lower product, both tones and the upper product in dBm, from the last two beats of a transient.

    `hertz` must be a multiple of the spacing, or other lines leak into the products.
    """
    step, volts = 1 / (hertz * steps), np.sqrt(8 * ohms * 10 ** (drive_dbm / 10 - 3))
    first, second = (f"sin(0 {volts:.9g} {hertz + side * spacing_hz / 2:.12g})" for side in (-1, 1))
    tran = f".tran {step:g} {beats / spacing_hz:.12g} 0 {step:g}"
    # The products lie 90 dB down: uneven steps, or Newton's usual tolerance, would be as large.
    options = ".options trtol=1e9 reltol=1e-8 vntol=1e-9 abstol=1e-6"
    deck = _deck(netlist, first, f"Vt t 0 {second}", ".save v(out)", options, tran, ohms=ohms)
    plot = run(deck.replace("Vs s 0", "Vs s t"))["Transient Analysis"]
    time = plot["time"]
    # A Hann window two beats long has nulls at every other tone, and shuts out slow settling.
    weights = np.gradient(time) * np.sin(np.pi / 2 * np.maximum(time * spacing_hz - beats + 2, 0)) ** 2
    lines = hertz + spacing_hz * np.array([-1.5, -0.5, 0.5, 1.5])
    peaks = 2 * np.exp(-2j * np.pi * lines[:, None] * time) @ (weights * plot["v(out)"]) / weights.sum()
    return 10 * np.log10(np.abs(peaks) ** 2 / (2 * ohms)) + 30


def ringing(netlist, hertz, cycles=100):
    """With no drive, what is left of a sharp kick at the end, against the output's first swing."""
    period = 1 / hertz
    kick = f"pulse(0 0.05 {period:g} {period / 100:g} {period / 100:g} {period / 50:g} 1)"
    lines = (
        ".save v(out)",
        f".tran {period / STEPS:g} {cycles * period:g} 0 {period / STEPS:g}",
    )
    plot = run(_deck(netlist, kick, *lines))["Transient Analysis"]
    time, volts = plot["time"], plot["v(out)"]
    return np.ptp(volts[time > 0.9 * time[-1]]) / np.ptp(volts[time < 0.1 * time[-1]])
