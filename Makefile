PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
# For the pooling tests. Its own requirements would hold pandas back at version 2.
LIFELINES := --no-deps lifelines autograd autograd-gamma

# The two ends of what pyproject.toml allows. Only pyenv reads PYENV_VERSION.
LOWEST_PYTHON ?= PYENV_VERSION=3.11 python3.11
LOWEST_VENV ?= .venv-lowest
NEWEST_PYTHON ?= PYENV_VERSION=3.13 python3.13
NEWEST_VENV ?= .venv-newest

.PHONY: install demo test test-all lint docs install-lowest install-newest test-lowest test-newest

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip install --quiet $(LIFELINES)
	touch $@

demo: install
	$(BIN)/python examples/airquality.py

test: install
	$(BIN)/$(PYTEST) -m "not slow"

test-all: install
	$(BIN)/$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

# Takes a Python, a folder for its environment, and options for the resolver.
define install-with-uv
	test -x $(2)/bin/uv || { $(1) -m venv $(2) && $(2)/bin/python -m pip install --quiet uv; }
	$(2)/bin/uv pip install --quiet --python $(2) --compile-bytecode --editable ".[dev]" $(3)
	$(2)/bin/uv pip install --quiet --python $(2) --compile-bytecode $(LIFELINES)
endef

# Each bound becomes a pin. A resolver's "lowest" would step over one that can't be installed.
install-lowest:
	mkdir -p $(LOWEST_VENV)
	grep -oE '"[A-Za-z][^" ]*>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST_VENV)/pins.txt
	$(call install-with-uv,$(LOWEST_PYTHON),$(LOWEST_VENV),--constraint $(LOWEST_VENV)/pins.txt)

install-newest:
	$(call install-with-uv,$(NEWEST_PYTHON),$(NEWEST_VENV),--upgrade)

test-lowest: install-lowest
	$(LOWEST_VENV)/bin/$(PYTEST)

test-newest: install-newest
	$(NEWEST_VENV)/bin/$(PYTEST)
