# Each target sets up what it needs in $(VENV). Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench backends reference check-install

demo: $(VENV)/.core
	$(BIN)/gpuinv example poststack demo
	$(BIN)/gpuinv run demo/job.toml --out demo/result

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/.core
	$(BIN)/python -m gpuinv.jobs.reference > docs/reference.md

backends: $(VENV)/.core
	$(BIN)/python benchmarks/backends.py

bench: $(VENV)/.torch $(VENV)/.bench backends
	$(BIN)/python benchmarks/job_scale.py
	$(BIN)/python benchmarks/job_workers.py
	$(BIN)/python benchmarks/poststack_wells.py
	$(BIN)/python benchmarks/poststack_coverage.py
	$(BIN)/python benchmarks/poststack_speed.py
	$(BIN)/python benchmarks/poststack_scale.py
	$(BIN)/python benchmarks/prestack_wells.py
	$(BIN)/python benchmarks/prestack_coverage.py
	$(BIN)/python benchmarks/prestack_speed.py
	$(BIN)/python benchmarks/prestack_scale.py
	$(BIN)/python benchmarks/layers_calibration.py
	$(BIN)/python benchmarks/layers_dip.py
	$(BIN)/python benchmarks/layers_well.py
	$(BIN)/python benchmarks/layers_speed.py
	$(BIN)/python benchmarks/clinoform_accuracy.py
	$(BIN)/python benchmarks/clinoform_f3.py
	$(BIN)/python benchmarks/clinoform_speed.py
	$(BIN)/python benchmarks/wave_speed.py
	$(BIN)/python benchmarks/marmousi.py
	$(BIN)/python benchmarks/marmousi_field.py
	$(BIN)/python benchmarks/ray_speed.py
	$(BIN)/python benchmarks/distance_speed.py
	$(BIN)/python benchmarks/salt_study.py
	$(BIN)/python benchmarks/streamer_accuracy.py
	$(BIN)/python benchmarks/streamer_speed.py
	$(BIN)/python benchmarks/lookahead_study.py
	$(BIN)/python benchmarks/lookahead_speed.py
	$(BIN)/python benchmarks/pressure_well.py

check-install:
	bash .ci/check-install $(PYTHON) wheel all
	bash .ci/check-install $(PYTHON) git

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.torch: | $(BIN)/python
	$(BIN)/python -m pip install --quiet torch==2.13.0
	touch $@

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	touch $@
