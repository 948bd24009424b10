# Set-up writes to stderr only, so that `make run | jq` sees nothing but events.
MAKEFLAGS += --no-print-directory
.SILENT:
.DELETE_ON_ERROR:
# The tests start hundreds of interpreters, and each would compile the package's sources again.
unexport PYTHONDONTWRITEBYTECODE

PYTHON ?= $(shell for python in python3.11 python3 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
CONFIG ?= config.yaml
KERNELS := $(shell find streamcpd/kernels -name '*.py' -o -type d ! -name __pycache__)

need_python = $(or $(PYTHON),$(error Python 3.11 or later is needed. Name yours with PYTHON=/path/to/python))

# $(call install,what pip installs): into the environment that holds the target.
define install
	echo "Installing into $(@D)" >&2
	test -x $(@D)/bin/pip || $(need_python) -m venv $(@D) >&2
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(1) >&2
	touch $@
endef

.PHONY: help run kafka test test-bounds test-lowest test-flink bench soak lint set-up set-up-flink

help:
	echo "make run         run the service on a demo fleet (or CONFIG=your.yaml)"
	echo "make kafka       run a single-node Apache Kafka on 127.0.0.1:9092 (needs Java and Maven)"
	echo "make test        run the tests, all but Flink's (some only: ARGS=tests/metrics)"
	echo "make test-bounds run the contract tests on kernels that check their bounds"
	echo "make test-lowest run the tests with the oldest version of each dependency that pyproject.toml allows"
	echo "make test-flink  run the Flink tests in their own environment"
	echo "make bench       measure speed and memory beside the peers"
	echo "make soak        kill, pause and restart workers and three brokers for about 40 minutes (ARGS='--faults 20')"
	echo "make lint        check style, types and layers"

run: .venv/.compiled
	exec .venv/bin/streamcpd run -c "$(CONFIG)"

kafka:
	exec $(need_python) -m tests.servers.kafka $(ARGS)

# Four processes even on two cores, since the tests with servers mostly wait.
test: .venv/.compiled-all
	.venv/bin/python -m pytest -n 4 --dist loadgroup -ra --durations 10 $(ARGS)

CHECKED := STREAMCPD_CHECK_BOUNDS=1
test-bounds: .venv/.compiled-checked
	$(CHECKED) .venv/bin/python -m pytest -n auto --maxprocesses 4 -q tests/detectors/test_contract_*.py tests/state/test_impossible_rows.py

test-lowest: .venv-lowest/.installed
	NUMBA_CACHE_DIR=.venv-lowest/numba .venv-lowest/bin/python -m pytest -n 4 --dist loadgroup -ra --ignore tests/packaging $(ARGS)

test-flink:
	PYTHON="$(need_python)" tests/flink/run $(ARGS)

bench: .venv-bench/.installed-no-deps
	.venv-bench/bin/python -m benchmarks $(ARGS)

soak: .venv/.compiled-all
	exec .venv/bin/python -m tests.soak $(ARGS)

lint: .venv/.installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# All that the tests would set up as they go, for `make -j2 set-up`.
set-up: .venv/.compiled-all set-up-flink

set-up-flink:
	$(need_python) -m tests.servers.kafka --fetch
	PYTHON="$(need_python)" tests/flink/run --set-up

.venv/.installed: pyproject.toml
	$(call install,--editable ".[avro,excel,otlp]")

.venv/.installed-dev: pyproject.toml
	$(call install,--editable ".[dev]")
	touch .venv/.installed

.venv/.compiled: .venv/.installed $(KERNELS)
	echo "Compiling the detector (once)" >&2
	.venv/bin/python -c 'from streamcpd.detectors import MeanVariance; MeanVariance().update(0)'
	touch $@

# Or each of the tests' processes would compile every kernel for itself.
.venv/.compiled-all: .venv/.installed-dev $(KERNELS) $(wildcard streamcpd/recorded/fitting/*.py streamcpd/ingest/scanning/*.py)
	echo "Compiling all detectors (once)" >&2
	.venv/bin/python deploy/compile_kernels.py
	touch $@

.venv/.compiled-checked: .venv/.installed-dev $(KERNELS)
	echo "Compiling all detectors with bounds checks (once)" >&2
	$(CHECKED) .venv/bin/python deploy/compile_kernels.py
	touch $@

# The tests' own tools are as new as they can be beside those.
.venv-lowest/.installed: pyproject.toml
	$(call install,uv)
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct $(addprefix --extra ,avro excel msk otlp plots) \
		--output-file $(@D)/lowest.txt --upgrade pyproject.toml
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/lowest.txt --editable ".[dev]"

.venv-bench/.installed: pyproject.toml benchmarks/requirements.txt
	$(call install,--editable ".[dev]" --requirement benchmarks/requirements.txt)

.venv-bench/.installed-no-deps: .venv-bench/.installed benchmarks/requirements-no-deps.txt
	$(call install,--no-deps --ignore-requires-python --requirement benchmarks/requirements-no-deps.txt)
