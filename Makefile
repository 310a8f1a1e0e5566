# Empty means the first of python3.11, 3.12 and 3.13 that is here; see tools/setup.sh.
PYTHON ?=
CORES ?= all
ARGS ?=
# Named after the pins, so that the environment is rebuilt when they change, and only then.
READY := .venv/ready-$(firstword $(shell cat requirements.txt pyproject.toml | cksum))
PYTEST := OMP_NUM_THREADS=1 .venv/bin/pytest --numprocesses 2 --dist loadgroup
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: reproduce resume test test-slow lint docs reference setup pins schema test-cluster test-envs test-install test-launcher

reproduce: $(READY)
	.venv/bin/snakemake --cores $(CORES) --rerun-incomplete $(ARGS)

# A killed run leaves its lock behind.
resume: $(READY)
	.venv/bin/tapwise reproduce --resume --cores $(CORES) $(ARGS)

test: $(READY)
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(READY)
	$(PYTEST) -m slow $(ARGS)

lint: $(READY)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache --no-logo
	.venv/bin/snakefmt --check Snakefile workflow/Snakefile workflow/rules
	.venv/bin/snakemake --lint

# The examples run as part of this. Any warning, such as a dead link, fails it.
docs: $(READY)
	rm -rf docs/_build
	OMP_NUM_THREADS=1 .venv/bin/sphinx-build --quiet --fail-on-warning docs docs/_build/html

reference: $(READY)
	.venv/bin/python docs/tools/reference.py

test-cluster test-envs test-install test-launcher: test-%: $(READY)
	.venv/bin/pytest tests/deployment/check_$*.py $(ARGS)

pins: $(READY)
	tools/pin.sh $(ARGS)

schema: $(READY)
	.venv/bin/python -m tapwise.paper.workflow.config_schema config.yaml >workflow/schemas/config.schema.json

setup: $(READY)

$(READY):
	tools/setup.sh $(if $(PYTHON),"$(PYTHON)")
	rm -f .venv/ready-*
	touch $@
