PYTHON ?= python3
BIN = .venv/bin

.PHONY: setup demo test test-fast test-long lint pins

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv --constraint constraints.txt
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
		--constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/vedette demo

test: setup
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m 'not long'

test-fast: setup
	$(BIN)/pytest --numprocesses 2 --dist loadfile --ignore tests/system -m 'not slow'

test-long: setup
	$(BIN)/python -m tests.system.images
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m long

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

pins:
	$(BIN)/uv pip compile --quiet --all-extras --no-header --no-annotate pyproject.toml --output-file constraints.txt
