PYTHON ?= python3
BIN := .venv/bin

FIRMWARE_PACKAGES := gcc libc6-dev gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev

.PHONY: demo test lint hil firmware test-arm bench bench-more clean

demo: .venv/installed
	$(BIN)/ffrt demo

# Two workers, since most of the time goes in waiting on the real clock. More would starve those tests of a core.
test: lint tests/servers/node_modules
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hil: .venv/installed firmware
	$(BIN)/python firmware_sim/hil.py

firmware:
	@tools/need $(FIRMWARE_PACKAGES)
	@$(MAKE) --no-print-directory -s -C firmware_sim

test-arm: .venv/installed
	@tools/need qemu-user-static
	tools/test-arm

# ffrt beside its peers. It needs the right to real-time priority.
bench: .venv/installed-dev
	@tools/need gcc libc6-dev rt-tests
	$(BIN)/python bench/table.py

# All other figures of docs/performance.md but the soak, in about half an hour. A missed target does not stop the rest.
bench-more: .venv/installed-dev tests/servers/node_modules
	for name in station opcua feedforward robust trust identify assess; do $(BIN)/python bench/$$name.py || missed=1; done; exit $${missed:-0}

clean:
	rm -rf .venv .arm firmware_sim/build tests/servers/node_modules .mypy_cache .ruff_cache .pytest_cache .import_linter_cache

# Without npm, the tests that need this server skip.
tests/servers/node_modules: tests/servers/package-lock.json
	if command -v npm >/dev/null; then cd tests/servers && npm ci --silent --no-audit --no-fund; fi

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ffrt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed
