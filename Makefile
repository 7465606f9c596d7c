# Each target sets up its own environment in .venv, so a fresh clone needs only Python 3.11+.
PYTHON ?= python3
BIN := .venv/bin
# Pinned here only: an installed tris-gym accepts the torch that its user already has.
TORCH := torch==2.13.0
DEMO_POLICIES := mrt zf fp-socp fp-admm oracle fixed-aim ppo-aim sac-aim neural ppo-beamformers

.PHONY: demo test lint

demo: .venv/.agents
	$(BIN)/tris bench $(addprefix --policy ,$(DEMO_POLICIES)) \
		--episodes 10 --set episode_blocks=20 --out results/demo --overwrite

# The example runs beside the linters, to compile the solvers once and not in each test process.
test: .venv/.dev
	$(BIN)/python examples/first_steps.py >/dev/null & $(MAKE) lint; code=$$?; wait; exit $$code
	$(BIN)/pytest --numprocesses 2 --dist worksteal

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
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@
