PYTHON  ?= python3
MEDIUM  ?= data/example1/medium.toml
PROBLEM ?= data/example1/problem.toml
STORE   ?= results/store.h5
OUT     ?= results/solution
WORKERS ?=
ARGS    ?=
# The last Python for which all that we need has wheels. h5py has none for 3.15.
NEWEST_PYTHON ?= 3.14

# `make -j offline online` must still write the store before it reads it.
.NOTPARALLEL:
.PHONY: offline online setup test lint bench peers paper validation lattice-study printed-study kill-study tolerance-study error-study uncertainty-study design-study clean

offline: .venv/.ready
	@.venv/bin/offline run "$(MEDIUM)" -o "$(STORE)" $(if $(WORKERS),--workers $(WORKERS)) $(ARGS)

online: .conda/.ready
	@.conda/bin/online run "$(STORE)" "$(PROBLEM)" -o "$(OUT)" $(ARGS)

setup: .venv/.ready .conda/.ready

test: .conda/.ready
	.conda/bin/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: .conda/.ready
	.conda/bin/ruff check .
	.conda/bin/ruff format --check .
	.conda/bin/mypy
	.conda/bin/lint-imports

bench: .conda/.ready
	.conda/bin/python -m pipelines.studies.bench $(ARGS)

# TauFactor, peclet-flow and FANS, for the benchmarks only. FreeFem++ comes from the system:
# apt install freefem++ libfreefem++.
peers:
	$(PYTHON) -m venv .peers
	.peers/bin/python -m pip install torch==2.13.0 taufactor==1.2.1 peclet-flow==1.4.0
	$(PYTHON) -c 'import pipelines.bootstrap as b; b.install_conda_packages(b.Path(".peers/fans").absolute(), ["fans ==0.6.2"])'

paper: .conda/.ready
	.conda/bin/python -m pipelines.studies.paper $(ARGS)

validation: .conda/.ready
	.conda/bin/python -m pipelines.studies.validation $(ARGS)

lattice-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.lattices $(ARGS)

printed-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.lattices.printed $(ARGS)

kill-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.kill $(ARGS)

tolerance-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.tolerance $(ARGS)
	.conda/bin/python -m pipelines.studies.laws

error-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.cell_errors
	.conda/bin/python -m pipelines.studies.fit_errors
	.conda/bin/python -m pipelines.studies.scan_errors
	.conda/bin/python -m pipelines.studies.pore_errors

uncertainty-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.uncertainty $(ARGS)

design-study: .conda/.ready
	.conda/bin/python -m pipelines.studies.design
	EFFMAT_LONG_PAGES=1 .conda/bin/python -m pytest tests/test_docs.py -k cold-plate

clean:
	rm -rf results

# $(call require_python,NEWEST). Keep to what GNU make 3.81 knows, which Apple ships.
require_python = version=$$($(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null); \
	if [ -z "$$version" ]; then fault="cannot be run"; \
	elif [ $${version%.*} -lt 3 ] || [ $${version\#*.} -lt 11 ]; then \
		fault="is Python $$version, which is too old"; \
	elif [ -n "$(1)" ] && [ $${version\#*.} -gt $(1:3.%=%) ]; then \
		fault="is Python $$version, which is too new for the wheels that effmat needs"; \
	else exit 0; fi; \
	echo "error: $(PYTHON) $$fault. Install a Python from 3.11 to $(NEWEST_PYTHON), from python.org or with" \
		"your package manager, and name it, as in: make $(MAKECMDGOALS) PYTHON=python$(NEWEST_PYTHON)" >&2; \
	exit 2

# Set-up talks on standard error, so that ARGS=--json leaves standard output clean.
.venv/.ready: pyproject.toml
	@$(call require_python,$(NEWEST_PYTHON))
	@echo "Setting up .venv" >&2
	@$(PYTHON) -m venv --clear .venv >&2
	@.venv/bin/python -m pip install --editable . >&2
	@.venv/bin/python -m compileall -qq effmat.py offline pipelines schemas
	@touch $@

# .conda brings its own Python, so no version is too new to run its set-up.
.conda/.ready: pyproject.toml pipelines/bootstrap.py
	@$(call require_python,)
	@$(PYTHON) -m pipelines.bootstrap .conda --editable ".[dev]" >&2
	@.conda/bin/python -m compileall -qq effmat.py offline online pipelines schemas
	@touch $@
