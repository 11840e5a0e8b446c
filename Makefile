PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/pip
# The tests' install leaves compiling to the first import, which then has to keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-thorough test-slow lint bench notebooks docs

demo: $(VENV)/.installed
	$(BIN)/sovjax demo --out demo-results

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not thorough and not slow"

# In their own order, or the few long tests of whole processes would come last and run alone.
test-thorough: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadgroup --no-loadscope-reorder -m "thorough and not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks $(ONLY)

notebooks: $(VENV)/.installed-dev
	PYTHONWARNINGS="ignore:IProgress not found" XLA_FLAGS="$$($(BIN)/python -m sovjax.cli.compiler)" \
		$(BIN)/jupyter execute $(if $(STORE),--inplace) notebooks/*.ipynb

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "sovjax needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(PIP) install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(PIP) install --quiet --no-compile --editable '.[$*]'
	touch $@
