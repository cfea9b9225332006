PYTHON ?= python3
BIN := .venv/bin

# Without cached bytecode, every process would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[dev]"
	@touch $@ .venv/core

demo: .venv/core
	rm -rf demo
	$(BIN)/ictal simulate -o demo/cohort --animals 4 --hours 6 --seed 1
	$(BIN)/ictal score demo/cohort -o demo/results
	$(BIN)/ictal evaluate demo/results --labels demo/cohort/labels.csv

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -n 2 --dist loadfile -m "not rebuild"

test-all: test
	$(BIN)/pytest -m rebuild

bench: .venv/dev
	$(BIN)/python benchmarks/table.py

clean:
	rm -rf .venv demo
