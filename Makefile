PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard cext/*)

.PHONY: demo test lint sanitize clean

demo: $(VENV)/.installed
	mkdir -p demo
	$(BIN)/dbnpomdp plan fatigue --out demo/fatigue.plan
	$(BIN)/dbnpomdp report demo/fatigue.plan --out demo/fatigue.html

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint cext
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build demo dist *.egg-info dbnpomdp/solvers/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-test: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.installed
