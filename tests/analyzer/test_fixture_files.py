"""Fixture files are held against the fixture's thru, and a kit's standards against scikit-rf's."""

import numpy as np
import pytest
from skrf import Frequency
from skrf.media import DefinedGammaZ0

from instrument.errors import InputError
from instrument.interface.kit import Kit, KitStandard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import Method
from instrument.rf.touchstone import write_touchstone
from instrument.rf.twoport import cascade, flip, line, matrix, series, shunt
from tests.support.calibrated import F0, Lab

S = matrix(0.44j, 0.05, 3, 0.21)
INPUT, OUTPUT = cascade(series(8j), line(50, 0.9j)), cascade(shunt(0.004j), line(42, 0.05 + 1.4j))


def measured(folder, first, second, **options):
    paths = [folder / f"{n}.s2p" for n in range(4)]
    for path, half in zip(paths, (INPUT, OUTPUT, first, second), strict=True):
        write_touchstone(path, [F0 / 2, 2 * F0], np.array([half, half]))
    told = MeasurementOptions(input_fixture=paths[2], output_fixture=paths[3], **options)
    lab = Lab(S, options=told, receivers="waves", input_fixture=paths[0], output_fixture=paths[1])
    return lab.calibration, lab.measure(lab.setting(), Method.MODIFIED)[0]


def test_true_files_pass_in_silence(tmp_path):
    calibration, found = measured(tmp_path, INPUT, OUTPUT)
    assert not calibration.warnings and calibration.residuals["fixture files"] < 0.003
    assert np.abs(found.s - S).max() < 0.01


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (INPUT, flip(OUTPUT), "output's file were turned round"),
        (flip(INPUT), OUTPUT, "input's file were turned round"),
        (OUTPUT, INPUT, "exchanged"),
        (cascade(matrix(0, 0.56, 0.56, 0), INPUT), OUTPUT, r"loss of -5\.\d"),
    ],
)
def test_wrong_files_are_refused_with_their_likely_cause(tmp_path, first, second, words):
    with pytest.raises(InputError, match=words):
        measured(tmp_path, first, second)


def test_a_small_error_in_the_files_warns_and_widens_the_uncertainty(tmp_path):
    calibration, found = measured(tmp_path, cascade(INPUT, series(3j)), OUTPUT)
    assert "fixture files" in calibration.warnings[0]
    assert 0.02 < abs(found.s[0, 0] - S[0, 0]) < found.s_uncertainty[0, 0]


def test_with_no_thru_physics_still_objects(tmp_path):
    lossy = cascade(matrix(0, 0.56, 0.56, 0), INPUT)
    _, found = measured(tmp_path, lossy, OUTPUT, check_fixture=False)
    assert any("negative resistance" in warning for warning in found.warnings)


def test_a_kit_agrees_with_scikit_rf():
    hertz, delay_s, loss = 6e9, 29.2e-12, 2.2e9
    kit = Kit(*(KitStandard(delay_s, loss, terms) for terms in ((2e-12,), (49e-15, 3e-25), (50.0,), ())))
    nepers = loss * delay_s / 100 * np.sqrt(hertz / 1e9)
    ohms = 50 + (1 - 1j) * loss / (4 * np.pi * hertz) * np.sqrt(hertz / 1e9)
    gamma, frequency = (
        nepers + 1j * (2 * np.pi * hertz * delay_s + nepers),
        Frequency.from_f([hertz], unit="Hz"),
    )
    offset = DefinedGammaZ0(frequency, z0_port=50, z0=ohms, gamma=gamma).line(1, "m")
    port = DefinedGammaZ0(frequency, z0=50)
    ends = port.inductor(2e-12) ** port.short(), port.shunt_capacitor(50.8e-15) ** port.open(), port.match()
    assert kit.reflections(hertz) == pytest.approx([(offset**end).s[0, 0, 0] for end in ends], abs=1e-5)
