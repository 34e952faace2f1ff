# Every target builds .venv first, if it is missing or older than pyproject.toml.
# docs/install.md gives the same commands for a system without make.
PYTHON ?= python3
BIN := .venv/bin
LAB_FLAGS ?= $(if $(filter 0,$(shell id -u)),--allow-root)
# One process a core. A file's tests stay together, as they share fixtures, and tests/batch, which
# takes longest, starts first.
PYTEST_FLAGS ?= --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

.PHONY: paper figures notebooks test docs bench lab setup

paper: .venv/.installed  ## draw only the paper's five figures, in figures/paper
	$(BIN)/sigmm reproduce --paper

figures: .venv/.installed  ## run every notebook, and write figures/
	$(BIN)/sigmm reproduce

notebooks: .venv/.installed  ## the same run, saving its outputs in notebooks/ too
	$(BIN)/sigmm reproduce --in-place

# BLAS threads spin while they wait, which would slow the other test processes. mypy needs one
# core, so it runs beside the tests.
test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/mypy & types=$$!; \
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest $(PYTEST_FLAGS) && wait $$types

docs: .venv/.installed-docs  ## build the site in build/docs; a warning or a broken link fails it
	$(BIN)/python -m sphinx -E -W -q -c docs . build/docs
	@echo "open build/docs/index.html"

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

# JUPYTER_PATH comes first in Jupyter's search, so "python3" is the kernel in .venv.
# The whole checkout is served, because the notebooks link to docs/ and figures/.
lab: .venv/.installed
	JUPYTER_PATH="$$PWD/.venv/share/jupyter" PATH="$$PWD/$(BIN):$$PATH" \
		$(BIN)/jupyter-lab $(LAB_FLAGS) --ContentsManager.preferred_dir=notebooks

setup: .venv/.installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv .venv

INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[dev,dask,gym]"
	@touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[docs]"
	@touch $@ .venv/.installed
