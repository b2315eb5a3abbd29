# `make demo` and `make test` set up all that they need in .venv. PYTHON=... chooses the interpreter.

VENV ?= .venv
BIN := $(VENV)/bin

# 3.11 comes first, since NILMTK runs on no other.
SUITS := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for p in python3.11 python3.12 python3.13 python3 python; do \
	$$p -c '$(SUITS)' 2>/dev/null && echo $$p && break; done)
NILMTK = $(shell $(BIN)/python -c 'import sys; print(",nilmtk" * (sys.version_info[:2] == (3, 11)))')

# uv is much the faster; pip follows it for machines where only pip is set up to reach an index.
install = $(BIN)/python -m uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '$(1)' \
	|| $(BIN)/python -m pip install --quiet --editable '$(1)'

.PHONY: demo test test-slow lint

demo: $(VENV)/.base
	$(BIN)/nilmtk-lbm demo

test: $(VENV)/.development
	$(BIN)/python -m pytest -m 'not slow' -n 2 --dist loadfile $(ARGS)

test-slow: $(VENV)/.development
	$(BIN)/python -m pytest -m slow $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.made:
	@test -x $(BIN)/python || test -n "$(PYTHON)" \
		|| { echo "Python 3.11 to 3.13 is needed. Install one, or name it: make PYTHON=/path/to/python"; exit 1; }
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(or $(PYTHON),$(BIN)/python) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	@touch $@

$(VENV)/.base: $(VENV)/.made setup.cfg pyproject.toml
	$(call install,.)
	@touch $@

$(VENV)/.development: $(VENV)/.made setup.cfg pyproject.toml
	$(call install,.[fleet$(comma)test$(comma)lint$(NILMTK)])
	@touch $@ $(VENV)/.base

comma := ,
