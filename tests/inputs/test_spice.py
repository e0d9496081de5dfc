import math
import random
import re

import pytest

from designer.engine.spice.formulas import Context, evaluate
from designer.engine.spice.library import list_parts, read_part
from designer.engine.spice.numbers import spice_number
from designer.engine.spice.writer import subcircuit
from instrument.errors import InputError
from tests.support.mangling import CARD, SAVINGS

MODEL = ".model n npn (is=1f bf=100)\n"


@pytest.fixture
def read(tmp_path):
    def read(text, part=None, confined=False):
        (tmp_path / "card.lib").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_part(tmp_path / "card.lib", part, confined)

    return read


def wrapped(lines, model=MODEL, name="p"):
    return f".subckt {name} c b e\nq1 c b e n\n{lines}\n{model}.ends\n"


def named(part):
    return {element.name: element for element in part.elements}


def test_the_sample_card_has_the_values_written_on_it(read):
    part = read(CARD)
    found = named(part)
    assert (part.name, part.pins, part.warnings) == ("PART", ("c", "b", "e"), ())
    assert (found["lb"].henries, found["lc"].henries) == pytest.approx((0.5e-9, 0.45e-9), 1e-12, 0)
    assert (found["cbc"].farads, found["t1"].delay_s, found["k1"].factor) == (20.5e-15, 1.5e-12, 0.15)
    resistor, chip = found["xchip.r1"], found["xchip.q1"]
    assert (resistor.ohms, resistor.tc1, resistor.tnom_c) == (1.5e6, 0.001, 25)
    assert (chip.nodes, chip.area) == (("c1", "b1", "e1", "0"), 2)
    assert {"bf": 120, "xtb": -0.5, "tnom": 25}.items() <= chip.model.parameters.items()


TYPINGS = {
    "lower case": lambda text: text.lower().replace("subckt part", "subckt PART").encode(),
    "upper case": lambda text: text.upper().encode(),
    "a title": lambda text: f"Transistor models, rev. 2\n{text}.END\n".encode(),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)(?![^{]*})", ",", text).encode(),
    "commas between": lambda text: re.sub(r"(=[-.\w]+) (?=\w+=)", r"\1, ", text).encode(),
    "no brackets": lambda text: re.sub(r"(?m) \((?=\w+=)|\)$", " ", text).encode(),
    "no equals signs": lambda text: re.sub(r"\b(IS|VAF|CJE|XTB)=", r"\1 ", text).encode(),
    "comments between": lambda text: text.replace("\n+", " ; the base\n* more\n\n+").encode(),
    "micro sign": lambda text: text.replace("1.5u", "1.5µ").encode("cp1252"),
    "cyrillic comment": lambda text: f"* Транзистор\n{text}".encode("cp1251"),
    "ohm sign": lambda text: text.replace("RB=10", "RB=10Ω").encode(),
}


@pytest.mark.parametrize("form", [*SAVINGS, *TYPINGS])
def test_a_card_reads_the_same_however_it_was_saved(read, form):
    saved = (SAVINGS | TYPINGS)[form](CARD)
    assert saved != CARD.encode() and read(saved) == read(CARD)


@pytest.mark.parametrize(
    ("word", "value"),
    [
        (".4n", 4e-10),
        ("1.0E-015", 1e-15),
        ("2nH", 2e-9),
        ("5FF", 5e-15),
        ("3F", 3e-15),
        ("2M", 2e-3),
        ("2Meg", 2e6),
        ("1.5kOhm", 1500),
        ("1D-3", 1e-3),
        ("2mil", 50.8e-6),
        ("1A", 1),
        ("3V", 3),
    ],
)
def test_numbers(word, value):
    assert spice_number(word) == pytest.approx(value, 1e-12, 0)


def test_random_formulas_agree_with_their_trees():
    def tree(rng, depth):
        """Its text, its value, and how tightly it binds."""
        if not depth:
            number = rng.randint(1, 9)
            return *rng.choice([(f"{number}", number), (f"{number}k", 1e3 * number), ("x", 2.5)]), 3
        (a, x, left), (b, y, right) = tree(rng, depth - 1), tree(rng, rng.randrange(depth))
        sign = rng.choice("+-*/m" if y else "+-*")
        if sign == "m":
            return f"max({a}, -abs({b}))", max(x, -abs(y)), 3
        binding = 1 + (sign in "*/")
        text = (a if left >= binding else f"({a})") + sign + (b if right > binding else f"({b})")
        return text, {"+": x + y, "-": x - y, "*": x * y, "/": x / (y or 1)}[sign], binding

    rng = random.Random(0)
    for _ in range(300):
        text, value, _ = tree(rng, 4)
        assert evaluate(text, Context(lambda *_: 2.5)) == pytest.approx(value), text
    assert evaluate("-2**2 + ln(exp(1))", Context(lambda *_: math.nan)) == -3


def test_vendors_forms(read):
    text = """.SUBCKT BFX/1 1 2 3
Q 1 2 3 3 NPN Area=2 Noise=yes M=3
D1 3 1 dd 4
T1 1 0 4 0 ZO=40 F=1e9 NL=0.01
.MODEL NPN NPN(IK=20m VAR=Infinity
.ENDS_MODEL
.model dd d cj0=1p
"""
    found = named(read(text, "bfx/1"))
    assert (found["q"].area, found["q"].multiplier, found["q"].model.parameters) == (
        2,
        3,
        {"ikf": 0.02, "var": 0},
    )
    assert (found["d1"].area, found["d1"].model.parameters) == (4, {"cjo": 1e-12})
    assert (found["t1"].ohms, found["t1"].delay_s) == pytest.approx((40, 1e-11), 1e-12, 0)


def test_models_are_local_and_a_fault_blocks_only_its_own_part(read, tmp_path):
    text = (
        wrapped("r1 c b 1k 5", name="bad")
        + "Some prose.\n"
        + wrapped("", name="open").removesuffix(".ends\n")
    )
    text += wrapped("", ".model n pnp bf=7\n", "good")
    assert named(read(text, "good"))["q1"].model.kind == "pnp"
    assert named(part := read(text, "open"))["q1"].model.kind == "npn" and "no .ENDS" in part.warnings[0]
    assert list_parts(tmp_path / "card.lib") == ["bad", "open", "good"]
    for name, cause in [("bad", "line 3: R1"), ("god", 'Did you mean "good"'), (None, "3 parts")]:
        with pytest.raises(InputError, match=cause):
            read(text, name)


def test_a_bare_model_is_a_part_and_may_inherit(read):
    part = read(MODEL + ".model hot ako:n npn (bf=200)\n", "hot")
    assert part.elements[0].model.parameters == {"is": 1e-15, "bf": 200} and "no package" in part.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (wrapped("", ".model n npn level=8\n"), "HICUM"),
        (wrapped("", ".model n npn rcc=1 rcv=2 rbc=3\n"), "Mextram, by its parameters"),
        (wrapped("", ".model n npn level=504\n"), "Mextram"),
        (wrapped("b1 c b e g\n.model g gasfet"), "GASFET"),
        (".model g gasfet vto=-1", "GASFET"),
        (".model m nmos level=49", "LEVEL=49"),
        (".model m nmf level=5", "TOM"),
        (wrapped("e1 c b laplace {v(e)} = {1/s}"), "LAPLACE"),
        (wrapped("v1 c b sin(0 1 1g)"), "SIN"),
        (wrapped("b1 c b i=v(b)*time"), "TIME"),
        (wrapped("b1 c b i=v(bb)"), '"bb", which is a node that nothing connects to'),
        (wrapped("f1 c b r2 2\nr1 b e 1"), '"r2", which is no source'),
        (wrapped("l1 c b {v(b)}"), "changes with the signal"),
        (wrapped("e1 c b table {v(e)} (1,0) (0,1)"), "first ones rise"),
        (wrapped("g1 c b poly(99) e 0 1"), "from 1 to 10"),
        (wrapped("b1 c b i=f(1)\n.func f(x) {f(x)}"), "limit of 40"),
        (wrapped("b1 c b i=" + "+".join(["v(b)"] * 999)), "limit of 150"),
        (wrapped("b1 c b i=" + "f(" * 19 + "v(b)" + ")" * 19 + "\n.func f(x) {x*x+x}"), "limit of 5000"),
        (
            wrapped(
                "r1 c b {f0()}\n.func f30() 1\n"
                + "".join(f".func f{n}() f{n + 1}()+f{n + 1}()\n" for n in range(30))
            ),
            "limit of 50000",
        ),
        (wrapped("l1 c b 1.2 nH"), "unit must touch"),
        (wrapped("l1 c b 1n * wire"), "comment here starts with"),
        (wrapped("", MODEL + "br=5\n"), '"\\+" missing'),
        ("model q BJT NPN=yes Is=1e-16", "ADS or Spectre"),
        ("$CDNENCSTART\nab12", "encrypted"),
        (wrapped("q2 c b e n m=1e-300"), "too small"),
        (wrapped("r1 c b 4k7"), "simulators differ"),
        (wrapped("r1 c b 1,500"), "decimals or thousands"),
        (wrapped("c1 c b 1p esr=2"), "ESR is not supported"),
        (wrapped("r1 c b {ohm}\n.param ohms=1"), 'Did you mean "ohms"'),
        (wrapped("r1 c b {1/0}"), "no finite"),
        (wrapped("r1 c b {__import__(1)}"), "not supported"),
        (wrapped("l1 c b 1n\nk1 l1 l2 0.5"), "no inductor"),
        (wrapped("", ".model n npn tf=5 p bf=2\n"), "parts a number from its unit"),
        (wrapped("", ".model n npn bf=0\n"), "above zero"),
        (MODEL + "vaf=50\n", '"\\+" or "\\*" missing'),
        (wrapped("").removesuffix(".ends\n"), "cut short"),
        (wrapped("x1 c b e p"), "calls itself"),
        (wrapped("r1 c b {a}\n.param a={b} b={a}"), "defined by itself"),
        (".model n ako:n npn", "refers to itself"),
        (".include card.lib", "includes itself"),
        (wrapped("r1 c b {" + "(" * 999 + "1" + ")" * 999 + "}"), "limit of 40"),
        (wrapped("\n".join(f"r{n} c {n + 1} 1" for n in range(600))), "limit of 500"),
        (
            wrapped("x c b e s0") + "".join(wrapped(f"x c b e s{n + 1}", name=f"s{n}") for n in range(30)),
            "of 20",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_doubling_tree_of_calls_is_refused_before_it_grows(read):
    text = "".join(f".subckt s{n} a\nx1 a s{n + 1}\nx2 a s{n + 1}\n.ends\n" for n in range(18))
    with pytest.raises(InputError, match="limit of 5000"):
        read(text + ".subckt s18 a\nr1 a 0 1\n.ends\n")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (wrapped("l1 e 333 1n"), "Node 333 is dangling"),
        (wrapped("l1 c b 0.18"), "L1 is 180 mH, which is implausible"),
        (wrapped("t1 c 0 b 0 z0=50 td=8m"), "T1 is 8 ms"),
        (wrapped("r1 c b 1M"), "reads as milli"),
        (wrapped("", ".model n npn cjc=4.1\n"), "CJC = 4.1, which is implausible"),
        (wrapped("", ".model n npn qco=1p fb=3\n"), "left out: QCO and FB (did you mean BF?)"),
        (wrapped("", ".model n npn is=1f; bf=50\n"), 'BF behind a ";"'),
        (wrapped("", ".model n npn bf=50.0-5\n"), "looks like a slip. As in ngspice, it is 50.0"),
        (wrapped("d1 e c v", MODEL + ".model v d cjo=9p m=1.5\n"), "ngspice would lower"),
        (wrapped("", ".model n npn bf=5 bf=50\n"), "BF twice"),
        (wrapped("", ".model n npn vceo=12 mfg=acme\n"), "VCEO and MFG"),
        (wrapped("q2 c b e n temp=85"), "TEMP=85, which is not used"),
        (".temp 85\n" + wrapped(""), "sets a temperature"),
        (".include gone.lib\n" + wrapped(""), '"gone.lib" is missing'),
    ],
    ids=lambda value: value[-30:],
)
def test_nothing_doubtful_passes_in_silence(read, text, warning):
    (only,) = read(text).warnings
    assert warning in only


def test_includes_and_library_sections(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/Corners.lib").write_text(
        ".lib slow\n.param g=50\n.endl\n.lib fast\n.param g=150\n.endl\n"
    )
    (tmp_path / "sub/my chip.mod").write_text(".lib 'corners.LIB' fast\n.model n npn bf={g}\n")
    part = read('.INCLUDE "sub\\my chip.mod"\n' + wrapped("", ""), confined=True)
    assert named(part)["q1"].model.parameters == {"bf": 150}


@pytest.mark.parametrize("line", [".include ../own.mod", ".include {}", ".lib ..\\own.mod", ".inc link.mod"])
def test_an_upload_includes_nothing_from_outside_its_folder(tmp_path, line):
    (outside := tmp_path / "own.mod").write_text(MODEL)
    (folder := tmp_path / "upload").mkdir()
    if "link" in line:
        try:
            (folder / "link.mod").symlink_to(outside)
        except OSError:
            pytest.skip("this account cannot make links")
    (folder / "card.lib").write_text(line.format(outside) + "\n" + wrapped("", ""))
    assert read_part(folder / "card.lib").name == "p"
    with pytest.raises(InputError, match="only files uploaded with it"):
        read_part(folder / "card.lib", confined=True)


def test_an_exported_card_reads_back_with_the_same_values(read):
    def values(part):
        numbers = [{**vars(e), **(e.model.parameters if hasattr(e, "model") else {})} for e in part.elements]
        return [{key: f"{v:.11g}" for key, v in one.items() if isinstance(v, float)} for one in numbers]

    assert values(read(subcircuit(read(CARD), "again"))) == values(read(CARD))


def test_names_stay_text_in_an_exported_card(read):
    text = subcircuit(read(wrapped("r`x`$y c a|b 1\nr_x__y a|b a&b 2\nr3 a&b b 3", name="<b>$x`y`")), "part")
    title, *lines = text.splitlines()
    assert title.startswith("* ") and all(re.fullmatch(r"[\w .=+-]+", line, re.ASCII) for line in lines)
    again = read(text)
    assert not again.warnings and len({node for e in again.elements for node in e.nodes}) == 6
