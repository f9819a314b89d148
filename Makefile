# Each target sets up what it needs: system packages, a virtual environment and the build.

PYTHON ?= python3
BUILD ?= build
VENV ?= .venv
JOBS ?= $(shell env -u OMP_NUM_THREADS nproc)
WERROR ?= OFF
# Dependency groups of pyproject.toml; add "torch" for the tests that need it.
TEST_GROUPS ?= test
FUZZ_SECONDS ?= 600
OLDEST_FAISS := 1.13.2

# Downloads overlap with compiling.
MAKEFLAGS += --jobs=3 --no-print-directory
export CXX

BUILD_PACKAGES := g++ cmake ninja-build ccache libfaiss-dev libopenblas-dev libgtest-dev \
                  libbenchmark-dev
LINT_PACKAGES := clang-format clang-tidy libomp-dev
SANITIZER_PACKAGES := clang libclang-rt-dev libomp-dev
EMULATION_PACKAGES := g++-aarch64-linux-gnu qemu-user libsimde-dev
DATA_PACKAGES := wordnet-base dataset-fashion-mnist

SOURCES = $(shell find faiss_bebr training python -type f -not -name '*.pyc') \
          CMakeLists.txt $(wildcard cmake/*)
CXX_FILES = $(shell find faiss_bebr training python tests benchmarks -name '*.cpp' -o -name '*.h')

need = PYTHON=$(PYTHON) .ci/system-packages $(1)
# Two pips must not write to one environment at once.
pip = flock $(1) $(1)/bin/python -m pip install --quiet --no-compile
# Tests run side by side, so idle threads must sleep rather than spin.
run_tests = OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
            ctest --test-dir $(1) --parallel $(JOBS) --output-on-failure --no-tests=error
cached = CMAKE_CXX_COMPILER_LAUNCHER=ccache
python = PYTHONPATH=$(abspath $(BUILD))/python $(VENV)/bin/python

.PHONY: help demo dist test test-oldest test-emulated test-arm64 test-arm64-python \
        test-sanitized lint format sanitize fuzz check-headers benchmark benchmark-training \
        benchmark-distributed configure compile compile-sanitized tools clean

help:  ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 24

demo: $(VENV)-demo/.installed  ## index a small text corpus and search it
	$(VENV)-demo/bin/python examples/demo.py $(ARGS)

dist:  ## build the sdist and manylinux wheels into dist/; ARGS=3.12 for one Python
	@$(call need,ccache)
	CMAKE_BUILD_PARALLEL_LEVEL=$(JOBS) .ci/dist $(BUILD)-dist dist $(ARGS)

test: compile $(TEST_GROUPS:%=$(VENV)/.group-%)  ## run the C++ and Python tests
	$(call run_tests,$(BUILD))
	FAISS_BEBR_BUILD_DIR=$(abspath $(BUILD)) $(python) -m pytest

# Through ccache, the wheel reuses the objects of the main build. The two files that are left out
# are slow, and test nothing that depends on the release of FAISS.
test-oldest: compile $(VENV)-oldest/.created  ## test an installed wheel on the oldest faiss-cpu
	rm -rf $(BUILD)/wheel
	$(cached) $(VENV)/bin/python -m pip wheel --quiet --no-deps --no-build-isolation \
	    --config-settings=cmake.define.FAISS_BEBR_WERROR=$(WERROR) --wheel-dir $(BUILD)/wheel .
	$(call pip,$(VENV)-oldest) --force-reinstall --no-deps $(BUILD)/wheel/*.whl
	$(call pip,$(VENV)-oldest) faiss-cpu==$(OLDEST_FAISS) pandas pytest \
	    "$$(echo $(BUILD)/wheel/*.whl)[hdf5,parquet,plot]"
	$(VENV)-oldest/bin/python -m pytest tests/python tests/training tests/cli tests/released \
	    --ignore=tests/python/test_awkward_data.py --ignore=tests/python/test_drift.py \
	    --ignore=tests/python/test_new_sources.py

test-emulated: tools  ## test the kernels that this CPU lacks, under QEMU and SIMDe
	tests/simd/emulated.sh

test-arm64: $(VENV)/.created  ## build the C++ library for ARM64, and run its tests under QEMU (slow)
	@$(call need,cmake ninja-build ccache $(EMULATION_PACKAGES))
	$(cached) PYTHON=$(VENV)/bin/python tests/arm64/run.sh $(BUILD)-arm64 $(JOBS) $(ARGS)

test-arm64-python: compile $(VENV)/.group-runtime  ## the same for the Python package (slow)
	@$(call need,$(EMULATION_PACKAGES))
	$(cached) PYTHON=$(VENV)/bin/python PYTHONPATH=$(abspath $(BUILD))/python \
	    tests/arm64/python.sh $(BUILD)-arm64 $(JOBS) $(ARGS)

lint: configure tools $(VENV)/.group-lint  ## run ruff, clang-format, mypy and clang-tidy
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/ruff check .
	@clang-format --dry-run --Werror $(CXX_FILES)
	$(VENV)/bin/mypy
	@$(VENV)/bin/python .ci/tidy.py $(BUILD) $(filter %.cpp,$(CXX_FILES))

format: $(VENV)/.group-lint  ## format all code
	@$(call need,clang-format)
	@clang-format -i $(CXX_FILES)
	$(VENV)/bin/ruff format .

# $(call sanitized,FOLDER,CMAKE OPTIONS)
define sanitized
$(cached) cmake -S . -B $(1) -G Ninja --log-level=WARNING -DFAISS_BEBR_BUILD_TESTS=ON $(2)
cmake --build $(1) --parallel $(JOBS)
endef

test-sanitized: compile-sanitized  ## run the C++ tests and short fuzzing under ASan and UBSan
	$(call run_tests,$(BUILD)-asan)

sanitize: test-sanitized  ## the same, and then the concurrent tests under TSan
	$(call sanitized,$(BUILD)-tsan,-DFAISS_BEBR_SANITIZE=thread)
	$(call run_tests,$(BUILD)-tsan) --tests-regex 'Concurren|Thread'

fuzz: compile-sanitized  ## run each fuzzer for FUZZ_SECONDS, going on from its last corpus
	for name in file factory; do \
	    tests/fuzz/run.sh $(BUILD)-asan/tests/fuzz/$${name}_fuzzer $(BUILD)-asan/corpus/$$name \
	        -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

check-headers:  ## compile the C++ adapter against the FAISS checkouts in FAISS_SOURCE
	tests/adapter/check_headers.sh $(FAISS_SOURCE)

benchmark: compile $(VENV)/.group-benchmark  ## compare with the peers; try ARGS=--help
	@$(call need,$(DATA_PACKAGES))
	$(python) -m benchmarks --programs $(BUILD)/benchmarks --out $(BUILD)/results $(ARGS)

benchmark-training: compile $(VENV)/.group-benchmark  ## measure training and upgrades
	@$(call need,$(DATA_PACKAGES))
	$(python) -m benchmarks.training $(ARGS)

benchmark-distributed: compile $(VENV)/.group-test  ## measure the sharded index on Ray
	$(python) -m benchmarks.distributed $(ARGS)

clean:  ## remove the builds and the virtual environments
	rm -rf $(BUILD) $(BUILD)-asan $(BUILD)-tsan $(BUILD)-arm64 $(BUILD)-dist dist \
	    $(VENV) $(VENV)-demo $(VENV)-oldest

# One tree holds the library, the Python module, the tests and the benchmarks, over one core.
configure: $(VENV)/.group-build
	@$(call need,$(BUILD_PACKAGES))
	$(cached) cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DFAISS_BEBR_WERROR=$(WERROR) \
	    -DFAISS_BEBR_BUILD_PYTHON=ON -DFAISS_BEBR_BUILD_TESTS=ON -DFAISS_BEBR_BUILD_BENCHMARKS=ON \
	    -DPython_EXECUTABLE=$(abspath $(VENV))/bin/python

compile: configure
	cmake --build $(BUILD) --parallel $(JOBS)

# The tests and the fuzzers share one tree. libFuzzer needs Clang.
compile-sanitized:
	@$(call need,$(BUILD_PACKAGES) $(SANITIZER_PACKAGES))
	$(call sanitized,$(BUILD)-asan,-DCMAKE_CXX_COMPILER=clang++ -DFAISS_BEBR_BUILD_FUZZERS=ON \
	    -DFAISS_BEBR_SANITIZE=address$(comma)undefined)
comma := ,

tools:
	@$(call need,$(BUILD_PACKAGES) $(LINT_PACKAGES) $(SANITIZER_PACKAGES) $(EMULATION_PACKAGES))

$(VENV)/.created $(VENV)-demo/.created $(VENV)-oldest/.created:
	@$(call need,)
	$(PYTHON) -m venv $(@D)
	$(call pip,$(@D)) 'pip>=25.1'
	@touch $@

$(VENV)/.group-build: pyproject.toml $(VENV)/.created
	$(call pip,$(VENV)) --group build
	@touch $@

# After the small build group, which the compiler is waiting for.
$(VENV)/.group-%: pyproject.toml | $(VENV)/.group-build
	$(call pip,$(VENV)) --group $*
	@touch $@

# As a user would install it, with nothing but a compiler.
$(VENV)-demo/.installed: pyproject.toml $(SOURCES) $(VENV)-demo/.created
	@$(call need,g++)
	@echo "Building faiss-bebr, which takes a few minutes"
	$(call pip,$(@D)) . --group demo
	@touch $@
