"""An outside check: pymeasure's own drivers, through pyvisa-py, on the instruments that both cover."""

import numpy as np
import pytest
from pymeasure.adapters import VISAAdapter
from pymeasure.instruments.agilent import Agilent8257D, Agilent34410A, AgilentN8975A
from pymeasure.instruments.keithley import Keithley2600
from pymeasure.instruments.keysight import KeysightE36312A, KeysightPNA
from pymeasure.instruments.rohdeschwarz import HMP4040
from pymeasure.instruments.rohdeschwarz.fsseries import FSW

from instrument.common.units import db
from instrument.emulator import lab

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def driver():
    adapters = []

    def open_driver(kind, emulator, name):
        terminators = {"read_termination": "\n", "write_termination": "\n"}
        adapters.append(VISAAdapter(emulator.addresses[name], "@py", timeout=10_000, **terminators))
        return kind(adapters[-1])

    yield open_driver
    for adapter in adapters:
        adapter.connection.close()
        adapter.connection = adapter.manager = None  # the manager is shared with other tests


def test_psg_and_multimeter(emulate, driver):
    emulator = emulate()
    psg = driver(Agilent8257D, emulator, "output_reference")
    psg.frequency, psg.power = 2e9, lab.REFERENCE_LOSS[1]
    psg.enable()
    assert (psg.frequency, psg.power, psg.is_enabled) == (2e9, lab.REFERENCE_LOSS[1], True)
    assert psg.check_errors() == []
    volts = driver(Agilent34410A, emulator, "output_detector").voltage_dc
    assert volts == pytest.approx(1e-3 * lab.DETECTOR_VOLTS_PER_WATT[1] + lab.DETECTOR_OFFSET_V[1])


def test_e36300(emulate, driver):
    emulator = emulate()
    supply = driver(KeysightE36312A, emulator, "bias")
    channel = supply.ch_3
    channel.current_limit, channel.voltage_setpoint, channel.output_enabled = 0.05, 3.3, True
    assert (channel.voltage, channel.current, channel.current_limit) == (3.3, 0, 0.05)
    assert channel.output_enabled and not supply.ch_2.output_enabled
    assert supply.check_errors() == [] and emulator.supply_log[-1].output_v == 3.3


def test_hmp4040(emulate, driver):
    emulator = emulate("rohde-schwarz")
    supply = driver(HMP4040, emulator, "bias")
    supply.selected_channel, supply.voltage, supply.current = 2, 5.0, 0.1
    supply.set_channel_state(2, True)
    supply.output_enabled = True
    assert (supply.measured_voltage, supply.measured_current, supply.max_voltage) == (5, 0, 32.05)
    assert supply.check_errors() == [] and emulator.supply_log[-1].output_v == 5


def test_keithley_2600(emulate, driver):
    emulator = emulate("pna")
    smu = driver(Keithley2600, emulator, "bias")
    smu.ChA.apply_voltage(compliance_current=0.01)
    smu.ChA.source_voltage, smu.ChA.source_output = -2.0, "ON"
    assert (smu.ChA.voltage, smu.ChA.current, smu.ChA.source_mode) == (-2, 0, "voltage")
    assert smu.next_error[0] == 0 and emulator.supply_log[-1].input_v == -2


def test_n8975a(emulate, driver):
    emulator = emulate()
    meter = driver(AgilentN8975A, emulator, "noise")
    meter.frequency.mode, meter.frequency.fixed_value = "fixed", 2e9
    meter.bandwidth, meter.average, meter.average_enabled = 1e6, 4, True
    meter.single()
    gain_db = np.ravel(meter.gain)[0] + lab.NOISE_SOURCE_LOSS + lab.NOISE_METER_LOSS
    assert gain_db == pytest.approx(db(emulator.bench.truth.chain_gain()))
    assert np.ravel(meter.noise_figure)[0] > emulator.bench.read_noise_figure()
    assert meter.average == 4 and meter.check_errors() == []


def test_pna(emulate, driver):
    emulator = emulate("pna")
    emulator.client("input_source").do(f"FREQ 2e9;POW {lab.SOURCE_LOSS[0]};:OUTP 1")
    # Its driver cannot define a sweep or a measurement.
    set_up = "SENS:FREQ:STAR 2e9;STOP 2e9;:SENS:SWE:POIN 3;:CALC:PAR:EXT 'w','a1,1';EXT 'r','b2/a1,1'"
    emulator.client("pna").do(set_up)
    pna = driver(KeysightPNA, emulator, "pna")
    pna.output_enabled = False
    channel = pna.channels[1]
    channel.single()
    assert (channel.number_of_points, channel.tr_2.parameter) == (3, "b2/a1,1")
    ratio = emulator.bench.read_waves(1)[1] / emulator.bench.read_waves(0)[0]
    assert channel.tr_2.y_data_complex @ [1, 1j] == pytest.approx([ratio] * 3)
    assert not pna.output_enabled and pna.check_errors() == []


def test_fsw(emulate, driver):
    emulator = emulate("rohde-schwarz")
    emulator.client("input_generator").do(f"FREQ 2e9;POW {lab.SOURCE_LOSS[0]};:OUTP 1")
    analyser = driver(FSW, emulator, "spectrum")
    analyser.continuous_sweep_enabled = False
    analyser.freq_center, analyser.freq_span, analyser.res_bandwidth = 2e9, 1e7, 1e4
    analyser.single_sweep()
    marker = analyser.create_marker()
    marker.to_peak()
    frequencies_hz, levels_dbm = analyser.read_trace()
    assert marker.x == frequencies_hz[np.argmax(levels_dbm)] == 2e9
    assert marker.y == pytest.approx(db(emulator.bench.truth.chain_gain()) - lab.SPECTRUM_LOSS)
    assert analyser.check_errors() == []
