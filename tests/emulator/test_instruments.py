"""Each instrument's commands and quirks, over a bare socket."""

import math
import struct
import tomllib
from random import Random

import numpy as np
import pytest

from instrument.common.units import db, from_db
from instrument.emulator import lab
from instrument.emulator.lineup import LINEUPS
from instrument.errors import InputError
from instrument.interface.bench import Side, Signal, Standard

PROMPT = "CCMT->"
HEADERS = """FREQ FREQ:STAR FREQ:STOP FREQ:CENT FREQ:SPAN FREQ:FIX POW PHAS OUTP OUTP:GEN OUTP:SEL VOLT CURR
INST:NSEL MEAS:VOLT? SOUR:VOLT CONF:VOLT:DC ROUT:SCAN ROUT:STAN READ? READ:SAN1? FETCH? INIT INIT:CONT FORM
BAND TRAC? CALC:MARK:MAX CALC:MARK2:X CALC:MARK2:Y? CALC:MARK2:FUNC CALC:MARK2:FUNC:NOIS CALC:PAR:EXT
CALC:DATA? FETCH:ARR:CORR:NFIG? *RST POS MOVE STATUS? smua.source.levelv= print(smua.measure.i())"""
PARAMETERS = (
    "0 1 2 -1 2e9 1e999 MAX MIN ON NOIS REAL 64 TRACE1 SDATA AIR_LINE (@1) (@101) (@104) (@3:1) ' ( ;"
)


def drive(emulator, name="input_source"):
    """0 dBm at the input tuner. Returns the true level at the output tuner."""
    emulator.client(name).do(f"FREQ 2 GHz;POW {lab.SOURCE_LOSS[0]};:OUTP ON")
    return db(emulator.lab.settled().truth.chain_gain())


@pytest.mark.parametrize(
    "form", ["FREQ 1.5e9", "sour:freq 1500 MHz", ":SOURce1:FREQuency:CW 1.5GHZ", "SOUR:POW -3;FREQ 1.5e9"]
)
def test_long_and_short_forms(emulate, form):
    generator = emulate().client("input_source")
    generator.do(form)
    assert float(generator.ask("FREQUENCY?")) == 1.5e9


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("FREQU 2e9", -113),  # neither long nor short
        ("SOUR2:FREQ 2e9", -113),
        ("OUTP:STAT 0;FREQ 2e9", -113),  # which is OUTP:FREQ
        ("FREQ:NONSENSE?", -113),
        ("FREQ", -109),
        ("FREQ 2e9,3", -108),
        ("FREQ two", -104),
        ("FREQ nan", -104),
        ("FREQ 2 V", -131),
        ("FREQ 2e12", -222),
        ("PHAS 90", -222),  # radians
        ("OUTP 2", -224),
        ("AM:STAT ON", -241),
        ("\xff\x00 '", -113),
    ],
)
def test_anything_else_queues_an_error_and_changes_nothing(emulate, message, code):
    generator = emulate().client("input_source")
    assert generator.error(message) == code
    assert generator.ask("FREQ?;:AM:STAT?;:SYST:ERR?") == '+1.0000000000000E+09;0;+0,"No error"'


def test_the_error_queue_is_oldest_first_and_overflows(emulate):
    generator = emulate().client("input_source")
    generator.send("FREQ 1" + ";:BAD" * 30)
    codes = [int(generator.ask("SYST:ERR?").split(",")[0]) for _ in range(21)]
    assert codes == [-222, *[-113] * 18, -350, 0]


def test_phase_is_radians_on_keysight_and_degrees_on_the_smw(emulate):
    keysight, rohde = emulate(), emulate("rohde-schwarz")
    keysight.client("output_reference").do(f"PHAS {math.pi / 2}")
    rohde.client("output_generator").do("SOUR2:PHAS 60;PHAS:REF;:SOUR2:PHAS 30")
    assert [e.lab.references[1].phase_deg for e in (keysight, rohde)] == pytest.approx([90, 90])


def test_the_smw_limit_caps_the_output_and_not_the_readback(emulate):
    emulator = emulate("rohde-schwarz")
    assert float(emulator.client("input_generator").ask("SOUR1:POW:LIM -20;POW 0;POW?")) == 0
    assert emulator.lab.sources[0].level_dbm == -20


def test_the_hmp_powers_every_armed_channel_together(emulate):
    emulator = emulate("rohde-schwarz", signs=(-1, 1))
    supply = emulator.client("bias")
    supply.do("INST:NSEL 1;:VOLT 2;:OUTP:SEL 1;:INST:NSEL 2;:VOLT 5;:OUTP:SEL 1")
    assert emulator.supply_log[-1][1:] == (0, 0, False, False)
    supply.do("OUTP:GEN 1")
    assert emulator.supply_log[-1][1:] == (-2, 5, True, True)
    assert supply.error("VOLT -1") == -222


def test_the_e36300_trips_above_its_protection_level(emulate):
    supply = emulate().client("bias")
    supply.do("INST:NSEL 3;:VOLT:PROT 4;:VOLT 3;:OUTP 1")
    assert supply.ask("STAT:QUES:INST:ISUM3:COND?") == "2"
    supply.do("VOLT 5,(@3)")
    assert supply.ask("OUTP? (@3);:VOLT:PROT:TRIP?;:STAT:QUES:INST:ISUM3:COND?") == "0;1;0"


def test_the_2600b_speaks_tsp_and_not_scpi(emulate):
    smu = emulate("pna").client("bias")
    smu.send("smua.source.levelv=-1.5 smua.source.output=smua.OUTPUT_ON")
    reply = smu.ask("print(smua.measure.v(), status.measurement.instrument.smua.condition)")
    assert reply == "-1.50000e+00\t0.00000e+00"
    for message in ("MEAS:VOLT?", "smua.source.levelv=99", "smuc.source.levelv=1", "smua.measure.v()"):
        smu.send(message)
    codes = [float(smu.ask("print(errorqueue.next())").split("\t")[0]) for _ in range(4)]
    assert codes == [-285, -222, -286, 0]


def test_voltmeters_read_the_detectors(emulate):
    emulator = emulate()
    emulator.client("output_reference").do(f"FREQ 2e9;POW {lab.REFERENCE_LOSS[1]};:OUTP 1")
    meter = emulator.client("output_detector")
    assert meter.ask("CONF:VOLT:DC;:SAMP:COUN 2;:READ?") == "-4.70100000E-01,-4.70100000E-01"
    assert meter.ask("VOLT:IMP:AUTO ON;:CONF:VOLT:DC 0.1;:VOLT:IMP:AUTO?;:READ?") == "0;-9.90000000E+37"


def test_the_34970a_scans_in_ascending_order_and_conf_resets_its_format(emulate):
    daq = emulate("rohde-schwarz").client("detectors")
    assert daq.ask("ROUT:SCAN (@102,101);SCAN?") == "#210(@101,102)"
    assert daq.ask("FORM:READ:CHAN ON;:READ?") == "+2.00000000E-04,101,-1.00000000E-04,102"
    assert daq.ask("CONF:VOLT:DC (@102);:INIT;FETC?") == "-1.00000000E-04"
    assert daq.error("CONF:VOLT:DC (@301)") == -222


def test_the_epm_refuses_to_read_while_free_running_or_on_a_bus_trigger(emulate):
    emulator = emulate()
    level_dbm, meter = drive(emulator), emulator.client("power")
    assert meter.error("READ1?") == -213
    assert meter.error("INIT:CONT OFF;:TRIG:SOUR BUS;:READ1?") == -214
    uncorrected = float(meter.ask("TRIG:SOUR IMM;:READ1?"))
    assert float(meter.ask("SENS:FREQ 2e9;:READ1?")) == pytest.approx(level_dbm - lab.POWER_LOSS)
    assert uncorrected < level_dbm - lab.POWER_LOSS - 0.03


def test_the_nrp_reads_watts_and_will_not_zero_under_rf(emulate):
    emulator = emulate("rohde-schwarz")
    meter = emulator.client("power")
    meter.do("CAL:ZERO:AUTO ONCE")
    assert meter.error("FETCH?") == -230
    drive(emulator, "input_generator")
    emulator.client("switch").do("ROUT:STAN SENSOR")
    passed = abs(emulator.bench.truth.tuner(Side.INPUT)[1, 0]) ** 2
    assert float(meter.ask("SENS:FREQ 2e9;:INIT:IMM;:FETCH?")) == pytest.approx(1e-3 * passed)
    emulator.client("input_generator").do("POW 10")
    assert meter.error("CAL:ZERO:AUTO ONCE") == -231


def test_x_series_markers_and_trace(emulate):
    emulator = emulate()
    level_dbm, analyser = drive(emulator) - lab.SPECTRUM_LOSS, emulator.client("spectrum")
    analyser.do("INIT:CONT 0;:FREQ:CENT 2.0003e9;SPAN 1e9;:INIT")
    assert float(analyser.ask("CALC:MARK1:Y?")) == 9.91e37
    coarse_hz, peak_dbm = map(float, analyser.ask("CALC:MARK1:MAX;X?;Y?").split(";"))
    assert (coarse_hz, peak_dbm) == (2.0003e9, pytest.approx(level_dbm))
    assert float(analyser.ask("CALC:MARK1:FCO ON;FCO:X?")) == 9.91e37  # not before a sweep
    assert float(analyser.ask("INIT;:CALC:MARK1:FCO:X?")) == 2e9
    reply = analyser.ask("FORM REAL,64;:FORM:BORD SWAP;:READ:SAN1?;*OPC?", ";1\n")
    trace = np.frombuffer(reply.removeprefix("#516016").encode("latin-1"), "<f8").reshape(-1, 2)
    assert trace[np.argmax(trace[:, 1])] == pytest.approx([coarse_hz, peak_dbm])
    assert float(analyser.ask("FREQ:CENT 5e9;:CALC:MARK1:Y?")) == 9.91e37


def test_the_y_factor_and_the_n8975a_agree_with_the_bench(emulate):
    emulator = emulate("rohde-schwarz")
    analyser = emulator.client("spectrum")
    analyser.do("FREQ:CENT 2e9;SPAN 1e7;:CALC:MARK2:FUNC:NOIS ON")
    cold, hot = (
        from_db(float(analyser.ask(f"DIAG:SERV:NSO {on};:CALC:MARK2:FUNC:NOIS:RES?"))) for on in (0, 1)
    )
    gain = (hot - cold) / (1.380649e-20 * 290 * from_db(lab.ENR_DB))
    factor = from_db(lab.ENR_DB) / (hot / cold - 1) - (from_db(lab.ANALYSER_NOISE_FIGURE_DB) - 1) / gain
    inner_gain = gain * from_db(lab.NOISE_SOURCE_LOSS + lab.SPECTRUM_LOSS)
    inner = factor / from_db(lab.NOISE_SOURCE_LOSS) - (from_db(lab.SPECTRUM_LOSS) - 1) / inner_gain
    assert inner_gain == pytest.approx(emulator.bench.truth.chain_gain())
    assert db(inner) == pytest.approx(emulator.bench.read_noise_figure(), abs=1e-4)

    emulator = emulate()
    reply = emulator.client("noise").ask("FREQ:MODE FIX;FIX 2e9;:FETCH:SCALAR:DATA:CORR:GAIN? DB")
    assert reply.endswith("\0")
    losses_db = lab.NOISE_SOURCE_LOSS + lab.NOISE_METER_LOSS
    assert float(reply[:-1]) == pytest.approx(db(emulator.bench.truth.chain_gain()) - losses_db)


def test_only_the_pna_ratios_repeat(emulate):
    emulator = emulate("pna")
    drive(emulator)
    pna = emulator.client("pna")
    assert pna.ask("OUTP 0;*RST;:OUTP?") == "1"
    pna.do("SENS1:FREQ:STAR 2e9;STOP 2e9;:SENS1:SWE:POIN 1;:CALC1:PAR:EXT 'w','b2,1';EXT 'r','b2/a1,1'")

    def read(name):
        return complex(
            *map(float, pna.ask(f"SENS1:SWE:MODE SING;:CALC1:PAR:SEL '{name}';:CALC1:DATA? SDATA").split(","))
        )

    first, second, ratio = read("w"), read("w"), read("r")
    (a1, _), (_, b2) = (emulator.bench.read_waves(side) for side in Side)
    assert abs(first) == pytest.approx(abs(b2) * 1e3**0.5) and second != pytest.approx(first)
    assert ratio == pytest.approx(b2 / a1)
    reply = pna.ask("FORM REAL,64;:CALC1:DATA? RDATA;*OPC?", ";1\n").encode("latin-1")
    assert complex(*struct.unpack(">2d", reply.removeprefix(b"#216"))) == pytest.approx(ratio)


def test_the_focus_tuner(emulate, monkeypatch):
    monkeypatch.setattr("instrument.emulator.focus._MOVE_S", 1e6)
    emulator = emulate("pna")
    tuner = emulator.client("input_tuner")
    assert "iTuner" in tuner.read(PROMPT)
    assert tuner.ask("echo off\r", PROMPT) == "echo off\r\nResult=-1 ID#1\r\n"
    emulator.rack.instruments["input_tuner"]._echo = False  # its firmware refuses to stop
    assert tuner.ask("*IDN?", PROMPT) == "Result=-1 ID#2\r\n"
    assert tuner.ask("POS 1 7400 3 99999", PROMPT) == "Result=1 ID#3\r\n"
    assert "A1=3700 A2=0 A3=5000" in tuner.ask("POS?", PROMPT)
    assert "STATUS: 0x0005" in tuner.ask("STATUS?", PROMPT)
    assert tuner.ask("POS?", PROMPT).startswith("JOB#3 completed\r\nPOS: A1=7400 A2=0 A3=10000")
    assert [rail.volts for rail in emulator.lab.controls[0]] == [5, 0, 10]
    with pytest.raises(ConnectionError):
        emulator.client("input_tuner").read(PROMPT)


def test_generators_and_dacs_reach_the_bench(emulate):
    emulator = emulate()
    drive(emulator)
    emulator.client("dacs").do("SOUR:VOLT 3,(@104);VOLT 7,(@105);VOLT 11,(@204)")
    emulator.client("switch").do("ROUT:STAN AIR_LINE,0.03,0.002,0.0025")
    watts = float(emulator.client("power").ask("UNIT:POW W;:SENS:FREQ 2e9;:FETCH?")) * from_db(lab.POWER_LOSS)

    direct = emulate().bench
    direct.connect(emulator.bench.connection)
    direct.set_tuner(Side.INPUT, (3, 7, 10))
    direct.set_tuner(Side.OUTPUT, (0, 0, 0))
    direct.set_source(Side.INPUT, Signal(0.0))
    assert direct.connection.standard is Standard.AIR_LINE
    assert watts == pytest.approx(direct.read_power(), rel=1e-7)


def test_the_bench_file_names_listening_loopback_sockets(emulate, tmp_path):
    emulator = emulate("rohde-schwarz")
    document = tomllib.loads((tmp_path / "lab.toml").read_text(encoding="utf-8"))
    assert document["simulated"]
    for name, entry in document["instruments"].items():
        assert entry["address"].startswith("TCPIP::127.0.0.1::")
        assert emulator.client(name).ask("*IDN?").count(",") == 3


def test_a_bench_file_that_cannot_be_written_is_named(emulate, tmp_path):
    (tmp_path / "lab.toml").mkdir()
    with pytest.raises(InputError, match=r"lab\.toml"):
        emulate()


@pytest.mark.parametrize("lineup", LINEUPS)
def test_no_mangled_message_breaks_an_instrument(emulate, lineup):
    instruments, chance = emulate(lineup).rack.instruments, Random(0)
    headers, words = HEADERS.split(), PARAMETERS.split()
    for instrument in instruments.values():
        for _ in range(400):
            arguments = chance.choice(", ").join(
                chance.choices(words, k=chance.choice([0, 0, 1, 1, 1, 2, 4]))
            )
            instrument.answer(f"{chance.choice(headers)} {arguments}")
        assert "emulated" in instrument.answer("*IDN?") + instrument.greeting() or instrument.answer("V 0")
