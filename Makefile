# Each target installs what it needs into .venv, and rebuilds only what has changed.
PYTHON ?= python3
VENV ?= .venv
# More arguments for pytest, as in: make test ARGS="-k sparse"
ARGS ?=

BIN := $(VENV)/bin
# Meson looks for Cython and Ninja on the path.
export PATH := $(abspath $(BIN)):$(PATH)
# Folders are listed too, so that removing a file counts as a change.
SOURCES := pyproject.toml meson.build $(shell find src -name __pycache__ -prune -o -print)
INSTALL := $(BIN)/python -m pip install --quiet --no-build-isolation --no-deps
INSTALLED := $(VENV)/installed

.PHONY: demo test bench sanitize lint dist clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/has-%

demo: $(INSTALLED) $(VENV)/has-formula
	@printf '\nBeetles killed by carbon disulphide (Bliss, 1935)\n\n'
	$(BIN)/glmcore example beetles | $(BIN)/glmcore fit - "killed ~ dose" --family binomial --trials total
	@printf '\nWave damage to cargo ships (McCullagh and Nelder, 1983)\n\n'
	$(BIN)/glmcore example ships | $(BIN)/glmcore fit - "incidents ~ type + C(year) + C(period)" \
		--family poisson --offset "log(service)" --weights in_service --dispersion deviance
	@echo
	@$(BIN)/glmcore --version

test: $(INSTALLED) $(VENV)/has-test
	$(BIN)/python -m pytest $(ARGS)

# These variables would hold the peers' OpenBLAS to slower kernels.
bench: $(INSTALLED) $(VENV)/has-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benchmarks $(ARGS)

lint: $(INSTALLED) $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	find $(wildcard benchmarks examples src tests) -name '*.pyx' -o -name '*.px[di]' | xargs $(BIN)/cython-lint
	$(BIN)/mypy

clean:
	rm -rf build dist $(VENV)

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/created
	@echo "Installing the $* requirements into $(VENV)"
	@$(BIN)/python scripts/requirements.py $* > $@.txt
	@$(BIN)/python -m pip install --quiet --requirement $@.txt
	@touch $@

$(INSTALLED): $(SOURCES) $(VENV)/has-build
	@echo "Building glmcore (a minute or two the first time)"
	@$(INSTALL) --config-settings build-dir=build/release .
	@touch $@
