# Needs only Python 3.11 or newer. Pick another interpreter with `make run PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = @echo "Installing into $(VENV), which takes a minute the first time."; \
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST = $(BIN)/python -m pytest -q -n auto --maxprocesses 4

# The matrices are small, so BLAS threads only get in the way of the parallel tests.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run test lint docs notebooks clean

run: $(VENV)/.installed
	$(BIN)/signalfree compare --out results

test: $(VENV)/.installed-test
	$(PYTEST)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.installed-test
	$(PYTEST) tests/examples_in_docs.py

# On copies, so that the notebooks keep no outputs and leave no files.
notebooks: $(VENV)/.installed-notebooks
	rm -rf build/notebooks && mkdir -p build && cp -R notebooks build/notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute --timeout 600 build/notebooks/*.ipynb

clean:
	rm -rf build dist results

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "signalfree needs Python 3.11 or newer: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

# The type checker reads the optional packages too.
$(VENV)/.installed-lint: $(VENV)/.installed-test

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[$*]"
	@touch $@
