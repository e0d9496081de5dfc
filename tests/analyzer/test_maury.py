from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from instrument.analyzer.tuners import maury
from instrument.errors import InputError
from instrument.interface.bench import TunerInfo
from instrument.interface.limits import Range

AXES = (Range(0, 20000), Range(0, 5000), Range(0, 5000))


def slide_screw(carriage, depth):
    """S11 at the device's side, and S21."""
    size = 0.9 * (1 - depth / 5000) ** 2
    return size * np.exp(-2j * np.pi * carriage / 9000), 0.97 * np.sqrt(1 - size**2) * np.exp(0.4j * size)


@pytest.fixture
def tuner(tmp_path):
    positions = [
        (carriage, depth, 5000) for depth in range(0, 5001, 500) for carriage in range(0, 10001, 400)
    ]
    lines = ["Tuner file", f"Freq 2.00000 GHz, {len(positions)} positions"]
    for position in positions:
        inner, through = slide_screw(*position[:2])
        entries = (inner, through, through, -inner.conjugate() * through / through.conjugate())
        lines += [
            f"Position {' '.join(map(str, position))}",
            " ".join(f"{x.real:.5f} {x.imag:.5f}" for x in entries),
        ]
    (path := tmp_path / "made-up.tun").write_text("\n".join(lines))
    return TunerInfo(AXES, "steps", str(path))


def test_a_file_and_a_few_readings_make_a_map_behind_any_adapter(tuner):
    def at_the_plane(controls):
        inner, through = slide_screw(*controls[:2])
        return 0.03j + 0.9j * inner / (1 - 0.04 * inner), 0.95 * through / (1 - 0.04 * inner)

    (bare,) = maury.tables_for(tuner, [2e9])
    positions = np.random.default_rng(0).uniform(-1, 1, (16, 2))
    read = [at_the_plane((5000 * (x + 1), 2500 * (y + 1))) for x, y in positions]
    adapted = maury.adapted(bare, positions, *np.array(read).T)
    for wanted in (0.1, 0.4j, -0.7 + 0.1j, 0.5 - 0.5j):
        state = adapted.tune(wanted)
        reflection, transmission = at_the_plane(state.controls)
        assert all(steps == round(steps) for steps in state.controls)
        assert reflection == pytest.approx(wanted, abs=0.003)
        assert abs(state.transmission) == pytest.approx(abs(transmission), rel=0.01)


def test_a_file_is_never_interpolated_in_frequency_or_used_beyond_the_axes(tuner):
    with pytest.raises(InputError, match="nearest is 2 GHz"):
        maury.tables_for(tuner, [2.01e9])
    with pytest.raises(InputError, match="does not fit"):
        maury.tables_for(replace(tuner, controls=(Range(0, 100), *AXES[1:])), [2e9])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "not a Maury"),
        ("Freq nan GHz, 0 positions", "heading such as"),
        ("Freq 2.0 GHz, 0 positions\nFreq 2000 MHz, 0 positions", "line 1 too"),
        ("Freq 2.0 GHz, 2 positions\nPosition 1 2 3\n0 0 1 0 1 0 0 0", "promises 2"),
        ("Freq 2.0 GHz, 1 positions\nPosition 1 2 3\n0 0 1 0 1 0", "line 3"),
        ("Freq 2.0 GHz, 1 positions\nPosition 1 2 3\n0 0 nan 0 1 0 0 0", "passive"),
        ("Freq 2.0 GHz, 1 positions\nPosition 1 2 3\n0 0 1 0 1 0 0 0", "depths"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, complaint):
    (path := tmp_path / "bad.tun").write_text(text)
    with pytest.raises(InputError, match=complaint):
        maury.tables_for(TunerInfo(AXES, "steps", str(path)), [2e9])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.upper().replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Freq sweep of tuner 2\n" + text.replace("2.00000 GHz", "2000 MHz")).encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tuner, saved):
    path = Path(tuner.map_file)
    (clean,) = maury.read_tun(path)
    path.write_bytes(saved(path.read_text()))
    (block,) = maury.read_tun(path)
    assert replace(block, line=clean.line) == clean


def test_a_real_file_is_followed_at_its_own_points(shared):
    path = shared / "data" / "bench" / "maury_MT982.tun"
    for block in maury.read_tun(path)[:3]:
        bare = maury.table(block, path)
        spans = [Range(min(knots), max(knots)) for knots in bare.knots]
        own = [
            n
            for n, at in enumerate(block.positions)
            if all(x in span for x, span in zip(at, spans, strict=True))
        ]
        misses = [abs(bare.state(block.positions[n]).reflection - block.s[n][0]) for n in own]
        assert len(own) > 100
        assert np.quantile(misses, 0.95) < 0.01


def test_a_real_tunx_file_is_read_and_its_map_gives_its_own_rows_back(shared):
    blocks = maury.read_tunx(path := shared / "data" / "bench" / "maury_MT982.tunx")
    assert (len(blocks), {len(block.s) for block in blocks}) == (41, {386})
    block = blocks[20]
    mapped = maury.facing(maury.table(block, path), 1)
    misses = [
        abs(mapped.state(position).reflection - s[0])
        + abs(abs(mapped.state(position).transmission) - abs(s[1]))
        for position, s in zip(block.positions[1:], block.s[1:], strict=True)
    ]
    assert block.frequency_hz == 10e9
    assert np.sqrt(np.mean(np.square(misses))) < 0.01
