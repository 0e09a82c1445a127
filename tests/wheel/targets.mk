WHEEL_PYTHON ?= $(PYTHON)
BARE_PYTHON := build/bare/$(notdir $(BIN))/python
OLDEST := .venv-oldest
OLDEST_PYTHON := $(abspath $(OLDEST))/$(notdir $(BIN))/python

.PHONY: wheel test-wheel test-oldest

wheel: $(READY) ## Build a wheel and an sdist into dist
	rm -rf dist build/lib* build/bdist*
	$(BIN)/python -m build --quiet --no-isolation --sdist --wheel

# puccinialin wants an older filelock than the pinned one, so it is kept out of .venv.
test-wheel: wheel ## Try the wheel with no extras, and installs from source, in a new environment of WHEEL_PYTHON
	$(WHEEL_PYTHON) -m venv --clear build/bare
	$(BARE_PYTHON) -m pip install --quiet dist/*-cp311-abi3-*.whl pytest
	$(BARE_PYTHON) -I -m pytest -q -c tests/wheel/pytest.ini tests/wheel/test_installed.py
	$(BARE_PYTHON) -m pip install --quiet --upgrade puccinialin setuptools setuptools-rust
	$(BARE_PYTHON) -I -m pytest -q -c tests/wheel/pytest.ini tests/wheel/test_source.py

$(OLDEST)/.installed: requirements/oldest.txt
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST_PYTHON) -m pip install --quiet -r $<
	touch $@

# The tests run in the sdist, less the source, so that they can only find the wheel.
# The oldest Beam and Matplotlib warn as they are imported, so there an example may warn.
test-oldest: wheel $(OLDEST)/.installed ## Run the sdist's tests on the wheel, with the oldest dependencies (on Python 3.11)
	$(OLDEST_PYTHON) -m pip install --quiet --no-deps --force-reinstall dist/*.whl
	rm -rf build/oldest
	mkdir -p build/oldest
	tar -xzf dist/*.tar.gz --strip-components 1 -C build/oldest
	cd build/oldest && rm -r spfilter adapters && rm -rf *.egg-info
	cd build/oldest && SPFILTER_EXAMPLE_WARNINGS=ignore \
		$(OLDEST_PYTHON) -m pytest -q -n auto --maxprocesses 4 --dist worksteal tests
