"""Stability verdicts and damping, against ngspice."""

import numpy as np
import pytest
import skrf

from designer.matching.network import Network, shunt
from designer.matching.response import Response
from designer.prototype.amplifier import AmplifierPrototype
from designer.prototype.cascade import Cascade
from designer.prototype.task import Amplifier
from instrument.interface.readings import BiasRequest
from instrument.rf import noise, twoport
from tests.support import connectors
from tests.support.briefs import built, judged_as_it_is, netlist_of, respecified, task_for


def test_the_batched_cascade_equals_the_two_port_formulas():
    random = np.random.default_rng(0)
    real, imaginary = random.uniform(-0.33, 0.33, (2, 9, 40))
    entries = real + 1j * imaginary
    before, after = Response(*entries[:3]), Response(*entries[3:6])
    s = twoport.matrix(2 * entries[6], entries[7], 12 * entries[8], 0.5)
    cascade, whole = Cascade(s, before, after), twoport.cascade(before.s, s, twoport.flip(after.s))
    parameters = noise.NoiseParameters(1.3, 0.3j, 12.0)
    assert cascade.gain == pytest.approx(np.abs(whole[:, 1, 0]) ** 2)
    assert cascade.mu() == pytest.approx(twoport.mu(whole))
    assert cascade.noise_factor(noise.noise_factor(parameters, before.inner), 1.2) == pytest.approx(
        noise.chain_noise_factor(before.s, s, parameters, twoport.flip(after.s), 1.2 * 290)
    )
    assert np.array_equal(cascade.rollett_k() > 1, twoport.mu(whole) > 1)


def undamped(task, random):
    """Pi networks of scattered values, with a capacitor right at each of the device's pins."""
    networks = []
    for blueprint in task.blueprints:
        network = Network((*blueprint.network("KLcB").branches, shunt(task.kit.capacitor(40.0))))
        tuning = np.array([each.part.role == "matching" for each in network.dimensions])
        networks.append(
            network.with_values(network.values * np.exp(tuning * random.normal(0, 1, len(tuning))))
        )
    return task.biased(Amplifier(*networks, task.brief.drive_dbm, task.brief.request))


@pytest.mark.parametrize(("lead", "oscillates"), [("0.3 nH", False), ("1 nH", True)])
@pytest.mark.parametrize("seed", range(2))
def test_an_amplifier_that_oscillates_in_ngspice_is_never_met(
    ngspice, driver, tmp_path, lead, oscillates, seed
):
    task = respecified(task_for("lna", {"device.common_lead": lead}))
    amplifier = undamped(task, np.random.default_rng(seed))
    prototype = AmplifierPrototype([judged_as_it_is(driver.chosen, task, amplifier)])
    left = connectors.ringing(netlist_of(prototype, tmp_path), task.kit.hertz, 40)
    assert left > 1 if oscillates else left < 1e-3
    assert prototype.met != oscillates
    assert any("oscillates near" in text for text in prototype.to_dict()["explanation"]) == oscillates


def test_parametric_oscillation_is_found_and_damped(shared, ngspice, tmp_path):
    overrides = {"spec.frequency": "800 MHz", "spec.output_power.min": "25 dBm", "search.drive": "9 dBm"}
    overrides |= {"spec.noise_figure": None, "spec.gain": None, "limits": None}
    state = -0.24 + 0j, 0.12 + 0.16j, 9.0, BiasRequest(7.9, 0.023)
    prototype = built(shared / "scenarios" / "power-bfp193.toml", overrides, state)
    assert prototype.met
    assert connectors.driven(netlist_of(prototype, tmp_path), 0.8e9, 9.0, 80)["spurs_dbc"] < -50

    # Feeds that resonate with the device at half the drive's frequency.
    task, amplifier = respecified(prototype.task), prototype.chosen.amplifier
    for side, blueprint in enumerate(task.blueprints):
        network = blueprint.network("FC")
        values = [(100e-12, 12e-9, 100e-12), (4e-12, 18e-9, 100e-12)][side]
        amplifier = amplifier.with_network(side, network.with_values([*values, *network.values[3:]]))
    pumped = AmplifierPrototype([judged_as_it_is(prototype.chosen, task, task.biased(amplifier))])
    netlist = netlist_of(pumped, tmp_path)
    assert connectors.ringing(netlist, 0.8e9, 60) < 1e-3
    assert connectors.driven(netlist, 0.8e9, 9.0, 80)["spurs_dbc"] > -30
    assert not pumped.met and "oscillates at the working drive" in pumped.to_dict()["explanation"][0]


def test_damping_makes_it_unconditionally_stable_as_ngspice_sees_it(ngspice, tmp_path):
    prototype = built(
        "lna",
        {
            "spec.stability": "unconditional",
            "device.common_lead": "0.3 nH",
            "spec.gain.min": "15 dB",
            "spec.output_power": None,
        },
    )
    found = prototype.to_dict()["stability"]
    assert prototype.met and found["unconditional"] and found["from_hz"] == 1e6
    assert any(part["role"] == "damping" for part in prototype.to_dict()["parts"])
    netlist = netlist_of(prototype, tmp_path)
    hertz, s = connectors.s_parameters(netlist, 2e7, 2 * found["to_hz"], 100)
    peer = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s)
    assert peer.stability.min() > 1 and np.abs(np.linalg.det(s)).max() < 1
    assert np.abs(s[hertz > found["to_hz"], 1, 0]).max() < 1
    assert connectors.ringing(netlist, prototype.task.kit.hertz, 60) < 1e-3
