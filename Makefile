PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench coverage-study

demo: .venv/installed
	$(BIN)/regencli analyze sample_traces/mm1.csv

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

bench: .venv/installed-studies
	$(BIN)/python -m compileall -q regencli
	$(BIN)/python -m tests.benchmark $(ARGS)

coverage-study: .venv/installed-studies
	$(BIN)/python -m tests.study $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q regencli
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	$(BIN)/python -m compileall -q regencli
	touch $@
