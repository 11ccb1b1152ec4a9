PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint docs pictures cuda-compile

demo: .venv/installed
	$(BIN)/vessel run celegans --out runs/celegans --overwrite

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The manual as a site, which opens from disk: build/site/index.html. A warning fails the build.
docs: .venv/docs $(patsubst %,build/%,$(wildcard notebooks/*.ipynb))
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

build/notebooks/%.ipynb: notebooks/%.ipynb $(shell find vessel -name '*.py') | .venv/docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python docs/site/run_notebook.py $< $@

# Draws the pictures of the tutorials and of docs/plots.md again, from their code.
pictures: .venv/installed
	VESSEL_KEEP_PICTURES=1 $(BIN)/pytest -q tests/test_docs.py -k "tutorials or plots"

.venv/docs: .venv/installed
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[docs]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

# `vessel check` on an installed wheel, each in an environment of its own. See docs/platforms.md.
.PHONY: check-3.11 check-3.13 check-lowest check-arm64

check-3.11 check-3.13: check-%: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $* .venv-$*
	$(BIN)/uv pip install --quiet --python .venv-$* --reinstall-package vessel-snn .
	.venv-$*/bin/vessel check

check-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python 3.11 .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml
	$(BIN)/uv pip install --quiet --python .venv-lowest --reinstall-package vessel-snn --no-deps .
	.venv-lowest/bin/vessel check

check-arm64: $(BIN)/uv
	bash .ci/arm64 .venv-arm64 $(BIN)/uv
	.venv-arm64/python -m vessel check

$(BIN)/uv:
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# XLA's CUDA compiler goes in a folder of its own, so that JAX doesn't look for a GPU elsewhere.
cuda-compile: .venv/installed
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target .venv/cuda nvidia-cuda-nvcc \
		jax-cuda13-pjrt==$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)")
	PYTHONPATH=.venv/cuda:. $(BIN)/python benchmarks/cuda_compile.py

# uv installs in seconds what takes pip minutes. pip is the way back where uv finds no index.
.venv/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[dev]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
