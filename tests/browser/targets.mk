.PHONY: test-browser

test-browser: $(READY) ## Drive the design page in Chromium (on the PATH, or in SPFILTER_CHROMIUM)
	$(BIN)/python -m pytest -q tests/browser
