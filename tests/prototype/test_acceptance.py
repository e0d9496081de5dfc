"""Whole designs of the acceptance scenarios, with ngspice and scikit-rf as judges of their files."""

import csv

import numpy as np
import pytest
from skrf import Frequency, Network

import designer
from tests.support import connectors
from tests.support.peer_networks import chip_ohms, read_s2p, rebuilt

MICROSTRIP = {"matching.technology": "microstrip"}
CYCLES = 80
VIAS_H = 0.1e-9


def design(shared, folder, name, overrides=None):
    scenario = designer.load_scenario(shared / "scenarios" / f"{name}.toml", overrides)
    result = designer.design(scenario, out=folder / "run")
    assert result.met, result.prototype and result.prototype["explanation"]
    return result


def holds(result, figures):
    keys = {"gain": "gain_db", "output_power": "output_power_dbm", "efficiency": "efficiency_pct"}
    for row in result.prototype["spec"]:
        value = figures[keys.get(row["name"], f"{row['name']}_db")]
        assert row["min"] is None or value >= row["min"], row
        assert row["max"] is None or value <= row["max"], row


def by_ngspice(netlist, hertz, drive_dbm):
    return connectors.small_signal(netlist, hertz) | connectors.driven(netlist, hertz, drive_dbm, CYCLES)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        *[
            (name, {})
            for name in ("driver-bfp420", "lna-bfp740", "power-bfp193", "fet-atf34143", "band-bfp420")
        ],
        ("driver-bfp420", MICROSTRIP),
        ("power-bfp193", MICROSTRIP),
        ("lna-bfp740", {"matching.supply": "5 V"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value.values()) or "lumped",
)
def test_ngspice_confirms_the_prototype(shared, ngspice, tmp_path, name, overrides):
    result = design(shared, tmp_path, name, overrides)
    netlist, points = (result.folder / "prototype.cir").read_text(), result.prototype["points"]
    assert netlist.count("\nV") == (1 if "matching.supply" in overrides else 2)
    for point in points[::2]:
        figures = by_ngspice(netlist, point["frequency_hz"], point["drive_dbm"])
        assert figures["gain_db"] == pytest.approx(point["gain_db"], abs=0.2)
        assert figures["output_power_dbm"] == pytest.approx(point["output_power_dbm"], abs=0.2)
        assert figures["noise_figure_db"] == pytest.approx(point["noise_figure_db"], abs=0.1)
        assert figures["efficiency_pct"] == pytest.approx(point["efficiency_pct"], abs=1)
        assert figures["spurs_dbc"] < -35
        holds(result, figures)
    if len(points) > 1:
        between = [np.mean([point[key] for point in points[:2]]) for key in ("frequency_hz", "drive_dbm")]
        holds(result, by_ngspice(netlist, *between))
    assert connectors.ringing(netlist, points[0]["frequency_hz"], CYCLES) < 1e-3

    middle = points[len(points) // 2]
    for side, key in (("input", "source_reflection"), ("output", "load_reflection")):
        exported = read_s2p(result.folder / f"{side}_network.s2p")
        s = exported.s[exported.f == middle["frequency_hz"]][0]
        assert s == pytest.approx(
            rebuilt(result.folder / "parts.csv", side, middle["frequency_hz"]).s[0], abs=0.015
        )
        assert s[1, 1] == pytest.approx(complex(*middle[key]), abs=1e-3)


def test_scikit_rf_confirms_a_prototype_from_a_touchstone_file(shared, tmp_path):
    result = design(shared, tmp_path, "lna-bfu520-touchstone")
    point, at = result.prototype["points"][0], Frequency.from_f([900e6], unit="Hz")
    device = read_s2p(shared / "data" / "measured" / "BFU520_05V0_010mA_NF_SP.s2p")
    row = np.flatnonzero(np.isclose(device.f, 900e6))
    before, after = (rebuilt(result.folder / "parts.csv", side, 900e6) for side in ("input", "output"))
    grounded = Network(frequency=at, s=device.s[row], z0=50)
    grounded.z = grounded.z + 2j * np.pi * 900e6 * VIAS_H
    with (result.folder / "parts.csv").open() as file:
        stage = [row for row in csv.DictReader(file) if row["network"] == "stage" and row["value"]]
    assert {row["connection"] for row in stage} <= {"feedback"}
    if stage:
        grounded.y = grounded.y + np.array([[1, -1], [-1, 1]]) / sum(chip_ohms(row, 900e6) for row in stage)
    whole = before**grounded ** after.flipped()
    assert whole.s_db[0, 1, 0] == pytest.approx(point["gain_db"], abs=0.1)
    assert point["noise_figure_db"] > device.nfmin_db[row[0]]
    assert not (result.folder / "prototype.cir").exists()
    assert result.prototype["bias"]["quiescent_current_a"] == pytest.approx(0.01, rel=0.06)
    assert "stability below 400 MHz and above 2 GHz" in result.prototype["not_shown"][0]
