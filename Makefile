PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench docs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of extras, so a target installs only what it needs.
$(VENV)/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

test: $(VENV)/has-test
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/has-test
	$(BIN)/pytest -q -m slow

lint: $(VENV)/has-lint $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
