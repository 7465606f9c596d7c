# Each target sets up its own environment in .venv, so a fresh clone needs only Python 3.11+.
PYTHON ?= python3
BIN := .venv/bin
# Pinned here only: an installed tris-gym accepts the torch that its user already has.
TORCH := torch==2.13.0
DEMO := $(BIN)/tris bench --protocol 2 --overwrite --policy oracle --policy fp-admm --policy rzf

NEW_ENOUGH := import sys; assert sys.version_info >= (3, 11)

.PHONY: demo quick test lint docs new-venv

demo: .venv/.agents
	$(DEMO) --env TRIS-ISAC-v0 --episodes 1600 --out results/demo/two-users \
		$(addprefix --policy ,mrt fixed-aim ppo-aim unfolded)
	$(DEMO) --env TRIS-ISAC-Crowded-v0 --episodes 260 --out results/demo/eight-users \
		$(addprefix --policy ,scheduler)

quick: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

# The example runs beside the linters and the site, to compile the solvers once and not in each test process.
test: .venv/.dev
	$(BIN)/python -m compileall -q tris_gym baselines agents bench
	$(BIN)/python examples/first_steps.py >/dev/null & $(MAKE) -j2 lint docs; code=$$?; wait; exit $$code
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

# The version is checked first, so that a wrong Python leaves nothing behind.
new-venv:
	@$(PYTHON) -c "$(NEW_ENOUGH)" 2>/dev/null || \
		{ echo "tris-gym needs Python 3.11 or later, and $(PYTHON) is not. Name one, as in: make demo PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv --clear .venv || { rm -rf .venv; exit 1; }

.venv/.agents: pyproject.toml
	$(BIN)/python -c "$(NEW_ENOUGH); import pip" 2>/dev/null || $(MAKE) --no-print-directory new-venv
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet --editable ".[agents]"
	touch $@

.venv/.docs: .venv/.agents
	$(BIN)/pip install --quiet --no-compile --editable ".[docs]"
	touch $@

.venv/.dev: .venv/.agents
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch .venv/.docs $@
