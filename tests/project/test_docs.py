"""The manual's examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import designer
from designer.cli.main import parse
from designer.scenario import builtin
from instrument.visa.config.bench_file import read_bench_file

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [block for block in found if not block.startswith("# fragment")]


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("loadsmith ")]


@pytest.fixture(autouse=True)
def beside_the_built_in_cards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(builtin.folder() / "cards", "cards")


@pages_with("python")
def test_python_examples_run(page):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert set(names) != {"__builtins__"}


@pages_with("toml")
def test_toml_examples_load(page):
    for block in blocks(page, "toml"):
        Path("example.toml").write_text(block, encoding="utf-8")
        if block.startswith("# lab.toml"):
            assert read_bench_file(Path("example.toml")).meters  # read, and never opened
        else:
            assert designer.load_scenario("example.toml").frequencies_hz


@pages_with("sh")
def test_commands_parse(page):
    assert all(parse(words).run for words in commands(page))


def test_the_first_design_goes_as_told():
    page = ROOT / "docs" / "first-design.md"
    Path("driver.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    for words in commands(page):
        arguments = parse([*words, "--points", "6"] if words[0] == "explore" else words)
        assert arguments.run(arguments) == 0
    assert len(list(Path("runs").glob("*/prototype.cir"))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    for name in designer.__all__:
        assert getattr(designer, name).__doc__
        assert f"`{name}" in manual
