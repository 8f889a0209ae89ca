PYTHON ?= python3
TORCH_VERSION := 2.13.0
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu
# pip's arguments for another build of torch than the one that suits the machine, such as "torch --index-url ...".
TORCH ?=
TEXT ?= Hello. This sentence was spoken on your own computer, in the voice of the prompt.
PROMPT ?= examples/prompt.flac
OUT ?= out/speech.wav

BIN := .venv/bin
# pip shows its progress on stderr, so that stdout has only what the command prints.
INSTALL := >&2 $(BIN)/python -m pip install

# The user's words reach the command through the environment, so neither make nor the shell reads them as code.
unexport TEXT PROMPT OUT
MAKEOVERRIDES :=
speak: export VARSTOK_TEXT := $(value TEXT)
speak: export VARSTOK_PROMPT := $(value PROMPT)
speak: export VARSTOK_OUT := $(value OUT)

.PHONY: speak demo test test-gpu lint setup

speak: .venv/has-base
	@$(BIN)/varstok speak --text "$$VARSTOK_TEXT" --prompt "$$VARSTOK_PROMPT" --out "$$VARSTOK_OUT"

demo: .venv/has-demo
	$(BIN)/varstok demo

# The tests' tensors are small, so each core takes its own files.
test: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# In one process, so that the tests have the GPU to themselves.
test-gpu: setup
	@$(BIN)/python -c 'import sys, torch; sys.exit(not torch.cuda.is_available() and "torch finds no GPU here; name a CUDA build with TORCH=")'
	$(BIN)/pytest -m gpu

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/has-all

.venv/has-torch:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed; name one, as in make speak PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(if $(TORCH),$(INSTALL) $(TORCH),>&2 $(BIN)/python scripts/install_torch.py $(TORCH_VERSION) $(TORCH_CPU_INDEX))
	@touch $@

.venv/has-base: pyproject.toml .venv/has-torch
	$(INSTALL) -e .
	@touch $@

.venv/has-demo: pyproject.toml .venv/has-torch
	$(INSTALL) -e ".[demo]"
	@touch .venv/has-base $@

.venv/has-all: pyproject.toml evaluation/scorers.txt .venv/has-torch
	$(INSTALL) -e ".[train,eval,demo,dev]"
	$(INSTALL) --no-deps --only-binary :all: -r evaluation/scorers.txt
	@touch .venv/has-base .venv/has-demo $@
