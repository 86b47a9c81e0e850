PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: demo fleet-demo test lint bench soak lock

demo: .venv/core
	$(BIN)/bal-gateway demo $(ARGS)

fleet-demo: .venv/dev
	$(BIN)/python -m tools.fleet_demo $(ARGS)

test: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m tools.bench $(ARGS)

soak: .venv/dev
	HYPOTHESIS_PROFILE=long $(BIN)/pytest --timeout 0 -m hypothesis -k 'not schemathesis'
	$(BIN)/python -m tools.soak $(ARGS)

lock:
	uv pip compile --quiet --extra dev --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml requirements.lock | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/dev: pyproject.toml requirements.lock | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ .venv/core
