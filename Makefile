PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MODEL ?= fernandes-phelan
# Runs never overwrite each other, so each gets a store of its own.
OUT ?= runs/$(notdir $(basename $(MODEL)))-$(shell date +%Y%m%d-%H%M%S).zarr

.PHONY: run compile test test-all lint bench

run: $(VENV)/.has-solver
	$(BIN)/dyninc run "$(MODEL)" --out "$(OUT)"

test: $(VENV)/.has-solver
	@$(MAKE) --no-print-directory --jobs 2 compile $(VENV)/.has-test
	$(BIN)/pytest -m "not slow and not slurm" --numprocesses 2 --dist loadfile

compile: $(VENV)/.has-solver
	$(BIN)/python -m tests.compiling

test-all: $(VENV)/.has-test
	$(BIN)/pytest

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.has-test $(VENV)/.has-peers $(VENV)/.has-deep
	$(BIN)/python -m benchmarks

$(VENV)/.has-solver: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dyninc needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing dyninc into $(VENV). This takes a minute or two, and happens once."
	$(BIN)/pip install --quiet --editable .
	@touch $@

# One extra of pyproject.toml.
$(VENV)/.has-%: $(VENV)/.has-solver
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
