PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt
TESTS ?= -n auto --maxprocesses 8
BENCHMARKS := solvers scenarios structured lanes chance r0 endemic steady_methods sensitivity drivers optimal_control \
	fitting many_unknowns cores two_workers r0_study scale startup reports cluster

.PHONY: demo test test-slow test-slurm test-oldest test-windows test-arm test-wheels docs lint bench

demo: $(VENV)/.installed
	$(BIN)/sweep run experiments/dengue_control.toml -o results/dengue_control.nc --overwrite > results/dengue_control.txt
	$(BIN)/sweep report results/dengue_control.nc -o results/dengue_control.html
	@echo
	@$(BIN)/sweep show results/dengue_control.nc --findings

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 8

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m slow

# As root, with Debian's slurm-wlm and munge. The namespaces hide its daemons from the network, and end them.
test-slurm: $(VENV)/.installed-dev
	unshare --net --pid --fork --kill-child --mount-proc $(BIN)/pytest -q -m slurm tests/engine/cluster

# Every dependency at its lower bound. Those have wheels for Python 3.11.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(PYTHON) tests/oldest.py > $(VENV)-oldest/constraints.txt
	$(VENV)-oldest/bin/python -m pip install --quiet --constraint $(VENV)-oldest/constraints.txt --editable '.[dev]'
	$(VENV)-oldest/bin/pytest -q $(TESTS)

# Under Wine. It needs Debian's wine, wine64 and binutils, and micromamba to fetch Python for Windows from conda-forge.
test-windows: $(VENV)/.installed-platforms
	$(BIN)/python -m tests.platforms windows $(VENV)-windows

# Compares the bits of runs on ARM Linux with this machine's. As root, with Debian's qemu-user-static and mmdebstrap.
test-arm: $(VENV)/.installed-platforms
	$(BIN)/python -m tests.platforms arm $(VENV)-arm

# Checks that the pinned dependencies have wheels for macOS, Windows and Linux.
test-wheels: $(VENV)/.installed-platforms
	$(BIN)/python -m tests.platforms wheels .

# Writes the manual to site/, and fails on a broken link.
docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites the figures in docs/performance.md. Run nothing else meanwhile. SBML=FOLDER adds that benchmark.
bench: $(VENV)/.installed-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m experiments.benchmarks.$$name || exit; done
	$(if $(SBML),$(BIN)/python -m experiments.benchmarks.sbml $(SBML))

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	$(INSTALL) --only-binary heyoka --editable '.[$*]'
	touch $@
