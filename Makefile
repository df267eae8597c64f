# Each target sets up what it needs in VENV. PYTHON must be 3.10 to 3.13.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Modules are compiled when they are first used, which is far sooner than compiling them all at the install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test lint

example: $(VENV)/installed
	$(BIN)/pyprophet export tsv --in fixtures/experiment.osw --out example.tsv --report example.html

# Three workers also on two cores, since tests of locks, signals and clusters spend their time waiting.
test: $(VENV)/installed
	$(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable '.[dev]'
	touch $@
