PYTHON ?= python3
BIN := .venv/bin
KAFKA := $(if $(shell command -v mvn),.venv/kafka)

# Tests start hundreds of commands, and without cached bytecode each takes twice as long to begin.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-kafka lint benchmark

demo: .venv/with-all .venv/kernels
	$(BIN)/clago demo

test: .venv/with-test .venv/kernels
	$(BIN)/clago compile
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

test-kafka: .venv/with-test .venv/kernels .venv/kafka
	CLAGO_TEST_KAFKA=.venv/kafka $(BIN)/pytest -m kafka -n 3 --dist loadgroup

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmark: .venv/with-benchmark .venv/kernels $(KAFKA)
	CLAGO_TEST_KAFKA=$(KAFKA) $(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/with-%
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	touch $@

# numba's cache misses a change in a helper that a kernel takes from another file.
.venv/kernels: $(shell find clago_stream -name '*.py') | $(BIN)/python
	find clago_stream -name '*.nb[ic]' -delete
	touch $@

.venv/kafka: tests/kafka-broker/pom.xml | $(BIN)/python
	rm -rf $@ $@.partial
	mvn --quiet --batch-mode --file $< dependency:copy-dependencies -DoutputDirectory=$(abspath $@).partial
	mv $@.partial $@
