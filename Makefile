PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Workers start up to four times slower without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install demo test check benchmark

help:
	@echo "make demo       install, and run every shipped index on made-up data"
	@echo "make install    install the command as $(BIN)/indexfarm"
	@echo "make test       run the tests"
	@echo "make check      lint, and check formatting, types and layers"
	@echo "make benchmark  measure speed and memory against peers"

install: $(VENV)/installed

demo: $(VENV)/installed
	$(BIN)/indexfarm demo
	@echo
	@echo "To put indexfarm on your PATH first: . $(BIN)/activate"

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

check: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
