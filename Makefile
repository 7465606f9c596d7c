# Each target sets up its own environment in .venv, so a fresh clone needs only Python 3.11+.
PYTHON ?= python3
BIN := .venv/bin
# Pinned here only: an installed tris-gym accepts the torch that its user already has.
TORCH := torch==2.13.0

.PHONY: test lint

test: lint
	$(BIN)/pytest -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.agents: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet --editable ".[agents]"
	touch $@

.venv/.dev: .venv/.agents
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
