PYTHON ?= python3
OLDEST_PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
# Workers start up to four times slower without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install demo quick test test-all test-on test-spawn lowest check reference site benchmark

help:
	@echo "make demo       install, and run every shipped index on made-up data"
	@echo "make install    install the command as $(BIN)/indexfarm"
	@echo "make quick      run the unit tests, which need no server"
	@echo "make test       run the tests that CI runs"
	@echo "make test-all   run the long ones too"
	@echo "make test-on    run them on another Python: make test-on PYTHON=python3.13"
	@echo "make test-spawn run the farm's tests with pools that spawn their processes, as on macOS"
	@echo "make lowest     run the demo on the lowest declared version of each dependency"
	@echo "make check      lint, check formatting, types and layers, and build the manual"
	@echo "make reference  rewrite the manual's lists from the code"
	@echo "make site       build the manual as a site with search, in site/"
	@echo "make benchmark  measure speed and memory against peers"

install: $(VENV)/installed

demo: $(VENV)/installed
	$(BIN)/indexfarm demo
	@echo
	@echo "To put indexfarm on your PATH first: . $(BIN)/activate"

quick: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal tests/unit

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder -m "not long"

test-all: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

test-on:
	$(MAKE) test VENV=$(VENV)/python$$($(PYTHON) -c 'import platform; print(platform.python_version())')

test-spawn: $(VENV)/installed-dev
	PYTHONPATH=$(CURDIR)/tests/support/spawning $(BIN)/pytest -q -n 2 --dist loadfile tests/integration/workers

# From scratch each time, and with none of your settings, so that the demo reaches no server of yours.
lowest: | $(BIN)/uv
	rm -rf $(LOWEST)
	$(BIN)/uv venv --quiet --python $(OLDEST_PYTHON) $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--only-binary :all: --no-binary indexfarm --refresh-package indexfarm .
	$(LOWEST)/bin/indexfarm --help >/dev/null
	env -i PATH="$$PATH" INDEXFARM_HOME=$(LOWEST)/workspace $(LOWEST)/bin/indexfarm demo

check: $(VENV)/installed-dev site
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/installed-dev
	$(BIN)/python -m tools.reference

site: $(VENV)/installed-dev
	$(BIN)/zensical build --strict --clean

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "indexfarm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]'
	@touch $@ $(VENV)/installed
