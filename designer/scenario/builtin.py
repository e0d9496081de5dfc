"""The scenarios that come with loadsmith."""

from pathlib import Path

from instrument.common.names import listed, quoted, suggest
from instrument.common.toml import read_toml
from instrument.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]


def folder() -> Path:
    """A checkout keeps them beside the package; a wheel, inside it."""
    in_checkout = (_PACKAGE.parent / "pyproject.toml").is_file() and (_PACKAGE.parent / "scenarios").is_dir()
    return _PACKAGE.parent / "scenarios" if in_checkout else _PACKAGE / "builtin"


def names() -> list[str]:
    return sorted(file.stem for file in folder().glob("*.toml"))


def path(name: str) -> Path:
    if name.lower() not in names():
        hint = suggest(name, names()) or f" They are {listed(names())}."
        raise InputError(f"there is no built-in scenario {quoted(name)}.{hint}")
    return folder() / f"{name.lower()}.toml"


def describe(name: str) -> str:
    return str(read_toml(path(name))["name"])


def copy_out(name: str, destination: str | Path = ".", edited: str | None = None) -> Path:
    """Copies the scenario, or its `edited` text, and its cards to a folder or a new .toml file.

    It overwrites nothing.
    """
    source, target = path(name), Path(destination)
    target = target if target.suffix.lower() == ".toml" else target / source.name
    named = (table["file"] for table in map(read_toml(source).get, ("device", "varactor")) if table)
    cards = {target.parent / card: (source.parent / card).read_bytes() for card in named}
    try:
        if target.exists():
            raise InputError("it exists already, and was left as it is.", target)
        for card, content in cards.items():
            if card.exists() and card.read_bytes() != content:
                raise InputError("a different card of this name exists already. Choose another folder.", card)
        for card, content in cards.items():
            card.parent.mkdir(parents=True, exist_ok=True)
            card.write_bytes(content)
        target.write_bytes(edited.encode() if edited else source.read_bytes())
    except OSError as error:
        raise InputError(f"it cannot be written: {error.strerror}.", target) from None
    return target
