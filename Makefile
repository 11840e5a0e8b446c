PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/pip
# What a GPU machine with JAX and the usual scientific libraries may lack, for `make wheels`.
WHEELS ?= arch babel chardet holidays linearmodels orjson pandas platformdirs plotly pyhdfe \
	python-calamine xlrd xlsxwriter zstandard
WHEELS_PYTHON ?= 3.12
WHEELS_PLATFORMS ?= manylinux_2_28_x86_64 manylinux2014_x86_64
# The tests' install leaves compiling to the first import, which then has to keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-thorough test-slow lint bench gpu wheels notebooks tutorials docs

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

# With .wheels, the machine's own Python and JAX run the checkout, and no network is needed.
gpu: OUT ?= benchmark-results/gpu
ifneq ($(wildcard .wheels/*.whl),)
gpu:
	$(PYTHON) -m pip install --quiet --no-index --no-deps --no-compile --no-cache-dir --upgrade \
		--target build/wheels .wheels/*.whl
	PYTHONPATH="$(CURDIR)/build/wheels" $(PYTHON) -m benchmarks.gpu --out "$(OUT)" $(ARGS)
else
gpu:
	@nvidia-smi -L || { echo "There is no GPU to check: nvidia-smi lists none." >&2; exit 1; }
	$(MAKE) $(VENV)/.installed-cuda
	$(BIN)/python -m benchmarks.gpu --out "$(OUT)" $(ARGS)
endif

# sovjax's own wheel gives the checkout its version, which saved results record.
wheels:
	rm -rf .wheels
	$(PYTHON) -m pip download --quiet --no-deps --only-binary :all: --dest .wheels \
		--python-version $(WHEELS_PYTHON) $(WHEELS_PLATFORMS:%=--platform %) $(WHEELS)
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir .wheels .

notebooks: $(VENV)/.installed-dev
	PYTHONWARNINGS="ignore:IProgress not found" XLA_FLAGS="$$($(BIN)/python -m sovjax.cli.compiler)" \
		$(BIN)/jupyter execute $(if $(STORE),--inplace) notebooks/*.ipynb

tutorials: $(VENV)/.installed-test
	STORE_TUTORIALS=$(STORE) $(BIN)/pytest -q tests/test_tutorials.py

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
