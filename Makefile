# `make` lists the targets. Each sets up .venv and builds the kernel first, if need be.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := $(VENV)/.built
CARGO_FLAGS := --manifest-path native/Cargo.toml

.PHONY: help setup demo test test-kernel lint format docs bench lock clean

help:
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 16

$(VENV)/.installed: requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spfilter needs Python 3.11 or later: run make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r $<
	touch $@

# Without cargo, pip makes an environment for the build, in which setup.py can fetch Rust.
$(READY): $(VENV)/.installed pyproject.toml native/Cargo.toml native/Cargo.lock $(wildcard native/src/*.rs native/src/*/*.rs native/src/*/*/*.rs)
	$(BIN)/python -m pip install --quiet --no-deps $(if $(shell command -v cargo),--no-build-isolation) --editable .
	touch $@

setup: $(READY) ## Create .venv and build the kernel

demo: $(READY) ## Smooth a generated sample into build/demo
	$(BIN)/python pipelines/sample_data.py build/demo/readings.csv
	$(BIN)/spfilter smooth build/demo/readings.csv --value temp --by sensor --time ts --tau 30m \
		-o build/demo/smoothed.csv --plot build/demo/smoothed.png
	$(BIN)/python pipelines/replay.py build/demo/readings.csv build/demo/replay

test: $(READY) ## Run the tests
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

test-kernel: $(READY) ## Run the kernel's own tests, in Rust
	PYO3_PYTHON=$(abspath $(BIN))/python cargo test $(CARGO_FLAGS) --locked --quiet

lint: $(READY) ## Check style, types and imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cargo fmt $(CARGO_FLAGS) --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy $(CARGO_FLAGS) --all-targets --locked --quiet -- -D warnings

format: $(READY) ## Format Python and Rust
	$(BIN)/ruff check --select I --fix --quiet
	$(BIN)/ruff format --quiet
	cargo fmt $(CARGO_FLAGS)

docs: $(READY) ## Build the manual into site
	$(BIN)/mkdocs build

bench: $(READY) ## Measure speed and memory, and write them into docs/
	$(BIN)/python -m benchmarks.fleet
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.options
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.update
	$(BIN)/python -m benchmarks.checkpoints
	$(BIN)/python -m benchmarks.beam_speed
	$(BIN)/python -m benchmarks.reading

PIN := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --upgrade \
	pyproject.toml
# PySpark is large, so it has an environment of its own.
EXTRAS := --extra all --extra kafka

lock: ## Pin the newest and the oldest dependencies (needs uv)
	$(PIN) $(EXTRAS) --group dev -o requirements/dev.txt
	$(PIN) --extra all --group test --resolution lowest-direct -o requirements/oldest.txt
	$(PIN) --extra spark --group spark-test --constraint requirements/dev.txt -o requirements/spark.txt

clean: ## Remove everything that was built
	rm -rf .venv .venv-* build dist site native/target spfilter/_native.*.so spfilter/_native.pyd

-include $(wildcard tests/*/targets.mk)
