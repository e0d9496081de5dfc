# Every target sets up what it needs in .venv. Without make, see the pip commands in README.md.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint ui

demo: .venv/.run
	$(BIN)/loadsmith design driver

ui: .venv/.run
	$(BIN)/loadsmith ui

test: .venv/.test
	$(BIN)/python -m pytest -n auto --dist loadfile

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[test]"
	touch $@ .venv/.run

.venv/.lint: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[test,lint]"
	touch $@ .venv/.test .venv/.run
