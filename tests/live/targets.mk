LIVE := build/live
TELEGRAF := github.com/influxdata/telegraf@v1.37.2
TELEGRAF_PLUGINS := inputs.file,outputs.file,processors.execd,parsers.influx,parsers.json,serializers.influx,serializers.json

.PHONY: live-tools test-live bench-live

# Debian keeps Mosquitto in /usr/sbin, which is not on a user's path.
$(LIVE)/mosquitto:
	mkdir -p $(@D)
	@if found=$$(PATH="$$PATH:/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin" command -v mosquitto); then \
		ln -sf "$$found" $@; \
	elif command -v micromamba >/dev/null; then \
		micromamba create --quiet --yes --prefix "$(abspath $(LIVE))/conda" --channel conda-forge 'mosquitto>=2' && \
		ln -sf conda/sbin/mosquitto $@; \
	else \
		echo "install Mosquitto 2, as with apt install mosquitto or brew install mosquitto" >&2; exit 1; \
	fi

# Neither Debian nor conda-forge has Telegraf. With only these plugins it builds in two minutes.
$(LIVE)/telegraf:
	mkdir -p $(@D)
	@if found=$$(command -v telegraf); then \
		ln -sf "$$found" $@; \
	elif command -v go >/dev/null; then \
		go mod download $(TELEGRAF) && \
		GOGC=400 go build -C "$$(go env GOMODCACHE)/$(TELEGRAF)" -buildvcs=false -ldflags=-s \
			-tags=custom,$(TELEGRAF_PLUGINS) -o "$(abspath $@)" ./cmd/telegraf; \
	else \
		echo "install Telegraf, or Go 1.25 or later to build it" >&2; exit 1; \
	fi

live-tools: $(LIVE)/mosquitto $(LIVE)/telegraf

test-live: $(READY) live-tools ## Run the services on a real Mosquitto and Telegraf
	$(BIN)/python -m pytest -q tests/live

bench-live: $(READY) live-tools ## Time MQTT beside a paho echo, and line protocol beside Telegraf
	$(BIN)/python -m benchmarks.live
