PYTHON ?= python3
NEWEST ?= python3.14
BIN := .venv/bin

.PHONY: demo test test-gpu test-floors test-newest lint bench docs

demo: .venv/.installed  ## Train a plain autoencoder, a conditional VAE and a fair one, and compare them
	$(BIN)/python scripts/demo.py

test: .venv/.installed-dev lint  ## Run every check
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

test-gpu:  ## Check every command on this machine's GPU, and time the training. It installs and fetches nothing
	$(or $(wildcard $(BIN)/python),$(PYTHON)) -m benchmarks.gpu_report $(ARGS)

test-floors:  ## Run the tests with the oldest release that pyproject.toml allows of each dependency
	$(PYTHON) -m venv --clear .venv-floors
	$(PYTHON) scripts/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --constraint .venv-floors/floors.txt -e ".[dev]"
	.venv-floors/bin/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-newest:  ## Run the tests on the newest Python; for example, make test-newest NEWEST=python3.14
	$(NEWEST) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet -e ".[dev]"
	.venv-newest/bin/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.installed  ## Time each case beside its baseline; for example, make bench ARGS="--device cuda"
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/.installed  ## Build the API reference from the docstrings, as site/index.html
	$(BIN)/pip install --quiet -e ".[docs]"
	$(BIN)/python scripts/build_docs.py site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	@touch $@

# pip would compile the libraries on one core, with their tests and unused models. Some ship files that do not compile.
.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile -e ".[dev]"
	$(BIN)/python -W ignore -m compileall -qq -j0 -x 'site-packages/(.*/tests|transformers/models)/' .venv/lib src || true
	@touch $@ .venv/.installed
