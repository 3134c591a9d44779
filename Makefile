# Each target first builds what it needs in a virtual environment. BUILD_NOTES.md describes them.
PYTHON ?= python3
VENV ?= .venv
OLDEST_VENV ?= .venv-oldest
GAME ?= kuhn_poker(players=3)
BIN := $(VENV)/bin
BENCHMARKS := speed convergence headline evaluation growth variants finding optima teams matrices defaults routes newcomer walkers cluster

# The tests start hundreds of processes, each of which would compile the package's source again.
unexport PYTHONDONTWRITEBYTECODE

PIP_INSTALL := -m pip install $(PIP_FLAGS) --quiet --disable-pip-version-check
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile
# Each "name>=version" in setup.py, as "name==version".
OLDEST_VERSIONS = $(subst >=,==,$(shell grep -oE '"[a-z][^"]*>=[0-9.]+"' setup.py))
# The oldest matplotlib calls methods that later versions of its parser warn about.
OLDEST_VERSIONS += "pyparsing<3.3"

.PHONY: demo test test-all test-oldest lint reference benchmarks quick-benchmarks wheel

demo: $(VENV)/has-plot
	@$(BIN)/efce-spiel solve "$(GAME)"

test: $(VENV)/has-test
	$(BIN)/python $(PYTEST) -m "not slow" --hypothesis-profile=quick

test-all: $(VENV)/has-test
	$(BIN)/python $(PYTEST)

# It has a cache of its own, because two versions of Numba would overwrite each other's kernels.
test-oldest: $(OLDEST_VENV)/has-oldest-versions
	NUMBA_CACHE_DIR="$(abspath $(OLDEST_VENV))/kernels" $(OLDEST_VENV)/bin/python $(PYTEST)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/has-test
	$(BIN)/python docs/make_reference.py build/reference

benchmarks: $(BENCHMARKS:%=benchmark-%)

benchmark-%: $(VENV)/has-test
	$(BIN)/python -m benchmarks.$* $(FLAGS)

# Their times mean nothing, so they may run side by side.
quick-benchmarks:
	$(MAKE) -j2 benchmarks FLAGS="--quick $(FLAGS)"

wheel: $(VENV)/has-dev
	$(BIN)/python -m build

$(BIN)/pip $(OLDEST_VENV)/bin/pip: %/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"efce_spiel needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*

$(VENV)/has-%: setup.py | $(BIN)/pip
	$(BIN)/python $(PIP_INSTALL) --editable ".[$*]"
	@touch $@ $(if $(filter dev,$*),$(VENV)/has-test $(VENV)/has-plot)

$(OLDEST_VENV)/has-oldest-versions: setup.py | $(OLDEST_VENV)/bin/pip
	$(OLDEST_VENV)/bin/python $(PIP_INSTALL) --editable ".[test]" $(OLDEST_VERSIONS)
	@touch $@
