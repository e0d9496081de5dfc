"""A bench file to edit for a lab."""

from importlib.resources import files


def bench_template() -> str:
    return files("instrument.visa.config").joinpath("template.toml").read_text(encoding="utf-8")
