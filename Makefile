# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all test-deploy lint format

demo: $(VENV)/.runs
	$(BIN)/trueway demo

test: $(VENV)/.tests
	$(BIN)/pytest -n 4 --dist loadgroup --quick $(ARGS)

test-all: $(VENV)/.tests
	$(BIN)/pytest -n 4 --dist loadgroup $(ARGS)

# As root, with Debian's mmdebstrap and qemu-system-x86. TRUEWAY_DEBIAN=trixie takes Debian 13.
test-deploy: $(VENV)/.tests
	$(BIN)/pytest -v --timeout 3600 -o 'python_files=check_*.py' -o 'pythonpath=tests/support tests/deploy' tests/deploy $(ARGS)

lint: $(VENV)/.lints
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/trueway
	for folder in agent algorithms hal; do ln -sfn ../../../$$folder build/typing/trueway/$$folder; done
	$(BIN)/mypy --strict -p trueway

format: $(VENV)/.lints
	$(BIN)/ruff format -q .
	$(BIN)/ruff check -q --fix .

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[test]'
	touch $@

$(VENV)/.lints: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[lint]'
	touch $@
