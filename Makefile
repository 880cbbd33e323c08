PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
# Fetches a tool at the version named, once, into npm's own cache.
NPX := npx --yes --prefer-offline
# Two workers fill two cores, and on tables as small as the tests' further threads only get in each other's way.
PYTEST := POLARS_MAX_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadgroup

.PHONY: studio demo quick test lint bench docs signatures install

demo: $(READY)
	$(BIN)/cellwright run data/demo

# The studio writes to its plant, so it gets a copy.
studio: $(READY)
	test -d build/demo || $(BIN)/cellwright init build/demo --example demo
	$(BIN)/cellwright studio build/demo

quick: $(READY)
	$(PYTEST) -m "not server and not browser" $(ARGS)

test: $(READY)
	$(PYTEST) $(ARGS)

lint: $(READY)
	$(BIN)/ruff check . .ci/static
	$(BIN)/ruff format --check . .ci/static
	$(BIN)/python .ci/static
	$(NPX) --package typescript@7.1.2 tsc
	$(NPX) --package @biomejs/biome@2.6.11 biome check --error-on-warnings

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(READY)
	$(BIN)/python docs/make_reference.py

signatures: $(READY)
	$(BIN)/python -m tests.signatures

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable ".[dask,dev]"
	touch $@
