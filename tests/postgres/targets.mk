.PHONY: postgres-tools test-postgres bench-postgres

# A server that is installed will do. Root would run conda-forge's as a user who may not reach it.
postgres-tools:
	@if $(PYTHON) tests/postgres/server.py; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
			apt-get install -y -qq --no-install-recommends postgresql; \
	elif command -v micromamba >/dev/null; then \
		micromamba create --quiet --yes --prefix "$(CURDIR)/build/postgres" --channel conda-forge postgresql; \
	else \
		echo "Install PostgreSQL's server (apt install postgresql, brew install postgresql), with postgres on the PATH"; \
		exit 1; \
	fi

test-postgres: $(READY) postgres-tools ## Test on a PostgreSQL server, which it installs, starts and stops
	$(BIN)/python -m pytest -q tests/postgres

bench-postgres: $(READY) postgres-tools ## Time PostgreSQL to PostgreSQL, and write it into docs/ (ROWS=1000000 only prints)
	$(BIN)/python -m benchmarks.databases $(if $(ROWS),--rows $(ROWS))
