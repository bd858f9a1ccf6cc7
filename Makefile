# Each target sets up its Python packages itself. docs/platforms.md lists the programs that some need.
PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
# To narrow a run: TESTS takes pytest's arguments, and STEPS those of tests/c/main.c.
TESTS ?=
STEPS ?=

BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
MESON := MAKEFLAGS= TQDM_DISABLE=1 PATH="$(CURDIR)/$(BIN):$$PATH" meson
SOURCES := pyproject.toml meson.build meson.options $(shell find csrc gramsvd -type f -not -name '*.pyc')
C_FILES := $(shell find csrc tests/c bench examples -name '*.[ch]')
# The workers already fill the cores, so each gets one BLAS thread.
pytest = OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(1)/bin/pytest --quiet \
	$(or $(TESTS),$(2),--numprocesses auto --maxprocesses 4)

.PHONY: demo test hunt scaling eigensolver lint sanitize emulate install-check promises docs site clean
.PHONY: library-check latest-promises hosts
.PHONY: cross test-clang test-wine test-wine-python test-openmpi test-mkl test-newest lint-workflows

demo: .venv/with-bench
	$(BIN)/gramsvd demo

test: .venv/with-test
	$(call pytest,.venv)

# HUNT takes the arguments of tests/hunt/hunt.py.
HUNT ?= --minutes 10

hunt: .venv/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/hunt/hunt.py $(HUNT)

# SCALING takes the arguments of bench/scaling/model.py.
SCALING ?= --real $(BIN)/python

scaling: build/scaling
	PYTHONPATH=build/scaling $(BIN)/python bench/scaling/model.py $(SCALING)

build/scaling: .venv/with-bench bench/scaling/model.c
	rm -rf $@
	$(PIP) --no-deps --target $@ -Csetup-args=-Dscaling_model=true -Csetup-args=-Dc_args=-g1 .

eigensolver: build/native .venv/with-bench
	$(MESON) compile -C $< --ninja-args=--quiet eigensolver
	$(BIN)/python bench/scaling/eigensolver.py $</csrc/libeigensolver.so

lint: .venv/with-test .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint gramsvd examples
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

sanitize: build/address build/thread
	UBSAN_OPTIONS=halt_on_error=1 build/address/tests/c/test_core \
		$(or $(STEPS),faults platform threads many-threads every-set unpacking)
	setarch --addr-no-randomize build/thread/tests/c/test_core \
		$(or $(STEPS),platform threads many-threads)

emulate: build/aarch64 build/clang build/avx512
	qemu-aarch64 -L /usr/aarch64-linux-gnu build/aarch64/tests/c/test_core \
		$(or $(STEPS),platform neon 27 courses 110)
	qemu-x86_64 -cpu Nehalem build/clang/tests/c/test_core $(or $(STEPS),generic 12)
	build/avx512/tests/c/test_core $(or $(STEPS),avx512 47 courses 400)
	GRAMSVD_EMULATE_VNNI=1 build/avx512/tests/c/test_core $(or $(STEPS),courses 110)

cross: build/macos build/windows

test-clang: build/clang
	build/clang/tests/c/test_core $(or $(STEPS),faults platform threads every-set)

IN_WINE := WINEPREFIX="$(CURDIR)/build/wine" WINEDEBUG=-all
WINE := $(IN_WINE) wine
WINE_PYTHON := 3.13
WINE_TESTS := $(patsubst %,tests/test_%.py,contract disk gram input interface kernels lstsq output runtime)

# The first link takes minutes, while Zig builds its C library for Windows.
test-wine: build/windows
	$(MESON) compile -C build/windows --ninja-args=--quiet test_core
	$(WINE) build/windows/tests/c/test_core.exe $(or $(STEPS),platform threads every-set)
	! grep -qw avx2 /proc/cpuinfo || $(WINE) build/windows/tests/c/test_core.exe platform | grep avx

# Zarr's event loop can wait for ever under Wine 8, so its tests are left out.
test-wine-python: .venv/with-test .venv/cross build/wine-python/conda-meta
	$(IN_WINE) WINE_PYTHON=$(WINE_PYTHON) MAKEFLAGS= PATH="$(CURDIR)/$(BIN):$$PATH" \
		tests/packaging/wine/check.sh $(or $(TESTS),$(WINE_TESTS) -k "not zarr")

MPI_TESTS := $(wildcard tests/test_*mpi*.py)
# One mpi4py serves both libraries, and loads the one that it is told to.
OPENMPI := MPIEXEC=mpiexec.openmpi MPI4PY_LIBMPI=libmpi.so.40

test-openmpi: .venv/with-test
	$(OPENMPI) $(BIN)/python -m mpi4py --mpi-lib-version | grep --text 'Open MPI'
	$(OPENMPI) $(call pytest,.venv,$(MPI_TESTS))

# It needs root. Ranks poll while they wait for TCP, so the tests with eight of them are left out.
HOST_TESTS := $(MPI_TESTS) -k "not 8"
HOST_KERNELS = from gramsvd._core import runtime; print(*runtime.available_kernels())

hosts: .venv/with-test
	for delay in 0 5; do \
		PATH="$(abspath $(BIN)):$$PATH" OPENBLAS_NUM_THREADS=1 tests/hosts.sh -d $$delay \
			-k "$$($(BIN)/python -P -c '$(HOST_KERNELS)')" sh -ec \
			'pytest --quiet $(or $(TESTS),$(HOST_TESTS)); $$MPIEXEC -n 2 gramsvd bench mpi --quick' \
			|| exit; \
	done

test-mkl: build/mkl/with-test
	build/mkl/bin/python -m threadpoolctl --import scipy.linalg | grep '"internal_api": "mkl"'
	$(call pytest,build/mkl)

test-newest: build/newest/with-test
	build/newest/bin/python --version
	build/newest/bin/gramsvd config
	$(call pytest,build/newest)

lint-workflows: build/actionlint/conda-meta
	PATH="$(CURDIR)/build/actionlint/bin:$$PATH" actionlint

install-check: .venv/tools
	sh tests/packaging/check.sh $(BIN) $(PYTHON) $(NEWEST_PYTHON)

library-check: build/clang
	PATH="$(CURDIR)/$(BIN):$$PATH" sh tests/packaging/library.sh $<

docs: .venv/with-bench
	$(BIN)/python bench/redraw.py
	$(BIN)/python examples/pod.py docs/figures/pod.png

site: .venv/site
	PATH="$(CURDIR)/$(BIN):$$PATH" zensical build --strict --clean
	@echo "Open build/site/index.html"

# The commits of the releases, oldest first.
RELEASES ?= b67e64b 53cb212 3557e5e

promises: .venv/with-test
	sh tests/packaging/promises.sh $(BIN) $(RELEASES)

latest-promises: .venv/with-test
	sh tests/packaging/promises.sh $(BIN) $(lastword $(RELEASES))

clean:
	rm -rf .venv build demo.png

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: $(SOURCES) | $(BIN)/pip
	$(PIP) ".[$*]"
	touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(PIP) "pip>=25.1"
	$(PIP) --group tools
	touch $@

.venv/cross .venv/site: .venv/%: .venv/tools
	$(PIP) --group $*
	touch $@

# Environments from conda-forge. Delete one to have it made again with today's versions.
PACKAGES_mkl := python pip numpy scipy "libblas=*=*mkl"
# h5py is built from source until it has wheels for a new Python.
PACKAGES_newest := python pip hdf5
PACKAGES_actionlint := actionlint
PACKAGES_wine-python := --platform win-64 python=$(WINE_PYTHON)

$(patsubst %,build/%/conda-meta,mkl newest actionlint wine-python): build/%/conda-meta:
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/$*" --override-channels \
		--channel conda-forge $(PACKAGES_$*)

build/mkl/with-test build/newest/with-test: build/%/with-test: $(SOURCES) | build/%/conda-meta
	MAKEFLAGS= HDF5_DIR="$(CURDIR)/build/$*" build/$*/bin/python -m pip install --quiet \
		--disable-pip-version-check --root-user-action ignore ".[test]"
	touch $@

# The C core and its test program, with no Python, and with warnings as errors.
# Instrumented kernels take minutes to compile unless their loops stay rolled.
# Reports need only line numbers; full debugging information would double the time again.
ROLLED := -Doptimization=1 -Dc_args="-DGS_NO_UNROLL -g1"
OPTIONS_address := -Db_sanitize=address,undefined $(ROLLED)
OPTIONS_thread := -Db_sanitize=thread $(ROLLED)
OPTIONS_aarch64 := --cross-file $(CURDIR)/tests/c/aarch64.ini
OPTIONS_avx512 := -Demulate_avx512=true $(ROLLED)
OPTIONS_clang := --native-file $(CURDIR)/tests/c/clang.ini
# Linking with Zig is slow, so these two make the library only as an archive.
OPTIONS_macos := --cross-file $(CURDIR)/tests/c/macos.ini -Ddefault_library=static
OPTIONS_windows := --cross-file $(CURDIR)/tests/c/windows.ini -Ddefault_library=static
C_BUILDS := $(addprefix build/,native address thread aarch64 avx512 clang macos windows)

build/macos build/windows: .venv/cross

# Meson runs in the build's own folder, because Zig leaves a file wherever it is asked its version.
$(C_BUILDS): build/%: $(filter csrc/%,$(SOURCES)) $(C_FILES) tests/c/meson.build .venv/tools
	mkdir -p $@
	cd $@ && { test -f build.ninja || $(MESON) setup . $(CURDIR) -Dcore_only=true \
		-Dwarning_level=2 -Dwerror=true $(OPTIONS_$*) >/dev/null; }
	$(MESON) compile -C $@ --ninja-args=--quiet
	touch $@
