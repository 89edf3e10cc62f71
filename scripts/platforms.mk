# The Makefile's targets for other compilers, versions and platforms. docs/platforms.md describes them.
PYTHONS ?= python3.11 python3.12 python3.13 python3.14
LOWEST_PYTHON ?= python3.11
# Most other tests need packages that are not installed for the emulated Pythons.
EMULATED_TESTS ?= tests/core

ARM := $(abspath build/arm)
ARM_PYTHON := $(ARM)/root/usr/bin/python
WINDOWS := $(abspath build/windows)
WINDOWS_VERSION := 3.12
MINGW := x86_64-w64-mingw32-gcc

.PHONY: test-clang test-lowest test-pythons test-arm test-windows mingw lint-workflow

# $(call need,programs,what to install)
need = @for program in $(1); do \
  command -v $$program > /dev/null || { echo "This needs $$program: install $(strip $(2))." >&2; exit 1; }; \
done

# $(call fetch,folder,Python's version,more arguments for pip)
fetch = $(BIN)/python -m pip install --quiet --only-binary :all: --target $(1) --python-version $(2) $(3) \
  $$($(BIN)/python scripts/requirements.py core-tests)

# $(call cross_build,folder), which holds root/cross.ini, and gets the package in installed/
define cross_build
@echo "Building glmcore in $(1) (a minute or two the first time)"
@[ -f $(1)/meson/build.ninja ] || $(BIN)/meson setup $(1)/meson --cross-file $(1)/root/cross.ini \
  -Dpython.platlibdir=$(1)/installed -Dpython.purelibdir=$(1)/installed -Dpython.bytecompile=-1 \
  > $(1)/log || { cat $(1)/log; exit 1; }
@rm -rf $(1)/installed
@$(BIN)/meson install -C $(1)/meson > $(1)/log || { cat $(1)/log; exit 1; }
endef

test-clang:
	$(call need,clang,Debian's clang)
	CC=clang $(MAKE) test VENV=.venv-clang

test-lowest:
	$(MAKE) test VENV=.venv-lowest PYTHON=$(LOWEST_PYTHON) VERSIONS=--lowest

test-pythons:
	$(call need,$(PYTHONS),it or set PYTHONS)
	for python in $(PYTHONS); do $(MAKE) test PYTHON=$$python VENV=.venv-$$(basename $$python) || exit; done

# It runs the machine's own compiler.
NOT_ON_QEMU := test_traits.py::test_the_manuals_new_family
# qemu ignores a limit on the address space.
NOT_ON_QEMU += test_memory_safety.py::test_a_failed_allocation
# They start tens of thousands of threads, and qemu 7 keeps some 200 kB for each.
NOT_ON_QEMU += test_best_optimum.py::test_every_way_to_firths_fit
NOT_ON_QEMU += test_closed_forms.py::test_a_mean_near_zero_is_found_on_its_own_side_of_the_pole[True]

test-arm: $(ARM)/ready $(VENV)/has-build
	$(call cross_build,$(ARM))
	PYTHONPATH=$(ARM)/installed $(ARM_PYTHON) -m pytest $(EMULATED_TESTS) \
	  $(patsubst %,--deselect 'tests/core/%',$(NOT_ON_QEMU)) $(ARGS)

$(ARM)/ready: scripts/arm_python.sh pyproject.toml | $(VENV)/created
	$(call need,apt-get qemu-aarch64 aarch64-linux-gnu-gcc, \
	  Debian's qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
	rm -rf $(ARM)
	scripts/arm_python.sh $(ARM)/root
	$(call fetch,$(ARM)/root/usr/lib/python3/dist-packages,$$($(ARM_PYTHON) -V | cut -d' ' -f2), \
	  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64)
	@touch $@

# Python under Wine cannot start unless its streams are pipes or terminals.
test-windows: SHELL := bash
test-windows: $(WINDOWS)/ready $(VENV)/has-build
	$(call cross_build,$(WINDOWS))
	set -o pipefail; : | PYTHONPATH=Z:$(WINDOWS)/installed $(WINDOWS)/root/python -m pytest \
	  $(EMULATED_TESTS) $(ARGS) 2>&1 | cat

# pip reads markers as on this machine, and so would miss the two packages that only Windows needs.
$(WINDOWS)/ready: scripts/windows_python.sh pyproject.toml | $(VENV)/created
	$(call need,wine $(MINGW),Debian's wine wine64 gcc-mingw-w64-x86-64-win32)
	$(call need,micromamba,it from conda-forge)
	rm -rf $(WINDOWS)
	scripts/windows_python.sh $(WINDOWS)/root $(WINDOWS_VERSION)
	$(call fetch,$(WINDOWS)/root/conda/Lib/site-packages,$(WINDOWS_VERSION),--platform win_amd64 colorama tzdata)
	@touch $@

# The part of test-windows that needs neither Wine nor a Python for Windows.
mingw:
	$(call need,$(MINGW),Debian's gcc-mingw-w64-x86-64-win32)
	@mkdir -p build
	$(MINGW) -std=gnu11 -O2 -Wall -Wextra -Werror -shared src/_core/base/*.c -o build/base.dll

lint-workflow:
	$(call need,actionlint,it from conda-forge)
	actionlint .github/workflows/*.yml
