# Each target installs what it needs into .venv, and rebuilds only what has changed.
PYTHON ?= python3
VENV ?= .venv
# More arguments for pytest, as in: make test ARGS="-k sparse"
ARGS ?=

# An environment other than the usual one keeps its own build.
BUILD := $(if $(filter .venv,$(VENV)),build,$(VENV)/build)
BIN := $(VENV)/bin
# Meson looks for Cython and Ninja on the path.
export PATH := $(abspath $(BIN)):$(PATH)
# Folders are listed too, so that removing a file counts as a change.
SOURCES := pyproject.toml meson.build $(shell find src -name __pycache__ -prune -o -print)
INSTALL := $(BIN)/python -m pip install --quiet --no-build-isolation --no-deps
INSTALLED := $(VENV)/installed
SANITIZED := $(VENV)/sanitized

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

# Python itself is not instrumented, so the runtime must be preloaded (with C++'s, whose exceptions it
# intercepts), and its leaks ignored. A report goes straight to the terminal, and aborts the run.
sanitize: $(SANITIZED) $(VENV)/has-test
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:abort_on_error=1 \
	UBSAN_OPTIONS=print_stacktrace=1:abort_on_error=1 \
	PYTHONMALLOC=malloc PYTHONPATH="$(abspath $(SANITIZED))" \
	$(BIN)/python -m pytest --capture=sys tests/core tests/inputs tests/api tests/embedding $(ARGS)

lint: $(INSTALLED) $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	find $(wildcard benchmarks examples src tests) -name '*.pyx' -o -name '*.px[di]' | xargs $(BIN)/cython-lint
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python scripts/check_core_layers.py

# On Linux, auditwheel refuses a wheel that needs more than a manylinux system has, and tags any other.
dist: $(VENV)/has-dist
	rm -rf dist
	$(BIN)/python -m build
ifeq ($(shell uname),Linux)
	$(BIN)/auditwheel repair --strip --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl
endif
	$(BIN)/python scripts/check_wheel.py dist/*.whl
	for platform in linux macos windows; do \
	  $(BIN)/cibuildwheel --print-build-identifiers --platform $$platform | grep ^cp3 || exit; \
	done

clean:
	rm -rf build dist $(VENV) .venv-*

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/created
	@echo "Installing the $* requirements into $(VENV)"
	@$(BIN)/python scripts/requirements.py $* $(VERSIONS) > $@.txt
	@$(BIN)/python -m pip install --quiet --requirement $@.txt
	@touch $@

$(INSTALLED): $(SOURCES) $(VENV)/has-build
	@echo "Building glmcore (a minute or two the first time)"
	@$(INSTALL) --config-settings build-dir=$(BUILD)/release .
	@touch $@

# A folder of its own, which goes before the ordinary build on Python's path.
$(SANITIZED): $(SOURCES) $(VENV)/has-build
	@echo "Building glmcore with sanitizers (a few minutes the first time)"
	@rm -rf $@
	@$(INSTALL) --config-settings build-dir=$(BUILD)/sanitize --target $@ . \
	  --config-settings setup-args=-Db_sanitize=address,undefined \
	  --config-settings setup-args=-Db_lundef=false \
	  --config-settings setup-args=-Doptimization=1 \
	  --config-settings setup-args="-Dc_args=-g1 -fsanitize=float-cast-overflow -fno-sanitize-recover=all"
	@touch $@

include scripts/platforms.mk
