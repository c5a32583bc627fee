# Every target makes the virtual environment first, if it is missing or out of date.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
TOOLS := .venv/tools-installed
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: install demo test test-deploy bench lint format clean

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "crs needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing crs and its dependencies; this takes a minute or two."
	$(PIP_INSTALL) .
	@touch $@

$(TOOLS): $(INSTALLED)
	@echo "Installing the tools for tests and benchmarks."
	$(PIP_INSTALL) '.[dev]'
	@touch $@

demo: $(INSTALLED)
	$(BIN)/crs demo

test: $(TOOLS)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not deploy'

test-deploy: $(TOOLS)
	$(BIN)/pytest -m deploy

bench: $(TOOLS)
	$(BIN)/python -m benchmarks

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(TOOLS)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

clean:
	rm -rf .venv build dist crs-demo
