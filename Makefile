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
	@$(BIN)/python -c 'import glmcore; \
	dose = [1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839]; \
	killed, exposed = [6, 13, 18, 28, 52, 53, 61, 60], [59, 60, 62, 56, 63, 59, 62, 60]; \
	print(glmcore.fit(dose, killed, "binomial", trials=exposed))'
	@$(BIN)/python -c 'import glmcore; print("\nKernel in use:", glmcore.build_info()["kernel"])'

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
