PYTHON ?= python3
VENV ?= .venv
# Leave out mpich to use a cluster's own MPI: make test EXTRAS=dev
EXTRAS ?= dev,mpich
BIN := $(abspath $(VENV))/bin
PARTS := series uncertainty models scenario_creators runners cluster reports

.PHONY: demo test lint types link-tree

demo: $(VENV)/installed
	test -f demo/case.toml || $(BIN)/windbid example vpp demo
	$(BIN)/windbid solve demo/case.toml --out demo/result

test: $(VENV)/installed
	PATH="$(BIN):$$PATH" $(BIN)/pytest -n 2 --dist worksteal

lint: link-tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/typecheck && $(BIN)/lint-imports --no-logo ../../pyproject.toml

types: link-tree
	cd build/typecheck && $(BIN)/mypy --config-file ../../pyproject.toml -p windbid

# mypy and import-linter don't follow package-dir, so they get the installed layout as links.
link-tree: $(VENV)/installed
	mkdir -p build/typecheck/windbid
	find build/typecheck/windbid -maxdepth 1 -type l ! -exec test -e {} \; -delete
	ln -sfn $(abspath $(filter-out %/__pycache__,$(wildcard windbid/*)) $(PARTS)) build/typecheck/windbid/

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e ".[$(EXTRAS)]"
	touch $@
