PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel-check clean

demo: .venv/.installed
	$(BIN)/python train.py extractor=gan
	$(BIN)/python calibrate.py

test: .venv/.installed
	$(BIN)/pytest -n auto

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/.installed
	$(BIN)/python scripts/check_install.py wheel

# numba's cache does not notice an edit to a kernel that another file calls.
clean:
	find featcal -name __pycache__ -prune -exec rm -r {} +

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@
