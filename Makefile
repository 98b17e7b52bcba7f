# Each target installs what it needs into .venv. Python 3.11 or later, make and a C++ compiler must be there.

PYTHON ?= python3
CONFIG ?= examples/dm634.toml
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --constraint constraints.txt

.PHONY: demo test test-all lint clean

# Simulate a test picture and build its bitstream.
demo: .venv/fast.installed
	$(BIN)/dmchain simulate $(CONFIG) --out out
	$(BIN)/dmchain build $(CONFIG) --out out/build

# Every kind of check, on a few shared designs.
test: .venv/dev.installed
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

# The same, and the cases marked slow.
test-all: .venv/dev.installed
	$(PYTEST) $(PYTEST_ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pyright

clean:
	rm -rf out build dist .cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/fast.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[fast]"
	touch $@

.venv/dev.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[fast,dev]"
	touch $@ .venv/fast.installed
