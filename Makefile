PYTHON ?= python3
HOME_DIR ?= .truemark
PORT ?= 7400
ROUNDS ?= 3
SEED ?= 1

BIN := .venv/bin
INSTALLED := .venv/.installed

# BlockchainX's venue criteria need 30 days of trades, which a new live stack does not have.
WAIVE ?= venue_count,selected_venue_share,largest_venue_share

.PHONY: install run live faults bench test test-long lint generate lock

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Truemark needs Python 3.11 or later: run make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet "$$(grep '^uv==' requirements.lock)"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q libs services
	touch $@

run: install
	@exec $(BIN)/truemark up --home $(HOME_DIR) --port $(PORT)

live: install
	@exec $(BIN)/truemark up --live --waive $(WAIVE) --home $(HOME_DIR)-live --port $(PORT)

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not long"

# Faults, the production manifests, and the slowest runs of a whole stack.
test-long: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m long

# The long form of the fault suite. `make test-long` runs a short one.
faults: install
	$(BIN)/python -m tests.faults.long_run --rounds $(ROUNDS) --seed $(SEED)

bench: install
	@printf '| work | target | measured | met |\n|---|---|---|---|\n'
	@$(BIN)/python -m tests.benchmarks.files
	@$(BIN)/python -m tests.benchmarks.services

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	for image in tests/release/*/protos.binpb; do $(BIN)/buf breaking protos --against $$image || exit; done
	$(BIN)/python scripts/generate.py --check

generate: install
	$(BIN)/python scripts/generate.py

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra postgres --extra s3 --group dev pyproject.toml --output-file requirements.lock
