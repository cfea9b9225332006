PYTHON ?= python3
BIN := .venv/bin

# Without cached bytecode, every process would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all lint bench clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[dev]"
	@touch $@ .venv/core .venv/docs

.venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[docs]"
	@touch $@ .venv/core

docs: .venv/docs
	$(BIN)/python scripts/build_site.py site

demo: .venv/core
	rm -rf demo
	$(BIN)/ictal simulate --kind trial -o demo/trial
	$(BIN)/ictal score demo/trial -o demo/results --protocol demo/trial/protocol.toml
	$(BIN)/ictal evaluate demo/results --labels demo/trial/labels.csv
	@$(BIN)/python scripts/demo_result.py demo/trial demo/results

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
	rm -rf .venv demo site
