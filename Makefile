PYTHON ?= python3
BIN := .venv/bin

.PHONY: reference demo test lint coverage bench accuracy published

demo: .venv/core
	$(BIN)/flowemg demo

# One thread each: the tests run side by side, and their matrices are small.
test: .venv/tests
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy --strict flowemg nodes

# Compiled code cannot be traced, so the kernels' tests run again as plain Python.
coverage: .venv/tests
	$(BIN)/coverage erase
	OMP_NUM_THREADS=1 $(BIN)/coverage run -m pytest -q -n auto --maxprocesses 4
	OMP_NUM_THREADS=1 NUMBA_DISABLE_JIT=1 $(BIN)/coverage run -m pytest -q -n auto --maxprocesses 4 \
		tests/format1 tests/runtime/test_fail_safe.py tests/nodes/test_conformance.py
	$(BIN)/coverage combine -q
	$(BIN)/coverage report

bench: .venv/tests
	@$(BIN)/python -m bench.speed --chart docs/speed.svg

accuracy: .venv/core
	$(BIN)/python -m bench.accuracy

published: .venv/tests
	@$(BIN)/python -m bench.published

reference: .venv/core
	$(BIN)/python docs/make_reference.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq -e .
	@touch $@

.venv/tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq -e ".[test]"
	@touch $@ .venv/core
