PYTHON ?= python3
BIN = .venv/bin

.PHONY: setup demo test lint pins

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
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pins:
	$(BIN)/uv pip compile --quiet --all-extras --no-header --no-annotate pyproject.toml --output-file constraints.txt
