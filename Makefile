PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
# Sooner than pip would: on all cores, and without the libraries' tests. What fails here is compiled on import.
COMPILE = $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib hubdispatch || true
# Its processes have the lowest priority, and would starve beside other tests.
NEEDS_IDLE_CORE = tests/adapters/solver_process/test_checks.py
HIL = build/hil
HIL_FROM ?= 2025-10-13
HIL_TO ?= 2025-10-20

.DEFAULT_GOAL := help
.PHONY: help demo test test-slow lint bench soak hil

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.installed ## Run a bundled plant with a broker, the simulator and the controller
	$(BIN)/hubdispatch demo

test: $(VENV)/.installed-dev ## Run the tests, but for the slow ones
	$(BIN)/pytest -n 4 --dist worksteal -m "not slow" --ignore $(NEEDS_IDLE_CORE)
	$(BIN)/pytest -m "not slow" $(NEEDS_IDLE_CORE)

test-slow: $(VENV)/.installed-dev ## Run the slow tests
	$(BIN)/pytest -m slow

lint: $(VENV)/.installed-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev ## Measure speed and cost, for some hours; ONLY=branch picks some
	$(BIN)/python -m benchmarks $(ONLY)

soak: $(VENV)/.installed-dev ## Try the daemon with a million events, 10,000 cycles and 100 takeovers
	$(BIN)/python -m benchmarks.four_rules
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.takeovers

hil: $(HIL)/EnergyCentre.fmu $(VENV)/.installed-fmu ## Close the loop on a Modelica plant for a week; OMC=path names its compiler
	$(BIN)/hubdispatch test examples/hil/plant.yaml examples/hil/chp-trip.yaml --fmu $< \
		--forecast builtin --junit $(HIL)/junit.xml
	$(BIN)/hubdispatch backtest examples/hil/plant.yaml --fmu $< --from $(HIL_FROM) --to $(HIL_TO) \
		--forecast builtin --report $(HIL)/report.html --json > $(HIL)/result.json
	$(BIN)/python examples/hil/compare.py $(HIL)/result.json

$(HIL)/EnergyCentre.fmu: $(wildcard examples/hil/*.mo) examples/hil/build.mos
	@sh examples/hil/build.sh $@ build/omc

# pip, not python, is the target: a venv that failed half-way has only the latter.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "hubdispatch needs Python 3.11 or newer, and $(PYTHON) is older or missing." \
			"Install one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@$(COMPILE)
	@touch $@

$(VENV)/.installed-fmu: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[fmu]"
	@$(COMPILE)
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[dev]"
	@$(COMPILE)
	@touch $@ $(VENV)/.installed $(VENV)/.installed-fmu
