WHEEL_PYTHON ?= $(PYTHON)
OLDEST := .venv-oldest
OLDEST_PYTHON := $(abspath $(OLDEST))/$(notdir $(BIN))/python

.PHONY: wheel test-wheel test-oldest

wheel: $(READY) ## Build a wheel into dist
	rm -rf dist build/lib* build/bdist*
	$(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir dist .

test-wheel: wheel ## Run the wheel with no extras in a new environment of WHEEL_PYTHON
	$(WHEEL_PYTHON) -m venv --clear build/bare
	build/bare/$(notdir $(BIN))/python -m pip install --quiet dist/*-cp311-abi3-*.whl pytest
	build/bare/$(notdir $(BIN))/python -I -m pytest -q -c tests/wheel/pytest.ini tests/wheel

$(OLDEST)/.installed: requirements/oldest.txt
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST_PYTHON) -m pip install --quiet -r $<
	touch $@

# The tests run in a copy that lacks the source, so that they can only find the wheel.
test-oldest: wheel $(OLDEST)/.installed ## Run the tests on the wheel, with the oldest dependencies (on Python 3.11)
	$(OLDEST_PYTHON) -m pip install --quiet --no-deps --force-reinstall dist/*.whl
	rm -rf build/oldest
	mkdir -p build/oldest
	cp -R README.md docs pipelines pyproject.toml tests build/oldest
	cd build/oldest && $(OLDEST_PYTHON) -m pytest -q -n auto --maxprocesses 4 tests
