PYTHON ?= $(shell .ci/find-python 3.12 3.13 3.11)
VENV ?= .venv
SEEDS ?= 101 202 303
BIN := $(VENV)/bin
READY := $(VENV)/.installed
FOR_DEMO := $(VENV)/.for-demo

.PHONY: demo docs test test-quick test-seeds test-slow test-forms test-main-forms test-lowest test-intel-mac lint notebooks notebooks-check benchmarks validation

demo: $(FOR_DEMO)
	$(BIN)/bayes-shadow demo --out demo-output

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

# After a change to the package every model is compiled again, so this keeps to one.
QUICK := data/test_periods data/test_transforms data/test_joining data/test_reading estimators/test_engel
test-quick: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile $(QUICK:%=tests/%.py) \
		-k "not predictions_weights_and_saved_fits"

# The suite again with other seeds for the sampler, as another processor would give other draws.
test-seeds: $(READY)
	set -e; for seed in $(SEEDS); do BAYES_SHADOW_TEST_SEED=$$seed $(MAKE) test; done

# The tests that each take a minute to compile, and would keep CI from ending in half an hour.
test-slow: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 -m slow

# Each generative model, sampled by PyMC, against the fast form.
test-forms: $(READY)
	$(BIN)/pytest --numprocesses 2 -m forms

# Those of the four main models, which CI runs, with what a user's own model gives for them.
test-main-forms: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup -m main_forms

# The end-to-end tests with the oldest versions that pyproject.toml allows.
test-lowest:
	.ci/lowest

# The end-to-end tests with the versions that an Intel Mac gets, whose numba is older.
test-intel-mac:
	.ci/intel-mac

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(READY)
	rm -rf docs/generated build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/site/.doctrees . build/site
	@echo "Open build/site/index.html"

# The number of threads changes the draws, and the text quotes them.
notebooks: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python notebooks/run.py --store

notebooks-check: $(READY)
	$(BIN)/python notebooks/run.py

benchmarks validation: $(READY)
	set -e; for script in $(filter-out %/harness.py %/ship_world.py %_data.py,$(wildcard $@/*.py)); do $(BIN)/python $$script; done

$(BIN)/python:
	@test -n "$(PYTHON)"
	"$(PYTHON)" -m venv $(VENV)

$(FOR_DEMO): pyproject.toml | $(BIN)/python
	@echo "Installing the package and what it needs, which takes a minute or two"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(READY): pyproject.toml | $(BIN)/python
	@echo "Installing the package with the tools for testing it"
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(FOR_DEMO)
