PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# A forced OpenBLAS kernel would slow the baselines.
BEST_BLAS := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

# A test that hangs ends the run after five minutes, with every thread's stack.
PYTEST := -m pytest --numprocesses 2 --dist loadfile --max-worker-restart 0 \
	-o faulthandler_timeout=300 -o faulthandler_exit_on_timeout=true

.PHONY: demo docs test test-lowest lint bench bench-avx2 bench-stages bench-files bench-cost bench-peers

demo: $(VENV)/.report
	$(BIN)/rpe-fast demo

test: $(VENV)/.test
	$(BIN)/python $(PYTEST)

docs: $(VENV)/.test
	$(BIN)/python -m docs.scripts

# The tests that lean most on other libraries, with each dependency at its lower bound.
LOWEST := $(VENV)/lowest
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python $(PYTEST) \
		tests/api tests/cli tests/columns tests/io tests/state tests/analysis/test_commands.py \
		tests/core/test_paper_preset.py tests/core/test_promises.py \
		tests/pipeline/test_bounded_memory.py tests/pipeline/test_field_cases.py \
		tests/pipeline/test_periods.py

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	touch $@

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BEST_BLAS) $(BIN)/python -m pytest -q benchmarks/speed/test_kernels.py \
		benchmarks/speed/test_whole_runs.py

bench-avx2: $(VENV)/.bench
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2 OPENBLAS_CORETYPE=Haswell \
	$(BIN)/python -m pytest -q benchmarks/speed/test_kernels.py -k 1000x5000

bench-stages: $(VENV)/.bench
	POLARS_MAX_THREADS=1 $(BEST_BLAS) $(BIN)/python -m benchmarks.speed.stages

bench-files: $(VENV)/.bench
	$(BIN)/python -m pytest -q benchmarks/etl --benchmark-columns=min,median,max

bench-cost: $(VENV)/.bench
	$(BIN)/python -m benchmarks.cost_model

bench-peers:
	$(MAKE) VENV=$(VENV)/peers $(VENV)/peers/.peers
	POLARS_MAX_THREADS=1 $(BEST_BLAS) $(VENV)/peers/bin/python -m pytest -q benchmarks/speed/test_peers.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra: `make .venv/.bench` installs rpe-fast[bench].
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
