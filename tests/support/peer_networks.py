"""Rebuilds a network from its rows in parts.csv with scikit-rf alone. It imports nothing of loadsmith."""

import csv
import io

import numpy as np
import skrf
from skrf.media import DefinedGammaZ0, MLine


def read_s2p(path):
    text = io.StringIO(path.read_text())
    text.name = path.name
    return skrf.Network(text)


def microstrip(frequency, width_m, permittivity=3.66, height_m=0.508e-3, loss_tangent=0.0037):
    return MLine(
        frequency,
        z0_port=50,
        w=width_m,
        h=height_m,
        t=35e-6,
        ep_r=permittivity,
        tand=loss_tangent,
        rho=1 / 5.8e7,
        rough=0,
        diel="frequencyinvariant",
    )


def chip_ohms(row, hertz):
    """A chip part from the value, Q and self-resonance that the list states."""
    omega, value = 2 * np.pi * hertz, float(row["value"])
    if row["kind"] == "resistor":
        return value + 1j * omega * 0.175e-9
    q, tuned = float(row["q"]), (hertz / float(row["self_resonance_hz"])) ** 2
    if row["kind"] == "capacitor":
        return (1 / q - 1j * (1 - tuned)) / (omega * value)
    return 1 / (1 / (omega * value * (1 / q + 1j)) + 1j * tuned / (omega * value))


def _two_port(frequency, series_ohm=0.0, shunt_siemens=0.0):
    abcd = np.array([[[1, series_ohm], [shunt_siemens, 1]]], dtype=complex)
    return skrf.Network(frequency=frequency, a=abcd, z0=50)


def _ladder(rows, frequency):
    """Rows of one rung share their `branch`, and those of one rung of a feed their `rung`."""
    hertz, whole = frequency.f[0], DefinedGammaZ0(frequency, z0=50).thru()
    for place in dict.fromkeys(row["branch"] for row in rows):
        parts = [row for row in rows if row["branch"] == place]
        first, connection = parts[0], parts[0]["connection"]
        if connection.startswith("feed"):
            inner = [row | {"branch": row["rung"], "connection": row["connection"][6:]} for row in parts]
            whole = whole ** _two_port(frequency, shunt_siemens=_ladder(inner, frequency).y[0, 0, 0])
        elif first["kind"] == "line":
            width, length = float(first["width_mm"]) / 1e3, float(first["length_mm"]) / 1e3
            medium = microstrip(frequency, width)
            if connection == "series":
                whole = whole ** medium.line(length, "m")
            else:
                static, u = medium.ep_reff_f[0].real, width / 0.508e-3
                fringe = 0.412 * 0.508e-3 * (static + 0.3) / (static - 0.258) * (u + 0.264) / (u + 0.8)
                whole = whole ** medium.shunt_delay_open(length + fringe, "m")
        elif connection == "series":
            whole = whole ** _two_port(frequency, 1 / sum(1 / chip_ohms(row, hertz) for row in parts))
        else:
            whole = whole ** _two_port(
                frequency, shunt_siemens=1 / sum(chip_ohms(row, hertz) for row in parts)
            )
    return whole


def rebuilt(parts_csv, side, hertz):
    """The two-port at the design frequency, from connector to device."""
    with parts_csv.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["network"] == side]
    return _ladder(rows, skrf.Frequency.from_f([hertz], unit="Hz"))
