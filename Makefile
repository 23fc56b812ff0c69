PYTHON ?= python3
BIN := .venv/bin
KAFKA := .cache/kafka/fetched
PRISM := .cache/prism
LOWEST := .cache/lowest
LOWEST_TESTS := tests/test_beam.py tests/pipeline/test_beam_once.py tests/server/test_routes.py \
	tests/ingest/test_workbooks.py
NODE_TOOLS := clients/javascript/node_modules/.package-lock.json

.PHONY: demo test test-lowest lint reference servers kafka prism benchmark-tools clean

demo: .venv/base
	$(BIN)/streamldp demo --out streamldp-demo

# Tests that need Node, Chromium or `make servers` are skipped without them, and listed at the end.
test: .venv/dev $(if $(shell command -v npm),$(NODE_TOOLS))
	$(BIN)/pytest -n 2 $(PYTEST_ARGS)

# The lowest version of every dependency: the demo, and the tests that lean on libraries' details.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/streamldp demo --out $(LOWEST)/demo >/dev/null
	$(LOWEST)/bin/pytest -n 2 $(LOWEST_TESTS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: .venv/dev
	$(BIN)/python docs/generate_reference.py

# Needs Java, Maven and Go. The tests start and stop these servers themselves.
servers: $(KAFKA) $(PRISM)

kafka: .venv/dev $(KAFKA)
	$(BIN)/python -m tests.servers.kafka

prism: $(PRISM)
	$(PRISM) --job_port=8073 --serve_http=false

benchmark-tools: .venv/benchmarks

clean:
	rm -rf .venv .cache clients/javascript/node_modules streamldp-demo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev .venv/benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$(@F)]'
	touch $@ .venv/base

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt \
		--editable . hypothesis psutil pytest pytest-xdist xlsxwriter
	touch $@

$(NODE_TOOLS): clients/javascript/package-lock.json
	npm ci --prefix clients/javascript --ignore-scripts --no-audit --no-fund
	touch $@

$(KAFKA): tests/servers/pom.xml
	rm -rf $(@D)
	mvn --quiet --batch-mode --file $< dependency:copy-dependencies -DoutputDirectory="$(CURDIR)/$(@D)"
	touch $@

$(PRISM): tests/servers/build-prism.sh
	bash $< "$(CURDIR)/$@"
