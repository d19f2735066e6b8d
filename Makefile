PYTHON ?= $(shell .ci/find-python 3.12 3.13 3.11)
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test lint notebooks notebooks-check benchmarks validation

demo: $(READY)
	$(BIN)/bayes-shadow demo --out demo-output

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(READY)
	$(BIN)/python notebooks/run.py --store

notebooks-check: $(READY)
	$(BIN)/python notebooks/run.py

benchmarks validation: $(READY)
	set -e; for script in $(filter-out %/harness.py,$(wildcard $@/*.py)); do $(BIN)/python $$script; done

$(READY): pyproject.toml
	@test -n "$(PYTHON)"
	"$(PYTHON)" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
