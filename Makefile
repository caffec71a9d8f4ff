PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(BIN)/python

.PHONY: install demo test lint wheel wheel-test bench bench-kernels

# Builds the core and installs the package into .venv.
install: .venv/build.stamp
	$(BIN)/maturin develop --release --locked --quiet

demo: install
	$(BIN)/python examples/demo.py

test: lint
	cargo test --locked --quiet -p leastwise-core
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile
	$(MAKE) wheel-test

lint: .venv/test.stamp install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	cargo fmt --all --check
	cargo clippy --locked --quiet --workspace --all-targets -- -D warnings
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest leastwise._core

wheel: .venv/build.stamp
	rm -rf build/wheel
	$(BIN)/maturin build --release --locked --quiet --out build/wheel

# The wheel as a user gets it: with no extras, outside the checkout, on the oldest numpy and scipy that it declares.
wheel-test: wheel
	$(BIN)/python tests/installed.py --oldest build/wheel/*.whl

# Times the portable wheel beside its peers. ROWS picks some, as in: make bench ROWS="peaks large"
bench: wheel
	$(PYTHON) -m venv build/bench
	build/bench/bin/pip install --quiet --upgrade pip
	build/bench/bin/pip install --quiet --group bench
	build/bench/bin/pip install --quiet --force-reinstall --no-deps build/wheel/*.whl
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1 \
		build/bench/bin/python benches/run.py $(ROWS)

bench-kernels:
	cargo bench --locked -p leastwise-core

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip

.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --group $*
	touch $@
