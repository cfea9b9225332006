PYTHON ?= python3
BIN := .venv/bin
LOCK := constraints.txt
TESTS := -n 2 --dist loadfile -m "not rebuild"

# Without cached bytecode, every process would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all lint coverage hooks lock bench clean

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/dev: pyproject.toml $(LOCK) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c $(LOCK) -e ".[dev]"
	@touch $@ .venv/core .venv/docs

.venv/docs: pyproject.toml $(LOCK) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c $(LOCK) -e ".[docs]"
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
	$(BIN)/pytest $(TESTS)

test-all: test
	$(BIN)/pytest -m rebuild

coverage: .venv/dev
	$(BIN)/pytest $(TESTS) --cov --cov-report=term --cov-report=html

hooks: .venv/dev
	$(BIN)/pre-commit install

# Keeps each pin that still fits. `make lock UPGRADE=--upgrade` takes the newest versions.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 $(UPGRADE) \
		--quiet --no-annotate --custom-compile-command "make lock" --output-file $(LOCK)

bench: .venv/dev
	$(BIN)/python benchmarks/table.py

clean:
	rm -rf .venv demo site htmlcov .coverage
