PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo test test-lowest bench coverage-study generated picture lock

demo: .venv/installed
	$(BIN)/regencli analyze sample_traces/workshop.csv --return-state 0

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/pytest -q -n 2

# The tools for testing have no lower bounds, so they are installed afterwards, in versions that fit the rest.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip compile -q pyproject.toml --extra plot --extra cluster --extra excel --extra samples \
		--resolution lowest-direct --python $(LOWEST)/bin/python -o $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python -r $(LOWEST)/lowest.txt -e '.[dev]'
	$(LOWEST)/bin/pytest -q -n 2 $(ARGS)

bench: .venv/installed-studies
	$(BIN)/python -m compileall -q regencli
	$(BIN)/python -m tests.benchmark $(ARGS)

coverage-study: .venv/installed-studies
	$(BIN)/python -m tests.study $(ARGS)

generated: .venv/installed-dev
	$(BIN)/python -m tests.generated

picture: .venv/installed-dev
	$(BIN)/python -m tests.picture

lock: | $(BIN)/python
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv pip compile -q pyproject.toml --extra dev --universal --python-version 3.11 --upgrade \
		--no-annotate --custom-compile-command 'make lock' -o requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q regencli
	touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install -q --no-deps -r requirements.lock
	$(BIN)/python -m pip install -q --no-deps --no-build-isolation -e .
	$(BIN)/python -m compileall -q regencli
	touch $@

.venv/installed-studies: .venv/installed-dev
	$(BIN)/python -m pip install -q --no-build-isolation -c requirements.lock -e '.[studies]'
	touch $@
