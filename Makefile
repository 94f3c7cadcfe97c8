PYTHON  ?= python3
MEDIUM  ?= data/example1/medium.toml
PROBLEM ?= data/example1/problem.toml
STORE   ?= results/store.h5
OUT     ?= results/solution
WORKERS ?=
ARGS    ?=

# `make -j offline online` must still write the store before it reads it.
.NOTPARALLEL:
.PHONY: offline online setup test lint bench peers paper validation kill-study tolerance-study error-study clean

offline: .venv/.ready
	@.venv/bin/offline run "$(MEDIUM)" -o "$(STORE)" $(if $(WORKERS),--workers $(WORKERS)) $(ARGS)

online: .conda/.ready
	@.conda/bin/online run "$(STORE)" "$(PROBLEM)" -o "$(OUT)" $(ARGS)

setup: .venv/.ready .conda/.ready

test: .conda/.ready
	.conda/bin/python -m pytest -n 2 $(ARGS)

lint: .conda/.ready
	.conda/bin/ruff check .
	.conda/bin/ruff format --check .
	.conda/bin/mypy
	.conda/bin/lint-imports

bench: .conda/.ready
	.conda/bin/python -m pipelines.studies.bench $(ARGS)

# TauFactor, for the benchmarks only. FreeFem++ comes from the system: apt install freefem++ libfreefem++.
peers:
	$(PYTHON) -m venv .peers
	.peers/bin/python -m pip install torch==2.13.0 taufactor==1.2.1

paper: .conda/.ready
	.conda/bin/python -m pipelines.studies.paper $(ARGS)

validation: .conda/.ready
	.conda/bin/python -m pipelines.studies.validation $(ARGS)

kill-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.kill $(ARGS)

tolerance-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.tolerance $(ARGS)

error-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.cell_errors
	.conda/bin/python -m pipelines.studies.fit_errors

clean:
	rm -rf results

# Set-up talks on standard error, so that ARGS=--json leaves standard output clean.
.venv/.ready: pyproject.toml
	@echo "Setting up .venv" >&2
	@$(PYTHON) -m venv --clear .venv >&2
	@.venv/bin/python -m pip install --editable . >&2
	@.venv/bin/python -m compileall -qq effmat.py offline pipelines schemas
	@touch $@

.conda/.ready: pyproject.toml pipelines/bootstrap.py
	@$(PYTHON) -m pipelines.bootstrap .conda --editable ".[dev]" >&2
	@.conda/bin/python -m compileall -qq effmat.py offline online pipelines schemas
	@touch $@
