PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo test test-thorough lint bytecode test-lowest bench coverage-study generated picture lock

demo: .venv/installed
	$(BIN)/regencli analyze sample_traces/workshop.csv --return-state 0

# mypy keeps only one core busy, so the other compiles in the meantime.
test: .venv/installed-dev
	$(MAKE) --no-print-directory -j 2 lint bytecode
	$(BIN)/pytest -q -n 2 $(ARGS)

test-thorough:
	REGENCLI_THOROUGH=1 $(MAKE) --no-print-directory test

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Many tests start regencli as a process. Where PYTHONDONTWRITEBYTECODE is set, each would compile it anew.
bytecode: .venv/compiled
	$(BIN)/python -m compileall -q regencli

# The tools for testing have no lower bounds, so they are installed afterwards, in versions that fit the rest.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip compile -q pyproject.toml --extra plot --extra cluster --extra excel --extra samples \
		--resolution lowest-direct --python $(LOWEST)/bin/python -o $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python -r $(LOWEST)/lowest.txt -e '.[dev]'
	$(LOWEST)/bin/pytest -q -n 2 $(ARGS)

bench: .venv/installed-studies bytecode
	$(BIN)/python -m tests.benchmark $(ARGS)

coverage-study: .venv/installed-studies bytecode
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
	$(BIN)/python -m pip install -q --no-deps --no-compile -r requirements.lock
	$(BIN)/python -m pip install -q --no-deps --no-build-isolation -e .
	touch $@

# pip would also compile the libraries' own tests, which are never imported. Like pip, this passes over a file that
# does not compile.
.venv/compiled: .venv/installed-dev
	-$(BIN)/python -m compileall -qq -x '/tests/' .venv/lib
	touch $@

.venv/installed-studies: .venv/compiled
	$(BIN)/python -m pip install -q --no-build-isolation -c requirements.lock -e '.[studies]'
	touch $@
