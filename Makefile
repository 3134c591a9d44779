# Each target first builds what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
GAME ?= kuhn_poker(players=3)
BIN := $(VENV)/bin
BENCHMARKS := speed convergence headline evaluation growth variants optima cluster

.PHONY: demo test lint benchmarks quick-benchmarks wheel

demo: $(VENV)/has-plot
	@$(BIN)/efce-spiel solve "$(GAME)"

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/has-test
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name $(FLAGS) || exit; done

quick-benchmarks:
	$(MAKE) benchmarks FLAGS="--quick $(FLAGS)"

wheel: $(VENV)/has-dev
	$(BIN)/python -m build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"efce_spiel needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: setup.py | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
