# Every target builds .venv first, if it is missing or older than pyproject.toml.
PYTHON ?= python3
BIN := .venv/bin
LAB_FLAGS ?= $(if $(filter 0,$(shell id -u)),--allow-root)

.PHONY: figures notebooks test bench lab setup

figures: .venv/.installed  ## run every notebook, and write figures/
	$(BIN)/sigmm reproduce

notebooks: .venv/.installed  ## the same run, saving its outputs in notebooks/ too
	$(BIN)/sigmm reproduce --in-place

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m pytest

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

# JUPYTER_PATH comes first in Jupyter's search, so "python3" is the kernel in .venv.
lab: .venv/.installed
	JUPYTER_PATH="$$PWD/.venv/share/jupyter" PATH="$$PWD/$(BIN):$$PATH" \
		$(BIN)/jupyter-lab $(LAB_FLAGS) notebooks

setup: .venv/.installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev,dask,gym]"
	@touch $@ .venv/.installed
