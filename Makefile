# Each target sets up what it needs in VENV. PYTHON must be 3.10 to 3.13.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Modules are compiled when they are first used, which is far sooner than compiling them all at the install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test lint

example: $(VENV)/installed
	$(BIN)/alignexport example example
	$(BIN)/pyprophet export quant --in example/data.osw --design example/design.tsv --out example/results
	@echo
	@echo "Open example/results/report.html in a browser. The protein matrix is example/results/proteins.tsv."
	@echo "To go on with docs/tutorial.md, first run: . $(BIN)/activate"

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
