ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
LOWEST ?= .venv-lowest
EUR ?= .venv-eur
BIN := $(VENV)/$(SCRIPTS)
INSTALLED := $(VENV)/.installed
PYTEST := -m pytest -n auto --maxprocesses 4 --dist worksteal
# Each job of the workflow starts Python anew, and would compile the whole package each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-quick test-eur test-slurm test-lowest lint docs benchmark check-install install

run: $(INSTALLED)
	$(BIN)/gasgrid run config/config.yaml --cores 2

# The free editions of Gurobi and CPLEX have no wheels for some machines. Their tests are then skipped.
test: $(INSTALLED)
	-$(BIN)/python -m pip install --quiet gurobipy
	-$(BIN)/python -m pip install --quiet cplex
	$(BIN)/python $(PYTEST)

test-quick: $(INSTALLED)
	$(BIN)/python $(PYTEST) --quick

# With the versions that PyPSA-Eur locks.
test-eur: $(INSTALLED)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(EUR)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(EUR) --editable . pytest pytest-xdist coolprop \
		pypsa==1.2.4 linopy==0.8.0 "pandas==3.0.*" "xarray==2026.7.*" "highspy==1.15.*"
	$(EUR)/$(SCRIPTS)/python $(PYTEST) tests/eur tests/optimization/test_optimize.py

test-slurm: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable ".[slurm]"
	tests/workflow/slurm.sh $(BIN)/python -m pytest tests/workflow/test_slurm.py

# With the lowest version of each dependency that pyproject.toml allows. These have wheels for Python 3.11.
test-lowest: $(INSTALLED)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST) --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/$(SCRIPTS)/python $(PYTEST)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

docs: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/python -m sphinx --quiet --fail-on-warning --nitpicky --fresh-env --conf-dir docs . site

# REFERENCE is the folder of cases that docs/benchmarks.md describes.
benchmark: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks.speed "$(REFERENCE)" $(OPTIONS)

check-install:
	$(PYTHON) .ci/check_install.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
